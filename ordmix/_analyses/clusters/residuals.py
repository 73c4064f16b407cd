"""Labelled tables of how well each pair of items is fitted."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ordmix._analyses.common.labels import nested_index
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.residuals import PairFit


def reference_note(fit: Fit) -> str:
    measured = " A continuous item is tabulated in three ranges." if len(fit.shape.marks) else ""
    asked = " Fitted counts allow for who was asked." if fit.survey.facts.skipped else ""
    return _reference(fit) + measured + asked


def _reference(fit: Fit) -> str:
    if fit.inference.design_effects:
        return (
            "The p-values allow for the design by Rao and Scott's second-order correction of the "
            "deviance g2. They ignore the estimation of the correlations, are rough where cells "
            "are sparse, and are not adjusted for the number of pairs."
        )
    if fit.survey.facts.design:
        return "This model was saved without its design effects, so there are no p-values."
    return (
        "The p-values refer the deviance g2 to a chi-squared distribution that ignores the "
        "estimation of the correlations, so they are conservative where cells are well filled. "
        "They are rough where cells are sparse, and are not adjusted for the number of pairs."
    )


def _pvalues(fit: Fit, g2: Floats, df: Floats) -> Floats:
    if fit.inference.design_effects:
        return fit.inference.design_effects.pvalues(g2, df, fit.survey.facts.df)
    return np.full(len(g2), np.nan) if fit.survey.facts.design else chdtrc(df, g2)


def _ranked(fit: Fit) -> tuple[PairFit, pd.DataFrame]:
    """Return the pairs' statistics, worst first, indexed by their place among the pairs."""
    pairs = fit.inference.pair_fit
    g2 = pairs.deviances()
    df = pairs.df if fit.survey.facts.n_missing else pairs.df.round().astype(int)
    table = pd.DataFrame(
        {
            "n": pairs.observed.sum(axis=(1, 2)),
            "g2": g2,
            "x2": (pairs.pearson_residuals() ** 2).sum(axis=(1, 2)),
            "df": df,
            "ratio": g2 / df,
            "pvalue": _pvalues(fit, g2, df),
        }
    )
    if fit.inference.design_effects:
        table["design_effect"] = fit.inference.design_effects.means
    return pairs, table.iloc[pairs.ranking()]


def pair_residuals(fit: Fit) -> pd.DataFrame:
    (pairs, table), names = _ranked(fit), fit.survey.codebook.names
    rows = [(names[pairs.first[k]], names[pairs.second[k]]) for k in table.index]
    table.index = nested_index(rows, ["item1", "item2"])
    table.attrs["reference"] = reference_note(fit)
    return table


def cell_residuals(fit: Fit) -> pd.DataFrame:
    (pairs, table), items = _ranked(fit), fit.survey.codebook.items
    places, rows = [], []
    for k in table.index:
        first, second = items[pairs.first[k]], items[pairs.second[k]]
        for a, b in np.ndindex(len(first.labels), len(second.labels)):
            places.append((k, a, b))
            rows.append((first.name, second.name, first.labels[a], second.labels[b]))
    cells = tuple(np.array(places, int).reshape(-1, 3).T)
    effects = (
        fit.inference.design_effects.means[:, None, None] if fit.inference.design_effects else 1.0
    )
    columns = {
        "observed": pairs.observed,
        "fitted": pairs.fitted,
        "residual": pairs.pearson_residuals() / np.sqrt(effects),
    }
    index = nested_index(rows, ["item1", "item2", "category1", "category2"])
    return pd.DataFrame({name: values[cells] for name, values in columns.items()}, index)

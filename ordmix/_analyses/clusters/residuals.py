"""Labelled tables of how well the model fits the two-way table of each pair of items.

With observed counts O and fitted counts E, the deviance is g2 = 2 sum O log(O / E), and Pearson's
statistic is x2 = sum (O - E)^2 / E. A *design effect* is the factor by which weights or clustered
sampling inflate such a statistic.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ordmix._analyses.clusters.policies import CHECKS
from ordmix._analyses.common.labels import nested_index
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._messages import Advice, Message


def reference_note(fit: Fit) -> str:
    """Return the paragraph that says how the p-values of the pairs are to be read."""
    measured = " A continuous item is tabulated in three ranges." if fit.shape.n_continuous else ""
    asked = " Fitted counts allow for who was asked." if fit.survey.facts.skipped else ""
    return _reference(fit) + measured + asked


def _reference(fit: Fit) -> str:
    """Return which distribution the deviances are referred to, and what it leaves out."""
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
    """Return the deviances' p-values; NaN under a design whose effects were not saved."""
    if fit.inference.design_effects:
        return fit.inference.design_effects.pvalues(g2, df, fit.survey.facts.df)
    return np.full(len(g2), np.nan) if fit.survey.facts.design else chdtrc(df, g2)


def pair_residuals(fit: Fit) -> pd.DataFrame:
    """Return the tests of fit of each pair of items, the worst fitted first."""
    pairs = fit.inference.pair_fit
    g2 = pairs.deviances()
    # Missing answers make the degrees of freedom fractional.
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

    ranking = pairs.ranking()
    names = fit.survey.codebook.names
    labels = [(names[pairs.first[k]], names[pairs.second[k]]) for k in ranking]
    table = table.iloc[ranking]
    table.index = nested_index(labels, ["item1", "item2"])
    table.attrs["reference"] = reference_note(fit)
    return table


def cell_residuals(fit: Fit) -> pd.DataFrame:
    """Return the counts and the residual of each cell of each pair, the worst fitted pair first.

    The residual is Pearson's, (O - E) / sqrt(E), over the root of the pair's mean design effect.
    """
    pairs = fit.inference.pair_fit
    items = fit.survey.codebook.items
    places = []
    labels = []
    for k in pairs.ranking():
        first = items[pairs.first[k]]
        second = items[pairs.second[k]]
        for a, b in np.ndindex(len(first.labels), len(second.labels)):
            places.append((k, a, b))
            labels.append((first.name, second.name, first.labels[a], second.labels[b]))
    cells = tuple(np.array(places, int).reshape(-1, 3).T)

    residuals = pairs.pearson_residuals()
    if fit.inference.design_effects:
        residuals = residuals / np.sqrt(fit.inference.design_effects.means[:, None, None])
    columns = {"observed": pairs.observed, "fitted": pairs.fitted, "residual": residuals}
    index = nested_index(labels, ["item1", "item2", "category1", "category2"])
    return pd.DataFrame({name: values[cells] for name, values in columns.items()}, index)


def dependence_notes(fit: Fit) -> Iterator[Message]:
    """Name the pairs that are associated within latent classes, if only a few of them are.

    Where many are, the classes are too few or the items share a factor, and pairs are no remedy.
    """
    shape = fit.shape
    has_pairs_only = shape.parameter_table and not shape.has_scales
    are_classes = (shape.diagonal and not shape.parameter_table) or has_pairs_only
    if not are_classes or shape.n_clusters == 1 or shape.own_variances or shape.has_response_style:
        return
    if fit.labels.noun == "segment":  # they are not meant to fit
        return
    if not 2 < len(fit.survey.codebook.items) <= CHECKS.most_dependent_items:
        return
    table = pair_residuals(fit)
    codebook = fit.survey.codebook
    own = shape.parameter_table.pairs if shape.parameter_table else ()
    present = [(codebook.names[i], codebook.names[j]) for i, j in own]
    is_clear = table["pvalue"] < CHECKS.dependence_level / len(table)
    clear = [pair for pair in table.index[is_clear] if pair not in present]
    if not 0 < len(clear) <= CHECKS.most_dependent_pairs:
        return
    can_depend = {x.name for x in codebook.items if x.kind != "nominal" or len(x.labels) == 2}
    advice = Advice(
        "To allow for the clearest, refit with {dependent}.", dependent=[*present, clear[0]]
    )
    yield Message(
        "local_dependence",
        "Within the clusters, {pairs} still go together. That can bias them, or add false ones.",
        advice if can_depend.issuperset(clear[0]) else None,
        pairs="; ".join(f"{one!r} and {other!r}" for one, other in clear),
    )

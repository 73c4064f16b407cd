"""Stated scales in tables and sentences: how well they fit, and where the data disagree."""

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import estimates
from ordmix._analyses.common.labels import captioned, factor_names, item_index, nested_index
from ordmix._analyses.scales.indices import Indices, by_pairs, obstacle
from ordmix._analyses.scales.notes import key_notes
from ordmix._fitting.inference.estimates import Estimates
from ordmix._messages import Message
from ordmix._model.parameters.stated import standardised
from ordmix._options import listing, plural
from ordmix._report.page import Opening
from ordmix._report.render import TEST_DIGITS, Table, number

# The least CFI, and the most RMSEA and SRMR: Hu and Bentler's (1999), and the usual looser ones.
_GRADES = {"well": (0.95, 0.06, 0.08), "acceptably": (0.90, 0.08, 0.08)}
_WEAK, _ALIKE, _NOTABLE_CHANGE, _LEVEL = 0.3, 0.85, 0.25, 0.05
_MOST_NAMED, _MOST_MODIFIED = 3, 80


def has_modifications(fitted: Fitted) -> bool:
    """Whether they are quick enough to be shown unasked."""
    shape = fitted.fit.shape
    return not (obstacle(fitted.fit) or shape.growth) and len(shape.sizes) <= _MOST_MODIFIED


def _grade(indices: Indices) -> str:
    if np.isnan(indices.cfi + indices.rmsea):
        return ""
    met = {
        word: [indices.cfi >= cfi, indices.rmsea <= rmsea, indices.srmr <= srmr]
        for word, (cfi, rmsea, srmr) in _GRADES.items()
    }
    rest = "well by some measures only" if sum(met["acceptably"]) == 2 else "poorly"
    return next((word for word in met if all(met[word])), rest)


def fit_sentence(fitted: Fitted) -> str:
    names = factor_names(fitted.fit.shape)
    subject = (
        f"The scales {', '.join(names[:-1])} and {names[-1]}"
        if names[1:]
        else f"The scale {names[0]}"
    )
    verb = "fit" if names[1:] else "fits"
    if obstacle(fitted.fit):
        return ""
    if (indices := fitted.indices).df <= 0:
        return f"{subject} cannot be tested: so few items would fit any data."
    if not (grade := _grade(indices)):
        return (
            f"{subject} {verb} with an SRMR of {indices.srmr:.3f}. There are too few respondents "
            "for CFI and RMSEA."
        )
    return (
        f"{subject} {verb} the answers {grade} (CFI {indices.cfi:.3f}, RMSEA {indices.rmsea:.3f}, "
        f"SRMR {indices.srmr:.3f})."
    )


def opening(fitted: Fitted) -> Opening:
    names = factor_names(fitted.fit.shape)
    headline = ", ".join(names) if len(names) <= 6 else plural(len(names), "scale")
    lead = (
        "This is a confirmatory factor analysis of the scales that you stated, in one population."
    )
    return Opening(f"How well the scales hold: {headline}", lead)


def _loading_doubts(fitted: Fitted) -> list[str]:
    fit, pattern = fitted.fit, fitted.fit.shape.pattern
    assert pattern
    names, keys = [item.name for item in fitted.codebook.latent], pattern.keys(len(fit.shape.sizes))
    loadings = standardised.loadings(fit.structure)
    doubts: list[str] = [*key_notes(fit, fitted.spec.factors or ())]
    if (weak := np.flatnonzero(keys.any(axis=1) & (np.abs(loadings).max(axis=1) < _WEAK))).size:
        text = "These questions hardly follow their scale (a loading below {least}): {columns}."
        doubts.append(
            Message("weak_items", text, least=_WEAK, columns=listing(names[i] for i in weak))
        )
    links = standardised.correlations(fit.structure)
    for one, other in np.argwhere(np.triu(np.abs(links) > _ALIKE, 1)):
        text = "{one} and {other} correlate {r:.2f}, so they may be one scale."
        doubts.append(
            Message(
                "scales_alike",
                text,
                one=pattern.names[one],
                other=pattern.names[other],
                r=links[one, other],
            )
        )
    return doubts


def disagreements(fitted: Fitted) -> list[str]:
    doubts = _loading_doubts(fitted)
    if not has_modifications(fitted) or _grade(fitted.indices) == "well":
        return doubts
    table = fitted.largest_modifications
    clear = table["pvalue"] < _LEVEL / max(fitted.indices.df, 1)
    parts = [
        (
            f"{item!r} also {'follows' if change > 0 else 'runs against'} {other} (a loading of "
            f"about {change:.2f})"
        )
        if kind == "loading"
        else (
            f"{item!r} and {other!r} have {'more' if change > 0 else 'less'} in common than their "
            "scales explain"
        )
        for (kind, item, other), change in table["change"][clear].items()
        if abs(change) >= _NOTABLE_CHANGE
    ]
    if parts:
        text = "The data disagree most here: {places}."
        doubts.append(Message("misfit", text, places="; ".join(parts[:_MOST_NAMED])))
    return doubts


def fit_table(fitted: Fitted) -> Table:
    indices, fit = fitted.indices, fitted.fit
    adjusted = by_pairs(fit) or fit.survey.facts.design
    robust = "Robust " if adjusted or fit.shape.n_ordinal or fit.survey.facts.n_missing else ""
    interval = f"{number(indices.rmsea_lower)} to {number(indices.rmsea_upper)}"
    mlr: list[list[object]] = [
        ["MLR's scaled chi-squared", number(indices.chi2_scaled, 2)],
        ["Its scaling factor", number(indices.scaling)],
        ["Its p-value", number(indices.pvalue_scaled, 4)],
    ]
    mlr = mlr if indices.scaling > 0 else []
    rows: list[list[object]] = [
        ["Chi-squared" + (", scaled and shifted" if adjusted else ""), number(indices.chi2, 2)],
        ["Degrees of freedom", indices.df],
        ["p-value", number(indices.pvalue, 4)],
        *mlr,
        [f"{robust}CFI", number(indices.cfi)],
        [f"{robust}TLI", number(indices.tli)],
        [f"{robust}RMSEA", number(indices.rmsea)],
        ["Its 90% interval", interval if indices.rmsea >= 0 else ""],
        ["SRMR", number(indices.srmr)],
    ]
    table = Table("Fit of the model", None, rows)
    table.source = pd.DataFrame([indices.shown()], ["model"])
    return table


def modification_table(fitted: Fitted) -> Table:
    title = "The largest modification indices, with the expected standardised change"
    table = fitted.largest_modifications
    shown = table.reset_index().set_index("kind").astype({"item": str, "with": str})
    return Table.of(title, shown, {"chi2": 1, "pvalue": 4, "change": 2}, source=table)


def scale_tables(fitted: Fitted, alpha: float = 0.05) -> list[Table]:
    """What a paper prints of the standardised solution."""
    fit, level = fitted.checked, f"with {100 * (1 - alpha):g}% intervals"
    pattern = fit.shape.pattern
    assert pattern
    items, loadings = item_index(fitted.codebook.latent), estimates(fit, "factor_loadings", alpha)
    stated = sorted(pattern.signs, key=lambda place: place[1])
    loadings = loadings.iloc[[i * len(pattern.names) + k for i, k, _ in stated]]
    loadings.index = nested_index(
        [(pattern.names[k], items[i]) for i, k, _ in stated], ["scale", "item"]
    )
    tables = [] if obstacle(fit) else [fit_table(fitted)]
    tables.append(
        Table.of(f"Standardised loadings, {level}", captioned(loadings, fit), source=loadings)
    )
    titles = {
        "factor_correlations": "Correlations of the scales",
        "residual_correlations": "Residual correlations",
    }
    if fit.shape.n_clusters > 1:
        titles |= (
            {"factor_means": "Standardised means of the scales"} if pattern.of("means") else {}
        )
        titles["factor_spreads"] = "Standard deviations of the scales within the clusters"
    for what, title in titles.items():
        table = estimates(fit, what, alpha)
        if len(table := table[(table["estimate"] != 0) | (table["se"] != 0)]):
            tables.append(Table.of(f"{title}, {level}", table))
    return tables


def parameter_table(fitted: Fitted, alpha: float) -> Table:
    fit = fitted.checked
    names = pd.Index(
        fit.parameterisation.unconstrained().names(fitted.codebook.items), name="parameter"
    )
    table = Estimates(names, fit.values("params"), fit.errors("params"), fit.survey.facts.df).table(
        alpha
    )
    title = "Unstandardised parameters"
    if fit.shape.n_ordinal:
        first = (
            "the first threshold is 0, and the first wave's"
            if fit.shape.growth
            else "an ordinal item's"
        )
        title += f"; {first} residual variance is 1"
    return Table.of(title, table, TEST_DIGITS)

"""A confirmatory factor analysis in tables and sentences: how well it fits, and where it does not.

Its factors are the *scales* that the user stated, and ``shape.parameter_table`` is its table of
parameters. `obstacle` gives the reason why a model has no test of fit, and is empty if it has one.
"""

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import estimates
from ordmix._analyses.common.labels import captioned, factor_names, item_index, nested_index
from ordmix._analyses.dimensions.policies import WORDING, FitBounds
from ordmix._analyses.dimensions.regression_wording import regression_tables
from ordmix._analyses.scales.indices import Indices, by_pairs, obstacle
from ordmix._analyses.scales.notes import key_notes
from ordmix._fitting.inference.estimates import Estimates
from ordmix._messages import Message
from ordmix._model.parameters.stated import standardised
from ordmix._options import listing, plural
from ordmix._report.page import Opening
from ordmix._report.render import TEST_DIGITS, TextTable, number, pvalue_text


def has_modifications(fitted: Fitted) -> bool:
    """Return whether the fit has modification indices that are quick enough to show unasked."""
    shape = fitted.fit.shape
    if obstacle(fitted.fit) or shape.growth:
        return False
    return len(shape.sizes) <= WORDING.most_modified_items


def _n_bounds_met(indices: Indices, bounds: FitBounds) -> int:
    are_met = [
        indices.cfi >= bounds.least_cfi,
        indices.rmsea <= bounds.most_rmsea,
        indices.srmr <= bounds.most_srmr,
    ]
    return sum(are_met)


def _grade(indices: Indices) -> str:
    """Return how CFI, RMSEA and SRMR say that the model fits, as an adverb; empty if unknown."""
    if np.isnan(indices.cfi) or np.isnan(indices.rmsea):
        return ""
    if _n_bounds_met(indices, WORDING.good_fit) == 3:
        return "well"
    n_acceptable = _n_bounds_met(indices, WORDING.acceptable_fit)
    if n_acceptable == 3:
        return "acceptably"
    return "well by some measures only" if n_acceptable == 2 else "poorly"


def _is_structural(fitted: Fitted) -> bool:
    pattern = fitted.fit.shape.parameter_table
    return bool(pattern and pattern.is_structural)


def fit_sentence(fitted: Fitted) -> str:
    """Return one sentence on how well the scales fit; empty if the model has no test of fit."""
    if obstacle(fitted.fit):
        return ""
    subject = "The model"
    verb = "fits"
    if not _is_structural(fitted) and not fitted.fit.shape.growth:
        *others, last = factor_names(fitted.fit.shape)
        subject = f"The scales {', '.join(others)} and {last}" if others else f"The scale {last}"
        verb = "fit" if others else "fits"
    indices = fitted.indices
    if indices.df <= 0:
        return f"{subject} cannot be tested: so few items would fit any data."
    grade = _grade(indices)
    if not grade:
        return (
            f"{subject} {verb} with an SRMR of {indices.srmr:.3f}. There are too few respondents "
            "for CFI and RMSEA."
        )
    return (
        f"{subject} {verb} the answers {grade} (CFI {indices.cfi:.3f}, RMSEA {indices.rmsea:.3f}, "
        f"SRMR {indices.srmr:.3f})."
    )


def opening(fitted: Fitted) -> Opening:
    """Return the headline and the first sentence of the report."""
    if _is_structural(fitted):
        lead = "This is the structural equation model that you stated, in one population."
        return Opening("How the variables are related", lead)
    names = factor_names(fitted.fit.shape)
    are_few = len(names) <= WORDING.most_headline_scales
    headline = ", ".join(names) if are_few else plural(len(names), "scale")
    lead = (
        "This is a confirmatory factor analysis of the scales that you stated, in one population."
    )
    return Opening(f"How well the scales hold: {headline}", lead)


def _loading_doubts(fitted: Fitted) -> list[str]:
    """Return notes on items that run against their key or load weakly, and on scales too alike."""
    fit = fitted.fit
    pattern = fit.shape.parameter_table
    assert pattern
    doubts: list[str] = [*key_notes(fit, fitted.spec.factors or ())]

    names = [item.name for item in fitted.codebook.latent]
    is_in_scale = pattern.keys(len(names)).any(axis=1)
    largest_loadings = np.abs(standardised.loadings(fit.structure)).max(axis=1)
    weak = np.flatnonzero(is_in_scale & (largest_loadings < WORDING.weak_loading))
    if weak.size:
        text = "These questions hardly follow their scale (a loading below {least}): {columns}."
        columns = listing(names[i] for i in weak)
        doubts.append(Message("weak_items", text, least=WORDING.weak_loading, columns=columns))

    measured = slice(pattern.n_measured)
    correlations = standardised.correlations(fit.structure)[measured, measured]
    for one, other in np.argwhere(np.triu(np.abs(correlations) > WORDING.alike_correlation, 1)):
        note = Message(
            "scales_alike",
            "{one} and {other} correlate {r:.2f}, so they may be one scale.",
            one=pattern.names[one],
            other=pattern.names[other],
            r=correlations[one, other],
        )
        doubts.append(note)
    return doubts


def _modification_clause(kind: str, item: object, other: object, change: float) -> str:
    """Return in words a missing loading on the ``other`` scale, or a residual correlation."""
    if kind == "covariance":
        return f"{item} and {other} are related, but the model has no {item} ~~ {other}"
    if kind == "regression":
        return f"{item!r} also depends directly on {other} (by about {change:.2f})"
    if kind == "loading":
        verb = "follows" if change > 0 else "runs against"
        return f"{item!r} also {verb} {other} (a loading of about {change:.2f})"
    amount = "more" if change > 0 else "less"
    return f"{item!r} and {other!r} have {amount} in common than their scales explain"


def disagreements(fitted: Fitted) -> list[str]:
    """Return notes on where the data disagree with the stated scales.

    Unless the model fits well, they name the largest modification indices that have a notable
    expected change, and are significant after a Bonferroni correction by the degrees of freedom.
    """
    doubts = _loading_doubts(fitted)
    if not has_modifications(fitted) or _grade(fitted.indices) == "well":
        return doubts
    table = fitted.largest_modifications
    is_significant = table["pvalue"] < WORDING.modification_level / max(fitted.indices.df, 1)
    clauses = [
        _modification_clause(kind, item, other, change)
        for (kind, item, other), change in table["change"][is_significant].items()
        if abs(change) >= WORDING.notable_change
    ]
    if clauses:
        places = "; ".join(clauses[: WORDING.most_modifications])
        doubts.append(Message("misfit", "The data disagree most here: {places}.", places=places))
    return doubts


def fit_remarks(fitted: Fitted) -> list[str]:
    """Return sentences on how well the scales fit, and on where the data disagree with them."""
    sentence = fit_sentence(fitted)
    return [sentence, *disagreements(fitted)] if sentence else disagreements(fitted)


def fit_table(fitted: Fitted) -> TextTable:
    """Return the test and the indices of fit, with labels that say which version each is.

    The test is scaled and shifted for the pairwise likelihood or a sampling design. The indices are
    then robust ones, as they are for ordinal items or missing answers.
    """
    indices = fitted.indices
    fit = fitted.fit
    is_scaled = by_pairs(fit) or fit.survey.facts.design
    robust = "Robust " if is_scaled or fit.shape.n_ordinal or fit.survey.facts.n_missing else ""
    rows: list[list[object]] = [
        [
            "Chi-squared, scaled and shifted" if is_scaled else "Chi-squared",
            number(indices.chi2, 2),
        ],
        ["Degrees of freedom", indices.df],
        ["p-value", pvalue_text(indices.pvalue)],
    ]
    if indices.scaling > 0:  # it is NaN unless all the items are continuous
        rows += [
            ["MLR's scaled chi-squared", number(indices.chi2_scaled, 2)],
            ["Its scaling factor", number(indices.scaling)],
            ["Its p-value", pvalue_text(indices.pvalue_scaled)],
        ]
    interval = f"{number(indices.rmsea_lower)} to {number(indices.rmsea_upper)}"
    rows += [
        [f"{robust}CFI", number(indices.cfi)],
        [f"{robust}TLI", number(indices.tli)],
        [f"{robust}RMSEA", number(indices.rmsea)],
        ["Its 90% interval", "" if np.isnan(indices.rmsea) else interval],
        ["SRMR", number(indices.srmr)],
    ]
    table = TextTable("Fit of the model", None, rows)
    table.source = pd.DataFrame([indices.shown()], ["model"])
    return table


def modification_table(fitted: Fitted) -> TextTable:
    title = "The largest modification indices, with the expected standardised change"
    table = fitted.largest_modifications
    shown = table.reset_index().set_index("kind").astype({"item": str, "with": str})
    return TextTable.of(title, shown, {"chi2": 1, "pvalue": 4, "change": 2}, source=table)


def _stated_loadings(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Return the estimates of those standardised loadings that the user stated, scale by scale."""
    fit = fitted.checked
    pattern = fit.shape.parameter_table
    assert pattern
    items = item_index(fitted.codebook.latent)
    stated = [(i, k) for i, k, _ in pattern.signs]  # item i loads on scale k
    stated.sort(key=lambda place: place[1])
    # The whole table has a row for every item and scale, item by item.
    whole = estimates(fit, "factor_loadings", alpha)
    table = whole.iloc[[i * pattern.n_measured + k for i, k in stated]]
    table.index = nested_index([(pattern.names[k], items[i]) for i, k in stated], ["scale", "item"])
    return table


def scale_tables(fitted: Fitted, alpha: float = 0.05) -> list[TextTable]:
    """Return what a paper prints: the fit, and the standardised solution with its intervals.

    That has the loadings and the correlations, and with several clusters their means and standard
    deviations on the scales. Entries that are fixed at 0 are left out.
    """
    fit = fitted.checked
    pattern = fit.shape.parameter_table
    assert pattern
    level = f"with {100 * (1 - alpha):g}% intervals"
    loadings = _stated_loadings(fitted, alpha)
    tables = [] if obstacle(fit) else [fit_table(fitted)]
    if len(loadings):
        title = f"Standardised loadings, {level}"
        tables.append(TextTable.of(title, captioned(loadings, fit), source=loadings))
    tables += regression_tables(fit, alpha)
    correlated = "variables" if pattern.stand_ins else "scales"
    titles = {
        "factor_correlations": f"Correlations of the {correlated}",
        "residual_correlations": "Residual correlations",
    }
    if fit.shape.n_clusters > 1:
        if pattern.has_cluster_means:
            titles["factor_means"] = "Standardised means of the scales"
        titles["factor_spreads"] = "Standard deviations of the scales within the clusters"
    for quantity, title in titles.items():
        table = estimates(fit, quantity, alpha)
        table = table[(table["estimate"] != 0) | (table["se"] != 0)]
        if len(table):
            tables.append(TextTable.of(f"{title}, {level}", table))
    return tables


def parameter_table(fitted: Fitted, alpha: float) -> TextTable:
    """Return the unstandardised parameters, under a title that says what fixes ordinal units."""
    fit = fitted.checked
    names = fit.parameterisation.unconstrained().names(fitted.codebook.items)
    index = pd.Index(names, name="parameter")
    parameters = Estimates(index, fit.values("params"), fit.errors("params"), fit.survey.facts.df)
    title = "Unstandardised parameters"
    if fit.shape.n_ordinal and fit.shape.growth:
        title += "; the first threshold is 0, and the first wave's residual variance is 1"
    elif fit.shape.n_ordinal:
        title += "; an ordinal item's residual variance is 1"
    return TextTable.of(title, parameters.table(alpha), TEST_DIGITS)

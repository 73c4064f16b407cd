"""A report's sections on response styles, other columns, covariates, and how well a model fits.

Each function returns a list of sections, which is empty where it has nothing to show. A *fold* is a
section at the end of the report, folded away until it is opened. *Other columns* are those of the
data that played no part in the fit, such as background questions and outcomes.
"""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.residuals import pair_residuals, reference_note
from ordmix._analyses.common.labels import captioned, captions, cluster_titles
from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.outcomes.banner import banner_table, guide
from ordmix._analyses.outcomes.banner_rows import item_questions, other_questions
from ordmix._analyses.outcomes.tables import ClusterMeans, outcome_tables
from ordmix._analyses.writeup.figures import discriminative_loadings
from ordmix._analyses.writeup.policies import DISPLAY
from ordmix._arrays import Floats
from ordmix._data.answers.stems import name_list
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.response_style import batteries_of
from ordmix._options import critical_value
from ordmix._report.drawings import heat_table
from ordmix._report.page import Section
from ordmix._report.render import TextSummary, TextTable, measurement, pvalue_text
from ordmix.exceptions import DataError, OrdmixWarning

_NORMAL_DECILE = 1.28  # a tenth of a standard normal variable lies above this


def _shares_at_ends(fit: Fit) -> Floats:
    """Return the share of answers at a scale's ends, of an extreme and of a mild respondent.

    Each person stretches the thresholds by a log-normal factor. These two are at its lowest and its
    highest decile, and their shares are interpolated between the quadrature nodes. Items with only
    two answers are left out.
    """
    mixture = fit.mixture
    margins = np.array([at_node.margins() for _, at_node in mixture.by_stretch()])
    sizes = fit.shape.sizes
    items = np.flatnonzero(sizes[: mixture.n_ordinal] > 2)
    at_ends = margins[:, items, 0] + margins[:, items, sizes[items] - 1]  # (nodes, items)
    nodes, _ = mixture.style.nodes()
    return np.interp([-_NORMAL_DECILE, _NORMAL_DECILE], nodes, at_ends.mean(axis=1))


def _straight_lining(fit: Fit, noun: str) -> list[str]:
    """Return how many give one answer throughout a battery, apart for the long and the short ones.

    Few questions that are much alike get one answer from many careful people.
    """
    style = fit.mixture.style
    in_battery = batteries_of(style.lines)
    shares = style.straight @ in_battery
    items = [np.flatnonzero(style.lines[own > 0][0] >= 0) for own in in_battery.T]
    is_long = np.array([len(own) >= DISPLAY.long_battery for own in items])
    texts = []
    if is_long.any():
        texts.append(
            f"The model puts {1 - np.prod(1 - shares[is_long]):.1%} of the sample down as "
            "straight-liners, who tick the same answer down a whole battery out of habit. Those "
            f"answers do not count towards any {noun}. Any others who gave one answer throughout "
            "are taken to mean it."
        )
    for k in np.flatnonzero(~is_long):
        names = name_list([fit.survey.codebook.names[i] for i in items[k]])
        texts.append(
            f"The model sets aside the answers of {shares[k]:.1%} of the sample to {names}, as one "
            "answer given to all. With so few questions, that may only mean that they are alike."
        )
    return texts


def response_styles(fitted: Fitted) -> list[Section]:
    """Return how much people differ in using a scale's ends, and how many answer in straight lines.

    Segments have no style of their own, so theirs is that of the continuum they were cut from.
    """
    fit = fitted.answer_model.fit
    is_of_continuum = fitted.answer_model is not fitted
    noun = "dimension" if is_of_continuum else "cluster"
    style = fit.mixture.style
    texts = []
    if len(style.sigma):
        extreme, mild = _shares_at_ends(fit)
        texts.append(
            "People use a scale differently, whatever they think. Among these respondents, one in "
            f"ten would give at least {extreme:.0%} of their answers at the scale's ends, and one "
            f"in ten at most {mild:.0%}. The model allows for that, so the "
            f"{noun}s are not merely extreme and mild respondents."
        )
    if len(style.straight):
        texts += _straight_lining(fit, noun)
    if not texts:
        texts.append("The model takes every answer at face value, with no allowance for either.")
    elif is_of_continuum:
        texts.append("Each person's segment follows the answers as they were given.")
    return [Section("Response styles and straight-liners", texts)]


class OtherColumns(NamedTuple):
    """What a report shows of one set of other columns."""

    sections: Sequence[Section] = ()  # their means by cluster
    folds: Sequence[Section] = ()  # their estimates and tests in full
    means: ClusterMeans | None = None  # for a banner table, and for the clusters' own pages
    questions: Mapping[Hashable, str] = {}  # their wording, where it is known


def _with_margin(value: float, margin: float, is_mean: bool) -> str:
    """Return a mean or a percentage, plus or minus its margin of error if it has one."""
    if is_mean:
        text = f"{measurement(value, 4)} \u00b1 {measurement(margin, 2)}"
    else:
        text = f"{value:z.0%} \u00b1 {100 * margin:.0f}"
    return text.removesuffix(" \u00b1 nan")


def _means_table(means: ClusterMeans, questions: Mapping[Hashable, str], fit: Fit) -> TextTable:
    """Return a row for each column's mean or category, with each cluster's estimate and margin.

    A column's first row also has its question, and the p-value of no difference between clusters.
    """
    estimates = means.estimates(0.05)
    pvalues = means.tests()["pvalue"]
    critical = critical_value(0.05, fit.survey.facts.df)
    rows = []
    seen = set()
    for (name, category), by_cluster in estimates.groupby(level=[0, 1], sort=False, observed=True):
        margins = critical * by_cluster["se"]
        cells = [
            _with_margin(value, margin, is_mean=category == "mean")
            for value, margin in zip(by_cluster["estimate"], margins, strict=True)
        ]
        if name in seen:
            rows.append(["", category, *cells, ""])
        else:
            seen.add(name)
            question = questions.get(name) or str(name)
            rows.append([question, category, *cells, pvalue_text(pvalues[name], 3)])
    headers = ["", "", *cluster_titles(fit), "p-value"]
    table = TextTable(f"By {fit.labels.noun}, with 95% margins of error", headers, rows, n_labels=2)
    table.source = estimates
    table.percent_rows = estimates.index.get_level_values(1) != "mean"
    return table


def _omissions(reasons: Mapping[Hashable, str]) -> list[str]:
    """Return a sentence on the columns that are in no table by cluster, if there are any."""
    names_of: dict[str, list[Hashable]] = {}
    for name, reason in reasons.items():
        names_of.setdefault(reason, []).append(name)
    parts = [f"{name_list(names)} ({reason})" for reason, names in names_of.items()]
    return [f"Not shown here or in the banner: {'; '.join(parts)}."] if parts else []


def other_columns(
    fit: Fit,
    frame: pd.DataFrame | None,
    title: str,
    correction_remark: str,
    reword: Callable[[str], str],
    not_shown: Mapping[Hashable, str] = {},
) -> OtherColumns:
    """Return how the clusters differ in those columns of ``frame`` that vary among the fitted rows.

    If they cannot be compared, the section says why. ``correction_remark`` is any sentence on how
    the figures allow for misclassification, and ``reword`` puts a note in the report's terms.
    ``not_shown`` has the reason why each further column is not in the frame.
    """
    if frame is None or fit.shape.n_clusters == 1:
        return OtherColumns()
    in_fit = fit.survey.rows("This").design.frequencies > 0
    varying = [name for name, column in frame.items() if column[in_fit].nunique() > 1]
    constant = dict.fromkeys(frame.columns.difference(varying, sort=False), "the same for everyone")
    omissions = _omissions({**not_shown, **constant})
    if not varying:
        return OtherColumns([Section(title, omissions)] if omissions else [])
    questions = frame.attrs.get("questions", {})
    with warnings.catch_warnings(action="ignore", category=OrdmixWarning):  # the notes are printed
        try:
            means = ClusterMeans(fit, frame[varying])
        except DataError as error:
            return OtherColumns([Section(title, [str(error)])])
    lead = (
        f"These columns played no part in finding the {fit.labels.noun}s. {correction_remark}"
        f"A small p-value means that the {fit.labels.noun}s differ."
    )
    fold = Section(
        f"{title}: estimates and tests",
        [TextSummary(outcome_tables(means), means.notes).reworded(reword)],
    )
    section = Section(title, [lead, _means_table(means, questions, fit), *omissions])
    return OtherColumns([section], [fold], means, questions)


def banner_section(fit: Fit, others: Sequence[OtherColumns]) -> list[Section]:
    """Return the *banner*: every item and other column crossed with the clusters. It needs rows."""
    if not fit.survey.kept_rows or fit.shape.n_clusters == 1 or fit.shape.growth:
        return []
    codebook = fit.survey.codebook
    names = [name for name in codebook.given_names if name not in codebook.exogenous.names]
    questions = item_questions(fit, names, DISPLAY.top_box)
    wording = captions(codebook)
    for other in others:
        if other.means:
            questions |= other_questions(other.means, None, DISPLAY.n_bands)
            wording = dict(other.questions) | wording  # an item keeps its own caption
    return [Section("The banner table", [guide(fit), banner_table(fit, questions, wording)])]


def covariates(effects: Coefficients | None, fit: Fit) -> list[Section]:
    """Return the odds ratios and tests of any covariates of cluster membership."""
    if effects is None:
        return []
    lead = (
        f"An odds ratio above 1 means that the term makes this {fit.labels.noun} more likely than "
        f"{cluster_titles(fit)[0]}, with the other terms held fixed."
    )
    parts: list[str | TextTable] = [lead, *effects.tables(), effects.tests_table()]
    return [Section("What predicts membership", parts)]


def diagnostics(fit: Fit) -> list[Section]:
    """Return a mixture's loadings and its worst fitted pairs, unless the items are too many."""
    codebook = fit.survey.codebook
    parts: list[Any] = []
    has_loadings = fit.shape.n_dims and not fit.shape.growth
    if has_loadings and len(codebook.items) <= DISPLAY.most_drawn_items:
        caption = "How each item relates to the dimensions that separate the clusters."
        parts.append(heat_table(discriminative_loadings(fit, "varimax"), caption))
    n_categorical = len(codebook.of_kind("ordinal", "nominal"))
    if 1 < n_categorical <= DISPLAY.most_paired_items:
        worst = captioned(pair_residuals(fit).head(DISPLAY.n_worst_pairs), fit)
        digits = {"n": 0, "g2": 1, "x2": 1}
        parts += [
            TextTable.of("The pairs of items that fit worst", worst, digits),
            reference_note(fit),
        ]
    return [Section("Loadings and goodness of fit", parts)] if parts else []

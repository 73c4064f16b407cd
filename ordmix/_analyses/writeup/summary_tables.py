"""The tables of a fit's summary: those of a mixture, and those of segments cut from a continuum.

A mixture has G clusters, which differ along Q *discriminative* dimensions, and may share K factors.
Its ``shape.parameter_table`` is set if the user stated the factors, as for scales or growth curves.
An item's *relevance* is the share of its latent variance that the Q dimensions explain. Intervals
are at the level 1 - ``alpha``. A table's *source* has the unrounded numbers for a workbook. The
``unit`` is the heading of the sample's size: "Respondents", or in a panel "Rows".
"""

from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.descriptions import (
    describe_cluster,
    describe_segment,
    described_items,
)
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.latent_tables import latent_tables, with_errors
from ordmix._analyses.clusters.notes import used_em
from ordmix._analyses.clusters.tables import (
    PAPERS_RELEVANCE,
    describe,
    estimates,
    noise_limit,
    noise_variables,
    without_predictors,
)
from ordmix._analyses.common.hypotheses import constraint_texts
from ordmix._analyses.common.labels import (
    beside_clusters,
    captioned,
    cluster_index,
    cluster_titles,
    item_index,
    stems,
)
from ordmix._analyses.dimensions.regression_wording import regression_tables
from ordmix._analyses.dimensions.scale_wording import fit_table, parameter_table, scale_tables
from ordmix._analyses.membership.effects import Coefficients
from ordmix._analyses.scales.indices import obstacle
from ordmix._analyses.writeup.courses import course, trajectory_table
from ordmix._analyses.writeup.mean_differences import mean_sentences, means_differ
from ordmix._analyses.writeup.policies import WORDING
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.residuals import TableFit
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._model.growth import CURVES
from ordmix._model.parameters.stated.table import ParameterTable
from ordmix._options import listing
from ordmix._report.render import TextTable, count, number


def _covariance_name(fit: Fit) -> str:
    shape = fit.shape
    if shape.diagonal:
        return "varying diagonal" if shape.own_variances else "diagonal"
    if shape.n_clusters == 1:
        return "one"
    return "equal" if shape.equal else "varying"


def _missing_answers(fit: Fit) -> str | int:
    n_missing = fit.survey.facts.n_missing
    if not n_missing:
        return 0
    share = n_missing / (fit.nobs * len(fit.survey.codebook.responses))
    return f"{count(n_missing)} ({share:.1%})"


def _design_facts(fit: Fit) -> dict[str, str]:
    facts = fit.survey.facts
    return {"Design": f"{facts.design}; {facts.df:,.0f} df"} if facts.design else {}


def _growth_facts(fit: Fit, pattern: ParameterTable) -> dict[str, Any]:
    """Return the sizes of the data and of a growth model."""
    return {
        "People": count(fit.nobs),
        "Waves": len(pattern.times),
        "Missing answers": _missing_answers(fit),
        "Clusters (G)": fit.shape.n_clusters,
        "Curve": CURVES[len(pattern.scale_names) - 1],
        "Covariances": _covariance_name(fit),
        "Random effects": len(pattern.random_scales),
    }


def _size_facts(fit: Fit, unit: str) -> dict[str, Any]:
    """Return the sizes of the data and of the model, by their headings."""
    shape = fit.shape
    if shape.growth and shape.parameter_table:
        return _growth_facts(fit, shape.parameter_table)
    facts: dict[str, Any] = {
        unit: count(fit.nobs),
        "Items": len(fit.survey.codebook.responses),
        "Missing answers": _missing_answers(fit),
        "Clusters (G)": shape.n_clusters,
        "Dimensions (Q)": shape.n_dims or "none",
        "Covariances": _covariance_name(fit),
    }
    if shape.parameter_table and shape.has_scales:
        facts["Scales"] = len(shape.parameter_table.scale_names)
    elif shape.parameter_table:
        facts["Dependent pairs"] = len(shape.parameter_table.pairs)
    elif shape.n_factors is not None and not shape.diagonal:
        facts["Factors (K)"] = shape.n_factors
    return facts


def _estimation_facts(fit: Fit) -> dict[str, Any]:
    return {
        "Parameters": fit.n_params,
        "Likelihood": fit.settings.likelihood + (" (EM)" if used_em(fit) else ""),
        "Penalty": f"{fit.settings.penalty:g}",
        "Errors": f"Godambe, {fit.inference.uncertainty.information}",
    }


def _outcome_facts(fit: Fit) -> dict[str, str]:
    """Return the likelihoods and criteria that this fit has, and how its search ended."""
    inference = fit.inference
    criteria = ("aic", "bic", "sabic", "caic", "icl") if fit.settings.full else ()
    with_digits = {
        "Pairwise log-likelihood": (fit.pairwise_llf if fit.shape.has_pairs else np.nan, 3),
        "Penalised objective": (fit.optimum.best.objective, 3),
        "Effective parameters": (inference.trace.value, 2),
        "C-BIC": (inference.cbic, 1),
        "Full log-likelihood": (inference.llf, 3),
        **{name.upper(): (inference.criterion(name), 1) for name in criteria},
        "Entropy": (inference.entropy, 3),
    }
    figures = {
        name: number(value, digits)
        for name, (value, digits) in with_digits.items()
        if not np.isnan(value)
    }
    return figures | {
        "Converged": "yes" if fit.optimum.best.converged else "NO",
        "Identified": "NO" if inference.rank.lost.size else "yes",
        "Starts at the best value": f"{fit.optimum.hits} of {fit.optimum.n_starts}",
        "Seed": str(fit.settings.seed),
    }


def _overview(fit: Fit, unit: str) -> TextTable:
    """Return two lists side by side: what was fitted, and how that came out."""
    left = _size_facts(fit, unit) | _estimation_facts(fit) | _design_facts(fit)
    right = _outcome_facts(fit)
    rows = [
        [*on_left, *on_right]
        for on_left, on_right in zip_longest(left.items(), right.items(), fillvalue=("", ""))
    ]
    title = "Growth mixture model" if fit.shape.growth else "Ordinal mixture model"
    return TextTable(title, None, rows, n_labels=4)


def _with_cluster_titles(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    return table.rename(columns=dict(zip(cluster_index(fit), cluster_titles(fit), strict=True)))


def _interval_table(fit: Fit, what: str, noun: str, alpha: float, **options: Any) -> TextTable:
    title = f"{noun}, with {100 * (1 - alpha):g}% intervals"
    return TextTable.of(title, estimates(fit, what, alpha), **options)


def _mean_answers(fit: Fit) -> TextTable:
    table = describe(fit).drop(columns=beside_clusters(fit, "question"), errors="ignore")
    title = "Mean answers, the items that separate the clusters most first"
    return TextTable.of(title, captioned(_with_cluster_titles(table, fit), fit), digits=2)


def _noise_rows(fit: Fit) -> list[list[str]]:
    """Return the items of low relevance. They are noise only if no sentence has them differ."""
    if not fit.shape.n_dims or fit.shape.parameter_table:
        return []
    limit = noise_limit(fit)
    criterion = f"a relevance below {limit:.2g}"
    if limit < PAPERS_RELEVANCE:
        criterion += f"; none reaches the paper's {PAPERS_RELEVANCE}"
    items = fit.survey.codebook.latent
    differs = described_items(fit) | means_differ(fit)[: len(items)]
    differing = {items[i].name for i in np.flatnonzero(differs)}
    below_limit = noise_variables(fit)
    minor = [name for name in below_limit if name in differing]
    noise = [name for name in below_limit if name not in differing]
    rows = []
    if minor:
        rows.append(["minor", f"{listing(minor, 8)} (they differ too, but have {criterion})"])
    if noise:
        rows.append(["noise", f"{listing(noise, 8)} ({criterion})"])
    return rows


def _in_words(
    fit: Fit, sentences_of: Callable[[int], list[str]], last_rows: list[list[str]]
) -> list[TextTable]:
    """Return a table of each cluster's sentences and then ``last_rows``, if there are any."""
    rows = []
    for g, title in enumerate(cluster_titles(fit)):
        rows += [[title if k == 0 else "", text] for k, text in enumerate(sentences_of(g))]
    rows += last_rows
    return [TextTable("How the clusters differ", None, rows, n_labels=2)] if rows else []


def _cluster_differences(fit: Fit) -> list[TextTable]:
    """Return how a mixture's clusters differ, in mean answers and in words."""

    def sentences_of(g: int) -> list[str]:
        return mean_sentences(fit, g) + describe_cluster(fit, g)

    return [_mean_answers(fit), *_in_words(fit, sentences_of, _noise_rows(fit))]


def _table_fit(fit: Fit, test: TableFit) -> TextTable:
    """Return the test of the fit to the table of whole answer patterns, with its caveats."""
    n_free_cells = test.df + fit.n_params
    is_sparse = WORDING.sparse_table * n_free_cells > fit.nobs
    caveats = []
    if fit.survey.facts.n_missing:
        caveats.append("its complete rows")
    if is_sparse and not np.isnan(test.g2_pvalue):
        caveats.append("sparse, so the p-values are rough")
    if not fit.settings.full and len(fit.shape.sizes) > 2:
        caveats.append("a full fit would come closer")
    title = "Fit of the whole table"
    if caveats:
        title += f" ({'; '.join(caveats)})"
    return TextTable.of(title, pd.DataFrame([test._asdict()], ["all answers"]), {"g2": 2, "x2": 2})


def _loading_cells(fit: Fit, loadings: pd.DataFrame) -> pd.DataFrame:
    """Return estimated loadings as "estimate (se)", with a row for each item."""
    items = item_index(fit.survey.codebook.latent)
    cells = np.reshape(with_errors(loadings), (len(items), -1))
    columns = loadings.index.get_level_values(1)[: cells.shape[1]].tolist()
    return pd.DataFrame(cells, items, columns)


def _discriminative_loadings(fit: Fit) -> TextTable:
    """Return each item's relevance and its loadings on the Q dimensions, with their errors."""
    relevance = estimates(fit, "relevance")
    loadings = estimates(fit, "loadings")
    cells = _loading_cells(fit, loadings)
    cells.insert(0, "relevance", with_errors(relevance))
    blocks: dict[Any, pd.DataFrame] = {"relevance": relevance}
    for dimension, block in loadings.groupby(level="dimension", sort=False):
        blocks[dimension] = block.droplevel("dimension")
    source = pd.concat(blocks, names=["of"])
    title = "Relevance and varimax loadings (standard errors)"
    return TextTable.of(title, captioned(cells, fit), source=source)


def _factor_loadings(fit: Fit) -> TextTable:
    loadings = estimates(fit, "factor_loadings")
    title = "Varimax loadings on the shared factors (standard errors)"
    return TextTable.of(title, captioned(_loading_cells(fit, loadings), fit), source=loadings)


def _profiles(fit: Fit) -> TextTable:
    """Return the probability of each answer, with its error, in a column for each cluster."""
    profiles = without_predictors(estimates(fit, "profiles"), fit)
    cells = np.reshape(with_errors(profiles), (fit.shape.n_clusters, -1)).T
    index = profiles.index[: len(cells)].droplevel("cluster")
    table = pd.DataFrame(cells, index, cluster_titles(fit))
    title = "Answer profiles, categories in the order used (standard errors)"
    return TextTable.of(title, captioned(table, fit), source=profiles)


def _growth_tables(fitted: Fitted, alpha: float) -> list[TextTable]:
    """Return the classes' courses in words and in numbers, the parameters, and any test of fit."""
    fit = fitted.fit
    rows = [[title, course(fitted, g)] for g, title in enumerate(cluster_titles(fit))]
    tables = [
        TextTable("The courses", None, rows, n_labels=2),
        trajectory_table(fit, alpha),
        *regression_tables(fit, alpha),
        parameter_table(fitted, alpha),
    ]
    if not obstacle(fit):
        tables.append(fit_table(fitted))
    return tables


def _parameter_tables(fitted: Fitted, alpha: float) -> list[TextTable]:
    """Return the estimates of a growth model, of stated scales, or of an exploratory model."""
    fit = fitted.fit
    shape = fit.shape
    if shape.growth:
        return _growth_tables(fitted, alpha)
    if shape.parameter_table and not shape.has_scales:
        noun = "Latent correlations of the dependent pairs, within a class"
        return [_interval_table(fit, "residual_correlations", noun, alpha), _profiles(fit)]
    if shape.parameter_table:
        tables = [*scale_tables(fitted, alpha), parameter_table(fitted, alpha)]
        return [*tables, _profiles(fit)] if shape.n_clusters > 1 else tables
    tables = []
    if shape.n_dims:
        tables.append(_discriminative_loadings(fit))
    if shape.n_factors:
        tables.append(_factor_loadings(fit))
    return [*tables, *latent_tables(fit, alpha), _profiles(fit)]


def _classification(fitted: Fitted) -> TextTable:
    table = _with_cluster_titles(fitted.classification(), fitted.fit)
    digits = {beside_clusters(fitted.fit, "n"): 0}
    return TextTable.of("Classification: mean posterior by assigned cluster", table, digits)


def _covariate_tables(fitted: Fitted, alpha: float) -> list[TextTable]:
    if not fitted.regression:
        return []
    return Coefficients(fitted.fit, fitted.regression).tables(alpha)


def mixture_tables(fitted: Fitted, alpha: float, unit: str) -> list[TextTable]:
    """Return a mixture's tables: an overview, its clusters, its parameters, and how well it fits.

    This warns of anything that is wrong with the standard errors.
    """
    fit = fitted.checked
    has_clusters = fit.shape.n_clusters > 1
    tables = [_overview(fit, unit)]
    if shared_openings := stems(fitted.codebook):
        tables.append(
            TextTable("What the questions share", None, [[stem] for stem in shared_openings])
        )
    if constraints := constraint_texts(fit):
        tables.append(TextTable("Constraints", None, [[text] for text in constraints]))
    if has_clusters:
        tables.append(_interval_table(fit, "shares", "Shares", alpha))
    if has_clusters and not fit.shape.growth:
        tables += _cluster_differences(fit)
    if fit.shape.has_response_style:
        tables.append(_interval_table(fit, "response_style", "Response style", alpha))
    tables += _parameter_tables(fitted, alpha)
    if fit.inference.table_fit:
        tables.append(_table_fit(fit, fit.inference.table_fit))
    if has_clusters:
        tables.append(_classification(fitted))
    return tables + _covariate_tables(fitted, alpha)


def segment_tables(
    fitted: Fitted, segments: Segmentation, alpha: float, unit: str
) -> list[TextTable]:
    """Return the tables that describe segments as they were assigned. They have no test of fit."""

    def sentences_of(g: int) -> list[str]:
        of_answers = mean_sentences(segments, g) if segments.rule.by == "answers" else []
        return of_answers + describe_segment(segments, g)

    facts = {
        unit: count(segments.nobs),
        "Items": count(len(fitted.codebook.items)),
        "Segments": f"{segments.shape.n_clusters}, by {segments.rule.by}",
        **_design_facts(segments),
    }
    return [
        TextTable("Segments of a continuum", None, list(facts.items()), n_labels=2),
        _interval_table(segments, "shares", "Shares", alpha),
        _mean_answers(segments),
        *_in_words(segments, sentences_of, []),
        _profiles(segments),
        *_covariate_tables(fitted, alpha),
    ]

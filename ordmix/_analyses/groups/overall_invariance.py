"""The likelihood-ratio test that all the items work alike, against their own in each group."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ordmix._analyses.groups.by_wave import llf_by_wave
from ordmix._analyses.groups.comparison import Comparison, extension_of
from ordmix._analyses.groups.group_answers import patterns_of_group
from ordmix._analyses.groups.shifted import Shifted
from ordmix._arrays import group_sums
from ordmix._data.survey.groupings import Grouping
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.information import HESSIAN_SECONDS
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.within import Factored
from ordmix._model.priors.clustered import Clustered
from ordmix._parallel import ALONE, Workers, one_blas_thread, run_tasks


class Overall(NamedTuple):
    llf: float
    df_model: int
    separate_llf: float
    separate_df_model: int
    chi2: float
    df: int
    pvalue: float
    rmsea: float  # of the difference: its size, which does not grow with the sample
    scaling: float  # the p-value is that of chi2 over this


def fittable(fit: Fit, comparison: Comparison) -> Grouping:
    """Without the groups that have fewer respondents than a fit has parameters."""
    rows, groups = fit.survey.rows("overall_invariance()"), comparison.groups
    known = comparison.known(rows)
    sizes = group_sums(groups.codes[known], rows.design.frequencies[known], len(groups.labels))
    kept = sizes >= fit.n_params
    places = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)
    labels = [label for label, stays in zip(groups.labels, kept, strict=True) if stays]
    return groups._replace(labels=labels, codes=np.where(known, places[groups.codes], -1))


def _by_group(fit: Fit, groups: Grouping) -> float:
    """The summed log-likelihoods of a fit to each group."""
    rows, settings = fit.survey.rows("overall_invariance()"), fit.settings.as_full()

    def fitted(group: int) -> float:
        patterns = patterns_of_group(rows, groups.codes, group)
        # Where a group lacks an answer, the starts need the margins of all.
        tables = patterns.tables()
        tables = tables._replace(counts=tables.counts + 1e-6 * fit.survey.tables.counts)
        best = search(patterns, tables, fit.shape, settings, ALONE, fit.mixture).mixture
        return float(patterns.weights @ loglikes(best, patterns.answers, 1))

    n_groups = len(groups.labels)
    return sum(run_tasks(fitted, range(n_groups), n_groups, Workers(fit.n_jobs), "separate fits"))


def _n_separate(common: Extended, comparison: Comparison) -> int:
    """The model's parameters when the items have their own in each group or wave."""
    fit, n_more = common.fit, len(comparison.groups.labels) - 1
    if not comparison.persons:
        return (n_more + 1) * fit.n_params
    # A person has one stretch. Each wave's items now set the origin and axes of its factors.
    within = fit.mixture.within
    k = within.n_shared if isinstance(within, Factored) and fit.shape.n_clusters == 1 else 0
    own = fit.n_params - (fit.shape.n_clusters - 1) - k * (k + 3) // 2
    return common.df_model + n_more * (own - bool(k and fit.shape.n_nodes))


def _scaling(fit: Fit) -> float:
    """Return the mean weight of the chi-squares in the ratio, where all the groups misfit alike.

    That is tr(H^-1 B) / d, for the observed information H and the scores' outer product B (Kent
    1982). It is 1 if the model is right, and is taken as 1 where H is not to be had.
    """
    if fit.information.full_scores.hessian_seconds() > HESSIAN_SECONDS:
        return 1.0
    inverse = fit.inference.rank.invert(
        fit.information.penalised(fit.information.observed, observed=True)
    )
    if inverse is None:
        return 1.0
    products = fit.information.penalised(fit.information.outer_product, observed=False)
    return float(np.vdot(inverse, products) / fit.inference.rank.rank)


def overall_test(fit: Fit, comparison: Comparison, design_effect: float) -> Overall:
    """The statistic is divided by ``design_effect``: Rao and Scott's first-order correction."""
    if not comparison.persons:
        comparison = Comparison(
            fittable(fit, comparison), free=comparison.free, free_loadings=comparison.free_loadings
        )
        if len(comparison.groups.labels) < 2:
            raise ValueError(
                f"A group's own fit has {fit.n_params} parameters, and no two groups have so "
                "many respondents. invariance() tests each item."
            )
    common = jointly(in_two_steps(fit, extension_of(fit, comparison)), "the groups")
    with one_blas_thread:
        if comparison.persons:
            model = common.extension
            assert isinstance(model, Clustered | Shifted)
            waves, start = (
                comparison.groups.codes[model.layout.rows],
                (common.mixture, common.point),
            )
            separate = llf_by_wave(model, waves, start, fit.shape, fit.settings, fit.n_jobs)
        else:
            separate = _by_group(common.fit, comparison.groups)
    d, nobs = _n_separate(common, comparison), common.extension.layout.row_weights.sum()
    chi2, df = max(2 * (separate - common.llf), 0.0) / design_effect, d - common.df_model
    misfit = (
        max(chi2 - df, 0.0) * design_effect * len(comparison.groups.labels) / (max(df, 1) * nobs)
    )
    scaling = _scaling(common.fit)
    pvalue = chdtrc(df, chi2 / scaling)
    return Overall(
        common.llf, common.df_model, separate, d, chi2, df, pvalue, np.sqrt(misfit), scaling
    )

"""The likelihood-ratio test that all the items work alike in every group or wave.

In the *common* model the items have the same parameters everywhere, and groups or waves differ only
in their shares of the clusters or in their factors. It is a joint fit of the items and those
differences. In the *separate* model each group or wave has item parameters of its own. ``fit`` is
the fit to all the rows as one population.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ordmix._analyses.groups.by_wave import llf_by_wave
from ordmix._analyses.groups.comparison import Comparison, extension_of
from ordmix._analyses.groups.group_answers import patterns_of_group
from ordmix._arrays import group_sums
from ordmix._data.survey.groupings import Grouping
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.extended import Extended
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.information import HESSIAN_SECONDS
from ordmix._fitting.inference.joint import in_two_steps, jointly
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.within import Factored
from ordmix._parallel import SERIAL, Workers, one_blas_thread, run_tasks


class Overall(NamedTuple):
    """The test. Its fields are the labels of the public ``overall_invariance()``."""

    llf: float  # of the common model
    df_model: int
    separate_llf: float
    separate_df_model: int
    chi2: float
    df: int
    pvalue: float
    rmsea: float  # of the difference: its size, which does not grow with the sample
    scaling: float  # the p-value is that of chi2 over this


def _large_groups(fit: Fit, comparison: Comparison) -> Grouping:
    """Return the grouping without the groups that have fewer respondents than a fit has parameters.

    The rest are numbered afresh, and the rows that are left out get the code -1.
    """
    rows = fit.survey.rows("overall_invariance()")
    groups = comparison.groups
    usable = comparison.usable(rows)
    sizes = group_sums(groups.codes[usable], rows.design.frequencies[usable], comparison.n_groups)
    is_large = sizes >= fit.n_params
    new_codes = np.where(is_large, is_large.cumsum() - 1, -1)
    codes = np.where(usable, new_codes[groups.codes], -1)
    return groups._replace(labels=list(compress(groups.labels, is_large)), codes=codes)


def _llf_by_group(fit: Fit, groups: Grouping) -> float:
    """Return the summed log-likelihoods of a fit to each group, with ``fit`` among its starts."""
    rows = fit.survey.rows("overall_invariance()")
    settings = fit.settings.as_full()

    def llf_of(group: int) -> float:
        patterns = patterns_of_group(rows, groups.codes, group)
        # The starts are made from the two-way tables. A trace of the whole sample's fills the
        # margins of any answer that the group lacks.
        tables = patterns.tables()
        tables = tables._replace(counts=tables.counts + 1e-6 * fit.survey.tables.counts)
        best = search(patterns, tables, fit.shape, settings, SERIAL, fit.mixture).mixture
        return float(patterns.weights @ loglikes(best, patterns.answers, 1))

    n_groups = len(groups.labels)
    return sum(run_tasks(llf_of, range(n_groups), n_groups, Workers(fit.n_jobs), "separate fits"))


def _n_separate_params(common: Extended, comparison: Comparison) -> int:
    """Return the number of parameters of the separate model.

    Each group has all those of a fit. Each further wave adds those of a fit to the common model's,
    less the ones that the model of change has already.
    """
    fit = common.fit
    if not comparison.persons:
        return comparison.n_groups * fit.n_params
    n_added = fit.n_params - (fit.shape.n_clusters - 1)  # less the clusters' shares
    within = fit.mixture.within
    if fit.shape.n_clusters == 1 and isinstance(within, Factored) and within.n_shared:
        # A wave's own items absorb the means and the covariance of its k factors.
        k = within.n_shared
        n_added -= k + k * (k + 1) // 2
        if fit.shape.n_nodes:  # a person's stretch of the response scale is one for all the waves
            n_added -= 1
    return common.df_model + (comparison.n_groups - 1) * n_added


def _scaling(fit: Fit) -> float:
    """Return the mean weight of the chi-squares in the ratio, where all the groups misfit alike.

    That is tr(H^-1 B) / d, for the observed information H and the scores' outer product B (Kent
    1982). It is 1 if the model is right, and is taken as 1 where H is too slow or is singular.
    """
    information = fit.information
    if information.full_scores.hessian_seconds() > HESSIAN_SECONDS:
        return 1.0
    identified = fit.inference.rank  # the d directions that the data determine
    inverse = identified.invert(information.penalised(information.observed, observed=True))
    if inverse is None:
        return 1.0
    products = information.penalised(information.outer_product, observed=False)
    return float(np.vdot(inverse, products) / identified.rank)


def overall_test(fit: Fit, comparison: Comparison, design_effect: float) -> Overall:
    """Return the test of the common model against the separate one.

    For n rows in m groups or waves,

        chi2  = 2 (separate llf - common llf) / design_effect
        RMSEA = sqrt(max(chi2 - df, 0) design_effect m / (df n))

    The division by the ``design_effect`` is Rao and Scott's first-order correction. Groups that are
    too small for a fit of their own are left out of both models.
    """
    if not comparison.persons:
        groups = _large_groups(fit, comparison)
        if len(groups.labels) < 2:
            raise ValueError(
                f"A group's own fit has {fit.n_params} parameters, and no two groups have so "
                "many respondents. invariance() tests each item."
            )
        comparison = Comparison(
            groups, free=comparison.free, free_loadings=comparison.free_loadings
        )
    common = jointly(in_two_steps(fit, extension_of(fit, comparison)), "the groups")
    layout = common.extension.layout
    with one_blas_thread:
        if comparison.persons:
            separate_llf = llf_by_wave(fit, common, comparison.groups.codes[layout.rows])
        else:
            separate_llf = _llf_by_group(common.fit, comparison.groups)

    n_separate = _n_separate_params(common, comparison)
    df = n_separate - common.df_model
    chi2 = max(2 * (separate_llf - common.llf), 0.0) / design_effect
    noncentrality = max(chi2 - df, 0.0) * design_effect
    rmsea = np.sqrt(noncentrality * comparison.n_groups / (max(df, 1) * layout.row_weights.sum()))
    scaling = _scaling(common.fit)
    pvalue = chdtrc(df, chi2 / scaling)
    return Overall(
        common.llf, common.df_model, separate_llf, n_separate, chi2, df, pvalue, rmsea, scaling
    )

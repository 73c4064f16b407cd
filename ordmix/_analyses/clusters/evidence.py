"""Whether a fit's clusters beat one cluster by BIC, with and without a response style.

A *response style* is a habit of answering, such as favouring a scale's ends, which can pass for
clusters. A *rival* is a model with one cluster. A `Spec` is a model as the user asks for it, and a
`Shape` is that model for these items.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ordmix._analyses.clusters.policies import CHECKS
from ordmix._fitting.estimation.costs import step_seconds
from ordmix._fitting.estimation.search import search
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import count_params
from ordmix._model.spec import Spec
from ordmix._parallel import Workers
from ordmix.exceptions import IdentificationError


class Margins(NamedTuple):
    """By how much the clusters' BIC is lower than a rival's; NaN where there is no such rival."""

    over_one_cluster: float = np.nan
    over_response_style: float = np.nan

    @property
    def style_wins(self) -> bool:
        """Whether one cluster with a response style is the best of the three."""
        return self.over_response_style < min(self.over_one_cluster, 0.0)


def margins_of(spec: Spec, fit: Fit) -> Margins:
    """Return the margins over one cluster that has the same structure within it.

    The response style is the fit's own if it has one, and otherwise extreme responding.
    """
    is_mixture = fit.shape.n_clusters > 1 and fit.maximises_its_likelihood
    if not (is_mixture and fit.survey.kept_rows) or fit.degeneracy.impossible:
        return Margins()
    single = spec._replace(n_clusters=1, n_dims=None, constraints=None, response_style=None)
    plain = _shape_of(single, fit)
    styled = _shape_of(single._replace(response_style=spec.response_style or "extreme"), fit)
    if fit.shape.growth or not (styled and styled.has_response_style):
        styled = None
    return Margins(_margin(fit, plain), _margin(fit, styled))


def _shape_of(spec: Spec, fit: Fit) -> Shape | None:
    """Return a rival's shape; None if it is not identified, or would take minutes to fit."""
    try:
        shape = spec.shape(fit.survey)
    except IdentificationError:
        return None
    n_patterns = len(fit.patterns("evidence").weights)
    seconds = CHECKS.rival_steps * step_seconds(shape, n_patterns)
    return shape if seconds < CHECKS.most_rival_seconds else None


def _margin(fit: Fit, rival: Shape | None) -> float:
    """Return the rival's BIC less the fit's, by the full likelihood.

    With Kish's effective sample size n_eff, which is n without weights,

        margin = 2 (llf - llf_0) n_eff / n - (d - d_0) log(n_eff)
    """
    if rival is None:
        return np.nan
    effective_share = fit.survey.rows("evidence").design.effective_share()
    gain = (fit.inference.llf - _llf_of(rival, fit)) * effective_share
    n_extra_params = fit.n_params - count_params(rival)
    return -Criteria(gain, n_extra_params, fit.nobs * effective_share).bic


def _llf_of(rival: Shape, fit: Fit) -> float:
    """Return the rival's full log-likelihood. Without a style, it is fitted as the clusters are."""
    if not (fit.settings.full or rival.has_response_style):
        return fit.inference.one_cluster_llf
    settings = replace(
        fit.settings.as_full(), maxiter=CHECKS.rival_maxiter, tol=CHECKS.rival_tolerance
    )
    workers = Workers(fit.n_jobs, False)
    optimum = search(fit.patterns("evidence"), fit.survey.tables, rival, settings, workers)
    return Fit(fit.survey, rival, settings, optimum, fit.n_jobs).inference.llf

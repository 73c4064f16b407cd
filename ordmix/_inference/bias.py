"""Whether the penalty has pulled a pairwise fit further than its errors allow for."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats
from ordmix._inference.fit import Fit
from ordmix._inference.scores import FullScores
from ordmix._parameters.whole import count_params

# The errors of pairs without the penalty, over those with it and over those of whole patterns; and
# a shift in errors. Calibrated by simulation: see docs/validation.md.
_PENALTY_HOLD, _PAIRS_LOSS, _NOTABLE_SHIFT = 1.1, 1.6, 1.1

_FEWEST_PATTERNS, _PATTERNS_A_PARAMETER = 5000, 10  # of a sample that gives the information


def _unpenalised_error(fit: Fit, jacobian: sparse.csr_array, bread: Floats) -> float:
    """The mean error that the pairs would give without the penalty's curvature."""
    if (inverse := fit.rank.invert(fit.information)) is None:
        return np.nan
    slopes = np.linalg.solve(bread, (jacobian @ inverse).T)
    variances = (slopes * (fit.uncertainty.covariance @ slopes)).sum(axis=0)
    return float(np.sqrt(np.maximum(variances, 0.0)).mean())


def _by_whole_patterns(fit: Fit) -> Fit:
    """The same estimates under the full likelihood, whose information comes from a sample."""
    settings = replace(fit.settings, likelihood="full", information="opg")
    whole = Fit(fit.survey, fit.shape, settings, fit.optimum, fit.n_jobs)
    most = max(_FEWEST_PATTERNS, _PATTERNS_A_PARAMETER * fit.n_params)
    sample = fit.survey.rows("The information").patterns.observed().thinned(most)
    whole.full_scores = FullScores(fit.chart, fit.params, sample, fit.n_jobs)
    return whole


def penalty_shift(fit: Fit) -> float:
    """How far the penalty has left a pairwise fit's profiles from the full fit's, in errors.

    That is one Newton step of the full likelihood. It is 0 unless the penalty is to blame: the
    pairs hold much less than whole patterns do, so that it is what pins the fit down.
    """
    if fit.settings.full or not (fit.shape.n_dims and fit.settings.penalty):
        return 0.0
    # Each of these has a note of its own.
    unsound = not fit.optimum.best.converged or fit.degeneracy.serious or fit.nobs < fit.n_params
    if unsound or fit.rank.lost.size or fit.bread is None:
        return 0.0
    jacobian = fit.jacobian("profiles")
    errors = fit.uncertainty.errors(jacobian)
    by_pairs = _unpenalised_error(fit, jacobian, fit.bread)
    if not by_pairs > _PENALTY_HOLD * errors.mean():
        return 0.0
    whole = _by_whole_patterns(fit)
    by_patterns = whole.uncertainty.errors(jacobian).mean()
    if whole.bread is None or not by_pairs > _PAIRS_LOSS * by_patterns:
        return 0.0
    # Clusters that the answers do not support at all are a matter for model choice.
    n_extra = fit.n_params - count_params(fit.shape._replace(n_clusters=1, n_dims=0))
    if 2 * (fit.joint.llf - fit.one_cluster_llf) < n_extra * np.log(fit.nobs):
        return 0.0
    step = whole.bread @ fit.full_scores.total()
    shift = float(np.abs(jacobian @ step / (errors + 1e-3)).max())
    return shift if shift > _NOTABLE_SHIFT else 0.0

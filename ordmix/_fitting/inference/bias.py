"""Whether the penalty has pulled a fit further than its errors allow for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Numbers
from ordmix._fitting.estimation.likeness import matched
from ordmix._fitting.estimation.problems import pose
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.derived import TABLES, profile_kinds
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.inference import Inference
from ordmix._fitting.inference.information import Information
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.whole import count_params
from ordmix._model.parameters.within import Factored

# The errors of pairs without the penalty, over those with it and over those of whole patterns; and
# a shift in errors. Calibrated by simulation: see docs/validation.md.
_PENALTY_HOLD, _PAIRS_LOSS, _NOTABLE_SHIFT = 1.1, 1.6, 1.1

_FEWEST_PATTERNS, _PATTERNS_A_PARAMETER = 5000, 10  # of a sample that gives the information

# In errors: a move that is worth a note, and a first-order one that is worth a refit to see.
_NOTABLE_MOVE, _POSSIBLE_MOVE = 0.5, 0.15
_MOVE_STEPS, _MOVE_SECONDS = 300, 3.0
_HEYWOOD = 0.1  # what is left of a unique variance


def _errors_by(fit: Fit, information: Floats, jacobian: sparse.csr_array) -> Floats:
    """Return the sandwich errors with this H; NaN if it is not positive definite."""
    if (inverse := fit.inference.rank.invert(information)) is None:
        return np.full(jacobian.shape[0], np.nan)
    slopes = jacobian @ inverse
    return np.sqrt(np.maximum(np.vecdot(slopes @ fit.information.variability, slopes), 0.0))


def _by_whole_patterns(fit: Fit) -> Inference:
    """Return the inference under the full likelihood, whose information comes from a sample."""
    settings = replace(fit.settings, likelihood="full", information="opg")
    whole = replace(fit, settings=settings, anchors=fit.parameterisation.anchors)
    most = max(_FEWEST_PATTERNS, _PATTERNS_A_PARAMETER * fit.n_params)
    sample = fit.survey.rows("The information").patterns.observed().thinned(most)
    return Inference(whole, Information(whole, "opg", sample))


def penalty_shift(fit: Fit) -> float:
    """How far the penalty has left a pairwise fit's profiles from the full fit's, in errors.

    That is one Newton step of the full likelihood. It is 0 unless the penalty is to blame: the
    pairs hold much less than whole patterns do, so that it is what pins the fit down.
    """
    if fit.settings.full or not (fit.shape.n_dims and fit.settings.penalty):
        return 0.0
    # Each of these has a note of its own.
    unsound = not fit.optimum.best.converged or fit.degeneracy.serious or fit.nobs < fit.n_params
    if unsound or fit.inference.rank.lost.size:
        return 0.0
    jacobian = fit.jacobian("profiles")
    observed = fit.settings.information == "observed"
    errors = _errors_by(
        fit, fit.information.penalised(fit.information.sensitivity, observed=observed), jacobian
    )
    by_pairs = _errors_by(fit, fit.information.sensitivity, jacobian).mean()
    if not by_pairs > _PENALTY_HOLD * errors.mean():
        return 0.0
    whole = _by_whole_patterns(fit)
    by_patterns = whole.uncertainty.errors(jacobian).mean()
    if whole.bread is None or not by_pairs > _PAIRS_LOSS * by_patterns:
        return 0.0
    # Clusters that the answers do not support at all are a matter for model choice.
    n_extra = fit.n_params - count_params(fit.shape.with_one_cluster())
    if Criteria(fit.inference.llf - fit.inference.one_cluster_llf, n_extra, fit.nobs).bic > 0:
        return 0.0
    step = whole.bread @ fit.information.full_scores.total()
    shift = float(np.abs(jacobian @ step / (errors + 1e-3)).max())
    return shift if shift > _NOTABLE_SHIFT else 0.0


class PenaltyEffect(NamedTuple):
    """What the fit would be without the penalty."""

    heywood: list[int]  # the items whose unique variance would vanish
    move: float = 0.0  # the largest of a share or a profile, in errors; 0 unless it is notable
    table: str = ""
    place: int = 0
    unpenalised: float = 0.0
    unpenalised_error: float = 0.0  # 0 if it is unknown
    may_lie_further: bool = False  # the refit only went to the nearest of several optima


def _uniqueness(at: Structure) -> Numbers:
    within = at.mixture.within
    assert isinstance(within, Factored)
    return (within.uniqueness / within.variances())[..., 0, :]


def penalty_effect(fit: Fit) -> PenaltyEffect:
    """One Newton step shows where to look. Near a bound it falls short, so a refit measures."""
    factored = fit.shape.n_factors is not None and not fit.shape.diagonal
    left = _uniqueness(fit.structure) if factored else np.zeros(0)
    effect = PenaltyEffect(np.flatnonzero(left < 1e-4).tolist())
    if not (fit.settings.penalty and fit.optimum.best.converged) or fit.degeneracy.serious:
        return effect
    if (
        fit.inference.rank.lost.size
        or (inverse := fit.inference.rank.invert(fit.information.sensitivity)) is None
    ):
        return effect
    step = inverse @ fit.information.penalty_gradient()
    if factored:
        after = left + fit.parameterisation.jacobian(fit.params, _uniqueness) @ step
        effect = PenaltyEffect(np.flatnonzero((after < _HEYWOOD * left) & (left < 0.1)).tolist())
    errors = {what: fit.errors(what) for what in ("shares", "profiles")}
    # A probability near 0 has next to no error, and a move there matters to nobody.
    least = (profile_kinds(fit.mixture) != 1) / fit.nobs
    errors = {"shares": errors["shares"] + 1e-12, "profiles": np.maximum(errors["profiles"], least)}
    if not any((abs(fit.jacobian(x) @ step) > _POSSIBLE_MOVE * errors[x]).any() for x in errors):
        return effect
    settings = replace(fit.settings, penalty=0.0, method="direct")
    patterns = fit.survey.rows("The penalty's effect").patterns
    problem = pose(patterns, fit.shape, settings, fit.n_jobs, fit.survey.tables)
    steps = min(_MOVE_STEPS, 10 + int(_MOVE_SECONDS / max(problem.seconds_a_step(), 1e-3)))
    end = problem.optimise(problem.space.point(fit.mixture), steps, 1e-4)
    free = fit.structure._replace(mixture=matched(fit.mixture, problem.space.mixture(end.point)))
    for what, se in errors.items():  # a share is the likelier to be quoted
        values = TABLES[what].values(free)
        moves = np.nan_to_num(abs(values - fit.values(what)) / se)
        if moves.max() > _NOTABLE_MOVE:
            k = int(moves.argmax())
            optimum = fit.optimum._replace(mixture=free.mixture)
            error = Fit(fit.survey, fit.shape, settings, optimum, fit.n_jobs).errors(what)[k]
            figures = float(values[k]), float(np.nan_to_num(error))
            several = fit.shape.n_clusters > 1
            return PenaltyEffect(effect.heywood, float(moves[k]), what, k, *figures, several)
    return effect

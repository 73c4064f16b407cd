"""Whether the penalty has pulled a fit further than its errors allow for.

The penalty keeps clusters and unique variances from vanishing. H is the information, and V the
variance of the score. The *profiles* are each cluster's probability of each answer. A *Heywood
case* is an item whose unique variance is 0. Moves are measured in standard errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Numbers
from ordmix._fitting.estimation.likeness import matched
from ordmix._fitting.estimation.problems import make_problem
from ordmix._fitting.inference.criteria import Criteria
from ordmix._fitting.inference.derived import CONTINUOUS, TABLES, profile_kinds
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.inference import Inference
from ordmix._fitting.inference.information import Information
from ordmix._fitting.inference.policies import PENALTY_CHECK
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.whole import count_params
from ordmix._model.parameters.within import Factored


def _errors_by(fit: Fit, information: Floats, jacobian: sparse.csr_array) -> Floats:
    """Return the sandwich errors with this H; NaN if it is not positive definite."""
    inverse = fit.inference.rank.invert(information)
    if inverse is None:
        return np.full(jacobian.shape[0], np.nan)
    influence = jacobian @ inverse
    variances = np.vecdot(influence @ fit.information.variability, influence)
    return np.sqrt(np.maximum(variances, 0.0))


def _by_whole_patterns(fit: Fit) -> Inference:
    """Return the inference under the full likelihood, whose information comes from a sample."""
    settings = replace(fit.settings, likelihood="full", information="opg")
    whole = replace(fit, settings=settings, anchors=fit.parameterisation.anchors)
    most = max(PENALTY_CHECK.fewest_patterns, PENALTY_CHECK.patterns_a_parameter * fit.n_params)
    sample = fit.survey.rows("The information").patterns.observed().thinned(most)
    return Inference(whole, Information(whole, "opg", sample))


def penalty_shift(fit: Fit) -> float:
    """Return how far the penalty has left a pairwise fit's profiles from the full fit's.

    That is the largest move in one Newton step of the full likelihood. It is 0 unless it is notable
    and the penalty is to blame: the penalty shrinks the errors of the pairs, and the pairs hold
    much less information than whole patterns do.
    """
    if fit.settings.full or not (fit.shape.n_dims and fit.settings.penalty):
        return 0.0
    # Each of these has a note of its own.
    unsound = not fit.optimum.best.converged or fit.degeneracy.serious or fit.nobs < fit.n_params
    if unsound or fit.inference.rank.lost.size:
        return 0.0
    jacobian = fit.jacobian("profiles")
    sensitivity = fit.information.sensitivity
    is_observed = fit.settings.information == "observed"
    errors = _errors_by(fit, fit.information.penalised(sensitivity, observed=is_observed), jacobian)
    error_by_pairs = _errors_by(fit, sensitivity, jacobian).mean()
    if not error_by_pairs > PENALTY_CHECK.least_hold * errors.mean():
        return 0.0
    whole = _by_whole_patterns(fit)
    error_by_patterns = whole.uncertainty.errors(jacobian).mean()
    pairs_are_weak = error_by_pairs > PENALTY_CHECK.least_pairs_loss * error_by_patterns
    if whole.bread is None or not pairs_are_weak:
        return 0.0
    # Clusters that the answers do not support at all are a matter for model choice.
    gain = fit.inference.llf - fit.inference.one_cluster_llf
    n_extra = fit.n_params - count_params(fit.shape.with_one_cluster())
    if Criteria(gain, n_extra, fit.nobs).bic > 0:
        return 0.0
    step = whole.bread @ fit.information.full_scores.total()
    shift = float(np.abs(jacobian @ step / (errors + 1e-3)).max())
    return shift if shift > PENALTY_CHECK.notable_shift else 0.0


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
    """Return the share of each item's variance, in the first cluster, that no factor explains."""
    within = at.mixture.within
    assert isinstance(within, Factored)
    return (within.uniqueness / within.variances())[..., 0, :]


def _step_without_penalty(fit: Fit) -> Floats | None:
    """Return the Newton step towards the unpenalised optimum, if a sound fit has a penalty."""
    if not (fit.settings.penalty and fit.optimum.best.converged) or fit.degeneracy.serious:
        return None
    if fit.inference.rank.lost.size:
        return None
    inverse = fit.inference.rank.invert(fit.information.sensitivity)
    return None if inverse is None else inverse @ fit.information.penalty_gradient()


def _heywood_items(fit: Fit, step: Floats | None) -> list[int]:
    """Return the items whose unique variance is small, and after this step nearly gone."""
    if fit.shape.n_factors is None or fit.shape.diagonal:
        return []
    now = _uniqueness(fit.structure).copy()
    if table := fit.shape.parameter_table:
        now[list(table.stand_ins)] = 1.0  # they have next to no residual by design
    if step is None:
        return np.flatnonzero(now < PENALTY_CHECK.heywood_at_once).tolist()
    after = now + fit.parameterisation.jacobian(fit.params, _uniqueness) @ step
    share = PENALTY_CHECK.heywood_share
    return np.flatnonzero((after < share * now) & (now < share)).tolist()


def _unpenalised_refit(fit: Fit) -> Fit:
    """Return the unpenalised optimum next to the fit, or as near it as a few seconds allow."""
    settings = replace(fit.settings, penalty=0.0, method="direct")
    patterns = fit.survey.rows("The penalty's effect").patterns
    problem = make_problem(patterns, fit.shape, settings, fit.n_jobs, fit.survey.tables)
    affordable = int(PENALTY_CHECK.most_seconds / max(problem.seconds_a_step(), 1e-3))
    n_steps = min(PENALTY_CHECK.most_steps, 10 + affordable)
    end = problem.optimise(problem.space.point(fit.mixture), n_steps, 1e-4)
    optimum = fit.optimum._replace(mixture=matched(fit.mixture, problem.space.mixture(end.point)))
    return Fit(fit.survey, fit.shape, settings, optimum, fit.n_jobs)


def _error_if_quick(refit: Fit, what: str, place: int) -> float:
    """Return one estimate's error, or 0 if it has none or needs a second slow Hessian."""
    is_slow = refit.information.scores.hessian_seconds() > PENALTY_CHECK.most_error_seconds
    return 0.0 if is_slow else float(np.nan_to_num(refit.errors(what)[place]))


def penalty_effect(fit: Fit) -> PenaltyEffect:
    """Return the Heywood cases that the penalty hides, and its largest pull on an estimate.

    One Newton step shows whether any share or profile may move. Near a bound that step falls
    short, so the move is then measured by a refit.
    """
    step = _step_without_penalty(fit)
    effect = PenaltyEffect(_heywood_items(fit, step))
    if step is None:
        return effect
    # A probability near 0 has next to no error, and a move there matters to nobody.
    least_error = np.where(profile_kinds(fit.mixture) == CONTINUOUS, 0.0, 1 / fit.nobs)
    errors = {  # shares come first, since they are the likelier to be quoted
        "shares": fit.errors("shares") + 1e-12,
        "profiles": np.maximum(fit.errors("profiles"), least_error),
    }
    may_move = (
        (abs(fit.jacobian(what) @ step) > PENALTY_CHECK.possible_move * se).any()
        for what, se in errors.items()
    )
    if not any(may_move):
        return effect
    refit = _unpenalised_refit(fit)
    unpenalised = fit.structure._replace(mixture=refit.optimum.mixture)
    for what, se in errors.items():
        values = TABLES[what].values(unpenalised)
        moves = abs(values - fit.values(what)) / np.where(se > 0, se, np.inf)  # 0 if it is fixed
        if moves.max() > PENALTY_CHECK.notable_move:
            place = int(moves.argmax())
            return effect._replace(
                move=float(moves[place]),
                table=what,
                place=place,
                unpenalised=float(values[place]),
                unpenalised_error=_error_if_quick(refit, what, place),
                may_lie_further=fit.shape.n_clusters > 1,
            )
    return effect

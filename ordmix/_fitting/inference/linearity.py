"""Whether the sandwich errors of the paper's model can be trusted.

They rest on a linear approximation: new weights w* for the patterns move the estimates by

    H^-1 sum((w* - w) s),

where s is a pattern's score and H the information. A few resamples are refitted, and their real
moves are compared with those. The two share their sampling noise, so few resamples are enough.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, blocks
from ordmix._fitting.estimation.problems import make_problem
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.policies import ERROR_CHECK
from ordmix._fitting.inference.resampling import nearby_optimum
from ordmix._model.parameters.mixture import Mixture, real_categories
from ordmix._parallel import Workers, run_tasks


class ErrorCheck(NamedTuple):
    """How the errors of the shares and profiles compare with the moves of refits."""

    share_off: float = 0.0  # that of the errors which are off by more than the tolerated ratio
    ratio: float = 1.0  # among those, the median of the real move over the linear one

    @property
    def failed(self) -> bool:
        return self.share_off > ERROR_CHECK.tolerated_share


def check_errors(fit: Fit) -> ErrorCheck:
    """Return the outcome of the check. It passes a fit that it cannot be made on."""
    if not _can_be_checked(fit):
        return ErrorCheck()
    n_resamples = ERROR_CHECK.n_resamples
    real, linear = _moves(fit, range(n_resamples))
    if len(real) < n_resamples / 2:  # most refits failed, which is the worst sign of all
        return ErrorCheck(1.0, np.nan)
    check = _compared(real, linear, fit.nobs)
    low, high = ERROR_CHECK.close_call
    if low < check.share_off < high and _seconds(fit) < ERROR_CHECK.most_seconds / 3:
        more_real, more_linear = _moves(fit, range(n_resamples, 3 * n_resamples))
        return _compared(np.vstack([real, more_real]), np.vstack([linear, more_linear]), fit.nobs)
    return check


def _moves(fit: Fit, draws: range) -> tuple[Floats, Floats]:
    """Return the real and the linear moves in these resamples, but for those that failed."""
    rows = fit.survey.rows("The check of the errors")
    original = _probabilities(fit.mixture)
    streams = (np.random.default_rng([fit.settings.seed, 9, draw]) for draw in draws)
    weights = np.array([rows.units.resampled(rng) for rng in streams])
    samples = (rows.patterns.reweighted(own) for own in weights)
    refit = partial(nearby_optimum, fit)
    seconds_each = _seconds(fit) / ERROR_CHECK.n_resamples
    refits = run_tasks(refit, samples, len(weights), Workers(fit.n_jobs), "resamples", seconds_each)
    usable = [k for k, found in enumerate(refits) if found]
    real = np.reshape([_probabilities(found) for found in refits if found], (-1, len(original)))
    return real - original, _linear_moves(fit, weights[usable] - rows.patterns.weights)


def _compared(real: Floats, linear: Floats, nobs: float) -> ErrorCheck:
    """Compare each estimate's root mean square move, over the resamples, with its linear one."""
    real_size = np.sqrt((real**2).mean(axis=0))
    linear_size = np.sqrt((linear**2).mean(axis=0))
    # A probability that moves by less than one respondent's worth matters to nobody.
    matters = np.maximum(real_size, linear_size) > 1 / nobs
    ratios = real_size[matters] / np.maximum(linear_size[matters], 1e-300)
    off = ratios[np.abs(np.log(ratios)) > np.log(ERROR_CHECK.tolerated_ratio)]
    if not len(off):
        return ErrorCheck()
    return ErrorCheck(len(off) / len(real_size), float(np.median(off)))


def _can_be_checked(fit: Fit) -> bool:
    """Return whether it is a sound fit of the paper's model, which can be resampled, and soon."""
    is_papers_mixture = fit.shape.is_papers_model and fit.shape.n_clusters > 1
    if not is_papers_mixture or fit.labels.together_with:
        return False
    rows = fit.survey.kept_rows
    if not rows or rows.design.replicates is not None:
        return False
    # Each of these has a note of its own.
    if not fit.optimum.best.converged or fit.degeneracy.serious or fit.inference.rank.lost.size:
        return False
    if fit.degeneracy.singular:
        return False
    return _seconds(fit) < ERROR_CHECK.most_seconds and fit.inference.bread is not None


def _seconds(fit: Fit) -> float:
    """Return roughly the time of the first resamples."""
    problem = make_problem(fit.patterns("This"), fit.shape, fit.settings, 1, fit.survey.tables)
    return ERROR_CHECK.n_resamples * ERROR_CHECK.steps_a_refit * problem.seconds_a_step()


def _probabilities(mixture: Mixture) -> Floats:
    """Return the shares and then the profiles, in the order of their tables."""
    profiles = mixture.profiles()[:, real_categories(mixture.sizes)]
    return np.concatenate([mixture.shares, profiles.ravel()])


def _linear_moves(fit: Fit, changes: Floats) -> Floats:
    """Return how `_probabilities` would move with each row of changes to the patterns' weights."""
    scores = np.zeros((len(changes), len(fit.params)))
    for part in blocks(changes.shape[1], len(fit.params)):
        scores += changes[:, part] @ fit.information.pattern_scores(
            np.arange(part.start, part.stop)
        )
    assert fit.inference.bread is not None
    moves = fit.inference.bread @ scores.T
    return np.vstack([fit.jacobian(what) @ moves for what in ("shares", "profiles")]).T

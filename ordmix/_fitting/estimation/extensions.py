"""Fitting an extension: with the mixture held fixed, or everything together.

An *extension* adds parameters to a mixture, such as the effects of covariates on membership, or the
chances of moving between clusters over waves. They give each row its own prior over the clusters,
in place of the mixture's shares. The extension's *point* is the vector of those parameters.

- The *second step* maximises the likelihood over the extension's point, with the mixture held at
  its estimate. That is the two-step estimator of Bakk and Kuha (2018).
- A *joint* fit maximises it over both. Its point is the mixture's coordinates, and then the
  extension's.

Both go by *runs* of L-BFGS, each of which is scaled by the curvatures at the point where it begins.
EP is expectation propagation, which approximates the likelihood's integrals.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.costs import step_seconds, whole_step_seconds
from ordmix._fitting.estimation.lbfgs import Endpoint, ascend, step_sizes
from ordmix._fitting.estimation.optima import distinct_optima
from ordmix._fitting.estimation.policies import ASCENT, EXTENSION
from ordmix._fitting.estimation.problems import (
    FULL_RESOLUTION,
    SETTLING,
    FullProblem,
    Space,
    arranged_for,
    resolution,
    with_fewer_nodes,
)
from ordmix._fitting.estimation.restarts import Runs, run_restarts
from ordmix._fitting.estimation.screening import best_start, optimise_all
from ordmix._fitting.estimation.settings import Optimum, Settings
from ordmix._fitting.estimation.starts import Sample, StartingPoints, starting_points
from ordmix._model.likelihood.boxes import is_rough
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.priors.interface import Extension, Likelihood
from ordmix._parallel import Workers, run_tasks
from ordmix._progress import one_wait

# The model of the cost, in seconds that threads can share.
_SECOND_STEP_SECONDS_A_ROW = 1e-6  # for a whole start
_SECOND_STEP_OVERHEAD = 0.02  # is taken off, so that small problems get no threads
_PRIOR_SECONDS_A_ROW = 3e-8  # for one step of a joint fit


class _SecondStepObjective:
    """The log-likelihood as a function of the extension's point, at a fixed mixture."""

    def __init__(self, likelihood: Likelihood, mixture: Mixture, size: int) -> None:
        self._likelihood = likelihood
        self._mixture = mixture
        self.gradient: Floats = np.zeros(size)

    def __call__(self, point: Floats) -> float:
        llf, self.gradient[:], _ = self._likelihood(self._mixture, point, False)
        return llf


def optimise_extension(
    extension: Extension, mixture: Mixture, n_jobs: int | None, point: Floats
) -> Endpoint:
    """Maximise the likelihood over the extension's parameters from ``point``, at a fixed mixture.

    The runs are short, since the curvature of a share's logit shrinks as the share goes to 0. They
    go on until one converges or stalls.
    """
    likelihood = extension.bind(mixture, n_jobs, SETTLING)
    objective = _SecondStepObjective(likelihood, mixture, len(point))
    tolerance = EXTENSION.second_step_tolerance
    if not extension.is_exact:  # its gradient is EP's
        tolerance = FULL_RESOLUTION * len(point)

    run_length = EXTENSION.second_step_run_length
    iterations = 0
    while True:
        end = ascend(objective, point, 1 / extension.curvatures(point), run_length, tolerance)
        point = end.point
        iterations += end.iterations
        stopped_early = end.iterations < run_length
        if end.converged or stopped_early or iterations >= EXTENSION.second_step_iterations:
            return end._replace(iterations=iterations)


def second_step(extension: Extension, mixture: Mixture, seed: int, workers: Workers) -> Endpoint:
    """Return the extension's best optimum at a fixed mixture. Its few starts all run to the end."""
    streams = [np.random.default_rng([seed, 5, k]) for k in range(extension.n_starts)]
    points = [extension.start(mixture, rng) for rng in streams]
    optimise = partial(optimise_extension, extension, mixture, workers.n_jobs)
    seconds_each = _SECOND_STEP_SECONDS_A_ROW * len(extension.layout.rows) - _SECOND_STEP_OVERHEAD
    ends = run_tasks(optimise, points, len(points), workers, "starts", seconds_each)
    return max(ends, key=lambda end: end.value)


class _JointObjective:
    """The penalised log-likelihood as a function of the mixture and the extension together.

    The extension's prior replaces the mixture's shares p_g, so the likelihood does not determine
    them. But the coordinates and the penalty use them. They are therefore held near counts m_g of
    the clusters' members, which total N, by adding the term

        share_term = sum_g m_g log(p_g N / m_g)

    whose maximum is 0, at p_g = m_g / N. The caller updates the counts between runs.
    """

    def __init__(self, problem: "_JointProblem", mixture: Mixture, n_extra: int) -> None:
        self.map = Coordinates(problem.shape, problem.settings.penalty)
        self._likelihood = problem.extension.bind(mixture, problem.n_jobs, problem.settling)
        self.gradient: Floats = np.zeros(self.map.size + n_extra)
        self.held_counts = mixture.shares * problem.extension.layout.row_weights.sum()  # m_g
        # These two are of the latest point that was evaluated.
        self.posterior_counts = self.held_counts
        self.share_term = 0.0

    def __call__(self, point: Floats) -> float:
        """Return llf + share_term - penalty, and leave its gradient in ``gradient``."""
        size = self.map.size
        mixture_point = point[:size]
        held = self.held_counts
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(mixture_point)
            llf, self.gradient[size:], by_mixture = self._likelihood(mixture, point[size:], True)
            assert by_mixture is not None
            # The likelihood gives, as its gradient by p_g, the sum of the posteriors over p_g.
            self.posterior_counts = by_mixture.shares * mixture.shares
            self.share_term = float(held @ np.log(mixture.shares * held.sum() / held))
            by_mixture = by_mixture._replace(shares=held / mixture.shares)
            penalty = self.map.gradient_from(mixture_point, by_mixture, self.gradient[:size])
            return llf + self.share_term - penalty


class _JointProblem(NamedTuple):
    """The joint fit of a mixture and its extension, as the search takes a problem."""

    extension: Extension
    shape: Shape
    settings: Settings
    n_jobs: int | None
    settling: float = SETTLING  # EP's tolerance

    def seconds_a_step(self) -> float:
        n_rows = len(self.extension.layout.rows)
        of_answers = step_seconds(self.shape, n_rows, is_rough(self.settling))
        return of_answers + _PRIOR_SECONDS_A_ROW * n_rows

    def whole_seconds_a_step(self, point: Floats) -> float:
        """Return that of a pass for the posteriors, one for the gradient, and the extension."""
        n_rows = len(self.extension.layout.rows)
        return 3 * whole_step_seconds(self.shape, point, n_rows, is_rough(self.settling))

    def rough(self, thinned: bool = True) -> "_JointProblem":
        """Return a cheaper version. It keeps all the rows, which the extension may tie together."""
        return self._replace(shape=with_fewer_nodes(self.shape), settling=ASCENT.rough_ep_settling)

    def joined(self, mixture: Mixture, extension_point: Floats) -> Floats:
        return np.concatenate([Coordinates(self.shape).point(mixture), extension_point])

    def split(self, point: Floats) -> tuple[Mixture, Floats]:
        coordinates = Coordinates(self.shape)
        return coordinates.mixture(point[: coordinates.size]), point[coordinates.size :]

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        """Maximise the penalised joint likelihood from ``point``, until a run converges or stalls.

        After each run, the mixture's shares are set to the mean posteriors, and the next run holds
        them there. The value that is returned leaves out the term that holds them.

        Where the model is not identified, the runs can go round in circles. So it also stops once
        several in a row have failed to beat the best before them.
        """
        mixture, extension_point = self.split(point)
        objective = _JointObjective(self, mixture, len(extension_point))
        nobs = objective.held_counts.sum()
        tolerance = max(tolerance, resolution(self.shape))
        iterations = 0
        best = Endpoint(point, -np.inf, 0, converged=False)
        n_fruitless = 0
        while n_fruitless < EXTENSION.most_fruitless_runs:
            mixture_point = point[: objective.map.size]
            curvatures = [nobs * piece for piece in objective.map.curvatures(mixture_point)]
            scales = step_sizes(*curvatures, self.extension.curvatures(extension_point))
            run_length = min(EXTENSION.joint_run_length, max_iterations - iterations)
            end = ascend(objective, point, scales, run_length, tolerance)
            if not np.isfinite(end.value):
                return Endpoint(point, -np.inf, iterations, converged=False)
            iterations += end.iterations
            value = objective(end.point)
            value -= objective.share_term

            counts = np.maximum(objective.posterior_counts, 1e-9 * nobs)
            objective.held_counts = counts
            mixture, extension_point = self.split(end.point)
            point = self.joined(mixture._replace(shares=counts / counts.sum()), extension_point)
            if end.converged or end.iterations < run_length or iterations >= max_iterations:
                return Endpoint(point, value, iterations, end.converged)
            n_fruitless += 1
            if value > best.value:
                best = best._replace(point=point, value=value)
                n_fruitless = 0
        return best._replace(iterations=iterations)


def joint_refit(
    extension: Extension, shape: Shape, settings: Settings, given: tuple[Mixture, Floats]
) -> Mixture | None:
    """Return the mixture at the joint optimum next to ``given``, or None if it is not reached."""
    problem = _JointProblem(extension, shape, settings, 1)
    end = problem.optimise(problem.joined(*given), settings.maxiter, settings.tol)
    if not end.converged:
        return None
    mixture, _ = problem.split(end.point)
    return mixture.identified()


def _fresh_mixtures(
    survey: Survey, shape: Shape, settings: Settings, n_starts: int, workers: Workers
) -> tuple[list[Mixture], float]:
    """Return a few mixtures for a joint fit out of ``n_starts`` ordinary starts, and their cost.

    The starts first run without the extension, which is cheaper, and most of them meet. Their best
    distinct optima are returned. So are a few starts as they were made, since the joint optimum
    need not lie near any optimum of the mixture alone.
    """
    patterns = arranged_for(shape, survey.rows("joint=True").patterns)
    space = Space.of(shape, patterns.arrangement)
    problem = FullProblem(patterns.observed(), space, settings, workers.n_jobs).rough()
    margins = survey.tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, space.shape)
    points = starting_points(sample, space.shape, n_starts, settings.seed).points

    tolerance = EXTENSION.alone_tolerance * survey.tables.nobs
    ends = optimise_all(problem, points, EXTENSION.alone_iterations, tolerance, workers)
    distinct = distinct_optima([end.value for end in ends], EXTENSION.alone_scatter)
    optima = [ends[k].point for k in distinct[: EXTENSION.n_alone_optima]]
    mixtures = [space.mixture(point) for point in optima + points[: EXTENSION.n_raw_starts]]
    return mixtures, sum(end.seconds for end in ends)


@dataclass(frozen=True)
class _JointStarts:
    """The maker of a joint fit's fresh starts, as `run_restarts` takes it."""

    problem: _JointProblem
    survey: Survey
    two_step_mixture: Mixture
    workers: Workers

    def __call__(self, n_new: int, runs: Runs) -> StartingPoints:
        """Return a round of starts, from the most promising of ``n_new`` fresh mixtures.

        Each gets a fresh start of the extension. An extension that needs several starts of its own
        gets the others at the two-step mixture. Every round has its own seed.
        """
        extension, shape, settings, *_ = self.problem
        round_number = len(runs.round_sizes) + 1
        settings = replace(settings, seed=settings.seed + round_number)
        mixtures, seconds = _fresh_mixtures(self.survey, shape, settings, n_new, self.workers)
        mixtures += [self.two_step_mixture] * (extension.n_starts - 1)
        rng = np.random.default_rng([settings.seed, 6])
        new = StartingPoints([], [], seconds)
        for mixture in mixtures:
            new.add("fresh", self.problem.joined(mixture, extension.start(mixture, rng)))
        return new


@one_wait()
def joint_search(
    extension: Extension,
    survey: Survey,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: tuple[Mixture, Floats],
) -> tuple[Optimum, Floats]:
    """Return the best joint optimum: the mixture's, and the extension's point that goes with it.

    The first start is ``given``, the two-step estimates of both. Rounds of fresh starts follow
    until two starts agree on the best value, and the clusters are then put in order of size.
    One cluster needs no search. Nor is there one under constraints, which name clusters by number.
    """
    problem = _JointProblem(extension, shape, settings, workers.n_jobs)
    two_step_mixture, two_step_point = given
    make_starts = _JointStarts(problem, survey, two_step_mixture, workers)
    round_size = max(settings.n_starts, EXTENSION.least_round_size)
    policy = EXTENSION.restarts._replace(round_size=min(round_size, EXTENSION.restarts.round_size))

    is_searched = shape.n_clusters > 1 and not shape.constraints
    first = StartingPoints(["two steps"], [problem.joined(two_step_mixture, two_step_point)])
    if is_searched:
        first = first.followed_by(make_starts(policy.round_size, Runs()))
    n_starts = None if is_searched else 1
    nobs = extension.layout.row_weights.sum()
    runs = run_restarts(problem, first, make_starts, policy, nobs, workers, n_starts)

    best = best_start(runs.starts)
    mixture, extension_point = problem.split(runs.ends[best].point)
    if is_searched:
        order = np.argsort(-mixture.shares, kind="stable")
    else:
        order = np.arange(shape.n_clusters)
    optimum = Optimum(mixture.reordered(order).identified(), tuple(runs.starts), best)
    return optimum, extension.reordered(extension_point, order)

"""Fitting an extension: with the mixture held fixed, or everything together."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.survey import Survey
from ordmix._fitting.estimation.lbfgs import Endpoint, ascend, step_sizes
from ordmix._fitting.estimation.problems import (
    FULL_RESOLUTION,
    SETTLING,
    FullProblem,
    Space,
    arranged_for,
    resolution,
    step_seconds,
)
from ordmix._fitting.estimation.screening import Heats, leader_of, optimise_all, race, rough
from ordmix._fitting.estimation.settings import Optimum, Settings, Start
from ordmix._fitting.estimation.starts import Sample, starting_points
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.priors.interface import Extension, Likelihood
from ordmix._parallel import Workers, run_tasks

_ROUND, _MOST_STEPS, _TOLERANCE = 30, 3000, 1e-9
_JOINT_ROUND = 60
_JOINT_HEATS = (
    Heats(iterations=12, tolerance=1e-5, n_finalists=4, within=0.0, keeps_first=True),
    Heats(iterations=25, tolerance=1e-6, n_finalists=2, within=0.0, keeps_first=True),
)
_FEWEST_STARTS, _MOST_STARTS, _N_RAW, _MOST_OPTIMA = 6, 20, 2, 5
_ALONE, _APART, _MOST_BATCHES = 60, 0.3, 3


class _SecondStep:
    def __init__(self, likelihood: Likelihood, mixture: Mixture, size: int) -> None:
        self._likelihood, self._mixture = likelihood, mixture
        self.gradient: Floats = np.zeros(size)

    def __call__(self, point: Floats) -> float:
        value, self.gradient[:], _ = self._likelihood(self._mixture, point, False)
        return value


def optimise_point(
    extension: Extension, mixture: Mixture, n_jobs: int | None, point: Floats
) -> Endpoint:
    """In rounds, since a share's curvature shrinks with it on the way to 0."""
    objective = _SecondStep(extension.bind(mixture, n_jobs, SETTLING), mixture, len(point))
    inexact = len(mixture.shares) == 1  # then EP's gradient is the point's too
    tolerance = FULL_RESOLUTION * len(point) if inexact else _TOLERANCE
    done, end = 0, Endpoint(point, -np.inf, _ROUND, False)
    while not end.converged and end.iterations == _ROUND and done < _MOST_STEPS:
        end = ascend(objective, end.point, 1 / extension.curvatures(end.point), _ROUND, tolerance)
        done += end.iterations
    return end._replace(iterations=done)


def second_step(extension: Extension, mixture: Mixture, seed: int, workers: Workers) -> Endpoint:
    streams = [np.random.default_rng([seed, 5, k]) for k in range(extension.n_starts)]
    points = [extension.start(mixture, rng) for rng in streams]
    optimise = partial(optimise_point, extension, mixture, workers.n_jobs)
    seconds = 1e-6 * len(extension.layout.rows) - 0.02
    ends = run_tasks(optimise, points, len(points), workers, "starts", seconds)
    return max(ends, key=lambda end: end.value)


class _Joint:
    """The mixture's shares are then no parameters, so they are held at the last posteriors'."""

    def __init__(self, problem: "_Problem", like: Mixture, size: int) -> None:
        self.map = Coordinates(problem.shape, problem.settings.penalty)
        self._likelihood = problem.extension.bind(like, problem.n_jobs, SETTLING)
        self.gradient: Floats = np.zeros(self.map.size + size)
        self.held = self.counts = like.shares * problem.extension.layout.row_weights.sum()
        self.pull = 0.0

    def __call__(self, point: Floats) -> float:
        own, size = point[: self.map.size], self.map.size
        with np.errstate(all="ignore"):  # the line search turns back from whatever is not finite
            mixture = self.map.mixture(own)
            llf, self.gradient[size:], by = self._likelihood(mixture, point[size:], True)
            assert by is not None
            self.counts = by.shares * mixture.shares
            self.pull = float(self.held @ np.log(mixture.shares * self.held.sum() / self.held))
            by = by._replace(shares=self.held / mixture.shares)
            return llf + self.pull - self.map.gradient_from(own, by, self.gradient[:size])


class _Problem(NamedTuple):
    """Its point is the mixture's coordinates, and then the extension's."""

    extension: Extension
    shape: Shape
    settings: Settings
    n_jobs: int | None

    def seconds_a_step(self) -> float:
        n_rows = len(self.extension.layout.rows)
        return step_seconds(self.shape, n_rows) + 3e-8 * n_rows

    def joined(self, mixture: Mixture, point: Floats) -> Floats:
        return np.concatenate([Coordinates(self.shape).point(mixture), point])

    def split(self, point: Floats) -> tuple[Mixture, Floats]:
        coordinates = Coordinates(self.shape)
        return coordinates.mixture(point[: coordinates.size]), point[coordinates.size :]

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        mixture, rest = self.split(point)
        objective, done = _Joint(self, mixture, len(rest)), 0
        nobs, tolerance = objective.held.sum(), max(tolerance, resolution(self.shape))
        while True:
            own, length = point[: -len(rest)], min(_JOINT_ROUND, max_iterations - done)
            curvatures = [nobs * piece for piece in objective.map.curvatures(own)]
            scales = step_sizes(*curvatures, self.extension.curvatures(rest))
            end = ascend(objective, point, scales, length, tolerance)
            if not np.isfinite(end.value):
                return Endpoint(point, -np.inf, done, False)
            value, done = objective(end.point) - objective.pull, done + end.iterations
            objective.held = np.maximum(objective.counts, 1e-9 * nobs)
            mixture, rest = self.split(end.point)
            point = self.joined(
                mixture._replace(shares=objective.held / objective.held.sum()), rest
            )
            if end.converged or end.iterations < length or done >= max_iterations:
                return Endpoint(point, value, done, end.converged)


def joint_refit(
    extension: Extension, shape: Shape, settings: Settings, given: tuple[Mixture, Floats]
) -> Mixture | None:
    """The joint optimum next to the ``given`` one; None if it is not reached."""
    problem = _Problem(extension, shape, settings, 1)
    end = problem.optimise(problem.joined(*given), settings.maxiter, settings.tol)
    return problem.split(end.point)[0].identified() if end.converged else None


def _fresh_mixtures(
    survey: Survey, shape: Shape, settings: Settings, workers: Workers
) -> list[Mixture]:
    """A few starts as they are. Others go alone first, which is cheaper, and mostly meet."""
    patterns, n_starts = arranged_for(shape, survey.rows("joint=True").patterns), settings.n_starts
    space = Space.of(shape, patterns.arrangement)
    problem = rough(FullProblem(patterns.observed(), space, settings, workers.n_jobs))
    margins = survey.tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, space.shape)
    n_starts = min(max(n_starts, _FEWEST_STARTS), _MOST_STARTS)
    points = starting_points(sample, space.shape, n_starts, settings.seed)[1]
    ends = optimise_all(problem, points, _ALONE, 1e-6 * survey.tables.nobs, workers)
    distinct: list[Endpoint] = []
    for end in sorted((x for x in ends if np.isfinite(x.value)), key=lambda x: -x.value):
        if not distinct or distinct[-1].value - end.value > _APART:
            distinct.append(end)
    chosen = [end.point for end in distinct[:_MOST_OPTIMA]] + points[:_N_RAW]
    return list(map(space.mixture, chosen))


def joint_search(
    extension: Extension,
    survey: Survey,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: tuple[Mixture, Floats],
) -> tuple[Optimum, Floats]:
    """From the two-step estimates, and from fresh starts until two agree."""
    problem = _Problem(extension, shape, settings, workers.n_jobs)
    starts, ends, nobs = list[Start](), list[Floats](), extension.layout.row_weights.sum()
    searched = shape.n_clusters > 1 and not shape.constraints  # those name clusters by number
    for batch in range(1, _MOST_BATCHES + 1):
        kinds, points = (["two steps"], [problem.joined(*given)]) if batch == 1 else ([], [])
        if searched:
            seeded = replace(settings, seed=settings.seed + batch)
            rng = np.random.default_rng([seeded.seed, 6])
            mixtures = _fresh_mixtures(survey, shape, seeded, workers)
            for mixture in mixtures + [given[0]] * (extension.n_starts - 1):
                kinds.append("fresh")
                points.append(problem.joined(mixture, extension.start(mixture, rng)))
        more_starts, more_ends = race(problem, kinds, points, nobs, workers, _JOINT_HEATS)
        starts += more_starts
        ends += [end.point for end in more_ends]
        best, point = problem.split(ends[kept := leader_of(starts)])
        if not searched or Optimum(best, tuple(starts), kept).hits > 1:
            break
    order = np.argsort(-best.shares * searched, kind="stable")
    optimum = Optimum(best.reordered(order).identified(), tuple(starts), kept)
    return optimum, extension.reordered(point, order)

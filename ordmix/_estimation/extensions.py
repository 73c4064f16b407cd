"""Fitting an extension: with the mixture held fixed, or everything together."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._coding.survey import Survey
from ordmix._estimation.lbfgs import Climb, ascend
from ordmix._estimation.problems import (
    FULL_RESOLUTION,
    SETTLING,
    FullProblem,
    Space,
    resolution,
    step_seconds,
)
from ordmix._estimation.search import climb_all, leader_of, rough
from ordmix._estimation.settings import Optimum, Settings, Start
from ordmix._estimation.starts import Sample, starting_points
from ordmix._parallel import Workers, run_tasks
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape
from ordmix._parameters.whole import Coordinates
from ordmix._priors.interface import Extension, Likelihood

_ROUND, _MOST_STEPS, _TOLERANCE = 30, 3000, 1e-9
_JOINT_ROUND = 60
# The length and the tolerance (for each respondent) of each heat, and how many starts go on.
_HEATS = ((12, 1e-5, 4), (25, 1e-6, 2))
_FEWEST_STARTS, _MOST_STARTS, _N_RAW, _MOST_OPTIMA = 6, 20, 2, 5
_ALONE, _APART, _MOST_BATCHES = 60, 0.3, 3


class _SecondStep:
    def __init__(self, likelihood: Likelihood, mixture: Mixture, size: int) -> None:
        self._likelihood, self._mixture = likelihood, mixture
        self.gradient: Floats = np.zeros(size)

    def __call__(self, point: Floats) -> float:
        value, self.gradient[:], _ = self._likelihood(self._mixture, point, False)
        return value


def climb_point(extension: Extension, mixture: Mixture, n_jobs: int | None, point: Floats) -> Climb:
    """In rounds, since a share's curvature shrinks with it on the way to 0."""
    objective = _SecondStep(extension.bind(mixture, n_jobs, SETTLING), mixture, len(point))
    inexact = len(mixture.shares) == 1  # then EP's gradient is the point's too
    tolerance = FULL_RESOLUTION * len(point) if inexact else _TOLERANCE
    done, end = 0, Climb(point, -np.inf, _ROUND, False)
    while not end.converged and end.iterations == _ROUND and done < _MOST_STEPS:
        end = ascend(objective, end.point, 1 / extension.curvatures(end.point), _ROUND, tolerance)
        done += end.iterations
    return end._replace(iterations=done)


def second_step(extension: Extension, mixture: Mixture, seed: int, workers: Workers) -> Climb:
    streams = [np.random.default_rng([seed, 5, k]) for k in range(extension.n_starts)]
    points = [extension.start(mixture, rng) for rng in streams]
    climb = partial(climb_point, extension, mixture, workers.n_jobs)
    seconds = 1e-6 * len(extension.layout.rows) - 0.02
    ends = run_tasks(climb, points, len(points), workers, "starts", seconds)
    return max(ends, key=lambda end: end.value)


class _Joint:
    """The mixture's shares are then no parameters, so they are held at the last posteriors'."""

    def __init__(self, problem: "_Problem", like: Mixture, size: int) -> None:
        self.map = Coordinates(problem.shape, problem.penalty)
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


class _State(NamedTuple):
    mixture: Mixture
    point: Floats
    value: float = -np.inf
    iterations: int = 0
    converged: bool = False


class _Problem(NamedTuple):
    extension: Extension
    shape: Shape
    penalty: float
    n_jobs: int | None

    def climb(self, state: _State, most: int, tolerance: float) -> _State:
        objective, done = _Joint(self, state.mixture, len(state.point)), 0
        coordinates, nobs = objective.map, objective.held.sum()
        while True:
            own, length = coordinates.point(state.mixture), min(_JOINT_ROUND, most - done)
            curvatures = [
                nobs * coordinates.curvatures(own),
                self.extension.curvatures(state.point),
            ]
            point, scales = np.concatenate([own, state.point]), 1 / np.concatenate(curvatures)
            end = ascend(objective, point, scales, length, tolerance)
            if not np.isfinite(end.value):
                return state._replace(value=-np.inf)
            value, done = objective(end.point) - objective.pull, done + end.iterations
            objective.held = np.maximum(objective.counts, 1e-9 * nobs)
            mixture = coordinates.mixture(end.point[: len(own)])
            mixture = mixture._replace(shares=objective.held / objective.held.sum())
            steps = state.iterations + end.iterations
            state = _State(mixture, end.point[len(own) :], value, steps, end.converged)
            if end.converged or end.iterations < length or done >= most:
                return state


def joint_refit(
    extension: Extension, shape: Shape, settings: Settings, given: tuple[Mixture, Floats]
) -> Mixture | None:
    """The joint optimum next to the ``given`` one; None if it is not reached."""
    problem = _Problem(extension, shape, settings.penalty, 1)
    end = problem.climb(_State(*given), settings.maxiter, max(settings.tol, resolution(shape)))
    return end.mixture.identified() if end.converged else None


def _fresh_mixtures(
    survey: Survey, shape: Shape, settings: Settings, workers: Workers
) -> list[Mixture]:
    """A few starts as they are. Others climb alone first, which is cheaper, and mostly meet."""
    patterns, n_starts = survey.rows("joint=True").patterns, settings.n_starts
    space = Space.of(shape, patterns.arrangement)
    problem = rough(FullProblem(patterns.observed(), space, settings, workers.n_jobs))
    margins = survey.tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, space.shape)
    n_starts = min(max(n_starts, _FEWEST_STARTS), _MOST_STARTS)
    points = starting_points(sample, space.shape, n_starts, settings.seed)[1]
    ends = climb_all(problem, points, _ALONE, 1e-6 * survey.tables.nobs, workers)
    distinct: list[Climb] = []
    for end in sorted((x for x in ends if np.isfinite(x.value)), key=lambda x: -x.value):
        if not distinct or distinct[-1].value - end.value > _APART:
            distinct.append(end)
    chosen = [end.point for end in distinct[:_MOST_OPTIMA]] + points[:_N_RAW]
    return list(map(space.mixture, chosen))


def _race(
    problem: _Problem, entrants: list[tuple[str, _State]], settings: Settings, workers: Workers
) -> list[tuple[Start, _State]]:
    """The first always goes on to the end."""
    kinds, given = zip(*entrants, strict=True)
    shape, layout = problem.shape, problem.extension.layout
    states, field, nobs = list(given), list(range(len(given))), layout.row_weights.sum()
    least = max(settings.tol, resolution(shape))
    seconds = 30 * (step_seconds(shape, len(layout.rows)) + 3e-8 * len(layout.rows))
    for length, tolerance, n_left in (*_HEATS, (settings.maxiter, 0.0, 0)):
        if len(field) > n_left:
            climb = partial(problem.climb, most=length, tolerance=max(least, tolerance * nobs))
            ends = run_tasks(
                climb, [states[k] for k in field], len(field), workers, "starts", seconds
            )
            for k, end in zip(field, ends, strict=True):
                states[k] = end
            field = sorted(field, key=lambda k: (k > 0, -states[k].value))[: n_left or None]
    found = []
    for k, (kind, state) in enumerate(zip(kinds, states, strict=True)):
        facts = state.value, state.iterations, state.converged and k in field, k in field
        collapsed = bool(np.isfinite(state.value) and state.mixture.collapsed())
        found.append((Start(kind, "full", *facts, collapsed=collapsed), state))
    return found


def joint_search(
    extension: Extension,
    survey: Survey,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: tuple[Mixture, Floats],
) -> tuple[Optimum, Floats]:
    """From the two-step estimates, and from fresh starts until two agree."""
    problem, found = _Problem(extension, shape, settings.penalty, workers.n_jobs), []
    for batch in range(1, _MOST_BATCHES + 1):
        entrants = [("two steps", _State(*given))] if batch == 1 else []
        if shape.n_clusters > 1:
            seeded = replace(settings, seed=settings.seed + batch)
            rng = np.random.default_rng([seeded.seed, 6])
            mixtures = _fresh_mixtures(survey, shape, seeded, workers)
            for mixture in mixtures + [given[0]] * (extension.n_starts - 1):
                entrants.append(("fresh", _State(mixture, extension.start(mixture, rng))))
        found += _race(problem, entrants, settings, workers)
        starts = tuple(start for start, _ in found)
        best = found[kept := leader_of(starts)][1]
        if shape.n_clusters == 1 or Optimum(best.mixture, starts, kept).hits > 1:
            break
    order = np.argsort(-best.mixture.shares, kind="stable")
    optimum = Optimum(best.mixture.reordered(order).identified(), starts, kept)
    return optimum, extension.reordered(best.point, order)

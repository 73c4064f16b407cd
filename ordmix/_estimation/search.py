"""The search over starts: run them all briefly, then finish the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.patterns import PairTables, Patterns
from ordmix._estimation.lbfgs import Climb
from ordmix._estimation.problems import FullProblem, PairwiseProblem, Problem, Space, pose
from ordmix._estimation.settings import SAME_OPTIMUM, Optimum, Settings, Start
from ordmix._estimation.starts import starting_points
from ordmix._parallel import Workers, run_tasks
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape


class _Heats(NamedTuple):
    """How long the brief runs are, and which of them go on."""

    iterations: int
    tolerance: float  # for each respondent
    n_finalists: int
    within: float  # a run this close to the leader goes on too


_FIRST_HEATS = _Heats(iterations=100, tolerance=1e-6, n_finalists=3, within=0.5)
_REFINING_HEATS = _Heats(iterations=15, tolerance=1e-6, n_finalists=1, within=0.5)
_OPTIMA_REFINED = 3


def _climb_all(
    problem: Problem, points: Sequence[Floats], iterations: int, tolerance: float, workers: Workers
) -> list[Climb]:
    climb = partial(problem.climb, max_iterations=iterations, tolerance=tolerance)
    label = f"{problem.settings.likelihood} starts"
    seconds = min(iterations, 100) * problem.seconds_a_step()
    if isinstance(problem, FullProblem) and seconds > 0.1:
        seconds = 0.0  # the threads are better used on the rows
    return run_tasks(climb, points, len(points), workers, label, seconds)


def _race(
    problem: Problem, kinds: Sequence[str], points: Sequence[Floats], nobs: float, workers: Workers
) -> tuple[list[Start], list[Floats]]:
    """How each start ended, and where."""
    settings = problem.settings
    refining = settings.full and not problem.space.shape.needs_full_likelihood
    heats = _REFINING_HEATS if refining else _FIRST_HEATS
    ends = [Climb(point, 0.0, 0, False) for point in points]
    finalists, used = list(range(len(points))), 0
    if len(points) > heats.n_finalists and settings.maxiter > heats.iterations:
        used, loose = heats.iterations, max(settings.tol, heats.tolerance * nobs)
        ends = _climb_all(problem, points, used, loose, workers)
        ranked = sorted(finalists, key=lambda k: -ends[k].value)
        close = sum(end.value > ends[ranked[0]].value - heats.within for end in ends)
        finalists = ranked[: max(heats.n_finalists, close)]
    left = settings.maxiter - used
    finals = _climb_all(problem, [ends[k].point for k in finalists], left, settings.tol, workers)
    for k, final in zip(finalists, finals, strict=True):
        ends[k] = final._replace(iterations=ends[k].iterations + final.iterations)
    starts = []
    for k, (kind, end) in enumerate(zip(kinds, ends, strict=True)):
        finished = k in finalists
        converged = finished and end.converged
        starts.append(
            Start(kind, settings.likelihood, end.value, end.iterations, converged, finished)
        )
    return starts, [end.point for end in ends]


def _merit(start: Start) -> float:
    """The objective, with ties going to a start that converged."""
    return start.objective + (0.1 * SAME_OPTIMUM if start.converged else 0.0)


def _leader(starts: Sequence[Start]) -> int:
    best = max(range(len(starts)), key=lambda k: _merit(starts[k]))
    if not np.isfinite(starts[best].objective):
        raise FloatingPointError("No start has a finite likelihood. Try other start_params.")
    return best


def _distinct_optima(starts: Sequence[Start]) -> list[int]:
    chosen: list[int] = []
    for k in sorted(range(len(starts)), key=lambda k: -starts[k].objective):
        gap = starts[chosen[-1]].objective - starts[k].objective if chosen else np.inf
        if gap > 10 * SAME_OPTIMUM and np.isfinite(starts[k].objective):
            chosen.append(k)
    return chosen[:_OPTIMA_REFINED]


def search(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: Mixture | None = None,
) -> Optimum:
    """The best optimum of ``settings.n_starts`` starts, of which ``given`` is the first."""
    space = Space.of(shape, patterns.arrangement)
    arranged = tables.rearranged(patterns.arrangement)
    kinds, points = ([], []) if given is None else (["given"], [space.point(given)])
    n_made = (settings.n_starts if shape.n_clusters > 1 else 1) - len(points)
    if n_made:
        made = starting_points(
            patterns.observed(), arranged.margins(), space.shape, n_made, settings.seed
        )
        kinds, points = [*kinds, *made[0]], [*points, *made[1]]
    problem: Problem = PairwiseProblem(arranged, space, replace(settings, likelihood="pairwise"))
    if shape.needs_full_likelihood:
        problem = pose(patterns, shape, settings, workers.n_jobs)
    starts, ends = _race(problem, kinds, points, tables.nobs, workers)
    earlier: list[Start] = []
    if problem.settings.full != settings.full:
        # A given start may be an optimum of the full likelihood already, so it goes in as it is.
        origins = [0] * (given is not None) + [k + 1 for k in _distinct_optima(starts)]
        kinds = [kinds[k - 1] if k else "given" for k in origins]
        points = [ends[k - 1] if k else points[0] for k in origins]
        earlier, problem = starts, pose(patterns, shape, settings, workers.n_jobs)
        starts, ends = _race(problem, kinds, points, tables.nobs, workers)
        starts = [start._replace(origin=k) for start, k in zip(starts, origins, strict=True)]
    best = _leader(starts)
    return Optimum(space.mixture(ends[best]), (*earlier, *starts), len(earlier) + best)


def refine(
    problem: Problem, optimum: Optimum, neighbours: Sequence[Mixture], nobs: float, workers: Workers
) -> Optimum:
    """``optimum``, or a better one reached from the fits of neighbouring models."""
    points = [problem.space.point(mixture) for mixture in neighbours]
    starts, ends = _race(problem, ["neighbour"] * len(points), points, nobs, workers)
    best = _leader([optimum.best, *starts]) - 1
    everything = (*optimum.starts, *starts)
    if best < 0:
        return optimum._replace(starts=everything)
    return Optimum(problem.space.mixture(ends[best]), everything, len(optimum.starts) + best)


def search_seconds(patterns: Patterns, shape: Shape, settings: Settings) -> float:
    """Roughly the time of a search that threads could share."""
    return 100 * settings.n_starts * pose(patterns, shape, settings, 1).seconds_a_step()

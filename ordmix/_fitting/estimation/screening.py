"""Screening a set of starts: run them all briefly, then finish the best."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.likeness import Outline
from ordmix._fitting.estimation.objective import ClassObjective
from ordmix._fitting.estimation.problems import FullProblem
from ordmix._fitting.estimation.settings import SAME_OPTIMUM, Settings, Start
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._parallel import Workers, run_tasks


class Heats(NamedTuple):
    """How long the brief runs are, and which of them go on."""

    iterations: int
    tolerance: float  # for each respondent
    n_finalists: int
    within: float  # a run this close to the leader goes on too
    rough: bool = False
    merging: bool = False  # finalists that have all met go on as one
    keeps_first: bool = False  # the first start always goes on
    n_unlike: int = 0  # so many more go on that are unlike all the better finalists


_PAIRWISE_HEATS = (Heats(iterations=100, tolerance=1e-6, n_finalists=3, within=0.5),)
# A step of the full likelihood passes over the rows, so its field is thinned sooner.
_FULL_HEATS = (
    Heats(iterations=12, tolerance=1e-5, n_finalists=5, within=0.0, rough=True),
    Heats(iterations=25, tolerance=2e-6, n_finalists=2, within=0.0, rough=True, merging=True),
    Heats(iterations=20, tolerance=1e-6, n_finalists=1, within=0.5),
)
_TABLE_HEATS = (Heats(iterations=20, tolerance=1e-5, n_finalists=3, within=0.0, rough=True),)
# Latent classes' steps are so cheap that each start can be followed until it is nearly there.
_CLASS_HEATS = (Heats(iterations=100, tolerance=1e-6, n_finalists=2, within=0.0, rough=True),)
# Where clusters can collapse, the starts that rise fastest are those that will. Growth classes
# part slowly, since random effects can stand in for them.
_PATIENT_HEATS = (Heats(iterations=80, tolerance=1e-6, n_finalists=2, within=0.0, rough=True),)
_ROUGH_PATTERNS, _ROUGH_NODES = 1500, 3
_UNLIKE = 0.1  # a difference in some share or answer probability
# A sample can lack one of two close optima, so cheap likelihoods keep more rows.
_ROUGH_TABLE_PATTERNS = 10_000


class Course(Protocol):
    """What the search needs of a problem."""

    @property
    def shape(self) -> Shape: ...

    @property
    def settings(self) -> Settings: ...

    def seconds_a_step(self) -> float: ...

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint: ...


def rough(problem: FullProblem) -> FullProblem:
    """With the same coordinates and nearly the same optima, at a bounded cost."""
    shape = problem.space.shape
    space = problem.space._replace(shape=shape._replace(n_nodes=min(shape.n_nodes, _ROUGH_NODES)))
    cheap = shape.growth or (shape.diagonal and not shape.styled)
    most = _ROUGH_TABLE_PATTERNS if cheap else _ROUGH_PATTERNS
    return problem._replace(patterns=problem.patterns.thinned(most), space=space, reported=False)


def optimise_all(
    problem: Course,
    points: Sequence[Floats],
    iterations: int,
    tolerance: float,
    workers: Workers,
) -> list[Endpoint]:
    optimise = partial(problem.optimise, max_iterations=iterations, tolerance=tolerance)
    label = f"{problem.settings.likelihood} starts"
    seconds = min(iterations, 100) * problem.seconds_a_step()
    if isinstance(problem, FullProblem) and problem.seconds_a_step() > (
        0.1 if len(points) > 3 else 0.003
    ):
        seconds = 0.0  # the threads are better used on the rows
    return run_tasks(optimise, points, len(points), workers, label, seconds)


def _unlike(
    finalists: list[int], ranked: list[int], ends: Sequence[Endpoint], shape: Shape, most: int
) -> list[int]:
    """Return the best of the other starts that seem to be heading for optima of their own.

    The starts that rise fastest often share one basin, which need not be the best.
    """
    if not most:
        return []
    coordinates = Coordinates(shape)
    seen = [Outline.of(coordinates.mixture(ends[k].point)) for k in finalists]
    chosen: list[int] = []
    for k in ranked[len(finalists) :]:
        if len(chosen) == most or not np.isfinite(ends[k].value):
            break
        outline = Outline.of(coordinates.mixture(ends[k].point))
        if all(outline.distance(other) > _UNLIKE for other in seen):
            seen.append(outline)
            chosen.append(k)
    return chosen


def race(
    problem: Course,
    kinds: Sequence[str],
    points: Sequence[Floats],
    nobs: float,
    workers: Workers,
    rounds: Sequence[Heats] = (),
) -> tuple[list[Start], list[Endpoint]]:
    """How each start ended, and where."""
    settings, shape = problem.settings, problem.shape
    fragile = bool(len(shape.marks)) and (shape.own_variances or not shape.equal)
    usual = _PATIENT_HEATS if fragile else _TABLE_HEATS if shape.diagonal else _FULL_HEATS
    usual = _CLASS_HEATS if ClassObjective.suits(shape) else usual
    usual = _PATIENT_HEATS if shape.growth else usual
    usual = usual if settings.full else _PAIRWISE_HEATS
    collapsed = [False] * len(points)
    ends = [Endpoint(point, 0.0, 0, False) for point in points]
    finalists, used, dropped = list(range(len(points))), 0, []

    def advance(course: Course, iterations: int, tolerance: float) -> None:
        chosen = [ends[k].point for k in finalists]
        optimisations = optimise_all(course, chosen, iterations, tolerance, workers)
        for k, end in zip(finalists, optimisations, strict=True):
            ends[k] = end._replace(iterations=ends[k].iterations + end.iterations)
            if fragile and np.isfinite(end.value):
                coordinates = Coordinates(shape)
                collapsed[k] = bool(coordinates.mixture(end.point[: coordinates.size]).collapsed())

    for heats in rounds or usual:
        if len(finalists) > heats.n_finalists and settings.maxiter > used + heats.iterations:
            used, loose = used + heats.iterations, max(settings.tol, heats.tolerance * nobs)
            if heats.rough and isinstance(problem, FullProblem):
                advance(rough(problem), heats.iterations, loose)
            else:
                advance(problem, heats.iterations, loose)
            ranked = sorted(
                finalists, key=lambda k: (collapsed[k], -np.nan_to_num(ends[k].value, nan=-np.inf))
            )
            ranked.sort(key=lambda k: heats.keeps_first and k > 0)
            close = sum(abs(ends[k].value - ends[ranked[0]].value) < heats.within for k in ranked)
            finalists = ranked[: max(heats.n_finalists, close)]
            finalists += _unlike(finalists, ranked, ends, shape, heats.n_unlike)
            if heats.merging and ends[ranked[0]].value - ends[finalists[-1]].value < SAME_OPTIMUM:
                finalists = ranked[:1]
            if heats.rough:
                dropped += [
                    (k, ranked[0], ends[k].value - ends[ranked[0]].value)
                    for k in ranked[len(finalists) :]
                ]
    advance(problem, settings.maxiter - used, settings.tol)
    for k, leader, gap in reversed(dropped):  # a rough value says only how far behind a start was
        ends[k] = ends[k]._replace(value=ends[leader].value + gap)
    starts = []
    for k, (kind, end) in enumerate(zip(kinds, ends, strict=True)):
        finished = k in finalists
        converged = finished and end.converged
        facts = end.value, end.iterations, converged, finished
        starts.append(Start(kind, settings.likelihood, *facts, collapsed=collapsed[k]))
    return starts, ends


def _merit(start: Start) -> tuple[bool, bool, float]:
    """The objective of a sound start, with ties going to one that converged."""
    merit = start.objective + (0.1 * SAME_OPTIMUM if start.converged else 0.0)
    usable = start.finished and bool(np.isfinite(merit))
    return usable, not start.collapsed, merit if usable else -np.inf


def leader_of(starts: Sequence[Start]) -> int:
    best = max(range(len(starts)), key=lambda k: _merit(starts[k]))
    if not np.isfinite(starts[best].objective):
        raise FloatingPointError("No start has a finite likelihood. Try other start_params.")
    return best

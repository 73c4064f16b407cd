"""The search over starts: run them all briefly, then finish the best."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables, Patterns
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.objective import ClassObjective
from ordmix._fitting.estimation.problems import FullProblem, Problem, Space, arranged_for, pose
from ordmix._fitting.estimation.settings import SAME_OPTIMUM, Optimum, Settings, Start
from ordmix._fitting.estimation.starts import Sample, seeded_points, starting_points
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, pairs_identify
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


_PAIRWISE_HEATS = (Heats(iterations=100, tolerance=1e-6, n_finalists=3, within=0.5),)
_REFINING_HEATS = (Heats(iterations=15, tolerance=1e-6, n_finalists=1, within=0.5),)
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
# Further starts are those that brief runs misjudge, so each is followed nearly to its end.
_FURTHER_HEATS = (Heats(iterations=400, tolerance=1e-7, n_finalists=1, within=0.005),)
_FURTHER_ROUND, _PATIENCE, _ENOUGH_HITS, _MOST_FURTHER = 20, 60, 4, 200
_FURTHER_SECONDS, _STEP_OVERHEAD = 10.0, 6e-4
_OPTIMA_REFINED = 3
_BLUR, _PATH = 1e-3, (1.0, 0.03, 1e-3, 3e-5)
_ROUGH_PATTERNS, _ROUGH_NODES = 1500, 3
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


def race(
    problem: Course,
    kinds: Sequence[str],
    points: Sequence[Floats],
    nobs: float,
    workers: Workers,
    rounds: Sequence[Heats] = (),
) -> tuple[list[Start], list[Floats]]:
    """How each start ended, and where."""
    settings, shape = problem.settings, problem.shape
    fragile = bool(len(shape.marks)) and (shape.own_variances or not shape.equal)
    if not settings.full and rounds is not _FURTHER_HEATS:
        rounds = _PAIRWISE_HEATS
    usual = _PATIENT_HEATS if fragile else _TABLE_HEATS if shape.diagonal else _FULL_HEATS
    usual = _CLASS_HEATS if ClassObjective.suits(shape) else usual
    usual = _PATIENT_HEATS if shape.growth else usual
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
    return starts, [end.point for end in ends]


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


def best_of(space: Space, starts: Sequence[Start], ends: Sequence[Floats]) -> Optimum:
    best = leader_of(starts)
    return Optimum(space.mixture(ends[best]), tuple(starts), best)


def _distinct_optima(starts: Sequence[Start]) -> list[int]:
    chosen: list[int] = []
    for k in sorted(range(len(starts)), key=lambda k: -starts[k].objective):
        gap = starts[chosen[-1]].objective - starts[k].objective if chosen else np.inf
        if gap > 10 * SAME_OPTIMUM and np.isfinite(starts[k].objective):
            chosen.append(k)
    return chosen[:_OPTIMA_REFINED]


def _go_on(
    problem: Problem,
    sample: Sample,
    starts: list[Start],
    ends: list[Floats],
    nobs: float,
    workers: Workers,
) -> None:
    """Add rounds of starts, while they are cheap, until the best value is well established."""

    def hits(among: Sequence[Start]) -> int:
        best = starts[leader_of(starts)].objective
        return sum(abs(start.objective - best) < SAME_OPTIMUM for start in among)

    # By a model of the cost and not by the clock, so that a fit is the same on every machine.
    affordable = _FURTHER_SECONDS / (100 * (problem.seconds_a_step() + _STEP_OVERHEAD))
    last = len(starts) + min(affordable, _MOST_FURTHER) - _FURTHER_ROUND
    settled, unbeaten = hits(starts) >= _ENOUGH_HITS, 0
    while not settled and len(starts) <= last:
        numbers, leader = range(len(starts), len(starts) + _FURTHER_ROUND), leader_of(starts)
        made = seeded_points(
            sample, problem.space.shape, ends[leader], numbers, problem.settings.seed
        )
        further, places = race(problem, *made, nobs, workers, _FURTHER_HEATS)
        starts += further
        ends += places
        unbeaten = (unbeaten + len(further)) * hits([starts[leader]])
        enough = hits(starts) >= _ENOUGH_HITS and unbeaten >= _PATIENCE
        settled = enough or hits(further) > 0.75 * len(further)


def constrained(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    free: Optimum,
) -> Optimum:
    """The optimum next to the ``free`` one, whose numbers the constraints use for the clusters.

    A probability may lie at 0, where its parameter has a wall. So a weak penalty is reached by
    way of stronger ones, which keep off that.
    """
    probabilities, sizes = free.mixture.nominal
    strengths, mixture, iterations = [settings.penalty], free.mixture, 0
    if len(sizes):
        blurred = (1 - _BLUR) * probabilities + _BLUR * real_categories(sizes) / sizes[:, None]
        mixture = mixture._replace(nominal=Nominal(blurred, sizes))
        strengths = [x for x in _PATH if x > settings.penalty] + strengths
    point = Coordinates(shape).point(mixture)
    for strength in strengths:
        problem = pose(patterns, shape, replace(settings, penalty=strength), workers.n_jobs, tables)
        end = problem.optimise(point, settings.maxiter, settings.tol)
        point, iterations = end.point, iterations + end.iterations
    start = Start("free fit", settings.likelihood, end.value, iterations, end.converged, True)
    return best_of(problem.space, [start], [point])


def search(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: Mixture | None = None,
) -> Optimum:
    """The best optimum of ``settings.n_starts`` starts, of which ``given`` is the first."""
    if shape.constraints:
        free = search(patterns, tables, shape._replace(constraints=None), settings, workers, given)
        return constrained(patterns, tables, shape, settings, workers, free)
    patterns = arranged_for(shape, patterns)
    space = Space.of(shape, patterns.arrangement)
    kinds, points = ([], []) if given is None else (["given"], [space.point(given)])
    n_made = (settings.n_starts if shape.n_clusters > 1 else 1) - len(points)
    if n_made:
        margins = tables.arranged_margins(patterns.arrangement)
        sample = Sample.of(patterns.observed(), margins, space.shape)
        made = starting_points(sample, space.shape, n_made, settings.seed)
        kinds, points = [*kinds, *made[0]], [*points, *made[1]]
    by_pairs = pairs_identify(shape) and (shape.classic or shape.n_clusters == 1)
    first = replace(settings, likelihood="pairwise") if by_pairs else settings
    problem = pose(patterns, shape, first, workers.n_jobs, tables)
    starts, ends = race(problem, kinds, points, tables.nobs, workers)
    if settings.more_starts and n_made and shape.n_clusters > 1:
        _go_on(problem, sample, starts, ends, tables.nobs, workers)
    earlier: list[Start] = []
    if problem.settings.full != settings.full:
        # A given start may be an optimum of the full likelihood already, so it goes in as it is.
        origins = ([0] if given is not None else []) + [k + 1 for k in _distinct_optima(starts)]
        kinds = [starts[k - 1].kind if k else "given" for k in origins]
        points = [ends[k - 1] if k else points[0] for k in origins]
        earlier, problem = starts, pose(patterns, shape, settings, workers.n_jobs)
        starts, ends = race(problem, kinds, points, tables.nobs, workers, _REFINING_HEATS)
        starts = [start._replace(origin=k) for start, k in zip(starts, origins, strict=True)]
    mixture, _, best = best_of(space, starts, ends)
    return Optimum(mixture, (*earlier, *starts), len(earlier) + best)


def refine(
    problem: Problem, optimum: Optimum, neighbours: Sequence[Mixture], nobs: float, workers: Workers
) -> Optimum:
    """``optimum``, or a better one reached from the fits of neighbouring models."""
    points = [problem.space.point(mixture) for mixture in neighbours]
    starts, ends = race(
        problem, ["neighbour"] * len(points), points, nobs, workers, _REFINING_HEATS
    )
    best = leader_of([optimum.best, *starts]) - 1
    everything = (*optimum.starts, *starts)
    if best < 0:
        return optimum._replace(starts=everything)
    return Optimum(problem.space.mixture(ends[best]), everything, len(optimum.starts) + best)


def search_seconds(patterns: Patterns, shape: Shape, settings: Settings) -> float:
    """Roughly the time of a search that threads could share."""
    return 100 * settings.n_starts * pose(patterns, shape, settings, 1).seconds_a_step()

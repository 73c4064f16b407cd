"""The search for the best optimum: which starts are made, on which likelihood, and how many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables, Patterns
from ordmix._fitting.estimation.lbfgs import Endpoint
from ordmix._fitting.estimation.optima import best_of, distinct_leaders
from ordmix._fitting.estimation.policies import USUAL
from ordmix._fitting.estimation.problems import Problem, Space, arranged_for, pose
from ordmix._fitting.estimation.restarts import Restarts, discounted_hits
from ordmix._fitting.estimation.screening import Heats, race
from ordmix._fitting.estimation.settings import FIRST_STARTS, Optimum, Settings, Start
from ordmix._fitting.estimation.starts import Sample, starting_points
from ordmix._fitting.estimation.wide import WideSearch
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, pairs_identify
from ordmix._parallel import Workers

_REFINING_HEATS = (Heats(iterations=15, tolerance=1e-6, n_finalists=1, within=0.5),)
_OPTIMA_REFINED = 3
_BLUR, _PATH = 1e-3, (1.0, 0.03, 1e-3, 3e-5)


class _Starts(NamedTuple):
    """Starts that are yet to be run."""

    kinds: list[str]
    points: list[Floats]
    origins: tuple[int, ...] = ()  # as `Start.origin`, for those that go on from pairwise ones

    def marked(self, starts: Sequence[Start]) -> list[Start]:
        """Return the starts that were run, of which these were the first, with their origins."""
        own = [start._replace(origin=k) for start, k in zip(starts, self.origins, strict=False)]
        return [*own, *starts[len(own) :]]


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
    return best_of(problem.space, [start], [end])


def search(
    patterns: Patterns,
    tables: PairTables,
    shape: Shape,
    settings: Settings,
    workers: Workers,
    given: Mixture | None = None,
) -> Optimum:
    """Return the best optimum of the starts that ``settings`` ask for. ``given`` is the first."""
    if shape.constraints:
        free = search(patterns, tables, shape._replace(constraints=None), settings, workers, given)
        return constrained(patterns, tables, shape, settings, workers, free)
    patterns = arranged_for(shape, patterns)
    space = Space.of(shape, patterns.arrangement)
    margins = tables.arranged_margins(patterns.arrangement)
    sample = Sample.of(patterns.observed(), margins, space.shape)
    wide = is_searched_widely(shape, settings)
    kinds, points = ([], []) if given is None else (["given"], [space.point(given)])
    n_first = 1 if shape.n_clusters == 1 else FIRST_STARTS if wide else settings.n_starts
    if n_made := n_first - len(points):
        made_kinds, made_points = starting_points(sample, space.shape, n_made, settings.seed)
        kinds += made_kinds
        points += made_points

    target = pose(patterns, shape, settings, workers.n_jobs, tables)
    # Pairs are so much cheaper that a full fit's first starts are run on them.
    first = target
    if settings.full and pairs_identify(shape) and (shape.classic or shape.n_clusters == 1):
        pairwise = replace(settings, likelihood="pairwise")
        first = pose(patterns, shape, pairwise, workers.n_jobs, tables)
    if wide and len(shape.sizes) == 2:  # one pair is the whole table, so the likelihoods are one
        optimum = _search_widely(first, first, sample, _Starts(kinds, points), tables.nobs, workers)
        renamed = (start._replace(likelihood=settings.likelihood) for start in optimum.starts)
        return optimum._replace(starts=tuple(renamed))
    if wide:
        return _search_widely(first, target, sample, _Starts(kinds, points), tables.nobs, workers)

    restarts = Restarts(first, USUAL, sample, tables.nobs, workers)
    restarts.run(kinds, points)
    if settings.more_starts and n_made and shape.n_clusters > 1:
        restarts.go_on()
    if first is target:
        return best_of(space, restarts.starts, restarts.ends)
    carried = _carried_over(_Starts(kinds, points), restarts.starts, restarts.ends)
    starts, ends = race(
        target, carried.kinds, carried.points, tables.nobs, workers, _REFINING_HEATS
    )
    return best_of(space, carried.marked(starts), ends, restarts.starts)


def is_searched_widely(shape: Shape, settings: Settings) -> bool:
    """Whether this is the paper's model, with the default starts or more than the first ones."""
    beyond_first = settings.n_starts + settings.more_starts > FIRST_STARTS
    return shape.classic and shape.n_clusters > 1 and settings.method == "direct" and beyond_first


def _carried_over(first: _Starts, starts: Sequence[Start], ends: Sequence[Endpoint]) -> _Starts:
    """Return the full starts that go on from the best optima of these pairwise ones.

    A given start may be an optimum of the full likelihood already, so it goes in as it is.
    """
    n_given = first.kinds.count("given")
    leaders = distinct_leaders(starts)[:_OPTIMA_REFINED]
    return _Starts(
        first.kinds[:n_given] + [starts[k].kind for k in leaders],
        first.points[:n_given] + [ends[k].point for k in leaders],
        (0,) * n_given + tuple(k + 1 for k in leaders),
    )


def _search_widely(
    first: Problem, target: Problem, sample: Sample, made: _Starts, nobs: float, workers: Workers
) -> Optimum:
    """Return the best optimum of ``target``, from the starts that were ``made`` and many more.

    The two likelihoods often have their best optimum in different places. So a full fit takes only
    its first starts by way of the pairs, and makes the others on the full likelihood itself.
    """
    settings = target.settings
    n_starts = None if settings.more_starts else settings.n_starts
    earlier: list[Start] = []
    if first is not target:
        on_pairs = WideSearch(first, sample, nobs, workers)
        on_pairs.explore(made.kinds, made.points, FIRST_STARTS)
        earlier = on_pairs.starts
        made = _carried_over(made, on_pairs.starts, on_pairs.ends)
        if n_starts is not None:
            n_starts += len(made.points) - len(earlier)
    wide = WideSearch(target, sample, nobs, workers)
    wide.explore(made.kinds, made.points, n_starts)
    wide.finish()
    optimum = best_of(target.space, made.marked(wide.starts), wide.ends, earlier)
    hits = optimum.peers(optimum.best)
    n_discounted = discounted_hits(hits, len(optimum.rivals), target.shape.n_clusters)
    return optimum._replace(enough_hits=wide.policy.restarts.enough_hits + n_discounted)


def search_seconds(patterns: Patterns, shape: Shape, settings: Settings) -> float:
    """Roughly the time of a search that threads could share."""
    return 100 * settings.n_starts * pose(patterns, shape, settings, 1).seconds_a_step()

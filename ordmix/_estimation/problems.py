"""One likelihood for one shape of model: all that a worker needs to climb from a point.

Items are in the patterns' arrangement, so that their order in the user's data changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.patterns import Arrangement, PairTables, Patterns
from ordmix._estimation.em import expectation_maximisation
from ordmix._estimation.lbfgs import Climb, ascend
from ordmix._estimation.objective import PenalisedObjective, full_objective, pairwise_objective
from ordmix._estimation.settings import Settings
from ordmix._kernels.full import box_seconds, cluster_loglikes, mix
from ordmix._parameters.coordinates import CoordinateMap, point_near, step_scales
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape

# EP's gradient is not exact enough to resolve smaller gains than this, for each parameter.
_FULL_RESOLUTION = 2e-6
_ROUND = 100
_SAME_VALUE = 1e-4


class Space(NamedTuple):
    """Between mixtures in the user's order of items and points in the arranged order."""

    shape: Shape
    arrangement: Arrangement

    @classmethod
    def of(cls, shape: Shape, arrangement: Arrangement) -> "Space":
        return cls(shape._replace(sizes=shape.sizes[arrangement.items]), arrangement)

    def point(self, mixture: Mixture) -> Floats:
        return point_near(mixture.rearranged(*self.arrangement), self.shape)

    def mixture(self, point: Floats) -> Mixture:
        found = CoordinateMap(self.shape).mixture(point).rearranged(*self.arrangement.inverse())
        return found.reordered(np.argsort(-found.shares, kind="stable")).identified()


def _ascend_in_rounds(
    objective: PenalisedObjective,
    shape: Shape,
    point: Floats,
    scale: Callable[[Floats], Floats],
    max_iterations: int,
    tolerance: float,
) -> Climb:
    """Coordinates drift where the likelihood is flat in them, and the climb slows to a creep.

    So each round after the first starts from fresh coordinates of the same mixture.
    """
    done = 0
    while True:
        length = min(max(_ROUND, done // 2), max_iterations - done)
        end = ascend(objective, point, scale(point), length, tolerance)
        done += end.iterations
        if end.converged or end.iterations < length or done == max_iterations:
            return end._replace(iterations=done)
        point = point_near(objective.map.mixture(end.point), shape)
        if not objective(point) > end.value - _SAME_VALUE:  # a runaway fit loses digits
            point = end.point


class PairwiseProblem(NamedTuple):
    tables: PairTables
    space: Space
    settings: Settings

    def seconds_a_step(self) -> float:
        """Rough time outside the GIL, which is all that threads can share."""
        return 2.5e-8 * self.space.shape.n_clusters * float(self.tables.sizes.sum()) ** 2 - 6e-5

    def climb(self, point: Floats, max_iterations: int, tolerance: float) -> Climb:
        tables, shape, n_items = self.tables, self.space.shape, len(self.tables.sizes)
        strength = self.settings.strength(n_items)
        if self.settings.method == "em":
            return expectation_maximisation(
                tables, shape, strength, point, max_iterations, tolerance
            )
        # A copy, because a read-only array from another process would make numba compile again.
        objective = pairwise_objective(np.array(tables.counts[None]), shape, strength)
        scale = partial(step_scales, shape=shape, nobs=tables.nobs, repeats=n_items - 1)
        return _ascend_in_rounds(objective, shape, point, scale, max_iterations, tolerance)


class FullProblem(NamedTuple):
    patterns: Patterns
    space: Space
    settings: Settings
    n_jobs: int | None

    def seconds_a_step(self) -> float:
        shape = self.space.shape
        return len(self.patterns.weights) * shape.n_clusters * box_seconds(len(shape.sizes))

    def climb(self, point: Floats, max_iterations: int, tolerance: float) -> Climb:
        """The value given back includes EP's correction, as every reported likelihood does."""
        patterns, shape, nobs = self.patterns, self.space.shape, self.patterns.weights.sum()
        strength = self.settings.strength(len(shape.sizes))
        objective = full_objective(patterns, shape, strength, self.n_jobs)
        tolerance = max(tolerance, _FULL_RESOLUTION * shape.n_params)
        scale = partial(step_scales, shape=shape, nobs=nobs, repeats=1)
        end = _ascend_in_rounds(objective, shape, point, scale, max_iterations, tolerance)
        objective.map.expand(end.point)
        model = objective.map.model
        loglikes = mix(
            model.shares, cluster_loglikes(model, patterns.arranged_codes(), self.n_jobs)
        )[0]
        return end._replace(value=float(patterns.weights @ loglikes) - objective.map.pull_back())


Problem = PairwiseProblem | FullProblem


def pose(
    patterns: Patterns,
    shape: Shape,
    settings: Settings,
    n_jobs: int | None,
    tables: PairTables | None = None,
) -> Problem:
    """The problem that ``settings`` ask for. ``tables`` saves tabulating the patterns again."""
    space = Space.of(shape, patterns.arrangement)
    if settings.full:
        return FullProblem(patterns.observed(), space, settings, n_jobs)
    tables = patterns.tables() if tables is None else tables
    return PairwiseProblem(tables.rearranged(patterns.arrangement), space, settings)

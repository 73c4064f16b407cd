"""One likelihood for one shape of model: all that a worker needs to optimise from a point.

Items are in the patterns' arrangement, so that their order in the user's data changes nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Arrangement, PairTables, Patterns
from ordmix._fitting.estimation.em import expectation_maximisation
from ordmix._fitting.estimation.lbfgs import Endpoint, Objective, ascend, promised_gain, step_sizes
from ordmix._fitting.estimation.objective import (
    ClassObjective,
    FullObjective,
    NamedPairwiseObjective,
    PairwiseObjective,
)
from ordmix._fitting.estimation.settings import Settings
from ordmix._model.likelihood.boxes import FEW_ITEMS, box_seconds
from ordmix._model.likelihood.cells import cells_seconds
from ordmix._model.likelihood.full import by_cells, by_ep, by_quadrature, loglikes
from ordmix._model.parameters.free.coordinates import step_scales
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, count_params

# EP's gradient is not exact enough to resolve smaller gains than this, for each parameter.
FULL_RESOLUTION = 2e-6
# The optimiser returns to the same rows, so what EP leaves at one step the next one settles.
SETTLING, _ROUGH_SETTLING = 3e-6, 3e-3
# Curvatures change fast while a measurement's spread within clusters shrinks.
_ROUND, _MEASURED_ROUND, _NAMED_ROUND, _FRESH_TRIES = 100, 20, 40, 2
NAMED_ROUNDS = _FRESH_TRIES, _NAMED_ROUND
# What a step along the score alone may still promise at an optimum.
_LARGE_SCORE = 0.01
_SAME_VALUE = 1e-4
_TABLE_ROWS = 60  # filling the table of a grid costs as much as summing it for so many


class Space(NamedTuple):
    """Between mixtures in the user's order of items and points in the arranged order."""

    shape: Shape
    arrangement: Arrangement

    @classmethod
    def of(cls, shape: Shape, arrangement: Arrangement) -> "Space":
        return cls(shape.rearranged(*arrangement), arrangement)

    def point(self, mixture: Mixture) -> Floats:
        return Coordinates(self.shape).point(mixture.rearranged(*self.arrangement))

    def mixture(self, point: Floats) -> Mixture:
        arranged = Coordinates(self.shape).mixture(point).rearranged(*self.arrangement.inverse())
        if self.shape.constraints or self.shape.rule:  # they name the clusters by their numbers
            return arranged.identified()
        return arranged.reordered(np.argsort(-arranged.shares, kind="stable")).identified()


class MappedObjective(Objective, Protocol):
    @property
    def map(self) -> Any:
        """Between its points and mixtures."""


def arranged_for(shape: Shape, patterns: Patterns) -> Patterns:
    """Named parameters and rules belong to the items as the user has them."""
    n_items = len(patterns.sizes)
    given = Arrangement(np.arange(n_items), np.zeros(n_items, bool))
    return patterns._replace(arrangement=given) if shape.named or shape.rule else patterns


def step_sizes_of(coordinates: Coordinates, nobs: float, point: Floats) -> Floats:
    return step_sizes(*(nobs * piece for piece in coordinates.curvatures(point)))


def ascend_in_rounds(
    objective: MappedObjective,
    point: Floats,
    scale: Callable[[Floats], Floats],
    max_iterations: int,
    tolerance: float,
    retries: int = 0,
    shortest: int = _ROUND,
    checked: bool = True,
) -> Endpoint:
    """Coordinates drift where the likelihood is flat in them, and the ascent slows to a creep.

    So each round after the first starts from fresh coordinates of the same mixture. So do
    ``retries`` after a stall, which unsettled sites can cause. Small steps are convergence only
    if the score is small too, by the curvatures where they ended.
    """
    done = stalls = 0
    while True:
        length = min(max(shortest, done // 2), max_iterations - done)
        end = ascend(objective, point, scale(point), length, tolerance)
        done += end.iterations
        stalls += end.iterations < length
        if end.converged and checked:
            objective(end.point)
            promise = promised_gain(objective.gradient, scale(end.point))
            end = end._replace(converged=bool(promise < max(_LARGE_SCORE, 100 * tolerance)))
        if (
            end.converged
            or stalls > retries
            or done == max_iterations
            or not np.isfinite(end.value)
        ):
            return end._replace(iterations=done)
        point = objective.map.point(objective.map.mixture(end.point))
        if not objective(point) > end.value - _SAME_VALUE:  # a runaway fit loses digits
            point = end.point


class PairwiseProblem(NamedTuple):
    tables: PairTables
    space: Space
    settings: Settings

    @property
    def shape(self) -> Shape:
        return self.space.shape

    def seconds_a_step(self) -> float:
        """Rough time outside the GIL, which is all that threads can share."""
        return 2.5e-8 * self.space.shape.n_clusters * float(self.tables.sizes.sum()) ** 2 - 6e-5

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        tables, shape, n_items = self.tables, self.space.shape, len(self.tables.sizes)
        strength = self.settings.strength(n_items)
        if self.settings.method == "em":
            return expectation_maximisation(
                tables, shape, strength, point, max_iterations, tolerance
            )
        counts = tables.counts[None]
        if shape.named:
            named = NamedPairwiseObjective(counts, shape, strength)
            sizes = partial(step_sizes_of, named.map, tables.nobs)
            return ascend_in_rounds(named, point, sizes, max_iterations, tolerance, *NAMED_ROUNDS)
        objective = PairwiseObjective(counts, shape, strength)
        scale = partial(step_scales, shape=shape, nobs=tables.nobs, repeats=n_items - 1)
        # Without a penalty pairs often run away, where these curvatures say nothing of the score.
        return ascend_in_rounds(
            objective, point, scale, max_iterations, tolerance, checked=strength > 0
        )


def resolution(shape: Shape) -> float:
    """The smallest gain in the full likelihood that counts; 0 where it is exact."""
    return FULL_RESOLUTION * count_params(shape) if by_ep(shape) else 0.0


def step_seconds(shape: Shape, n_patterns: int, rough: bool = False) -> float:
    """Of the full likelihood: rough time outside the GIL."""
    if ClassObjective.suits(shape):
        return n_patterns * (3e-8 + 2e-10 * shape.n_clusters * len(shape.nominal_sizes)) - 8e-5
    width = shape.n_factors if shape.n_factors is None else shape.n_factors + shape.n_dims
    width = shape.width if shape.pattern else width
    each = 1e-9 * len(shape.sizes) if shape.diagonal else box_seconds(len(shape.sizes), width)
    if by_cells(shape) and not rough:
        return shape.n_components * cells_seconds(shape.sizes, n_patterns)
    if by_quadrature(shape) and shape.width == 2:
        each, n_patterns = 8 * each, n_patterns + _TABLE_ROWS
    return n_patterns * shape.n_components * each - 3e-4


class FullProblem(NamedTuple):
    patterns: Patterns
    space: Space
    settings: Settings
    n_jobs: int | None
    reported: bool = True  # its values include EP's correction, as every reported likelihood does
    plain: bool = False  # of the paper's model: its rough steps take `PlainBoxes`

    @property
    def shape(self) -> Shape:
        return self.space.shape

    def seconds_a_step(self) -> float:
        return step_seconds(self.space.shape, len(self.patterns.weights), not self.reported)

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        patterns, shape, nobs = self.patterns, self.space.shape, self.patterns.weights.sum()
        settling, early = SETTLING if self.reported else _ROUGH_SETTLING, 0
        long_way = max_iterations > _ROUND and by_ep(shape) and len(shape.sizes) > FEW_ITEMS
        if self.reported and long_way:  # rough steps go most of it at half the cost
            roughly = self._replace(reported=False)
            point, _, early, _ = roughly.optimise(point, max_iterations - _ROUND, tolerance)
        objective: ClassObjective | FullObjective
        if ClassObjective.suits(shape):
            objective = ClassObjective(patterns, shape, self.settings.penalty)
        else:
            penalty = self.settings.penalty
            objective = FullObjective(patterns, shape, penalty, self.n_jobs, settling, self.plain)
        tolerance = max(tolerance, resolution(shape))
        scale = partial(step_sizes_of, objective.map, nobs)
        length = _NAMED_ROUND if shape.named else _MEASURED_ROUND if len(shape.marks) else _ROUND
        rounds = _FRESH_TRIES, length
        end = ascend_in_rounds(objective, point, scale, max_iterations - early, tolerance, *rounds)
        end = end._replace(iterations=end.iterations + early)
        if not (by_ep(shape) and self.reported):
            return end
        objective(end.point)
        logs = loglikes(objective.map.mixture(end.point), patterns.arranged(), self.n_jobs)
        return end._replace(value=float(patterns.weights @ logs) - objective.penalty)


Problem = PairwiseProblem | FullProblem


def pose(
    patterns: Patterns,
    shape: Shape,
    settings: Settings,
    n_jobs: int | None,
    tables: PairTables | None = None,
) -> Problem:
    """The problem that ``settings`` ask for. ``tables`` saves tabulating the patterns again."""
    patterns = arranged_for(shape, patterns)
    space = Space.of(shape, patterns.arrangement)
    if settings.full:
        return FullProblem(patterns.observed(), space, settings, n_jobs)
    tables = patterns.tables() if tables is None else tables
    return PairwiseProblem(tables.rearranged(patterns.arrangement), space, settings)

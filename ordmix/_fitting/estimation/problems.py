"""A *problem*: one likelihood of one model, with all that a worker needs to optimise from a point.

A `Shape` says which model is meant. A *point* is the vector of the optimiser's coordinates for one
of its mixtures. Most models have coordinates of their own, and *named* ones, such as stated scales
and constrained models, are optimised in the parameters that the user sees.

Items are in the patterns' *arrangement*, an order and direction that the data alone decide, so that
their order in the user's file changes nothing.

The pairwise likelihood needs only two-way tables. The full one needs the probability of each answer
pattern, a normal integral. Where that has no exact method, it is approximated by expectation
propagation (EP), which iterates until it has *settled* to a tolerance.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import Arrangement, PairTables, Patterns
from ordmix._fitting.estimation.class_objective import ClassObjective
from ordmix._fitting.estimation.costs import (
    pairwise_step_seconds,
    python_seconds,
    step_seconds,
    whole_step_seconds,
)
from ordmix._fitting.estimation.em import expectation_maximisation
from ordmix._fitting.estimation.lbfgs import Endpoint, Objective, ascend, promised_gain, step_sizes
from ordmix._fitting.estimation.objective import (
    FullObjective,
    NamedPairwiseObjective,
    PairwiseObjective,
)
from ordmix._fitting.estimation.policies import ASCENT, SCREENING
from ordmix._fitting.estimation.settings import Settings
from ordmix._model.likelihood.boxes import FEW_ITEMS
from ordmix._model.likelihood.full import loglikes, uses_ep
from ordmix._model.parameters.free.coordinates import step_scales
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, count_params

FULL_RESOLUTION = ASCENT.ep_resolution
SETTLING = ASCENT.ep_settling


class Space(NamedTuple):
    """The map between mixtures in the user's order of items and points in the arranged order."""

    shape: Shape  # with its items arranged
    arrangement: Arrangement

    @classmethod
    def of(cls, shape: Shape, arrangement: Arrangement) -> "Space":
        return cls(shape.rearranged(*arrangement), arrangement)

    def point(self, mixture: Mixture) -> Floats:
        return Coordinates(self.shape).point(mixture.rearranged(*self.arrangement))

    def mixture(self, point: Floats) -> Mixture:
        """Return the mixture at ``point`` as it is reported: identified, largest cluster first."""
        mixture = Coordinates(self.shape).mixture(point).rearranged(*self.arrangement.inverse())
        if self.shape.constraints or self.shape.rule:  # they name the clusters by their numbers
            return mixture.identified()
        return mixture.reordered(np.argsort(-mixture.shares, kind="stable")).identified()


def arranged_for(shape: Shape, patterns: Patterns) -> Patterns:
    """Return the patterns with the arrangement in which this model is optimised.

    Named parameters and the rules of segments belong to the items as the user has them.
    """
    if not (shape.named or shape.rule):
        return patterns
    n_items = len(patterns.sizes)
    return patterns._replace(arrangement=Arrangement(np.arange(n_items), np.zeros(n_items, bool)))


class _MappedObjective(Objective, Protocol):
    @property
    def map(self) -> Any:
        """The map between its points and mixtures."""


def _scales_at(coordinates: Coordinates, nobs: float, point: Floats) -> Floats:
    """Return the scales that `ascend` takes, from the rough curvatures of ``nobs`` respondents."""
    return step_sizes(*(nobs * piece for piece in coordinates.curvatures(point)))


def _ascend_in_runs(
    objective: _MappedObjective,
    point: Floats,
    scales_at: Callable[[Floats], Floats],
    max_iterations: int,
    tolerance: float,
    *,
    least_run_length: int = ASCENT.run_length,
    n_retries: int = 0,
    checks_score: bool = True,
) -> Endpoint:
    """Maximise the objective from ``point`` by runs of L-BFGS, each with fresh scales.

    Coordinates drift where the likelihood is flat in them, and the ascent slows to a creep. So each
    run after the first begins at fresh coordinates of the same mixture. A run has stalled if it
    stops early without converging, which unsettled EP can cause; ``n_retries`` stalls are forgiven.

    With ``checks_score``, small steps count as convergence only if the score is small too.
    """
    iterations = 0
    n_stalls = 0
    while True:
        run_length = min(max(least_run_length, iterations // 2), max_iterations - iterations)
        end = ascend(objective, point, scales_at(point), run_length, tolerance)
        iterations += end.iterations
        if end.iterations < run_length:
            n_stalls += 1
        if end.converged and checks_score:
            objective(end.point)  # which leaves the score in ``gradient``
            gain = promised_gain(objective.gradient, scales_at(end.point))
            large_gain = max(ASCENT.large_gain, ASCENT.large_gain_in_tolerances * tolerance)
            end = end._replace(converged=bool(gain < large_gain))

        has_failed = n_stalls > n_retries or not np.isfinite(end.value)
        if end.converged or has_failed or iterations == max_iterations:
            return end._replace(iterations=iterations)
        point = objective.map.point(objective.map.mixture(end.point))
        if not objective(point) > end.value - ASCENT.most_lost:  # a runaway fit loses digits
            point = end.point


class PairwiseProblem(NamedTuple):
    """The penalised pairwise likelihood of one model."""

    tables: PairTables
    space: Space
    settings: Settings

    @property
    def shape(self) -> Shape:
        return self.space.shape

    def seconds_a_step(self) -> float:
        """Return roughly how much of a step's time threads can share."""
        return pairwise_step_seconds(self.shape, self.tables.sizes)

    def whole_seconds_a_step(self, point: Floats) -> float:
        return max(self.seconds_a_step(), 0.0) + python_seconds(self.shape, full=False)

    def rough(self, thinned: bool = True) -> "PairwiseProblem":
        """Return this problem, since its cost is bounded already."""
        return self

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        """Maximise the likelihood from ``point``: by the paper's EM if asked, or else by L-BFGS."""
        tables = self.tables
        shape = self.shape
        n_items = len(tables.sizes)
        strength = self.settings.strength(n_items)
        if self.settings.method == "em":
            return expectation_maximisation(
                tables, shape, strength, point, max_iterations, tolerance
            )
        counts = tables.counts[None]
        if shape.named:
            named = NamedPairwiseObjective(counts, shape, strength)
            return _ascend_in_runs(
                named,
                point,
                partial(_scales_at, named.map, tables.nobs),
                max_iterations,
                tolerance,
                least_run_length=ASCENT.named_run_length,
                n_retries=ASCENT.n_retries,
            )
        objective = PairwiseObjective(counts, shape, strength)
        scales_at = partial(step_scales, shape=shape, nobs=tables.nobs, repeats=n_items - 1)
        # Without a penalty pairs often run away, where these curvatures say nothing of the score.
        return _ascend_in_runs(
            objective, point, scales_at, max_iterations, tolerance, checks_score=strength > 0
        )


def resolution(shape: Shape) -> float:
    """Return the smallest gain in the full likelihood that counts, which is 0 where it is exact."""
    return FULL_RESOLUTION * count_params(shape) if uses_ep(shape) else 0.0


def with_fewer_nodes(shape: Shape) -> Shape:
    """Return the shape with the coarser quadrature of the response style that rough steps take."""
    return shape._replace(n_nodes=min(shape.n_nodes, SCREENING.rough_nodes))


class FullProblem(NamedTuple):
    """The penalised full likelihood of one model."""

    patterns: Patterns
    space: Space
    settings: Settings
    n_jobs: int | None
    # Whether its values are fit to report: EP is then well settled, and has its small correction.
    # If not, the problem is *rough*.
    reported: bool = True
    plain: bool = False  # whether it takes `PlainBoxes`, a short cut for the paper's model

    @property
    def shape(self) -> Shape:
        return self.space.shape

    def seconds_a_step(self) -> float:
        return step_seconds(self.shape, len(self.patterns.weights), rough=not self.reported)

    def whole_seconds_a_step(self, point: Floats) -> float:
        n_patterns = len(self.patterns.weights)
        return whole_step_seconds(self.shape, point, n_patterns, rough=not self.reported)

    def rough(self, thinned: bool = True) -> "FullProblem":
        """Return a problem with the same coordinates and nearly the same optima, at less cost.

        It has fewer quadrature nodes for the response style, and a looser approximation of the
        integrals. If it is ``thinned``, it has only a sample of the answer patterns.
        """
        shape = self.shape
        is_cheap = shape.growth or (shape.diagonal and not shape.has_response_style)
        n_patterns = SCREENING.cheap_rough_patterns if is_cheap else SCREENING.rough_patterns
        return self._replace(
            patterns=self.patterns.thinned(n_patterns) if thinned else self.patterns,
            space=self.space._replace(shape=with_fewer_nodes(shape)),
            reported=False,
        )

    def optimise(self, point: Floats, max_iterations: int, tolerance: float) -> Endpoint:
        """Maximise the likelihood from ``point``, by L-BFGS.

        A long ascent by EP on many items goes most of the way on the rough problem, at half the
        cost. EP's correction has no gradient, so it is added only to the final value.
        """
        shape = self.shape
        is_corrected = self.reported and uses_ep(shape)
        n_rough = 0
        if is_corrected and max_iterations > ASCENT.run_length and len(shape.sizes) > FEW_ITEMS:
            rough = self._replace(reported=False)
            rough_end = rough.optimise(point, max_iterations - ASCENT.run_length, tolerance)
            point = rough_end.point
            n_rough = rough_end.iterations

        objective = self._objective()
        end = _ascend_in_runs(
            objective,
            point,
            partial(_scales_at, objective.map, self.patterns.weights.sum()),
            max_iterations - n_rough,
            max(tolerance, resolution(shape)),
            least_run_length=self._least_run_length(),
            n_retries=ASCENT.n_retries,
        )
        end = end._replace(iterations=end.iterations + n_rough)
        if not is_corrected:
            return end
        objective(end.point)  # which leaves the penalty there in ``penalty``
        logs = loglikes(objective.map.mixture(end.point), self.patterns.arranged(), self.n_jobs)
        return end._replace(value=float(self.patterns.weights @ logs) - objective.penalty)

    def _objective(self) -> ClassObjective | FullObjective:
        strength = self.settings.penalty
        if ClassObjective.suits(self.shape):
            return ClassObjective(self.patterns, self.shape, strength)
        settling = SETTLING if self.reported else ASCENT.rough_ep_settling
        return FullObjective(self.patterns, self.shape, strength, self.n_jobs, settling, self.plain)

    def _least_run_length(self) -> int:
        if self.shape.named:
            return ASCENT.named_run_length
        has_continuous_items = self.shape.n_continuous > 0
        return ASCENT.measured_run_length if has_continuous_items else ASCENT.run_length


Problem = PairwiseProblem | FullProblem


def make_problem(
    patterns: Patterns,
    shape: Shape,
    settings: Settings,
    n_jobs: int | None,
    tables: PairTables | None = None,
) -> Problem:
    """Return the problem of the likelihood that ``settings`` ask for, with its items arranged.

    ``tables`` are the patterns' two-way tables, which saves counting them again.
    """
    patterns = arranged_for(shape, patterns)
    space = Space.of(shape, patterns.arrangement)
    if settings.full:
        return FullProblem(patterns.observed(), space, settings, n_jobs)
    tables = patterns.tables() if tables is None else tables
    return PairwiseProblem(tables.rearranged(patterns.arrangement), space, settings)

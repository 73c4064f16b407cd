"""Screening by short runs: whether G clusters could be types, before any is fitted in full.

The *continuum* is the fitted factor model with one cluster. Clusters that are split off it keep its
total covariance, so they fit nearly as well from the start. A few steps of the optimiser on a small
sample then show what they gain, and whether they stay clear.

A *partition* (G, patterns) holds each answer pattern's membership of each cluster. A cluster's
*clarity* says how surely its members are recognised, from 0 for chance to 1.
"""

from collections.abc import Sequence
from functools import cached_property

from ordmix._analyses.verdict.candidates import Candidate, clarities
from ordmix._analyses.verdict.policies import STEPWISE, VERDICT
from ordmix._arrays import Floats
from ordmix._fitting.estimation.problems import FullProblem, Space
from ordmix._fitting.estimation.screening import optimise_all
from ordmix._fitting.estimation.starts import Sample, partitions, split_continuum
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates, count_params


class ShortRuns:
    """Short runs of mixtures that are split off a continuum of ordinal items."""

    def __init__(self, continuum: Candidate) -> None:
        self._continuum = continuum
        self._state = continuum.search_state
        patterns = self._state.patterns.thinned(STEPWISE.short_patterns)
        # The weights stand for the whole sample, and must shrink to the information that is left.
        kept_share = len(patterns.weights) / len(self._state.patterns.weights)
        self._patterns = patterns._replace(weights=kept_share * patterns.weights)
        self._sample = Sample.of(self._patterns, self._state.sample.margins, self._problem(1).shape)

    def _problem(self, n_clusters: int) -> FullProblem:
        """Return the rough likelihood of clusters with free means and the continuum's factors."""
        state = self._state
        shape = self._continuum.shape._replace(n_clusters=n_clusters, n_dims=n_clusters - 1)
        space = Space.of(shape, self._patterns.arrangement)
        return FullProblem(self._patterns, space, state.settings, state.workers.n_jobs).rough()

    @cached_property
    def _baseline(self) -> tuple[Mixture, float]:
        """The continuum and its objective, refitted so that the sample's quirks are no gain."""
        problem = self._problem(1)
        start = problem.space.point(self._continuum.mixture)
        end = problem.optimise(start, 2 * STEPWISE.short_iterations, STEPWISE.short_tolerance)
        return Coordinates(problem.shape).mixture(end.point), end.value

    def _starts(self, shape: Shape, n_starts: int, given: Sequence[Floats]) -> list[Mixture]:
        """Return the continuum, split by ``n_starts`` fresh partitions and by the given ones."""
        baseline, _ = self._baseline
        # The clusters' dimensions take the place of as many factors.
        within = shape._replace(n_factors=max((shape.n_factors or 0) - shape.n_dims, 1))
        fresh = partitions(self._sample, within, n_starts, self._state.settings.seed)
        starts = [split_continuum(self._sample, part, baseline, shape) for _, part in fresh]
        starts += [split_continuum(self._state.sample, part, baseline, shape) for part in given]
        return starts

    def _promising_value(self, shape: Shape) -> float:
        """Return the objective that a short run must exceed.

        That is the continuum's, plus the 1/2 that each further parameter gains by chance, plus a
        part of the gain for each respondent that types need.
        """
        _, baseline_value = self._baseline
        n_extra_params = count_params(shape) - self._continuum.n_params
        by_chance = n_extra_params / 2 / self._state.effective_share
        needed = STEPWISE.short_gain_ratio * VERDICT.least_gain * self._patterns.weights.sum()
        return baseline_value + by_chance + needed

    def promising_partitions(
        self, n_clusters: int, n_starts: int, given: Sequence[Floats], is_required: bool
    ) -> list[Floats]:
        """Return the partitions of the whole searched sample that are worth a full fit.

        A run is promising if it gains enough, and all its clusters are clear. The result has the
        posteriors of the best run, and of the best promising one if that is another. If none is
        promising it is empty, unless a partition ``is_required``. ``given`` are further starts.
        """
        state = self._state
        problem = self._problem(n_clusters)
        coordinates = Coordinates(problem.shape)
        starts = self._starts(problem.shape, n_starts, given)
        points = [coordinates.point(start) for start in starts]
        ends = optimise_all(
            problem, points, STEPWISE.short_iterations, STEPWISE.short_tolerance, state.workers
        )
        ends = sorted(ends, key=lambda end: -end.value)
        best = ends[0]

        def partition_at(point: Floats, sample: Sample) -> Floats:
            mixture = coordinates.mixture(point)
            settling = STEPWISE.short_ep_settling
            logs = cluster_loglikes(mixture, sample.answers, state.workers.n_jobs, settling)
            _, posteriors = mix(mixture.shares, logs)
            return posteriors.T

        def is_clear(point: Floats) -> bool:
            posteriors = partition_at(point, self._sample).T
            clarity = clarities(posteriors, self._patterns.weights).min()
            return bool(clarity >= VERDICT.least_clarity)

        promising_value = self._promising_value(problem.shape)
        for end in ends:
            if end.value > promising_value and is_clear(end.point):
                kept = [best] if end is best else [best, end]
                return [partition_at(run.point, state.sample) for run in kept]
        return [partition_at(best.point, state.sample)] if is_required else []

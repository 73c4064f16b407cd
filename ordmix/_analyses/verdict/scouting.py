"""A quick look at whether clusters could be types, before any is fitted in earnest.

Clusters that are split off the fitted continuum fit nearly as well as it from the start. So a few
steps on a small sample show what they gain, and whether they stay clear.
"""

from collections.abc import Sequence
from functools import cached_property

from ordmix._analyses.verdict.trials import Trial, clarities
from ordmix._analyses.verdict.verdict import LEAST_CLARITY, LEAST_GAIN
from ordmix._arrays import Floats
from ordmix._fitting.estimation.problems import FullProblem, Space
from ordmix._fitting.estimation.screening import optimise_all, rough
from ordmix._fitting.estimation.starts import Sample, partitions, split_continuum
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.whole import Coordinates, count_params

_PATTERNS, _STEPS, _TOLERANCE, _SETTLING = 1000, 6, 0.1, 1e-2
_OF_THE_GAIN = 0.5  # that types need, which a scout must show beyond chance


class Scout:
    """Of a continuum with factors, on ordinal items."""

    def __init__(self, single: Trial) -> None:
        self._single, self._state = single, single.search_state
        patterns = self._state.patterns.thinned(_PATTERNS)
        scale = len(patterns.weights) / len(self._state.patterns.weights)
        self._patterns = patterns._replace(weights=scale * patterns.weights)
        whole, shape = self._state.sample, self._problem(1).shape
        self._sample = Sample.of(self._patterns, whole.margins, shape)

    def _problem(self, n_clusters: int) -> FullProblem:
        state, shape = self._state, self._single.shape
        shape = shape._replace(n_clusters=n_clusters, n_dims=n_clusters - 1)
        space = Space.of(shape, self._patterns.arrangement)
        return rough(FullProblem(self._patterns, space, state.settings, state.workers.n_jobs))

    @cached_property
    def _continuum(self) -> tuple[Mixture, float]:
        """On the same sample, or its chance features would count as a gain."""
        problem = self._problem(1)
        end = problem.optimise(problem.space.point(self._single.mixture), 2 * _STEPS, _TOLERANCE)
        return Coordinates(problem.shape).mixture(end.point), end.value

    def look(
        self, n_clusters: int, n_starts: int, given: Sequence[Floats], needed: bool
    ) -> list[Floats]:
        """Partitions (G, patterns) that are worth fitting: the best, and the best clear one.

        ``given`` are further ones to try. The best is kept even if hopeless, if one is ``needed``.
        """
        state, problem, (continuum, value) = self._state, self._problem(n_clusters), self._continuum
        shape, weights = problem.shape, self._patterns.weights
        within = shape._replace(n_factors=max((shape.n_factors or 0) - shape.n_dims, 1))
        fresh = partitions(self._sample, within, n_starts, state.settings.seed)
        starts = [split_continuum(self._sample, part, continuum, shape) for _, part in fresh]
        starts += [split_continuum(state.sample, part, continuum, shape) for part in given]
        coordinates = Coordinates(shape)
        ends = optimise_all(
            problem, [*map(coordinates.point, starts)], _STEPS, _TOLERANCE, state.workers
        )
        by_chance = (count_params(shape) - self._single.n_params) / 2 / state.effective_share
        enough = value + by_chance + _OF_THE_GAIN * LEAST_GAIN * weights.sum()
        best, *others = sorted(ends, key=lambda end: -end.value)

        def members(point: Floats, sample: Sample) -> Floats:
            mixture = coordinates.mixture(point)
            logs = cluster_loglikes(mixture, sample.answers, state.workers.n_jobs, _SETTLING)
            return mix(mixture.shares, logs)[1]

        for end in (best, *others):
            if (
                end.value > enough
                and clarities(members(end.point, self._sample), weights).min() >= LEAST_CLARITY
            ):
                points = [best.point, end.point][end is best :]
                return [members(point, state.sample).T for point in points]
        return [members(best.point, state.sample).T] if needed else []

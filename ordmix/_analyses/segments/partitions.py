"""A continuum cut into two, three and more segments: how stable each cut is, and which to take.

A *continuum* is a fitted model with one cluster, in which people differ by degree. Each pattern of
answers has standard *scores* on the P ordinal and continuous items. A `Cutter` finds the `Cuts`
that divide a weighted sample of scores into G segments, ``by`` one of two things: the "answers"
themselves, or "priorities", which are the answers less the person's *level*, their mean answer.

Stability is judged by splitting the sample in two at random, and cutting each half on its own. For
speed, that and the variance explained use the *judged* patterns, an even sample of them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ordmix._analyses.segments.policies import SEGMENTS
from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.patterns import even_sample
from ordmix._fitting.estimation.cuts import (
    Cutter,
    between_share,
    common_units,
    covariance_of,
    level_weights,
    scoring_of,
    to_priorities,
)
from ordmix._fitting.inference.agreement import rand_index
from ordmix._fitting.inference.assigned import assigned_optimum, matched_cuts, overlaps, rule_of
from ordmix._fitting.inference.degeneracy import FEWEST_RESPONDENTS
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.segmentation import Segmentation
from ordmix._model.parameters.rule import Cuts, Rule
from ordmix._model.spec import Spec
from ordmix._parallel import one_blas_thread
from ordmix.exceptions import IdentificationError

_SPLIT_STREAM = 5  # keeps the random splits apart from the other draws of the same seed


class Partition(NamedTuple):
    """The partition into one number of segments, and the figures by which it is judged."""

    cuts: Cuts
    segments: Ints  # of each judged pattern
    shares: Floats  # (G,) of the whole sample
    explained: float  # the share of the variance of the answers, or priorities, between segments
    association: float  # the share of the covariances between answers that the segments carry
    stability: float  # the adjusted Rand index between two halves
    overlaps: Floats  # (G,) Jaccard's index between two halves, of each segment

    @property
    def stable(self) -> bool:
        return bool(
            self.stability >= SEGMENTS.least_stability
            and self.overlaps.min() >= SEGMENTS.least_overlap
        )


class Partitioner:
    """The partitions of one continuum over a range of sizes. Each is made when first needed."""

    def __init__(self, continuum: Fit, by: str, asked: Sequence[int] = ()) -> None:
        """``asked`` are the numbers of segments that the user allows, if any were named."""
        self.continuum = continuum
        self.by = by
        self.asked = asked
        self._rows = continuum.survey.rows("Segments")
        self._seed = continuum.settings.seed
        self._by_size: dict[int, Partition | None] = {}
        with one_blas_thread:
            self.scoring = scoring_of(continuum.survey, continuum.mixture)
            self._cutter = Cutter.of(self.scoring, self._rows.patterns, self._seed)

        # The judged patterns: their weights, their scores, and their places among all patterns.
        sampled, self.weights = even_sample(self._cutter.weights, SEGMENTS.most_patterns)
        self._scores = self._cutter.scores[sampled]
        in_cutter = np.flatnonzero(self._rows.patterns.weights > 0)
        self._judged = in_cutter[sampled]

    @property
    def n_splits(self) -> int:
        """How many times the sample is split in two."""
        return SEGMENTS.n_answer_splits if self.by == "answers" else SEGMENTS.n_priority_splits

    @cached_property
    def _halves(self) -> list[Cutter]:
        """A cutter for each half of each random split. The two halves of a split are neighbours."""
        rows = self._rows
        n_patterns = len(rows.patterns.weights)
        rng = np.random.default_rng([self._seed, _SPLIT_STREAM])
        splits = rows.design.fold_weights(rows.places, n_patterns, 2, self.n_splits, rng)
        # A judged pattern also stands for those that the even sample passed over.
        inflation = self.weights / rows.patterns.weights[self._judged]
        half_weights = splits.reshape(-1, n_patterns)[:, self._judged] * inflation
        cutters = []
        for k, weights in enumerate(half_weights, 1):
            if not weights.any():  # an empty half cannot be cut, so it is given everybody
                weights = 1e-9 * self.weights
            seed = self._seed + k
            cutters.append(Cutter(self.scoring, self._scores, weights, self._cutter.offset, seed))
        return cutters

    def _stability(self, segments: Ints, size: int) -> tuple[float, Floats]:
        """Return the adjusted Rand index of two halves, and each segment's Jaccard index.

        Each half's cuts classify everybody, with its segments numbered to match ``segments``. If A
        and B are the two versions of a segment, Jaccard's index is |A and B| / |A or B|. Both
        figures are averaged over the splits. A half that cannot be cut agrees with nothing.
        """
        rand_indices = []
        jaccard_indices = []
        for halves in zip(self._halves[::2], self._halves[1::2], strict=True):
            attempts = [half.cut(self.by, size) for half in halves]
            both = [cuts for cuts in attempts if cuts]
            if len(both) < 2:
                rand_indices.append(0.0)
                jaccard_indices.append(np.zeros(size))
                continue
            first, second = (
                matched_cuts(cuts, self._scores, self.weights, segments).segments(self._scores)
                for cuts in both
            )
            table = overlaps(first, second, self.weights, (size, size))
            in_first = table.sum(axis=1)
            in_second = table.sum(axis=0)
            in_both = table.diagonal()
            rand_indices.append(rand_index(in_first, in_second, table.ravel()))
            jaccard_indices.append(in_both / (in_first + in_second - in_both + 1e-300))
        return float(np.mean(rand_indices)), np.mean(jaccard_indices, axis=0)

    @cached_property
    def _to_explain(self) -> Floats:
        """The judged patterns' scores or priorities, (n, P); NaN where there is no answer."""
        is_missing = np.isnan(self.scoring.given(self._rows.patterns.answers.take(self._judged)))
        n_items = is_missing.shape[1]
        transform = to_priorities(self.scoring) if self.by == "priorities" else np.eye(n_items)
        return np.where(is_missing, np.nan, self._scores @ transform)

    def _association(self, segments: Ints, shares: Floats) -> float:
        """Return the share of the covariances between items that lies between the segments.

        Over all pairs of items, let t be the total covariances and b those of the segments' means.
        The share is the slope of b on t through the origin, b't / t't, held between 0 and 1.
        """
        members = (segments == np.arange(len(shares))[:, None]) * self.weights
        means = members @ self._scores / (members.sum(axis=1, keepdims=True) + 1e-300)
        pairs = np.triu_indices(len(self._cutter.covariance), 1)
        between = covariance_of(means, shares)[pairs]
        total = self._cutter.covariance[pairs]
        return float(np.clip(between @ total / (total @ total), 0, 1))

    def _cut_and_judge(self, size: int) -> Partition | None:
        """Return the partition into ``size`` segments; None if the answers vary too little."""
        cutter = self._cutter
        cuts = cutter.cut(self.by, size)
        if not cuts:
            return None
        segments = cuts.segments(self._scores)
        shares = group_sums(cuts.segments(cutter.scores), cutter.weights) / cutter.weights.sum()
        explained = between_share(self._to_explain, self.weights, segments)
        association = self._association(segments, shares)
        stability, jaccard_indices = self._stability(segments, size)
        return Partition(cuts, segments, shares, explained, association, stability, jaccard_indices)

    def partitions(self, sizes: Sequence[int]) -> dict[int, Partition]:
        """Return the partitions by rising size, without the sizes that cannot be cut."""
        partitions = {}
        for size in sorted(sizes):
            if size not in self._by_size:
                with one_blas_thread:
                    self._by_size[size] = self._cut_and_judge(size)
            if partition := self._by_size[size]:
                partitions[size] = partition
        return partitions

    def partition(self, size: int) -> Partition:
        """Return the partition into ``size`` segments, or refuse if there is none."""
        partitions = self.partitions([size])
        if not partitions:
            raise IdentificationError(
                f"The {self.by} vary too little to be cut into {size} segments. Ask for fewer."
            )
        return partitions[size]

    @cached_property
    def _candidates(self) -> dict[int, Partition]:
        """The partitions to choose from. Only the lowest may leave a segment with a handful."""
        sizes = self.asked or SEGMENTS.sizes
        fewest = min(sizes)
        candidates = {fewest: self.partition(fewest)}
        for size, partition in self.partitions(sizes).items():
            if partition.shares.min() >= FEWEST_RESPONDENTS / self.continuum.nobs:
                candidates[size] = partition
        return candidates

    @cached_property
    def sound_sizes(self) -> list[int]:
        """The numbers that are stable, have no small segment, and explain more than lower ones."""
        sizes = []
        explained_by_fewer = 0.0
        for size, partition in self._candidates.items():
            is_useful = (
                partition.shares.min() >= SEGMENTS.least_share
                and partition.explained >= explained_by_fewer + SEGMENTS.least_gain
            )
            if partition.stable and is_useful:
                sizes.append(size)
            explained_by_fewer = max(explained_by_fewer, partition.explained)
        return sizes

    @cached_property
    def recommended(self) -> int:
        """The highest of the `sound_sizes`; or else that with the best lowest overlap."""
        candidates = self._candidates
        steadiest = max(candidates, key=lambda size: candidates[size].overlaps.min())
        return max(self.sound_sizes, default=steadiest)

    def level_share(self, partition: Partition) -> float:
        """Return the share of the variance of people's mean answers that lies between segments."""
        levels = self._scores @ level_weights(self.scoring)[:, None]
        return between_share(levels, self.weights, partition.segments)

    @property
    def first_axis_is_level(self) -> bool:
        """Whether the scores' first principal axis is only how high a person answers.

        It must correlate closely with the mean answer, and nearly all items must point its way.
        That is asked only of items that share a scale, and that have further factors to be found.
        """
        if common_units(self.scoring) is None or self.continuum.shape.n_factors in (0, 1):
            return False
        _, axes = self._cutter.axes
        first_axis = axes[:, 0]
        weights = np.column_stack([first_axis, level_weights(self.scoring)])
        covariances = weights.T @ self.scoring.correlations @ weights
        (axis_variance, covariance), (_, level_variance) = covariances
        is_close = covariance**2 >= SEGMENTS.level_correlation**2 * axis_variance * level_variance
        return bool(is_close and (first_axis > 0).mean() >= SEGMENTS.least_positive_share)

    def rule(self, size: int) -> Rule:
        """Return what assigns any respondent to one of ``size`` segments."""
        return rule_of(self.by, self.scoring, self.partition(size).cuts, self._rows.patterns)

    def fit(self, size: int) -> tuple[Spec, Segmentation]:
        """Return the segments as a model of independent items, whose members the rule assigns."""
        survey = self.continuum.survey
        n_dims = min(size - 1, len(self.scoring.means))  # enough to leave the means free
        spec = Spec(size, n_dims, "diagonal")
        settings = replace(self.continuum.settings, n_starts=1, more_starts=False)
        with one_blas_thread:
            shape = spec.unchecked(survey)._replace(rule=self.rule(size))
            optimum = assigned_optimum(self._rows.patterns, shape, settings)
        return spec, Segmentation(survey, shape, settings, optimum, self.continuum.n_jobs)

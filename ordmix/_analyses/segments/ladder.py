"""A continuum cut into two, three and more segments: how stable each cut is, and which to take."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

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

SIZES = range(2, 7)
# A number is recommended if it is this stable, as a whole and in each segment; has no smaller
# segment; and explains this much more than any lower number.
LEAST_STABILITY, LEAST_OVERLAP, LEAST_SHARE, LEAST_STEP = 0.7, 0.6, 0.05, 0.02
N_SPLITS = {"answers": 8, "priorities": 4}
_MOST_JUDGED, _LEVEL = 10_000, 0.95


class Rung(NamedTuple):
    """One number of segments."""

    cuts: Cuts
    segments: Ints  # of the judged patterns
    shares: Floats
    explained: float  # of the variance of the answers, or of the priorities
    association: float  # the share of the covariances between answers that they carry
    stability: float  # the adjusted Rand index between two halves
    overlaps: Floats  # Jaccard's index between two halves, of each segment

    @property
    def stable(self) -> bool:
        return bool(self.stability >= LEAST_STABILITY and self.overlaps.min() >= LEAST_OVERLAP)


class Ladder:
    """``asked`` are the numbers that the user allows, if any were named."""

    def __init__(self, continuum: Fit, by: str, asked: Sequence[int] = ()) -> None:
        self.continuum, self.by, self.asked = continuum, by, asked
        self._rows, self._seed = continuum.survey.rows("Segments"), continuum.settings.seed
        self._rungs: dict[int, Rung | None] = {}
        with one_blas_thread:
            self.scoring = scoring_of(continuum.survey, continuum.mixture)
            self._cutter = Cutter.of(self.scoring, self._rows.patterns, self._seed)
        weights = self._rows.patterns.weights
        rows, self.weights = even_sample(self._cutter.weights, _MOST_JUDGED)
        self._scores, self._judged = self._cutter.scores[rows], np.flatnonzero(weights > 0)[rows]

    @cached_property
    def _halves(self) -> list[Cutter]:
        rng, rows = np.random.default_rng([self._seed, 5]), self._rows
        scale, size = self.weights / rows.patterns.weights[self._judged], len(rows.patterns.weights)
        splits = rows.design.fold_weights(rows.places, size, 2, N_SPLITS[self.by], rng)
        return [
            Cutter(
                self.scoring,
                self._scores,
                half + 1e-9 * self.weights * (not half.any()),
                self._cutter.offset,
                self._seed + k,
            )
            for k, half in enumerate(splits.reshape(-1, size)[:, self._judged] * scale, 1)
        ]

    def _stability(self, segments: Ints, size: int) -> tuple[float, Floats]:
        """Each half's cuts classify everybody. A half that cannot be cut agrees with nothing."""
        agreements, shared = [], []
        for pair in zip(self._halves[::2], self._halves[1::2], strict=True):
            both = [cuts for half in pair if (cuts := half.cut(self.by, size))]
            if len(both) < 2:
                agreements.append(0.0)
                shared.append(np.zeros(size))
                continue
            first, second = (
                matched_cuts(cuts, self._scores, self.weights, segments).segments(self._scores)
                for cuts in both
            )
            table = overlaps(first, second, self.weights, (size, size))
            down, across = table.sum(axis=1), table.sum(axis=0)
            agreements.append(rand_index(down, across, table.ravel()))
            shared.append(table.diagonal() / (down + across - table.diagonal() + 1e-300))
        return float(np.mean(agreements)), np.mean(shared, axis=0)

    @cached_property
    def _given(self) -> Floats:
        """What the segments are meant to explain; NaN where there is no answer."""
        gaps = np.isnan(self.scoring.given(self._rows.patterns.answers.take(self._judged)))
        turn = to_priorities(self.scoring) if self.by == "priorities" else np.eye(gaps.shape[1])
        return np.where(gaps, np.nan, self._scores @ turn)

    def means(self, rung: Rung) -> Floats:
        """Of the standard scores in each segment, (G, P)."""
        members = (rung.segments == np.arange(len(rung.shares))[:, None]) * self.weights
        return members @ self._scores / (members.sum(axis=1, keepdims=True) + 1e-300)

    def _rung(self, size: int) -> Rung | None:
        if not (cuts := self._cutter.cut(self.by, size)):
            return None
        segments, cutter = cuts.segments(self._scores), self._cutter
        shares = group_sums(cuts.segments(cutter.scores), cutter.weights) / cutter.weights.sum()
        explained = between_share(self._given, self.weights, segments)
        rung = Rung(cuts, segments, shares, explained, np.nan, *self._stability(segments, size))
        pairs = np.triu_indices(len(cutter.covariance), 1)
        between, total = covariance_of(self.means(rung), shares)[pairs], cutter.covariance[pairs]
        return rung._replace(association=float(np.clip(between @ total / (total @ total), 0, 1)))

    def rungs(self, sizes: Sequence[int]) -> dict[int, Rung]:
        """Of those numbers that the answers can be cut into."""
        with one_blas_thread:
            self._rungs |= {size: self._rung(size) for size in sizes if size not in self._rungs}
        return {size: rung for size in sorted(sizes) if (rung := self._rungs[size])}

    def rung(self, size: int) -> Rung:
        if not (found := self.rungs([size])):
            raise IdentificationError(
                f"The {self.by} vary too little to be cut into {size} segments. Ask for fewer."
            )
        return found[size]

    @cached_property
    def recommended(self) -> int:
        """The most segments that are stable and useful, or else those whose weakest is firmest."""
        fewest = min(sizes := self.asked or SIZES)
        least, explained = FEWEST_RESPONDENTS / self.continuum.nobs, 0.0
        rungs = {fewest: self.rung(fewest)}
        rungs |= {size: x for size, x in self.rungs(sizes).items() if x.shares.min() >= least}
        best = max(rungs, key=lambda size: rungs[size].overlaps.min())
        for size, rung in rungs.items():
            useful = rung.shares.min() >= LEAST_SHARE and rung.explained >= explained + LEAST_STEP
            best, explained = (
                size if rung.stable and useful else best,
                max(explained, rung.explained),
            )
        return best

    def level_share(self, rung: Rung) -> float:
        """Of the variance of people's mean answers, how much lies between the segments."""
        levels = self._scores @ level_weights(self.scoring)[:, None]
        return between_share(levels, self.weights, rung.segments)

    @property
    def first_axis_is_level(self) -> bool:
        """Whether it is only how high a person answers, on one scale, with more to be found."""
        if common_units(self.scoring) is None or self.continuum.shape.n_factors in (0, 1):
            return False
        ways = np.column_stack([self._cutter.axes[1][:, 0], level_weights(self.scoring)])
        (first, both), (_, level) = ways.T @ self.scoring.correlations @ ways
        return bool(both**2 >= _LEVEL**2 * first * level and (ways[:, 0] > 0).mean() >= 0.8)

    def rule(self, size: int) -> Rule:
        return rule_of(self.by, self.scoring, self.rung(size).cuts, self._rows.patterns)

    def fit(self, size: int) -> tuple[Spec, Segmentation]:
        survey, n_latent = self.continuum.survey, len(self.scoring.means)
        spec = Spec(size, min(size - 1, n_latent), "diagonal")
        settings = replace(self.continuum.settings, n_starts=1, more_starts=False)
        with one_blas_thread:
            shape = spec.unchecked(survey)._replace(rule=self.rule(size))
            optimum = assigned_optimum(self._rows.patterns, shape, settings)
        return spec, Segmentation(survey, shape, settings, optimum, self.continuum.n_jobs)

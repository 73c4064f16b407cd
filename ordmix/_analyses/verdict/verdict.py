"""When clusters are distinct types. The constants are measured in docs/validation.md."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict.trials import Trial
from ordmix._analyses.verdict.valleys import Valley, valley

LEAST_MARGIN, LEAST_GAIN, LEAST_CLARITY, LEAST_SHARE = 6.0, 0.01, 0.6, 0.03
_LEAST_VALLEY, _DEEP, _SHALLOW = 8.0, 0.3, 0.1
# The best of several pairs needs more, and a pair's members are cut out of the rest only roughly.
# So does a small cluster on yes/no items, which cannot tell a long tail from a second hump.
_LEAST_IF_ROUGH, _TAIL = 24.0, 0.2
_CLOSE, _CLOSE_CLARITY = 2.0, 0.1


def _least_depth(gain: float) -> float:
    """Chance makes shallow valleys, but not ones that fit far better."""
    return float(np.clip(2 * _LEAST_VALLEY * _DEEP / (gain + 1e-9), _SHALLOW, _DEEP))


class Evidence(NamedTuple):
    """For clusters against the continuum."""

    margin: float  # the best BIC of one cluster, or of fewer that blur together, less theirs
    gain: float  # in log-likelihood over one cluster, for each respondent
    clarity: float
    smallest: float
    valley: float = np.nan  # the `Valley.gain` of their best gap; NaN if that was not needed
    depth: float = np.nan
    least_valley: float = _LEAST_VALLEY

    @classmethod
    def of(cls, trial: Trial, single: Trial, others: Sequence[Trial]) -> "Evidence":
        """But for the gap. Clusters that blur together are one skewed or flat population."""
        size = trial.shape.n_clusters
        hazy = [
            other.bic
            for other in others
            if other.shape.n_clusters < size and other.clarity < LEAST_CLARITY and not other.fault
        ]
        gain = (trial.llf - single.llf) / trial.search_state.nobs
        return cls(min([single.bic, *hazy]) - trial.bic, gain, trial.clarity, trial.smallest)

    @property
    def needed(self) -> tuple[float, ...]:
        return (
            LEAST_MARGIN,
            LEAST_GAIN,
            LEAST_CLARITY,
            LEAST_SHARE,
            self.least_valley,
            _least_depth(self.valley),
        )

    @property
    def met(self) -> tuple[bool, ...]:
        return tuple(not value < bound for value, bound in zip(self, self.needed, strict=False))

    @property
    def distinct(self) -> bool:
        return all(self.met)

    @property
    def close(self) -> bool:
        """Whether a rule half or twice as strict would give the other verdict."""
        times, sign = (_CLOSE, 1) if self.distinct else (1 / _CLOSE, -1)
        bounds = np.array(self.needed) * [times, 1, 1, 1, times, times**0.5]
        bounds[2] += sign * _CLOSE_CLARITY
        return bool((np.array(self[:6]) < bounds).any()) == self.distinct


class Gaps(NamedTuple):
    """The clusters, joined wherever no valley lies between them."""

    n_groups: int
    pair: tuple[int, int]  # with the best valley
    best: Valley
    least_valley: float


def _confusions(trial: Trial) -> list[tuple[int, int]]:
    """The pairs of clusters, the most easily confused first."""
    shared = (trial.posteriors.T * trial.search_state.patterns.weights) @ trial.posteriors
    shared /= np.minimum(sizes := shared.sum(axis=1), sizes[:, None])
    return sorted(combinations(range(len(shared)), 2), key=lambda pair: -shared[pair])


def has_gap(trial: Trial, pair: tuple[int, int]) -> bool:
    """By the stricter bound, since a long tail of one outcome often has a slight valley."""
    gain, depth = valley(trial, pair, _LEAST_VALLEY)
    return gain >= _LEAST_IF_ROUGH and depth >= _least_depth(gain)


def gaps(trial: Trial) -> Gaps:
    """Each cluster is tested against its nearest neighbours, along a spanning tree."""
    size = trial.shape.n_clusters
    trees, pair_gaps = np.arange(size), {}
    for g, h in _confusions(trial):
        if trees[g] != trees[h]:
            trees[trees == trees[h]] = trees[g]
            pair_gaps[g, h] = valley(trial, (g, h), _LEAST_VALLEY)
    deep = {pair: one.depth >= _least_depth(one.gain) for pair, one in pair_gaps.items()}
    pair = max(pair_gaps, key=lambda pair: (deep[pair], pair_gaps[pair].gain))
    n_gaps = sum(deep[pair] and one.gain >= _LEAST_VALLEY / 2 for pair, one in pair_gaps.items())
    rough = size > 2 or (trial.search_state.patterns.sizes.max() == 2 and trial.smallest < _TAIL)
    return Gaps(1 + n_gaps, pair, pair_gaps[pair], _LEAST_IF_ROUGH if rough else _LEAST_VALLEY)

"""The rule by which clusters count as distinct types, and not as slices of a continuum.

In a large sample any misfit lets a mixture win on BIC, and few traits are Gaussian. So the clusters
must also gain enough, be clear, be no handful, and have a *gap*: a valley in the density of the
latent trait between two of them. The rule is ordmix's own, and docs/validation.md measures it.

A *candidate* is a fitted model, and the *continuum* is the best one with one cluster. A cluster's
*clarity* says how surely its members are recognised, from 0 for chance to 1. A `Valley` has a
likelihood ratio statistic against a density with one hump, and a depth from 0 to 1.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ordmix._analyses.verdict.bimodality import Valley, measure_valley
from ordmix._analyses.verdict.candidates import Candidate
from ordmix._analyses.verdict.policies import VERDICT


def _least_depth(statistic: float) -> float:
    """Return the depth that a valley needs, which falls as its likelihood ratio statistic grows.

    Chance makes shallow valleys, but not ones that fit far better than a single hump.
    """
    depth = 2 * VERDICT.least_valley * VERDICT.deep / (statistic + 1e-9)
    return float(np.clip(depth, VERDICT.shallow, VERDICT.deep))


class Evidence(NamedTuple):
    """The six figures that speak for clusters against the continuum, and the valley's bound."""

    margin: float  # the best BIC of one cluster, or of fewer that blur together, less theirs
    gain: float  # in log-likelihood over one cluster, for each respondent
    clarity: float  # of the haziest cluster
    smallest: float  # the smallest cluster's share
    valley: float = np.nan  # the statistic of their best valley; NaN if none was looked for
    depth: float = np.nan  # that valley's depth
    least_valley: float = VERDICT.least_valley

    @classmethod
    def of(
        cls, candidate: Candidate, continuum: Candidate, mixtures: Sequence[Candidate]
    ) -> "Evidence":
        """Return the evidence for the candidate's clusters, without the costly test of a valley.

        Fewer clusters that blur together describe one skewed or flat population. So such
        ``mixtures`` count as continua, and the candidate must beat their BIC too.
        """
        blurred_bics = [
            other.bic
            for other in mixtures
            if other.shape.n_clusters < candidate.shape.n_clusters
            and other.clarity < VERDICT.least_clarity
            and not other.fault
        ]
        margin = min([continuum.bic, *blurred_bics]) - candidate.bic
        gain = (candidate.llf - continuum.llf) / candidate.search_state.nobs
        return cls(margin, gain, candidate.clarity, candidate.smallest)

    @property
    def figures(self) -> tuple[float, ...]:
        return self.margin, self.gain, self.clarity, self.smallest, self.valley, self.depth

    @property
    def needed(self) -> tuple[float, ...]:
        """The least value that types need, for each of the `figures`."""
        return (
            VERDICT.least_margin,
            VERDICT.least_gain,
            VERDICT.least_clarity,
            VERDICT.least_share,
            self.least_valley,
            _least_depth(self.valley),
        )

    @property
    def met(self) -> tuple[bool, ...]:
        """Whether each figure reaches its bound. One that was not measured, and is NaN, does."""
        pairs = zip(self.figures, self.needed, strict=True)
        return tuple(not value < bound for value, bound in pairs)

    @property
    def distinct(self) -> bool:
        return all(self.met)

    @property
    def close(self) -> bool:
        """Whether it is a close call: a stricter or a looser rule would give the other verdict.

        Distinct types face the stricter rule, and other clusters the looser one.
        """
        margin, gain, clarity, share, valley, depth = self.needed
        if self.distinct:
            ratio = VERDICT.close_ratio
            clarity += VERDICT.close_clarity
        else:
            ratio = 1 / VERDICT.close_ratio
            clarity -= VERDICT.close_clarity
        bounds = (margin * ratio, gain, clarity, share, valley * ratio, depth * ratio**0.5)
        would_pass = not (np.array(self.figures) < bounds).any()
        return would_pass != self.distinct


class Gaps(NamedTuple):
    """The valleys between a candidate's neighbouring clusters."""

    n_groups: int  # that remain, once clusters with no valley between them are joined
    pair: tuple[int, int]  # the two clusters with the best valley
    best: Valley
    least_valley: float  # the statistic that this valley needs


def _neighbouring_pairs(candidate: Candidate) -> list[tuple[int, int]]:
    """Return G - 1 pairs of clusters that link them all, the most easily confused first.

    With weights w_n and posteriors z_ng, two clusters' overlap is sum_n w_n z_ng z_nh, over the
    size of the smaller. The pairs are its maximum spanning tree, by Kruskal's algorithm.
    """
    posteriors = candidate.posteriors
    overlaps = (posteriors.T * candidate.search_state.patterns.weights) @ posteriors
    sizes = overlaps.sum(axis=1)
    overlaps /= np.minimum(sizes, sizes[:, None])

    tree_of = np.arange(len(sizes))
    pairs = []
    for g, h in sorted(combinations(range(len(sizes)), 2), key=lambda pair: -overlaps[pair]):
        if tree_of[g] != tree_of[h]:
            tree_of[tree_of == tree_of[h]] = tree_of[g]
            pairs.append((g, h))
    return pairs


def _is_deep(valley: Valley) -> bool:
    return valley.depth >= _least_depth(valley.statistic)


def has_gap(candidate: Candidate, pair: tuple[int, int]) -> bool:
    """Return whether two growth classes have a valley between them.

    It takes the strict bound, since a long tail of one outcome often has a slight valley.
    """
    valley = measure_valley(candidate, pair)
    return valley.statistic >= VERDICT.strict_valley and _is_deep(valley)


def find_gaps(candidate: Candidate) -> Gaps:
    """Test each cluster for a valley against its nearest neighbours, and return the best one.

    The verdict rests on that best valley. To keep two neighbours apart, a deep valley needs only
    half the usual statistic.
    """
    valleys = {pair: measure_valley(candidate, pair) for pair in _neighbouring_pairs(candidate)}
    best_pair = max(valleys, key=lambda pair: (_is_deep(valleys[pair]), valleys[pair].statistic))
    n_gaps = sum(
        _is_deep(valley) and valley.statistic >= VERDICT.least_valley / 2
        for valley in valleys.values()
    )
    # The best of several pairs needs more, and a pair is cut out of the rest only roughly. So does
    # a small cluster on yes/no items, which cannot tell a long tail from a second hump.
    is_binary = candidate.search_state.patterns.sizes.max() == 2
    may_be_tail = is_binary and candidate.smallest < VERDICT.tail_share
    is_strict = candidate.shape.n_clusters > 2 or may_be_tail
    least_valley = VERDICT.strict_valley if is_strict else VERDICT.least_valley
    return Gaps(1 + n_gaps, best_pair, valleys[best_pair], least_valley)

"""Starts for the paper's model, which give each further cluster a subgroup of the respondents.

On real data, the best optimum's smaller clusters are seldom those of k-means. More often they hold
the people who answer one item unlike the others, who use the ends of a scale, or whose answers are
unusual as a whole.
"""

from collections.abc import Callable

import numpy as np

from ordmix._arrays import Bools, Floats
from ordmix._fitting.estimation.starts import BLUR, Sample, mixture_of
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._model.parameters.mixture import symmetric_roots
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates

# As often as each kind led to the best optimum of the tuned batteries (benchmarks/optima.py).
_KINDS = ("residual", "answer", "residual", "outlying", "residual", "answer", "direction")
_LEAST_SHARE, _MOST_SHARE = 0.04, 0.4  # of a subgroup that is the tail of a score


class Subgroups:
    """Random subgroups of a sample. The items and their sides are taken in turn, so all get one."""

    def __init__(self, sample: Sample, shape: Shape, seed: int) -> None:
        self._sample, self._shape, self._seed = sample, shape, seed
        centred = sample.scores - sample.weights @ sample.scores
        covariance = (centred.T * sample.weights) @ centred
        whiten = symmetric_roots(covariance + 1e-3 * np.eye(len(covariance)))[1]
        self._whitened = centred @ whiten
        # Each item less its regression on the others, up to a factor.
        self._residuals = self._whitened @ whiten
        self._turns = np.random.default_rng([seed, 7]).permutation(3 * len(covariance))
        self._leader: Floats = np.zeros(0)  # the last one that `moved` was given
        self._leader_logs: Floats = np.zeros(0)
        self._makers: dict[str, Callable[[int, int, np.random.Generator], Bools]] = {
            "residual": self._by_residual,
            "answer": self._by_answer,
            "outlying": self._outlying,
            "direction": self._by_direction,
        }

    def _highest(self, scores: Floats, share: float) -> Bools:
        weights = self._sample.weights
        order = np.argsort(-np.round(scores, 9), kind="stable")
        chosen = np.empty(len(scores), bool)
        chosen[order] = np.cumsum(weights[order]) - weights[order] < share
        return chosen

    def _tail(self, scores: Floats, side: int, rng: np.random.Generator) -> Bools:
        """Return those with the highest scores, the lowest, or the furthest from 0."""
        share = _LEAST_SHARE * (_MOST_SHARE / _LEAST_SHARE) ** rng.random()
        return self._highest((scores, -scores, np.abs(scores))[side], share)

    def _by_residual(self, item: int, side: int, rng: np.random.Generator) -> Bools:
        return self._tail(self._residuals[:, item], side, rng)

    def _by_direction(self, item: int, side: int, rng: np.random.Generator) -> Bools:
        direction = rng.standard_normal(self._whitened.shape[1])
        return self._tail(self._whitened @ direction, side, rng)

    def _outlying(self, item: int, side: int, rng: np.random.Generator) -> Bools:
        """Return those far from the centre, by a Mahalanobis distance with random weights."""
        distances = self._whitened**2 @ rng.exponential(size=self._whitened.shape[1])
        return self._highest(distances, rng.uniform(0.05, 0.8))

    def _by_answer(self, item: int, side: int, rng: np.random.Generator) -> Bools:
        """Return those who gave an item's lowest or highest answer, or either, or any one."""
        codes, highest = self._sample.answers.codes[:, item], self._shape.sizes[item] - 1
        if side < 2:
            return np.isin(codes, [0, highest] if rng.random() < 0.4 else [side * highest])
        return codes == rng.integers(highest + 1)

    def moved(self, number: int, coordinates: Coordinates, leader: Floats) -> Floats:
        """Return a start in which one cluster of the ``leader`` moves to a subgroup."""
        rng = np.random.default_rng([self._seed, 9, number])
        mixture, n_clusters = coordinates.mixture(leader), self._shape.n_clusters
        if not np.array_equal(leader, self._leader):
            self._leader = leader
            self._leader_logs = cluster_loglikes(mixture, self._sample.answers, 1)
        stays = np.arange(n_clusters) != rng.integers(n_clusters)
        posteriors = mix(mixture.shares[stays], self._leader_logs[:, stays])[1].T
        members = self._subgroup(_KINDS[rng.integers(len(_KINDS))], rng.choice(self._turns), rng)
        parts = np.vstack([posteriors * ~members, members]) + BLUR
        return coordinates.point(mixture_of(self._sample, parts, self._shape))

    def _subgroup(self, kind: str, turn: int, rng: np.random.Generator) -> Bools:
        members = self._makers[kind](*divmod(turn, 3), rng)
        return ~members if self._sample.weights @ members > 0.5 else members

    def start(self, number: int, coordinates: Coordinates) -> tuple[str, Floats]:
        """Return the kind and the point of one start, which has a random stream of its own."""
        rng = np.random.default_rng([self._seed, 8, number])
        n_cycles, place = divmod(number, len(_KINDS))
        first_kind = kind = _KINDS[place]
        n_before = n_cycles * _KINDS.count(kind) + _KINDS[:place].count(kind)
        turn = self._turns[n_before % len(self._turns)]
        labels = np.zeros(len(self._sample.weights), int)
        for cluster in range(1, self._shape.n_clusters):
            labels[self._subgroup(kind, turn, rng)] = cluster
            kind = _KINDS[rng.integers(len(_KINDS))]
            turn = rng.choice(self._turns)
        parts = (labels == np.arange(self._shape.n_clusters)[:, None]) + BLUR
        return first_kind, coordinates.point(mixture_of(self._sample, parts, self._shape))

"""Starts for the paper's model, which give each further cluster a subgroup of the respondents.

On real data, the best optimum's smaller clusters are seldom those of k-means. More often they hold
the people who answer one item unlike the others, who use the ends of a scale, or whose answers are
unusual as a whole. A subgroup is a mask over the n patterns of a sample, of one of four *kinds*:

- "residual": a tail of one item's residual, after its regression on the other items;
- "direction": a tail along a random direction of the whitened scores;
- "outlying": those far from the centre;
- "answer": those who gave a certain answer to one item.

A *turn* stands for an item and a *side*, as 3 * item + side. The turns are taken in a random order,
so that all get one. A start is a *point* of the optimiser's coordinates, at the mixture that has
the moments of its subgroups. It has a number, which seeds its own random stream.
"""

import numpy as np

from ordmix._arrays import Bools, Floats
from ordmix._fitting.estimation.policies import STARTS
from ordmix._fitting.estimation.starts import (
    BLUR,
    Sample,
    members_of,
    mixture_of,
    posteriors_without_one,
)
from ordmix._model.likelihood.full import cluster_loglikes
from ordmix._model.parameters.mixture import symmetric_roots
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates

_N_SIDES = 3
_UPPER_TAIL, _LOWER_TAIL, _BOTH_TAILS = range(_N_SIDES)  # the sides of a score
_LOWEST_ANSWER, _HIGHEST_ANSWER, _ANY_ANSWER = range(_N_SIDES)  # and those of a scale


class Subgroups:
    """Random subgroups of one sample, and the starts that are made of them."""

    def __init__(self, sample: Sample, shape: Shape, seed: int) -> None:
        """Work out the scores that subgroups are cut from.

        With x the centred scores and S their covariance, the whitened scores are x S^(-1/2).
        Column i of x S^-1 is item i less its regression on the others, up to a factor.
        """
        self._sample = sample
        self._shape = shape
        self._seed = seed
        centred = sample.scores - sample.weights @ sample.scores
        covariance = (centred.T * sample.weights) @ centred
        n_items = len(covariance)
        _, inverse_root = symmetric_roots(covariance + 1e-3 * np.eye(n_items))
        self._whitened = centred @ inverse_root
        self._residuals = self._whitened @ inverse_root
        self._turns = np.random.default_rng([seed, 7]).permutation(_N_SIDES * n_items)
        # The last point that `moved` was given, and the patterns' log-likelihoods there.
        self._best: Floats = np.zeros(0)
        self._best_loglikes: Floats = np.zeros(0)

    def start(self, number: int, coordinates: Coordinates) -> tuple[str, Floats]:
        """Return the kind and the point of a start in which each further cluster is a subgroup.

        The first cluster holds everybody else. The second's kind and turn follow from the start's
        number, so that successive starts go through them all. Those of later clusters are random.
        """
        rng = np.random.default_rng([self._seed, 8, number])
        kinds = STARTS.subgroup_kinds
        n_cycles, place = divmod(number, len(kinds))
        first_kind = kinds[place]
        n_earlier_of_kind = n_cycles * kinds.count(first_kind) + kinds[:place].count(first_kind)
        kind = first_kind
        turn = self._turns[n_earlier_of_kind % len(self._turns)]
        labels = np.zeros(len(self._sample.weights), int)
        for cluster in range(1, self._shape.n_clusters):
            labels[self._subgroup(kind, turn, rng)] = cluster
            kind, turn = self._random_kind_and_turn(rng)
        members = members_of(labels, self._shape.n_clusters)
        return first_kind, coordinates.point(mixture_of(self._sample, members, self._shape))

    def moved(self, number: int, coordinates: Coordinates, best: Floats) -> Floats:
        """Return a start in which one random cluster of the point ``best`` moves to a subgroup.

        Everybody outside the subgroup is divided among the other clusters, by their posteriors.
        """
        rng = np.random.default_rng([self._seed, 9, number])
        mixture = coordinates.mixture(best)
        if not np.array_equal(best, self._best):
            self._best = best
            self._best_loglikes = cluster_loglikes(mixture, self._sample.answers, 1)
        _, posteriors = posteriors_without_one(mixture.shares, self._best_loglikes, rng)
        kind, turn = self._random_kind_and_turn(rng)
        subgroup = self._subgroup(kind, turn, rng)
        members = np.vstack([posteriors * ~subgroup, subgroup]) + BLUR
        return coordinates.point(mixture_of(self._sample, members, self._shape))

    def _random_kind_and_turn(self, rng: np.random.Generator) -> tuple[str, int]:
        kind = STARTS.subgroup_kinds[rng.integers(len(STARTS.subgroup_kinds))]
        return kind, rng.choice(self._turns)

    def _subgroup(self, kind: str, turn: int, rng: np.random.Generator) -> Bools:
        """Return a subgroup of this kind, or the rest of the sample if that is the smaller part."""
        item, side = divmod(turn, _N_SIDES)
        n_items = self._whitened.shape[1]
        if kind == "residual":
            subgroup = self._tail(self._residuals[:, item], side, rng)
        elif kind == "direction":
            subgroup = self._tail(self._whitened @ rng.standard_normal(n_items), side, rng)
        elif kind == "outlying":  # by a Mahalanobis distance whose axes have random weights
            distances = self._whitened**2 @ rng.exponential(size=n_items)
            subgroup = self._highest(distances, rng.uniform(*STARTS.outlying_shares))
        else:
            subgroup = self._by_answer(item, side, rng)
        return ~subgroup if self._sample.weights @ subgroup > 0.5 else subgroup

    def _highest(self, scores: Floats, share: float) -> Bools:
        """Return the patterns with the highest scores, up to this share of the sample's weight."""
        weights = self._sample.weights
        order = np.argsort(-np.round(scores, 9), kind="stable")
        weight_above = np.cumsum(weights[order]) - weights[order]
        chosen = np.empty(len(scores), bool)
        chosen[order] = weight_above < share
        return chosen

    def _tail(self, scores: Floats, side: int, rng: np.random.Generator) -> Bools:
        """Return a tail of the scores, whose share of the sample is drawn evenly on a log scale."""
        least, most = STARTS.tail_shares
        share = least * (most / least) ** rng.random()
        if side == _LOWER_TAIL:
            return self._highest(-scores, share)
        if side == _BOTH_TAILS:
            return self._highest(np.abs(scores), share)
        return self._highest(scores, share)

    def _by_answer(self, item: int, side: int, rng: np.random.Generator) -> Bools:
        """Return those who gave an item's lowest or highest answer, or either, or a random one."""
        codes = self._sample.answers.codes[:, item]
        highest = self._shape.sizes[item] - 1
        if side == _ANY_ANSWER:
            return codes == rng.integers(highest + 1)
        if rng.random() < STARTS.both_ends_chance:
            return np.isin(codes, [0, highest])
        return codes == (0 if side == _LOWEST_ANSWER else highest)

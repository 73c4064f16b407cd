"""A person's cluster depends on that of the last wave: a latent Markov chain.

Arrays have the people last. Probabilities that all share have an axis of length 1 there.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, Pass, softmax


class Logits(NamedTuple):
    first: Floats  # (G,)
    moves: Floats  # (steps or 1, from, to)
    first_slopes: Floats  # (G, terms)
    move_slopes: Floats  # (from, to, terms)


class Paths(NamedTuple):
    logs: Floats  # (people,)
    smoothed: Floats  # (waves, G, people)
    filtered: Floats  # given the waves so far
    ahead: Floats  # the likelihood of this and the later waves, scaled


def _step(states: Floats, moves: Floats) -> Floats:
    if moves.shape[-1] == 1:
        return moves[..., 0].T @ states
    return (states[:, None] * moves).sum(axis=0)


class Chain:
    """The layout's units are the people.

    ``first_terms`` (terms, people) and ``move_terms`` (steps, terms, people) are centred and
    orthonormal covariates. Their slopes are the same at every step.
    """

    n_starts = 1

    def __init__(
        self,
        layout: Layout,
        waves: Ints,
        n_clusters: int,
        constant: bool,
        first_terms: Floats,
        move_terms: Floats,
    ) -> None:
        self.layout, self._first_terms, self._move_terms = layout, first_terms, move_terms
        g, (n_steps, n_terms, n_people) = n_clusters, move_terms.shape
        self._form = (n_steps + 1, g, n_people)
        self._cells = waves[layout.rows] * g * n_people + layout.owners
        self._cells = self._cells + n_people * np.arange(g)[:, None]
        self._forms = [(g,), (1 if constant else n_steps, g, g), (g, len(first_terms))]
        self._forms.append((g, g, n_terms))
        self._ends = np.cumsum([np.prod(form) for form in self._forms]).tolist()
        self.n_params = self._ends[-1] // g * (g - 1)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout

    def logits(self, point: Floats) -> Logits:
        spans = zip([0, *self._ends], self._ends, self._forms, strict=False)
        return Logits(*(point[first:last].reshape(form) for first, last, form in spans))

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        point = np.zeros(self._ends[-1])
        logits = self.logits(point)
        logits.first[:], logits.moves[:] = np.log(shares), np.log(shares + np.eye(len(shares)))
        return point

    def probabilities(self, point: Floats) -> tuple[Floats, Floats]:
        """Of the first cluster (G, people), and of the moves (steps, from, to, people)."""
        logits = self.logits(point)
        first, moves = logits.first[:, None], logits.moves[..., None]
        if logits.first_slopes.size:
            first = first + logits.first_slopes @ self._first_terms
        if logits.move_slopes.size:
            moves = moves + logits.move_slopes @ self._move_terms[:, None]
        moves = softmax(moves, 2)
        return softmax(first, 0), np.broadcast_to(moves, (self._form[0] - 1, *moves.shape[1:]))

    def flows(self, point: Floats) -> Floats:
        """The share of all the people who make each move, (steps, from, to)."""
        (states, moves), weights = self.probabilities(point), self.layout.weights
        flows = []
        for step in moves:
            joint = states[:, None] * step
            flows.append(joint[..., 0] if joint.shape[-1] == 1 else joint @ weights / weights.sum())
            states = joint.sum(axis=0)
        return np.array(flows)

    def paths(self, first: Floats, moves: Floats, likelihoods: Floats) -> Paths:
        """The forward and backward recursions. A missed wave is as likely in every cluster."""
        ahead, filtered = np.ones(self._form), np.empty(self._form)
        ahead.reshape(-1)[self._cells] = likelihoods
        logs, states = np.zeros(self._form[2]), first
        for t, own in enumerate(filtered):
            np.multiply(_step(states, moves[t - 1]) if t else first, ahead[t], out=own)
            totals = own.sum(axis=0) + TINY
            own /= totals
            ahead[t] /= totals
            logs, states = logs + np.log(totals), own
        smoothed = filtered.copy()
        for t in range(len(moves) - 1, -1, -1):
            later = _step(ahead[t + 1], moves[t].swapaxes(0, 1))
            smoothed[t] *= later
            ahead[t] *= later
        return Paths(logs, smoothed, filtered, ahead)

    def run(self, point: Floats, likelihoods: Floats) -> Pass:
        (first, moves), weights = self.probabilities(point), self.layout.weights
        logs, smoothed, filtered, ahead = self.paths(first, moves, likelihoods)
        at_first, n_sets = smoothed[0] - first, self._forms[1][0]

        def move_gaps(people: Ints | slice) -> Floats:
            own = moves if moves.shape[-1] == 1 else moves[..., people]
            made = filtered[:-1, :, None, people] * ahead[1:, None, :, people]
            return own * (made - smoothed[:-1, :, None, people])

        def scores(units: Ints) -> Floats:
            gaps, terms = move_gaps(units), self._move_terms[..., units]
            parts = [
                at_first[:, units],
                gaps if n_sets > 1 else gaps.sum(axis=0),
                at_first[:, None, units] * self._first_terms[:, units],
                np.einsum("tghn,tkn->ghkn", gaps, terms),
            ]
            return np.vstack([part.reshape(-1, len(units)) for part in parts]).T

        by_slopes = np.zeros(0)
        if moves.shape[-1] == 1:
            counts = moves[..., 0] * ((filtered[:-1] * weights) @ ahead[1:].mT)
            by_moves = counts - moves[..., 0] * counts.sum(axis=-1, keepdims=True)
        else:
            gaps = move_gaps(slice(None)) * weights
            by_moves = gaps.sum(axis=-1)
            by_slopes = (gaps @ self._move_terms[:, None].mT).sum(axis=0)
        parts = [
            at_first @ weights,
            by_moves if n_sets > 1 else by_moves.sum(axis=0),
            (at_first * weights) @ self._first_terms.T,
            by_slopes,
        ]
        gradient = np.concatenate([part.ravel() for part in parts])
        return Pass(float(weights @ logs), smoothed.take(self._cells), gradient, scores)

    def curvatures(self, point: Floats) -> Floats:
        counts = (self.flows(point) + LEAST_CURVATURE) * self.layout.weights.sum()
        curvatures = np.empty(len(point))
        first, moves, first_slopes, move_slopes = self.logits(curvatures)
        first[:] = counts[0].sum(axis=1)
        moves[:] = 0.5 * (counts if len(moves) > 1 else counts.sum(axis=0))
        first_slopes[:], move_slopes[:] = first[:, None], moves.sum(axis=0)[..., None]
        return curvatures

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        first, moves, first_slopes, move_slopes = self.logits(point)
        parts = [first[clusters], moves[:, clusters][..., clusters], first_slopes[clusters]]
        return np.concatenate([x.ravel() for x in (*parts, move_slopes[clusters][:, clusters])])

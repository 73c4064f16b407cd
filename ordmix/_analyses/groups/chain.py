"""A latent Markov chain: a person's cluster at each wave depends on that at the wave before.

There are G clusters and T waves, and a *step* leads from one wave to the next. With covariates x,

    P(cluster g at the first wave) = softmax_g(a_g + b_g' x)
    P(move from g to h in step t)  = softmax_h(c_tgh + d_gh' x_t)

The *point* holds a, c, b and d, flattened in that order. No cluster is a reference, so each softmax
has one more logit than it has parameters. The chain sees the answers only as ``likelihoods``
(G, rows): those of each row, one person at one wave, in each cluster.

Arrays have the people last. Probabilities that all people share have an axis of length 1 there. A
name that begins with ``by_`` is a gradient of the log-likelihood.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.layout import Layout
from ordmix._model.priors.interface import LEAST_CURVATURE, TINY, PriorEvaluation, softmax


class Logits(NamedTuple):
    """The parts of the point, as views of it."""

    first: Floats  # (G,) a
    moves: Floats  # (steps or 1, from, to) c
    first_slopes: Floats  # (G, terms) b
    move_slopes: Floats  # (from, to, terms) d


class Paths(NamedTuple):
    """The result of the forward and backward recursions. The last three are (T, G, people)."""

    loglikes: Floats  # (people,)
    smoothed: Floats  # each cluster's probability, given all of the person's waves
    filtered: Floats  # the same, given the waves so far
    # The likelihood of this and the later waves in each cluster, over that given the earlier waves.
    backward: Floats


def _propagated(states: Floats, moves: Floats) -> Floats:
    """Return the sum over g of states[g] moves[g, h], for each h and each person."""
    if moves.shape[-1] == 1:
        return moves[..., 0].T @ states
    return (states[:, None] * moves).sum(axis=0)


class Chain:
    """The chain as a `Prior` over the clusters. The layout's units are the people."""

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
        """Set out the point, and where each row belongs among the waves and people.

        ``waves`` has each input row's wave. With ``constant``, all steps have the same logits c.
        ``first_terms`` (terms, people) and ``move_terms`` (steps, terms, people) are centred and
        orthonormal covariates.
        """
        self.layout = layout
        self._first_terms = first_terms
        self._move_terms = move_terms
        n_steps, n_move_terms, n_people = move_terms.shape
        self._n_steps = n_steps
        self._n_matrices = 1 if constant else n_steps
        self._grid = (n_steps + 1, n_clusters, n_people)
        # (G, rows): the place of each row's likelihoods in the flattened grid.
        in_first_cluster = waves[layout.rows] * n_clusters * n_people + layout.owners
        self._cells = in_first_cluster + n_people * np.arange(n_clusters)[:, None]
        self._shapes = [
            (n_clusters,),
            (self._n_matrices, n_clusters, n_clusters),
            (n_clusters, len(first_terms)),
            (n_clusters, n_clusters, n_move_terms),
        ]
        self._ends = np.cumsum([np.prod(shape) for shape in self._shapes]).tolist()
        self.n_params = self._ends[-1] // n_clusters * (n_clusters - 1)

    def weigh(self, layout: Layout) -> None:
        self.layout = layout

    def logits(self, point: Floats) -> Logits:
        spans = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return Logits(*(point[first:last].reshape(shape) for first, last, shape in spans))

    def start(self, shares: Floats, likelihoods: Floats, rng: np.random.Generator) -> Floats:
        """Return a point with these shares, at which half stay and half draw a cluster afresh."""
        point = np.zeros(self._ends[-1])
        logits = self.logits(point)
        logits.first[:] = np.log(shares)
        logits.moves[:] = np.log(shares + np.eye(len(shares)))
        return point

    def probabilities(self, point: Floats) -> tuple[Floats, Floats]:
        """Return those of the first cluster (G, people), and of moves (steps, from, to, people)."""
        logits = self.logits(point)
        first = logits.first[:, None]
        if logits.first_slopes.size:
            first = first + logits.first_slopes @ self._first_terms
        moves = logits.moves[..., None]
        if logits.move_slopes.size:
            moves = moves + logits.move_slopes @ self._move_terms[:, None]
        moves = softmax(moves, 2)
        return softmax(first, 0), np.broadcast_to(moves, (self._n_steps, *moves.shape[1:]))

    def flows(self, point: Floats) -> Floats:
        """Return the share of all people who make each move, by the model, (steps, from, to)."""
        states, moves = self.probabilities(point)
        weights = self.layout.weights
        flows = []
        for step in moves:
            joint = states[:, None] * step
            flows.append(joint[..., 0] if joint.shape[-1] == 1 else joint @ weights / weights.sum())
            states = joint.sum(axis=0)
        return np.array(flows)

    def paths(self, first: Floats, moves: Floats, likelihoods: Floats) -> Paths:
        """Run the scaled forward-backward algorithm, with the chain's `probabilities`.

        Let f_t be a wave's likelihoods, M_t the matrix of moves into it, and s_t the likelihood of
        its answers given the earlier ones. With products taken cluster by cluster,

            filtered_t = (M_t' filtered_(t-1)) f_t / s_t
            backward_t = (M_(t+1) backward_(t+1)) f_t / s_t
            smoothed_t = (M_(t+1) backward_(t+1)) filtered_t

        A person's log-likelihood is the sum of log s_t. A missed wave has f_t = 1 in all clusters.
        """
        backward = np.ones(self._grid)  # it starts as f
        backward.reshape(-1)[self._cells] = likelihoods
        filtered = np.empty(self._grid)
        loglikes = np.zeros(self._grid[-1])
        for t, current in enumerate(filtered):
            predicted = _propagated(filtered[t - 1], moves[t - 1]) if t else first
            np.multiply(predicted, backward[t], out=current)
            totals = current.sum(axis=0) + TINY  # s_t
            current /= totals
            backward[t] /= totals
            loglikes += np.log(totals)
        smoothed = filtered.copy()
        for t in reversed(range(len(moves))):
            later = _propagated(backward[t + 1], moves[t].swapaxes(0, 1))
            smoothed[t] *= later
            backward[t] *= later
        return Paths(loglikes, smoothed, filtered, backward)

    def run(self, point: Floats, likelihoods: Floats) -> PriorEvaluation:
        """Return the log-likelihood, the rows' posteriors, the gradient, and the people's scores.

        By Fisher's identity, a logit's score is a *residual*: the posterior probability of its
        outcome, less what the model expects. For the move from g to h in step t that is

            P(g at t, h at t + 1 | answers) - P(g at t | answers) M_gh

        A slope's score is the residual times its covariate.
        """
        first, moves = self.probabilities(point)
        weights = self.layout.weights
        loglikes, smoothed, filtered, backward = self.paths(first, moves, likelihoods)
        first_residuals = smoothed[0] - first
        same_for_all = moves.shape[-1] == 1

        def move_residuals(people: Ints | slice) -> Floats:
            """Return them as (steps, from, to, people)."""
            own_moves = moves if same_for_all else moves[..., people]
            evidence = filtered[:-1, :, None, people] * backward[1:, None, :, people]
            return own_moves * (evidence - smoothed[:-1, :, None, people])

        def scores(people: Ints) -> Floats:
            residuals = move_residuals(people)
            parts = [
                first_residuals[:, people],
                residuals if self._n_matrices > 1 else residuals.sum(axis=0),
                first_residuals[:, None, people] * self._first_terms[:, people],
                np.einsum("tghn,tkn->ghkn", residuals, self._move_terms[..., people]),
            ]
            return np.vstack([part.reshape(-1, len(people)) for part in parts]).T

        if same_for_all:  # the expected counts of the moves are enough, and much cheaper
            counts = moves[..., 0] * ((filtered[:-1] * weights) @ backward[1:].mT)
            by_moves = counts - moves[..., 0] * counts.sum(axis=-1, keepdims=True)
            by_move_slopes = np.zeros(0)
        else:
            weighted = move_residuals(slice(None)) * weights
            by_moves = weighted.sum(axis=-1)
            by_move_slopes = (weighted @ self._move_terms[:, None].mT).sum(axis=0)
        by_logits = Logits(
            first_residuals @ weights,
            by_moves if self._n_matrices > 1 else by_moves.sum(axis=0),
            (first_residuals * weights) @ self._first_terms.T,
            by_move_slopes,
        )
        gradient = np.concatenate([part.ravel() for part in by_logits])
        return PriorEvaluation(
            float(weights @ loglikes), smoothed.take(self._cells), gradient, scores
        )

    def curvatures(self, point: Floats) -> Floats:
        """Return roughly each logit's information, from the expected count of its outcome."""
        counts = (self.flows(point) + LEAST_CURVATURE) * self.layout.weights.sum()
        curvatures = np.empty(len(point))
        first, moves, first_slopes, move_slopes = self.logits(curvatures)
        first[:] = counts[0].sum(axis=1)
        moves[:] = 0.5 * (counts if len(moves) > 1 else counts.sum(axis=0))
        first_slopes[:] = first[:, None]
        move_slopes[:] = moves.sum(axis=0)[..., None]
        return curvatures

    def reordered(self, point: Floats, clusters: Ints) -> Floats:
        """Return the point of the same chain, with its clusters in this order."""
        logits = self.logits(point)
        reordered = Logits(
            logits.first[clusters],
            logits.moves[:, clusters][..., clusters],
            logits.first_slopes[clusters],
            logits.move_slopes[clusters][:, clusters],
        )
        return np.concatenate([part.ravel() for part in reordered])

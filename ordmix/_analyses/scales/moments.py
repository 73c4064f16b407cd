"""One population's thresholds and correlations: what a test of fit leaves free."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.scales.normal_theory import Gaussian, by_moments
from ordmix._arrays import Bools, Floats, Ints, Numbers, blocks
from ordmix._data.survey.design import Units
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._data.survey.survey import Rows
from ordmix._fitting.inference.scores import CellScores
from ordmix._model.likelihood.full import pattern_scores
from ordmix._model.parameters.mixture import Mixture, inner_cuts, symmetric_roots
from ordmix._model.parameters.within import Dense

_FLAT, _MOST_SAMPLED, _FEWEST_NODES = 1e-10, 4000, 20_000


def correlations(mixture: Mixture, cluster: int = 0) -> Numbers:
    spreads = mixture.spreads()[..., cluster, :]
    return mixture.covariances[..., cluster, :, :] / spreads[..., None] / spreads[..., None, :]


def moments_of(mixture: Mixture, cluster: int = 0) -> Numbers:
    cuts = mixture.cuts()[..., cluster, :, :][..., inner_cuts(mixture.sizes)]
    pairs = np.triu_indices(len(mixture.sizes), 1)
    return np.concatenate([cuts, correlations(mixture, cluster)[..., *pairs]], axis=-1)


def inverse_root(matrix: Floats, scales: Floats | None = None) -> Floats:
    """Return A with A' matrix A = I, over the directions in which the matrix is not flat.

    Flat is relative to the diagonal, or to these ``scales`` in its place.
    """
    scales = matrix.diagonal() if scales is None else scales
    units = np.where(scales > 0, 1 / np.sqrt(np.abs(scales) + 1e-300), 0.0)
    values, axes = np.linalg.eigh(matrix * units * units[:, None])
    return units[:, None] * axes[:, values > _FLAT] / np.sqrt(values[values > _FLAT])


class Moments:
    """At a mixture of one cluster. Pairs hold each correlation apart, which keeps them sparse."""

    def __init__(
        self, mixture: Mixture, patterns: Patterns, pairwise: bool, n_jobs: int | None
    ) -> None:
        self.mixture, self.patterns, self._n_jobs = mixture, patterns, n_jobs
        real, pairs = inner_cuts(mixture.sizes), np.triu_indices(len(mixture.sizes), 1)
        self.n_cuts, self.nobs = int(real.sum()), float(patterns.weights.sum())
        self.size = self.n_cuts + len(pairs[0])
        self._cells: CellScores | None = None
        if pairwise:
            model = mixture.standard()
            kept = np.flatnonzero(np.concatenate([[False], real.ravel(), pairs[0] >= 0]))
            chosen = sparse.eye_array(model.flat_width, format="csr")[:, kept]
            self._cells = CellScores(model, chosen, patterns.tables())
            self.information, self.score = self._cells.information(), self._cells.total()
        else:
            self._dense = mixture.standardised()._replace(within=Dense(correlations(mixture)[None]))
            first, lower = 1 + len(real), pairs[1] * (pairs[1] + 1) // 2 + pairs[0]
            cuts = len(real) * (len(real) + 1) // 2 + np.flatnonzero(real)
            self._columns = first + np.concatenate([cuts, lower])
            self.information = sparse.csr_array(self._expected_information())
            self.score = sum(
                (
                    patterns.weights[rows] @ self.rows(patterns.answers.take(rows))
                    for rows in blocks(len(patterns.weights), self.size)
                ),
                np.zeros(self.size),
            )
        joined = self.n_cuts if pairwise else self.size
        alone = self.information.diagonal()[joined:]
        self._alone = np.where(alone > 0, 1 / np.sqrt(alone + 1e-300), 0.0)[:, None]
        self._links = self.information[joined:, :joined].multiply(self._alone).tocsr()
        left = self.information[:joined, :joined] - self._links.T @ self._links
        self._root = inverse_root(left.toarray())
        self.width = self._root.shape[1] + len(alone)
        self.rank = self._root.shape[1] + int((alone > 0).sum())
        # Of the whitened scores, roughly: pairs count each item's margin P - 1 times.
        repeats = len(real) - 1 if pairwise else 1
        self.spreads = np.sqrt(np.repeat([repeats, 1], [self._root.shape[1], len(alone)]))

    def rows(self, answers: Answers) -> Floats:
        """Each pattern's scores."""
        if self._cells:
            return self._cells.of_patterns(answers)
        parts = pattern_scores(self._dense, answers, self._n_jobs)
        return np.vstack([scores[:, self._columns] for _, scores in parts])

    def _expected_information(self) -> Floats:
        """Return it given the gaps: in closed form for measurements, and else by integration."""
        mixture, patterns = self._dense, self.patterns
        gaps = patterns.codes == NO_ANSWER
        if not mixture.n_ordinal:
            links = mixture.covariances[0]
            gaussian = Gaussian.of(links, np.where(gaps[:, : len(links)], np.nan, 0.0))
            moves = by_moments(links, mixture.thresholds[:, 1:3])
            return moves.T @ gaussian.information(patterns.weights, observed=False) @ moves
        nodes = _nodes(mixture, gaps, patterns.weights, max(_FEWEST_NODES, 20 * self.size))
        total = np.zeros((self.size,) * 2)
        for rows in blocks(len(nodes.codes), self.size):
            scores = self.rows(nodes.take(rows))
            total += scores.T @ scores
        return total * self.nobs / len(nodes.codes)

    def whiten(self, scores: Floats) -> Floats:
        """A' scores, for columns of scores; A' information A is the identity."""
        joined, alone = np.split(scores, [len(self._root)])
        alone = self._alone * alone
        return np.vstack([self._root.T @ (joined - self._links.T @ alone), alone])

    def unwhiten(self, directions: Floats) -> Floats:
        """A directions."""
        joined, alone = np.split(directions, [self._root.shape[1]])
        joined = self._root @ joined
        return np.vstack([joined, self._alone * (alone - self._links @ joined)])


def _nodes(mixture: Mixture, gaps: Bools, weights: Floats, n_nodes: int) -> Answers:
    """Return answers that stand for a standardised mixture's distribution, with the data's gaps.

    They are the same in every call. Items take their coordinates in the order of their summed
    correlations, so the user's order of them changes nothing.
    """
    rng, links = np.random.default_rng(0), mixture.covariances[0]
    order = np.argsort(np.round(np.abs(links).sum(axis=1), 6), kind="stable")
    normals = rng.standard_normal((n_nodes, len(links)))[:, np.argsort(order)]
    latent = mixture.means + normals @ symmetric_roots(links)[0]
    nodes = mixture.answers_at(latent, np.zeros(n_nodes, int), rng)
    rows = np.lexsort(gaps[:, order].T)
    running = np.cumsum(weights[rows]) / weights.sum()
    nodes.codes[gaps[rows[np.searchsorted(running, (np.arange(n_nodes) + 0.5) / n_nodes)]]] = (
        NO_ANSWER
    )
    return nodes


class Sampling(NamedTuple):
    """The independent units. A case is a pattern within a group."""

    units: Units
    answers: Answers
    groups: Ints  # of each case; -1 for none
    recoders: Sequence[Callable[[Answers], Answers]]  # into each group's own coding, if it has one
    n_units: float  # in effect
    df: float  # of the design
    crossed: bool  # whether a unit may have cases in several groups

    @classmethod
    def of(
        cls,
        rows: Rows,
        codes: Ints,
        groups: Sequence[Patterns],
        recoders: Sequence[Callable[[Answers], Answers]] = (),
    ) -> "Sampling":
        """``codes`` has the group of each input row. A simple sample can be thinned."""
        design = rows.design
        if design.simple:
            kept = [x.thinned(_MOST_SAMPLED) for x in groups]
            answers = Answers(*map(np.concatenate, zip(*(x.answers for x in kept), strict=True)))
            weights = np.concatenate([x.weights for x in kept])
            units = Units(sparse.eye_array(len(weights), format="csr"), weights, None)
            owners = np.repeat(np.arange(len(kept)), [len(x.weights) for x in kept])
            n_units = sum(
                _MOST_SAMPLED if x is not y else x.weights.sum()
                for x, y in zip(kept, groups, strict=True)
            )
            return cls(units, answers, owners, recoders, n_units, np.inf, False)
        cases, columns = np.unique(rows.places * (len(groups) + 1) + codes + 1, return_inverse=True)
        patterns, owners = np.divmod(cases, len(groups) + 1)
        df = design.degrees_of_freedom()
        n_units = min(df, design.frequencies.sum() * design.effective_share())
        units, answers = design.units(columns, len(cases)), rows.patterns.answers.take(patterns)
        crossed = design.psu is not None or design.replicates is not None
        return cls(units, answers, owners - 1, recoders, n_units, df, crossed)

    def answers_of(self, group: int, cases: Ints) -> Answers:
        answers = self.answers.take(cases)
        return self.recoders[group](answers) if self.recoders else answers

"""One population's thresholds and correlations: what a test of fit leaves free.

Their scores are whitened by their information, and a model's own directions are projected out.
The rest is the model's misfit, and the design's units give its variance as for any sandwich.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, Numbers, blocks
from ordmix._data.survey.design import Units
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._data.survey.survey import Rows
from ordmix._fitting.inference.chi_squared import ChiSquared
from ordmix._fitting.inference.scores import CellScores
from ordmix._model.likelihood.full import pattern_scores
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.within import Dense

_FLAT, _MOST_SAMPLED, _FEWEST_DRAWN = 1e-10, 4000, 20_000
_MOST_EXACT, N_PROBES = 1300, 400  # past so many directions, a trace comes from random ones


def correlations(mixture: Mixture, cluster: int = 0) -> Numbers:
    spreads = mixture.spreads()[..., cluster, :]
    return mixture.covariances[..., cluster, :, :] / spreads[..., None] / spreads[..., None, :]


def moments_of(mixture: Mixture, cluster: int = 0) -> Numbers:
    cuts = mixture.cuts()[..., cluster, :, :][..., inner_cuts(mixture.sizes)]
    pairs = np.triu_indices(len(mixture.sizes), 1)
    return np.concatenate([cuts, correlations(mixture, cluster)[..., *pairs]], axis=-1)


def inverse_root(matrix: Floats) -> Floats:
    """A with A' matrix A = I, over the directions in which the matrix is not flat."""
    units = np.where(matrix.diagonal() > 0, 1 / np.sqrt(np.abs(matrix.diagonal()) + 1e-300), 0.0)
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
        """In closed form for complete measurements, and else from a sample with the same gaps."""
        mixture, patterns, rng = self._dense, self.patterns, np.random.default_rng(0)
        gaps = patterns.codes == NO_ANSWER
        if not (mixture.n_ordinal or gaps.any()):
            return self.nobs * _gaussian_information(mixture)
        n_drawn = max(_FEWEST_DRAWN, 20 * self.size)
        gaps = gaps[rng.choice(len(gaps), n_drawn, p=patterns.weights / self.nobs)]
        drawn, total = mixture.draw(np.zeros(n_drawn, int), rng), np.zeros((self.size,) * 2)
        drawn.codes[gaps] = NO_ANSWER
        for rows in blocks(n_drawn, self.size):
            scores = self.rows(drawn.take(rows))
            total += scores.T @ scores
        return total * self.nobs / n_drawn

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


def _gaussian_information(mixture: Mixture) -> Floats:
    """Of one respondent. A measurement's two cuts stand for its mean and its log spread."""
    links, (low, high) = mixture.covariances[0], mixture.thresholds[:, 1:3].T
    inverse, (i, j), own = np.linalg.inv(links), np.triu_indices(len(links), 1), np.eye(len(links))
    by_spread = (own[..., None] * (np.array([1, -1]) / (high - low)[:, None])).reshape(len(own), -1)
    by_mean = (own[..., None] * (np.column_stack([-high, low]) / (high - low)[:, None])).reshape(
        len(own), -1
    )
    of_cuts = by_mean.T @ inverse @ by_mean + by_spread.T @ (own + inverse * links) @ by_spread
    crossed = (inverse[i, j, None] * (own[i] + own[j])) @ by_spread
    of_pairs = inverse[i][:, i] * inverse[j][:, j] + inverse[i][:, j] * inverse[j][:, i]
    return np.block([[of_cuts, crossed.T], [crossed, of_pairs]])


class Sampling(NamedTuple):
    """The independent units. A case is a pattern within a group."""

    units: Units
    answers: Answers
    groups: Ints  # of each case; -1 for none
    n_units: float  # in effect
    df: float  # of the design

    @classmethod
    def of(cls, rows: Rows, codes: Ints, groups: Sequence[Patterns]) -> "Sampling":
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
            return cls(units, answers, owners, n_units, np.inf)
        cases, columns = np.unique(rows.places * (len(groups) + 1) + codes + 1, return_inverse=True)
        patterns, owners = np.divmod(cases, len(groups) + 1)
        df = design.degrees_of_freedom()
        n_units = min(df, design.frequencies.sum() * design.effective_share())
        answers = rows.patterns.answers.take(patterns)
        return cls(design.units(columns, len(cases)), answers, owners - 1, n_units, df)


class Misfit:
    """Of a model with this ``jacobian`` of the groups' moments, one group below the other."""

    def __init__(
        self, groups: Sequence[Moments], jacobian: sparse.csr_array, sampling: Sampling
    ) -> None:
        self.groups, self.jacobian, self.sampling = groups, jacobian, sampling
        self.information = sparse.block_diag([x.information for x in groups], "csr")
        self._sizes, self._widths = (
            np.cumsum([getattr(x, a) for x in groups]) for a in ("size", "width")
        )
        self._basis = inverse_root((jacobian.T @ self.information @ jacobian).toarray())
        self._moves = self.information @ jacobian

    def whiten(self, scores: Floats) -> Floats:
        parts = zip(self.groups, np.split(scores, self._sizes), strict=False)
        return np.vstack([group.whiten(part) for group, part in parts])

    def unwhiten(self, directions: Floats) -> Floats:
        parts = zip(self.groups, np.split(directions, self._widths), strict=False)
        return np.vstack([group.unwhiten(part) for group, part in parts])

    def outside(self, directions: Floats) -> Floats:
        """Directions of the moments, less what the model's parameters can follow."""
        followed = self._basis @ (self._basis.T @ (self._moves.T @ directions))
        return directions - self.jacobian @ followed

    @cached_property
    def score(self) -> Floats:
        """What is left of the moments' score at the model's own optimum."""
        score = np.concatenate([group.score for group in self.groups])
        return score - self._moves @ (self._basis @ (self._basis.T @ (self.jacobian.T @ score)))

    def variance(self, directions: Floats) -> Floats:
        """Of `score` along these directions."""
        directions = self.outside(directions)
        if self._sizes[-1] > _MOST_EXACT:
            return self._variance(directions)
        return directions.T @ self._whole_variance @ directions

    @cached_property
    def _whole_variance(self) -> Floats:
        return self._variance(None)

    def _variance(self, directions: Floats | None) -> Floats:
        """Of the moments' scores along these directions, or of all of them."""
        (units, answers, owners, *_), ends = self.sampling, [0, *self._sizes]
        width = ends[-1] if directions is None else directions.shape[1]

        def scores(cases: Ints) -> Floats:
            values = np.zeros((len(cases), width))
            for k, group in enumerate(self.groups):
                if (own := owners[cases] == k).any():
                    rows, span = group.rows(answers.take(cases[own])), slice(*ends[k : k + 2])
                    if directions is None:
                        values[own, span] = rows
                    else:
                        values[own] = rows @ directions[span]
            return values

        return units.variance(scores, width, self.groups[0].size)

    def test(
        self, df: int, larger: "Misfit | None" = None, ratio: float | None = None
    ) -> ChiSquared:
        """Against a ``larger`` model, or against free moments.

        The statistic is the likelihood ``ratio``. Pairs have the score's squared length in place
        of that, in which thresholds weigh no more than correlations do.
        """
        spreads, n_units = (
            np.concatenate([x.spreads for x in self.groups])[:, None],
            self.sampling.n_units,
        )
        if larger:
            beyond = self.outside(larger.jacobian @ larger._basis)
            values, axes = np.linalg.eigh(beyond.T @ (self.information @ beyond))
            directions = beyond @ (axes[:, -df:] / np.sqrt(values[-df:]))
            whitened = spreads * self.whiten(self.information @ directions)
            directions = directions @ inverse_root(whitened.T @ whitened)
            scores = self.score @ directions
        else:
            scores = self.whiten(self.score[:, None]) / spreads
            if len(spreads) <= _MOST_EXACT:
                probes = np.eye(len(spreads))
            else:
                signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(spreads), N_PROBES))
                probes, n_units = signs / np.sqrt(N_PROBES), 1 / (1 / n_units + 1 / N_PROBES)
            directions = self.unwhiten(probes / spreads)
        statistic = float((scores**2).sum()) if ratio is None else ratio
        variance = self.variance(directions)
        return ChiSquared.adjusted(statistic, df, variance, n_units, self.sampling.df)

"""The score and the information of the saturated model, evaluated at a fitted one.

The saturated model of one population leaves its *moments* free. They are the finite *cuts* of the
P items, which are thresholds in standard units, and then the latent correlations above the
diagonal. A continuous item has two cuts, which stand for its mean and its standard deviation. The
fitted model is a `Mixture` with one cluster, and the data are distinct answer *patterns* with
weights.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._analyses.scales.normal_theory import Gaussian, jacobian_by_moments
from ordmix._analyses.scales.policies import FIT_TEST
from ordmix._arrays import Bools, Floats, Ints, Numbers, blocks
from ordmix._data.survey.design import Units
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._data.survey.survey import Rows
from ordmix._fitting.inference.scores import CellScores
from ordmix._model.likelihood.full import pattern_scores
from ordmix._model.parameters.mixture import Mixture, inner_cuts, symmetric_roots
from ordmix._model.parameters.within import Dense

_LEAST_EIGENVALUE = 1e-10  # of a matrix with a unit diagonal; smaller ones are rounding errors


def correlations(mixture: Mixture, cluster: int = 0) -> Numbers:
    """Return the latent correlations within one cluster, (P, P)."""
    spreads = mixture.spreads()[..., cluster, :]
    return mixture.covariances[..., cluster, :, :] / spreads[..., None] / spreads[..., None, :]


def moments_of(mixture: Mixture, cluster: int = 0) -> Numbers:
    """Return one cluster's moments as a vector."""
    cuts = mixture.cuts()[..., cluster, :, :][..., inner_cuts(mixture.sizes)]
    pairs = np.triu_indices(len(mixture.sizes), 1)
    return np.concatenate([cuts, correlations(mixture, cluster)[..., *pairs]], axis=-1)


def inverse_root(matrix: Floats, scales: Floats | None = None) -> Floats:
    """Return A with A' matrix A = I, over the directions in which the matrix is not singular.

    That is judged relative to its diagonal, or to these ``scales`` in place of the diagonal.
    """
    scales = matrix.diagonal() if scales is None else scales
    units = np.where(scales > 0, 1 / np.sqrt(np.abs(scales) + 1e-300), 0.0)
    eigenvalues, eigenvectors = np.linalg.eigh(matrix * units * units[:, None])
    is_kept = eigenvalues > _LEAST_EIGENVALUE
    return units[:, None] * eigenvectors[:, is_kept] / np.sqrt(eigenvalues[is_kept])


def _cell_scores(mixture: Mixture, patterns: Patterns) -> CellScores:
    """Return the scores by the moments of each cell of the two-way tables."""
    model = mixture.standard()
    n_pairs = len(mixture.sizes) * (len(mixture.sizes) - 1) // 2
    # The model's numbers are the cluster's share, the padded cuts, and the correlations.
    is_moment = np.concatenate([[False], inner_cuts(mixture.sizes).ravel(), np.ones(n_pairs, bool)])
    selection = sparse.eye_array(model.flat_width, format="csr")[:, np.flatnonzero(is_moment)]
    return CellScores(model, selection, patterns.tables())


def _moment_columns(sizes: Ints) -> Ints:
    """Return the moments' places in `Mixture.flat`, for one cluster with a dense covariance.

    That row has the share, the P means, the covariance's lower triangle, and the padded thresholds.
    """
    n_items = len(sizes)
    first, second = np.triu_indices(n_items, 1)
    of_correlations = second * (second + 1) // 2 + first
    of_cuts = n_items * (n_items + 1) // 2 + np.flatnonzero(inner_cuts(sizes))
    return 1 + n_items + np.concatenate([of_cuts, of_correlations])


class Moments:
    """One group's total ``score`` by its moments, and their expected ``information`` J.

    Both are of the pairwise likelihood or of the full one. ``size`` counts the moments, and
    ``rank`` those that the data determine.
    """

    def __init__(
        self, mixture: Mixture, patterns: Patterns, pairwise: bool, n_jobs: int | None
    ) -> None:
        """Compute the score and the information at ``mixture``, and factorise the information."""
        self.mixture = mixture
        self.patterns = patterns
        self._n_jobs = n_jobs
        n_items = len(mixture.sizes)
        self.nobs = float(patterns.weights.sum())
        self.n_cuts = int(inner_cuts(mixture.sizes).sum())
        self.size = self.n_cuts + n_items * (n_items - 1) // 2

        self._cells: CellScores | None = None
        if pairwise:
            self._cells = _cell_scores(mixture, patterns)
            self.information = self._cells.information()
            self.score = self._cells.total()
            # Each correlation occurs in one table alone, but an item's margin in P - 1 of them.
            self._factorise(n_dense=self.n_cuts, n_repeats=n_items - 1)
        else:
            within = Dense(correlations(mixture)[None])
            self._standardised = mixture.standardised()._replace(within=within)
            self._columns = _moment_columns(mixture.sizes)
            self.information = sparse.csr_array(self._expected_information())
            self.score = np.zeros(self.size)
            for rows in blocks(len(patterns.weights), self.size):
                self.score += patterns.weights[rows] @ self.scores_of(patterns.answers.take(rows))
            self._factorise(n_dense=self.size, n_repeats=1)

    def _factorise(self, n_dense: int, n_repeats: int) -> None:
        """Find the A with A' J A = I, given that J is diagonal after its first ``n_dense`` rows.

        Write J = [[B, C'], [C, D]], and let R be an inverse root of the Schur complement
        B - C' D^-1 C. Then A is kept in its blocks, which are small or sparse:

            A = [[R, 0], [-D^-1 C R, D^-1/2]]

        The likelihood counts each of the leading moments' data ``n_repeats`` times. That is roughly
        the variance of their whitened scores, whose roots ``whitened_spreads`` holds.
        """
        diagonal = self.information.diagonal()[n_dense:]
        self._diagonal_root = np.where(diagonal > 0, 1 / np.sqrt(diagonal + 1e-300), 0.0)[:, None]
        # This is D^-1/2 C.
        self._coupling = self.information[n_dense:, :n_dense].multiply(self._diagonal_root).tocsr()
        complement = self.information[:n_dense, :n_dense] - self._coupling.T @ self._coupling
        self._dense_root = inverse_root(complement.toarray())

        dense_rank = self._dense_root.shape[1]
        self.n_whitened = dense_rank + len(diagonal)
        self.rank = dense_rank + int((diagonal > 0).sum())
        self.whitened_spreads = np.sqrt(np.repeat([n_repeats, 1], [dense_rank, len(diagonal)]))

    def scores_of(self, answers: Answers) -> Floats:
        """Return each pattern's score, (patterns, moments)."""
        if self._cells:
            return self._cells.of_patterns(answers)
        parts = pattern_scores(self._standardised, answers, self._n_jobs)
        return np.vstack([scores[:, self._columns] for _, scores in parts])

    def _expected_information(self) -> Floats:
        """Return the full likelihood's expected information, given which answers are missing.

        Continuous items have it in closed form. With ordinal items it is n E[s s'] for one
        respondent's score s, by Monte Carlo integration over answers drawn from the model.
        """
        mixture = self._standardised
        weights = self.patterns.weights
        is_missing = self.patterns.codes == NO_ANSWER
        if not mixture.n_ordinal:
            implied = mixture.covariances[0]
            gaussian = Gaussian.of(implied, np.where(is_missing[:, : len(implied)], np.nan, 0.0))
            jacobian = jacobian_by_moments(implied, mixture.thresholds[:, 1:3])
            return jacobian.T @ gaussian.information(weights, observed=False) @ jacobian

        n_draws = max(FIT_TEST.fewest_draws, FIT_TEST.draws_per_moment * self.size)
        drawn = _draw_answers(mixture, is_missing, weights, n_draws)
        total = np.zeros((self.size, self.size))
        for rows in blocks(n_draws, self.size):
            scores = self.scores_of(drawn.take(rows))
            total += scores.T @ scores
        return total * self.nobs / n_draws

    def whiten(self, scores: Floats) -> Floats:
        """Return A' scores, for columns of scores, where A' J A is the identity."""
        leading, trailing = np.split(scores, [len(self._dense_root)])
        trailing = self._diagonal_root * trailing
        return np.vstack([self._dense_root.T @ (leading - self._coupling.T @ trailing), trailing])

    def unwhiten(self, directions: Floats) -> Floats:
        """Return A directions, which turns whitened directions into those of the moments."""
        leading, trailing = np.split(directions, [self._dense_root.shape[1]])
        leading = self._dense_root @ leading
        return np.vstack([leading, self._diagonal_root * (trailing - self._coupling @ leading)])

    def solve(self, columns: Floats) -> Floats:
        """Return J^-1 columns, by the generalised inverse A A'."""
        return self.unwhiten(self.whiten(columns))


def _draw_answers(mixture: Mixture, is_missing: Bools, weights: Floats, n_draws: int) -> Answers:
    """Return answers drawn from a standardised mixture, with answers missing as in the data.

    ``is_missing`` (patterns, items) and ``weights`` describe the data. Each draw takes the missing
    items of one pattern, by systematic sampling. The draws are the same in every call. Items take
    their random numbers in the order of their summed correlations, so the user's order of them
    changes nothing.
    """
    rng = np.random.default_rng(0)
    implied = mixture.covariances[0]
    order = np.argsort(np.round(np.abs(implied).sum(axis=1), 6), kind="stable")
    normals = rng.standard_normal((n_draws, len(implied)))[:, np.argsort(order)]
    root, _ = symmetric_roots(implied)
    drawn = mixture.answers_at(mixture.means + normals @ root, np.zeros(n_draws, int), rng)

    patterns = np.lexsort(is_missing[:, order].T)
    cumulative = np.cumsum(weights[patterns]) / weights.sum()
    donors = patterns[np.searchsorted(cumulative, (np.arange(n_draws) + 0.5) / n_draws)]
    drawn.codes[is_missing[donors]] = NO_ANSWER
    return drawn


class Sampling(NamedTuple):
    """The independent sampling units, from which the variance of a total score is estimated.

    A *case* is an answer pattern within a group, and a unit is a weighted sum of cases.
    """

    units: Units
    answers: Answers  # of each case
    groups: Ints  # of each case; -1 for none
    recoders: Sequence[Callable[[Answers], Answers]]  # into each group's own coding, if it has one
    n_units: float  # their effective number
    df: float  # the design's degrees of freedom
    crossed: bool  # whether a unit may have cases in several groups

    @classmethod
    def of(
        cls,
        rows: Rows,
        codes: Ints,
        groups: Sequence[Patterns],
        recoders: Sequence[Callable[[Answers], Answers]] = (),
    ) -> "Sampling":
        """Return the units of a survey's rows, under its weights, strata and clusters.

        ``codes`` has each row's group, or -1, and ``groups`` has each group's patterns.
        """
        design = rows.design
        if design.simple:
            return cls._of_simple_sample(groups, recoders)
        # A case is numbered by its pattern and its group together. Adding 1 makes room for -1.
        n_codes = len(groups) + 1
        cases, case_of_rows = np.unique(rows.places * n_codes + codes + 1, return_inverse=True)
        patterns, shifted_codes = np.divmod(cases, n_codes)
        df = design.degrees_of_freedom()
        return cls(
            units=design.units(case_of_rows, len(cases)),
            answers=rows.patterns.answers.take(patterns),
            groups=shifted_codes - 1,
            recoders=recoders,
            n_units=min(df, design.frequencies.sum() * design.effective_share()),
            df=df,
            crossed=design.psu is not None or design.replicates is not None,
        )

    @classmethod
    def _of_simple_sample(
        cls, groups: Sequence[Patterns], recoders: Sequence[Callable[[Answers], Answers]]
    ) -> "Sampling":
        """Return the units of a simple random sample, in which each respondent is one.

        A large group is thinned to a sample of its patterns, whose weights stand for all of them.
        """
        samples = [group.thinned(FIT_TEST.most_patterns) for group in groups]
        answers = Answers(
            np.concatenate([sample.answers.codes for sample in samples]),
            np.concatenate([sample.answers.values for sample in samples]),
        )
        weights = np.concatenate([sample.weights for sample in samples])
        units = Units(sparse.eye_array(len(weights), format="csr"), weights, None)
        owners = np.repeat(np.arange(len(samples)), [len(sample.weights) for sample in samples])
        n_units = sum(
            sample.weights.sum() if sample is group else FIT_TEST.most_patterns
            for sample, group in zip(samples, groups, strict=True)
        )
        return cls(units, answers, owners, recoders, n_units, df=np.inf, crossed=False)

    def answers_of(self, group: int, cases: Ints) -> Answers:
        """Return these cases' answers, in the coding of their ``group``."""
        answers = self.answers.take(cases)
        return self.recoders[group](answers) if self.recoders else answers

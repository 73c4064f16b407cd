"""The score test that something does not differ between groups, or along a covariate.

Each row has k scores r, and m contrasts z that sum to 0. The test is of T = sum(w z r'), so
whatever misfit all the rows share cancels (Boos 1992). With r and z whitened, the statistic is the
squared length of T. It is judged in two ways, and the larger p-value counts:

- by the scores' variance pooled over all rows, as Pearson's test is. That holds when a group
  lacks a rare answer, and so has no variance of its own.
- by the sampling units' own terms, as Rao and Scott's (1984) is. That holds under a design, when
  variances differ, and when one respondent in a tiny group gives a rare answer.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, chdtri

from ordmix._arrays import Bools, Floats, Ints, blocks, group_sums
from ordmix._data.survey.design import Design, Units
from ordmix._data.survey.layout import Layout
from ordmix._fitting.inference.estimates import Wald
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.policies import TEST_SIZES

_FLAT = 1e-10  # of the largest eigenvalue
_MOST_DENSE = 40  # columns of the units' totals, beyond which a sparse matrix is quicker


def whitener(covariance: Floats, least: float = 0.0) -> Floats:
    """Return A with A' covariance A = I, over the directions whose variance is above ``least``."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > max(least, _FLAT * variances.max(initial=0.0))
    return axes[:, kept] / np.sqrt(variances[kept])


def residualised(values: Floats, others: Floats, weights: Floats) -> Floats:
    """Return ``values`` less their weighted regression on a constant and the ``others``."""
    shares = weights / weights.sum()
    values = values - shares @ values
    others = others - shares @ others
    others = others / np.sqrt(shares @ others**2 + 1e-300)
    basis = others @ whitener((others.T * shares) @ others)
    return values - basis @ ((basis.T * shares) @ values)


def nuisance_corrections(fit: Fit, by_params: Floats, by_others: Floats, weights: Floats) -> Floats:
    """Return what each row's scores are multiplied by, where the null model is not at its optimum.

    The nuisance scores s are by the ``fit``'s parameters and by any others. With
    G = sum(w s s'), one Newton step changes any total sum(w r) to sum(w r (1 - s' G^-1 sum(w s))).
    This is Neyman's C(alpha) correction. The step is the penalised one, and leaves a probability
    at 0 where it is, since the score of such a parameter does not have mean 0.
    """
    scores = np.hstack([by_params, by_others])
    own = slice(fit.n_params)
    information = (scores.T * weights) @ scores
    gradient = weights @ scores
    information[own, own] = fit.information.penalised(
        fit.information.with_bounds(information[own, own]), observed=False
    )
    gradient[own] -= fit.information.penalty_gradient()
    # The ridge leaves the directions without information where they are. Its second term keeps it
    # above the rounding of the penalty, which is all that an item without scores has.
    ridge = 1e-8 * (weights @ scores**2 + 1e-9) + 1e-13 * np.diag(information)
    information += np.diag(ridge)
    units = 1 / np.sqrt(np.diag(information))
    step = units * np.linalg.solve(information * units * units[:, None], units * gradient)
    return 1 - scores @ step


class Respondents(NamedTuple):
    """The rows of a test, and how they were sampled."""

    weights: Floats
    squares: Floats  # the sum of the squared weights of those whom a row stands for
    alone: Units  # each respondent as a unit
    sampled: Units  # the design's units, or its replicates
    by_replicates: bool

    @classmethod
    def of(
        cls, design: Design, known: Bools, groups: Ints | None = None, persons: Ints | None = None
    ) -> "Respondents":
        """Return the ``known`` rows that have a weight. A person's rows are in one unit."""
        weights = design.row_weights()
        rows = np.flatnonzero(known & (weights > 0))
        alone = sampled = _units_of(Design(design.frequencies, design.weights), rows)
        if persons is not None:
            people = Layout.of(design, known, persons)
            units = people.units()
            sampled = units._replace(members=(units.members @ people.members)[:, rows])
        elif design.replicates is not None or _has_clustering(design, rows, groups):
            sampled = _units_of(design, rows)
        squares = weights[rows] ** 2 / design.frequencies[rows]
        return cls(weights[rows], squares, alone, sampled, design.replicates is not None)

    def take(self, kept: Bools) -> "Respondents":
        if kept.all():
            return self
        alone = sampled = self.alone._replace(members=self.alone.members[:, kept])
        if self.sampled is not self.alone:
            sampled = self.sampled._replace(members=self.sampled.members[:, kept])
        return Respondents(
            self.weights[kept], self.squares[kept], alone, sampled, self.by_replicates
        )


def _units_of(design: Design, rows: Ints) -> Units:
    n_rows = len(design.frequencies)
    units = design.units(np.arange(n_rows), n_rows)
    return units._replace(members=units.members[:, rows])


def _has_clustering(design: Design, rows: Ints, groups: Ints | None) -> bool:
    """If each group lies within one unit, that the groups are alike leaves no clustering."""
    if design.psu is None or groups is None:
        return design.psu is not None
    pairs = np.unique([groups[rows], design.psu[rows]], axis=1)
    return pairs.shape[1] > len(np.unique(pairs[0]))


class ScoreTest(NamedTuple):
    """Its ``chi2`` is the chi-squared that has the same p-value."""

    chi2: float = np.nan
    df: int = 0
    pvalue: float = np.nan
    design_effect: float = 1.0  # beyond that of the weights

    def as_wald(self) -> Wald:
        return Wald(self.chi2, self.df, self.chi2 / max(self.df, 1), np.inf, self.pvalue)


def between_groups(scores: Floats, groups: Ints, respondents: Respondents) -> ScoreTest:
    """Return the test that the ``scores`` (rows, k) have one mean in all the groups.

    Each group has k columns of T, which hold its whitened scores' weighted total over the root of
    its squared weights. Under the null these have variance 1.
    """
    groups = np.unique(groups, return_inverse=True)[1]
    scores = _whitened(scores, respondents)
    n_rows, width = scores.shape
    squares = group_sums(groups, respondents.squares)
    df = width * (len(squares) - 1)
    if not df:
        return ScoreTest()
    values = (scores / np.sqrt(squares[groups, None])).ravel()
    columns = (groups[:, None] * width + np.arange(width)).ravel()
    terms = sparse.csr_array((values, columns, width * np.arange(n_rows + 1)))
    # A change in the mean of all would move the totals along this, so it is no contrast.
    overall = group_sums(groups, respondents.weights) / np.sqrt(squares)
    common = np.kron(overall[:, None] / np.linalg.norm(overall), np.eye(width))
    is_narrow = terms.shape[1] <= _MOST_DENSE
    return _test(terms.toarray() if is_narrow else terms, common, df, respondents)


def along_covariates(scores: Floats, covariates: Floats, respondents: Respondents) -> ScoreTest:
    """Return the test that the ``scores`` (rows, k) are unrelated to the ``covariates``."""
    scores = _whitened(scores, respondents)
    contrasts = _whitened(covariates, respondents) / np.sqrt(respondents.squares.sum())
    terms = (contrasts[:, :, None] * scores[:, None]).reshape(len(scores), -1)
    df = terms.shape[1]
    if not df:
        return ScoreTest()
    return _test(terms, np.zeros((df, 0)), df, respondents)


def _whitened(values: Floats, respondents: Respondents) -> Floats:
    """Return the values with mean 0 and pooled covariance I, without those that do not vary."""
    centred = values - respondents.weights @ values / respondents.weights.sum()
    shares = respondents.squares / respondents.squares.sum()
    spreads = np.sqrt(shares @ centred**2)
    varies = spreads > _FLAT * np.abs(values).max(axis=0, initial=0.0)
    scaled = centred[:, varies] / spreads[varies]
    return scaled @ whitener((scaled.T * shares) @ scaled)


def _test(terms: Any, common: Floats, df: int, respondents: Respondents) -> ScoreTest:
    """Return the test of the rows' ``terms``, apart from their part along ``common``.

    The statistic's mean is estimated from the respondents alone, and from the sampling units. Their
    ratio is the design effect, by which the pooled chi-squared is divided.
    """
    total = respondents.weights @ terms
    statistic = float(total @ total - np.square(total @ common).sum())
    alone = sampled = _UnitTerms.of(respondents.alone, terms, common)
    if respondents.sampled is not respondents.alone:
        sampled = _UnitTerms.of(respondents.sampled, terms, common)
    design_effect = sampled.mean / alone.mean if min(sampled.mean, alone.mean) > 0 else 1.0
    pooled_chi2 = max(statistic, 0.0) / design_effect
    # Replicates name no units, so they give only the design effect.
    units = alone if respondents.by_replicates else sampled
    scaled = pooled_chi2 if respondents.by_replicates else statistic
    pvalue = float(np.maximum(units.pvalue(scaled), chdtrc(df, pooled_chi2)))
    has_underflowed = pvalue < 1e-300
    chi2 = min(pooled_chi2, df * scaled / units.mean) if has_underflowed else chdtri(df, pvalue)
    return ScoreTest(float(chi2), df, pvalue, design_effect)


class _UnitTerms(NamedTuple):
    """Each unit's term t of the total. The statistic is sum(|t|^2) plus their cross products."""

    terms: Any  # dense or sparse, and not yet without their common part
    repeats: Floats
    common: Floats
    squares: Floats  # |t|^2

    @classmethod
    def of(cls, units: Units, row_terms: Any, common: Floats) -> "_UnitTerms":
        terms = units.members @ row_terms
        squares = (terms * terms).sum(axis=1) - np.square(terms @ common).sum(axis=1)
        return cls(terms, units.repeats, common, squares)

    @property
    def mean(self) -> float:
        """The statistic's mean, if there is no difference."""
        return float(self.repeats @ self.squares)

    def _centred(self, matrix: Any) -> Any:
        if len(self.common) > TEST_SIZES.most_centred_groups * self.common.shape[1]:
            return matrix
        return matrix - matrix @ self.common @ self.common.T

    def pvalue(self, statistic: float) -> float:
        """Return the upper tail of the cross products, were each unit's sign flipped at random.

        Their variance is 2 a and their third cumulant 8 b, where a sums (t_u' t_v)^2 over distinct
        units, and b sums (t_u' t_v)(t_v' t_w)(t_w' t_u). A chi-squared with a^3 / b^2 degrees of
        freedom matches both. So a group of one neither adds to the evidence nor needs a variance.
        """
        terms = self.terms
        repeats = self.repeats
        squares = self.squares
        # Traces of powers of the Gram matrix sum over all units, so repeated ones are taken out.
        gram = terms.T @ (sparse.diags_array(repeats) @ terms)
        gram = self._centred(self._centred(gram).T)
        second = (gram * gram).sum() - repeats @ squares**2
        third = (gram @ gram * gram).sum()
        for units in blocks(len(repeats), 1 if sparse.issparse(gram) else len(self.common)):
            leverages = (terms[units] @ gram * terms[units]).sum(axis=1)
            third += repeats[units] @ (squares[units] * (2 * squares[units] ** 2 - 3 * leverages))
        if not second > 1e-9 * self.mean**2 / len(self.common):  # no two units overlap
            return np.nan
        df = second**3 / max(third, 1e-3 * second**1.5) ** 2
        return float(chdtrc(df, max(df + (statistic - self.mean) * np.sqrt(df / second), 0)))

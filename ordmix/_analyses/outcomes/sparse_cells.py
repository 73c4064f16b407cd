"""Tests of an outcome whose clusters cannot each give a variance of their own.

Wald's test takes each cluster's variance from its own members. A cluster in which nobody gave a
rare answer then has none, and seems to differ from the others beyond all doubt. The tests here pool
the variance over the clusters instead.

An outcome has k *statistics*: one number, or an indicator for each category. Its means are (k, G)
for G clusters. Row i has the weight w_i, and the posterior probabilities p_i of the clusters.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ordmix._analyses.outcomes.bch import row_posteriors
from ordmix._analyses.outcomes.policies import OUTCOMES
from ordmix._arrays import Bools, Floats, Ints
from ordmix._fitting.inference.estimates import Wald
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.imputation import pooled_chi2
from ordmix._fitting.inference.score_test import Respondents, along_covariates, residualised

_NORMAL_KURTOSIS = 3.0


class PooledOutcome:
    """An outcome beside the posteriors, in the rows that have a weight, a value and covariates."""

    def __init__(self, fit: Fit, values: Floats, covariates: Floats) -> None:
        """Keep the residuals of the ``values`` (rows, k) from their regression on the covariates.

        The clusters' means are the regression of the outcome on p. If the outcome has variance 1,
        their covariance is A^-1 sum(w^2 p p') A^-1, where A = sum(w p p').
        """
        design = fit.survey.rows("outcomes()").design
        known = np.isfinite(values[:, 0] + covariates.sum(axis=1))
        kept = known & (design.row_weights() > 0)
        posteriors = row_posteriors(fit, "outcomes()")[kept]
        self._respondents = Respondents.of(design, known)
        self._posteriors = posteriors
        self._covariates = covariates[kept]
        self._weights = self._respondents.weights
        self._residuals = residualised(values[kept], self._covariates, self._weights)
        inverse = np.linalg.pinv((posteriors.T * self._weights) @ posteriors, 1e-13)
        squared_weights = self._respondents.squares
        self._unit_covariance = inverse @ (posteriors.T * squared_weights) @ posteriors @ inverse

    def _wald_holds(self, df: int) -> Bools:
        """Return, for each statistic and cluster, whether the cluster's own variance will do.

        A variance is the less certain the higher the kurtosis. That of a rare answer is about one
        over its share, so there the rule asks for a least expected count.
        """
        shares = self._weights / self._weights.sum()
        variances = shares @ self._residuals**2
        kurtosis = shares @ self._residuals**4 / np.maximum(variances**2, 1e-300)
        n_effective = 1 / np.maximum(self._unit_covariance.diagonal(), 1e-300)
        needed = OUTCOMES.fewest_respondents * np.sqrt(df) * np.maximum(kurtosis, _NORMAL_KURTOSIS)
        return n_effective >= needed[:, None]

    def test(self, wald: Wald) -> Wald:
        """Return Wald's test where it holds, and else the score test that p is unrelated to it."""
        return wald if self.allows(wald) else self.score_test()

    def allows(self, wald: Wald) -> bool:
        return bool(np.isnan(wald.pvalue) or self._wald_holds(wald.df).all())

    def score_test(self) -> Wald:
        clusters = residualised(self._posteriors[:, 1:], self._covariates, self._weights)
        return along_covariates(self._residuals, clusters, self._respondents).as_wald()

    def least_variances(self, pairs: Ints) -> Floats:
        """Return a floor for the variance of each difference; 0 where Wald's test holds.

        ``pairs`` (n, 2) are places among the flattened means, of one statistic in two clusters. The
        floor is the variance that their difference has if the outcome has one variance in both.
        """
        n_clusters = self._posteriors.shape[1]
        statistic, first = np.divmod(pairs[:, 0], n_clusters)
        second = pairs[:, 1] % n_clusters
        memberships = self._posteriors.T * self._weights

        def pooled_sum(power: int) -> Floats:
            totals = memberships @ self._residuals**power
            return totals[first, statistic] + totals[second, statistic]

        sizes = np.maximum(pooled_sum(0), 1e-300)
        of_outcome = pooled_sum(2) / sizes - (pooled_sum(1) / sizes) ** 2
        unit = self._unit_covariance
        of_difference = unit[first, first] + unit[second, second] - 2 * unit[first, second]
        holds = self._wald_holds(1)
        is_sparse = ~(holds[statistic, first] & holds[statistic, second])
        return np.where(is_sparse, of_outcome * of_difference, 0.0)


class ImputedOutcome:
    """The same tests for an outcome in several imputed frames."""

    def __init__(self, imputed: Sequence[PooledOutcome]) -> None:
        self._imputed = imputed

    def test(self, wald: Wald) -> Wald:
        """Return Wald's test if it holds in every frame, and else their score tests combined."""
        if all(outcome.allows(wald) for outcome in self._imputed):
            return wald
        tests = [outcome.score_test() for outcome in self._imputed]
        k = tests[0].df
        statistics = chdtri(k, np.maximum([test.pvalue for test in tests], 1e-300))
        f, df, pvalue = pooled_chi2(statistics, k)
        return Wald(k * f, k, f, df, pvalue)

    def least_variances(self, pairs: Ints) -> Floats:
        return np.mean([outcome.least_variances(pairs) for outcome in self._imputed], axis=0)

"""Tests of an outcome whose clusters cannot each give a variance of their own.

Wald's test takes each cluster's variance from its own members. A cluster in which nobody gave a
rare answer then has none, and seems to differ from the others beyond all doubt.
"""

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._fitting.inference.estimates import Wald
from ordmix._fitting.inference.fit import Fit
from ordmix._fitting.inference.score_test import Respondents, along_covariates, residualised
from ordmix._model.likelihood.full import mix

# Respondents for each unit of kurtosis, which for a rare answer is the expected count, and for each
# root of a degree of freedom. Set by benchmarks/splits.py.
_FEWEST_RESPONDENTS = 25
_NORMAL_KURTOSIS = 3.0


class PooledOutcome:
    """An outcome's values (rows, k) beside the posteriors, in the rows that have them."""

    def __init__(self, fit: Fit, values: Floats, covariates: Floats) -> None:
        rows = fit.survey.rows("outcomes()")
        known = np.isfinite(values[:, 0] + covariates.sum(axis=1))
        kept = known & (rows.design.row_weights() > 0)
        posteriors = mix(fit.mixture.shares, fit.loglikes("ep", "outcomes()"))[1]
        self._respondents = Respondents.of(rows.design, known)
        self._posteriors = posteriors[rows.places[kept]]
        self._covariates = covariates[kept]
        self._weights = self._respondents.weights
        self._values = residualised(values[kept], self._covariates, self._weights)
        # BCH's means are the regression on the posteriors, whose coefficients have this covariance
        # if the outcome has variance 1.
        posteriors = self._posteriors
        inverse = np.linalg.pinv((posteriors.T * self._weights) @ posteriors, 1e-13)
        self._of_means = inverse @ (posteriors.T * self._respondents.squares) @ posteriors @ inverse

    def _wald_holds(self, df: int) -> Bools:
        """Return, for each statistic and cluster, whether the cluster's own variance will do."""
        shares = self._weights / self._weights.sum()
        kurtosis = shares @ self._values**4 / np.maximum((shares @ self._values**2) ** 2, 1e-300)
        n_effective = 1 / np.maximum(self._of_means.diagonal(), 1e-300)
        needed = _FEWEST_RESPONDENTS * np.sqrt(df) * np.maximum(kurtosis, _NORMAL_KURTOSIS)
        return n_effective >= needed[:, None]

    def test(self, wald: Wald) -> Wald:
        """Return Wald's test where it holds, and otherwise the score test."""
        if np.isnan(wald.pvalue) or self._wald_holds(wald.df).all():
            return wald
        clusters = residualised(self._posteriors[:, 1:], self._covariates, self._weights)
        return along_covariates(self._values, clusters, self._respondents).as_wald()

    def least_variances(self, pairs: Ints) -> Floats:
        """Return a floor for the variance of each difference; 0 where Wald's test holds.

        ``pairs`` are places among the means (k, G). The floor is the variance that the difference
        has if the two clusters share one variance of the outcome.
        """
        n_clusters = self._posteriors.shape[1]
        statistic, first = np.divmod(pairs[:, 0], n_clusters)
        second = pairs[:, 1] % n_clusters
        members = self._posteriors.T * self._weights
        sizes, sums, squares = (members @ self._values**power for power in range(3))

        def pooled(totals: Floats) -> Floats:
            return totals[first, statistic] + totals[second, statistic]

        size = np.maximum(pooled(sizes), 1e-300)
        variances = pooled(squares) / size - (pooled(sums) / size) ** 2
        of_means = self._of_means
        factors = of_means[first, first] + of_means[second, second] - 2 * of_means[first, second]
        holds = self._wald_holds(1)
        is_sparse = ~(holds[statistic, first] & holds[statistic, second])
        return is_sparse * variances * factors

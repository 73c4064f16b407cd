"""The degrees of freedom and the tests of estimates that are pooled over m imputations.

By Rubin's (1987) rules, the estimate is the imputations' mean, and its covariance is T = W + B. W
is the mean of their own covariances. B is the covariance between their estimates, times 1 + 1 / m.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ordmix._arrays import Floats

_TINY = 1e-12  # stands for no missing information, whose degrees of freedom are infinite


class Pooling(NamedTuple):
    """What pooled estimates keep of their imputations."""

    between: Floats  # B
    n_imputations: int
    complete_df: float  # the degrees of freedom if nothing were missing

    def _with_sample(self, large_sample_df: Floats, missing_shares: Floats) -> Floats:
        """Return Barnard and Rubin's (1999) degrees of freedom, which never exceed the sample's n:

        1 / df = 1 / large_sample_df + 1 / [n (n + 1) / (n + 3) (1 - missing share)]
        """
        n = self.complete_df
        observed_df = n * (n + 1) / (n + 3) * np.maximum(1 - missing_shares, _TINY)
        return 1 / (1 / large_sample_df + 1 / observed_df)

    def degrees_of_freedom(self, between: Floats, total: Floats) -> Floats:
        """Return those of single estimates with these variances B and T."""
        with np.errstate(all="ignore"):
            missing_shares = np.maximum(between / total, _TINY)
        return self._with_sample((self.n_imputations - 1) / missing_shares**2, missing_shares)

    def joint_test(self, gaps: Floats, total: Floats) -> tuple[float, int, float, float]:
        """Return F, its two degrees of freedom and the p-value, of the test that all gaps are 0.

        It is D1 of Li, Raghunathan and Rubin (1991). With k gaps g, and r = tr(B W^-1) / k,

            F = g' W^-1 g / (k (1 + r))

        One gap gets the square of its own t-test.
        """
        if not np.isfinite(total).all():
            return np.nan, len(gaps), np.nan, np.nan
        scales = 1 / np.sqrt(np.maximum(total.diagonal(), 1e-300))
        between = self.between * scales * scales[:, None]
        within = total * scales * scales[:, None] - between
        k = max(int(np.linalg.matrix_rank(within, rtol=1e-10, hermitian=True)), 1)
        inverse = np.linalg.pinv(within, 1e-10, hermitian=True)
        r = max(np.vdot(between, inverse) / k, _TINY)
        f = (gaps * scales) @ inverse @ (gaps * scales) / (k * (1 + r))
        t = k * (self.n_imputations - 1)
        if k > 1 and t > 4:
            large_sample_df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
        else:
            large_sample_df = t * (1 + 1 / k) * (1 + 1 / r) ** 2 / 2
        df = float(self._with_sample(np.array(large_sample_df), np.array(r / (1 + r))))
        return float(f), k, df, float(fdtrc(k, df, f))


def rubin(
    values: Sequence[Floats], covariances: Sequence[Floats], complete_df: float
) -> tuple[Floats, Floats, Pooling]:
    """Return the pooled estimates, their covariance T, and the record of their pooling."""
    m = len(values)
    between = (1 + 1 / m) * np.atleast_2d(np.cov(np.transpose(values)))
    total = np.mean(covariances, axis=0) + between
    return np.mean(values, axis=0), total, Pooling(between, m, max(complete_df, 1.0))


def pooled_chi2(statistics: Floats, k: int) -> tuple[float, float, float]:
    """Return F, its second degrees of freedom and the p-value, from chi-squares on k degrees each.

    It is D2 of Li, Meng, Raghunathan and Rubin (1991), which needs no covariances. With the
    chi-squares d, and r = (1 + 1 / m) Var(sqrt(d)),

        F = (mean(d) / k - r (m + 1) / (m - 1)) / (1 + r)
        df = k^(-3 / m) (m - 1) (1 + 1 / r)^2
    """
    m = len(statistics)
    r = max((1 + 1 / m) * float(np.var(np.sqrt(statistics), ddof=1)), _TINY)
    f = max((statistics.mean() / k - r * (m + 1) / (m - 1)) / (1 + r), 0.0)
    df = min(k ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2, 1e9)
    return f, df, float(fdtrc(k, df, f))

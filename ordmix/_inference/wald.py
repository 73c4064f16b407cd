"""Tests of linear hypotheses, on the design's degrees of freedom where there is a design."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from ordmix._arrays import Floats


def two_sided(statistics: Any, df: float) -> Any:
    return 2 * (ndtr(-np.abs(statistics)) if df == np.inf else stdtr(df, -np.abs(statistics)))


class Wald(NamedTuple):
    chi2: float
    df: int
    f: float
    df_denom: float
    pvalue: float

    @classmethod
    def of(cls, gaps: Floats, variance: Floats, design_df: float) -> "Wald":
        """That the gaps are all 0.

        A variance from few sampling units makes the statistic Hotelling's, not chi-squared, so
        under a design it is Korn and Graubard's (1990) adjusted F.
        """
        chi2, df = np.nan, len(gaps)
        if np.isfinite(variance).all() and df <= design_df:
            scales = 1 / np.sqrt(np.maximum(np.diag(variance), 1e-300))
            scaled = variance * scales * scales[:, None]
            df = max(int(np.linalg.matrix_rank(scaled, rtol=1e-10, hermitian=True)), 1)
            chi2 = float(gaps * scales @ np.linalg.pinv(scaled, 1e-10, True) @ (gaps * scales))
        if design_df == np.inf:
            return cls(chi2, df, chi2 / df, np.inf, float(chdtrc(df, chi2)))
        left = design_df - df + 1
        f = chi2 * left / (design_df * df)
        return cls(chi2, df, f, left, float(fdtrc(df, left, f)))


def combined(contrasts: Floats, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Linear combinations and their covariance. An unknown error spoils only those that use it."""
    unknown = (contrasts != 0) @ np.isnan(np.diag(covariance))
    variance = contrasts @ np.nan_to_num(covariance) @ contrasts.T
    gaps = np.where((contrasts != 0) @ np.isnan(values), np.nan, contrasts @ np.nan_to_num(values))
    return gaps, np.where(unknown | unknown[:, None], np.nan, variance)


ADJUSTMENTS = ("holm", "bonferroni", "fdr")


def adjusted(pvalues: Floats, method: str) -> Floats:
    """statsmodels' multipletests collects garbage at every call, which takes longer than a fit."""
    if not (known := np.isfinite(pvalues)).all():
        pvalues = pvalues.copy()
        pvalues[known] = adjusted(pvalues[known], method) if known.any() else []
        return pvalues
    if method == "fdr":
        from scipy.stats import false_discovery_control

        return false_discovery_control(pvalues)
    order, n_tests = np.argsort(pvalues), len(pvalues)
    factors = n_tests - np.arange(n_tests) * (method == "holm")
    return np.minimum(np.maximum.accumulate(pvalues[order] * factors), 1.0)[np.argsort(order)]

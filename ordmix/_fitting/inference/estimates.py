"""The one type of labelled estimates with their covariance: intervals, tests and contrasts.

A sampling design's degrees of freedom are its units less its strata. Without a design they are
infinite, so that t is normal and F is chi-squared.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.intervals import Interval, symmetric
from ordmix._options import check_choice, critical_value


def _two_sided(statistics: Any, df: float) -> Any:
    return 2 * (ndtr(-np.abs(statistics)) if df == np.inf else stdtr(df, -np.abs(statistics)))


class Wald(NamedTuple):
    chi2: float
    df: int
    f: float
    df_denom: float
    pvalue: float

    @classmethod
    def of(cls, gaps: Floats, variance: Floats, design_df: float) -> "Wald":
        """Return the test that the gaps g, with this variance V, are all 0: chi2 = g' V^+ g.

        Its degrees of freedom k are the rank of V. A variance from few sampling units makes the
        statistic Hotelling's, so under a design with d degrees of freedom it is referred to Korn
        and Graubard's (1990) F = chi2 (d - k + 1) / (d k).
        """
        chi2 = np.nan
        df = len(gaps)
        if np.isfinite(variance).all() and df <= design_df:
            scales = 1 / np.sqrt(np.maximum(np.diag(variance), 1e-300))
            correlations = variance * scales * scales[:, None]
            df = max(int(np.linalg.matrix_rank(correlations, rtol=1e-10, hermitian=True)), 1)
            z = gaps * scales
            chi2 = float(z @ np.linalg.pinv(correlations, 1e-10, hermitian=True) @ z)
        if design_df == np.inf:
            return cls(chi2, df, chi2 / df, np.inf, float(chdtrc(df, chi2)))
        df_denom = design_df - df + 1
        f = chi2 * df_denom / (design_df * df)
        return cls(chi2, df, f, df_denom, float(fdtrc(df, df_denom, f)))


def wald_table(tests: list[Wald], index: pd.Index, df: float) -> pd.DataFrame:
    """Return a row for each test. F and its second degrees of freedom need a design."""
    table = pd.DataFrame(tests, index, ["wald", "df", "f", "df_denom", "pvalue"])
    return table.drop(columns=["f", "df_denom"]) if df == np.inf else table


ADJUSTMENTS = ("holm", "bonferroni", "fdr")


def adjusted(pvalues: Floats, method: str) -> Floats:
    """Return p-values adjusted for their number, by one of ADJUSTMENTS. A NaN does not count.

    Holm (1979) multiplies the k-th smallest of n by n - k + 1, and keeps them in order. "fdr" is
    Benjamini and Hochberg's (1995). statsmodels' multipletests collects garbage at every call,
    which takes longer than a fit.
    """
    known = np.isfinite(pvalues)
    if not known.all():
        pvalues = pvalues.copy()
        pvalues[known] = adjusted(pvalues[known], method) if known.any() else []
        return pvalues
    if method == "fdr":
        from scipy.stats import false_discovery_control

        return false_discovery_control(pvalues)
    n_tests = len(pvalues)
    order = np.argsort(pvalues)
    factors = n_tests - np.arange(n_tests) if method == "holm" else n_tests
    rising = np.maximum.accumulate(pvalues[order] * factors)
    return np.minimum(rising, 1.0)[np.argsort(order)]


class Estimates(NamedTuple):
    """A value that the data do not determine is NaN, and spoils only what uses it."""

    labels: pd.Index
    values: Floats
    errors: Floats
    df: float  # of the design
    covariance: Floats | None = None  # if it is small enough to be kept

    @classmethod
    def of(cls, labels: pd.Index, values: Floats, covariance: Floats, df: float) -> "Estimates":
        return cls(labels, values, np.sqrt(np.maximum(np.diag(covariance), 0.0)), df, covariance)

    @property
    def pvalues(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(_two_sided(self.values / self.errors, self.df))

    def table(
        self, alpha: float, interval: Interval = symmetric, *, tested: bool = False
    ) -> pd.DataFrame:
        """Return the columns estimate, se, lower and upper, and if ``tested`` the pvalue."""
        with np.errstate(all="ignore"):
            lower, upper = interval(self.values, self.errors, critical_value(alpha, self.df))
        columns = {
            "estimate": self.values,
            "se": self.errors,
            "lower": np.minimum(lower, self.values),
            "upper": np.maximum(upper, self.values),
        }
        if tested:
            columns["pvalue"] = self.pvalues
        return pd.DataFrame(columns, self.labels.copy(), copy=True)

    def combined(self, weights: Floats, labels: pd.Index | None = None) -> "Estimates":
        """Return the linear combinations W x, with covariance W C W'.

        One that gives weight to an undetermined value is NaN, and no other is.
        """
        assert self.covariance is not None
        used = weights != 0
        values = weights @ np.nan_to_num(self.values)
        values = np.where(used @ np.isnan(self.values), np.nan, values)
        covariance = weights @ np.nan_to_num(self.covariance) @ weights.T
        unknown = used @ np.isnan(np.diag(self.covariance))
        covariance[unknown] = covariance[:, unknown] = np.nan
        labels = pd.RangeIndex(len(values)) if labels is None else labels
        return Estimates.of(labels, values, covariance, self.df)

    def test(self, weights: Floats, null: Floats | float = 0.0) -> Wald:
        """Return the test that these linear combinations all have their ``null`` values."""
        combined = self.combined(weights)
        assert combined.covariance is not None
        return Wald.of(combined.values - null, combined.covariance, self.df)

    def contrasts(
        self,
        pairs: Ints,
        labels: pd.Index,
        families: Iterable[Any],
        adjust: str | None,
        alpha: float,
        least_variances: Floats | float = 0.0,
    ) -> pd.DataFrame:
        """Return the table of differences between ``pairs`` (n, 2) of the estimates' places.

        Each of the ``families`` indexes some pairs, whose p-values are adjusted together. No
        difference gets less than its ``least_variances``.
        """
        check_choice("adjust", adjust, (*ADJUSTMENTS, None))
        assert self.covariance is not None
        first, second = pairs.T
        variances = np.diag(self.covariance)
        variances = variances[first] + variances[second] - 2 * self.covariance[first, second]
        gaps = self.values[first] - self.values[second]
        errors = np.sqrt(np.maximum(variances, np.maximum(least_variances, 0.0)))
        differences = Estimates(labels, gaps, errors, self.df)
        pvalues = differences.pvalues
        for family in families if adjust else ():
            pvalues[family] = adjusted(pvalues[family], str(adjust))
        return differences.table(alpha, tested=True).assign(adjusted=pvalues)

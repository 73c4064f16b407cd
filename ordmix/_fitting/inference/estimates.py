"""The one type of labelled estimates with their covariance: intervals, tests and contrasts.

A sampling design's degrees of freedom are its units less its strata. Without a design they are
infinite, so that t is normal and F is chi-squared. Estimates that are pooled over imputations each
have their own.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, stdtr, stdtrit

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.imputation import Pooling, rubin
from ordmix._fitting.inference.intervals import Interval, symmetric
from ordmix._options import check_choice, critical_value


def _two_sided(statistics: Any, df: Any) -> Any:
    is_normal = np.all(df == np.inf)
    return 2 * (ndtr(-np.abs(statistics)) if is_normal else stdtr(df, -np.abs(statistics)))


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
    """Return a row for each test. F and its second degrees of freedom need a design or gaps."""
    table = pd.DataFrame(tests, index, ["wald", "df", "f", "df_denom", "pvalue"])
    has_f = df < np.inf or (table["df_denom"] < np.inf).any()
    return table if has_f else table.drop(columns=["f", "df_denom"])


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
    pooling: Pooling | None = None  # if they are pooled over imputations

    @classmethod
    def of(cls, labels: pd.Index, values: Floats, covariance: Floats, df: float) -> "Estimates":
        return cls(labels, values, np.sqrt(np.maximum(np.diag(covariance), 0.0)), df, covariance)

    @classmethod
    def pooled(cls, imputed: Sequence["Estimates"], residual_df: float) -> "Estimates":
        """Return the same estimates from several imputations as one, by Rubin's rules.

        ``residual_df`` are their degrees of freedom without gaps, unless a design has fewer.
        """
        first = imputed[0]
        covariances = [x.covariance for x in imputed if x.covariance is not None]
        values, total, pooling = rubin(
            [x.values for x in imputed], covariances, min(first.df, residual_df)
        )
        return cls.of(first.labels, values, total, first.df)._replace(pooling=pooling)

    @property
    def own_df(self) -> Any:
        """The degrees of freedom of each one's t: the design's, or Barnard and Rubin's."""
        if self.pooling is None:
            return self.df
        return self.pooling.degrees_of_freedom(self.pooling.between.diagonal(), self.errors**2)

    @property
    def pvalues(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(_two_sided(self.values / self.errors, self.own_df))

    def table(
        self, alpha: float, interval: Interval = symmetric, *, tested: bool = False
    ) -> pd.DataFrame:
        """Return the columns estimate, se, lower and upper, and if ``tested`` the pvalue.

        Pooled estimates add their df, and the share of their variance that is due to the gaps.
        """
        critical = critical_value(alpha, self.df)
        if self.pooling:
            critical = -stdtrit(self.own_df, alpha / 2)
        with np.errstate(all="ignore"):
            lower, upper = interval(self.values, self.errors, critical)
        columns = {
            "estimate": self.values,
            "se": self.errors,
            "lower": np.minimum(lower, self.values),
            "upper": np.maximum(upper, self.values),
        }
        if tested:
            columns["pvalue"] = self.pvalues
        if self.pooling:
            columns["df"] = self.own_df
            columns["missing_share"] = self.pooling.between.diagonal() / (self.errors**2 + 1e-300)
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
        return Estimates.of(labels, values, covariance, self.df)._replace(
            pooling=self._pooling_of(weights)
        )

    def _pooling_of(self, weights: Floats) -> Pooling | None:
        if self.pooling is None:
            return None
        return self.pooling._replace(
            between=weights @ np.nan_to_num(self.pooling.between) @ weights.T
        )

    def test(self, weights: Floats, null: Floats | float = 0.0) -> Wald:
        """Return the test that these linear combinations all have their ``null`` values."""
        combined = self.combined(weights)
        assert combined.covariance is not None
        if combined.pooling:
            f, k, df, pvalue = combined.pooling.joint_test(
                combined.values - null, combined.covariance
            )
            return Wald(k * f, k, f, df, pvalue)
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
        pooling = None
        if self.pooling:
            identity = np.eye(len(self.values))
            pooling = self._pooling_of(identity[first] - identity[second])
        differences = Estimates(labels, gaps, errors, self.df, pooling=pooling)
        pvalues = differences.pvalues
        for family in families if adjust else ():
            pvalues[family] = adjusted(pvalues[family], str(adjust))
        return differences.table(alpha, tested=True).assign(adjusted=pvalues)

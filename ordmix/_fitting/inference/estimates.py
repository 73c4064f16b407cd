"""The one type of labelled estimates with their covariance: intervals, tests and contrasts."""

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


def wald_table(tests: list[Wald], index: pd.Index, df: float) -> pd.DataFrame:
    """The F and its second degrees of freedom are there only under a design."""
    table = pd.DataFrame(tests, index, ["wald", "df", "f", "df_denom", "pvalue"])
    return table.drop(columns=["f", "df_denom"]) if df == np.inf else table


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
        """With the columns estimate, se, lower and upper, and if ``tested`` the pvalue."""
        with np.errstate(all="ignore"):
            lower, upper = interval(self.values, self.errors, critical_value(alpha, self.df))
        columns = {"estimate": self.values, "se": self.errors}
        columns |= {
            "lower": np.minimum(lower, self.values),
            "upper": np.maximum(upper, self.values),
        }
        columns |= {"pvalue": self.pvalues} if tested else {}
        return pd.DataFrame(columns, self.labels.copy(), copy=True)

    def combined(self, weights: Floats, labels: pd.Index | None = None) -> "Estimates":
        """Linear combinations, a row of ``weights`` for each."""
        assert self.covariance is not None
        used = weights != 0
        unknown = used @ np.isnan(np.diag(self.covariance))
        covariance = weights @ np.nan_to_num(self.covariance) @ weights.T
        values = np.where(
            used @ np.isnan(self.values), np.nan, weights @ np.nan_to_num(self.values)
        )
        covariance[unknown] = covariance[:, unknown] = np.nan
        labels = pd.RangeIndex(len(values)) if labels is None else labels
        return Estimates.of(labels, values, covariance, self.df)

    def test(self, weights: Floats, null: Floats | float = 0.0) -> Wald:
        """That these linear combinations all have their ``null`` values."""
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
        """The differences of ``pairs`` (n, 2) of places; p-values are adjusted in each family."""
        check_choice("adjust", adjust, (*ADJUSTMENTS, None))
        assert self.covariance is not None
        (first, second), variances = pairs.T, np.diag(self.covariance)
        variances = variances[first] + variances[second] - 2 * self.covariance[first, second]
        gaps = self.values[first] - self.values[second]
        errors = np.sqrt(np.maximum(variances, np.maximum(least_variances, 0.0)))
        differences = Estimates(labels, gaps, errors, self.df)
        pvalues = differences.pvalues
        for family in families if adjust else ():
            pvalues[family] = adjusted(pvalues[family], str(adjust))
        return differences.table(alpha, tested=True).assign(adjusted=pvalues)

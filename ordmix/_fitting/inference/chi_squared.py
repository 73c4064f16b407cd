"""A statistic that is a weighted sum of chi-squares, brought to a plain chi-squared scale."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from ordmix._arrays import Floats


class ChiSquared(NamedTuple):
    chi2: float
    df: int
    pvalue: float
    mean: float  # of the statistic before it was adjusted, under the null

    @classmethod
    def plain(cls, statistic: float, df: int) -> "ChiSquared":
        statistic = max(statistic, 0.0)
        return cls(statistic, df, float(chdtrc(df, statistic)) if df else np.nan, df)

    @classmethod
    def adjusted(
        cls, statistic: float, df: int, variance: Floats, n_units: float, design_df: float
    ) -> "ChiSquared":
        """Scaled and shifted to the right mean and variance (Asparouhov and Muthen 2010).

        The statistic is the squared length of a vector with this ``variance``. That comes from
        ``n_units``, whose noise would pass for unequal weights.
        """
        traces = float(np.trace(variance)), float(np.vdot(variance, variance.T))
        return cls.of_traces(statistic, df, traces, n_units, design_df)

    @classmethod
    def of_traces(
        cls,
        statistic: float,
        df: int,
        traces: tuple[float, float],
        n_units: float,
        design_df: float,
    ) -> "ChiSquared":
        """Return the same, from the traces of the variance and of its square."""
        mean, squares = traces
        if not (df and mean > 0):
            return cls(0.0 if not df else np.nan, df, np.nan, mean)
        squares = (squares - mean**2 / n_units) / (1 + 1 / n_units)
        chi2 = max(float(df + (statistic - mean) * np.sqrt(df / max(squares, mean**2 / df))), 0.0)
        pvalue = chdtrc(df, chi2) if design_df == np.inf else fdtrc(df, df * design_df, chi2 / df)
        return cls(chi2, df, float(pvalue), mean)

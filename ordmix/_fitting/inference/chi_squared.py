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
        """Return the test of a squared length, whose vector has this ``variance`` under the null.

        The variance was estimated from ``n_units`` sampling units.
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
        """Return the scaled and shifted test of Asparouhov and Muthen (2010).

        The statistic T is the squared length of a vector with variance V. Its mean is tr(V) and its
        variance 2 tr(V^2), which are the ``traces``. A chi-squared's are matched by

            chi2 = df + (T - tr(V)) sqrt(df / tr(V^2))

        Noise in an estimate of V inflates tr(V^2), so that is corrected for its ``n_units``. Under
        a sampling design, chi2 / df is referred to an F distribution.
        """
        mean, squares = traces
        if not df:
            return cls(0.0, df, np.nan, mean)
        if not mean > 0:
            return cls(np.nan, df, np.nan, mean)
        squares = (squares - mean**2 / n_units) / (1 + 1 / n_units)
        squares = max(squares, mean**2 / df)  # equal weights give the least
        chi2 = max(float(df + (statistic - mean) * np.sqrt(df / squares)), 0.0)
        pvalue = chdtrc(df, chi2) if design_df == np.inf else fdtrc(df, df * design_df, chi2 / df)
        return cls(chi2, df, float(pvalue), mean)

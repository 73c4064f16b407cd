"""Observed against fitted tables."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from ordmix._arrays import Floats, Ints
from ordmix._data.patterns import PairTables
from ordmix._kernels.pairwise import SMALLEST
from ordmix._likelihood.pairs import fitted_pairs
from ordmix._parameters.mixture import Mixture

# The whole table is tested only where an average cell expects this many respondents.
_LEAST_EXPECTED = 0.05


class TableFit(NamedTuple):
    """Observed against fitted counts of whole patterns."""

    g2: float
    x2: float
    df: int
    g2_pvalue: float
    x2_pvalue: float

    @classmethod
    def of(cls, counts: Floats, logs: Floats, n_cells: float, n_params: int) -> "TableFit | None":
        """From the counts and log probabilities of the complete patterns that were given."""
        total, df = counts.sum(), n_cells - 1 - n_params
        if total < _LEAST_EXPECTED * n_cells:
            return None
        fitted = np.maximum(total * np.exp(logs), SMALLEST)
        g2, x2 = 2 * xlogy(counts, counts / fitted).sum(), (counts**2 / fitted).sum() - total
        pvalues = (float(chdtrc(df, max(value, 0))) if df > 0 else np.nan for value in (g2, x2))
        return cls(float(g2), float(x2), int(df), *pvalues)


class PairFit(NamedTuple):
    """A row for each pair of categorical items that somebody answered."""

    first: Ints
    second: Ints
    observed: Floats  # (pairs, C, C)
    fitted: Floats

    @classmethod
    def of(cls, mixture: Mixture, tables: PairTables) -> "PairFit":
        answered = tables.counts.sum(axis=(2, 3)) > 0
        measured = slice(mixture.n_ordinal, len(mixture.sizes))
        answered[measured] = answered[:, measured] = False
        first, second = np.nonzero(np.triu(answered, 1))
        probabilities = fitted_pairs(mixture) if len(first) else tables.counts
        observed = tables.counts[first, second]
        fitted = probabilities[first, second] * observed.sum(axis=(1, 2), keepdims=True)
        return cls(first, second, observed, np.maximum(fitted, SMALLEST))

    def deviances(self) -> Floats:
        return np.maximum(
            2 * xlogy(self.observed, self.observed / self.fitted).sum(axis=(1, 2)), 0.0
        )

    def pearson_residuals(self) -> Floats:
        return (self.observed - self.fitted) / np.sqrt(self.fitted)

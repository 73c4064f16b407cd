"""Observed against fitted two-way tables."""

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ordmix._arrays import Floats, Ints
from ordmix._data.patterns import PairTables
from ordmix._kernels.pairwise import SMALLEST, pair_probabilities
from ordmix._parameters.mixture import Mixture


class PairFit(NamedTuple):
    """A row for each pair of items that somebody answered."""

    first: Ints
    second: Ints
    observed: Floats  # (pairs, C, C)
    fitted: Floats

    @classmethod
    def of(cls, mixture: Mixture, tables: PairTables) -> "PairFit":
        first, second = np.nonzero(np.triu(tables.counts.any(axis=(2, 3)), 1))
        probabilities = np.tensordot(mixture.shares, pair_probabilities(mixture.standard()), 1)
        observed = tables.counts[first, second]
        fitted = probabilities[first, second] * observed.sum(axis=(1, 2), keepdims=True)
        return cls(first, second, observed, np.maximum(fitted, SMALLEST))

    def deviances(self) -> Floats:
        return np.maximum(
            2 * xlogy(self.observed, self.observed / self.fitted).sum(axis=(1, 2)), 0.0
        )

    def pearson_residuals(self) -> Floats:
        return (self.observed - self.fitted) / np.sqrt(self.fitted)

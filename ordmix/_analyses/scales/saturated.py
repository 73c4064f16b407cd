"""A sample's own thresholds and correlations, against which a model's fit is judged."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ordmix._analyses.scales.moments import correlations
from ordmix._analyses.scales.polychoric import polychoric
from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Patterns
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture

_SINGULAR, _INVOLVED = 1e-10, 1e-4


class Saturated(NamedTuple):
    patterns: Patterns
    counts: Floats  # (P, P) how many answered each two items; 0 on the diagonal
    correlations: Floats
    cuts: Floats
    mixture: Mixture | None = None  # unless they come from pairs
    llf: float = np.nan

    @classmethod
    def by_pairs(cls, patterns: Patterns) -> "Saturated":
        """Return the margins' thresholds and the polychoric correlations of ordinal items."""
        tables, n_items = patterns.tables(), len(patterns.sizes)
        upper = np.nan_to_num(polychoric(tables, n_items))
        below = np.pad(tables.margins(), ((0, 0), (1, 0))).cumsum(axis=1)
        cuts = ndtri(np.clip(below, 1e-12, 1 - 1e-12))
        links = upper + upper.T + np.eye(n_items)
        return cls(patterns, _pair_counts(patterns, n_items), links, cuts)

    @classmethod
    def at(cls, mixture: Mixture, patterns: Patterns) -> "Saturated":
        """Return those of a fit with a free covariance, by the full likelihood."""
        llf = float(patterns.weights @ loglikes(mixture, patterns.answers))
        counts = _pair_counts(patterns, len(mixture.sizes))
        return cls(patterns, counts, correlations(mixture), mixture.cuts()[0], mixture, llf)

    @property
    def nobs(self) -> float:
        return float(self.patterns.weights.sum())

    @property
    def known(self) -> Bools:
        """The pairs of items that somebody answered."""
        return self.counts > 0

    @property
    def n_pairs(self) -> int:
        return int(self.known.sum()) // 2

    def independent_llf(self) -> float:
        """Return that of measurements which are unrelated to each other, with any nominal items."""
        codes, weights, sizes, _, values, _ = self.patterns
        total = 0.0
        for column in values.T:
            own = weights * np.isfinite(column)
            mean = own @ np.nan_to_num(column) / own.sum()
            variance = own @ np.nan_to_num(column - mean) ** 2 / own.sum()
            total -= 0.5 * own.sum() * (np.log(2 * np.pi * variance) + 1)
        for column in codes[:, values.shape[1] : len(sizes)].T:
            counts = np.bincount(column[column != NO_ANSWER], weights[column != NO_ANSWER])
            total += counts[counts > 0] @ np.log(counts[counts > 0] / counts.sum())
        return total


def _pair_counts(patterns: Patterns, n_items: int) -> Floats:
    answered = 1.0 * (patterns.codes[:, :n_items] != NO_ANSWER)
    return (answered.T * patterns.weights) @ answered * (1 - np.eye(n_items))


def singular_items(patterns: Patterns) -> Ints:
    """Return which of the measurements are constant, or follow from the others."""
    values = patterns.values
    if len(constant := np.flatnonzero(np.nanmin(values, axis=0) == np.nanmax(values, axis=0))):
        return constant
    complete = values[np.isfinite(values).all(axis=1)]
    if len(complete) <= values.shape[1] + 1 or not values.size or not complete.std(axis=0).all():
        return constant
    return dependent_items(np.cov(complete.T))


def dependent_items(covariances: Floats) -> Ints:
    """Return the items that take part in an exact linear relation."""
    covariances = np.nan_to_num(np.atleast_2d(covariances))
    spreads = np.sqrt(covariances.diagonal() + 1e-300)
    variances, axes = np.linalg.eigh(covariances / spreads / spreads[:, None])
    return np.flatnonzero(
        np.linalg.norm(axes[:, np.abs(variances) < _SINGULAR], axis=1) > _INVOLVED
    )

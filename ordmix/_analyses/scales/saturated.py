"""The saturated model: a sample's own thresholds and correlations, by which a fit is judged.

The data are distinct answer *patterns* with weights. Their items come in the order ordinal,
continuous, nominal, and P counts the first two kinds.
"""

from typing import NamedTuple

import numpy as np

from ordmix._analyses.scales.moments import correlations
from ordmix._analyses.scales.polychoric import marginal_thresholds, polychoric
from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Patterns
from ordmix._model.likelihood.full import loglikes
from ordmix._model.parameters.mixture import Mixture

_SINGULAR = 1e-10  # a smaller eigenvalue of a correlation matrix is 0, but for rounding
_INVOLVED = 1e-4  # and so is a smaller weight in its eigenvector


class Saturated(NamedTuple):
    """One group's saturated model."""

    patterns: Patterns
    counts: Floats  # (P, P) how many answered each two items; 0 on the diagonal
    correlations: Floats  # (P, P) of the latent values
    cuts: Floats  # the thresholds in standard units, with a padded row for each item
    mixture: Mixture | None = None  # the fit by the full likelihood; None if it was by pairs
    llf: float = np.nan  # that fit's log-likelihood

    @classmethod
    def by_pairs(cls, patterns: Patterns) -> "Saturated":
        """Return the margins' thresholds and the polychoric correlations of ordinal items."""
        tables = patterns.tables()
        n_items = len(patterns.sizes)
        upper = np.nan_to_num(polychoric(tables, n_items))
        polychorics = upper + upper.T + np.eye(n_items)
        cuts = marginal_thresholds(tables.margins())
        return cls(patterns, _pair_counts(patterns, n_items), polychorics, cuts)

    @classmethod
    def at(cls, mixture: Mixture, patterns: Patterns) -> "Saturated":
        """Return it from a ``mixture`` with a free covariance, fitted by the full likelihood."""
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

    def independent_llf(self, n_modelled: int) -> float:
        """Return the maximised log-likelihood of unrelated continuous and nominal items.

        A continuous item with n answers and the variance v adds -n (log(2 pi v) + 1) / 2. A nominal
        one with the counts n_c adds sum_c n_c log(n_c / n). There must be no ordinal items.
        Continuous ones beyond the first ``n_modelled`` are predictors, and add nothing.
        """
        patterns = self.patterns
        total = 0.0
        for values in patterns.values.T[:n_modelled]:
            weights = patterns.weights * np.isfinite(values)
            mean = weights @ np.nan_to_num(values) / weights.sum()
            variance = weights @ np.nan_to_num(values - mean) ** 2 / weights.sum()
            total -= 0.5 * weights.sum() * (np.log(2 * np.pi * variance) + 1)
        n_continuous = patterns.values.shape[1]
        for codes in patterns.codes[:, n_continuous : len(patterns.sizes)].T:
            is_given = codes != NO_ANSWER
            counts = np.bincount(codes[is_given], patterns.weights[is_given])
            total += counts[counts > 0] @ np.log(counts[counts > 0] / counts.sum())
        return total


def _pair_counts(patterns: Patterns, n_items: int) -> Floats:
    answered = (patterns.codes[:, :n_items] != NO_ANSWER).astype(float)
    return (answered.T * patterns.weights) @ answered * (1 - np.eye(n_items))


def singular_items(patterns: Patterns) -> Ints:
    """Return the continuous items that are constant, or else those that follow from the others.

    The second is judged on the complete patterns, if there are enough and every item varies there.
    """
    values = patterns.values
    constant = np.flatnonzero(np.nanmin(values, axis=0) == np.nanmax(values, axis=0))
    if len(constant):
        return constant
    complete = values[np.isfinite(values).all(axis=1)]
    if len(complete) <= values.shape[1] + 1 or not values.size or not complete.std(axis=0).all():
        return np.zeros(0, np.int64)
    return dependent_items(np.cov(complete.T))


def dependent_items(covariances: Floats) -> Ints:
    """Return the items that take part in an exact linear relation."""
    covariances = np.nan_to_num(np.atleast_2d(covariances))
    spreads = np.sqrt(covariances.diagonal() + 1e-300)
    eigenvalues, eigenvectors = np.linalg.eigh(covariances / spreads / spreads[:, None])
    null_space = eigenvectors[:, np.abs(eigenvalues) < _SINGULAR]
    return np.flatnonzero(np.linalg.norm(null_space, axis=1) > _INVOLVED)

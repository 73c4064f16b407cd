"""The likelihood of items that are independent within a component, by looking it up in a table.

A pattern's log probability is then the sum of its answers'. There are n patterns of P items with
at most C categories. A *component* is one cluster under one stretch of the thresholds.
"""

import math
from collections.abc import Callable

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians
from ordmix._kernels.lanes import LANES, aligned_rows
from ordmix._kernels.lookup import (
    LOG_PROBABILITY,
    add_interval_gradients,
    fill_intervals,
    look_up,
    tally,
)
from ordmix._model.likelihood.boxes import GradientKind, Sums, gaussians, gradient_of
from ordmix._model.parameters.mixture import Mixture, real_categories

# The rows' weights in a gradient, or a function that gives them from the rows' log-likelihoods.
Weights = Floats | Callable[[Floats], Floats]


def posteriors_of(joint: Floats) -> tuple[Floats, Floats]:
    """Return the log totals and the posteriors, from log joint probabilities (components, n)."""
    highest = joint.max(axis=0)
    posteriors = np.exp(joint - highest)
    totals = posteriors.sum(axis=0)
    posteriors /= totals
    return highest + np.log(totals), posteriors


class Lookup:
    """Sums between tables of answers (components, P, C) and fixed patterns (components, n)."""

    def __init__(self, codes: Ints, n_components: int, width: int) -> None:
        self._codes = np.array(codes, np.int8, order="C")
        self._n_components = n_components
        # The kernels take the components last, in whole LANES, and have place 0 for no answer.
        padded = LANES * math.ceil(n_components / LANES)
        self._table = aligned_rows(codes.shape[1], width + 1, padded)
        self._rows = aligned_rows(len(codes), padded)

    def sums(self, table: Floats) -> Floats:
        """Return, for each pattern, the sum of the table's entries for its answers."""
        self._table.fill(0.0)
        self._table[:, 1:, : self._n_components] = table.transpose(1, 2, 0)
        look_up(self._codes, self._table, self._rows)
        return self._rows[:, : self._n_components].T.copy()

    def counts(self, weights: Floats, by_row: bool = False) -> Floats:
        """Return the table of each answer's total weight; with ``by_row``, one for each pattern."""
        if by_row:
            given = self._codes[:, None, :, None] == np.arange(self._table.shape[1] - 1)
            return np.multiply(weights.T[..., None, None], given, order="C")
        self._table.fill(0.0)
        self._rows[:, : self._n_components] = weights.T
        tally(self._codes, self._rows, self._table)
        return self._table[:, 1:, : self._n_components].transpose(2, 0, 1).copy()


class IndependentBoxes:
    """The exact likelihood of ordinal items with a diagonal covariance.

    It is for fixed patterns, and mixtures of the size of ``like``.
    """

    def __init__(self, codes: Ints, like: Mixture) -> None:
        self._sizes = np.array(like.sizes)
        n_items, width = real_categories(like.sizes).shape
        self._lookup = Lookup(codes, like.n_components, width)
        # Each answer's log probability, and its derivatives by the answer's two bounds.
        self._intervals = np.zeros((3, like.n_components, n_items, width))

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Weights, gradient: GradientKind
    ) -> Sums:
        """Return the patterns' log probabilities and posteriors, under ``log_priors``.

        An answer's probability is Phi(upper) - Phi(lower) at its standardised thresholds. The
        gradient, if asked for, is that of the weighted sum of log-likelihoods. It is the sum over
        answers of the expected count times the gradient of the log probability (Fisher's identity).
        """
        model = gaussians(mixture)
        fill_intervals(model, self._sizes, self._intervals)
        logs = self._lookup.sums(self._intervals[LOG_PROBABILITY])
        totals, posteriors = posteriors_of(logs + log_priors)
        if gradient is None:
            return Sums(logs, totals, posteriors, None)
        row_weights = weights(totals) if callable(weights) else weights
        counts = self._lookup.counts(posteriors * row_weights)
        by_model = Gaussians(*map(np.zeros_like, model))
        add_interval_gradients(model, self._sizes, self._intervals, counts, by_model)
        return Sums(logs, totals, posteriors, gradient_of(mixture, *by_model))

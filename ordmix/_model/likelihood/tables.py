"""Items that are independent within a component, whose likelihood is a table look-up."""

import math
from collections.abc import Callable

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.lookup import add_interval_gradients, fill_intervals, look_up, tally
from ordmix._model.likelihood.boxes import GradientKind, Sums, gaussians, gradient_of
from ordmix._model.parameters.mixture import Mixture, real_categories

# Or what gives them from the totals.
Weights = Floats | Callable[[Floats], Floats]


def posteriors_of(joint: Floats) -> tuple[Floats, Floats]:
    """From joint log probabilities (components, n): the log totals and the posteriors."""
    highest = joint.max(axis=0)
    posteriors = np.exp(joint - highest)
    totals = posteriors.sum(axis=0)
    posteriors /= totals
    return highest + np.log(totals), posteriors


class Lookup:
    """Tables are (components, P, C), and values by respondent (components, n)."""

    def __init__(self, codes: Ints, n_components: int, width: int) -> None:
        self._codes, self._n = np.array(codes, np.int8, order="C"), n_components
        n_vectors = math.ceil(n_components / LANES)

        def room(*form: int) -> Floats:
            return aligned_zeros(*form, n_vectors).reshape(*form, n_vectors * LANES)

        self._table, self._rows = room(codes.shape[1], width + 1), room(len(codes))

    def sums(self, table: Floats) -> Floats:
        self._table.fill(0.0)
        self._table[:, 1:, : self._n] = table.transpose(1, 2, 0)
        look_up(self._codes, self._table, self._rows)
        return self._rows[:, : self._n].T.copy()

    def counts(self, weights: Floats, by_row: bool = False) -> Floats:
        """The weight of each answer; ``by_row`` adds a first axis of respondents."""
        if by_row:
            given = self._codes[:, None, :, None] == np.arange(self._table.shape[1] - 1)
            return np.multiply(weights.T[..., None, None], given, order="C")
        self._table.fill(0.0)
        self._rows[:, : self._n] = weights.T
        tally(self._codes, self._rows, self._table)
        return self._table[:, 1:, : self._n].transpose(2, 0, 1).copy()


class IndependentBoxes:
    """What `Boxes` does, exactly, for a diagonal covariance of ordinal items."""

    def __init__(self, codes: Ints, like: Mixture) -> None:
        self._sizes = np.array(like.sizes)
        form = (like.n_components, *real_categories(like.sizes).shape)
        self._lookup, self._table = Lookup(codes, form[0], form[2]), np.zeros((3, *form))

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Weights, gradient: GradientKind
    ) -> Sums:
        model = gaussians(mixture)
        fill_intervals(model, self._sizes, self._table)
        logs = self._lookup.sums(self._table[0])
        totals, posteriors = posteriors_of(logs + log_priors)
        if gradient is None:
            return Sums(logs, totals, posteriors, None)
        counts = self._lookup.counts(
            posteriors * (weights(totals) if callable(weights) else weights)
        )
        by = Gaussians(*map(np.zeros_like, model))
        add_interval_gradients(model, self._sizes, self._table, counts, by)
        return Sums(logs, totals, posteriors, gradient_of(mixture, *by))

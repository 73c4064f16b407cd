"""Items that are independent within a component, whose likelihood is a table look-up."""

import math

import numpy as np
from scipy.special import log_ndtr

from ordmix._arrays import Floats, Ints
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.lookup import look_up, tally
from ordmix._kernels.normal import LOG_ROOT_2PI
from ordmix._likelihood.boxes import Slope, Sums, gaussians, slope_of
from ordmix._parameters.mixture import Mixture, real_categories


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
            return weights.T[..., None, None] * given
        self._table.fill(0.0)
        self._rows[:, : self._n] = weights.T
        tally(self._codes, self._rows, self._table)
        return self._table[:, 1:, : self._n].transpose(2, 0, 1).copy()


class IndependentBoxes:
    """What `Boxes` does, exactly, for a diagonal covariance of ordinal items."""

    def __init__(self, codes: Ints, like: Mixture) -> None:
        self._real = real_categories(like.sizes)
        self._lookup = Lookup(codes, like.n_components, self._real.shape[1])

    def run(self, mixture: Mixture, log_priors: Floats, weights: Floats, slope: Slope) -> Sums:
        model = gaussians(mixture)
        scales = 1 / np.sqrt(model.uniqueness)[:, None]
        cuts = (
            model.stretches[:, None, None] * model.bounds - model.centres[:, None, :, None]
        ) * scales
        lower, upper = cuts[..., :-1], cuts[..., 1:]
        rising = lower + upper > 0
        near = log_ndtr(np.where(rising, -lower, upper))
        beyond = np.minimum(log_ndtr(np.where(rising, -upper, lower)) - near, -1e-30)
        table = np.where(self._real, near + np.log(-np.expm1(beyond)), 0.0)
        logs = self._lookup.sums(table.reshape(len(log_priors), *self._real.shape))
        totals, posteriors = posteriors_of(logs + log_priors)
        if slope is None:
            return Sums(logs, totals, posteriors, None)
        counts = self._lookup.counts(posteriors * weights).reshape(table.shape)
        by_cuts = np.zeros(cuts.shape)
        by_cuts[..., 1:] = counts * np.exp(np.minimum(-0.5 * upper**2 - table, 50) - LOG_ROOT_2PI)
        by_cuts[..., :-1] -= counts * np.exp(np.minimum(-0.5 * lower**2 - table, 50) - LOG_ROOT_2PI)
        by_variances = -0.5 * (by_cuts * cuts).sum(axis=(1, 3)) / model.uniqueness
        by_cuts *= scales
        by_node = by_cuts.sum(axis=0)
        by_bounds = (model.stretches[:, None, None] * by_node).sum(axis=0)
        by_stretches = (by_node * model.bounds).sum(axis=(1, 2))
        parts = by_bounds, -by_cuts.sum(axis=(1, 3)), model.links, by_variances, by_stretches
        return Sums(logs, totals, posteriors, slope_of(mixture, *parts))

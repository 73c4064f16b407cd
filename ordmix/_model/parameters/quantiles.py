"""Thresholds, as the optimiser and as the parameterisations hold them.

For the optimiser they are the mixture's quantiles at free answer probabilities. The margins then
stay put while the clusters move, which removes the long curved valleys that free thresholds make.
A measurement's marks may lie in a gap, where quantiles jump, so it has their centre and log gap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers
from ordmix._kernels.jit import bind, inner, jit
from ordmix._kernels.normal import EDGE, cdf, pdf
from ordmix._model.parameters.mixture import (
    Mixture,
    fixed_thresholds,
    inner_cuts,
    pad_edges,
    widest,
)
from ordmix._model.parameters.shape import Shape

# What categories add to an item's variance, roughly. It bounds the curvature.
ORDINAL_BLUR = 0.15


class Margins(NamedTuple):
    """What places the thresholds, or the gradient by each of those."""

    logits: Floats  # (P, C) of the answer probabilities; of a measurement, see above
    shares: Floats  # (G,)
    means: Floats  # (G, P)
    spreads: Floats  # (G, P); the gradient is by their logarithms
    cuts: Floats  # (G, P, C + 1) the thresholds in each cluster's standard units


@inner
def _quantile(level: float, shares: Floats, means: Floats, spreads: Floats, i: int) -> float:
    """The point of item i's latent mixture with ``level`` below it, by guarded Halley steps."""
    lower, upper, centre, second, narrowest = EDGE, -EDGE, 0.0, 0.0, EDGE
    for g in range(len(shares)):
        lower = min(lower, means[g, i] - 9.0 * spreads[g, i])
        upper = max(upper, means[g, i] + 9.0 * spreads[g, i])
        narrowest = min(narrowest, spreads[g, i])
        centre += shares[g] * means[g, i]
        second += shares[g] * (means[g, i] * means[g, i] + spreads[g, i] * spreads[g, i])
    point = centre + 0.6 * math.sqrt(second - centre * centre) * math.log(level / (1.0 - level))
    if not lower <= point <= upper:
        point = centre
    last_step = EDGE
    for _ in range(200):
        excess, density, bend = -level, 0.0, 0.0
        for g in range(len(shares)):
            z = (point - means[g, i]) / spreads[g, i]
            height = shares[g] * pdf(z) / spreads[g, i]
            excess += shares[g] * cdf(z)
            density += height
            bend -= height * z / spreads[g, i]
        if excess > 0.0:
            upper = point
        else:
            lower = point
        step = excess / max(density - 0.5 * excess * bend / density, 0.5 * density)
        if abs(step) < 1e-5 * narrowest:
            return float(point - step)
        # Bisect unless the steps are shrinking: in a narrow cluster's tail they only creep.
        if not (lower <= point - step <= upper and abs(step) < 0.5 * last_step):
            step = point - 0.5 * (lower + upper)
        point, last_step = point - step, abs(step)
    return point


@jit
def place_cuts(at: Margins, sizes: Ints) -> None:
    logits, shares, means, spreads, cuts = at
    for i in range(len(sizes)):
        total = level = 0.0
        for c in range(sizes[i]):
            total += math.exp(logits[i, c])
        for c in range(sizes[i] - 1):
            level += math.exp(logits[i, c]) / total
            threshold = _quantile(level, shares, means, spreads, i)
            for g in range(len(shares)):
                cuts[g, i, c + 1] = (threshold - means[g, i]) / spreads[g, i]


@jit
def through_cuts(at: Margins, by: Margins, sizes: Ints) -> None:
    """From the gradient by cuts: set that by the logits, and add to the others."""
    logits, shares, _, spreads, cuts = at
    for i in range(len(sizes)):
        above = average = total = 0.0
        for c in range(sizes[i]):
            total += math.exp(logits[i, c])
        by.logits[i, sizes[i] - 1] = 0.0
        for c in range(sizes[i] - 1, 0, -1):
            by_threshold, density = 0.0, 1e-300
            for g in range(len(shares)):
                by_threshold += by.cuts[g, i, c] / spreads[g, i]
                density += shares[g] * pdf(cuts[g, i, c]) / spreads[g, i]
            by_level = by_threshold / density
            for g in range(len(shares)):
                by_cut = by.cuts[g, i, c] - by_level * shares[g] * pdf(cuts[g, i, c])
                by.shares[g] -= by_level * cdf(cuts[g, i, c])
                by.means[g, i] -= by_cut / spreads[g, i]
                by.spreads[g, i] -= by_cut * cuts[g, i, c]
            above += by_level
            by.logits[i, c - 1] = above * math.exp(logits[i, c - 1]) / total
            average += by.logits[i, c - 1]
        for c in range(sizes[i]):
            by.logits[i, c] -= average * math.exp(logits[i, c]) / total


def margin_coordinates(mixture: Mixture) -> Floats:
    """`Margins.logits`, for a mixture in the units of the other coordinates."""
    logits, first = np.log(np.maximum(mixture.margins(), 1e-12)), mixture.n_ordinal
    low, high = mixture.thresholds[first:, 1:3].T
    logits[first:, 0], logits[first:, 1] = (low + high) / 2, np.log(high - low)
    return logits


def mark_curvatures(mixture: Mixture, precisions: Floats, shape: Shape) -> Floats:
    """Of the measurements' coordinates, from each cluster's share over its variance (G, P)."""
    offsets = (mixture.means - mixture.middles())[:, shape.n_ordinal :]
    precisions = precisions[:, shape.n_ordinal :]
    curvatures = np.ones((len(shape.marks), widest(shape.sizes)))
    curvatures[:, 0], curvatures[:, 1] = precisions.sum(0), (precisions * offsets**2).sum(0) + 2
    return curvatures


def thresholds_at(at: Margins, sizes: Ints, n_ordinal: int) -> Floats:
    largest = at.shares.argmax()
    thresholds = at.cuts[largest] * at.spreads[largest, :, None] + at.means[largest, :, None]
    if len(marks := at.logits[n_ordinal:]):
        thresholds[n_ordinal:, 1:3] = marks[:, :1] + np.exp(marks[:, 1:2]) * [-0.5, 0.5]
    return pad_edges(thresholds, sizes)


def add_threshold_gradients(
    at: Margins, by: Margins, by_thresholds: Floats, n_ordinal: int
) -> None:
    """Express a gradient by the thresholds in the terms of `thresholds_at`."""
    ordinal, (by_low, by_high) = (at.shares.argmax(), slice(n_ordinal)), by_thresholds.T[1:3]
    by_cuts = by_thresholds[:n_ordinal] * at.spreads[ordinal][:, None]
    by.cuts[ordinal] += by_cuts
    by.means[ordinal] += by_thresholds[:n_ordinal].sum(axis=1)
    by.spreads[ordinal] += (by_cuts * at.cuts[ordinal]).sum(axis=1)
    if len(marks := at.logits[n_ordinal:]):
        by.logits[n_ordinal:, 0] = (by_low + by_high)[n_ordinal:]
        by.logits[n_ordinal:, 1] = 0.5 * (by_high - by_low)[n_ordinal:] * np.exp(marks[:, 1])


class Quantiles:
    """Those steps with work space of their own."""

    def __init__(self, shape: Shape) -> None:
        g, p, c = shape.n_clusters, len(shape.sizes), widest(shape.sizes)
        forms = ((p, c), (g,), (g, p), (g, p), (g, p, c + 1))
        self._at, self._by = (Margins(*map(np.zeros, forms)) for _ in range(2))
        self._shape, sizes = shape, np.array(shape.sizes[: shape.n_ordinal])
        self._place = bind(place_cuts, self._at, sizes)
        self._through = bind(through_cuts, self._at, self._by, sizes)

    def place(self, logits: Floats, shares: Floats, means: Floats, spreads: Floats) -> Floats:
        for room, values in zip(self._at, (logits, shares, means, spreads), strict=False):
            room[:] = values
        self._place()
        return thresholds_at(self._at, self._shape.sizes, self._shape.n_ordinal)

    def pull_back(self, by_thresholds: Floats) -> tuple[Floats, ...]:
        """The gradients by the arguments of `place`, the last by its logarithm."""
        for part in self._by:
            part.fill(0.0)
        add_threshold_gradients(self._at, self._by, by_thresholds, self._shape.n_ordinal)
        self._through()
        return self._by[:4]


def free_thresholds(sizes: Ints) -> Any:
    """The places of those that are parameters: from the third on."""
    return np.nonzero(inner_cuts(sizes) & (np.arange(widest(sizes) + 1) > 2))


def thresholds_from_params(free: Numbers, shape: Shape) -> Numbers:
    sizes = shape.sizes
    thresholds = np.zeros((*free.shape[:-1], len(sizes), widest(sizes) + 1), free.dtype)
    thresholds[..., 1:3] = fixed_thresholds(len(sizes), shape.marks)
    thresholds[..., *free_thresholds(sizes)] = free
    return pad_edges(thresholds, sizes)

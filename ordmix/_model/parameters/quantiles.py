"""The thresholds of a latent Gaussian mixture, as the optimiser and the parameters hold them.

The optimiser does not move thresholds directly. It moves the logits of each ordinal item's answer
probabilities in the whole population. Threshold c is then the quantile gamma that solves

    sum_g p_g Phi((gamma - mu_g) / sd_g) = level_c,

where level_c is the probability of the first c answers, and p_g, mu_g and sd_g are the share, the
mean and the standard deviation (the *spread*) of cluster g. The margins then stay put while the
clusters move, which removes the long curved ridges that free thresholds give the likelihood.

A continuous item has two thresholds, which stand for two known values, its *marks*. They may lie
in a gap between clusters, where quantiles jump. So in place of logits it has their centre and the
logarithm of their distance.

There are G clusters, and P items of ``sizes`` categories, C at most; the ordinal items come first.
*Cuts* are thresholds in a cluster's standard units, (gamma - mu_g) / sd_g. ``by.x`` and ``by_x``
are derivatives of the log-likelihood with respect to x.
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
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.shape import Shape

_NORMAL_RANGE = 9.0  # the standard deviations beyond which a normal tail is below rounding error
_PROBIT_PER_LOGIT = 0.6  # Phi^-1(p) is about this times logit(p)
_LAST_STEP = 1e-5  # in standard deviations; Halley's method cubes it, which leaves rounding error
_MOST_STEPS = 200  # bisection alone would reach rounding error sooner
_LEAST_DENSITY = 1e-300
_LEAST_MARGIN = 1e-12


class Margins(NamedTuple):
    """What determines the thresholds, and the cuts that follow; or the gradient by each."""

    logits: Floats  # (P, C); a continuous item has its thresholds' centre and log distance
    shares: Floats  # (G,)
    means: Floats  # (G, P)
    spreads: Floats  # (G, P); a gradient is by their logarithms
    cuts: Floats  # (G, P, C + 1)


@inner
def _quantile(level: float, shares: Floats, means: Floats, spreads: Floats, i: int) -> float:
    """Return the x at which F(x) = ``level``, for the distribution F of item i's normal mixture.

    It takes Halley's steps, e / (f - e f' / 2f), for the excess e = F(x) - level and the density f.
    They are kept inside a bracket around the root, and bisection takes over where they fail.
    """
    lower = EDGE
    upper = -EDGE
    mean = 0.0
    second_moment = 0.0
    narrowest = EDGE
    for g in range(len(shares)):
        lower = min(lower, means[g, i] - _NORMAL_RANGE * spreads[g, i])
        upper = max(upper, means[g, i] + _NORMAL_RANGE * spreads[g, i])
        narrowest = min(narrowest, spreads[g, i])
        mean += shares[g] * means[g, i]
        second_moment += shares[g] * (means[g, i] * means[g, i] + spreads[g, i] * spreads[g, i])
    # Start near the quantile of one normal distribution with the mixture's mean and variance.
    spread = math.sqrt(second_moment - mean * mean)
    point = mean + _PROBIT_PER_LOGIT * spread * math.log(level / (1.0 - level))
    if not lower <= point <= upper:
        point = mean
    last_step = EDGE
    for _ in range(_MOST_STEPS):
        excess = -level
        density = 0.0
        density_slope = 0.0
        for g in range(len(shares)):
            z = (point - means[g, i]) / spreads[g, i]
            height = shares[g] * pdf(z) / spreads[g, i]
            excess += shares[g] * cdf(z)
            density += height
            density_slope -= height * z / spreads[g, i]
        if excess > 0.0:
            upper = point
        else:
            lower = point
        # It is at most twice Newton's step.
        step = excess / max(density - 0.5 * excess * density_slope / density, 0.5 * density)
        if abs(step) < _LAST_STEP * narrowest:
            return float(point - step)
        # Bisect unless the steps are shrinking: in a narrow cluster's tail they only creep.
        if not (lower <= point - step <= upper and abs(step) < 0.5 * last_step):
            step = point - 0.5 * (lower + upper)
        point = point - step
        last_step = abs(step)
    return point


@jit
def place_cuts(at: Margins, sizes: Ints) -> None:
    """Fill ``at.cuts`` of the ordinal items, so that their margins are softmax(``at.logits``)."""
    logits, shares, means, spreads, cuts = at
    for i in range(len(sizes)):
        total = 0.0
        level = 0.0
        for c in range(sizes[i]):
            total += math.exp(logits[i, c])
        for c in range(sizes[i] - 1):
            level += math.exp(logits[i, c]) / total
            threshold = _quantile(level, shares, means, spreads, i)
            for g in range(len(shares)):
                cuts[g, i, c + 1] = (threshold - means[g, i]) / spreads[g, i]


@jit
def pull_back_cuts(at: Margins, by: Margins, sizes: Ints) -> None:
    """Apply the chain rule to `place_cuts`: from ``by.cuts`` to the other fields of ``by``.

    ``by.logits`` is set, and the others are added to. A threshold is defined by sum_g p_g
    Phi(tau_g) = level, for the cuts tau_g = (gamma - mu_g) / sd_g. With f the mixture's density at
    gamma, implicit differentiation gives

        f d gamma = d level - sum_g Phi(tau_g) d p_g
                    + sum_g p_g phi(tau_g) (d mu_g + tau_g d sd_g) / sd_g
    """
    logits, shares, _, spreads, cuts = at
    for i in range(len(sizes)):
        # An answer's probability enters every level above it, so the levels are summed downwards.
        by_probability = 0.0
        mean_by_probability = 0.0
        total = 0.0
        for c in range(sizes[i]):
            total += math.exp(logits[i, c])
        by.logits[i, sizes[i] - 1] = 0.0
        for c in range(sizes[i] - 1, 0, -1):
            by_threshold = 0.0
            density = _LEAST_DENSITY
            for g in range(len(shares)):
                by_threshold += by.cuts[g, i, c] / spreads[g, i]
                density += shares[g] * pdf(cuts[g, i, c]) / spreads[g, i]
            by_level = by_threshold / density
            for g in range(len(shares)):
                # A mean or a spread moves its own cut, and the threshold moves to keep its level.
                by_cut = by.cuts[g, i, c] - by_level * shares[g] * pdf(cuts[g, i, c])
                by.shares[g] -= by_level * cdf(cuts[g, i, c])
                by.means[g, i] -= by_cut / spreads[g, i]
                by.spreads[g, i] -= by_cut * cuts[g, i, c]
            by_probability += by_level
            by.logits[i, c - 1] = by_probability * math.exp(logits[i, c - 1]) / total
            mean_by_probability += by.logits[i, c - 1]
        # Through a softmax, a logit's gradient is its probability times a centred gradient.
        for c in range(sizes[i]):
            by.logits[i, c] -= mean_by_probability * math.exp(logits[i, c]) / total


def margin_coordinates(mixture: Mixture) -> Floats:
    """Return `Margins.logits`, for a mixture that is in the units of the other coordinates."""
    logits = np.log(np.maximum(mixture.margins(), _LEAST_MARGIN))
    continuous = slice(mixture.n_ordinal, None)
    low, high = mixture.thresholds[continuous, 1:3].T
    logits[continuous, 0] = (low + high) / 2
    logits[continuous, 1] = np.log(high - low)
    return logits


def mark_curvatures(mixture: Mixture, precisions: Floats, shape: Shape) -> Floats:
    """Return rough curvatures of the continuous items' rows of `Margins.logits`.

    ``precisions`` has each cluster's share over its variance, (G, P). Moving the marks' centre is
    like moving every cluster's mean, so it has the sum of those. Changing their log distance moves
    each cluster in proportion to its offset from the centre, and rescales the variances too.
    """
    offsets = (mixture.means - mixture.middles())[:, shape.n_ordinal :]
    precisions = precisions[:, shape.n_ordinal :]
    curvatures = np.ones((shape.n_continuous, widest(shape.sizes)))
    curvatures[:, 0] = precisions.sum(0)
    curvatures[:, 1] = (precisions * offsets**2).sum(0) + CURVATURE.log_mark_gap
    return curvatures


def thresholds_at(at: Margins, sizes: Ints, n_ordinal: int) -> Floats:
    """Return the padded thresholds, (P, C + 1), once `place_cuts` has run.

    Any cluster's cuts would give the ordinal items' thresholds. Those of the largest are used.
    """
    largest = at.shares.argmax()
    thresholds = at.cuts[largest] * at.spreads[largest, :, None] + at.means[largest, :, None]
    marks = at.logits[n_ordinal:]
    if len(marks):
        centres = marks[:, :1]
        distances = np.exp(marks[:, 1:2])
        thresholds[n_ordinal:, 1:3] = centres + distances * [-0.5, 0.5]
    return pad_edges(thresholds, sizes)


def add_threshold_gradients(
    at: Margins, by: Margins, by_thresholds: Floats, n_ordinal: int
) -> None:
    """Apply the chain rule to `thresholds_at`: from ``by_thresholds`` into the fields of ``by``.

    An ordinal item's threshold is cut * spread + mean in the largest cluster. A continuous item's
    two are centre -+ exp(log distance) / 2.
    """
    of_largest = (at.shares.argmax(), slice(n_ordinal))
    by_cuts = by_thresholds[:n_ordinal] * at.spreads[of_largest][:, None]
    by.cuts[of_largest] += by_cuts
    by.means[of_largest] += by_thresholds[:n_ordinal].sum(axis=1)
    by.spreads[of_largest] += (by_cuts * at.cuts[of_largest]).sum(axis=1)
    marks = at.logits[n_ordinal:]
    if len(marks):
        by_low, by_high = by_thresholds[n_ordinal:, 1:3].T
        by.logits[n_ordinal:, 0] = by_low + by_high
        by.logits[n_ordinal:, 1] = 0.5 * (by_high - by_low) * np.exp(marks[:, 1])


class Quantiles:
    """The map from logits to thresholds, and its derivative, with work space of their own."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._at = _zero_margins(shape)
        self._by = _zero_margins(shape)
        ordinal_sizes = np.array(shape.sizes[: shape.n_ordinal])
        self._place_cuts = bind(place_cuts, self._at, ordinal_sizes)
        self._pull_back_cuts = bind(pull_back_cuts, self._at, self._by, ordinal_sizes)

    def place(self, logits: Floats, shares: Floats, means: Floats, spreads: Floats) -> Floats:
        """Return the padded thresholds, (P, C + 1). The arguments are the fields of `Margins`."""
        self._at.logits[:] = logits
        self._at.shares[:] = shares
        self._at.means[:] = means
        self._at.spreads[:] = spreads
        self._place_cuts()
        return thresholds_at(self._at, self._shape.sizes, self._shape.n_ordinal)

    def pull_back(self, by_thresholds: Floats) -> Margins:
        """Return the gradient by the arguments of the last `place`, from that by its result."""
        for part in self._by:
            part.fill(0.0)
        add_threshold_gradients(self._at, self._by, by_thresholds, self._shape.n_ordinal)
        self._pull_back_cuts()
        return self._by


def _zero_margins(shape: Shape) -> Margins:
    n_items = len(shape.sizes)
    n_categories = widest(shape.sizes)
    return Margins(
        logits=np.zeros((n_items, n_categories)),
        shares=np.zeros(shape.n_clusters),
        means=np.zeros((shape.n_clusters, n_items)),
        spreads=np.zeros((shape.n_clusters, n_items)),
        cuts=np.zeros((shape.n_clusters, n_items, n_categories + 1)),
    )


def free_thresholds(sizes: Ints) -> Any:
    """Return the items and the places of the thresholds that are parameters: the third and on.

    The first two are fixed, to identify each item's origin and unit (section 5 of the paper).
    """
    return np.nonzero(inner_cuts(sizes) & (np.arange(widest(sizes) + 1) > 2))


def thresholds_from_params(free: Numbers, shape: Shape) -> Numbers:
    """Return the padded thresholds, (..., P, C + 1), given the values of the free ones."""
    sizes = shape.sizes
    thresholds = np.zeros((*free.shape[:-1], len(sizes), widest(sizes) + 1), free.dtype)
    thresholds[..., 1:3] = fixed_thresholds(len(sizes), shape.marks)
    thresholds[..., *free_thresholds(sizes)] = free
    return pad_edges(thresholds, sizes)

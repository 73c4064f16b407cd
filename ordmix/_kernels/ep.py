"""Gaussian box probabilities by expectation propagation (EP), with their derivatives.

Cunningham, Hennig and Lacoste-Julien (2011). The covariance is never inverted, so nearly singular
clusters stay finite. The optional correction is the second-order cumulant term of Opper, Paquet
and Winther (2013).
"""

import math
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.normal import LOG_ROOT_2PI, mills, pdf
from ordmix._kernels.standard import Standard
from ordmix._kernels.vectors import LANES, add_scaled, aligned_zeros

_MAX_SWEEPS = 60
# On the moments, in standard units. What the last sweep leaves moves log Z by about 1e-6.
_TOLERANCE = 1e-2
_NEGLIGIBLE = 2e-4  # a smaller change to a site is not worth passing on
_NARROWEST = 1e-6  # the share of its variance that one answer may leave
_MEAN, _PRECISION, _SHIFT, _COLUMN, _LOWER, _UPPER, _SKEWNESS, _KURTOSIS = range(8)


class Boxes(NamedTuple):
    """For each pattern and cluster, the log probability of its box and the derivatives of that."""

    logs: Floats  # (n, G)
    corrections: Floats  # (n, G) to add to ``logs``
    # Of log(share * probability), by the cluster's row of Standard.flat; empty if not asked for.
    slopes: Floats  # (n, G, width)


@inner
def _truncate(lower: float, upper: float) -> tuple[float, float, float, float]:
    """The standard normal on an interval: its mass, as scale * exp(exponent), and end densities."""
    near, far = (lower, upper) if lower + upper > 0.0 else (-upper, -lower)
    if near > 0.0:  # in units of the density at the near end, so that no tail underflows
        exponent, at_near = -0.5 * near * near - LOG_ROOT_2PI, 1.0
        at_far = math.exp(-0.5 * (far - near) * (far + near)) if far < near + 38.0 else 0.0
        mass = mills(near)
    else:
        exponent, at_near, at_far = 0.0, pdf(near), pdf(far)
        mass = 1.0 - at_near * mills(-near)
    if at_far > 0.0:
        mass -= at_far * mills(abs(far))
    mass = mass if mass > 1e-250 else 1e-250
    at_lower, at_upper = (at_near, at_far) if lower + upper > 0.0 else (at_far, at_near)
    return mass, exponent, at_lower / mass, at_upper / mass


@inner
def _propagate(covariance: Floats, sites: Floats, size: int) -> tuple[float, float]:
    """Refine the sites until they settle; return log Z and its correction.

    The lower triangle of ``covariance`` goes in as the prior's and comes out as the posterior's.
    The derivatives by the bounds replace the bounds in ``sites``.
    """
    log_mass, settled, stride = 0.0, False, sites.shape[1]
    for sweep in range(_MAX_SWEEPS + 1):
        last = settled or sweep == _MAX_SWEEPS  # this pass only reads the result off
        settled, determinant = True, 1.0
        for i in range(size):
            variance, mean = covariance[i, i], sites[_MEAN, i]
            variance = variance if variance > 1e-20 else 1e-20
            kept = 1.0 - sites[_PRECISION, i] * variance
            kept = kept if kept > 1e-12 else 1e-12
            precision, centre = kept / variance, (mean - sites[_SHIFT, i] * variance) / kept
            scale = math.sqrt(precision)
            lower, upper = (sites[_LOWER, i] - centre) * scale, (sites[_UPPER, i] - centre) * scale
            mass, exponent, at_lower, at_upper = _truncate(lower, upper)
            first = at_lower - at_upper
            lower, upper = lower - first, upper - first
            second = 1.0 + lower * at_lower - upper * at_upper
            if exponent < -5e3:  # the difference above has no digits left
                second = 1.0 / (first * first)
            second = 1.0 if second > 1.0 else second if second > _NARROWEST else _NARROWEST
            if last:
                log_mass += math.log(mass / math.sqrt(kept)) + exponent
                log_mass -= 0.5 * centre * (mean - centre) * precision
                third = lower * lower * at_lower - upper * upper * at_upper - first * second
                fourth = 3.0 * second - first * third
                fourth += lower * lower * lower * at_lower - upper * upper * upper * at_upper
                skewness, kurtosis = (
                    third / (second * math.sqrt(second)),
                    fourth / (second * second),
                )
                # Outside the range of a truncated normal they are rounding error.
                sites[_SKEWNESS, i] = skewness if abs(skewness) < 2.1 else 0.0
                sites[_KURTOSIS, i] = kurtosis - 3.0 if 1.7 < kurtosis < 9.1 else 0.0
                sites[_LOWER, i], sites[_UPPER, i] = -at_lower * scale, at_upper * scale
                sites[_COLUMN, i] = 1.0 / math.sqrt(variance)
                continue
            ratio, move = second / kept, centre + first / scale - mean
            change = max((ratio - 1.0) * (ratio - 1.0), move * move / variance)
            if change < _NEGLIGIBLE**2:
                continue
            settled = settled and change < _TOLERANCE**2
            sites[_PRECISION, i] = (1.0 / second - 1.0) * precision
            sites[_SHIFT, i] = sites[_PRECISION, i] * centre + first * scale / second
            determinant *= ratio
            if not 1e-100 < determinant < 1e100:
                log_mass, determinant = log_mass + 0.5 * math.log(determinant), 1.0
            for j in range(i):
                sites[_COLUMN, j] = covariance[i, j]
            for j in range(i, size):
                sites[_COLUMN, np.uint64(j)] = covariance[np.uint64(j), i]
            # Whole vectors at a time; what hangs over the triangle is never read.
            shrink = (ratio - 1.0) / variance
            for k in range(0, size, LANES):
                column = _COLUMN * stride + k
                add_scaled(sites, _MEAN * stride + k, move / variance, sites, column)
                for j in range(k, size):
                    weight = shrink * sites[_COLUMN, np.uint64(j)]
                    add_scaled(covariance, j * stride + k, weight, sites, column)
            covariance[i, i] = ratio * variance
        log_mass += 0.5 * math.log(determinant)
        if last:
            break
    correction = 0.0
    for i in range(size):
        for j in range(i):
            rho = covariance[i, j] * sites[_COLUMN, i] * sites[_COLUMN, j]
            rho = rho if abs(rho) < 1.0 else 1.0
            skew = sites[_SKEWNESS, i] * sites[_SKEWNESS, j] / 6.0
            tail = sites[_KURTOSIS, i] * sites[_KURTOSIS, j] / 24.0
            correction += rho * rho * rho * (skew + rho * tail)
    return log_mass, correction


@jit
def _fill_boxes(
    model: Standard, codes: Ints, boxes: Boxes, covariance: Floats, sites: Floats, answered: Ints
) -> None:
    _, n_items, n_cuts = model.cuts.shape
    for n in range(len(codes)):
        size = 0
        for i in range(n_items):
            answered[size] = i
            size += codes[n, i] >= 0
        for g in range(len(model.shares)):
            for a in range(size):
                i = answered[a]
                sites[_MEAN, a] = sites[_PRECISION, a] = sites[_SHIFT, a] = 0.0
                sites[_LOWER, a] = model.cuts[g, i, codes[n, i]]
                sites[_UPPER, a] = model.cuts[g, i, codes[n, i] + 1]
                for b in range(a + 1):
                    covariance[a, b] = model.correlations[g, i, answered[b]]
            boxes.logs[n, g], boxes.corrections[n, g] = _propagate(covariance, sites, size)
            if boxes.slopes.shape[2] == 0:
                continue
            boxes.slopes[n, g, 0] = 1.0 / model.shares[g]
            for a in range(size):
                i = answered[a]
                boxes.slopes[n, g, 1 + i * n_cuts + codes[n, i]] = sites[_LOWER, a]
                boxes.slopes[n, g, 2 + i * n_cuts + codes[n, i]] = sites[_UPPER, a]
                pull = sites[_LOWER, a] + sites[_UPPER, a]
                row = 1 + n_items * (n_cuts + i) - (i + 1) * (i + 2) // 2
                for b in range(a + 1, size):
                    joint = sites[_PRECISION, a] * sites[_PRECISION, b] * covariance[b, a]
                    other_pull = sites[_LOWER, b] + sites[_UPPER, b]
                    boxes.slopes[n, g, row + answered[b]] = pull * other_pull + joint


def box_probabilities(model: Standard, codes: Ints, *, slopes: bool = False) -> Boxes:
    """EP for every row of codes in every cluster. Unanswered items are integrated out."""
    (n_rows, n_items), n_clusters = codes.shape, len(model.shares)
    lead, padded = (n_rows, n_clusters), math.ceil(n_items / LANES) * LANES
    boxes = Boxes(*map(np.zeros, (lead, lead, (*lead, model.flat_width if slopes else 0))))
    scratch = (
        aligned_zeros(n_items, padded),
        aligned_zeros(8, padded),
        np.zeros(n_items + 1, np.int64),
    )
    _fill_boxes(model, np.array(codes, np.int8, order="C"), boxes, *scratch)
    return boxes

"""The bivariate normal distribution function Phi2(h, k; rho), at the corners of two-way tables.

h and k are *cuts* (standardised thresholds) of the two items of a pair, which are its *sides*. A
*corner* is one cut of each. For a moderate correlation Phi2 is Mehler's (tetrachoric) series,

    Phi2(h, k; rho) = Phi(h) Phi(k) + sum over n >= 0 of  rho^(n+1) / (n+1) psi_n(h) psi_n(k)

The Hermite functions psi_n(t) = phi(t) He_n(t) / sqrt(n!) start from psi_0 = phi, and follow

    psi_(n+1)(t) = (t psi_n(t) - sqrt(n) psi_(n-1)(t)) / sqrt(n+1)

They belong to one cut each, so a corner costs one multiplication a term. A strong correlation is
split into two weak ones. Absolute errors are near 1e-16; `tails` serves cells too small for that.

There are G clusters and P items. A *block* is LANES pairs, which are computed side by side. `load`,
`store` and `add_to` take one number for each of them, from an array's last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.elementary import exp
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    add_to,
    aligned_zeros,
    broadcast,
    lane_max,
    load,
    store,
    where,
)
from ordmix._kernels.normal import cdf, pdf
from ordmix._kernels.policies import INTEGRATION
from ordmix._kernels.standard import StandardisedMixture
from ordmix._kernels.truncated import mills_ratios

# What is kept of each cut t.
CUT = 0  # t
BELOW = 1  # Phi(t)
DENSITY = 2  # phi(t)

# The terms that double precision needs when |rho| is at `INTEGRATION.series_limit`.
_MOST_TERMS = 208  # in the series itself
_MOST_WEAK_TERMS = 28  # in those of the two weak correlations
_NEGLIGIBLE_POWER = 1e-15
_ROOT = np.sqrt(np.arange(_MOST_TERMS + 2.0))  # sqrt(n)
_INVERSE_ROOT = 1.0 / np.sqrt(np.arange(1.0, _MOST_TERMS + 3.0))  # 1 / sqrt(n + 1)


class CornerGrid(NamedTuple):
    """All pairs of items in blocks, and the work space for Phi2 at one block's corners."""

    pairs: Ints  # (blocks, 2, LANES) the items i < j, padded with (0, 0)
    sizes: Ints  # (blocks, 2) the most categories on each side
    margins: Floats  # (G, P, cuts, 3) each CUT, the mass BELOW it, and the DENSITY at it
    sides: Floats  # (G, 2, cuts, 3, LANES) the same for the two sides of one block
    correlations: Floats  # (G, LANES)
    hermite: Floats  # (2, cuts, 2, LANES) psi_n at each side's cuts, for an even n and the next
    corners: Floats  # (G, cuts, cuts, LANES) the result: Phi2

    @classmethod
    def for_model(cls, model: StandardisedMixture) -> "CornerGrid":
        """Cut the pairs i < j into blocks, and allocate arrays for a model of this size."""
        n_clusters, n_items, n_cuts = model.cuts.shape
        pairs = np.array(np.triu_indices(n_items, 1))
        padding = np.zeros((2, -pairs.shape[1] % LANES), np.int64)
        pairs = np.hstack([pairs, padding]).reshape(2, -1, LANES).swapaxes(0, 1).copy()
        return cls(
            pairs=pairs,
            sizes=model.sizes[pairs].max(axis=-1),
            margins=np.empty((*model.cuts.shape, 3)),
            sides=aligned_zeros(n_clusters, 2, n_cuts, 3),
            correlations=aligned_zeros(n_clusters),
            hermite=aligned_zeros(2, n_cuts, 2),
            corners=aligned_zeros(n_clusters, n_cuts, n_cuts),
        )


@inner
def fill_margins(cuts: Floats, margins: Floats) -> None:
    """Write each cut t, with Phi(t) and phi(t), which all of its item's pairs share."""
    for g in range(len(cuts)):
        for i in range(cuts.shape[1]):
            for c in range(cuts.shape[2]):
                cut = cuts[g, i, c]
                margins[g, i, c, CUT] = cut
                margins[g, i, c, BELOW] = cdf(cut)
                margins[g, i, c, DENSITY] = pdf(cut)


@inner
def _strong_cdf(first: Floats, second: Floats, rho: float) -> float:
    """Return Phi2(h, k; rho) for |rho| near 1, where the plain series converges too slowly.

    ``first`` and ``second`` hold CUT, BELOW and DENSITY for h and k. For rho > 0, let
    w = sqrt((1 - rho) / 2), D = (Y - X) / 2w and z = (k - h) / 2w. The event {X < h, Y < k} is
    {X < h, D < z} or {Y < k, D > z}. D has the weak correlation -w with X, as -D has with Y, so

        Phi2(h, k; rho) = Phi2(h, z; -w) + Phi2(k, -z; -w)

    The two series are summed as one, since psi_n(k) psi_n(-z) = psi_n(-k) psi_n(z). For rho < 0,
    Phi2(h, k; rho) = Phi(h) - Phi2(h, -k; -rho).
    """
    h = first[CUT]
    k = second[CUT] if rho > 0.0 else -second[CUT]
    weak = math.sqrt(0.5 * (1.0 - abs(rho)))
    z = (k - h) / max(2.0 * weak, 1e-150)
    below_z = cdf(z)
    below_k = second[BELOW] if rho > 0.0 else 1.0 - second[BELOW]
    total = first[BELOW] * below_z + below_k * (1.0 - below_z)
    power = -weak  # (-w)^(n + 1)
    # psi_n at h, -k and z, and psi_(n-1) there.
    at_h = first[DENSITY]
    at_k = second[DENSITY]
    at_z = pdf(z)
    before_h = before_k = before_z = 0.0
    for n in range(_MOST_WEAK_TERMS):
        if abs(power) < _NEGLIGIBLE_POWER:
            break
        scale = _INVERSE_ROOT[n]
        total += power * scale * scale * (at_h + at_k) * at_z
        at_h, before_h = scale * (h * at_h - _ROOT[n] * before_h), at_h
        at_k, before_k = scale * (-k * at_k - _ROOT[n] * before_k), at_k
        at_z, before_z = scale * (z * at_z - _ROOT[n] * before_z), at_z
        power *= -weak
    return float(total if rho > 0.0 else first[BELOW] - total)


@inner
def _add_series(grid: CornerGrid, block: int, g: int, rho: Lanes) -> None:
    """Add the terms of Mehler's series to cluster g's finite corners, two terms at a time."""
    sizes = grid.sizes[block]
    sides = grid.sides[g]
    hermite = grid.hermite
    power = rho  # rho^(n + 1)
    # Go on until |rho|^n < exp(-32), and 8 terms further, which leaves an error below 1e-16.
    n_terms = 8 + int(-32.0 / math.log(lane_max(absolute(rho)) + 1e-9))
    for n in range(0, n_terms, 2):
        # Advance the recurrence at every cut, to even = psi_n and odd = psi_(n+1).
        for side in range(2):
            for c in range(1, sizes[side]):
                cut = load(sides, side, c, CUT)
                even = load(sides, side, c, DENSITY)
                odd = broadcast(0)
                if n:
                    even = load(hermite, side, c, 0)
                    odd = load(hermite, side, c, 1)
                    even = _INVERSE_ROOT[n - 1] * (cut * odd - _ROOT[n - 1] * even)
                store(hermite, side, c, 0, even)
                store(hermite, side, c, 1, _INVERSE_ROOT[n] * (cut * even - _ROOT[n] * odd))

        even_coefficient = power * (1 / (n + 1))
        odd_coefficient = power * rho * (1 / (n + 2))
        for a in range(1, sizes[0]):
            even = even_coefficient * load(hermite, 0, a, 0)
            odd = odd_coefficient * load(hermite, 0, a, 1)
            for b in range(1, sizes[1]):
                terms = even * load(hermite, 1, b, 0) + odd * load(hermite, 1, b, 1)
                add_to(grid.corners, g, a, b, terms)
        power *= rho * rho


@inner
def fill_corners(correlations: Floats, grid: CornerGrid, block: int) -> None:
    """Write Phi2 to ``grid.corners``, for every cluster and corner of one block of pairs.

    ``correlations`` are (G, P, P), and `fill_margins` must have run. Cut 0 is minus infinity, so
    its corners stay 0.
    """
    pairs = grid.pairs[block]
    sizes = grid.sizes[block]
    margins = grid.margins
    sides = grid.sides
    for g in range(len(correlations)):
        # Copy each pair's correlation and margins into its lane.
        for lane in range(LANES):
            i = pairs[0, lane]
            j = pairs[1, lane]
            grid.correlations[g, lane] = correlations[g, i, j] if i < j else 0.0
            for side in range(2):
                item = np.uint64(pairs[side, lane])
                for c in range(1, sizes[side] + 1):
                    sides[g, side, c, CUT, lane] = margins[g, item, c, CUT]
                    sides[g, side, c, BELOW, lane] = margins[g, item, c, BELOW]
                    sides[g, side, c, DENSITY, lane] = margins[g, item, c, DENSITY]

        # Start from Phi(h) Phi(k), and add the series where the correlation is moderate.
        for a in range(1, sizes[0] + 1):
            for b in range(1, sizes[1] + 1):
                independent = load(sides, g, 0, a, BELOW) * load(sides, g, 1, b, BELOW)
                store(grid.corners, g, a, b, independent)
        rho = load(grid.correlations, g)
        _add_series(grid, block, g, where(absolute(rho) < INTEGRATION.series_limit, rho, 0.0))

        # The strongly correlated pairs are taken one at a time.
        for lane in range(LANES):
            pair_rho = grid.correlations[g, lane]
            if abs(pair_rho) < INTEGRATION.series_limit:
                continue
            for a in range(1, sizes[0]):
                for b in range(1, sizes[1]):
                    first = margins[g, pairs[0, lane], a]
                    second = margins[g, pairs[1, lane], b]
                    if first[DENSITY] and second[DENSITY]:  # else Phi(h) Phi(k) is exact
                        grid.corners[g, a, b, lane] = _strong_cdf(first, second, pair_rho)


@inner
def corner_gradient(
    sides: Floats, a: int, b: int, rho: Lanes, scale: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the derivatives of Phi2 by h, k and rho, at cut a of one side and cut b of the other.

    ``scale`` is 1 / sqrt(1 - rho^2). With u = (k - rho h) scale and v = (h - rho k) scale, they are

        phi(h) Phi(u),    phi(k) Phi(v),    and the bivariate density phi(h) phi(u) scale.

    Phi(-|u|) is phi(u) times Mills' ratio, and phi(h) phi(u) = phi(k) phi(v), so one exponential
    serves all three.
    """
    h = load(sides, 0, a, CUT)
    k = load(sides, 1, b, CUT)
    u = (k - rho * h) * scale
    v = (h - rho * k) * scale
    height = exp(-0.5 * (h * h + u * u)) * (0.5 / math.pi)  # phi(h) phi(u)
    mills_u, mills_v = mills_ratios(absolute(u), absolute(v))
    by_h = where(u > 0.0, load(sides, 0, a, DENSITY) - height * mills_u, height * mills_u)
    by_k = where(v > 0.0, load(sides, 1, b, DENSITY) - height * mills_v, height * mills_v)
    return by_h, by_k, height * scale

"""The bivariate normal distribution function on a grid of corners, for LANES pairs of items.

Up to |rho| = 0.85 it is Mehler's series in Hermite functions. Those belong to one cut each, so a
corner costs one multiplication a term. A stronger correlation is split into two weak ones.
Absolute errors are near 1e-16; `tails` serves cells too small for that.
"""

import math
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    aligned_zeros,
    lane_max,
    load,
    magnitude,
    spread,
    store,
    where,
)
from ordmix._kernels.normal import cdf, pdf
from ordmix._kernels.standard import Standard
from ordmix._kernels.truncated import exp, mills

CUT, BELOW, DENSITY = range(3)

_SERIES_LIMIT, _MOST_TERMS, _STRONG_TERMS = 0.85, 208, 28
_ROOT = np.sqrt(np.arange(_MOST_TERMS + 2.0))
_INVERSE_ROOT = 1.0 / np.sqrt(np.arange(1.0, _MOST_TERMS + 3.0))  # 1 / sqrt(n + 1)


class Grid(NamedTuple):
    """Work space for one mixture. A *side* is the first or the second item of each pair."""

    pairs: Ints  # (blocks, 2, LANES) the items i < j, padded with (0, 0)
    sizes: Ints  # (blocks, 2) the most categories on each side
    margins: Floats  # (G, P, cuts, 3) each CUT, the mass BELOW it, and the DENSITY at it
    sides: Floats  # (G, 2, cuts, 3, LANES) those of one block
    correlations: Floats  # (G, LANES)
    functions: Floats  # (2, cuts, 2, LANES) phi(t) He_n(t) / sqrt(n!), for two n in a row
    corners: Floats  # (G, cuts, cuts, LANES) the result

    @classmethod
    def for_model(cls, model: Standard) -> "Grid":
        n_clusters, n_items, n_cuts = model.cuts.shape
        pairs = np.array(np.triu_indices(n_items, 1))
        pairs = np.hstack([pairs, np.zeros((2, -pairs.shape[1] % LANES), np.int64)])
        pairs = pairs.reshape(2, -1, LANES).swapaxes(0, 1).copy()
        return cls(
            pairs,
            model.sizes[pairs].max(axis=-1),
            np.empty((*model.cuts.shape, 3)),
            aligned_zeros(n_clusters, 2, n_cuts, 3),
            aligned_zeros(n_clusters),
            aligned_zeros(2, n_cuts, 2),
            aligned_zeros(n_clusters, n_cuts, n_cuts),
        )


@inner
def fill_margins(cuts: Floats, margins: Floats) -> None:
    for g in range(len(cuts)):
        for i in range(cuts.shape[1]):
            for c in range(cuts.shape[2]):
                margins[g, i, c, CUT], margins[g, i, c, BELOW] = cuts[g, i, c], cdf(cuts[g, i, c])
                margins[g, i, c, DENSITY] = pdf(cuts[g, i, c])


@inner
def _strong_cdf(first: Floats, second: Floats, rho: float) -> float:
    """Phi2 for |rho| near 1, at two cuts h and k as `Grid.margins` has them.

    For rho > 0, with D the standardised Y - X, the event is {X < h, D < z} or {Y < k, D > z}, and
    D has the weak correlation -sqrt((1 - rho) / 2) with X, as -D has with Y.
    """
    h, k = first[CUT], second[CUT] if rho > 0.0 else -second[CUT]
    weak = math.sqrt(0.5 * (1.0 - abs(rho)))
    z = (k - h) / max(2.0 * weak, 1e-150)
    below_z, below_k = cdf(z), second[BELOW] if rho > 0.0 else 1.0 - second[BELOW]
    total, power = first[BELOW] * below_z + below_k * (1.0 - below_z), -weak
    at_h, at_k, at_z = first[DENSITY], second[DENSITY], pdf(z)
    before_h = before_k = before_z = 0.0
    for n in range(_STRONG_TERMS):
        if abs(power) < 1e-15:
            break
        scale = _INVERSE_ROOT[n]
        total += power * scale * scale * (at_h + at_k) * at_z
        at_h, before_h = scale * (h * at_h - _ROOT[n] * before_h), at_h
        at_k, before_k = scale * (-k * at_k - _ROOT[n] * before_k), at_k
        at_z, before_z = scale * (z * at_z - _ROOT[n] * before_z), at_z
        power *= -weak
    return float(total if rho > 0.0 else first[BELOW] - total)


@inner
def _add_series(grid: Grid, block: int, g: int, rho: Lanes) -> None:
    """With as many terms as leave an error below 1e-16, two at a time."""
    sizes, sides, functions, power = grid.sizes[block], grid.sides[g], grid.functions, rho
    for n in range(0, 8 + int(-32.0 / math.log(lane_max(magnitude(rho)) + 1e-9)), 2):
        for side in range(2):
            for c in range(1, sizes[side]):
                cut, even, odd = load(sides, side, c, CUT), load(sides, side, c, DENSITY), spread(0)
                if n:
                    even, odd = load(functions, side, c, 0), load(functions, side, c, 1)
                    even = _INVERSE_ROOT[n - 1] * (cut * odd - _ROOT[n - 1] * even)
                store(functions, side, c, 0, even)
                store(functions, side, c, 1, _INVERSE_ROOT[n] * (cut * even - _ROOT[n] * odd))
        first, second = power * (1 / (n + 1)), power * rho * (1 / (n + 2))
        for a in range(1, sizes[0]):
            even, odd = first * load(functions, 0, a, 0), second * load(functions, 0, a, 1)
            for b in range(1, sizes[1]):
                terms = even * load(functions, 1, b, 0) + odd * load(functions, 1, b, 1)
                add_to(grid.corners, g, a, b, terms)
        power *= rho * rho


@inner
def fill_corners(correlations: Floats, grid: Grid, block: int) -> None:
    """Write Phi2 at the corners of one block of pairs."""
    pairs, sizes, margins, sides = grid.pairs[block], grid.sizes[block], grid.margins, grid.sides
    for g in range(len(correlations)):
        for lane in range(LANES):
            i, j = pairs[0, lane], pairs[1, lane]
            grid.correlations[g, lane] = correlations[g, i, j] if i < j else 0.0
            for side in range(2):
                item = np.uint64(pairs[side, lane])
                for c in range(1, sizes[side] + 1):
                    sides[g, side, c, CUT, lane] = margins[g, item, c, CUT]
                    sides[g, side, c, BELOW, lane] = margins[g, item, c, BELOW]
                    sides[g, side, c, DENSITY, lane] = margins[g, item, c, DENSITY]
        for a in range(1, sizes[0] + 1):
            for b in range(1, sizes[1] + 1):
                independent = load(sides, g, 0, a, BELOW) * load(sides, g, 1, b, BELOW)
                store(grid.corners, g, a, b, independent)
        rho = load(grid.correlations, g)
        _add_series(grid, block, g, where(magnitude(rho) < _SERIES_LIMIT, rho, 0.0))
        for lane in range(LANES):
            own = grid.correlations[g, lane]
            for a in range(1, 0 if abs(own) < _SERIES_LIMIT else sizes[0]):
                for b in range(1, sizes[1]):
                    first, second = margins[g, pairs[0, lane], a], margins[g, pairs[1, lane], b]
                    if first[DENSITY] and second[DENSITY]:
                        grid.corners[g, a, b, lane] = _strong_cdf(first, second, own)


@inner
def corner_gradient(
    sides: Floats, a: int, b: int, rho: Lanes, scale: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Of Phi2, by its two cuts and by ``rho``. ``scale`` is 1 / sqrt(1 - rho^2)."""
    h, k = load(sides, 0, a, CUT), load(sides, 1, b, CUT)
    given_h, given_k = (k - rho * h) * scale, (h - rho * k) * scale
    height = exp(-0.5 * (h * h + given_h * given_h)) * (0.5 / math.pi)
    first, second = mills(magnitude(given_h), magnitude(given_k))
    by_h = where(given_h > 0.0, load(sides, 0, a, DENSITY) - height * first, height * first)
    by_k = where(given_k > 0.0, load(sides, 1, b, DENSITY) - height * second, height * second)
    return by_h, by_k, height * scale

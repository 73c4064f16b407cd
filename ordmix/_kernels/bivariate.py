"""The bivariate normal distribution function on a grid of corners, with its derivatives.

Up to |rho| = 0.85 it is Mehler's series in Hermite functions. Those belong to one item each, so
they are tabulated once and a pair of items costs multiplications only. A stronger correlation is
split into two weak ones. Absolute errors are near 1e-16; `tails` serves cells too small for that.
"""

import math
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner
from ordmix._kernels.normal import cdf, pdf
from ordmix._kernels.standard import Standard

VALUE, BY_FIRST, BY_SECOND, BY_RHO = range(4)

_SERIES_LIMIT = 0.85
_MAX_TERMS = 208
_STRONG_TERMS = 28
_ROOT = np.sqrt(np.arange(_MAX_TERMS + 2.0))
_INVERSE_ROOT = 1.0 / np.sqrt(np.arange(1.0, _MAX_TERMS + 3.0))  # 1 / sqrt(n + 1)


class Grid(NamedTuple):
    """Work space for one mixture."""

    functions: Floats  # (G, P, cuts, n) phi(t) He_n(t) / sqrt(n!) at each cut t
    below: Floats  # (G, P, cuts) Phi(t)
    powers: Floats  # (3, n) the series' coefficients
    corners: Floats  # (G, cuts, cuts, 4) Phi2 and its derivatives, for one pair

    @classmethod
    def for_model(cls, model: Standard) -> "Grid":
        n_clusters, _, n_cuts = shape = model.cuts.shape
        corners = np.zeros((n_clusters, n_cuts, n_cuts, 4))
        functions = np.empty((*shape, _MAX_TERMS + 1))
        return cls(functions, np.empty(shape), np.empty((3, _MAX_TERMS)), corners)


@inner
def _series_terms(rho: float) -> int:
    """How many terms leave an error below 1e-16, as a multiple of 8."""
    if not abs(rho) <= _SERIES_LIMIT:
        return 0
    return 8 * (int(-4.0 / math.log(abs(rho) + 1e-9)) + 1)


@inner
def fill_functions(model: Standard, functions: Floats, below: Floats) -> None:
    """Tabulate each item's Hermite functions, as far as its strongest correlation needs."""
    n_clusters, n_items, n_cuts = model.cuts.shape
    for g in range(n_clusters):
        for i in range(n_items):
            strongest = 0.0
            for j in range(n_items):
                size = abs(model.correlations[g, i, j])
                if strongest < size <= _SERIES_LIMIT:
                    strongest = size
            for c in range(n_cuts):
                cut = model.cuts[g, i, c]
                below[g, i, c] = cdf(cut)
                functions[g, i, c, 0] = pdf(cut)
                functions[g, i, c, 1] = cut * functions[g, i, c, 0]
            for n in range(1, max(_series_terms(strongest), _STRONG_TERMS)):
                for c in range(1, model.sizes[i]):
                    functions[g, i, c, n + 1] = _INVERSE_ROOT[n] * (
                        model.cuts[g, i, c] * functions[g, i, c, n]
                        - _ROOT[n] * functions[g, i, c, n - 1]
                    )


@inner
def _strong_cdf(
    grid: Grid, g: int, i: int, a: int, j: int, b: int, gap: float, rho: float
) -> float:
    """Phi2 for |rho| near 1, at cuts h and k with ``gap`` = sign(rho) k - h.

    For rho > 0, with D the standardised Y - X, the event is {X < h, D < z} or {Y < k, D > z}, and
    D has the weak correlation -sqrt((1 - rho) / 2) with X, as -D has with Y.
    """
    weak = math.sqrt(0.5 * (1.0 - abs(rho)))
    z = gap / max(2.0 * weak, 1e-150)
    below_z, below_k = cdf(z), grid.below[g, j, b] if rho > 0.0 else 1.0 - grid.below[g, j, b]
    total = grid.below[g, i, a] * below_z + below_k * (1.0 - below_z)
    at_z, before_z, power, sign, turn = pdf(z), 0.0, -weak, 1.0, -1.0 if rho > 0.0 else 1.0
    for n in range(_STRONG_TERMS):
        if abs(power) < 1e-15:
            break
        at_cuts = grid.functions[g, i, a, n] + sign * grid.functions[g, j, b, n]
        total += power * _INVERSE_ROOT[n] * _INVERSE_ROOT[n] * at_cuts * at_z
        at_z, before_z = z * _INVERSE_ROOT[n] * at_z - _ROOT[n] * _INVERSE_ROOT[n] * before_z, at_z
        power, sign = -weak * power, turn * sign
    return float(total if rho > 0.0 else grid.below[g, i, a] - total)


@inner
def fill_corners(model: Standard, grid: Grid, i: int, j: int) -> None:
    """Write Phi2 and its derivatives at the corners of items i and j into ``grid.corners``."""
    functions, below, powers, corners = grid
    rows, columns = model.sizes[i], model.sizes[j]
    for g in range(len(model.shares)):
        rho = model.correlations[g, i, j]
        terms = _series_terms(rho)
        power = 1.0
        for n in range(terms):
            powers[0, n] = power
            power *= rho
            powers[1, n] = power * _INVERSE_ROOT[n]
            powers[2, n] = powers[1, n] * _INVERSE_ROOT[n]
        for a in range(1, rows + 1):
            for b in range(1, columns + 1):
                value = below[g, i, a] * below[g, j, b]
                by_first = functions[g, i, a, 0] * below[g, j, b]
                by_second = below[g, i, a] * functions[g, j, b, 0]
                density = 0.0
                if a < rows and b < columns:
                    for n in range(terms):
                        first, second = functions[g, i, a, n], functions[g, j, b, n]
                        density += powers[0, n] * (first * second)
                        value += powers[2, n] * (first * second)
                        by_first -= powers[1, n] * functions[g, i, a, n + 1] * second
                        by_second -= powers[1, n] * functions[g, j, b, n + 1] * first
                    if terms == 0:
                        h, k = model.cuts[g, i, a], model.cuts[g, j, b]
                        spread = math.sqrt((1.0 - rho) * (1.0 + rho))
                        value = _strong_cdf(grid, g, i, a, j, b, (k if rho > 0.0 else -k) - h, rho)
                        by_first = functions[g, i, a, 0] * cdf((k - rho * h) / spread)
                        by_second = functions[g, j, b, 0] * cdf((h - rho * k) / spread)
                        density = functions[g, i, a, 0] * pdf((k - rho * h) / spread) / spread
                corners[g, a, b, VALUE] = value
                corners[g, a, b, BY_FIRST] = by_first
                corners[g, a, b, BY_SECOND] = by_second
                corners[g, a, b, BY_RHO] = density

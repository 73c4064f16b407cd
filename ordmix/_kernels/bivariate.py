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
            for n in range(1, _series_terms(strongest)):
                for c in range(1, model.sizes[i]):
                    functions[g, i, c, n + 1] = _INVERSE_ROOT[n] * (
                        model.cuts[g, i, c] * functions[g, i, c, n]
                        - _ROOT[n] * functions[g, i, c, n - 1]
                    )


@inner
def _strong_cdf(h: float, k: float, rho: float) -> float:
    """P(X < h, Y < k) for rho near 1.

    With D the standardised Y - X, the event is {X < h, D < z} or {Y < k, D > z}, and D has the
    weak correlation -sqrt((1 - rho) / 2) with X, as -D has with Y.
    """
    weak = math.sqrt(0.5 * (1.0 - rho))
    z = (k - h) / max(2.0 * weak, 1e-150)
    total = cdf(h) * cdf(z) + cdf(k) * cdf(-z)
    at_h, at_k, at_z = pdf(h), pdf(k), pdf(z)
    before_h = before_k = before_z = 0.0
    power, sign = -weak, 1.0
    for n in range(_series_terms(weak)):
        total += power * (at_h + sign * at_k) * at_z / (n + 1)
        at_h, before_h = (h * at_h - _ROOT[n] * before_h) * _INVERSE_ROOT[n], at_h
        at_k, before_k = (k * at_k - _ROOT[n] * before_k) * _INVERSE_ROOT[n], at_k
        at_z, before_z = (z * at_z - _ROOT[n] * before_z) * _INVERSE_ROOT[n], at_z
        power, sign = -weak * power, -sign
    return total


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
                        value = _strong_cdf(h, k if rho > 0.0 else -k, abs(rho))
                        if rho < 0.0:
                            value = below[g, i, a] - value
                        by_first = functions[g, i, a, 0] * cdf((k - rho * h) / spread)
                        by_second = functions[g, j, b, 0] * cdf((h - rho * k) / spread)
                        density = functions[g, i, a, 0] * pdf((k - rho * h) / spread) / spread
                corners[g, a, b, VALUE] = value
                corners[g, a, b, BY_FIRST] = by_first
                corners[g, a, b, BY_SECOND] = by_second
                corners[g, a, b, BY_RHO] = density

"""The pairwise log-likelihood, its gradient, and the cell probabilities behind them.

Counts have the shape (P, P, C, C): ``counts[i, j]`` is the two-way table of items i and j. The
diagonal of ``counts[i, i]`` holds the respondents who answered item i alone.
"""

import math

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._kernels.bivariate import (
    BY_FIRST,
    BY_RHO,
    BY_SECOND,
    VALUE,
    Grid,
    fill_corners,
    fill_functions,
)
from ordmix._kernels.jit import bind, inner, jit
from ordmix._kernels.normal import EDGE, interval
from ordmix._kernels.standard import Standard
from ordmix._kernels.tails import TINY, rectangle, rectangle_gradient

SMALLEST = 1e-290


@inner
def _corner_sum(corners: Floats, g: int, a: int, b: int) -> float:
    upper = corners[g, a + 1, b + 1, VALUE] - corners[g, a, b + 1, VALUE]
    return upper - corners[g, a + 1, b, VALUE] + corners[g, a, b, VALUE]


@jit
def _common_cells(
    model: Standard, counts: Floats, grid: Grid, ratios: Floats, gradient: Standard, rest: Ints
) -> tuple[float, int]:
    """The likelihood of the cells that corners serve. The others are listed in ``rest``."""
    n_clusters, n_items, _ = model.cuts.shape
    shares, corners = model.shares, grid.corners
    fill_functions(model, grid.functions, grid.below)
    total, n_rest = 0.0, 0
    for i in range(n_items):
        for j in range(i, n_items):
            rows, columns = model.sizes[i], model.sizes[j]
            if i < j:
                fill_corners(model, grid, i, j)
            pair_total = 0.0
            for layer in range(len(counts)):
                last = n_clusters if len(counts) == 1 else layer + 1
                for a in range(rows + 1):
                    for b in range(columns + 1):
                        ratios[a, b] = 0.0
                        if a == rows or b == columns or counts[layer, i, j, a, b] == 0.0:
                            continue
                        mass, g = 0.0, layer
                        while g < last:
                            mass += shares[g] * _corner_sum(corners, g, a, b)
                            g += 1
                        if i < j and mass > TINY:
                            pair_total += counts[layer, i, j, a, b] * math.log(mass)
                            ratios[a, b] = counts[layer, i, j, a, b] / mass
                        else:
                            rest[n_rest, 0], rest[n_rest, 1], rest[n_rest, 2] = layer, i, j
                            rest[n_rest, 3], rest[n_rest, 4] = a, b
                            n_rest += 1
                for g in range(layer, last if i < j else layer):
                    by_share = by_rho = 0.0
                    for a in range(rows):
                        by_cut = 0.0
                        for b in range(columns):
                            # Each corner is shared by four cells, with alternating signs.
                            weight = ratios[a, b] - ratios[a + 1, b]
                            weight += ratios[a + 1, b + 1] - ratios[a, b + 1]
                            by_share += weight * corners[g, a + 1, b + 1, VALUE]
                            weight *= shares[g]
                            by_rho += weight * corners[g, a + 1, b + 1, BY_RHO]
                            by_cut += weight * corners[g, a + 1, b + 1, BY_FIRST]
                            gradient.cuts[g, j, b + 1] += (
                                weight * corners[g, a + 1, b + 1, BY_SECOND]
                            )
                        gradient.cuts[g, i, a + 1] += by_cut
                    gradient.shares[g] += by_share
                    gradient.correlations[g, i, j] += by_rho
            total += pair_total
    return total, n_rest


@jit
def _fill_cells(model: Standard, cells: Ints, grid: Grid, cell_rows: Floats) -> None:
    """Probability and five derivatives, ``found`` (cells, G, 6), of rows (i, j, a, b)."""
    fill_functions(model, grid.functions, grid.below)
    for n in range(len(cells)):
        i, j, a, b = cells[n, 0], cells[n, 1], cells[n, 2], cells[n, 3]
        if i < j and (n == 0 or i != cells[n - 1, 0] or j != cells[n - 1, 1]):
            fill_corners(model, grid, i, j)
        for g in range(len(model.shares)):
            low, high = model.cuts[g, i, a], model.cuts[g, i, a + 1]
            # A lone answer is a strip.
            left, right, rho, mass = -EDGE, EDGE, 0.0, interval(low, high)
            if i < j:
                left, right = model.cuts[g, j, b], model.cuts[g, j, b + 1]
                rho, mass = model.correlations[g, i, j], _corner_sum(grid.corners, g, a, b)
                if mass <= TINY:
                    mass = rectangle(low, high, left, right, rho)
            cell_rows[n, g, 0] = mass
            by = rectangle_gradient(low, high, left, right, rho)
            for k in range(5):
                cell_rows[n, g, k + 1] = by[k]


def cell_terms(model: Standard, cells: Ints) -> tuple[Floats, Floats]:
    """For cells given as rows (i, j, a, b) with i <= j, each to full relative accuracy:

    the probabilities (cells, G), and their derivatives (cells, G, 5) by the lower and upper cut of
    item i, those of item j, and the correlation.
    """
    terms = np.empty((len(cells), len(model.shares), 6))
    _fill_cells(model, np.ascontiguousarray(cells, np.int64), Grid.for_model(model), terms)
    return terms[..., 0], terms[..., 1:]


def upper_cells(present: Bools) -> Ints:
    """The rows (i, j, a, b), with i <= j, at which a (P, P, C, C) array is true."""
    cells = np.argwhere(present)
    return cells[cells[:, 0] <= cells[:, 1]]


def pair_probabilities(model: Standard) -> Floats:
    """Every cluster's two-way tables, (G, P, P, C, C), filled for i < j."""
    real = np.arange(model.cuts.shape[2] - 1) < model.sizes[:, None]
    present = real[:, None, :, None] & real[None, :, None, :]
    present[np.diag_indices(len(real))] = False
    cells = upper_cells(present)
    tables = np.zeros((len(model.shares), *present.shape))
    tables[:, *cells.T] = cell_terms(model, cells)[0].T
    return tables


class PairwiseLikelihood:
    """The pairwise log-likelihood of fixed counts, with its own work space.

    ``counts`` is (1, P, P, C, C) for the mixture, or (G, P, P, C, C) for EM's complete-data
    likelihood, in which each cluster has its own tables.
    """

    def __init__(self, counts: Floats, model: Standard, gradient: Standard) -> None:
        self._counts, self._model, self._gradient = counts, model, gradient
        self._rest = np.empty((np.count_nonzero(counts), 5), np.int64)
        grid, ratios = Grid.for_model(model), np.empty((counts.shape[-1] + 1,) * 2)
        self._common = bind(_common_cells, model, counts, grid, ratios, gradient, self._rest)

    def __call__(self) -> float:
        """The value at what ``model`` now holds. The gradient is added to ``gradient``."""
        total, n_rest = self._common()
        return total + self._add_rest(self._rest[:n_rest]) if n_rest else total

    def _add_rest(self, rest: Ints) -> float:
        """Add the lone answers, and the cells so small that corners would cancel."""
        model = self._model
        layers, i, j, a, b = rest.T
        masses, gradients = cell_terms(model, rest[:, 1:])
        clusters = np.arange(len(model.shares))
        members = (layers[:, None] == clusters) | (len(self._counts) == 1)
        totals = (members * masses) @ model.shares + SMALLEST
        counts = self._counts[layers, i, j, a, b]
        weights = members * (counts / totals)[:, None]
        self._gradient.shares[:] += (weights * masses).sum(axis=0)
        gradients = (gradients * (weights * model.shares)[..., None]).T
        places = (
            clusters[:, None],
            np.array([i, i, j, j])[:, None],
            np.array([a, a + 1, b, b + 1])[:, None],
        )
        np.add.at(self._gradient.cuts, places, gradients[:4])
        np.add.at(self._gradient.correlations, (clusters[:, None], i, j), gradients[4])
        return float(counts @ np.log(totals))


def pairwise_loglike(model: Standard, counts: Floats) -> tuple[float, Standard]:
    """The pairwise log-likelihood of (P, P, C, C) counts, and its gradient."""
    gradient = Standard.zeros(len(model.shares), model.sizes)
    return PairwiseLikelihood(counts[None], model, gradient)(), gradient

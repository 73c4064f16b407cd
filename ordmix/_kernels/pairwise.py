"""The pairwise log-likelihood, its gradient, and the cell probabilities behind them.

Counts have the shape (P, P, C, C): ``counts[i, j]`` is the two-way table of items i and j. The
diagonal of ``counts[i, i]`` holds the respondents who answered item i alone.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._kernels.bivariate import DENSITY, Grid, corner_gradient, fill_corners, fill_margins
from ordmix._kernels.jit import bind, inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    aligned_zeros,
    any_lane,
    at_least,
    lane_sum,
    load,
    root,
    spread,
    store,
    where,
)
from ordmix._kernels.normal import EDGE, interval
from ordmix._kernels.standard import Standard
from ordmix._kernels.tails import TINY, rectangle, rectangle_gradient
from ordmix._kernels.truncated import log

SMALLEST = 1e-290


class _Cells(NamedTuple):
    counts: Floats  # (layers, blocks, C, C, LANES)
    ratios: Floats  # (C + 1, C + 1, LANES) a block's counts over their probabilities
    by_cuts: Floats  # (2, C + 1, LANES) a block's gradient; place 0 is for the correlation
    rest: Ints  # rows (layer, i, j, a, b) of the cells that corners do not serve


@inner
def _across(table: Floats, a: int, b: int) -> Lanes:
    """The difference over both axes, from (a, b) to (a + 1, b + 1)."""
    upper = load(table, a + 1, b + 1) - load(table, a, b + 1)
    return upper - load(table, a + 1, b) + load(table, a, b)


@inner
def _add_gradient(
    grid: Grid, block: int, g: int, share: float, cells: _Cells, gradient: Standard
) -> None:
    (rows, columns), sides, by_cuts = grid.sizes[block], grid.sides[g], cells.by_cuts
    rho, by_share, by_rho = load(grid.correlations, g), spread(0.0), spread(0.0)
    scale = 1.0 / root((1.0 - rho) * (1.0 + rho))
    for c in range(2 * by_cuts.shape[1]):
        store(by_cuts, c % 2, c // 2, 0.0)
    for a in range(1, rows + 1):
        for b in range(1, columns + 1):
            weight = _across(cells.ratios, a - 1, b - 1)  # four cells share each corner
            by_h, by_k = load(sides, 0, a, DENSITY), load(sides, 1, b, DENSITY)
            if a < rows and b < columns:
                by_h, by_k, density = corner_gradient(sides, a, b, rho, scale)
                by_rho += weight * density
            by_share += weight * load(grid.corners, g, a, b)
            add_to(by_cuts, 0, a, weight * by_h)
            add_to(by_cuts, 1, b, weight * by_k)
    gradient.shares[g] += lane_sum(by_share)
    store(by_cuts, 0, 0, by_rho)
    for lane in range(LANES):
        i, j = np.uint64(grid.pairs[block, 0, lane]), np.uint64(grid.pairs[block, 1, lane])
        gradient.correlations[g, i, j] += share * by_cuts[0, 0, lane]
        for c in range(1, max(rows, columns)):
            gradient.cuts[g, i, c] += share * by_cuts[0, c, lane]
            gradient.cuts[g, j, c] += share * by_cuts[1, c, lane]


@jit
def _common_cells(
    model: Standard, grid: Grid, cells: _Cells, gradient: Standard, n_rest: int
) -> tuple[float, int]:
    """The likelihood of the cells that corners serve. The others are added to ``cells.rest``."""
    fill_margins(model.cuts, grid.margins)
    shares, counts, rest, total = model.shares, cells.counts, cells.rest, 0.0
    for block in range(len(grid.pairs)):
        fill_corners(model.correlations, grid, block)
        (rows, columns), pairs, logs = grid.sizes[block], grid.pairs[block], spread(0.0)
        for layer in range(len(counts)):
            last = len(shares) if len(counts) == 1 else layer + 1
            for a in range(rows + 1):
                for b in range(columns + 1):
                    store(cells.ratios, a, b, 0.0)
                    if a == rows or b == columns:
                        continue
                    count, mass = load(counts, layer, block, a, b), spread(0.0)
                    for g in range(layer, last):
                        mass += shares[g] * _across(grid.corners[g], a, b)
                    served, mass = where(mass > TINY, count, 0.0), at_least(mass, TINY)
                    logs += served * log(mass)
                    store(cells.ratios, a, b, served / mass)
                    for lane in range(LANES if any_lane(served < count) else 0):
                        if counts[layer, block, a, b, lane] and not cells.ratios[a, b, lane]:
                            rest[n_rest, 1], rest[n_rest, 2] = pairs[0, lane], pairs[1, lane]
                            rest[n_rest, 0], rest[n_rest, 3], rest[n_rest, 4] = layer, a, b
                            n_rest += 1
            for g in range(layer, last):
                _add_gradient(grid, block, g, shares[g], cells, gradient)
        total += lane_sum(logs)
    return total, n_rest


@jit
def _fill_cells(model: Standard, cells: Ints, grid: Grid, cell_rows: Floats) -> None:
    """Probability and five derivatives, (cells, G, 6), of rows (i, j, a, b)."""
    fill_margins(model.cuts, grid.margins)
    filled, corners = -1, grid.corners
    for n in range(len(cells)):
        i, j, a, b = cells[n, 0], cells[n, 1], cells[n, 2], cells[n, 3]
        block, lane = divmod(i * len(model.sizes) - (i + 1) * (i + 2) // 2 + j, LANES)
        if i < j and block != filled:
            fill_corners(model.correlations, grid, filled := block)
        for g in range(len(model.shares)):
            low, high = model.cuts[g, i, a], model.cuts[g, i, a + 1]
            # A lone answer is a strip.
            left, right, rho, mass = -EDGE, EDGE, 0.0, interval(low, high)
            if i < j:
                left, right = model.cuts[g, j, b], model.cuts[g, j, b + 1]
                mass = corners[g, a + 1, b + 1, lane] - corners[g, a, b + 1, lane]
                mass += corners[g, a, b, lane] - corners[g, a + 1, b, lane]
                rho = model.correlations[g, i, j]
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
        self._model, self._gradient, self._grid = model, gradient, Grid.for_model(model)
        width, lone = counts.shape[-1], np.argwhere(np.einsum("liicc->lic", counts))
        self._cells = _Cells(
            aligned_zeros(len(counts), len(self._grid.pairs), width, width),
            aligned_zeros(width + 1, width + 1),
            aligned_zeros(2, width + 1),
            np.empty((np.count_nonzero(counts), 5), np.int64),
        )
        self._cells.rest[: len(lone)] = lone[:, [0, 1, 1, 2, 2]]
        self._common = bind(_common_cells, model, self._grid, self._cells, gradient, len(lone))
        self.recount(counts)

    def recount(self, counts: Floats) -> None:
        """Take other counts, in no other cells."""
        self._counts, (first, second) = counts, self._grid.pairs.swapaxes(0, 1)
        in_pairs = np.moveaxis(counts[:, first, second], 2, -1)
        np.multiply(in_pairs, (first < second)[:, None, None], out=self._cells.counts)

    def __call__(self) -> float:
        """The value at what ``model`` now holds. The gradient is added to ``gradient``."""
        total, n_rest = self._common()
        return total + self._add_rest(self._cells.rest[:n_rest]) if n_rest else total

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

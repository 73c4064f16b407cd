"""The pairwise log-likelihood of the paper (section 4, equation 2), and its gradient.

There are P items with at most C categories, and G clusters with shares p_g. A *cell* (i, j, a, b)
is answer a to item i together with answer b to item j, and n is its count. Then

    pl = sum over i < j and (a, b) of  n log(sum_g p_g pi_g)

Here pi_g is the cell's probability in cluster g: the mass of a standard bivariate normal on the
rectangle between two *cuts* (standardised thresholds) of each item. By equation 4 it is a signed
sum of the distribution function Phi2 at the rectangle's four *corners*, which neighbours share.

Counts have the shape (P, P, C, C): ``counts[i, j]`` is the two-way table of items i and j. The
diagonal of ``counts[i, i]`` holds the *lone answers*, of respondents who answered item i alone. A
first axis of *layers* has one set of tables for the mixture, or one for each cluster in EM.

A *block* is LANES pairs of items, which are computed side by side. `load`, `store` and `add_to`
take one number for each of them, from an array's last axis. ``by_x`` is a derivative by x.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._kernels.bivariate import (
    DENSITY,
    CornerGrid,
    corner_gradient,
    fill_corners,
    fill_margins,
)
from ordmix._kernels.elementary import log
from ordmix._kernels.jit import bind, inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    aligned_zeros,
    any_lane,
    at_least,
    broadcast,
    lane_sum,
    load,
    sqrt,
    store,
    where,
)
from ordmix._kernels.normal import EDGE, interval
from ordmix._kernels.standard import StandardisedMixture
from ordmix._kernels.tails import TINY, rectangle, rectangle_gradient

SMALLEST_PROBABILITY = (
    1e-290  # added to a probability, so that its logarithm and its inverse are finite
)
_N_DERIVATIVES = 5  # of a cell's probability: by its four cuts, and by the correlation


class _Workspace(NamedTuple):
    """The counts in blocks of pairs, and the arrays that the compiled likelihood fills."""

    counts: Floats  # (layers, blocks, C, C, LANES)
    ratios: Floats  # (C + 1, C + 1, LANES) a block's counts over their probabilities, then zeros
    by_cuts: Floats  # (2, C + 1, LANES) a block's gradient by each item's cuts; [0, 0] is by rho
    deferred: Ints  # rows (layer, i, j, a, b) of the cells that cannot be had from corners


@inner
def _double_difference(table: Floats, a: int, b: int) -> Lanes:
    """Return T[a + 1, b + 1] - T[a, b + 1] - T[a + 1, b] + T[a, b]."""
    upper = load(table, a + 1, b + 1) - load(table, a, b + 1)
    return upper - load(table, a + 1, b) + load(table, a, b)


@inner
def _add_block_gradient(
    grid: CornerGrid,
    block: int,
    g: int,
    share: float,
    work: _Workspace,
    gradient: StandardisedMixture,
) -> None:
    """Add to ``gradient`` one block's derivatives by cluster g's share, cuts and correlations.

    The derivative of pl by a cell's probability is the ratio n / (sum_g p_g pi_g). A corner (h, k)
    enters four cells with alternating signs, so its weight w is the double difference of their
    ratios. Summed over the corners,

        d pl / d p_g = sum w Phi2(h, k; rho),    d pl / d x = p_g sum w dPhi2 / dx for x = h, k, rho
    """
    n_rows, n_columns = grid.sizes[block]
    sides = grid.sides[g]
    by_cuts = work.by_cuts
    rho = load(grid.correlations, g)
    by_share = broadcast(0.0)
    by_rho = broadcast(0.0)
    scale = 1.0 / sqrt((1.0 - rho) * (1.0 + rho))
    for place in range(2 * by_cuts.shape[1]):  # every cut of both items
        store(by_cuts, place % 2, place // 2, 0.0)

    for a in range(1, n_rows + 1):
        for b in range(1, n_columns + 1):
            weight = _double_difference(work.ratios, a - 1, b - 1)
            # Where one cut is infinite, Phi2 is the other item's margin.
            by_h = load(sides, 0, a, DENSITY)
            by_k = load(sides, 1, b, DENSITY)
            if a < n_rows and b < n_columns:
                by_h, by_k, density = corner_gradient(sides, a, b, rho, scale)
                by_rho += weight * density
            by_share += weight * load(grid.corners, g, a, b)
            add_to(by_cuts, 0, a, weight * by_h)
            add_to(by_cuts, 1, b, weight * by_k)

    gradient.shares[g] += lane_sum(by_share)
    store(by_cuts, 0, 0, by_rho)  # cut 0 is minus infinity, so its place is free
    for lane in range(LANES):
        i = np.uint64(grid.pairs[block, 0, lane])  # an unsigned index needs no check of its sign
        j = np.uint64(grid.pairs[block, 1, lane])
        gradient.correlations[g, i, j] += share * by_cuts[0, 0, lane]
        for c in range(1, max(n_rows, n_columns)):
            gradient.cuts[g, i, c] += share * by_cuts[0, c, lane]
            gradient.cuts[g, j, c] += share * by_cuts[1, c, lane]


@jit
def _loglike_from_corners(
    model: StandardisedMixture,
    grid: CornerGrid,
    work: _Workspace,
    gradient: StandardisedMixture,
    n_deferred: int,
) -> tuple[float, int]:
    """Return pl over the cells whose probability exceeds TINY, and add its gradient.

    In a smaller cell the four corners would cancel. Such cells, if observed, are appended to the
    first ``n_deferred`` rows of ``work.deferred``, and the final number of rows is returned too.
    """
    fill_margins(model.cuts, grid.margins)
    shares = model.shares
    counts = work.counts
    deferred = work.deferred
    total = 0.0
    for block in range(len(grid.pairs)):
        fill_corners(model.correlations, grid, block)
        n_rows, n_columns = grid.sizes[block]
        pairs = grid.pairs[block]
        loglikes = broadcast(0.0)
        for layer in range(len(counts)):
            # A single layer mixes all the clusters. In EM, layer g belongs to cluster g alone.
            cluster_stop = len(shares) if len(counts) == 1 else layer + 1
            for a in range(n_rows + 1):
                for b in range(n_columns + 1):
                    store(work.ratios, a, b, 0.0)
                    if a == n_rows or b == n_columns:  # the border of zeros
                        continue
                    count = load(counts, layer, block, a, b)
                    probability = broadcast(0.0)
                    for g in range(layer, cluster_stop):
                        probability += shares[g] * _double_difference(grid.corners[g], a, b)
                    included = where(probability > TINY, count, 0.0)
                    probability = at_least(probability, TINY)
                    loglikes += included * log(probability)
                    store(work.ratios, a, b, included / probability)
                    if not any_lane(included < count):
                        continue
                    for lane in range(LANES):
                        if counts[layer, block, a, b, lane] and not work.ratios[a, b, lane]:
                            deferred[n_deferred, 0] = layer
                            deferred[n_deferred, 1] = pairs[0, lane]
                            deferred[n_deferred, 2] = pairs[1, lane]
                            deferred[n_deferred, 3] = a
                            deferred[n_deferred, 4] = b
                            n_deferred += 1
            for g in range(layer, cluster_stop):
                _add_block_gradient(grid, block, g, shares[g], work, gradient)
        total += lane_sum(loglikes)
    return total, n_deferred


@jit
def _fill_cell_terms(
    model: StandardisedMixture, cells: Ints, grid: CornerGrid, terms: Floats
) -> None:
    """Write pi_g and its five derivatives to ``terms`` (cells, G, 6), for rows (i, j, a, b).

    pi_g comes from the corners, or by quadrature where it is too small for those.
    """
    fill_margins(model.cuts, grid.margins)
    filled_block = -1
    corners = grid.corners
    for n in range(len(cells)):
        i, j, a, b = cells[n, 0], cells[n, 1], cells[n, 2], cells[n, 3]
        pair = i * len(model.sizes) - (i + 1) * (i + 2) // 2 + j  # its place among all i < j
        block, lane = divmod(pair, LANES)
        if i < j and block != filled_block:
            fill_corners(model.correlations, grid, block)
            filled_block = block
        for g in range(len(model.shares)):
            lower_i = model.cuts[g, i, a]
            upper_i = model.cuts[g, i, a + 1]
            # A lone answer is a rectangle whose second side is unbounded.
            lower_j = -EDGE
            upper_j = EDGE
            rho = 0.0
            probability = interval(lower_i, upper_i)
            if i < j:
                lower_j = model.cuts[g, j, b]
                upper_j = model.cuts[g, j, b + 1]
                probability = corners[g, a + 1, b + 1, lane] - corners[g, a, b + 1, lane]
                probability += corners[g, a, b, lane] - corners[g, a + 1, b, lane]
                rho = model.correlations[g, i, j]
                if probability <= TINY:
                    probability = rectangle(lower_i, upper_i, lower_j, upper_j, rho)
            terms[n, g, 0] = probability
            derivatives = rectangle_gradient(lower_i, upper_i, lower_j, upper_j, rho)
            for k in range(_N_DERIVATIVES):
                terms[n, g, k + 1] = derivatives[k]


PAIRWISE_KERNELS = (_loglike_from_corners, _fill_cell_terms)


def cell_terms(model: StandardisedMixture, cells: Ints) -> tuple[Floats, Floats]:
    """Return the probabilities pi_g (cells, G), and their derivatives (cells, G, 5).

    ``cells`` are rows (i, j, a, b) with i <= j. The derivatives are by the lower and upper cut of
    item i, those of item j, and the correlation. Even the smallest keep their relative accuracy.
    """
    terms = np.empty((len(cells), len(model.shares), 1 + _N_DERIVATIVES))
    cells = np.ascontiguousarray(cells, np.int64)
    _fill_cell_terms(model, cells, CornerGrid.for_model(model), terms)
    return terms[..., 0], terms[..., 1:]


def upper_cells(present: Bools) -> Ints:
    """Return the rows (i, j, a, b), with i <= j, at which a (P, P, C, C) array is true."""
    cells = np.argwhere(present)
    return cells[cells[:, 0] <= cells[:, 1]]


def pair_probabilities(model: StandardisedMixture) -> Floats:
    """Return every cluster's two-way tables of pi_g, (G, P, P, C, C), filled for i < j."""
    width = model.cuts.shape[2] - 1
    is_category = np.arange(width) < model.sizes[:, None]
    is_cell = is_category[:, None, :, None] & is_category[None, :, None, :]
    is_cell[np.diag_indices(len(model.sizes))] = False
    cells = upper_cells(is_cell)
    probabilities, _ = cell_terms(model, cells)
    tables = np.zeros((len(model.shares), *is_cell.shape))
    tables[:, *cells.T] = probabilities.T
    return tables


class PairwiseLikelihood:
    """The pairwise log-likelihood of fixed counts, for an optimiser to call again and again.

    ``counts`` is (1, P, P, C, C) for the mixture, or (G, P, P, C, C) for EM's expected
    complete-data likelihood (equation 3), in which each cluster has its own tables. The caller
    changes ``model`` in place between calls, and clears and reads ``gradient``.
    """

    def __init__(
        self, counts: Floats, model: StandardisedMixture, gradient: StandardisedMixture
    ) -> None:
        """Allocate the work space, and list the lone answers, which are always deferred."""
        self._model = model
        self._gradient = gradient
        self._grid = CornerGrid.for_model(model)
        width = counts.shape[-1]
        self._work = _Workspace(
            counts=aligned_zeros(len(counts), len(self._grid.pairs), width, width),
            ratios=aligned_zeros(width + 1, width + 1),
            by_cuts=aligned_zeros(2, width + 1),
            deferred=np.empty((np.count_nonzero(counts), 5), np.int64),
        )
        lone = np.argwhere(np.einsum("liicc->lic", counts))  # rows (layer, i, a)
        self._work.deferred[: len(lone)] = lone[:, [0, 1, 1, 2, 2]]  # as (layer, i, i, a, a)
        self._from_corners = bind(
            _loglike_from_corners, model, self._grid, self._work, gradient, len(lone)
        )
        self.recount(counts)

    def recount(self, counts: Floats) -> None:
        """Replace the counts, as after an E-step. A cell that was empty must stay so."""
        self._counts = counts
        first, second = self._grid.pairs.swapaxes(0, 1)
        in_blocks = np.moveaxis(counts[:, first, second], 2, -1)
        is_pair = first < second  # the last block is padded with (0, 0)
        np.multiply(in_blocks, is_pair[:, None, None], out=self._work.counts)

    def __call__(self) -> float:
        """Return pl at the values in ``model``, and add its gradient to ``gradient``."""
        total, n_deferred = self._from_corners()
        if n_deferred:
            total += self._deferred_loglike(self._work.deferred[:n_deferred])
        return total

    def _deferred_loglike(self, deferred: Ints) -> float:
        """Return pl over the lone answers and the very small cells, and add its gradient.

        With w = n / (sum_g p_g pi_g), a cell adds w pi_g to the derivative by p_g, and w p_g
        times the derivatives of pi_g to those by its cuts and its correlation.
        """
        model = self._model
        layers, i, j, a, b = deferred.T
        by_cluster, derivatives = cell_terms(model, deferred[:, 1:])
        clusters = np.arange(len(model.shares))
        # A single layer mixes all the clusters. In EM, layer g belongs to cluster g alone.
        in_layer = (layers[:, None] == clusters) | (len(self._counts) == 1)
        probabilities = (in_layer * by_cluster) @ model.shares + SMALLEST_PROBABILITY
        counts = self._counts[layers, i, j, a, b]

        weights = in_layer * (counts / probabilities)[:, None]
        self._gradient.shares[:] += (weights * by_cluster).sum(axis=0)
        weighted = (derivatives * (weights * model.shares)[..., None]).T  # (5, G, cells)
        items = np.array([i, i, j, j])[:, None]
        cuts = np.array([a, a + 1, b, b + 1])[:, None]
        np.add.at(self._gradient.cuts, (clusters[:, None], items, cuts), weighted[:4])
        np.add.at(self._gradient.correlations, (clusters[:, None], i, j), weighted[4])
        return float(counts @ np.log(probabilities))


def pairwise_loglike(
    model: StandardisedMixture, counts: Floats
) -> tuple[float, StandardisedMixture]:
    """Return the pairwise log-likelihood of (P, P, C, C) counts, and its gradient."""
    gradient = StandardisedMixture.zeros(len(model.shares), model.sizes)
    loglike = PairwiseLikelihood(counts[None], model, gradient)
    return loglike(), gradient

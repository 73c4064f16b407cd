"""Box probabilities under one or two factors, by quadrature on a grid, with their derivatives.

Given the factors the items are independent, so a respondent's likelihood at all the nodes is a sum
of rows of one table. The lanes run over the nodes.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians, Gradients
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import LANES, add_to, at_least, lane_max, lane_sum, load, spread, store
from ordmix._kernels.normal import EDGE
from ordmix._kernels.truncated import exp, log, truncate

LOG, BY_LOWER, BY_UPPER = range(3)
_NEGLIGIBLE = 1e-18  # a component's posterior


class Grid(NamedTuple):
    """The nodes are padded to whole LANES."""

    nodes: Floats  # (factors, K)
    log_weights: Floats  # (K,)
    rim: Floats  # (K,) 1 at the outermost nodes, and 0 inside
    table: Floats  # (3, components, P, C + 1, K); place 0 is for no answer


class GridRows(NamedTuple):
    codes: Ints  # (n, P); -1 for no answer
    log_priors: Floats  # (components, n)
    weights: Floats  # (n,)
    logs: Floats  # (components, n) the result: the log probability in each component
    totals: Floats  # (n,) the result: the log of the sum over components


class GridScratch(NamedTuple):
    heights: Floats  # (components, rows of a block, K) the integrand, over its peak
    areas: Floats  # (2, components, rows of a block) its sum, and its sum on the rim
    counts: Floats  # (components, P, C + 1, K); no components for a gradient by row, or none


@jit
def fill_table(model: Gaussians, sizes: Ints, grid: Grid) -> None:
    """Each answer's log probability at each node, and its derivatives by the two bounds."""
    for c in range(grid.table.shape[1]):
        g, stretch = c // len(model.stretches), model.stretches[c % len(model.stretches)]
        for i in range(len(sizes)):
            scale = 1.0 / math.sqrt(model.uniqueness[g, i])
            for k in range(0, len(grid.rim), LANES):
                mean = spread(model.centres[g, i])
                for a in range(len(grid.nodes)):
                    mean += model.links[g, i, a] * load(grid.nodes, a, k)
                for code in range(sizes[i]):
                    mass, exponent, at_lower, at_upper = truncate(
                        (stretch * model.bounds[i, code] - mean) * scale,
                        (stretch * model.bounds[i, code + 1] - mean) * scale,
                    )
                    store(grid.table, LOG, c, i, code + 1, k, exponent + log(mass))
                    store(grid.table, BY_LOWER, c, i, code + 1, k, -at_lower * scale)
                    store(grid.table, BY_UPPER, c, i, code + 1, k, at_upper * scale)


@inner
def _integrate(grid: Grid, codes: Ints, scratch: GridScratch, c: int, row: int) -> float:
    """The log probability of one pattern in one component."""
    heights, peaks = scratch.heights, spread(-EDGE)
    for k in range(0, len(grid.rim), LANES):
        total = load(grid.log_weights, k)
        for i in range(len(codes)):
            total += load(grid.table, LOG, c, i, codes[i] + 1, k)
        store(heights, c, row, k, total)
        peaks = at_least(total, peaks)
    peak, area, on_rim = lane_max(peaks), spread(0.0), spread(0.0)
    for k in range(0, len(grid.rim), LANES):
        height = exp(load(heights, c, row, k) - peak)
        store(heights, c, row, k, height)
        area, on_rim = area + height, on_rim + height * load(grid.rim, k)
    scratch.areas[0, c, row], scratch.areas[1, c, row] = lane_sum(area), lane_sum(on_rim)
    return float(peak + math.log(scratch.areas[0, c, row]))


@inner
def _add_gradients(
    model: Gaussians,
    grid: Grid,
    answer: tuple[int, int, int],
    counts: Floats,
    gradients: Gradients,
    slot: int,
) -> None:
    """Of one (component, item, code), given how many respondents gave it at each node."""
    c, i, code = answer
    g, s = c // len(model.stretches), c % len(model.stretches)
    lower = upper = first = last = spread(0.0)
    for k in range(0, len(counts), LANES):
        below = load(counts, k) * load(grid.table, BY_LOWER, c, i, code + 1, k)
        above = load(counts, k) * load(grid.table, BY_UPPER, c, i, code + 1, k)
        lower, upper = lower + below, upper + above
        first -= (below + above) * load(grid.nodes, 0, k)
        last -= (below + above) * load(grid.nodes, len(grid.nodes) - 1, k)
    by_lower, by_upper = lane_sum(lower), lane_sum(upper)
    by_stretch = by_lower * model.bounds[i, code] + by_upper * model.bounds[i, code + 1]
    gradients.bounds[slot, i, code] += by_lower * model.stretches[s]
    gradients.bounds[slot, i, code + 1] += by_upper * model.stretches[s]
    gradients.stretches[slot, s] += by_stretch
    gradients.centres[slot, g, i] -= by_lower + by_upper
    # Scaling the bounds, the centre, the loadings and the unique deviation alike changes nothing.
    by_scale = by_stretch * model.stretches[s] - (by_lower + by_upper) * model.centres[g, i]
    for a in range(len(grid.nodes)):
        by_loading = lane_sum(last) if a else lane_sum(first)
        gradients.links[slot, g, i, a] += by_loading
        by_scale += by_loading * model.links[g, i, a]
    gradients.variances[slot, g, i] -= 0.5 * by_scale / model.uniqueness[g, i]


@inner
def _add_row_gradients(
    model: Gaussians,
    grid: Grid,
    c: int,
    codes: Ints,
    counts: Floats,
    gradients: Gradients,
    slot: int,
) -> None:
    for i in range(len(codes)):
        if codes[i] >= 0:
            _add_gradients(model, grid, (c, i, codes[i] + 0), counts, gradients, slot)


@inner
def _spread_over_nodes(heights: Floats, scale: float, codes: Ints, counts: Floats, c: int) -> None:
    """Turn a row's heights into its weight at each node, and count its answers there."""
    for k in range(0, len(heights), LANES):
        weight = load(heights, k) * scale
        store(heights, k, weight)
        if len(counts):
            for i in range(len(codes)):
                add_to(counts, c, i, codes[i] + 1, k, weight)


@inner
def _total(rows: GridRows, n: int) -> float:
    highest, total = -EDGE, 0.0
    for c in range(len(rows.logs)):
        highest = max(highest, rows.logs[c, n] + rows.log_priors[c, n])
    for c in range(len(rows.logs)):
        total += math.exp(rows.logs[c, n] + rows.log_priors[c, n] - highest)
    return highest + math.log(total)


@jit
def sum_grid(
    model: Gaussians,
    grid: Grid,
    rows: GridRows,
    scratch: GridScratch,
    gradients: Gradients,
    start: int,
    stop: int,
) -> float:
    """Run these rows, and return the most posterior that any of them has on the rim.

    ``slopes`` has no slot, one for the sum of the rows, or one for each.
    """
    heights, counts, on_rim = scratch.heights, scratch.counts, 0.0
    n_components, block, _ = heights.shape
    for first in range(start, stop, block):
        last = min(first + block, stop)
        for c in range(n_components):  # one component's table stays in the cache
            for n in range(first, last):
                rows.logs[c, n] = _integrate(grid, rows.codes[n], scratch, c, n - first)
        for n in range(first, last):
            rows.totals[n] = _total(rows, n)
        for c in range(n_components):
            for n in range(first, last):
                posterior = math.exp(rows.logs[c, n] + rows.log_priors[c, n] - rows.totals[n])
                scale, own = posterior / scratch.areas[0, c, n - first], heights[c, n - first]
                on_rim = max(on_rim, scale * scratch.areas[1, c, n - first])
                if not len(gradients.centres) or posterior < _NEGLIGIBLE:
                    continue
                _spread_over_nodes(own, scale * rows.weights[n], rows.codes[n], counts, c)
                if not len(counts):
                    _add_row_gradients(model, grid, c, rows.codes[n], own, gradients, n - start)
    for c in range(len(counts)):
        for i in range(counts.shape[1]):
            for code in range(counts.shape[2] - 1):
                _add_gradients(model, grid, (c, i, code), counts[c, i, code + 1], gradients, 0)
    return on_rim

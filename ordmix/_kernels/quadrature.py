"""Pattern probabilities under one or two factors, by quadrature on a grid, with their derivatives.

Given the factors f, the P items are independent. Item i's latent value is normal, with the mean
centre_i + loadings_i' f and the variance uniqueness_i, and an answer confines it between two
bounds. With K nodes f_k and their weights w_k, a pattern has the probability

    sum_k w_k prod_i P(answer to i | f_k)

So its log integrand at all the nodes is a sum of rows of one table, which all respondents share.

A *component* is one cluster under one *stretch*, a factor on all the bounds. Items have at most C
categories, and ``model.links`` are the loadings. The *rim* is the grid's outermost nodes: posterior
mass there shows that the grid is too small. `load`, `store` and `add_to` take LANES nodes at once.
``by_x`` is a derivative by x, and a *slot* is a place on the first axis of the gradients.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.elementary import exp, log
from ordmix._kernels.ep import Gaussians, Gradients
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import (
    LANES,
    add_to,
    at_least,
    broadcast,
    lane_max,
    lane_sum,
    load,
    store,
)
from ordmix._kernels.normal import EDGE
from ordmix._kernels.truncated import truncate

# The first axis of `Grid.table`.
_LOG_PROBABILITY = 0
_BY_LOWER = 1  # its derivative by the answer's lower bound
_BY_UPPER = 2

# The first axis of `GridScratch.areas`.
_WHOLE = 0
_ON_RIM = 1

_NEGLIGIBLE_POSTERIOR = 1e-18  # such a component adds less than rounding to the gradient


class Grid(NamedTuple):
    """The nodes, padded to whole LANES, and each answer's probability at them."""

    nodes: Floats  # (factors, K)
    log_weights: Floats  # (K,)
    rim: Floats  # (K,) 1 at the outermost nodes, and 0 inside
    table: Floats  # (3, components, P, C + 1, K); place 0 is for no answer


class GridRows(NamedTuple):
    """The answer patterns, and what is found for each."""

    codes: Ints  # (n, P); -1 for no answer
    log_priors: Floats  # (components, n)
    weights: Floats  # (n,)
    logs: Floats  # (components, n) the result: the log probability in each component
    totals: Floats  # (n,) the result: the log of the sum over components, with their priors


class GridScratch(NamedTuple):
    """Work space for one batch of patterns."""

    heights: Floats  # (components, rows of a batch, K) the integrand, over its peak
    areas: Floats  # (2, components, rows of a batch) its sum, and its sum on the rim
    # (components, P, C + 1, K) the expected count of each answer at each node. It has no
    # components unless the gradient of the sum over patterns is wanted.
    counts: Floats


@jit
def fill_table(model: Gaussians, sizes: Ints, grid: Grid) -> None:
    """Write each answer's log probability at each node, and its derivatives by the two bounds.

    The probability is Phi(upper) - Phi(lower), where each bound is standardised as
    (stretch * bound - mean) / sqrt(uniqueness) by the item's mean at the node.
    """
    table = grid.table
    for component in range(table.shape[1]):
        g = component // len(model.stretches)
        stretch = model.stretches[component % len(model.stretches)]
        for i in range(len(sizes)):
            scale = 1.0 / math.sqrt(model.uniqueness[g, i])
            for k in range(0, len(grid.rim), LANES):
                mean = broadcast(model.centres[g, i])
                for factor in range(len(grid.nodes)):
                    mean += model.links[g, i, factor] * load(grid.nodes, factor, k)
                for code in range(sizes[i]):
                    lower = (stretch * model.bounds[i, code] - mean) * scale
                    upper = (stretch * model.bounds[i, code + 1] - mean) * scale
                    # The probability is mass * exp(log_unit). The densities are divided by it.
                    mass, log_unit, at_lower, at_upper = truncate(lower, upper)
                    store(table, _LOG_PROBABILITY, component, i, code + 1, k, log_unit + log(mass))
                    store(table, _BY_LOWER, component, i, code + 1, k, -at_lower * scale)
                    store(table, _BY_UPPER, component, i, code + 1, k, at_upper * scale)


@inner
def _integrate(grid: Grid, codes: Ints, scratch: GridScratch, component: int, row: int) -> float:
    """Return the log probability of one pattern in one component, as a sum over the nodes.

    The integrand is divided by its peak, so that it cannot underflow. It is left in this ``row`` of
    ``scratch`` with its sums, since it is also the factors' posterior, which the gradient needs.
    """
    heights = scratch.heights
    peaks = broadcast(-EDGE)
    for k in range(0, len(grid.rim), LANES):
        log_height = load(grid.log_weights, k)
        for i in range(len(codes)):
            log_height += load(grid.table, _LOG_PROBABILITY, component, i, codes[i] + 1, k)
        store(heights, component, row, k, log_height)
        peaks = at_least(log_height, peaks)
    log_peak = lane_max(peaks)

    area = broadcast(0.0)
    on_rim = broadcast(0.0)
    for k in range(0, len(grid.rim), LANES):
        height = exp(load(heights, component, row, k) - log_peak)
        store(heights, component, row, k, height)
        area += height
        on_rim += height * load(grid.rim, k)
    scratch.areas[_WHOLE, component, row] = lane_sum(area)
    scratch.areas[_ON_RIM, component, row] = lane_sum(on_rim)
    return float(log_peak + math.log(scratch.areas[_WHOLE, component, row]))


@inner
def _add_answer_gradient(
    model: Gaussians,
    grid: Grid,
    answer: tuple[int, int, int],
    counts: Floats,
    gradients: Gradients,
    slot: int,
) -> None:
    """Add the gradient of sum_k counts_k log P(answer | f_k) to a slot of ``gradients``.

    ``answer`` is (component, item, code), and ``counts`` (K,) is how many respondents are expected
    to have given it at each node. The bounds enter as stretch * bound - centre - loadings' f, so
    the chain rule gives all else from the derivatives by the two bounds.
    """
    component, i, code = answer
    g = component // len(model.stretches)
    s = component % len(model.stretches)
    lower_sums = upper_sums = by_first_loading = by_last_loading = broadcast(0.0)
    for k in range(0, len(counts), LANES):
        at_lower = load(counts, k) * load(grid.table, _BY_LOWER, component, i, code + 1, k)
        at_upper = load(counts, k) * load(grid.table, _BY_UPPER, component, i, code + 1, k)
        lower_sums += at_lower
        upper_sums += at_upper
        by_first_loading -= (at_lower + at_upper) * load(grid.nodes, 0, k)
        by_last_loading -= (at_lower + at_upper) * load(grid.nodes, len(grid.nodes) - 1, k)
    by_lower = lane_sum(lower_sums)
    by_upper = lane_sum(upper_sums)
    by_stretch = by_lower * model.bounds[i, code] + by_upper * model.bounds[i, code + 1]
    gradients.bounds[slot, i, code] += by_lower * model.stretches[s]
    gradients.bounds[slot, i, code + 1] += by_upper * model.stretches[s]
    gradients.stretches[slot, s] += by_stretch
    gradients.centres[slot, g, i] -= by_lower + by_upper

    # Scaling the bounds, the centre, the loadings and sqrt(uniqueness) alike changes nothing. So
    # with by_scale the sum of x by_x over the first three, 2 uniqueness by_uniqueness = -by_scale.
    by_scale = by_stretch * model.stretches[s] - (by_lower + by_upper) * model.centres[g, i]
    for factor in range(len(grid.nodes)):
        by_loading = lane_sum(by_last_loading) if factor else lane_sum(by_first_loading)
        gradients.links[slot, g, i, factor] += by_loading
        by_scale += by_loading * model.links[g, i, factor]
    gradients.variances[slot, g, i] -= 0.5 * by_scale / model.uniqueness[g, i]


@inner
def _add_pattern_gradient(
    model: Gaussians,
    grid: Grid,
    component: int,
    codes: Ints,
    counts: Floats,
    gradients: Gradients,
    slot: int,
) -> None:
    """Add one pattern's gradient in one component, which is the sum of those of its answers.

    ``counts`` (K,) is the pattern's weight times its posterior probability of each node.
    """
    for i in range(len(codes)):
        if codes[i] >= 0:
            code = codes[i] + 0  # as int64, so that the function called is compiled only once
            _add_answer_gradient(model, grid, (component, i, code), counts, gradients, slot)


@inner
def _count_at_nodes(
    heights: Floats, scale: float, codes: Ints, counts: Floats, component: int
) -> None:
    """Scale a pattern's heights to its weight at each node, and add that to its answers' counts."""
    for k in range(0, len(heights), LANES):
        weight = load(heights, k) * scale
        store(heights, k, weight)
        if len(counts):
            for i in range(len(codes)):
                add_to(counts, component, i, codes[i] + 1, k, weight)


@inner
def _log_total(rows: GridRows, n: int) -> float:
    """Return the log of the sum over components of prior times probability, for pattern n."""
    highest = -EDGE
    total = 0.0
    for component in range(len(rows.logs)):
        highest = max(highest, rows.logs[component, n] + rows.log_priors[component, n])
    for component in range(len(rows.logs)):
        total += math.exp(rows.logs[component, n] + rows.log_priors[component, n] - highest)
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
    """Fill ``rows.logs`` and ``rows.totals`` from ``start`` to ``stop``, and add their gradient.

    The gradient of a log-likelihood is the posterior mean, over components and nodes, of that of
    the answers' log probabilities (Fisher's identity). ``gradients`` has no slot, one for each
    pattern, or one for their weighted sum. For the sum, the expected counts of each answer at each
    node are gathered first, as in the E-step of Bock and Aitkin (1981).

    Return the most posterior probability that any pattern has on the rim of one component.
    """
    heights = scratch.heights
    counts = scratch.counts
    most_on_rim = 0.0
    n_components, batch_size, _ = heights.shape
    for first in range(start, stop, batch_size):
        last = min(first + batch_size, stop)
        for component in range(n_components):  # so one component's table stays in the cache
            for n in range(first, last):
                codes = rows.codes[n]
                rows.logs[component, n] = _integrate(grid, codes, scratch, component, n - first)
        for n in range(first, last):
            rows.totals[n] = _log_total(rows, n)

        for component in range(n_components):
            for n in range(first, last):
                log_joint = rows.logs[component, n] + rows.log_priors[component, n]
                posterior = math.exp(log_joint - rows.totals[n])
                # This turns heights into posterior probabilities of the component and the node.
                scale = posterior / scratch.areas[_WHOLE, component, n - first]
                at_nodes = heights[component, n - first]
                most_on_rim = max(most_on_rim, scale * scratch.areas[_ON_RIM, component, n - first])
                if not len(gradients.centres) or posterior < _NEGLIGIBLE_POSTERIOR:
                    continue
                codes = rows.codes[n]
                _count_at_nodes(at_nodes, scale * rows.weights[n], codes, counts, component)
                if not len(counts):
                    slot = n - start
                    _add_pattern_gradient(model, grid, component, codes, at_nodes, gradients, slot)

    for component in range(len(counts)):
        for i in range(counts.shape[1]):
            for code in range(counts.shape[2] - 1):
                at_nodes = counts[component, i, code + 1]
                _add_answer_gradient(model, grid, (component, i, code), at_nodes, gradients, 0)
    return most_on_rim

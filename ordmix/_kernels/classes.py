"""The penalised likelihood of latent classes and its gradient, in one call.

It is what `FullObjective` gives for nominal items alone. Their steps are so short that NumPy's
overhead would be most of them.

There are G classes with shares p_g, and P items. Item i has C_i <= C categories, and answer c has
the probability pi_gic in class g. For answer patterns with weights w,

    loglike = sum over patterns of  w log(sum_g p_g prod_i pi_(g, i, answer to i))

The optimiser's *point* holds G logits, whose softmax is p, and then (G, P, C) *roots* r, for which
pi_gic = r_gic^2 / sum_c r_gic^2.

Two things make it fast. A *bundle* is the answers to a few neighbouring items, whose product is
taken once for all the patterns that share it. And classes come in *blocks* of WIDTH, with class g
in column g % WIDTH of block g // WIDTH. `load`, `store` and `add_to` take LANES numbers at once,
which are one block's classes for several patterns in a row.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.elementary import log
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import LANES, add_to, broadcast, lane_sum, load, quad_sums, store
from ordmix._kernels.quads import WIDTH, add_to_rows, multiply_rows

_LEAST_PROBABILITY = 1e-100

# The first axis of `Classes.shares`.
_SHARE = 0
_CLASS_SIZE = 1


class Classes(NamedTuple):
    """The data and the work space. A table has a row for each answer, and a last for no answer."""

    places: Ints  # (patterns, bundles of a pattern) each as its row of ``bundled``
    members: Ints  # (rows of ``bundled``, items of a bundle) its answers' rows in the tables
    weights: Floats  # each pattern's, WIDTH times over, padded to whole LANES
    sizes: Ints  # (P,) C_i
    shares: Floats  # (2, blocks, LANES) p_g, repeated; and partial sums of the class's size
    probabilities: Floats  # (blocks, P C + 1, WIDTH) the table of pi; 1 for no answer
    counts: Floats  # the table of each answer's expected count
    joint: Floats  # (blocks, weights) the patterns' probabilities, and then their expected counts
    bundled: Floats  # (blocks, rows, WIDTH) the same for the bundles


@inner
def _unpack(point: Floats, n_classes: int, work: Classes) -> None:
    """Write the shares and the answers' probabilities at ``point``, and clear the counts."""
    n_items = len(work.sizes)
    highest = point[0]
    total = 0.0
    width = (work.probabilities.shape[1] - 1) // n_items  # C
    for g in range(n_classes):
        highest = max(highest, point[g])
    for g in range(n_classes):
        total += math.exp(point[g] - highest)
    for g in range(n_classes):
        block = g // WIDTH
        column = g % WIDTH
        for lane in range(column, LANES, WIDTH):
            work.shares[_SHARE, block, lane] = math.exp(point[g] - highest) / total
        for i in range(n_items):
            first = n_classes + (g * n_items + i) * width  # where this item's roots begin
            squares = 0.0
            for c in range(work.sizes[i]):
                squares += point[first + c] * point[first + c]
            for c in range(work.sizes[i]):
                pi = point[first + c] * point[first + c] / squares
                work.probabilities[block, i * width + c, column] = max(pi, _LEAST_PROBABILITY)
                work.counts[block, i * width + c, column] = 0.0


@inner
def _e_step(work: Classes) -> float:
    """Return the log-likelihood, and fill in the expected class sizes and answer counts.

    A pattern's weight is shared among the classes in proportion to p_g times its probability there.
    """
    joint = work.joint
    bundled = work.bundled
    shares = work.shares
    loglike = broadcast(0.0)
    n_blocks = len(joint)
    # Multiply the answers' probabilities into the bundles', and those into the patterns'.
    for block in range(n_blocks):
        multiply_rows(work.probabilities[block], work.members, bundled[block])
        multiply_rows(bundled[block], work.places, joint[block])
        store(shares, _CLASS_SIZE, block, 0.0)
        for row in range(bundled.shape[1]):
            for column in range(WIDTH):
                bundled[block, row, column] = 0.0

    for n in range(0, len(work.weights), LANES):
        totals = broadcast(0.0)
        for block in range(n_blocks):
            totals += load(shares, _SHARE, block) * load(joint, block, n)
        totals = quad_sums(totals) + 1e-305  # over a block's classes; the padding would have 0
        loglike += load(work.weights, n) * log(totals)
        scale = load(work.weights, n) / totals
        for block in range(n_blocks):
            expected = load(shares, _SHARE, block) * load(joint, block, n) * scale
            store(joint, block, n, expected)
            add_to(shares, _CLASS_SIZE, block, expected)

    # Add the patterns' counts to their bundles', and those to their answers'.
    for block in range(n_blocks):
        add_to_rows(bundled[block], work.places, joint[block])
        add_to_rows(work.counts[block], work.members, bundled[block])
    return float(lane_sum(loglike)) / WIDTH  # each pattern was counted WIDTH times


@inner
def class_objective(
    point: Floats, n_classes: int, strength: float, work: Classes, gradient: Floats
) -> float:
    """Return the penalised log-likelihood at ``point``, and write its gradient to ``gradient``.

    The penalty keeps probabilities off 0 by pseudo-counts: s = ``strength`` respondents in each
    class, and s / (G C_i) in each of its answers to item i. The value is

        loglike + s sum_g log(G p_g) + sum_gic s / (G C_i) log(C_i pi_gic)

    With n_g and n_gic the expected counts plus those pseudo-counts, the derivatives are

        by logit g:     n_g - p_g sum_g n_g
        by root r_gic:  2 r_gic / (sum_c r_gic^2) (n_gic / pi_gic - sum_c n_gic)
    """
    _unpack(point, n_classes, work)
    value = _e_step(work)
    n_items = len(work.sizes)
    total_size = 0.0
    width = (work.probabilities.shape[1] - 1) // n_items  # C
    for g in range(n_classes):
        gradient[g] = strength
        for lane in range(g % WIDTH, LANES, WIDTH):
            gradient[g] += work.shares[_CLASS_SIZE, g // WIDTH, lane]
        total_size += gradient[g]

    for g in range(n_classes):
        block = g // WIDTH
        column = g % WIDTH
        gradient[g] -= total_size * work.shares[_SHARE, block, column]
        value += strength * math.log(n_classes * work.shares[_SHARE, block, column] + 1e-300)
        for i in range(n_items):
            first = n_classes + (g * n_items + i) * width  # where this item's roots begin
            n_categories = work.sizes[i]
            pseudo_count = strength / (n_classes * n_categories)
            squares = 0.0
            item_total = 0.0
            for c in range(n_categories):
                squares += point[first + c] * point[first + c]
                item_total += work.counts[block, i * width + c, column] + pseudo_count
            for c in range(n_categories):
                pi = work.probabilities[block, i * width + c, column]
                count = work.counts[block, i * width + c, column] + pseudo_count
                excess = count / pi - item_total
                gradient[first + c] = 2 * point[first + c] / squares * excess
                if pseudo_count:
                    value += pseudo_count * math.log(pi * n_categories)
    return value

"""The penalised likelihood of latent classes and its gradient, in one call.

It is what `FullObjective` gives for nominal items alone. Their steps are so short that NumPy's
overhead would be most of them.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import LANES, add_to, lane_sum, load, quad_sums, spread, store
from ordmix._kernels.quads import WIDTH, add_to_rows, multiply_rows
from ordmix._kernels.truncated import log

_LEAST = 1e-100


class Classes(NamedTuple):
    """Classes come in blocks of WIDTH, and tables end with a row for no answer."""

    places: Ints  # (patterns, bundles) a few items' answers as one row of ``bundled``
    members: Ints  # (rows of ``bundled``, depth) its answers' rows in the tables
    weights: Floats  # each pattern's, WIDTH times over, padded to whole LANES
    sizes: Ints
    shares: Floats  # (2, blocks, LANES): the shares, over and over; and the expected counts
    probabilities: Floats  # (blocks, P C + 1, WIDTH)
    counts: Floats
    joint: Floats  # (blocks, weights) scratch
    bundled: Floats  # (blocks, rows, WIDTH) their probabilities, and then their counts


@inner
def _expand(point: Floats, n_classes: int, work: Classes) -> None:
    n_items, highest, total = len(work.sizes), point[0], 0.0
    width = (work.probabilities.shape[1] - 1) // n_items
    for g in range(n_classes):
        highest = max(highest, point[g])
    for g in range(n_classes):
        total += math.exp(point[g] - highest)
    for g in range(n_classes):
        for lane in range(g % WIDTH, LANES, WIDTH):
            work.shares[0, g // WIDTH, lane] = math.exp(point[g] - highest) / total
        for i in range(n_items):
            first, squares = n_classes + (g * n_items + i) * width, 0.0
            for c in range(work.sizes[i]):
                squares += point[first + c] * point[first + c]
            for c in range(work.sizes[i]):
                chance = point[first + c] * point[first + c] / squares
                work.probabilities[g // WIDTH, i * width + c, g % WIDTH] = max(chance, _LEAST)
                work.counts[g // WIDTH, i * width + c, g % WIDTH] = 0.0


@inner
def _count(work: Classes) -> float:
    joint, bundled, shares, loglike = work.joint, work.bundled, work.shares, spread(0.0)
    for k in range(len(joint)):
        multiply_rows(work.probabilities[k], work.members, bundled[k])
        multiply_rows(bundled[k], work.places, joint[k])
        store(shares, 1, k, 0.0)
        for r in range(bundled.shape[1]):
            for j in range(WIDTH):
                bundled[k, r, j] = 0.0
    for n in range(0, len(work.weights), LANES):
        totals = spread(0.0)
        for k in range(len(joint)):
            totals += load(shares, 0, k) * load(joint, k, n)
        totals = quad_sums(totals) + 1e-305  # for the padding
        loglike += load(work.weights, n) * log(totals)
        scale = load(work.weights, n) / totals
        for k in range(len(joint)):
            members = load(shares, 0, k) * load(joint, k, n) * scale
            store(joint, k, n, members)
            add_to(shares, 1, k, members)
    for k in range(len(joint)):
        add_to_rows(bundled[k], work.places, joint[k])
        add_to_rows(work.counts[k], work.members, bundled[k])
    return float(lane_sum(loglike)) / WIDTH


@jit
def class_objective(
    point: Floats, n_classes: int, strength: float, work: Classes, gradient: Floats
) -> float:
    """The point is the shares' logits, and then the roots of `NominalPart`."""
    _expand(point, n_classes, work)
    value, n_items, nobs = _count(work), len(work.sizes), 0.0
    width = (work.probabilities.shape[1] - 1) // n_items
    for g in range(n_classes):
        gradient[g] = strength
        for lane in range(g % WIDTH, LANES, WIDTH):
            gradient[g] += work.shares[1, g // WIDTH, lane]
        nobs += gradient[g]
    for g in range(n_classes):
        k, j = g // WIDTH, g % WIDTH
        gradient[g] -= nobs * work.shares[0, k, j]
        value += strength * math.log(n_classes * work.shares[0, k, j] + 1e-300)
        for i in range(n_items):
            first, size = n_classes + (g * n_items + i) * width, work.sizes[i]
            added, squares, total = strength / (n_classes * size), 0.0, 0.0
            for c in range(size):
                squares += point[first + c] * point[first + c]
                total += work.counts[k, i * width + c, j] + added
            for c in range(size):
                chance = work.probabilities[k, i * width + c, j]
                slope = (work.counts[k, i * width + c, j] + added) / chance - total
                gradient[first + c] = 2 * point[first + c] / squares * slope
                if added:
                    value += added * math.log(chance * size)
    return value

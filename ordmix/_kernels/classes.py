"""The penalised likelihood of latent classes and its gradient, in one call.

It is what `FullObjective` gives for nominal items alone. Their steps are so short that NumPy's
overhead would be most of them.
"""

import math
from typing import NamedTuple

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.quads import WIDTH, add_to_rows, multiply_by_rows

_LEAST = 1e-100


class Classes(NamedTuple):
    """Classes are padded to whole WIDTHs, and tables end with a row for no answer."""

    places: Ints  # (patterns, bundles) a few items' answers as one row of ``bundled``
    members: Ints  # (rows of ``bundled``, depth) its answers' rows in the tables
    weights: Floats
    sizes: Ints
    shares: Floats  # (2, classes): the shares, and the expected counts
    probabilities: Floats  # (classes / WIDTH, P C + 1, WIDTH)
    counts: Floats
    joint: Floats  # (patterns, classes) scratch
    bundled: Floats  # (classes / WIDTH, rows, WIDTH) their probabilities, and then their counts
    products: Floats  # (rows, classes) scratch


@inner
def _expand(point: Floats, n_classes: int, work: Classes) -> None:
    n_items, highest, total = len(work.sizes), point[0], 0.0
    width = (work.probabilities.shape[1] - 1) // n_items
    for g in range(n_classes):
        highest = max(highest, point[g])
    for g in range(n_classes):
        total += math.exp(point[g] - highest)
    for g in range(n_classes):
        work.shares[0, g], work.shares[1, g] = math.exp(point[g] - highest) / total, 0.0
        for i in range(n_items):
            first, squares = n_classes + (g * n_items + i) * width, 0.0
            for c in range(work.sizes[i]):
                squares += point[first + c] * point[first + c]
            for c in range(work.sizes[i]):
                chance = point[first + c] * point[first + c] / squares
                work.probabilities[g // WIDTH, i * width + c, g % WIDTH] = max(chance, _LEAST)
                work.counts[g // WIDTH, i * width + c, g % WIDTH] = 0.0


@inner
def _multiply(table: Floats, rows: Ints, products: Floats) -> None:
    for n in range(len(products)):
        for k in range(len(table)):
            multiply_by_rows(table, rows, products, k, n)


@inner
def _add(table: Floats, rows: Ints, weights: Floats) -> None:
    for n in range(len(weights)):
        for k in range(len(table)):
            add_to_rows(table, rows, weights, k, n)


@inner
def _count(work: Classes) -> float:
    """In separate passes, since a vector is slow to load from scalars that were just stored."""
    joint, bundled, products, loglike = work.joint, work.bundled, work.products, 0.0
    for r in range(len(products)):
        for g in range(products.shape[1]):
            products[r, g] = 1.0
    _multiply(work.probabilities, work.members, products)
    for r in range(len(products)):
        for g in range(products.shape[1]):
            bundled[g // WIDTH, r, g % WIDTH] = products[r, g]
    for n in range(len(joint)):
        for g in range(joint.shape[1]):
            joint[n, g] = work.shares[0, g]
    _multiply(bundled, work.places, joint)
    for k in range(len(bundled)):
        for r in range(len(products)):
            for j in range(WIDTH):
                bundled[k, r, j] = 0.0
    for n in range(len(joint)):
        total = 0.0
        for g in range(joint.shape[1]):
            total += joint[n, g]
        loglike += work.weights[n] * math.log(total)
        scale = work.weights[n] / total
        for g in range(joint.shape[1]):
            joint[n, g] *= scale
            work.shares[1, g] += joint[n, g]
    _add(bundled, work.places, joint)
    for r in range(len(products)):
        for g in range(products.shape[1]):
            products[r, g] = bundled[g // WIDTH, r, g % WIDTH]
    _add(work.counts, work.members, products)
    return loglike


@jit
def class_objective(
    point: Floats, n_classes: int, strength: float, work: Classes, gradient: Floats
) -> float:
    """The point is the shares' logits, and then the roots of `NominalPart`."""
    _expand(point, n_classes, work)
    value, n_items, nobs = _count(work), len(work.sizes), 0.0
    width = (work.probabilities.shape[1] - 1) // n_items
    for g in range(n_classes):
        nobs += work.shares[1, g] + strength
    for g in range(n_classes):
        k, j = g // WIDTH, g % WIDTH
        gradient[g] = work.shares[1, g] + strength - nobs * work.shares[0, g]
        value += strength * math.log(n_classes * work.shares[0, g] + 1e-300)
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

"""Tables of independent items: their entries, and their sums over each respondent's answers.

The summed tables are (P, C + 1, columns), with place 0 for no answer and columns padded to
whole LANES.
"""

import math

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians
from ordmix._kernels.jit import jit
from ordmix._kernels.lanes import LANES, add_to, load, spread, store
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI, cdf, pdf


@jit
def look_up(codes: Ints, table: Floats, sums: Floats) -> None:
    for n in range(len(codes)):
        for first in range(0, table.shape[2], LANES):
            total = spread(0.0)
            for i in range(codes.shape[1]):
                total += load(table, i, codes[n, i] + 1, first)
            store(sums, n, first, total)


@jit
def tally(codes: Ints, weights: Floats, table: Floats) -> None:
    for n in range(len(codes)):
        for first in range(0, table.shape[2], LANES):
            weight = load(weights, n, first)
            for i in range(codes.shape[1]):
                add_to(table, i, codes[n, i] + 1, first, weight)


@jit
def fill_intervals(model: Gaussians, sizes: Ints, table: Floats) -> None:
    """Each answer's log probability in each component, and its derivatives by the two cuts."""
    for c in range(table.shape[1]):
        g, stretch = c // len(model.stretches), model.stretches[c % len(model.stretches)]
        for i in range(len(sizes)):
            scale, upper, at_upper, tail = 1.0 / math.sqrt(model.uniqueness[g, i]), -EDGE, 0.0, 0.0
            for k in range(sizes[i]):
                lower, at_lower, before = upper, at_upper, tail
                upper = (stretch * model.bounds[i, k + 1] - model.centres[g, i]) * scale
                at_upper, tail = pdf(upper), cdf(-abs(upper))
                mass = 1.0 - tail - before if lower < 0.0 <= upper else abs(tail - before)
                if mass > 1e-290:
                    table[0, c, i, k] = math.log(mass)
                    table[1, c, i, k], table[2, c, i, k] = -at_lower / mass, at_upper / mass
                else:  # the tail's leading term, which still tells clusters apart
                    near = max(lower, -upper, 1.0)
                    table[0, c, i, k] = min(
                        -0.5 * near * near - math.log(near) - LOG_ROOT_2PI, -667.0
                    )
                    table[1, c, i, k], table[2, c, i, k] = (
                        -near * (lower > 1.0),
                        near * (upper < -1.0),
                    )


@jit
def add_interval_gradients(
    model: Gaussians, sizes: Ints, table: Floats, counts: Floats, by: Gaussians
) -> None:
    for c in range(table.shape[1]):
        g, s = c // len(model.stretches), c % len(model.stretches)
        for i in range(len(sizes)):
            scale = 1.0 / math.sqrt(model.uniqueness[g, i])
            for k in range(1, sizes[i]):
                gradient = (
                    counts[c, i, k] * table[1, c, i, k]
                    + counts[c, i, k - 1] * table[2, c, i, k - 1]
                )
                gradient, cut = (
                    gradient * scale,
                    model.stretches[s] * model.bounds[i, k] - model.centres[g, i],
                )
                by.bounds[i, k] += gradient * model.stretches[s]
                by.stretches[s] += gradient * model.bounds[i, k]
                by.centres[g, i] -= gradient
                by.uniqueness[g, i] -= 0.5 * gradient * cut / model.uniqueness[g, i]

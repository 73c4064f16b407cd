"""The likelihood of items that are independent within a component, by looking it up in a table.

A pattern's log probability is then the sum of its answers' log probabilities. There are P items
with at most C categories, and codes (n, P) count from 0, with -1 for no answer. A *component* is
one cluster under one *stretch*, a factor on all the thresholds. The *cuts* of an answer are its
standardised thresholds, (stretch * bound - centre) / sqrt(uniqueness). ``by_x`` is a derivative.

The tables of `look_up` and `tally` are (P, C + 1, components), with place 0 for no answer. Their
last axis is padded to whole LANES, and `load`, `store` and `add_to` take so many numbers at once.
"""

import math

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians
from ordmix._kernels.jit import jit
from ordmix._kernels.lanes import LANES, add_to, broadcast, load, store
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI, cdf, pdf

# The first axis of a table of intervals, (3, components, P, C).
LOG_PROBABILITY = 0
_BY_LOWER = 1  # its derivative by the answer's lower cut
_BY_UPPER = 2

_LEAST_MASS = 1e-290
_LOG_LEAST_MASS = -667.0


@jit
def look_up(codes: Ints, table: Floats, sums: Floats) -> None:
    """Write to ``sums[n]`` the sum of the table's entries for the answers of pattern n."""
    for n in range(len(codes)):
        for first in range(0, table.shape[2], LANES):
            total = broadcast(0.0)
            for i in range(codes.shape[1]):
                total += load(table, i, codes[n, i] + 1, first)
            store(sums, n, first, total)


@jit
def tally(codes: Ints, weights: Floats, table: Floats) -> None:
    """Add ``weights[n]`` to the table's entries for the answers of pattern n."""
    for n in range(len(codes)):
        for first in range(0, table.shape[2], LANES):
            weight = load(weights, n, first)
            for i in range(codes.shape[1]):
                add_to(table, i, codes[n, i] + 1, first, weight)


@jit
def fill_intervals(model: Gaussians, sizes: Ints, table: Floats) -> None:
    """Write each answer's log probability in each component, and its derivatives by the two cuts.

    With mass = Phi(upper) - Phi(lower), they are log(mass), -phi(lower) / mass and
    phi(upper) / mass. The mass comes from the tails beyond the two cuts, so that it keeps its
    digits. Where it underflows, the leading term phi(z) / z at the nearer cut z takes its place,
    which still tells clusters apart.
    """
    for component in range(table.shape[1]):
        g = component // len(model.stretches)
        stretch = model.stretches[component % len(model.stretches)]
        for i in range(len(sizes)):
            scale = 1.0 / math.sqrt(model.uniqueness[g, i])
            upper = -EDGE
            at_upper = 0.0
            upper_tail = 0.0
            for code in range(sizes[i]):
                # The last answer's upper cut is this one's lower cut.
                lower = upper
                at_lower = at_upper
                lower_tail = upper_tail
                upper = (stretch * model.bounds[i, code + 1] - model.centres[g, i]) * scale
                at_upper = pdf(upper)
                upper_tail = cdf(-abs(upper))
                if lower < 0.0 <= upper:
                    mass = 1.0 - upper_tail - lower_tail
                else:
                    mass = abs(upper_tail - lower_tail)
                if mass > _LEAST_MASS:
                    table[LOG_PROBABILITY, component, i, code] = math.log(mass)
                    table[_BY_LOWER, component, i, code] = -at_lower / mass
                    table[_BY_UPPER, component, i, code] = at_upper / mass
                else:
                    z = max(lower, -upper, 1.0)
                    leading = -0.5 * z * z - math.log(z) - LOG_ROOT_2PI
                    table[LOG_PROBABILITY, component, i, code] = min(leading, _LOG_LEAST_MASS)
                    table[_BY_LOWER, component, i, code] = -z if lower > 1.0 else 0.0
                    table[_BY_UPPER, component, i, code] = z if upper < -1.0 else 0.0


@jit
def add_interval_gradients(
    model: Gaussians, sizes: Ints, table: Floats, counts: Floats, gradient: Gaussians
) -> None:
    """Add to ``gradient`` that of the sum of counts times log probabilities, by the chain rule.

    ``counts`` (components, P, C) are the expected numbers of each answer, and ``table`` is from
    `fill_intervals`. Cut k is the lower cut of answer k and the upper cut of answer k - 1. It is
    gap / sqrt(uniqueness), where gap = stretch * bound - centre.
    """
    for component in range(table.shape[1]):
        g = component // len(model.stretches)
        s = component % len(model.stretches)
        for i in range(len(sizes)):
            scale = 1.0 / math.sqrt(model.uniqueness[g, i])
            for k in range(1, sizes[i]):
                as_lower = counts[component, i, k] * table[_BY_LOWER, component, i, k]
                as_upper = counts[component, i, k - 1] * table[_BY_UPPER, component, i, k - 1]
                by_gap = (as_lower + as_upper) * scale
                gap = model.stretches[s] * model.bounds[i, k] - model.centres[g, i]
                gradient.bounds[i, k] += by_gap * model.stretches[s]
                gradient.stretches[s] += by_gap * model.bounds[i, k]
                gradient.centres[g, i] -= by_gap
                gradient.uniqueness[g, i] -= 0.5 * by_gap * gap / model.uniqueness[g, i]

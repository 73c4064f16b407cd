"""Iterative proportional fitting of a full table to its two-way margins."""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import jit


@jit
def ipf_sweep(table: Floats, margins: Floats, sizes: Ints, scratch: Floats) -> float:
    """Scale the flat ``table`` to each margin (P, P, C, C) in turn; return the worst misfit.

    ``scratch`` is (3, len(table)).
    """
    n_items = len(sizes)
    folded, scale, factors = scratch[0], scratch[1], scratch[2]
    worst, outer = 0.0, 1
    for i in range(n_items - 1):
        # Sum out the earlier items once, fit every pair (i, j) on what is left, and scale back.
        block = len(table) // outer
        for k in range(block):
            folded[k], scale[k] = 0.0, 1.0
        for o in range(outer):
            for k in range(block):
                folded[k] += table[np.uint64(o * block + k)]
        between = 1
        for j in range(i + 1, n_items):
            run = block // (sizes[i] * between * sizes[j])
            for a in range(sizes[i]):
                for b in range(sizes[j]):
                    total = 0.0
                    for m in range(between):
                        first = ((a * between + m) * sizes[j] + b) * run
                        for k in range(np.uint64(first), np.uint64(first + run)):
                            total += folded[k] * scale[k]
                    target = margins[i, j, a, b]
                    factors[b] = target / total if total > 1e-290 else 0.0
                    worst = max(worst, abs(total - target) / (target + 1e-6))
                for m in range(between):
                    for b in range(sizes[j]):
                        first = ((a * between + m) * sizes[j] + b) * run
                        for k in range(np.uint64(first), np.uint64(first + run)):
                            scale[k] *= factors[b]
            between *= sizes[j]
        for o in range(outer):
            for k in range(block):
                table[np.uint64(o * block + k)] *= scale[k]
        outer *= sizes[i]
    return worst

"""Iterative proportional fitting (IPF) of a full table to its two-way margins.

A pairwise fit gives each cluster's two-way tables, but classifying a respondent takes the
probability of a whole pattern. The paper (end of section 4) gets it by IPF (Deming and Stephan,
1940): a table over all P items is rescaled to each two-way margin in turn, until it has them all.
"""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import jit

_EMPTY = 1e-290  # a margin below this cannot be divided by
_MISFIT_FLOOR = 1e-6  # added to a target, so that the misfit of a near-empty cell stays small


@jit
def ipf_sweep(table: Floats, margins: Floats, sizes: Ints, scratch: Floats) -> float:
    """Scale ``table`` in place to each two-way margin in turn, and return the worst misfit met.

    For each pair i < j, the entries with the answers (a, b) are multiplied by target / current,
    where the target is ``margins[i, j, a, b]`` and current is their sum. The misfit is
    |current - target| / target.

    ``table`` is flat, with the last item varying fastest. ``sizes`` (P,) are the items' numbers of
    categories, and ``scratch`` is (3, len(table)). Indices are unsigned so that loops vectorise.
    """
    n_items = len(sizes)
    collapsed = scratch[0]  # the table, summed over the items before i
    scale = scratch[1]  # what each entry of that has been multiplied by so far
    factors = scratch[2]  # target / current, for each answer b
    worst = 0.0
    n_before = 1  # the patterns of the items before i
    for i in range(n_items - 1):
        # No pair (i, j) involves the earlier items, so they are summed out once for all j.
        n_collapsed = len(table) // n_before
        for k in range(n_collapsed):
            collapsed[k] = 0.0
            scale[k] = 1.0
        for before in range(n_before):
            for k in range(n_collapsed):
                collapsed[k] += table[np.uint64(before * n_collapsed + k)]

        n_between = 1  # the patterns of the items between i and j
        for j in range(i + 1, n_items):
            # The collapsed table has the axes (a, between, b, after).
            n_after = n_collapsed // (sizes[i] * n_between * sizes[j])
            for a in range(sizes[i]):
                for b in range(sizes[j]):
                    current = 0.0
                    for between in range(n_between):
                        first = ((a * n_between + between) * sizes[j] + b) * n_after
                        for k in range(np.uint64(first), np.uint64(first + n_after)):
                            current += collapsed[k] * scale[k]
                    target = margins[i, j, a, b]
                    factors[b] = target / current if current > _EMPTY else 0.0
                    worst = max(worst, abs(current - target) / (target + _MISFIT_FLOOR))
                for between in range(n_between):
                    for b in range(sizes[j]):
                        first = ((a * n_between + between) * sizes[j] + b) * n_after
                        for k in range(np.uint64(first), np.uint64(first + n_after)):
                            scale[k] *= factors[b]
            n_between *= sizes[j]

        # Apply the factors of all those pairs to the full table at once.
        for before in range(n_before):
            for k in range(n_collapsed):
                table[np.uint64(before * n_collapsed + k)] *= scale[k]
        n_before *= sizes[i]
    return worst

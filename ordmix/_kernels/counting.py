"""Passes between answer patterns and the cells of their two-way tables.

Codes are (rows, P) int8 for P items. They count from 0, with -1 for no answer. A cell (i, j, a, b)
is answer a to item i together with answer b to item j. A respondent who answered item i alone is in
no pair, so that *lone answer* is counted in the cell (i, i, a, a).

Indices are made unsigned, which saves compiled code a check of their sign.
"""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import jit


@jit
def _count_pairs(codes: Ints, weights: Floats, places: Ints, counts: Floats) -> None:
    """Add each row's weight to the lower triangle of ``counts``, once for each pair of its answers.

    ``counts`` is square, with a row and a column for every answer to every item, no answer
    included. ``places`` (P,) is work space for where one row's answers lie in it.
    """
    n_rows, n_items = codes.shape
    places_per_item = len(counts) // n_items
    for n in range(n_rows):
        weight = weights[n]
        n_answered = 0
        last_answered = 0
        for i in range(n_items):
            code = codes[n, i] + 1
            place = np.uint64(i * places_per_item + code)
            places[i] = place
            if code:
                n_answered += 1
                last_answered = i
            for j in range(i):
                counts[place, places[j]] += weight
        if n_answered == 1:
            lone = places[last_answered]
            counts[lone, lone] += weight / 2  # it is doubled when the triangle is mirrored


def tabulate(codes: Ints, weights: Floats, width: int) -> Floats:
    """Return all weighted two-way tables, (P, P, width, width), lone answers on the diagonal."""
    n_items = codes.shape[1]
    places_per_item = width + 1  # place 0 collects the missing answers, which saves a branch
    counts = np.zeros((n_items * places_per_item,) * 2)
    _count_pairs(codes, weights, np.empty(n_items, np.uint64), counts)
    lower = counts.reshape(n_items, places_per_item, n_items, places_per_item)[:, 1:, :, 1:]
    return np.ascontiguousarray(lower.transpose(0, 2, 1, 3) + lower.transpose(2, 0, 3, 1))


@jit
def sum_cell_rows(
    codes: Ints, cell_rows: Ints, starts: Ints, columns: Ints, values: Floats, sums: Floats
) -> None:
    """Add to ``sums[n]`` the rows of a sparse matrix that belong to the cells of pattern n.

    With the cells' scores as the rows, that is each pattern's score in the pairwise likelihood.
    ``starts``, ``columns`` and ``values`` are the matrix in compressed sparse row (CSR) form.
    ``cell_rows`` (P, P, C, C) gives each cell's row, or -1 if it has none.
    """
    n_rows, n_items = codes.shape
    for n in range(n_rows):
        n_answered = 0
        for i in range(n_items):
            if codes[n, i] >= 0:
                n_answered += 1
        for i in range(n_items):
            first_partner = i if n_answered == 1 else i + 1  # a lone answer pairs with itself
            for j in range(first_partner, n_items):
                if codes[n, i] < 0 or codes[n, j] < 0:
                    continue
                row = cell_rows[i, j, codes[n, i], codes[n, j]]
                if row >= 0:
                    for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                        sums[n, np.uint64(columns[k])] += values[k]

"""Passes over answer patterns. Codes are (rows, P) int8 from 0, with -1 for no answer."""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import jit


@jit
def _count(codes: Ints, weights: Floats, places: Ints, padded: Floats) -> None:
    n_rows, n_items = codes.shape
    side = len(padded) // n_items
    for n in range(n_rows):
        weight, answered, latest = weights[n], 0, 0
        for i in range(n_items):
            code = codes[n, i] + 1
            places[i] = place = np.uint64(i * side + code)
            if code:
                answered, latest = answered + 1, i
            for j in range(i):
                padded[place, places[j]] += weight
        if answered == 1:
            padded[places[latest], places[latest]] += weight / 2  # doubled when mirrored


def tabulate(codes: Ints, weights: Floats, width: int) -> Floats:
    """All two-way tables, (P, P, width, width), with lone answers on the diagonal."""
    n_items = codes.shape[1]
    side = width + 1  # place 0 collects the missing answers, so the hot loop has no branch
    padded = np.zeros((n_items * side,) * 2)
    _count(codes, weights, np.empty(n_items, np.uint64), padded)
    tables = padded.reshape(n_items, side, n_items, side)[:, 1:, :, 1:]
    return np.ascontiguousarray(tables.transpose(0, 2, 1, 3) + tables.transpose(2, 0, 3, 1))


@jit
def sum_cell_rows(
    codes: Ints, cell_rows: Ints, starts: Ints, columns: Ints, values: Floats, sums: Floats
) -> None:
    """For each pattern, add up the rows of a CSR matrix that belong to its cells.

    ``cell_rows`` (P, P, C, C) gives each cell's row, or -1.
    """
    n_rows, n_items = codes.shape
    for n in range(n_rows):
        answered = 0
        for i in range(n_items):
            answered += codes[n, i] >= 0
        for i in range(n_items):
            for j in range(i if answered == 1 else i + 1, n_items):
                if codes[n, i] < 0 or codes[n, j] < 0:
                    continue
                row = cell_rows[i, j, codes[n, i], codes[n, j]]
                if row >= 0:
                    for k in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                        sums[n, np.uint64(columns[k])] += values[k]

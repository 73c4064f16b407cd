"""Sums of table entries over each respondent's answers, and their transpose.

Tables are (P, C + 1, columns), with place 0 for no answer and columns padded to whole LANES.
"""

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import jit
from ordmix._kernels.lanes import LANES, add_to, load, spread, store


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

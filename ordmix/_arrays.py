"""Array type names, the one rule for splitting work into bounded blocks, and small helpers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# Real, or complex while a complex step carries a derivative through.
Numbers = NDArray[Any]
# That step h: f'(x) = Im f(x + i h) / h. Nothing is subtracted, so it can be this small.
COMPLEX_STEP = 1e-30

# On Linux, freed memory goes back to the system unless a larger block has been freed before. Having
# it paged in again for every temporary array takes up to a quarter of the time of errors and short
# fits. So one large block is freed here, which costs nothing, since it is never touched.
np.empty(30_000_000, np.uint8)


def blocks(n_rows: int, row_width: int, most: int = 4_000_000) -> Iterator[slice]:
    """Yield slices over ``n_rows`` that each hold ``most`` values at most, and at least one row."""
    step = max(1, most // max(row_width, 1))
    for first in range(0, n_rows, step):
        yield slice(first, min(first + step, n_rows))


def group_sums(groups: Ints, values: Floats | None, n_groups: int = 0) -> Floats:
    """Return the sum of ``values`` in each group, numbered from 0; without values, their sizes."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)


def diagonal(matrices: Numbers) -> Numbers:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def flattened(values: Numbers, n_axes: int) -> Numbers:
    """Return ``values`` with the last ``n_axes`` joined, also when they are empty."""
    return values.reshape(*values.shape[:-n_axes], math.prod(values.shape[-n_axes:]))


def pivot_rows(matrix: Floats) -> Ints:
    """Return as many rows of a tall matrix as it has columns, chosen to be far from collinear.

    Each is the row that has most left after projecting out those before it, by a pivoted QR.
    """
    if not matrix.size:
        return np.zeros(0, np.int64)
    from scipy.linalg import qr  # imported late: reading a file needs none of SciPy

    _, pivots = qr(matrix.T, pivoting=True, mode="r")
    return pivots[: matrix.shape[1]].astype(np.int64)

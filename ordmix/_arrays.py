"""Array type names, and the one rule for splitting work into bounded blocks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
# Real, or complex while a complex step carries a derivative through.
Numbers = NDArray[Any]


def blocks(n_rows: int, row_width: int, most: int = 4_000_000) -> Iterator[slice]:
    """Slices over ``n_rows`` that each hold ``most`` values at most, and at least one row."""
    step = max(1, most // max(row_width, 1))
    for first in range(0, n_rows, step):
        yield slice(first, min(first + step, n_rows))


def group_sums(groups: Ints, values: Floats | None, n_groups: int = 0) -> Floats:
    """The sum of ``values`` in each group from 0, or the groups' sizes."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)

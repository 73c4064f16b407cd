"""Linear restrictions, as all the parameters in terms of the free ones: theta = K phi + c."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, Numbers

_ZERO = 1e-10  # what elimination leaves below this is rounding error
_TIED = 0.999  # coefficients this close to the largest count as equal to it


class Restriction(NamedTuple):
    """The map theta = K phi + c, in which phi is a subset of theta."""

    basis: sparse.csr_array  # K
    offset: Floats  # c
    kept: Ints  # where in theta each of phi stands
    transposed: sparse.csr_array  # K', since SciPy takes longer to transpose than to multiply

    @classmethod
    def of_ties(cls, values: Floats, keys: Sequence[tuple[int, Hashable]]) -> "Restriction":
        """Return the restriction that fixes some entries of theta, and makes others equal.

        ``keys`` has the place of each entry that is not fixed, with a key. Entries with the same
        key are one free parameter. ``values`` has the fixed entries, and 0 for the others.
        """
        column_of_key: dict[Hashable, int] = {}
        for _, key in keys:
            column_of_key.setdefault(key, len(column_of_key))
        rows = np.array([place for place, _ in keys], int)
        columns = np.array([column_of_key[key] for _, key in keys], int)
        size = (len(values), len(column_of_key))
        basis = sparse.csr_array((np.ones(len(rows)), (rows, columns)), size)
        _, first_of_each = np.unique(columns, return_index=True)
        return cls(basis, values, rows[first_of_each], basis.T.tocsr())

    @classmethod
    def of_equations(cls, matrix: Floats, values: Floats) -> "Restriction":
        """Return the restriction under which matrix @ theta = values.

        Each independent equation is solved for one parameter, and the other parameters stay free.
        """
        removed, solved = _eliminate(matrix, values)
        n_params = matrix.shape[1]
        kept = np.setdiff1d(np.arange(n_params), removed)
        basis = sparse.lil_array(sparse.eye_array(n_params, format="csr")[:, kept])
        basis[removed] = -solved[:, kept]
        offset = np.zeros(n_params)
        offset[removed] = solved[:, -1]
        return cls(basis.tocsr(), offset, kept, basis.T.tocsr())

    def expand(self, free: Numbers) -> Numbers:
        """Return theta, given phi along the last axis."""
        return self.offset + (self.basis @ free.T).T

    def pull_back(self, gradient: Numbers) -> Numbers:
        """Return the gradient by phi, given that by theta along the last axis."""
        return (self.transposed @ gradient.T).T


def _eliminate(matrix: Floats, values: Floats) -> tuple[list[int], Floats]:
    """Reduce [matrix, values] by Gauss-Jordan elimination; return the pivots and their rows.

    An equation's pivot is the parameter with the largest coefficient, and among ties the last. So
    "a = b" keeps a. An equation that follows from the earlier ones is dropped.
    """
    rows = np.column_stack([matrix, values])
    row_of_pivot: dict[int, int] = {}
    for k, row in enumerate(rows):
        magnitudes = np.abs(row[:-1])
        if magnitudes.max() < _ZERO * max(np.abs(matrix[k]).max(), _ZERO):
            if abs(row[-1]) > _ZERO:
                raise ValueError("The constraints contradict each other.")
            continue
        pivot = int(np.flatnonzero(magnitudes > _TIED * magnitudes.max())[-1])
        row_of_pivot[pivot] = k
        scaled = row / row[pivot]
        rows -= np.outer(rows[:, pivot], scaled)
        rows[k] = scaled
    return list(row_of_pivot), rows[list(row_of_pivot.values())]

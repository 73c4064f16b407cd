"""Linear restrictions, as all the parameters in terms of the free ones: theta = K phi + c."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Floats, Ints, Numbers

_ZERO = 1e-10


class Restriction(NamedTuple):
    basis: sparse.csr_array  # K
    offset: Floats  # c
    kept: Ints  # where in theta each of phi stands
    transposed: sparse.csr_array  # SciPy takes longer to transpose than to multiply

    @classmethod
    def of_ties(cls, values: Floats, keys: Sequence[tuple[int, Hashable]]) -> "Restriction":
        """``keys`` has the places that are free. Those with one key are equal."""
        columns: dict[Hashable, int] = {}
        rows = np.array([place for place, _ in keys], int)
        own = np.array([columns.setdefault(key, len(columns)) for _, key in keys], int)
        basis = sparse.csr_array((np.ones(len(rows)), (rows, own)), (len(values), len(columns)))
        return cls(basis, values, rows[np.unique(own, return_index=True)[1]], basis.T.tocsr())

    @classmethod
    def of_equations(cls, matrix: Floats, values: Floats) -> "Restriction":
        """Of matrix @ theta = values. Each equation removes the last of its weightiest terms."""
        rows, removed = np.column_stack([matrix, values]), dict[int, int]()
        for k, row in enumerate(rows):
            sizes = np.abs(row[:-1])
            if sizes.max() < _ZERO * max(np.abs(matrix[k]).max(), _ZERO):
                if abs(row[-1]) > _ZERO:
                    raise ValueError("The constraints contradict each other.")
                continue
            pivot = int(np.flatnonzero(sizes > 0.999 * sizes.max())[-1])
            removed[pivot], scaled = k, row / row[pivot]
            rows -= np.outer(rows[:, pivot], scaled)
            rows[k] = scaled
        size, solved = matrix.shape[1], rows[list(removed.values())]
        kept, offset = np.setdiff1d(np.arange(size), list(removed)), np.zeros(size)
        basis = sparse.lil_array(sparse.eye_array(size, format="csr")[:, kept])
        basis[list(removed)], offset[list(removed)] = -solved[:, kept], solved[:, -1]
        return cls(basis.tocsr(), offset, kept, basis.T.tocsr())

    def expand(self, free: Numbers) -> Numbers:
        return self.offset + (self.basis @ free.T).T

    def pull_back(self, gradient: Numbers) -> Numbers:
        return (self.transposed @ gradient.T).T

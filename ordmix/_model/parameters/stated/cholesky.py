"""A Cholesky root that complex steps can differentiate, and its derivative in reverse."""

from contextlib import suppress

import numpy as np

from ordmix._arrays import Numbers, diagonal

# These are added to each variance, so that a singular matrix has a root.
_RELATIVE_RIDGE = 1e-9
_ABSOLUTE_RIDGE = 1e-24


def cholesky(matrices: Numbers) -> Numbers:
    """Return the lower triangular T with T T' = V, for each matrix V, even if it is singular.

    NumPy's routine conjugates complex entries, which would lose a complex step, and it fails on a
    matrix that is not positive definite. Those cases are computed column by column, and a pivot
    that is not positive is replaced by the ridge.
    """
    ridge = _RELATIVE_RIDGE * np.abs(diagonal(matrices).real) + _ABSOLUTE_RIDGE
    matrices = matrices + ridge[..., None] * np.eye(ridge.shape[-1])
    if not np.iscomplexobj(matrices):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrices)
    roots = np.zeros(matrices.shape, matrices.dtype)
    for k in range(matrices.shape[-1]):
        column = matrices[..., k:, k] - (roots[..., k:, :k] * roots[..., k, None, :k]).sum(axis=-1)
        column[..., 0] = np.where(column[..., 0].real > 0, column[..., 0], ridge[..., k])
        roots[..., k:, k] = column / np.sqrt(column[..., :1])
    return roots


def pull_back_cholesky(roots: Numbers, by_roots: Numbers) -> Numbers:
    """Turn a gradient B by the roots T into the symmetric gradient by their matrices T T'.

    It is the symmetric part of T'^-1 H(T' B) T^-1, where H keeps the lower triangle and halves the
    diagonal (Murray 2016, "Differentiation of the Cholesky decomposition").
    """
    inverse = np.linalg.inv(roots)
    halved = np.tri(roots.shape[-1]) - 0.5 * np.eye(roots.shape[-1])
    product = inverse.mT @ (halved * (roots.mT @ np.tril(by_roots))) @ inverse
    return 0.5 * (product + product.mT)

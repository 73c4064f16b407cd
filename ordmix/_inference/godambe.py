"""The rank of the information, the Godambe covariance, and the delta method."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import Floats, blocks

# On the scale where every parameter's information is 1. Rounding leaves about 1e-15.
_SMALLEST_EIGENVALUE = 1e-11
# An estimate that moves this much along a lost direction, relatively, has no standard error.
_NEGLIGIBLE_SHARE = 1e-4


class Rank(NamedTuple):
    """The directions that the data do not determine."""

    scales: Floats  # (d,) one over the root of each parameter's information
    lost: Floats  # (d, d - rank) orthonormal, in scaled parameters

    @classmethod
    def of(cls, information: Floats) -> "Rank":
        # A parameter with no information keeps its units, or the penalty's curvature would blow up.
        diagonal = np.diag(information)
        scales = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
        scaled = information * scales * scales[:, None]
        if _positive_definite(scaled - _SMALLEST_EIGENVALUE * np.eye(len(scales))):
            return cls(scales, np.zeros((len(scales), 0)))
        values, vectors = np.linalg.eigh(scaled)
        return cls(scales, vectors[:, values < _SMALLEST_EIGENVALUE])

    @property
    def rank(self) -> int:
        return self.lost.shape[0] - self.lost.shape[1]

    def invert(self, matrix: Floats) -> Floats | None:
        """The inverse over the directions that are kept; None if not positive definite there."""
        scaled, lost = matrix * self.scales * self.scales[:, None], self.lost
        if lost.size:
            scaled -= lost @ (lost.T @ scaled)
            scaled += (lost - scaled @ lost) @ lost.T
        root, failed = linalg.lapack.dpotrf(scaled, lower=True, overwrite_a=True)
        if failed:
            return None
        inverse = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        inverse += np.tril(inverse, -1).T
        if lost.size:
            inverse -= lost @ lost.T
        return inverse * self.scales * self.scales[:, None]


def _positive_definite(matrix: Floats) -> bool:
    return not linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)[1]


class Uncertainty(NamedTuple):
    covariance: Floats  # (d, d) over the directions that are kept; NaN if there is none
    rank: Rank
    trace: float  # of H^-1 V, scaled up by d / rank
    trace_by_outer_product: bool  # the observed H was asked for, but is not positive definite

    def errors(self, jacobian: sparse.csr_array) -> Floats:
        """Standard errors of the functions with these derivatives; NaN where not estimable."""
        variances = np.empty(jacobian.shape[0])
        for rows in blocks(*jacobian.shape):
            part = jacobian if rows == slice(0, len(variances)) else jacobian[rows]
            dense = part.toarray()
            variances[rows] = ((part @ self.covariance) * dense).sum(axis=1)
            if self.rank.lost.size:
                dense *= self.rank.scales
                exposed = np.linalg.norm(dense @ self.rank.lost, axis=1)
                variances[rows][exposed > _NEGLIGIBLE_SHARE * np.linalg.norm(dense, axis=1)] = (
                    np.nan
                )
        return np.sqrt(np.maximum(variances, 0.0))


def sandwich(
    rank: Rank, outer_product: Floats, information: Floats, bread: Floats | None, variance: Floats
) -> Uncertainty:
    """``bread`` is the inverse of ``information`` plus the penalty's curvature, if it has one."""
    inverse = rank.invert(information)
    replaced = inverse is None and information is not outer_product
    if replaced:
        inverse = rank.invert(outer_product)
    trace = np.nan if inverse is None else np.vdot(inverse, variance) * len(variance) / rank.rank
    covariance = np.full(variance.shape, np.nan) if bread is None else bread @ variance @ bread
    return Uncertainty(0.5 * (covariance + covariance.T), rank, float(trace), replaced)

"""The rank of the information, the Godambe covariance, and the delta method."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import Bools, Floats, blocks

# On the scale where every parameter's information is 1. Rounding leaves about 1e-15.
_SMALLEST_EIGENVALUE = 1e-11
# An estimate that moves this much along a lost direction, relatively, has no standard error.
_NEGLIGIBLE_SHARE = 1e-4
_FLAT = 1e-3  # of a Hessian on that scale, which has the error of its optimum and its differences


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

    def exposed(self, jacobian: sparse.csr_array) -> Bools:
        """Which functions with these derivatives move along a lost direction."""
        exposed = np.zeros(jacobian.shape[0], bool)
        for rows in blocks(*jacobian.shape) if self.lost.size else ():
            scaled = jacobian[rows].toarray() * self.scales
            moves = np.linalg.norm(scaled @ self.lost, axis=1)
            exposed[rows] = moves > _NEGLIGIBLE_SHARE * np.linalg.norm(scaled, axis=1)
        return exposed

    def confirmed(self, hessian: Floats) -> "Rank":
        """With only the lost directions along which ``hessian`` is flat too.

        The scores' outer product also loses rank for want of distinct answer patterns.
        """
        along = self.lost * self.scales[:, None]
        values, vectors = np.linalg.eigh(along.T @ hessian @ along)
        return self._replace(lost=self.lost @ vectors[:, np.abs(values) < _FLAT])

    def invert(self, matrix: Floats) -> Floats | None:
        """The inverse over the directions that are kept; None if not positive definite there."""
        scaled, lost = matrix * self.scales * self.scales[:, None], self.lost
        if lost.size:
            scaled -= lost @ (lost.T @ scaled)
            scaled += (lost - scaled @ lost) @ lost.T
        root, failed = linalg.lapack.dpotrf(scaled, lower=True, overwrite_a=True)
        if failed or not np.isfinite(root.diagonal()).all():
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
    information: str  # which H it has: "opg" or "observed"
    fallback: str = ""  # why the default is not "observed": "slow" or "indefinite"

    def errors(self, jacobian: sparse.csr_array) -> Floats:
        """Standard errors of the functions with these derivatives; NaN where not estimable."""
        variances = np.empty(jacobian.shape[0])
        for rows in blocks(*jacobian.shape):
            part = jacobian if rows == slice(0, len(variances)) else jacobian[rows]
            variances[rows] = ((part @ self.covariance) * part.toarray()).sum(axis=1)
        return np.where(self.rank.exposed(jacobian), np.nan, np.sqrt(np.maximum(variances, 0.0)))


class Trace(NamedTuple):
    """The effective number of parameters."""

    value: float  # of H^-1 V, scaled up by d / rank
    by_outer_product: bool  # the observed H was asked for, but is not positive definite

    @classmethod
    def of(
        cls, rank: Rank, outer_product: Floats, information: Floats, variance: Floats
    ) -> "Trace":
        inverse = rank.invert(information)
        replaced = inverse is None and information is not outer_product
        if replaced:
            inverse = rank.invert(outer_product)
        if inverse is None:
            return cls(np.nan, replaced)
        return cls(float(np.vdot(inverse, variance) * len(variance) / rank.rank), replaced)

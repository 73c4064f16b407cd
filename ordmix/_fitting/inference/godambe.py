"""The rank of the information, the Godambe covariance, and the delta method.

There are d parameters. H is the sensitivity matrix and V the variability matrix, so that the
estimates' covariance is H^-1 V H^-1. A direction of the parameters is *lost* if it has no
information. Whatever does not move along such a direction can still be estimated, so H is inverted
over the directions that are kept. A *Jacobian* J is (functions, d).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ordmix._arrays import Bools, Floats, blocks
from ordmix._fitting.inference.policies import DERIVATIVES


class Rank(NamedTuple):
    """The directions that the data do not determine."""

    scales: Floats  # (d,) one over the root of each parameter's information
    lost: Floats  # (d, d - rank) orthonormal, in scaled parameters

    @classmethod
    def of(cls, information: Floats) -> "Rank":
        """Return the eigenvectors with no information, once each parameter's is scaled to 1."""
        # A parameter with no information keeps its units, or the penalty's curvature would blow up.
        diagonal = np.diag(information)
        scales = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
        scaled = information * scales * scales[:, None]
        least = DERIVATIVES.least_eigenvalue
        if _positive_definite(scaled - least * np.eye(len(scales))):  # quicker than eigenvalues
            return cls(scales, np.zeros((len(scales), 0)))
        values, vectors = np.linalg.eigh(scaled)
        return cls(scales, vectors[:, values < least])

    @property
    def rank(self) -> int:
        return self.lost.shape[0] - self.lost.shape[1]

    def exposed(self, jacobian: sparse.csr_array) -> Bools:
        """Return which functions with these derivatives move along a lost direction."""
        exposed = np.zeros(jacobian.shape[0], bool)
        for rows in blocks(*jacobian.shape) if self.lost.size else ():
            scaled = jacobian[rows].toarray() * self.scales
            moves = np.linalg.norm(scaled @ self.lost, axis=1)
            exposed[rows] = moves > DERIVATIVES.negligible_share * np.linalg.norm(scaled, axis=1)
        return exposed

    def confirmed(self, hessian: Floats) -> "Rank":
        """Return only those lost directions along which ``hessian`` is flat too.

        The scores' outer product also loses rank for want of distinct answer patterns.
        """
        along = self.lost * self.scales[:, None]
        values, vectors = np.linalg.eigh(along.T @ hessian @ along)
        return self._replace(
            lost=self.lost @ vectors[:, np.abs(values) < DERIVATIVES.least_curvature]
        )

    def invert(self, matrix: Floats) -> Floats | None:
        """Return the inverse over the kept directions; None if not positive definite there.

        With L the lost directions and K = I - L L', the scaled matrix M gives

            (K M K + L L')^-1 - L L'
        """
        lost = self.lost
        scaled = matrix * self.scales * self.scales[:, None]
        if lost.size:
            scaled -= lost @ (lost.T @ scaled)  # K M
            scaled += (lost - scaled @ lost) @ lost.T  # K M K + L L'
        root, failed = linalg.lapack.dpotrf(scaled, lower=True, overwrite_a=True)
        if failed or not np.isfinite(root.diagonal()).all():
            return None
        inverse = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        inverse += np.tril(inverse, -1).T  # LAPACK fills only the lower half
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
        """Return the delta method's errors, sqrt(diag(J C J')); NaN where not estimable."""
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
        """Return tr(H^-1 V), with H the ``information`` or, failing that, the outer product.

        Lost directions count as an average one does, so that no model gains by lacking rank.
        """
        inverse = rank.invert(information)
        replaced = inverse is None and information is not outer_product
        if replaced:
            inverse = rank.invert(outer_product)
        if inverse is None:
            return cls(np.nan, replaced)
        return cls(float(np.vdot(inverse, variance) * len(variance) / rank.rank), replaced)

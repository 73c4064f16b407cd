"""The covariances Sigma_g of P latent items within G clusters, as whole matrices or as factors.

Both forms have the same methods. Leading axes, where present, run over several mixtures. A gradient
by the covariances is held in the same form as they are.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened


class Dense(NamedTuple):
    """Each cluster's covariance as a whole matrix."""

    covariances: Numbers  # (G, P, P)

    def matrices(self) -> Numbers:
        return self.covariances

    def variances(self) -> Numbers:
        return diagonal(self.covariances)

    def of_clusters(self, clusters: Ints) -> "Dense":
        return Dense(self.covariances[clusters])

    def of_items(self, items: Ints, scales: Floats) -> "Dense":
        """Return the covariances of these items, each multiplied by its entry of ``scales``."""
        return Dense(self.covariances[:, items[:, None], items] * np.outer(scales, scales))

    def plus(self, other: "Within", times: float) -> "Dense":
        """Return this gradient plus ``times`` another of the same form."""
        assert isinstance(other, Dense)
        return Dense(self.covariances + times * other.covariances)

    def solve_total(self, shares: Numbers, centred: Numbers, right: Numbers) -> Numbers:
        """Return T^-1 ``right``, for the total covariance T = sum_g p_g (Sigma_g + d_g d_g').

        The p_g are the ``shares``, and the d_g are the ``centred`` means of the clusters, (G, P).
        """
        second_moments = self.covariances + centred[..., :, None] * centred[..., None, :]
        total = (shares[..., None, None] * second_moments).sum(axis=-3)
        return np.linalg.solve(total, right)

    def flat(self) -> Numbers:
        """Return all the lower triangles in one row."""
        lower = np.tril_indices(self.covariances.shape[-1])
        return flattened(self.covariances[..., *lower], 2)


class Factored(NamedTuple):
    """Each cluster's covariance as Sigma_g = loadings[g] loadings[g]' + diag(uniqueness[g])."""

    loadings: Numbers  # (G, P, factors): first a cluster's own columns, and then the shared ones
    uniqueness: Numbers  # (G, P) the unique variances
    n_shared: int  # the columns of the loadings that are the same in all the clusters

    @classmethod
    def of(cls, own: Numbers, shared: Numbers, uniqueness: Numbers) -> "Factored":
        """Join each cluster's own loadings, (G, P, Q), and the shared ones, (P, K)."""
        n_shared = shared.shape[-1]
        repeated = np.broadcast_to(shared[..., None, :, :], (*own.shape[:-1], n_shared))
        return cls(np.concatenate([own, repeated], axis=-1), uniqueness, n_shared)

    @property
    def own(self) -> Numbers:
        return self.loadings[..., : self.loadings.shape[-1] - self.n_shared]

    @property
    def shared(self) -> Numbers:
        return self.loadings[..., 0, :, self.loadings.shape[-1] - self.n_shared :]

    def matrices(self) -> Numbers:
        unique = self.uniqueness[..., None] * np.eye(self.uniqueness.shape[-1])
        return self.loadings @ self.loadings.mT + unique

    def variances(self) -> Numbers:
        return (self.loadings**2).sum(axis=-1) + self.uniqueness

    def of_clusters(self, clusters: Ints) -> "Factored":
        return Factored(self.loadings[clusters], self.uniqueness[clusters], self.n_shared)

    def of_items(self, items: Ints, scales: Floats) -> "Factored":
        """Return the covariances of these items, each multiplied by its entry of ``scales``."""
        loadings = self.loadings[:, items] * scales[:, None]
        return Factored(loadings, self.uniqueness[:, items] * scales**2, self.n_shared)

    def plus(self, other: "Within", times: float) -> "Factored":
        """Return this gradient plus ``times`` another of the same form."""
        assert isinstance(other, Factored)
        loadings = self.loadings + times * other.loadings
        return Factored(loadings, self.uniqueness + times * other.uniqueness, self.n_shared)

    def solve_total(self, shares: Numbers, centred: Numbers, right: Numbers) -> Numbers:
        """Return T^-1 ``right``, for the total covariance T = sum_g p_g (Sigma_g + d_g d_g').

        The p_g are the ``shares``, and the d_g are the ``centred`` means of the clusters, (G, P).
        T is U U' + D, where D has the mean unique variances, and U has the shared loadings beside
        each cluster's own loadings and d_g, times sqrt(p_g). Woodbury's identity then avoids any
        matrix of size P by P:

            T^-1 = D^-1 - D^-1 U (I + U' D^-1 U)^-1 U' D^-1
        """
        own_columns = np.concatenate([self.own, centred[..., None]], -1)
        own_columns = own_columns * np.sqrt(shares)[..., None, None]
        side_by_side = flattened(np.moveaxis(own_columns, -3, -2), 2)
        columns = np.concatenate([self.shared, side_by_side], -1)  # U
        uniqueness = (shares[..., None] * self.uniqueness).sum(axis=-2)[..., None]  # D
        scaled = columns / uniqueness
        core = np.eye(columns.shape[-1]) + columns.mT @ scaled
        return right / uniqueness - scaled @ np.linalg.solve(core, scaled.mT @ right)

    def flat(self) -> Numbers:
        """Return the loadings and then the unique variances, in one row."""
        return np.concatenate([flattened(self.loadings, 3), flattened(self.uniqueness, 2)], axis=-1)


Within = Dense | Factored

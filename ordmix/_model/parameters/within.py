"""The covariances within clusters, held as whole matrices or as factors.

Leading axes, where present, run over several mixtures.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened


class Dense(NamedTuple):
    covariances: Numbers  # (G, P, P)

    def matrices(self) -> Numbers:
        return self.covariances

    def variances(self) -> Numbers:
        return diagonal(self.covariances)

    def of_clusters(self, clusters: Ints) -> "Dense":
        return Dense(self.covariances[clusters])

    def of_items(self, items: Ints, scales: Floats) -> "Dense":
        return Dense(self.covariances[:, items[:, None], items] * np.outer(scales, scales))

    def solve_total(self, shares: Numbers, centred: Numbers, right: Numbers) -> Numbers:
        """The inverse of within plus between, times ``right``."""
        moments = self.covariances + centred[..., :, None] * centred[..., None, :]
        return np.linalg.solve((shares[..., None, None] * moments).sum(axis=-3), right)

    def flat(self) -> Numbers:
        lower = np.tril_indices(self.covariances.shape[-1])
        return flattened(self.covariances[..., *lower], 2)


class Factored(NamedTuple):
    """Cluster g has the covariance loadings[g] loadings[g]' + diag(uniqueness[g])."""

    loadings: Numbers  # (G, P, M); all clusters have the same last ``n_shared`` columns
    uniqueness: Numbers  # (G, P)
    n_shared: int

    @classmethod
    def of(cls, own: Numbers, shared: Numbers, uniqueness: Numbers) -> "Factored":
        """From each cluster's own loadings (G, P, Q) and the shared ones (P, K)."""
        repeated = np.broadcast_to(shared[..., None, :, :], (*own.shape[:-1], shared.shape[-1]))
        return cls(np.concatenate([own, repeated], axis=-1), uniqueness, shared.shape[-1])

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
        loadings = self.loadings[:, items] * scales[:, None]
        return Factored(loadings, self.uniqueness[:, items] * scales**2, self.n_shared)

    def solve_total(self, shares: Numbers, centred: Numbers, right: Numbers) -> Numbers:
        """By Woodbury's identity, so that nothing of size P by P is formed."""
        apart = (
            np.concatenate([self.own, centred[..., None]], -1) * np.sqrt(shares)[..., None, None]
        )
        common = np.concatenate([self.shared, flattened(np.moveaxis(apart, -3, -2), 2)], -1)
        uniqueness = (shares[..., None] * self.uniqueness).sum(axis=-2)[..., None]
        scaled = common / uniqueness
        core = np.eye(common.shape[-1]) + common.mT @ scaled
        return right / uniqueness - scaled @ np.linalg.solve(core, scaled.mT @ right)

    def flat(self) -> Numbers:
        return np.concatenate([flattened(self.loadings, 3), flattened(self.uniqueness, 2)], axis=-1)


Within = Dense | Factored

"""The penalty that keeps a fit away from vanishing and runaway clusters.

It counts KL(N(0, S) || N(0, Sigma_g)) for each cluster, less sum_g log(G p_g). S is the mean of the
Sigma_g, and where all items are ordinal it adds the covariance of the clusters' means. The noise
dimensions are the same in S and in every Sigma_g, so they cancel, and only the Q factors matter.

Clusters that overlap are weighted in S by their shares, which steadies a pairwise fit. As they
part, that would pull on the shares, so equal weights take over.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner, jit
from ordmix._model.parameters.penalty import bent

_HANDOVER = 4.0  # the divergence around which equal weights take over


class PenaltyWork(NamedTuple):
    """The penalty's arguments, its gradient by each, and scratch space."""

    means: Floats  # (G, Q)
    covariances: Floats  # (G, Q, Q)
    by_shares: Floats
    by_means: Floats
    by_covariances: Floats
    matrices: Floats  # (G + 3, Q, Q)

    @classmethod
    def at(cls, means: Floats, covariances: Floats) -> "PenaltyWork":
        n_clusters, n_dims = means.shape
        shapes = (n_clusters, means.shape, covariances.shape, (n_clusters + 3, n_dims, n_dims))
        outputs = (np.zeros(shape) for shape in shapes)
        return cls(np.array(means, order="C"), np.array(covariances, order="C"), *outputs)


@inner
def _invert(matrices: Floats, k: int) -> float:
    """Invert the positive definite ``matrices[k]`` in place; return its log determinant."""
    size = matrices.shape[1]
    log_determinant = 0.0
    for p in range(size):
        pivot = matrices[k, p, p]
        log_determinant += np.log(pivot)
        matrices[k, p, p] = 1.0
        for b in range(size):
            matrices[k, p, b] /= pivot
        for a in range(size):
            if a != p:
                factor = matrices[k, a, p]
                matrices[k, a, p] = 0.0
                for b in range(size):
                    matrices[k, a, b] -= factor * matrices[k, p, b]
    return log_determinant


@inner
def counted(divergence: Any, by_share: bool, between: float, knee: float) -> tuple[Any, Any]:
    """What a divergence adds under one of the two weightings, and the slope of that."""
    near = np.tanh(divergence / _HANDOVER)
    value, gradient = between * _HANDOVER * near, between * (1.0 - near * near)
    if by_share:
        return value, gradient
    whole, whole_gradient = bent(divergence, knee)
    return whole - value, whole_gradient - gradient


@inner
def _add_divergences(
    shares: Floats, work: PenaltyWork, by_share: bool, between: float, knee: float
) -> float:
    means, covariances, by_shares, by_means, by_covariances, matrices = work
    n_clusters, n_dims = means.shape
    # The first G matrices are the clusters' inverses.
    inverse_total, total, by_total = n_clusters, n_clusters + 1, n_clusters + 2
    own, alike = 1.0 * by_share, (1.0 - by_share) / n_clusters
    for a in range(n_dims):
        centre = 0.0
        for g in range(n_clusters):
            centre += (own * shares[g] + alike) * means[g, a]
        for g in range(n_clusters):
            means[g, a] -= centre
        for b in range(a + 1):
            entry = 0.0
            for g in range(n_clusters):
                moment = covariances[g, a, b] + between * means[g, a] * means[g, b]
                entry += (own * shares[g] + alike) * moment
            for k in range(n_clusters + 2):
                matrices[k, a, b] = covariances[k, a, b] if k < n_clusters else entry
                matrices[k, b, a] = matrices[k, a, b]
            matrices[by_total, a, b] = matrices[by_total, b, a] = 0.0
    value, log_total = 0.0, _invert(matrices, inverse_total)
    for g in range(n_clusters):
        divergence = _invert(matrices, g) - log_total - n_dims
        for a in range(n_dims):
            for b in range(n_dims):
                divergence += matrices[g, a, b] * matrices[total, a, b]
        part, gradient = counted(0.5 * divergence, by_share, between, knee)
        value += part
        for a in range(n_dims):
            for b in range(n_dims):
                gap = matrices[g, a, b] - matrices[inverse_total, a, b]
                matrices[by_total, a, b] += 0.5 * gradient * gap
                by_covariances[g, a, b] += 0.5 * gradient * matrices[g, a, b]
                entry = 0.0
                for c in range(n_dims):
                    entry += matrices[g, a, c] * matrices[total, c, b]
                for c in range(n_dims):
                    by_covariances[g, a, c] -= 0.5 * gradient * entry * matrices[g, b, c]
    for g in range(n_clusters):
        for a in range(n_dims):
            for b in range(n_dims):
                entry, weight = matrices[by_total, a, b], own * shares[g] + alike
                by_shares[g] += own * entry * (covariances[g, a, b] + means[g, a] * means[g, b])
                by_means[g, a] += 2.0 * between * weight * entry * means[g, b]
                by_covariances[g, a, b] += weight * entry
    return value


@jit
def factor_penalty(shares: Floats, work: PenaltyWork, between: float, knee: float) -> float:
    """The penalty; ``between`` is 1 if S counts the means. Its gradient goes into ``work``."""
    n_clusters, n_dims = work.means.shape
    value = 0.0
    for g in range(n_clusters):
        value -= np.log(n_clusters * shares[g])
        work.by_shares[g] = -1.0 / shares[g]
        for a in range(n_dims):
            work.by_means[g, a] = 0.0
            for b in range(n_dims):
                work.by_covariances[g, a, b] = 0.0
    for k in range(2):
        value += _add_divergences(shares, work, k == 0, between, knee)
    return value

"""The penalty that keeps a fit away from vanishing and runaway clusters.

sum_g KL(N(0, S) || N(0, Sigma_g)) - sum_g log(G p_g). The noise dimensions are the same in S and
in every Sigma_g, so they cancel and the penalty is a function of the Q factors alone.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner, jit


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


@jit
def factor_penalty(shares: Floats, work: PenaltyWork) -> float:
    """The penalty. It centres ``work.means`` and writes the gradient into ``work``."""
    means, covariances, by_shares, by_means, by_covariances, matrices = work
    n_clusters, n_dims = means.shape
    # The first G matrices are the clusters' inverses.
    inverse_total, total, by_total = n_clusters, n_clusters + 1, n_clusters + 2
    for a in range(n_dims):
        centre = 0.0
        for g in range(n_clusters):
            centre += shares[g] * means[g, a]
        for g in range(n_clusters):
            means[g, a] -= centre
        for b in range(a + 1):
            entry = 0.0
            for g in range(n_clusters):
                entry += shares[g] * (covariances[g, a, b] + means[g, a] * means[g, b])
            for k in range(n_clusters + 2):
                matrices[k, a, b] = covariances[k, a, b] if k < n_clusters else entry
                matrices[k, b, a] = matrices[k, a, b]
    value = -0.5 * n_clusters * (n_dims + _invert(matrices, inverse_total))
    for g in range(n_clusters):
        value += 0.5 * _invert(matrices, g) - np.log(n_clusters * shares[g])
        by_shares[g] = -1.0 / shares[g]
    for a in range(n_dims):
        for b in range(n_dims):
            entry = 0.0
            for g in range(n_clusters):
                entry += 0.5 * (matrices[g, a, b] - matrices[inverse_total, a, b])
                value += 0.5 * matrices[g, a, b] * matrices[total, a, b]
            matrices[by_total, a, b] = entry
    for g in range(n_clusters):
        for a in range(n_dims):
            by_means[g, a] = 0.0
            for b in range(n_dims):
                entry = matrices[by_total, a, b]
                by_shares[g] += entry * (covariances[g, a, b] + means[g, a] * means[g, b])
                by_means[g, a] += 2.0 * shares[g] * entry * means[g, b]
                by_covariances[g, a, b] = shares[g] * entry + 0.5 * matrices[g, a, b]
            for b in range(n_dims):
                entry = 0.0
                for c in range(n_dims):
                    entry += matrices[g, a, c] * matrices[total, c, b]
                for c in range(n_dims):
                    by_covariances[g, a, c] -= 0.5 * entry * matrices[g, b, c]
    return value

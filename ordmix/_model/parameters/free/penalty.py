"""The penalty that keeps the free structure's clusters from vanishing or running away, compiled.

The paper has no penalty. For G clusters with shares p_g, this one is

    sum_g [ -log(G p_g) + bent(k_g) + h tanh(k'_g / h) - h tanh(k_g / h) ]

k_g = KL(N(0, S) || N(0, Sigma_g)) compares cluster g's covariance with a *reference* S, the plain
mean of the Sigma_g plus the covariance of the clusters' means. `bent` slows the growth of a large
k_g. k'_g is the same with S weighted by the shares. So while the clusters overlap, and the
divergences are below the *handover* h, it is k'_g that counts, which steadies a pairwise fit. As
they part, that would pull on the shares, so k_g takes over.

Continuous items show how far apart the clusters are. With any, S leaves out the means, and the two
tanh terms are dropped. The argument ``between`` is then 0, and otherwise 1.

The noise dimensions are the same in S and in every Sigma_g, and cancel. So all is computed from the
means eta_g and covariances Omega_g of the Q discriminative factors. ``by_x`` is the derivative of
the penalty with respect to x.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner, jit
from ordmix._model.parameters.penalty import PENALTY, bent

_HANDOVER = PENALTY.handover  # compiled code can read only a plain number


class PenaltyWork(NamedTuple):
    """The penalty's arguments, its gradient by each, and scratch space."""

    means: Floats  # eta_g, (G, Q); they are centred in place
    covariances: Floats  # Omega_g, (G, Q, Q)
    by_shares: Floats
    by_means: Floats
    by_covariances: Floats
    matrices: Floats  # (G + 3, Q, Q): each Omega_g^-1, then S^-1, S, and the gradient by S

    @classmethod
    def zeros(cls, n_clusters: int, n_dims: int) -> "PenaltyWork":
        return cls(
            means=np.zeros((n_clusters, n_dims)),
            covariances=np.zeros((n_clusters, n_dims, n_dims)),
            by_shares=np.zeros(n_clusters),
            by_means=np.zeros((n_clusters, n_dims)),
            by_covariances=np.zeros((n_clusters, n_dims, n_dims)),
            matrices=np.zeros((n_clusters + 3, n_dims, n_dims)),
        )


@inner
def _invert(matrices: Floats, k: int) -> float:
    """Invert the positive definite ``matrices[k]`` in place, and return its log determinant.

    This is Gauss-Jordan elimination, in which the determinant is the product of the pivots.
    """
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
def divergence_term(
    divergence: Any, share_weighted: bool, between: float, knee: float
) -> tuple[Any, Any]:
    """Return what one divergence adds to the penalty, and the derivative of that.

    That is h tanh(k' / h) for a share-weighted k', and bent(k) - h tanh(k / h) for a plain k.
    """
    tanh = np.tanh(divergence / _HANDOVER)
    capped = between * _HANDOVER * tanh
    capped_slope = between * (1.0 - tanh * tanh)
    if share_weighted:
        return capped, capped_slope
    value, slope = bent(divergence, knee)
    return value - capped, slope - capped_slope


@inner
def _add_divergences(
    shares: Floats, work: PenaltyWork, share_weighted: bool, between: float, knee: float
) -> float:
    """Return the clusters' terms under one weighting, and add their gradient into ``work``.

    With the weights w_g, which are the shares or all 1 / G, and the means centred under them,

        S = sum_g w_g (Omega_g + between eta_g eta_g')
        k_g = [tr(Omega_g^-1 S) - Q + log|Omega_g| - log|S|] / 2
        dk_g / dS = (Omega_g^-1 - S^-1) / 2
        dk_g / dOmega_g = (Omega_g^-1 - Omega_g^-1 S Omega_g^-1) / 2,   with S held fixed
    """
    means, covariances, by_shares, by_means, by_covariances, matrices = work
    n_clusters, n_dims = means.shape
    # The places in ``matrices`` that follow the G clusters' inverses.
    inverse_reference = n_clusters
    reference = n_clusters + 1
    by_reference = n_clusters + 2
    # w_g = on_share * p_g + constant
    on_share = 1.0 * share_weighted
    constant = (1.0 - share_weighted) / n_clusters

    # Centre the means, form S, and copy the matrices that are inverted in place.
    for a in range(n_dims):
        centre = 0.0
        for g in range(n_clusters):
            centre += (on_share * shares[g] + constant) * means[g, a]
        for g in range(n_clusters):
            means[g, a] -= centre
        for b in range(a + 1):
            entry = 0.0
            for g in range(n_clusters):
                moment = covariances[g, a, b] + between * means[g, a] * means[g, b]
                entry += (on_share * shares[g] + constant) * moment
            for k in range(n_clusters + 2):
                matrices[k, a, b] = covariances[k, a, b] if k < n_clusters else entry
                matrices[k, b, a] = matrices[k, a, b]
            matrices[by_reference, a, b] = matrices[by_reference, b, a] = 0.0

    # Each cluster's term, and its derivatives by S and by Omega_g.
    value = 0.0
    log_determinant = _invert(matrices, inverse_reference)
    for g in range(n_clusters):
        twice_divergence = _invert(matrices, g) - log_determinant - n_dims
        for a in range(n_dims):
            for b in range(n_dims):
                twice_divergence += matrices[g, a, b] * matrices[reference, a, b]
        term, slope = divergence_term(0.5 * twice_divergence, share_weighted, between, knee)
        value += term
        for a in range(n_dims):
            for b in range(n_dims):
                difference = matrices[g, a, b] - matrices[inverse_reference, a, b]
                matrices[by_reference, a, b] += 0.5 * slope * difference
                by_covariances[g, a, b] += 0.5 * slope * matrices[g, a, b]
                entry = 0.0  # of Omega_g^-1 S
                for c in range(n_dims):
                    entry += matrices[g, a, c] * matrices[reference, c, b]
                for c in range(n_dims):
                    by_covariances[g, a, c] -= 0.5 * slope * entry * matrices[g, b, c]

    # The chain rule, from S to the shares, means and covariances that make it up.
    for g in range(n_clusters):
        for a in range(n_dims):
            for b in range(n_dims):
                entry = matrices[by_reference, a, b]
                weight = on_share * shares[g] + constant
                moment = covariances[g, a, b] + means[g, a] * means[g, b]
                by_shares[g] += on_share * entry * moment
                by_means[g, a] += 2.0 * between * weight * entry * means[g, b]
                by_covariances[g, a, b] += weight * entry
    return value


@jit
def factor_penalty(shares: Floats, work: PenaltyWork, between: float, knee: float) -> float:
    """Return the penalty of the module's docstring, and put its gradient into ``work``."""
    n_clusters, n_dims = work.means.shape
    value = 0.0
    for g in range(n_clusters):
        value -= np.log(n_clusters * shares[g])
        work.by_shares[g] = -1.0 / shares[g]
        for a in range(n_dims):
            work.by_means[g, a] = 0.0
            for b in range(n_dims):
                work.by_covariances[g, a, b] = 0.0
    for weighting in range(2):  # by the shares, and then plain
        value += _add_divergences(shares, work, weighting == 0, between, knee)
    return value

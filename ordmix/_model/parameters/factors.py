"""Recover the second-order latent variables of Ranalli and Rocci's paper from a Gaussian mixture.

Section 3 writes the P latent variables as y = A f. The G clusters differ on the first Q factors of
f, which have the mean eta_g and the covariance Omega_g in cluster g. The other P - Q are noise,
with the same distribution in every cluster. Section 6 interprets A.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, diagonal
from ordmix._model.parameters.mixture import symmetric_roots, total_covariance


class Factors(NamedTuple):
    """Standardised y = A f, where f has mean 0 and the identity as covariance in the population."""

    shares: Floats  # (G,)
    means: Floats  # eta_g, (G, Q)
    covariances: Floats  # Omega_g, (G, Q, Q)
    loadings: Floats  # A, (P, P), with the Q discriminative columns first


def find_factors(shares: Floats, means: Floats, covariances: Floats, n_dims: int) -> Factors:
    """Return the factors whose first ``n_dims`` hold most of the differences between the clusters.

    y is whitened to mean 0 and total covariance I. Along a noise direction v, every cluster then
    has mu_g' v = 0 and (Sigma_g - I) v = 0. So the leading right singular vectors of all the mu_g'
    and Sigma_g - I, stacked, span the discriminative dimensions. Nothing is lost when the clusters
    differ in at most ``n_dims`` directions. Leading axes run over several mixtures.
    """
    total = total_covariance(shares, means, covariances)
    spreads = np.sqrt(diagonal(total))
    root, inverse_root = symmetric_roots(total / (spreads[..., :, None] * spreads[..., None, :]))
    whiten = inverse_root / spreads[..., :, None]
    white_means = (means - shares[..., None, :] @ means) @ whiten
    white_covariances = whiten.mT[..., None, :, :] @ covariances @ whiten[..., None, :, :]

    n_items = means.shape[-1]
    departures = white_covariances - np.eye(n_items)
    stacked = departures.reshape(*white_means.shape[:-2], -1, n_items)
    differences = np.concatenate([white_means, stacked], -2)
    directions = np.linalg.svd(differences, full_matrices=False).Vh.mT
    kept = directions[..., :n_dims]
    return Factors(
        shares=shares,
        means=white_means @ kept,
        covariances=kept.mT[..., None, :, :] @ white_covariances @ kept[..., None, :, :],
        loadings=root @ directions,
    )

"""The second-order view of a mixture: Q discriminative factors and P - Q noise factors."""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, diagonal
from ordmix._model.parameters.mixture import symmetric_roots, total_covariance


class Factors(NamedTuple):
    """Standardised y = loadings @ factors, the factors uncorrelated with total variance 1."""

    shares: Floats  # (G,)
    means: Floats  # (G, Q)
    covariances: Floats  # (G, Q, Q)
    loadings: Floats  # (P, P), the Q discriminative columns first


def find_factors(shares: Floats, means: Floats, covariances: Floats, n_dims: int) -> Factors:
    """The ``n_dims`` directions in which the clusters differ most, in mean or in covariance.

    Nothing is lost when the clusters differ in no more directions than that. Leading axes run
    over several mixtures.
    """
    total = total_covariance(shares, means, covariances)
    spread = np.sqrt(diagonal(total))
    root, inverse_root = symmetric_roots(total / (spread[..., :, None] * spread[..., None, :]))
    whiten = inverse_root / spread[..., :, None]
    centres = (means - shares[..., None, :] @ means) @ whiten
    within = whiten.mT[..., None, :, :] @ covariances @ whiten[..., None, :, :]
    gaps = within - np.eye(means.shape[-1])
    differences = np.concatenate(
        [centres, gaps.reshape(*centres.shape[:-2], -1, gaps.shape[-1])], -2
    )
    directions = np.linalg.svd(differences, full_matrices=False)[2].mT
    kept = directions[..., :n_dims]
    within = kept.mT[..., None, :, :] @ within @ kept[..., None, :, :]
    return Factors(shares, centres @ kept, within, root @ directions)

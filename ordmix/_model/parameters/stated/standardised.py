"""The standardised solution of a confirmatory factor model, whose K factors are called scales.

The scales and the P items' latent variables have variance 1 in the whole population, which pools
the G clusters. The functions are analytic and take leading axes, so that a complex step gives their
standard errors. All the clusters have the same loadings and residuals, so the first's are read.
"""

import numpy as np

from ordmix._arrays import Numbers, diagonal
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import total_covariance

_TINY = 1e-300  # keeps a scale without variance from dividing by 0


def _total_covariance(at: Structure) -> Numbers:
    """Return the scales' covariance in the whole population, (K, K)."""
    return total_covariance(at.mixture.shares, *at.scales.factor_moments())


def _standard_deviations(covariances: Numbers) -> Numbers:
    return np.sqrt(diagonal(covariances) + _TINY)


def factor_deviations(at: Structure) -> Numbers:
    """Return the factors' standard deviations in the whole population, (K,)."""
    return _standard_deviations(_total_covariance(at))


def loadings(at: Structure) -> Numbers:
    """Return each loading times its scale's standard deviation, over its item's, (P, K)."""
    of_scales = factor_deviations(at)
    of_items = np.sqrt(at.mixture.total_variances())
    return at.scales.loadings[..., 0, :, :] * of_scales[..., None, :] / of_items[..., None]


def correlations(at: Structure) -> Numbers:
    """Return the scales' correlations in the whole population, (K, K)."""
    total = _total_covariance(at)
    units = _standard_deviations(total)
    return total / units[..., None] / units[..., None, :]


def means(at: Structure) -> Numbers:
    """Return each cluster's means on the standardised scales, (G, K)."""
    unstandardised, _ = at.scales.factor_moments()
    centred = unstandardised - at.mixture.shares[..., None, :] @ unstandardised
    return centred / factor_deviations(at)[..., None, :]


def spreads(at: Structure) -> Numbers:
    """Return each cluster's standard deviations on the standardised scales, (G, K)."""
    units = factor_deviations(at)
    _, covariances = at.scales.factor_moments()
    return _standard_deviations(covariances) / units[..., None, :]


def residual_correlations(at: Structure, pairs: tuple[tuple[int, int], ...]) -> Numbers:
    """Return the correlation between the residuals of each of the model's ``pairs`` of items."""
    scales = at.scales
    items = np.array(pairs, int).reshape(-1, 2)
    return scales.pairs[..., 0, :] / np.sqrt(scales.residuals[..., 0, items].prod(axis=-1))

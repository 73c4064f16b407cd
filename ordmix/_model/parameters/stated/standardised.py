"""The standardised solution: scales and items have variance 1 in the whole population."""

import numpy as np

from ordmix._arrays import Numbers, diagonal
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Scales, total_covariance


def _scales(at: Structure) -> tuple[Scales, Numbers, Numbers]:
    """With their total covariance and standard deviations."""
    scales = at.mixture.scales
    assert scales
    total = total_covariance(at.mixture.shares, scales.means, scales.covariances)
    return scales, total, np.sqrt(diagonal(total) + 1e-300)


def loadings(at: Structure) -> Numbers:
    scales, _, units = _scales(at)
    spreads = np.sqrt(at.mixture.total_variances())
    return scales.loadings[..., 0, :, :] * units[..., None, :] / spreads[..., None]


def correlations(at: Structure) -> Numbers:
    _, total, units = _scales(at)
    return total / units[..., None] / units[..., None, :]


def means(at: Structure) -> Numbers:
    scales, _, units = _scales(at)
    return (scales.means - at.mixture.shares[..., None, :] @ scales.means) / units[..., None, :]


def spreads(at: Structure) -> Numbers:
    scales, _, units = _scales(at)
    return np.sqrt(diagonal(scales.covariances) + 1e-300) / units[..., None, :]


def residual_correlations(at: Structure, pairs: tuple[tuple[int, int], ...]) -> Numbers:
    scales, places = _scales(at)[0], np.array(pairs, int).reshape(-1, 2)
    return scales.pairs[..., 0, :] / np.sqrt(scales.residuals[..., 0, places].prod(axis=-1))

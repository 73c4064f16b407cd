"""Loadings of the standardised items on the two blocks of factors, and their rotations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import STEP, Floats, Numbers, pivot_rows
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.within import Factored

ROTATIONS = (None, "varimax", "quartimax", "oblimin", "promax")
_PROMAX_POWER = 4


class Rotated(NamedTuple):
    loadings: Floats  # (P, k)
    factor_correlations: Floats  # (k, k)


def relevance(at: Structure) -> Numbers:
    """The share of each item's latent variance that lies on the discriminative factors."""
    explained = ((at.slopes @ at.factor_covariance()) * at.slopes).sum(axis=-1)
    return explained / at.mixture.total_variances()


def principal_blocks(at: Structure) -> tuple[Floats, Floats]:
    """The discriminative (P, Q) and noise (P, P - Q) loadings, each on its principal axes."""
    total, (n_items, n_dims) = at.mixture.total_covariance(), at.slopes.shape
    explained = at.slopes @ at.factor_covariance() @ at.slopes.T
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total)))

    def axes(matrix: Floats, width: int) -> Floats:
        values, vectors = np.linalg.eigh(matrix / scale)
        return (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1][:, :width]

    return axes(explained, n_dims), axes(total - explained, n_items - n_dims)


def orthomax_gradient(loadings: Numbers, gamma: float) -> Numbers:
    return loadings**3 - gamma * loadings * (loadings**2).mean(axis=-2, keepdims=True)


def orthomax(loadings: Floats, gamma: float) -> Floats:
    """The nearest raw varimax (gamma 1) or quartimax (gamma 0) solution.

    statsmodels' rotation stops at a tolerance of 1e-5 and takes seconds on a wide noise block.
    """
    shift = gamma * (loadings**2).sum(axis=0).max() / len(loadings)  # keeps the steps from cycling
    for _ in range(2000):
        target = orthomax_gradient(loadings, gamma) + shift * loadings
        left, _, right = np.linalg.svd(loadings.T @ target)
        loadings, before = loadings @ left @ right, loadings
        if np.abs(loadings - before).max() < 1e-10:
            break
    return loadings


def _simple_start(loadings: Floats) -> Floats:
    """Axes through the most distinct items, which does not depend on the items' order."""
    left, _, right = np.linalg.svd(loadings[pivot_rows(loadings)].T)
    return loadings @ left @ right


def promax(varimax: Numbers) -> tuple[Numbers, Numbers]:
    """The loadings and the factors' correlations."""
    target = np.sign(varimax.real) * varimax**_PROMAX_POWER
    turn = np.linalg.solve(
        varimax.mT @ varimax + 1e-14 * np.eye(varimax.shape[-1]), varimax.mT @ target
    )
    axes = np.linalg.inv(turn + 1e-150 * np.eye(varimax.shape[-1])).mT
    lengths = np.sqrt((axes**2).sum(axis=-2, keepdims=True))
    return varimax @ turn * lengths, (axes / lengths).mT @ (axes / lengths)


def _oblique(loadings: Floats, rotation: str) -> Rotated:
    if rotation == "promax":
        return Rotated(*promax(loadings))
    from statsmodels.multivariate.factor_rotation import rotate_factors

    axes = rotate_factors(loadings, "oblimin", 0, "oblique", max_tries=5000)[1]
    return Rotated(loadings @ np.linalg.pinv(axes).T, axes.T @ axes)


def rotate(block: Floats, rotation: str | None) -> Rotated:
    """Columns by falling sum of squares, each with its largest loading positive."""
    loadings, correlations = Rotated(block, np.eye(block.shape[1]))
    if rotation is not None and block.shape[1] > 1:
        loadings = orthomax(_simple_start(block), 0.0 if rotation == "quartimax" else 1.0)
        if rotation in ("oblimin", "promax"):
            loadings, correlations = _oblique(loadings, rotation)
    if not block.size:
        return Rotated(loadings, correlations)
    order = np.argsort(-(loadings**2).sum(axis=0), kind="stable")
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(len(order))]
    turn = (np.eye(len(order)) * np.where(largest < 0, -1.0, 1.0))[:, order]
    return Rotated(loadings @ turn, turn.T @ correlations @ turn)


def shared_loadings(at: Structure) -> Numbers:
    """B, (P, K), of the items standardised by their total variance; K is 0 without factors."""
    within = at.mixture.within
    shared = within.shared if isinstance(within, Factored) else at.slopes[..., :0]
    return shared / np.sqrt(at.mixture.total_variances())[..., None]


def _varimax_near(
    loadings: Floats, rough: Callable[[Structure], Numbers]
) -> Callable[[Structure], Numbers]:
    """Exact to first order, if ``rough`` gives the loadings nearby but for a small rotation."""
    upper = np.triu_indices(loadings.shape[1], 1)
    turns = np.zeros((len(upper[0]), loadings.shape[1], loadings.shape[1]))
    turns[np.arange(len(turns)), *upper] = 1.0
    turned = loadings @ (turns - turns.mT)

    def imbalance(candidate: Numbers) -> Numbers:
        """Zero at a varimax solution."""
        product = candidate.mT @ orthomax_gradient(candidate, 1.0)
        return (product - product.mT)[..., *upper]

    correction = np.linalg.pinv(imbalance(loadings + 1j * STEP * turned).imag / STEP)

    def near(at: Structure) -> Numbers:
        maximum = rough(at)
        return maximum - np.tensordot(imbalance(maximum) @ correction, turned, 1)

    return near


def discriminative_near(base: Structure, loadings: Floats) -> Callable[[Structure], Numbers]:
    """The discriminative varimax loadings near ``base``, where they are ``loadings``."""
    covariance, spreads = base.factor_covariance(), np.sqrt(base.mixture.total_variances())
    root = np.linalg.lstsq(base.slopes, loadings * spreads[:, None])[0]

    def rough(at: Structure) -> Numbers:
        moved = root + 0.5 * (at.factor_covariance() - covariance) @ np.linalg.pinv(root).T
        return at.slopes @ moved / np.sqrt(at.mixture.total_variances())[..., None]

    return _varimax_near(loadings, rough)


def shared_near(base: Structure, loadings: Floats) -> Callable[[Structure], Numbers]:
    """The same for the shared factors."""
    turn = np.linalg.lstsq(shared_loadings(base), loadings)[0]
    return _varimax_near(loadings, lambda at: shared_loadings(at) @ turn)

"""Loadings of the standardised items on the two blocks of factors, and their rotations.

In section 6 of the paper, the P latent items are y = A f. The clusters differ on the first Q
factors f, the *discriminative* ones. The other P - Q are noise. Each block of A is rotated alone.
A factor model also has K *shared* factors B, which are the same in all the clusters.

A `Structure` is the mixture at some parameters, and its ``slopes`` span the discriminative block.
Errors need derivatives by a complex step, which an eigenvector or an iteration would not carry. So
the ``_near`` functions give the same loadings to first order, by plain algebra.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import COMPLEX_STEP, Floats, Numbers, pivot_rows
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.within import Factored

ROTATIONS = (None, "varimax", "quartimax", "oblimin", "promax")
_PROMAX_POWER = 4


class Rotated(NamedTuple):
    loadings: Floats  # (P, k)
    factor_correlations: Floats  # (k, k)


def relevance(at: Structure) -> Numbers:
    """Return the share of each item's latent variance that lies on the discriminative factors."""
    explained = ((at.slopes @ at.factor_covariance()) * at.slopes).sum(axis=-1)
    return explained / at.mixture.total_variances()


def principal_blocks(at: Structure) -> tuple[Floats, Floats]:
    """Return the discriminative (P, Q) and noise (P, P - Q) loadings, on their principal axes.

    The items' total correlation matrix is the sum of a part that the discriminative factors
    explain, and the rest. A block is its part's eigenvectors, times the roots of the eigenvalues.
    """
    n_items, n_dims = at.slopes.shape
    total = at.mixture.total_covariance()
    explained = at.slopes @ at.factor_covariance() @ at.slopes.T
    scale = np.sqrt(np.outer(np.diag(total), np.diag(total)))

    def axes(matrix: Floats, width: int) -> Floats:
        values, vectors = np.linalg.eigh(matrix / scale)
        return (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1][:, :width]

    return axes(explained, n_dims), axes(total - explained, n_items - n_dims)


def orthomax_gradient(loadings: Numbers, gamma: float) -> Numbers:
    return loadings**3 - gamma * loadings * (loadings**2).mean(axis=-2, keepdims=True)


def orthomax(loadings: Floats, gamma: float) -> Floats:
    """Return the nearest raw varimax (gamma 1) or quartimax (gamma 0) solution.

    It maximises the sum over factors of sum(l^4) - gamma sum(l^2)^2 / P. Each step takes the
    rotation that is nearest the gradient (Jennrich 2001). statsmodels' rotation stops at a
    tolerance of 1e-5, and takes seconds on a wide noise block.
    """
    shift = gamma * (loadings**2).sum(axis=0).max() / len(loadings)  # keeps the steps from cycling
    for _ in range(2000):
        before = loadings
        target = orthomax_gradient(loadings, gamma) + shift * loadings
        left, _, right = np.linalg.svd(loadings.T @ target)
        loadings = loadings @ left @ right
        if np.abs(loadings - before).max() < 1e-10:
            break
    return loadings


def _simple_start(loadings: Floats) -> Floats:
    """Turn the axes towards the most distinct items, a start that ignores the items' order."""
    left, _, right = np.linalg.svd(loadings[pivot_rows(loadings)].T)
    return loadings @ left @ right


def promax(varimax: Numbers) -> tuple[Numbers, Numbers]:
    """Return the loadings and the factors' correlations, by Hendrickson and White (1964).

    The varimax loadings are regressed on their own signed fourth powers, and the new axes are then
    scaled so that each factor has variance 1. Tiny ridges guard against an empty factor.
    """
    identity = np.eye(varimax.shape[-1])
    target = np.sign(varimax.real) * varimax**_PROMAX_POWER
    turn = np.linalg.solve(varimax.mT @ varimax + 1e-14 * identity, varimax.mT @ target)
    axes = np.linalg.inv(turn + 1e-150 * identity).mT
    lengths = np.sqrt((axes**2).sum(axis=-2, keepdims=True))
    return varimax @ turn * lengths, (axes / lengths).mT @ (axes / lengths)


def _oblique(loadings: Floats, rotation: str) -> Rotated:
    if rotation == "promax":
        return Rotated(*promax(loadings))
    from statsmodels.multivariate.factor_rotation import rotate_factors

    axes = rotate_factors(loadings, "oblimin", 0, "oblique", max_tries=5000)[1]
    return Rotated(loadings @ np.linalg.pinv(axes).T, axes.T @ axes)


def rotate(block: Floats, rotation: str | None) -> Rotated:
    """Return a rotated block: columns by falling sum of squares, their largest loadings positive.

    An oblique rotation starts from the varimax solution.
    """
    loadings = block
    correlations: Floats = np.eye(block.shape[1])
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
    """Return B, (P, K), for items of total variance 1. K is 0 without factors."""
    within = at.mixture.within
    shared = within.shared if isinstance(within, Factored) else at.slopes[..., :0]
    return shared / np.sqrt(at.mixture.total_variances())[..., None]


def _varimax_near(
    loadings: Floats, rough: Callable[[Structure], Numbers]
) -> Callable[[Structure], Numbers]:
    """Return a function that gives the varimax loadings near these, exactly to first order.

    ``rough`` gives them but for a small rotation. At a varimax solution L, with gradient D, the
    product L'D is symmetric. One Newton step on its asymmetry removes that rotation.
    """
    upper = np.triu_indices(loadings.shape[1], 1)
    planes = np.zeros((len(upper[0]), loadings.shape[1], loadings.shape[1]))
    planes[np.arange(len(planes)), *upper] = 1.0
    by_angle = loadings @ (planes - planes.mT)  # how a turn in each plane moves the loadings

    def asymmetry(candidate: Numbers) -> Numbers:
        product = candidate.mT @ orthomax_gradient(candidate, 1.0)
        return (product - product.mT)[..., *upper]

    to_angles = np.linalg.pinv(
        asymmetry(loadings + 1j * COMPLEX_STEP * by_angle).imag / COMPLEX_STEP
    )

    def near(at: Structure) -> Numbers:
        unturned = rough(at)
        return unturned - np.tensordot(asymmetry(unturned) @ to_angles, by_angle, 1)

    return near


def discriminative_near(base: Structure, loadings: Floats) -> Callable[[Structure], Numbers]:
    """Return the discriminative varimax loadings near ``base``, where they are ``loadings``.

    They are slopes @ R over the items' spreads, where R R' is the factors' covariance C. When C
    moves by dC, R + dC R^-T / 2 is a root of the new one, to first order.
    """
    covariance = base.factor_covariance()
    spreads = np.sqrt(base.mixture.total_variances())
    root = np.linalg.lstsq(base.slopes, loadings * spreads[:, None])[0]

    def rough(at: Structure) -> Numbers:
        moved = root + 0.5 * (at.factor_covariance() - covariance) @ np.linalg.pinv(root).T
        return at.slopes @ moved / np.sqrt(at.mixture.total_variances())[..., None]

    return _varimax_near(loadings, rough)


def shared_near(base: Structure, loadings: Floats) -> Callable[[Structure], Numbers]:
    """Return the shared factors' varimax loadings near ``base``, where they are ``loadings``."""
    turn = np.linalg.lstsq(shared_loadings(base), loadings)[0]
    return _varimax_near(loadings, lambda at: shared_loadings(at) @ turn)

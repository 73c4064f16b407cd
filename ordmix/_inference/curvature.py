"""Second derivatives: of a cell's probability, and of the penalty."""

import numpy as np

from ordmix._arrays import STEP, Floats, Ints, Numbers, blocks
from ordmix._kernels.standard import Standard
from ordmix._parameters.free.chart import FreeChart
from ordmix._parameters.interface import Structure
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.whole import Chart
from ordmix._parameters.within import Dense

AT_ZERO = 0.01  # expected respondents
_STIFFNESS = 1e7


def cell_curvatures(model: Standard, cells: Ints, gradients: Floats) -> Floats:
    """By the arguments of `cell_terms`' gradients, twice: (cells, G, 5, 5)."""
    i, j, a, b = cells.T
    lone = i == j
    bounds = [
        model.cuts[:, item, code + side].T for item, code in ((i, a), (j, b)) for side in (0, 1)
    ]
    rho = np.where(lone, 0.0, model.correlations[:, i, j]).T
    rest = (1 - rho) * (1 + rho)
    second = np.zeros((*rho.shape, 5, 5))
    for k, bound in enumerate(bounds):
        second[..., k, k] = -0.5 * bound * gradients[..., k]  # the diagonal is doubled below
    for row, column in ((0, 2), (0, 3), (1, 2), (1, 3)):
        x, y = bounds[row], bounds[column]
        distance = (x - rho * y) ** 2 / rest + y**2
        density = (-1) ** (row + column) * np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
        density[lone] = 0.0
        second[..., row, column] = density
        second[..., row, row] -= 0.5 * rho * density
        second[..., column, column] -= 0.5 * rho * density
        second[..., row, 4] += density * (rho * y - x) / rest
        second[..., column, 4] += density * (rho * x - y) / rest
        second[..., 4, 4] += 0.5 * density * (rho + x * y - rho * distance) / rest
    return second + second.mT


def _penalty_gradient(mixture: Mixture) -> Mixture:
    (shares, means, covariances), thresholds, sizes = (
        mixture.moments,
        mixture.thresholds,
        mixture.sizes,
    )
    total, inverses = mixture.total_covariance()[..., None, :, :], np.linalg.inv(covariances)
    by_total = 0.5 * (inverses - np.linalg.inv(total)).sum(axis=-3, keepdims=True)
    centred = means - shares[..., None, :] @ means
    pulled = centred @ by_total[..., 0, :, :]
    by_shares = (by_total * covariances).sum(axis=(-2, -1)) + (pulled * centred).sum(axis=-1)
    by_covariances = shares[..., None, None] * by_total + 0.5 * (
        inverses - inverses @ total @ inverses
    )
    by_means = 2 * shares[..., None] * pulled
    return Mixture(
        by_shares - 1 / shares, by_means, Dense(by_covariances), np.zeros_like(thresholds), sizes
    )


def penalty_hessian(chart: FreeChart, params: Floats) -> Floats:
    """Exact, so that with the observed information it is the objective's own curvature."""
    hessian = np.empty((len(params),) * 2)
    for part in blocks(len(params), chart.shape.n_clusters * len(chart.shape.sizes) ** 2, 200_000):
        steps = np.eye(part.stop - part.start, len(params), part.start)
        at = chart.structure(params + 1j * STEP * steps)
        hessian[part] = chart.pull_back(at, _penalty_gradient(at.mixture)).imag / STEP
    return hessian


def penalty_outer_product(chart: Chart, params: Floats) -> Floats:
    """The Gauss-Newton part of the Hessian, which like an outer product is never indefinite."""
    base = chart.structure(params)
    latent, (chances, counts) = (
        chart.latent.penalty_residuals(base),
        chart.probabilities(base.mixture),
    )
    weights = np.sqrt(counts) / np.maximum(chances, 1e-100)

    def residuals(at: Structure) -> Numbers:
        return np.concatenate([latent(at), weights * chart.probabilities(at.mixture)[0]], axis=-1)

    rows = chart.jacobian(params, residuals)
    return (rows.T @ rows).toarray()


def boundary_information(chart: Chart, params: Floats, nobs: float) -> Floats | None:
    """What holds fixed the probabilities that were estimated at 0; None if there are none."""
    pinned = chart.probabilities(chart.mixture(params))[0] * nobs < AT_ZERO
    if not pinned.any():
        return None
    rows = chart.jacobian(params, lambda at: chart.probabilities(at.mixture)[0][..., pinned])
    return _STIFFNESS * nobs * (rows.T @ rows).toarray()

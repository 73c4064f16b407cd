"""Second derivatives: of a cell's probability, and of the penalty."""

import numpy as np

from ordmix._arrays import STEP, Floats, Ints
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.whole import Parameterisation
from ordmix._parallel import stop_if_interrupted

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


def penalty_hessian(parameterisation: Parameterisation, params: Floats) -> Floats:
    """Exact, so that with the observed information it is the objective's own curvature."""
    hessian = np.zeros((len(params),) * 2)
    for k, step in enumerate(1j * STEP * np.eye(parameterisation.n_latent, len(params))):
        stop_if_interrupted()
        at = parameterisation.structure(params + step)
        by = parameterisation.latent_penalty(at)[1]
        hessian[k] = parameterisation.pull_back(at, by).imag / STEP
    return hessian


def added_information(parameterisation: Parameterisation, params: Floats) -> Floats | None:
    """Of the counts that the penalty adds to probabilities; None if it adds none."""
    probabilities, counts = parameterisation.probabilities(parameterisation.mixture(params))
    if not counts.any():
        return None
    weights = np.sqrt(counts) / np.maximum(probabilities, 1e-100)
    rows = parameterisation.jacobian(
        params, lambda at: weights * parameterisation.probabilities(at.mixture)[0]
    )
    return (rows.T @ rows).toarray()


def penalty_outer_product(parameterisation: Parameterisation, params: Floats) -> Floats:
    """The Gauss-Newton part of the Hessian, which like an outer product is never indefinite."""
    rows = parameterisation.jacobian(
        params, parameterisation.latent.penalty_residuals(parameterisation.structure(params))
    )
    return (rows.T @ rows).toarray()


def boundary_information(
    parameterisation: Parameterisation, params: Floats, nobs: float
) -> Floats | None:
    """What holds fixed the probabilities that were estimated at 0; None if there are none."""
    pinned = parameterisation.probabilities(parameterisation.mixture(params))[0] * nobs < AT_ZERO
    if not pinned.any():
        return None
    rows = parameterisation.jacobian(
        params, lambda at: parameterisation.probabilities(at.mixture)[0][..., pinned]
    )
    return _STIFFNESS * nobs * (rows.T @ rows).toarray()

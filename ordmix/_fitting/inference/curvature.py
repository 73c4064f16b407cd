"""Second derivatives: of a cell's probability, and of the penalty.

A *cell* (i, j, a, b) is answer a to item i with answer b to item j. In each of G clusters, its
probability is a rectangle of the bivariate normal, as in equation (4) of the paper. Matrices by the
d parameters are (d, d). A complex step, Im f(x + ih) / h, gives an exact derivative.
"""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._fitting.inference.policies import DERIVATIVES
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.whole import Parameterisation

AT_ZERO = 0.01  # a probability lies on its bound if it expects fewer respondents than this
_RHO = 4  # the correlation's place among a cell's five arguments


def cell_curvatures(model: StandardisedMixture, cells: Ints, gradients: Floats) -> Floats:
    """Return the second derivatives of each cell's probability, (cells, G, 5, 5).

    The five arguments, as for ``gradients``, are the lower and upper cut of item i, those of item
    j, and their correlation r. The probability is a signed sum of Phi_2 at four corners (x, y).
    With f the density at a corner, and q = (x^2 - 2 r x y + y^2) / (1 - r^2), the terms are

        by x, y:  f                            by x, r:  f (r y - x) / (1 - r^2)
        by x, x:  -x dPhi_2/dx - r f           by r, r:  f (r + x y - r q) / (1 - r^2)

    A cell with i = j is that of one item alone, which has no corners.
    """
    i, j, a, b = cells.T
    is_lone = i == j
    cuts = [
        model.cuts[:, item, code + side].T for item, code in ((i, a), (j, b)) for side in (0, 1)
    ]
    rho = np.where(is_lone, 0.0, model.correlations[:, i, j]).T
    rest = (1 - rho) * (1 + rho)
    upper = np.zeros((*rho.shape, 5, 5))  # with half the diagonal, since its transpose is added
    for k, cut in enumerate(cuts):
        upper[..., k, k] = -0.5 * cut * gradients[..., k]
    for row, column in ((0, 2), (0, 3), (1, 2), (1, 3)):
        x = cuts[row]
        y = cuts[column]
        distance = (x - rho * y) ** 2 / rest + y**2
        sign = (-1) ** (row + column)
        density = sign * np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
        density[is_lone] = 0.0
        upper[..., row, column] = density
        upper[..., row, row] -= 0.5 * rho * density
        upper[..., column, column] -= 0.5 * rho * density
        upper[..., row, _RHO] += density * (rho * y - x) / rest
        upper[..., column, _RHO] += density * (rho * x - y) / rest
        upper[..., _RHO, _RHO] += 0.5 * density * (rho + x * y - rho * distance) / rest
    return upper + upper.mT


def penalty_hessian(parameterisation: Parameterisation, params: Floats) -> Floats:
    """Return the exact Hessian of the penalty, by a complex step of its gradient.

    With the observed information, it makes the objective's own curvature.
    """

    def gradient_at(at: Structure) -> Mixture:
        _, gradient = parameterisation.latent_penalty(at)
        return gradient

    return parameterisation.hessian(params, gradient_at, parameterisation.n_latent)


def added_information(parameterisation: Parameterisation, params: Floats) -> Floats | None:
    """Return the information in the counts that the penalty adds; None if it adds none.

    Adding c counts to a probability p adds c log p to the objective, and c p' p'^T / p^2 to the
    information, where p' is the gradient of p.
    """
    probabilities, counts = parameterisation.probabilities(parameterisation.mixture(params))
    if not counts.any():
        return None
    weights = np.sqrt(counts) / np.maximum(probabilities, 1e-100)
    rows = parameterisation.jacobian(
        params, lambda at: weights * parameterisation.probabilities(at.mixture)[0]
    )
    return (rows.T @ rows).toarray()


def penalty_outer_product(parameterisation: Parameterisation, params: Floats) -> Floats:
    """Return the Gauss-Newton part of the penalty's Hessian, which is never indefinite."""
    rows = parameterisation.jacobian(
        params, parameterisation.latent.penalty_residuals(parameterisation.structure(params))
    )
    return (rows.T @ rows).toarray()


def boundary_information(
    parameterisation: Parameterisation, params: Floats, nobs: float
) -> Floats | None:
    """Return a huge information that holds probabilities at 0; None if none is there."""
    pinned = parameterisation.probabilities(parameterisation.mixture(params))[0] * nobs < AT_ZERO
    if not pinned.any():
        return None
    rows = parameterisation.jacobian(
        params, lambda at: parameterisation.probabilities(at.mixture)[0][..., pinned]
    )
    return DERIVATIVES.stiffness * nobs * (rows.T @ rows).toarray()

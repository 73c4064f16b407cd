"""The map from a one-cluster fit's own K factors to the m dimensions in which groups are compared.

The dimensions are the rotated factors that the user sees, and may be fewer than the fit's own. With
the items standardised, let F (P, K) be the fit's loadings, L (P, m) the dimensions', and W the
inverse of the items' correlation matrix. A step along the factors moves the items by F. Its
generalised least-squares fit by the dimensions, which uses Bartlett's weights, is

    T = (L' W L)^-1 L' W F
"""

import numpy as np

from ordmix._analyses.dimensions.efa import FactorSolution, correlations_of
from ordmix._analyses.dimensions.efa_errors import loading_jacobian
from ordmix._arrays import Floats, Numbers
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.within import Factored


def _standard_loadings(at: Structure) -> Numbers:
    """Return F."""
    assert isinstance(at.mixture.within, Factored)
    return at.mixture.within.shared / np.sqrt(at.mixture.total_variances())[..., None]


def _weights(fit: Fit, solution: FactorSolution) -> tuple[Floats, Floats]:
    """Return W, and (L' W L)^-1."""
    precision = np.linalg.inv(correlations_of(fit.mixture))
    return precision, np.linalg.inv(solution.loadings.T @ precision @ solution.loadings)


def to_dimensions(fit: Fit, solution: FactorSolution) -> Floats:
    """Return T (m, K): how far a step along each factor moves each dimension."""
    precision, inverse = _weights(fit, solution)
    return inverse @ solution.loadings.T @ precision @ _standard_loadings(fit.structure)


def to_dimensions_jacobian(fit: Fit, solution: FactorSolution) -> Floats:
    """Return the derivatives of the flattened T by the fit's d parameters, (m K, d).

    They hold W fixed. Differentiating the normal equations L' W (F - L T) = 0 gives

        dT = (L' W L)^-1 (L' W (dF - dL T) + dL' W (F - L T))
    """
    precision, inverse = _weights(fit, solution)
    n_params = len(fit.params)
    rotated = solution.loadings  # L
    unrotated = _standard_loadings(fit.structure)  # F
    mapping = to_dimensions(fit, solution)  # T
    d_unrotated = fit.parameterisation.jacobian(fit.params, _standard_loadings).toarray()
    d_unrotated = d_unrotated.T.reshape(n_params, *unrotated.shape)
    d_rotated = loading_jacobian(fit, solution, "oblimin", False)
    d_rotated = d_rotated.T.reshape(n_params, *rotated.shape)
    d_equations = rotated.T @ precision @ (d_unrotated - d_rotated @ mapping)
    d_equations += d_rotated.mT @ precision @ (unrotated - rotated @ mapping)
    return (inverse @ d_equations).reshape(n_params, -1).T

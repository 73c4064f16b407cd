"""From a continuum's own factors to its major dimensions, in which groups are compared."""

import numpy as np

from ordmix._analyses.dimensions.major import Solution, correlations_of
from ordmix._analyses.dimensions.major_errors import loading_jacobian
from ordmix._arrays import Floats, Numbers
from ordmix._fitting.inference.fit import Fit
from ordmix._model.parameters.interface import Structure
from ordmix._model.parameters.within import Factored


def _standard_loadings(at: Structure) -> Numbers:
    assert isinstance(at.mixture.within, Factored)
    return at.mixture.within.shared / np.sqrt(at.mixture.total_variances())[..., None]


def _weights(fit: Fit, solution: Solution) -> tuple[Floats, Floats]:
    """The items' precision, and the inverse of the dimensions'."""
    precision = np.linalg.inv(correlations_of(fit.mixture))
    return precision, np.linalg.inv(solution.loadings.T @ precision @ solution.loadings)


def to_dimensions(fit: Fit, solution: Solution) -> Floats:
    """How far a step along each factor moves each dimension, (m, K), by Bartlett's weights."""
    precision, inverse = _weights(fit, solution)
    return inverse @ solution.loadings.T @ precision @ _standard_loadings(fit.structure)


def to_dimensions_jacobian(fit: Fit, solution: Solution) -> Floats:
    """Its derivatives by the fit's parameters, (m K, d), with the precision held."""
    (precision, inverse), major, d = _weights(fit, solution), solution.loadings, len(fit.params)
    own, turn = _standard_loadings(fit.structure), to_dimensions(fit, solution)
    by_own = (
        fit.parameterisation.jacobian(fit.params, _standard_loadings)
        .toarray()
        .T.reshape(d, *own.shape)
    )
    by_major = loading_jacobian(fit, solution, "oblimin", False).T.reshape(d, *major.shape)
    moves = major.T @ precision @ (by_own - by_major @ turn)
    moves += by_major.mT @ precision @ (own - major @ turn)
    return (inverse @ moves).reshape(d, -1).T

"""Move a model's parameters onto a user's linear constraints, to start a constrained fit there.

The moves are made in the optimiser's *point*, where each covariance matrix is replaced by its
Cholesky root. A step can then follow the boundary of singular covariances. Parameters are *proper*
if they describe a distribution: positive shares and variances, rising thresholds and so on.
"""

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.named import NamedMap, NamedParameters
from ordmix._model.parameters.policies import BOUNDARY
from ordmix._model.parameters.shape import Constraints

_LEAST_SCALE = 1e-6  # of a constraint's terms, so that one whose terms are all 0 can be met
# These keep the information invertible.
_RELATIVE_RIDGE = 1e-6
_ABSOLUTE_RIDGE = 1e-12


def project_onto_constraints(
    unconstrained: NamedParameters, params: Floats, constraints: Constraints
) -> Floats:
    """Return proper parameters near ``params`` that meet the constraints W params = values.

    Distance is measured by a rough information matrix H. With J the constraints' Jacobian by the
    point, the shortest step that meets them to first order is

        H^-1 J' (J H^-1 J')^-1 (values - W params)

    Such steps are repeated, and shortened wherever they would not be proper.
    """
    weights = np.array(constraints.weights)
    values = np.array(constraints.values)
    coordinates = NamedMap(unconstrained)
    point = coordinates.point_of(params)
    for _ in range(BOUNDARY.most_projection_steps):
        params = coordinates.params_at(point)
        shortfalls = values - weights @ params
        scales = np.abs(weights) @ np.abs(params) + _LEAST_SCALE
        if (np.abs(shortfalls) <= BOUNDARY.projection_tolerance * scales).all():
            return params
        information = coordinates.curvatures(point)
        jacobian = coordinates.through_roots(point, weights)
        ridge = np.diag(_RELATIVE_RIDGE * information.diagonal() + _ABSOLUTE_RIDGE)
        directions = np.linalg.solve(information + ridge, jacobian.T)
        multipliers, *_ = np.linalg.lstsq(jacobian @ directions, shortfalls)
        step = directions @ multipliers
        length = _proper_length(unconstrained, coordinates, point, step)
        if not length:
            break
        point = point + length * step
    raise ValueError("No distribution meets these constraints. Check their values and signs.")


def _proper_length(
    unconstrained: NamedParameters, coordinates: NamedMap, point: Floats, step: Floats
) -> float:
    """Return how much of a step can be taken with the parameters still proper; 0 if none can.

    The step is halved until it is proper, and is then shortened again to stay clear of the edge.
    """
    for n_halvings in range(BOUNDARY.most_halvings):
        length = 0.5**n_halvings
        params = coordinates.params_at(point + length * step)
        if unconstrained.proper(unconstrained.structure(params)):
            return BOUNDARY.shortened_step * length if n_halvings else length
    return 0.0

"""The paper's pairwise EM, accelerated by squared extrapolation (Varadhan and Roland 2008)."""

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables
from ordmix._fitting.estimation.lbfgs import Endpoint, ascend
from ordmix._fitting.estimation.objective import PairwiseObjective
from ordmix._kernels.pairwise import SMALLEST, cell_terms, upper_cells
from ordmix._model.parameters.free.coordinates import step_scales
from ordmix._model.parameters.shape import Shape

_M_STEP_ITERATIONS = 30
# A cluster with less of a cell than this leaves it to the others in the M-step.
_LEAST_RESPONSIBILITY = 1e-10


class _Steps:
    """The objective, and one E-step with its M-step."""

    def __init__(self, tables: PairTables, shape: Shape, strength: float, tolerance: float) -> None:
        self._tables, self._shape, self._tolerance = tables, shape, tolerance
        self._cells = upper_cells(tables.counts > 0)
        self._expected = np.repeat(tables.counts[None], shape.n_clusters, axis=0)
        self._complete = PairwiseObjective(self._expected, shape, strength)
        self.objective = PairwiseObjective(tables.counts[None], shape, strength)

    def update(self, point: Floats) -> Floats:
        coordinates, places = self._complete.map, tuple(self._cells.T)
        coordinates.expand(point)
        joint = cell_terms(coordinates.model, self._cells)[0] * coordinates.model.shares + SMALLEST
        responsibilities = joint / joint.sum(axis=1, keepdims=True)
        responsibilities[responsibilities < _LEAST_RESPONSIBILITY] = 0.0
        self._expected[:, *places] = responsibilities.T * self._tables.counts[places]
        self._complete.loglike.recount(self._expected)
        scales = step_scales(point, self._shape, self._tables.nobs, len(self._shape.sizes) - 1)
        return ascend(self._complete, point, scales, _M_STEP_ITERATIONS, self._tolerance).point


def expectation_maximisation(
    tables: PairTables,
    shape: Shape,
    strength: float,
    point: Floats,
    max_iterations: int,
    tolerance: float,
) -> Endpoint:
    """An iteration is two EM steps, and a leap along their path if that ends higher."""
    steps = _Steps(tables, shape, strength, 1e-3 * tolerance)
    value, longest, calm = steps.objective(point), 4.0, 0
    for iteration in range(1, max_iterations + 1):
        first = steps.update(point)
        second = steps.update(first)
        move, bend = first - point, second - 2 * first + point
        reach = min(longest, float(np.linalg.norm(move) / (np.linalg.norm(bend) + 1e-300)))
        best, reached = second, steps.objective(second)
        if reach > 1:
            leap: Floats = point + 2 * reach * move + reach**2 * bend
            leapt = steps.objective(leap)
            if np.isfinite(leapt):
                leap = steps.update(leap)
                leapt = steps.objective(leap)
            if leapt > reached:
                best, reached, longest = leap, leapt, max(longest, 2 * reach)
            else:
                longest = max(2.0, reach / 2)
        calm = calm + 1 if reached - value < max(tolerance, 1e-14 * abs(value)) else 0
        if reached > value:
            point, value = best, reached
        if calm == 3:
            return Endpoint(point, value, iteration, True)
    return Endpoint(point, value, max_iterations, False)

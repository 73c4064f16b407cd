"""The pairwise EM algorithm of Ranalli and Rocci's paper (section 4), with an acceleration.

A *cell* is a pair of answers (a, b) to a pair of items (i, j), and n is its count. With p_g the
share of cluster g, and pi_g the cell's bivariate normal probability in that cluster (equation 4),
the pairwise log-likelihood (equation 2) is

    pl = sum over cells of n log(sum_g p_g pi_g)

EM takes the cluster of each cell as missing data. What is maximised is pl less ``strength`` times
a penalty; with a strength of 0 it is the paper's estimator.

A *point* is the vector of the optimiser's coordinates, which `FreeMap` maps to a mixture. There
are G clusters, and P items with at most C answers. Counts are held as (P, P, C, C).
"""

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables
from ordmix._fitting.estimation.lbfgs import RELATIVE_ROUNDING, Endpoint, ascend
from ordmix._fitting.estimation.objective import PairwiseObjective
from ordmix._fitting.estimation.policies import EM
from ordmix._kernels.pairwise import SMALLEST_PROBABILITY, cell_terms, upper_cells
from ordmix._model.parameters.free.coordinates import step_scales
from ordmix._model.parameters.shape import Shape


class _PairwiseEM:
    """The E-step and the M-step for some two-way tables. ``objective`` is the penalised pl."""

    def __init__(self, tables: PairTables, shape: Shape, strength: float, tolerance: float) -> None:
        self._tables = tables
        self._shape = shape
        self._m_step_tolerance = EM.m_step_tolerance_ratio * tolerance
        self._cells = upper_cells(tables.counts > 0)  # rows (i, j, a, b) of the occupied cells
        self._expected_counts = np.repeat(tables.counts[None], shape.n_clusters, axis=0)
        self._complete_objective = PairwiseObjective(self._expected_counts, shape, strength)
        self.objective = PairwiseObjective(tables.counts[None], shape, strength)

    def step(self, point: Floats) -> Floats:
        """Return the point after one E-step and one M-step."""
        self._e_step(point)
        return self._m_step(point)

    def _e_step(self, point: Floats) -> None:
        """Divide each cell's count n among the clusters, as the expected counts n z_g.

        The responsibility z_g = p_g pi_g / sum_h p_h pi_h is the posterior probability of cluster
        g, given the cell's two answers alone.
        """
        free_map = self._complete_objective.map
        free_map.expand(point)
        probabilities, _ = cell_terms(free_map.model, self._cells)  # pi_g, (cells, G)
        joint = probabilities * free_map.model.shares + SMALLEST_PROBABILITY
        responsibilities = joint / joint.sum(axis=1, keepdims=True)
        responsibilities[responsibilities < EM.least_responsibility] = 0.0
        occupied = tuple(self._cells.T)
        self._expected_counts[:, *occupied] = responsibilities.T * self._tables.counts[occupied]
        self._complete_objective.loglike.recount(self._expected_counts)

    def _m_step(self, point: Floats) -> Floats:
        """Return a point that raises the expected complete pairwise log-likelihood (equation 3).

            Q = sum over cells and clusters of n z_g (log pi_g + log p_g)

        The means, covariances and thresholds have no closed form, so a few L-BFGS steps on the
        penalised Q move them and the shares together. Any rise in Q is a rise in pl.
        """
        pairs_an_item = len(self._shape.sizes) - 1
        scales = step_scales(point, self._shape, self._tables.nobs, pairs_an_item)
        end = ascend(
            self._complete_objective, point, scales, EM.m_step_iterations, self._m_step_tolerance
        )
        return end.point


def _accelerated_step(
    em: _PairwiseEM, point: Floats, longest: float
) -> tuple[Floats, float, float]:
    """Return the next point, its objective, and the longest step length to allow next time.

    This is squared extrapolation, or SQUAREM (Varadhan and Roland 2008). Two EM steps lead from x0
    to x1 and x2. With r = x1 - x0, v = x2 - 2 x1 + x0 and the step length a = |r| / |v|, at most
    ``longest``, their path is continued to

        x0 + 2 a r + a^2 v

    which is x2 at a = 1. A third EM step steadies that point, and it is taken only if it beats x2.
    """
    first = em.step(point)
    second = em.step(first)
    second_value = em.objective(second)
    change = first - point
    bend = second - 2 * first + point
    length = min(longest, float(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300)))
    if not length > 1:
        return second, second_value, longest

    extrapolated: Floats = point + 2 * length * change + length**2 * bend
    value = em.objective(extrapolated)
    if np.isfinite(value):
        extrapolated = em.step(extrapolated)
        value = em.objective(extrapolated)
    if value > second_value:
        return extrapolated, value, max(longest, 2 * length)
    return second, second_value, max(EM.least_length_limit, length / 2)


def expectation_maximisation(
    tables: PairTables,
    shape: Shape,
    strength: float,
    point: Floats,
    max_iterations: int,
    tolerance: float,
) -> Endpoint:
    """Maximise the penalised pairwise log-likelihood from ``point``, by accelerated EM steps.

    The objective never falls. It has converged when several iterations in a row each gain less than
    ``tolerance``, or less than rounding can show.
    """
    em = _PairwiseEM(tables, shape, strength, tolerance)
    value = em.objective(point)
    longest = EM.first_length_limit
    n_small_gains = 0
    for iteration in range(1, max_iterations + 1):
        next_point, next_value, longest = _accelerated_step(em, point, longest)
        if next_value - value < max(tolerance, RELATIVE_ROUNDING * abs(value)):
            n_small_gains += 1
        else:
            n_small_gains = 0
        if next_value > value:
            point = next_point
            value = next_value
        if n_small_gains == EM.n_small_gains:
            return Endpoint(point, value, iteration, converged=True)
    return Endpoint(point, value, max_iterations, converged=False)

"""The normal distribution function of up to five variables, by Plackett's identity.

Plackett (1954, Biometrika 41) showed that the derivative of F_P(h; R) by one correlation is

    dF_P / dr_jk = phi_2(h_j, h_k; r_jk) F_{P-2}(the other limits, given X_j = h_j and X_k = h_k).

Multiply the last variable's correlations by t. At t = 0 it is independent of the others, so

    F_P = F_{P-1} Phi(h_k) + sum_j r_jk integral from 0 to 1 of (dF_P / dr_jk at t) dt.

The integrand is singular where t m = 1, for the variable's multiple correlation m with the others.
So Gauss and Legendre's rule is applied to Fisher's z = atanh(t m), in which it is smooth however
close m is to 1. Absolute errors are near 1e-12.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    add_to,
    aligned_zeros,
    any_lane,
    load,
    magnitude,
    store,
    where,
)
from ordmix._kernels.normal import EDGE
from ordmix._kernels.truncated import exp, mills

_N_DEPTHS = 3  # five variables, three given two of them, and one given four
_PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)
_NEGLIGIBLE = 1e-16
_FURTHEST_SQUARE = -2 * math.log(_NEGLIGIBLE)
_LEAST_VARIANCE = 1e-14
_PANEL_WIDTH = 2.0  # of Fisher's z; a longer range is cut into several panels
_FEWEST_NODES = 4
_NODES_A_UNIT = 6
_MOST_NODES = _FEWEST_NODES + int(_NODES_A_UNIT * _PANEL_WIDTH)


def _legendre_rules() -> Floats:
    """Return the nodes and weights on (0, 1) of the rule with n nodes, in ``rules[n, :, :n]``."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for n in range(_FEWEST_NODES, _MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        rules[n, :, :n] = (nodes + 1) / 2, weights / 2
    return rules


_RULES = _legendre_rules()


class _Work(NamedTuple):
    """One integral at each depth of the recursion. Its points lie in blocks of LANES."""

    limits: Floats  # (depths, P, blocks, LANES)
    correlations: Floats  # (depths, P, P)
    weights: Floats  # (depths, blocks, LANES) what multiplies each point's probability
    results: Floats  # (depths, blocks, LANES) the weights times the probabilities
    residuals: Floats  # (P, P) covariances that a regression leaves
    slopes: Floats  # (P, 2) of the other variables on the two that are given


@inner
def _bell(square: Lanes) -> Lanes:
    """Return exp(-square / 2). It is 0 where it is negligible, since tiny products are slow."""
    return exp(where(square < _FURTHEST_SQUARE, -0.5 * square, -EDGE))


@inner
def _cdf(x: Lanes) -> Lanes:
    distance = magnitude(x)
    tail = _PEAK_DENSITY * _bell(x * x) * mills(distance, distance)[0]
    return where(x > 0.0, 1.0 - tail, tail)


@inner
def _multiple_correlation(correlations: Floats, k: int, residuals: Floats) -> float:
    """Return that of variable k with those before it, by sweeping those out one at a time."""
    for a in range(k + 1):
        for b in range(k + 1):
            residuals[a, b] = correlations[a, b]
    for pivot in range(k):
        for a in range(pivot + 1, k + 1):
            slope = residuals[a, pivot] / max(residuals[pivot, pivot], _LEAST_VARIANCE)
            for b in range(pivot + 1, k + 1):
                residuals[a, b] -= slope * residuals[pivot, b]
    unexplained = max(residuals[k, k], _LEAST_VARIANCE)
    return math.sqrt(max(1.0 - unexplained, _LEAST_VARIANCE))


@inner
def _regress_on_pair(work: _Work, depth: int, j: int, k: int, t: float) -> None:
    """Regress the variables before k, other than j, on j and k. Those of k are scaled by ``t``."""
    correlations = work.correlations[depth]
    rho = t * correlations[j, k]
    for a in range(k - 1):
        first = a + (a >= j)
        with_j = correlations[first, j]
        on_k = (t * correlations[first, k] - rho * with_j) / ((1.0 - rho) * (1.0 + rho))
        on_j = with_j - rho * on_k
        work.slopes[a, 0] = on_j
        work.slopes[a, 1] = on_k
        for b in range(k - 1):
            second = b + (b >= j)
            explained = on_j * correlations[second, j] + on_k * t * correlations[second, k]
            work.residuals[a, b] = correlations[first, second] - explained
        work.residuals[a, a] = max(work.residuals[a, a], _LEAST_VARIANCE)


@inner
def _pose_derivative(work: _Work, depth: int, j: int, k: int, t: float, factor: float) -> None:
    """Put at the next depth the integral that gives ``factor`` times dF / dr_jk at ``t``."""
    limits, residuals = work.limits[depth], work.residuals
    rho = t * work.correlations[depth, j, k]
    precision = 1.0 / ((1.0 - rho) * (1.0 + rho))
    height = factor * math.sqrt(precision) / (2.0 * math.pi)
    for block in range(limits.shape[1]):
        weight = load(work.weights, depth, block)
        at_j = load(limits, j, block)
        gap = load(limits, k, block) - rho * at_j
        square = where(magnitude(weight) > _NEGLIGIBLE, at_j * at_j + precision * gap * gap, EDGE)
        if any_lane(square < _FURTHEST_SQUARE):
            store(work.weights, depth + 1, block, weight * height * _bell(square))
        else:
            store(work.weights, depth + 1, block, 0.0)
    _regress_on_pair(work, depth, j, k, t)
    for a in range(k - 1):
        scale = 1.0 / math.sqrt(residuals[a, a])
        for b in range(k - 1):
            partial = residuals[a, b] * scale / math.sqrt(residuals[b, b])
            work.correlations[depth + 1, a, b] = min(max(partial, -1.0), 1.0)
        for block in range(limits.shape[1]):
            mean = work.slopes[a, 0] * load(limits, j, block)
            mean += work.slopes[a, 1] * load(limits, k, block)
            limit = (load(limits, a + (a >= j), block) - mean) * scale
            store(work.limits, depth + 1, a, block, limit)


@inner
def _times_margin(work: _Work, depth: int, k: int) -> None:
    """Multiply the results by Phi(h_k), as if variable k were independent of the others."""
    for block in range(work.results.shape[1]):
        so_far = load(work.results, depth, block)
        if any_lane(magnitude(so_far) > _NEGLIGIBLE):
            store(work.results, depth, block, so_far * _cdf(load(work.limits, depth, k, block)))


@inner
def _integrate_one(work: _Work, depth: int, n_variables: int) -> None:
    """Integrate the first variable, if there is one."""
    for block in range(work.results.shape[1]):
        store(work.results, depth, block, load(work.weights, depth, block))
    if n_variables:
        _times_margin(work, depth, 0)


_Integrator = Callable[[_Work, int, int], None]


def _with_two_more(integrate_rest: _Integrator) -> _Integrator:
    """Return an integrator of two more variables. Compiled code cannot call itself."""

    @inner
    def integrate(work: _Work, depth: int, n_variables: int) -> None:
        correlations = work.correlations[depth]
        _integrate_one(work, depth, n_variables)
        for k in range(1, n_variables):
            _times_margin(work, depth, k)
            multiple = _multiple_correlation(correlations, k, work.residuals)
            last_z = math.atanh(multiple)
            n_panels = 1 + int(last_z / _PANEL_WIDTH)
            width = last_z / n_panels
            n_nodes = _FEWEST_NODES + int(_NODES_A_UNIT * width)
            for place in range(n_panels * n_nodes):
                panel, node = divmod(place, n_nodes)
                reached = math.tanh(width * (panel + _RULES[n_nodes, 0, node]))
                t = reached / multiple
                dt = width * _RULES[n_nodes, 1, node] * (1.0 - reached * reached) / multiple
                for j in range(k):
                    _pose_derivative(work, depth, j, k, t, correlations[j, k] * dt)
                    integrate_rest(work, depth + 1, k - 1)
                    for block in range(work.results.shape[1]):
                        add_to(work.results, depth, block, load(work.results, depth + 1, block))

    return integrate


_integrate_five = _with_two_more(_with_two_more(_integrate_one))


@jit
def _fill_cdfs(limits: Floats, correlations: Floats, values: Floats, work: _Work) -> None:
    """Multiply ``values`` by the probabilities, for each of several correlation matrices."""
    n_variables, n_blocks = limits.shape[1], work.results.shape[1]
    for matrix in range(len(limits)):
        for a in range(n_variables):
            for b in range(n_variables):
                work.correlations[0, a, b] = correlations[matrix, a, b]
            for block in range(n_blocks):
                store(work.limits, 0, a, block, load(limits, matrix, a, block * LANES))
        for block in range(n_blocks):
            store(work.weights, 0, block, load(values, matrix, block * LANES))
        _integrate_five(work, 0, n_variables)
        for block in range(n_blocks):
            store(values, matrix, block * LANES, load(work.results, 0, block))


def weighted_cdf(limits: Floats, correlations: Floats, weights: Floats) -> Floats:
    """Return ``weights`` (..., n) times P(X < limits), for standard normal X.

    ``limits`` are (..., P, n) and ``correlations`` (..., P, P). n is a multiple of LANES. Runs of
    points without weight cost little, so put them side by side.
    """
    n_variables, n_points = limits.shape[-2:]
    n_matrices = weights.size // n_points
    n_blocks = n_points // LANES
    work = _Work(
        aligned_zeros(_N_DEPTHS, n_variables, n_blocks),
        np.zeros((_N_DEPTHS, n_variables, n_variables)),
        aligned_zeros(_N_DEPTHS, n_blocks),
        aligned_zeros(_N_DEPTHS, n_blocks),
        np.zeros((n_variables, n_variables)),
        np.zeros((n_variables, 2)),
    )
    # Fresh, writable C arrays: any other kind would make numba compile again.
    limits = np.array(limits, order="C").reshape(n_matrices, n_variables, n_points)
    correlations = np.array(correlations, order="C").reshape(n_matrices, n_variables, n_variables)
    values = np.array(weights, order="C").reshape(n_matrices, n_points)
    _fill_cdfs(limits, correlations, values, work)
    return values.reshape(weights.shape)

"""The normal distribution function of up to five variables, by Plackett's identity.

Plackett (1954, Biometrika 41) showed that the derivative of F_P(h; R) by one correlation is

    dF_P / dr_jk = phi_2(h_j, h_k; r_jk) F_{P-2}(the other limits, given X_j = h_j and X_k = h_k).

Multiply the last variable's correlations by t. At t = 0 it is independent of the others, so

    F_P = F_{P-1} Phi(h_k) + sum_j r_jk integral from 0 to 1 of (dF_P / dr_jk at t) dt.

The integrand is singular where t m = 1, for the variable's multiple correlation m with the others.
So Gauss and Legendre's rule is applied to Fisher's z = atanh(t m), in which it is smooth however
close m is to 1. Absolute errors are near 1e-12.

Each F_{P-2} is found in the same way, one *depth* further down. F is wanted at many *points* h
under one correlation matrix R. A *block* is LANES points, which `load`, `store` and `add_to` take
at once. Each point has a *weight* that multiplies its probability, and carries the factors of the
outer integrals, so that points which cannot matter are skipped.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.elementary import exp
from ordmix._kernels.jit import inner, jit
from ordmix._kernels.lanes import (
    LANES,
    Lanes,
    absolute,
    add_to,
    aligned_zeros,
    any_lane,
    load,
    store,
    where,
)
from ordmix._kernels.normal import EDGE
from ordmix._kernels.policies import INTEGRATION
from ordmix._kernels.truncated import mills_ratios

_N_DEPTHS = 3  # five variables, three given two of them, and one given four
_PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)
_NEGLIGIBLE = 1e-16
_FURTHEST_SQUARE = -2 * math.log(_NEGLIGIBLE)
_LEAST_VARIANCE = 1e-14
_MOST_NODES = INTEGRATION.fewest_nodes + int(INTEGRATION.nodes_per_unit * INTEGRATION.panel_width)


def _legendre_rules() -> Floats:
    """Return the nodes and weights on (0, 1) of the rule with n nodes, in ``rules[n, :, :n]``."""
    rules = np.zeros((_MOST_NODES + 1, 2, _MOST_NODES))
    for n in range(INTEGRATION.fewest_nodes, _MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        rules[n, :, :n] = (nodes + 1) / 2, weights / 2
    return rules


_RULES = _legendre_rules()
_NODE = 0  # on their second axis
_WEIGHT = 1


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
    """Return Phi(x). The tail beyond |x| is the density times Mills' ratio."""
    distance = absolute(x)
    density = _PEAK_DENSITY * _bell(x * x)
    ratio, _ = mills_ratios(distance, distance)
    tail = density * ratio
    return where(x > 0.0, 1.0 - tail, tail)


@inner
def _multiple_correlation(correlations: Floats, k: int, residuals: Floats) -> float:
    """Return the multiple correlation of variable k with those before it.

    They are partialled out one at a time, in the work space ``residuals``. The variance that is
    left to variable k is 1 - m^2.
    """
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
def _skipping(j: int, place: int) -> int:
    """Return the variable that has this place once variable j is left out."""
    return place + 1 if place >= j else place


@inner
def _regress_on_pair(work: _Work, depth: int, j: int, k: int, t: float) -> None:
    """Regress the variables before k, other than j, on j and k, to condition on those two.

    The correlations of variable k are first multiplied by ``t``. The two slopes of each variable go
    to ``work.slopes``, and the covariances that they leave to ``work.residuals``.
    """
    correlations = work.correlations[depth]
    rho = t * correlations[j, k]
    for a in range(k - 1):
        first = _skipping(j, a)
        with_j = correlations[first, j]
        on_k = (t * correlations[first, k] - rho * with_j) / ((1.0 - rho) * (1.0 + rho))
        on_j = with_j - rho * on_k
        work.slopes[a, 0] = on_j
        work.slopes[a, 1] = on_k
        for b in range(k - 1):
            second = _skipping(j, b)
            explained = on_j * correlations[second, j] + on_k * t * correlations[second, k]
            work.residuals[a, b] = correlations[first, second] - explained
        work.residuals[a, a] = max(work.residuals[a, a], _LEAST_VARIANCE)


@inner
def _set_up_derivative(work: _Work, depth: int, j: int, k: int, t: float, factor: float) -> None:
    """Set up, at the next depth, the integral that gives ``factor`` times dF / dr_jk at ``t``.

    By Plackett's identity, each point's weight is multiplied by ``factor`` and by the density at
    (h_j, h_k). The other variables, given X_j = h_j and X_k = h_k, are standardised anew: they get
    their partial correlations, and the limits (h - conditional mean) / conditional deviation.
    """
    limits = work.limits[depth]
    residuals = work.residuals
    rho = t * work.correlations[depth, j, k]
    precision = 1.0 / ((1.0 - rho) * (1.0 + rho))
    height = factor * math.sqrt(precision) / (2.0 * math.pi)
    for block in range(limits.shape[1]):
        weight = load(work.weights, depth, block)
        at_j = load(limits, j, block)
        gap = load(limits, k, block) - rho * at_j
        square = where(absolute(weight) > _NEGLIGIBLE, at_j * at_j + precision * gap * gap, EDGE)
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
            limit = (load(limits, _skipping(j, a), block) - mean) * scale
            store(work.limits, depth + 1, a, block, limit)


@inner
def _times_margin(work: _Work, depth: int, k: int) -> None:
    """Multiply the results by Phi(h_k), as if variable k were independent of the others."""
    for block in range(work.results.shape[1]):
        so_far = load(work.results, depth, block)
        if any_lane(absolute(so_far) > _NEGLIGIBLE):
            store(work.results, depth, block, so_far * _cdf(load(work.limits, depth, k, block)))


@inner
def _integrate_one(work: _Work, depth: int, n_variables: int) -> None:
    """Start the results as the weights times F_1 = Phi(h_0), or times 1 if there is no variable."""
    for block in range(work.results.shape[1]):
        store(work.results, depth, block, load(work.weights, depth, block))
    if n_variables:
        _times_margin(work, depth, 0)


_Integrator = Callable[[_Work, int, int], None]


def _with_two_more(integrate_rest: _Integrator) -> _Integrator:
    """Return an integrator of up to two more variables than ``integrate_rest`` can take.

    An integrator writes the weights times F to ``work.results[depth]``. Inlined code cannot call
    itself, so the recursion of Plackett's identity is built up one level at a time.
    """

    @inner
    def integrate(work: _Work, depth: int, n_variables: int) -> None:
        """Write the weights times F, bringing in one variable k at a time.

        F_(k+1) is F_k Phi(h_k), plus the integral over t of sum_j r_jk dF / dr_jk. With m the
        multiple correlation, t = tanh(z) / m, and z runs from 0 to atanh(m) in equal panels.
        """
        correlations = work.correlations[depth]
        _integrate_one(work, depth, n_variables)
        for k in range(1, n_variables):
            _times_margin(work, depth, k)
            multiple = _multiple_correlation(correlations, k, work.residuals)
            last_z = math.atanh(multiple)
            n_panels = 1 + int(last_z / INTEGRATION.panel_width)
            width = last_z / n_panels
            n_nodes = INTEGRATION.fewest_nodes + int(INTEGRATION.nodes_per_unit * width)
            for place in range(n_panels * n_nodes):
                panel, node = divmod(place, n_nodes)
                tanh_z = math.tanh(width * (panel + _RULES[n_nodes, _NODE, node]))
                t = tanh_z / multiple
                dt = width * _RULES[n_nodes, _WEIGHT, node] * (1.0 - tanh_z * tanh_z) / multiple
                for j in range(k):
                    _set_up_derivative(work, depth, j, k, t, correlations[j, k] * dt)
                    integrate_rest(work, depth + 1, k - 1)
                    for block in range(work.results.shape[1]):
                        add_to(work.results, depth, block, load(work.results, depth + 1, block))

    return integrate


_integrate_five = _with_two_more(_with_two_more(_integrate_one))


@jit
def _fill_cdfs(limits: Floats, correlations: Floats, values: Floats, work: _Work) -> None:
    """Multiply ``values`` (matrices, n) in place by F at ``limits`` (matrices, P, n).

    Each of the ``correlations`` (matrices, P, P) in turn is copied to depth 0 of the work space,
    with its limits, and with its values as the weights.
    """
    n_variables = limits.shape[1]
    n_blocks = work.results.shape[1]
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
        limits=aligned_zeros(_N_DEPTHS, n_variables, n_blocks),
        correlations=np.zeros((_N_DEPTHS, n_variables, n_variables)),
        weights=aligned_zeros(_N_DEPTHS, n_blocks),
        results=aligned_zeros(_N_DEPTHS, n_blocks),
        residuals=np.zeros((n_variables, n_variables)),
        slopes=np.zeros((n_variables, 2)),
    )
    # Fresh, writable C arrays: any other kind would make numba compile again.
    limits = np.array(limits, order="C").reshape(n_matrices, n_variables, n_points)
    correlations = np.array(correlations, order="C").reshape(n_matrices, n_variables, n_variables)
    values = np.array(weights, order="C").reshape(n_matrices, n_points)
    _fill_cdfs(limits, correlations, values, work)
    return values.reshape(weights.shape)

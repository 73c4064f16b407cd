"""Limited-memory BFGS ascent.

SciPy's optimisers spend longer in Python on each step than a five-item likelihood takes, and hold
the GIL meanwhile. This one takes each step in compiled code.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import bind, inner, jit
from ordmix._parallel import stop_if_interrupted

_RUNNING, _CONVERGED, _STALLED = range(3)

_MEMORY = 40
_MAX_TRIALS = 20
_LONGEST_MOVE = 0.5
ERRORS_A_UNIT, _RIDGE = 100.0, 1e-7  # of whitened coordinates
# A line search that fails while promising less than this has met rounding error, not a problem.
_NEGLIGIBLE_GAIN = 1e-3

_POINT, _GRADIENT, _DIRECTION, _TRIAL, _SCALES = range(5)
_VALUE, _SLOPE, _STEP, _SIZE, _TRIAL_VALUE = range(5)
_STATUS, _ITERATIONS, _STORED, _TRIALS, _CALM, _EVALUATIONS = range(6)


class Objective(Protocol):
    """Returns its value at a point, and leaves the gradient there in ``gradient``."""

    gradient: Floats

    def __call__(self, point: Floats, /) -> float: ...


class Endpoint(NamedTuple):
    """Where an optimiser stopped."""

    point: Floats
    value: float
    iterations: int
    converged: bool


class _State(NamedTuple):
    vectors: Floats
    numbers: Floats
    counters: Ints
    moves: Floats  # (memory, n) the latest steps
    changes: Floats  # (memory, n) the falls in the gradient over them
    products: Floats  # (2, memory) 1 / (move . change), and scratch


@inner
def _aim(state: _State) -> None:
    """Set the next direction by the two-loop recursion, and the first step along it."""
    vectors, moves, changes, products = state.vectors, state.moves, state.changes, state.products
    size, stored = vectors.shape[1], state.counters[_STORED]
    oldest = max(0, stored - _MEMORY)
    direction = vectors[_DIRECTION]
    for k in range(size):
        direction[k] = vectors[_GRADIENT, k]
    for age in range(stored - 1, oldest - 1, -1):
        m, along = age % _MEMORY, 0.0
        for k in range(size):
            along += moves[m, k] * direction[k]
        along *= products[0, m]
        products[1, m] = along
        for k in range(size):
            direction[k] -= along * changes[m, k]
    for k in range(size):
        direction[k] *= state.numbers[_SIZE] * vectors[_SCALES, k]
    for age in range(oldest, stored):
        m, along = age % _MEMORY, 0.0
        for k in range(size):
            along += changes[m, k] * direction[k]
        along = products[1, m] - along * products[0, m]
        for k in range(size):
            direction[k] += along * moves[m, k]
    gradient, longest = 0.0, 1e-300
    for k in range(size):
        gradient += direction[k] * vectors[_GRADIENT, k]
        longest = max(longest, abs(direction[k]))
    state.numbers[_SLOPE] = gradient
    state.numbers[_STEP] = min(1.0, _LONGEST_MOVE / longest)
    state.counters[_TRIALS] = 0


@inner
def _accept(state: _State, value: float, gradient: Floats) -> None:
    """Move to the trial point, and remember the curvature met on the way."""
    vectors, counters = state.vectors, state.counters
    product = square = 0.0
    for k in range(len(gradient)):
        change = vectors[_GRADIENT, k] - gradient[k]
        product += change * (vectors[_TRIAL, k] - vectors[_POINT, k])
        square += change * change * vectors[_SCALES, k]
    if product > 0.0:
        m = counters[_STORED] % _MEMORY
        for k in range(len(gradient)):
            state.moves[m, k] = vectors[_TRIAL, k] - vectors[_POINT, k]
            state.changes[m, k] = vectors[_GRADIENT, k] - gradient[k]
        state.products[0, m] = 1.0 / product
        state.numbers[_SIZE] = product / square
        counters[_STORED] += 1
    for k in range(len(gradient)):
        vectors[_POINT, k], vectors[_GRADIENT, k] = vectors[_TRIAL, k], gradient[k]
    state.numbers[_VALUE] = value


@jit
def _advance(state: _State, gradient: Floats, tolerance: float) -> bool:
    """Take the objective at the trial point, choose the next one, and say whether to go on.

    The ascent has converged when three steps running promise less than ``tolerance``.
    """
    vectors, numbers, counters = state.vectors, state.numbers, state.counters
    value, gradient_here, turn = numbers[_TRIAL_VALUE], 0.0, False
    for k in range(len(gradient)):
        gradient_here += gradient[k] * vectors[_DIRECTION, k]
    sound = math.isfinite(value) and math.isfinite(gradient_here)
    step, slope, gain = numbers[_STEP], numbers[_SLOPE], value - numbers[_VALUE]
    first = counters[_EVALUATIONS] == 0
    counters[_EVALUATIONS] += 1
    counters[_TRIALS] += 1
    # Rounding in a sum of this size hides smaller gains.
    tolerance = max(tolerance, 1e-14 * abs(numbers[_VALUE])) if not first else tolerance
    rose = sound and gain >= 1e-4 * step * slope
    if first and not sound:
        counters[_STATUS] = _STALLED
    elif rose and (first or gradient_here <= 0.9 * slope or step != 1.0 or counters[_TRIALS] > 1):
        _accept(state, value, gradient)
        counters[_ITERATIONS] += not first
        counters[_CALM] = counters[_CALM] + 1 if slope < tolerance and not first else 0
        if counters[_CALM] >= 3:
            counters[_STATUS] = _CONVERGED
        turn = True
    elif rose:
        numbers[_STEP] = 4.0
    elif counters[_TRIALS] < _MAX_TRIALS and step * slope > 0.01 * tolerance:
        best = 0.5 * step * slope / (step * slope - gain) if sound else 0.1
        numbers[_STEP] = step * min(0.5, max(0.1, best))
    elif slope < tolerance:
        counters[_STATUS] = _CONVERGED
    elif counters[_STORED] > 0:
        counters[_STORED], numbers[_SIZE] = 0, 1.0
        turn = True
    else:
        counters[_STATUS] = (
            _CONVERGED if slope < max(_NEGLIGIBLE_GAIN, 1e3 * tolerance) else _STALLED
        )
    if turn:
        _aim(state)
    for k in range(len(gradient)):
        vectors[_TRIAL, k] = vectors[_POINT, k] + numbers[_STEP] * vectors[_DIRECTION, k]
    return bool(counters[_STATUS] == _RUNNING)


def step_sizes(*curvatures: Floats) -> Floats:
    """What `ascend` takes, from each piece's curvatures: a matrix if any of those is one."""
    if all(piece.ndim == 1 for piece in curvatures):
        return 1 / np.concatenate(curvatures)
    whole = linalg.block_diag(*(x if x.ndim == 2 else np.diag(x) for x in curvatures))
    units = 1 / np.sqrt(whole.diagonal() + 1e-12)
    root = np.linalg.cholesky(whole * units * units[:, None] + _RIDGE * np.eye(len(units)))
    return units[:, None] * linalg.solve_triangular(root, np.eye(len(units)), lower=True).T


class _Whitened:
    def __init__(self, objective: Objective, origin: Floats, axes: Floats) -> None:
        self._objective, self._origin, self._axes = objective, origin, axes
        self.gradient: Floats = np.zeros(len(origin))

    def __call__(self, point: Floats) -> float:
        value = self._objective(self._origin + self._axes @ point)
        self.gradient[:] = self._objective.gradient @ self._axes
        return value


def promised_gain(gradient: Floats, scales: Floats) -> float:
    """Of a step along the score alone."""
    return float(gradient**2 @ scales if scales.ndim == 1 else ((gradient @ scales) ** 2).sum())


def ascend(
    objective: Objective, point: Floats, scales: Floats, max_iterations: int, tolerance: float
) -> Endpoint:
    """Maximise from ``point``. ``scales`` guesses the inverse curvature, or is a root of that."""
    if scales.ndim == 2:
        axes, zeros = ERRORS_A_UNIT * scales, np.zeros(len(point))
        whitened = _Whitened(objective, point, axes)
        end = ascend(whitened, zeros, zeros + ERRORS_A_UNIT**-2, max_iterations, tolerance)
        return end._replace(point=point + axes @ end.point)
    vectors = np.zeros((5, len(point)))
    vectors[_POINT] = vectors[_TRIAL] = point
    vectors[_SCALES] = scales
    moves, changes = np.empty((2, _MEMORY, len(point)))
    numbers, counters = np.array([-np.inf, 0.0, 0.0, 1.0, 0.0]), np.zeros(6, np.int64)
    state = _State(vectors, numbers, counters, moves, changes, np.empty((2, _MEMORY)))
    advance = bind(_advance, state, objective.gradient, float(tolerance))
    trial, going = vectors[_TRIAL], True
    while going and counters[_ITERATIONS] < max_iterations:
        stop_if_interrupted()
        numbers[_TRIAL_VALUE] = objective(trial)
        going = advance()
    converged = bool(counters[_STATUS] == _CONVERGED)
    return Endpoint(
        vectors[_POINT].copy(), float(numbers[_VALUE]), int(counters[_ITERATIONS]), converged
    )

"""Limited-memory BFGS ascent (Nocedal and Wright, Numerical Optimization, chapter 7).

SciPy's optimisers spend longer in Python on each step than a five-item likelihood takes, and hold
the GIL meanwhile. This one takes each step in compiled code. Python evaluates the objective at a
*trial* point, and `advance` judges the result and sets the next trial. An objective that is all
compiled can call that itself, and so take many steps without Python.

The *direction* is d = H g, where g is the gradient, and H approximates the inverse of minus the
Hessian. H is built from a diagonal first guess, the *scales*, and from the latest pairs of a *move*
s in the point and the *change* y in minus the gradient. The *slope* g'd is the gain that a whole
step promises to first order. A trial lies at the point plus *step* times the direction.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg

from ordmix._arrays import Floats, Ints
from ordmix._kernels.jit import bind, inner, jit
from ordmix._parallel import stop_if_interrupted

RELATIVE_ROUNDING = 1e-14  # rounding in a sum hides gains below this share of it
ERRORS_A_UNIT = 100.0  # a unit of whitened coordinates, in rough standard errors
_RIDGE = 1e-7  # is added to a matrix of curvatures with a unit diagonal, before it is factored

# These are compiled in. They stay in this file, since the compiler's cache watches its source.
_MEMORY = 40  # the pairs (s, y) that are kept
_MAX_TRIALS = 20  # in one line search
_LONGEST_MOVE = 0.5  # of any coordinate, in the first trial of a line search
_SUFFICIENT_GAIN = 1e-4  # the usual c1 of Wolfe's conditions
_STILL_STEEP = 0.9  # and the usual c2
_LONG_STEP = 4.0  # is tried if the slope is still steep after a whole step
_N_SMALL_SLOPES = 3  # so many steps in a row that promise less than the tolerance are convergence
# A line search that fails while promising less than this has met rounding error, not a problem.
_NEGLIGIBLE_GAIN = 1e-3

_RUNNING, _CONVERGED, _STALLED = range(3)

# Compiled code can change only arrays. These name the rows or entries of those in `State`.
_POINT, _GRADIENT, _DIRECTION, _TRIAL, _SCALES = range(5)
_VALUE, _SLOPE, _STEP, _SCALES_FACTOR, _TRIAL_VALUE = range(5)
_STATUS, _ITERATIONS, _STORED, _TRIALS, _SMALL_SLOPES, _EVALUATIONS = range(6)
_RHO, _ALPHA = range(2)


class Objective(Protocol):
    """Returns its value at a point, and leaves the gradient there in ``gradient``.

    It may also have a method ``compiled_steps``, which takes the place of `_steps_in_python`.
    """

    gradient: Floats

    def __call__(self, point: Floats, /) -> float: ...


class Endpoint(NamedTuple):
    """Where an optimiser stopped."""

    point: Floats
    value: float
    iterations: int
    converged: bool
    seconds: float = 0.0  # that a search has spent on getting there, by its model of the cost


class Limits(NamedTuple):
    """When an ascent ends."""

    max_iterations: int
    tolerance: float


class State(NamedTuple):
    """All that an ascent of n coordinates remembers. Pair number k is in row k % _MEMORY."""

    vectors: Floats  # (5, n) from _POINT to _SCALES
    numbers: Floats  # from _VALUE to _TRIAL_VALUE
    counters: Ints  # from _STATUS to _EVALUATIONS
    moves: Floats  # (memory, n) s
    changes: Floats  # (memory, n) y
    products: Floats  # (2, memory) rho = 1 / s'y, and the two-loop recursion's alpha


@inner
def _set_direction(state: State) -> None:
    """Set the direction d = H g by the two-loop recursion, and begin a line search along it.

    Starting from d = g:

        from the newest pair to the oldest:  alpha = rho s'd,  d -= alpha y
        d *= the scales, times their factor
        from the oldest pair to the newest:  d += (alpha - rho y'd) s

    The first trial is the whole step, or less if some coordinate would move too far.
    """
    vectors = state.vectors
    moves = state.moves
    changes = state.changes
    products = state.products
    size = vectors.shape[1]
    n_stored = state.counters[_STORED]
    oldest = max(0, n_stored - _MEMORY)

    direction = vectors[_DIRECTION]
    for k in range(size):
        direction[k] = vectors[_GRADIENT, k]
    for pair in range(n_stored - 1, oldest - 1, -1):
        row = pair % _MEMORY
        alpha = 0.0
        for k in range(size):
            alpha += moves[row, k] * direction[k]
        alpha *= products[_RHO, row]
        products[_ALPHA, row] = alpha
        for k in range(size):
            direction[k] -= alpha * changes[row, k]
    for k in range(size):
        direction[k] *= state.numbers[_SCALES_FACTOR] * vectors[_SCALES, k]
    for pair in range(oldest, n_stored):
        row = pair % _MEMORY
        along_change = 0.0
        for k in range(size):
            along_change += changes[row, k] * direction[k]
        correction = products[_ALPHA, row] - along_change * products[_RHO, row]
        for k in range(size):
            direction[k] += correction * moves[row, k]

    slope = 0.0
    longest = 1e-300
    for k in range(size):
        slope += direction[k] * vectors[_GRADIENT, k]
        longest = max(longest, abs(direction[k]))
    state.numbers[_SLOPE] = slope
    state.numbers[_STEP] = min(1.0, _LONGEST_MOVE / longest)
    state.counters[_TRIALS] = 0


@inner
def _accept(state: State, value: float, gradient: Floats) -> None:
    """Move to the trial point, which has this value and gradient, and store the pair (s, y).

    A pair is stored only if s'y > 0, which keeps H positive definite. With D the diagonal matrix of
    the scales, their factor then becomes s'y / y'Dy, to match the curvature along this move.
    """
    vectors = state.vectors
    counters = state.counters
    s_y = 0.0
    y_d_y = 0.0
    for k in range(len(gradient)):
        change = vectors[_GRADIENT, k] - gradient[k]
        s_y += change * (vectors[_TRIAL, k] - vectors[_POINT, k])
        y_d_y += change * change * vectors[_SCALES, k]
    if s_y > 0.0:
        row = counters[_STORED] % _MEMORY
        for k in range(len(gradient)):
            state.moves[row, k] = vectors[_TRIAL, k] - vectors[_POINT, k]
            state.changes[row, k] = vectors[_GRADIENT, k] - gradient[k]
        state.products[_RHO, row] = 1.0 / s_y
        state.numbers[_SCALES_FACTOR] = s_y / y_d_y
        counters[_STORED] += 1
    for k in range(len(gradient)):
        vectors[_POINT, k] = vectors[_TRIAL, k]
        vectors[_GRADIENT, k] = gradient[k]
    state.numbers[_VALUE] = value


@inner
def _judge_trial(state: State, gradient: Floats, tolerance: float) -> bool:
    """Judge the trial point by its value and ``gradient``, set the next, and say whether to go on.

    A trial is accepted if it gains a small share of what the slope promised (Armijo's condition).
    But if a whole first step leaves the slope steep, a longer one is tried first. A trial that
    fails is shortened. When no shorter step could matter, the stored pairs are dropped and the
    scaled gradient is tried. If that fails too, the ascent ends.

    It has converged when several steps in a row promise less than ``tolerance``, or when a line
    search fails where next to nothing was promised. The first trial is the starting point itself.
    """
    vectors = state.vectors
    numbers = state.numbers
    counters = state.counters
    value = numbers[_TRIAL_VALUE]
    trial_slope = 0.0
    for k in range(len(gradient)):
        trial_slope += gradient[k] * vectors[_DIRECTION, k]
    is_finite = math.isfinite(value) and math.isfinite(trial_slope)
    step = numbers[_STEP]
    slope = numbers[_SLOPE]
    gain = value - numbers[_VALUE]
    is_start = counters[_EVALUATIONS] == 0
    counters[_EVALUATIONS] += 1
    counters[_TRIALS] += 1
    if not is_start:
        tolerance = max(tolerance, RELATIVE_ROUNDING * abs(numbers[_VALUE]))

    has_risen = is_finite and gain >= _SUFFICIENT_GAIN * step * slope
    is_whole_first_step = step == 1.0 and counters[_TRIALS] == 1
    is_too_short = is_whole_first_step and trial_slope > _STILL_STEEP * slope
    needs_direction = False
    if is_start and not is_finite:
        counters[_STATUS] = _STALLED
    elif has_risen and not is_too_short:
        _accept(state, value, gradient)
        needs_direction = True
        if not is_start:
            counters[_ITERATIONS] += 1
            counters[_SMALL_SLOPES] = counters[_SMALL_SLOPES] + 1 if slope < tolerance else 0
        if counters[_SMALL_SLOPES] >= _N_SMALL_SLOPES:
            counters[_STATUS] = _CONVERGED
    elif has_risen:
        numbers[_STEP] = _LONG_STEP
    elif counters[_TRIALS] < _MAX_TRIALS and step * slope > 0.01 * tolerance:
        # Go back to the top of the parabola with this slope and gain, at 0.1 to 0.5 of the step.
        fraction = 0.5 * step * slope / (step * slope - gain) if is_finite else 0.1
        numbers[_STEP] = step * min(0.5, max(0.1, fraction))
    elif slope < tolerance:
        counters[_STATUS] = _CONVERGED
    elif counters[_STORED] > 0:
        counters[_STORED] = 0
        numbers[_SCALES_FACTOR] = 1.0
        needs_direction = True
    elif slope < max(_NEGLIGIBLE_GAIN, 1e3 * tolerance):
        counters[_STATUS] = _CONVERGED
    else:
        counters[_STATUS] = _STALLED

    if needs_direction:
        _set_direction(state)
    for k in range(len(gradient)):
        vectors[_TRIAL, k] = vectors[_POINT, k] + numbers[_STEP] * vectors[_DIRECTION, k]
    return bool(counters[_STATUS] == _RUNNING)


def trial_point(state: State) -> Floats:
    """Return a view of the point at which the objective is to be evaluated next."""
    return state.vectors[_TRIAL]


@inner
def advance(state: State, value: float, gradient: Floats, limits: Limits) -> bool:
    """Take the trial point's value and gradient, set the next trial, and say whether to go on."""
    state.numbers[_TRIAL_VALUE] = value
    is_running = _judge_trial(state, gradient, limits.tolerance)
    return is_running and state.counters[_ITERATIONS] < limits.max_iterations


@jit
def _advance_from_python(state: State, gradient: Floats, limits: Limits) -> bool:
    return advance(state, state.numbers[_TRIAL_VALUE], gradient, limits)


def _steps_in_python(objective: Objective, state: State, limits: Limits) -> Callable[[], bool]:
    """Return a function that evaluates the trial point, and says whether the ascent goes on."""
    advance_state = bind(_advance_from_python, state, objective.gradient, limits)
    trial = trial_point(state)
    numbers = state.numbers

    def step() -> bool:
        numbers[_TRIAL_VALUE] = objective(trial)
        return advance_state()

    return step


def step_sizes(*curvatures: Floats) -> Floats:
    """Return the scales that `ascend` takes, from the curvatures of each piece of a point.

    If every piece gives a vector, the scales are their reciprocals. If any gives a matrix, the
    scales are a matrix R, with R R' the inverse of the block-diagonal matrix of all the curvatures.
    """
    if all(piece.ndim == 1 for piece in curvatures):
        return 1 / np.concatenate(curvatures)
    blocks = (piece if piece.ndim == 2 else np.diag(piece) for piece in curvatures)
    whole = linalg.block_diag(*blocks)
    identity = np.eye(len(whole))
    units = 1 / np.sqrt(whole.diagonal() + 1e-12)  # which give it a unit diagonal
    root = np.linalg.cholesky(whole * units * units[:, None] + _RIDGE * identity)
    return units[:, None] * linalg.solve_triangular(root, identity, lower=True).T


def promised_gain(gradient: Floats, scales: Floats) -> float:
    """Return g'H g, the first-order gain of a step along the gradient g with these scales as H."""
    if scales.ndim == 1:
        return float(gradient**2 @ scales)
    return float(((gradient @ scales) ** 2).sum())


class _Whitened:
    """An objective as a function of z, where its own point is origin + axes @ z."""

    def __init__(self, objective: Objective, origin: Floats, axes: Floats) -> None:
        self._objective = objective
        self._origin = origin
        self._axes = axes
        self.gradient: Floats = np.zeros(len(origin))

    def __call__(self, point: Floats) -> float:
        value = self._objective(self._origin + self._axes @ point)
        self.gradient[:] = self._objective.gradient @ self._axes
        return value


def state_at(point: Floats, scales: Floats) -> State:
    """Return the state before the first evaluation, whose trial is ``point`` itself."""
    vectors = np.zeros((5, len(point)))
    vectors[_POINT] = point
    vectors[_TRIAL] = point
    vectors[_SCALES] = scales
    numbers = np.zeros(5)
    numbers[_VALUE] = -np.inf
    numbers[_SCALES_FACTOR] = 1.0
    counters = np.zeros(6, np.int64)
    moves, changes = np.empty((2, _MEMORY, len(point)))
    return State(vectors, numbers, counters, moves, changes, np.empty((2, _MEMORY)))


def ascend(
    objective: Objective, point: Floats, scales: Floats, max_iterations: int, tolerance: float
) -> Endpoint:
    """Maximise the objective from ``point``, until steps promise less than ``tolerance``.

    ``scales`` guess the inverse curvature: as its diagonal, or as a matrix R for which it is R R'.
    With a matrix, the ascent is made in whitened coordinates, in which that guess is diagonal.
    """
    if scales.ndim == 2:
        axes = ERRORS_A_UNIT * scales
        whitened = _Whitened(objective, point, axes)
        equal_scales = np.full(len(point), ERRORS_A_UNIT**-2)
        end = ascend(whitened, np.zeros(len(point)), equal_scales, max_iterations, tolerance)
        return end._replace(point=point + axes @ end.point)

    state = state_at(point, scales)
    bind_steps = getattr(objective, "compiled_steps", partial(_steps_in_python, objective))
    take_steps = bind_steps(state, Limits(int(max_iterations), float(tolerance)))
    is_running = max_iterations > 0
    while is_running:
        stop_if_interrupted()
        is_running = take_steps()
    numbers = state.numbers
    counters = state.counters
    return Endpoint(
        point=state.vectors[_POINT].copy(),
        value=float(numbers[_VALUE]),
        iterations=int(counters[_ITERATIONS]),
        converged=bool(counters[_STATUS] == _CONVERGED),
    )

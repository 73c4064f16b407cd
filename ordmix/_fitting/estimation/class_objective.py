"""The objective of latent classes of nominal items, whose whole ascent is compiled.

A step of theirs is so short that Python's part would be a third of it, and threads would spend
their time waiting for its global lock. `_kernels.classes` has the formulas. There are P items with
at most C answers.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import Patterns
from ordmix._fitting.estimation.lbfgs import Limits, State, advance, state_at, trial_point
from ordmix._kernels.classes import Classes, class_objective
from ordmix._kernels.jit import bind, jit
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.quads import WIDTH
from ordmix._model.parameters.mixture import widest
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates

# The limits of the kernel for latent classes.
_MOST_DIGITS = 100  # of the number of possible patterns, so that no probability underflows
_MOST_BUNDLE_ROWS = 250  # the combinations of answers in one bundle
_PATTERNS_A_BUNDLE_ROW = 20  # with fewer patterns to share each, tabulating them saves nothing
_TRIALS_A_CALL = 30  # between two calls, Ctrl-C can stop the ascent


@jit
def _take_steps(
    state: State,
    trial: Floats,
    limits: Limits,
    n_classes: int,
    strength: float,
    work: Classes,
    gradient: Floats,
    value: Floats,
) -> bool:
    """Evaluate some trials of an ascent, and say whether it goes on.

    ``trial`` is the state's trial point. The last one's ``value`` (1,) and ``gradient`` are left in
    those arrays.
    """
    for _ in range(_TRIALS_A_CALL):
        value[0] = class_objective(trial, n_classes, strength, work, gradient)
        if not advance(state, value[0], gradient, limits):
            return False
    return True


class ClassObjective:
    """What `FullObjective` is for latent classes of nominal items."""

    penalty = np.nan  # it is not kept apart

    def __init__(self, patterns: Patterns, shape: Shape, strength: float) -> None:
        self.map = Coordinates(shape, strength)
        self.gradient: Floats = np.zeros(self.map.size)
        self._value = np.zeros(1)
        n_classes = int(shape.n_clusters)
        work = _class_work_space(patterns, np.array(shape.nominal_sizes, np.int64), n_classes)
        self._arguments = (n_classes, float(strength), work, self.gradient, self._value)

    @staticmethod
    def suits(shape: Shape) -> bool:
        """Return whether all items are nominal, unconstrained, and few enough for the kernel.

        It multiplies probabilities, which too many items would take below the smallest float.
        """
        if len(shape.sizes) or shape.constraints:
            return False
        return bool(np.log10(shape.nominal_sizes).sum() < _MOST_DIGITS)

    def compiled_steps(self, state: State, limits: Limits) -> Callable[[], bool]:
        return bind(_take_steps, state, trial_point(state), limits, *self._arguments)

    def __call__(self, point: Floats) -> float:
        """Return the value at the point, as the first trial of an ascent that goes no further."""
        state = state_at(point, np.ones(len(point)))
        self.compiled_steps(state, Limits(max_iterations=0, tolerance=0.0))()
        return float(self._value[0])


def _class_work_space(patterns: Patterns, sizes: Ints, n_classes: int) -> Classes:
    """Return the data and the scratch arrays of the kernel for latent classes.

    The kernel works on *blocks* of WIDTH classes at once, and on vectors of LANES numbers. So each
    pattern's weight is repeated WIDTH times, and the weights are padded to whole vectors. A block's
    tables have a row for each answer to each item, and a last one, of probability 1, for no answer.
    """
    n_blocks = math.ceil(n_classes / WIDTH)
    codes = np.asarray(patterns.codes, np.int8)
    places, members = _bundles(codes.tobytes(), tuple(sizes.tolist()))
    probabilities, counts = _aligned_rows(2, n_blocks, len(sizes) * widest(sizes) + 1)
    probabilities.fill(1.0)
    repeated = np.repeat(patterns.weights, WIDTH)
    weights = np.pad(repeated, (0, -len(repeated) % LANES))
    shares = aligned_zeros(2, n_blocks)
    joint = aligned_zeros(n_blocks, len(weights) // LANES).reshape(n_blocks, -1)
    bundled = _aligned_rows(n_blocks, len(members))
    return Classes(places, members, weights, sizes, shares, probabilities, counts, joint, bundled)


def _aligned_rows(*form: int) -> Floats:
    """Return zeros of the shape (*form, WIDTH), in which no row straddles a cache line."""
    return aligned_zeros(*form).ravel()[: WIDTH * math.prod(form)].reshape(*form, WIDTH)


@lru_cache(2)
def _bundles(codes: bytes, sizes: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Group neighbouring items into *bundles*, and list the combinations of answers in each.

    A pattern's probability in a class is a product over the items. Many patterns share their
    answers to a few items, so the kernel multiplies those once for each combination. This returns

    - ``places`` (patterns, bundles): each pattern's combination in each bundle, as a row of
    - ``members`` (combinations, items in a bundle): its answers, as rows of the kernel's tables.

    Answer c to item i has the row i C + c there, and no answer has the row P C. ``codes`` are the
    patterns' answers, -1 for none. They come as bytes to be cached, since every start needs this.
    """
    n_items = len(sizes)
    width = max(sizes)
    answers = np.frombuffer(codes, np.int8).reshape(-1, n_items)
    no_answer_row = n_items * width
    n_codes = width + 1 if answers.min() < 0 else width
    most_rows = min(len(answers) / _PATTERNS_A_BUNDLE_ROW, _MOST_BUNDLE_ROWS)
    items_that_fit = int(np.log(most_rows) / np.log(n_codes))
    bundle_size = min(max(items_that_fit, 1), n_items)

    places = []
    members = []
    n_combinations = 0
    for first_item in range(0, n_items, bundle_size):
        bundle = answers[:, first_item : first_item + bundle_size].astype(np.int64)
        positions = np.arange(bundle.shape[1])
        keys = (bundle + 1) @ (width + 1) ** positions  # the answers as digits of one number
        _, examples, combinations = np.unique(keys, return_index=True, return_inverse=True)
        places.append(combinations + n_combinations)
        n_combinations += len(examples)
        rows = np.where(bundle < 0, no_answer_row, bundle + width * (first_item + positions))
        padding = ((0, 0), (0, bundle_size - len(positions)))  # the last bundle may be short
        members.append(np.pad(rows[examples], padding, constant_values=no_answer_row))
    by_pattern = np.array(np.transpose(places), np.uint16, order="C")
    return by_pattern, np.vstack(members).astype(np.uint16)

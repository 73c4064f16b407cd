"""A model of the time that one step of the optimiser takes, on one core.

Decisions that depend on time go by this model and never by a clock, so a machine's speed and load
do not change the result. They do go by the steps taken, which rounding can change, so in a
borderline case two processors can make different numbers of starts.

A step's time has two parts. The compiled kernels run outside Python's global lock, so threads can
share that part. The rest is Python's, which they cannot.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._fitting.estimation.class_objective import ClassObjective
from ordmix._model.likelihood.boxes import box_seconds
from ordmix._model.likelihood.cells import cells_seconds
from ordmix._model.likelihood.full import uses_cells, uses_quadrature
from ordmix._model.likelihood.quadrature import grid_seconds
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates


class CostPolicy(NamedTuple):
    """The model's constants, in seconds. They match timings to a factor of about 2."""

    pairwise_cell: float = 2.5e-8
    class_pattern: float = 3e-8
    class_answer: float = 2e-10
    diagonal_answer: float = 1e-9
    grid_ratio: float = 8  # of a pattern on a quadrature grid of two factors, to one by EP
    grid_patterns: int = 60  # filling the table of such a grid costs as much as so many patterns

    # What threads lose to each other is taken off, so that small problems get none.
    pairwise_overhead: float = 6e-5
    class_overhead: float = 8e-5
    full_overhead: float = 3e-4

    # Python's part of a step.
    compiled_python: float = 1e-4  # where the kernel takes the optimiser's point as it is
    usual_python: float = 5e-4
    named_python: float = 1.1e-3  # for a model that is optimised in its named parameters


COST = CostPolicy()


def pairwise_step_seconds(shape: Shape, sizes: Ints) -> float:
    """Return how much of one pass of the pairwise likelihood threads can share."""
    n_cells = float(sizes.sum()) ** 2
    return COST.pairwise_cell * shape.n_clusters * n_cells - COST.pairwise_overhead


def step_seconds(shape: Shape, n_patterns: int, rough: bool = False) -> float:
    """Return how much of one pass of the full likelihood threads can share.

    It follows the method that the model's integrals take. Most cost the same for each pattern and
    each component of the mixture. A ``rough`` pass never works out the cells of the whole table.
    """
    if ClassObjective.suits(shape):
        answer_seconds = COST.class_answer * shape.n_clusters * len(shape.nominal_sizes)
        return n_patterns * (COST.class_pattern + answer_seconds) - COST.class_overhead
    if uses_cells(shape) and not rough:
        return shape.n_components * cells_seconds(shape.sizes, n_patterns)

    n_items = len(shape.sizes)
    if shape.diagonal:
        seconds_each = COST.diagonal_answer * n_items
    elif shape.parameter_table or shape.n_factors is None:
        seconds_each = box_seconds(n_items, shape.width)
    else:
        seconds_each = box_seconds(n_items, shape.n_factors + shape.n_dims)
    if uses_quadrature(shape) and shape.width == 2:
        seconds_each *= COST.grid_ratio
        n_patterns += COST.grid_patterns
    return n_patterns * shape.n_components * seconds_each - COST.full_overhead


def python_seconds(shape: Shape, full: bool) -> float:
    """Return the part of a step's time that threads cannot share."""
    if shape.named:
        return COST.named_python
    is_compiled = ClassObjective.suits(shape) or not full
    return COST.compiled_python if is_compiled else COST.usual_python


def whole_step_seconds(shape: Shape, point: Floats, n_patterns: int, rough: bool) -> float:
    """Return all the time of one pass of the full likelihood, at this point of the optimiser."""
    if uses_quadrature(shape) and np.isfinite(point).all():
        coordinates = Coordinates(shape)
        # A joint fit's point has further parameters after the mixture's.
        of_kernel = grid_seconds(coordinates.mixture(point[: coordinates.size]), n_patterns, rough)
    else:
        of_kernel = max(step_seconds(shape, n_patterns, rough), 0.0)
    # Straight lines take a first pass, for the weights of their routes.
    return (of_kernel + python_seconds(shape, full=True)) * (2 if len(shape.lines) else 1)

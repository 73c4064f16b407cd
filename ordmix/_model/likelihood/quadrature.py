"""The ordinal items' exact probability in each component, under one or two factors.

Given the standard normal factors the items are independent, so a pattern's probability is an
integral over the factors alone. It is taken by the trapezoid rule, on an even grid of *nodes*
within a radius, the *reach*. The outermost nodes are the *rim*. This module places the grid, and
prepares the arrays of the kernel `_kernels.quadrature`.

A *component* is one cluster under one stretch of the thresholds. A *chunk* is the rows that one
thread takes at a time, and a *slot* is a place on the first axis of the kernel's gradients.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gaussians, Gradients
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_rows
from ordmix._kernels.normal import EDGE
from ordmix._kernels.quadrature import Grid, GridRows, GridScratch, fill_table, sum_grid
from ordmix._model.likelihood.boxes import (
    GradientKind,
    Sums,
    gaussians,
    gradient_of,
    is_rough,
    slot_ends,
)
from ordmix._model.likelihood.policies import EXACT
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._parallel import run_calls

_BATCH_ROWS = 32  # the kernel takes so many rows through one component's table, while it is cached
# The time at each node of each component.
_SECONDS_AN_ANSWER = 4e-9
_SECONDS_A_PATTERN_AND_ITEM = 3e-10


def suits_quadrature(n_factors: int, sizes: Ints, n_components: int) -> bool:
    """Return whether ordinal items with these numbers of categories are integrated on a grid.

    Two factors pay only on a few yes/no items, where expectation propagation also errs most.
    """
    if n_components * len(sizes) * (widest(sizes) + 1) > EXACT.most_table_rows:
        return False
    few_binary = widest(sizes) == 2 and len(sizes) <= EXACT.most_binary_items
    return n_factors == 1 or (n_factors == 2 and few_binary)


@lru_cache(64)
def _even_grid(n_along: tuple[int, ...], reach: float) -> tuple[Floats, Floats, Floats]:
    """Return the nodes (factors, K) within ``reach``, their log weights, and 1 on the rim.

    There are ``n_along`` even nodes on each axis, of which those outside the circle are dropped.
    The weights follow the standard normal density, and sum to 1. K is padded to whole LANES by
    nodes without weight.
    """
    axes = [np.linspace(-reach, reach, n) for n in n_along]
    nodes = np.reshape(np.meshgrid(*axes), (len(axes), -1))
    nodes = nodes[:, (nodes**2).sum(axis=0) < reach**2 + 1e-9]
    squared_radii = (nodes**2).sum(axis=0)
    log_weights = -0.5 * squared_radii - np.log(np.exp(-0.5 * squared_radii).sum())
    on_rim = squared_radii > (reach - EXACT.rim_width) ** 2
    padding = (0, -nodes.shape[1] % LANES)
    return (
        np.pad(nodes, ((0, 0), padding)),
        np.pad(log_weights, padding, constant_values=-EDGE),
        np.pad(on_rim.astype(float), padding),
    )


def _grid_axes(model: Gaussians, reach: float, step: float) -> tuple[Floats, Ints]:
    """Return the factors' principal axes, and as many nodes along each as any posterior needs.

    No posterior is narrower than that of a respondent whose latent values were known. With the
    loadings L, that has the precision I + L' diag(1 / uniqueness) L. The nodes are ``step`` of its
    standard deviations apart, in whichever cluster it is narrowest.
    """
    n_factors = model.links.shape[-1]
    scaled = model.links / np.sqrt(model.uniqueness)[..., None]
    information = np.nan_to_num(scaled.mT @ scaled, posinf=EDGE, neginf=-EDGE)
    axes = np.linalg.eigh(information.sum(axis=0)).eigenvectors if n_factors > 1 else np.eye(1)
    along_axes = ((information @ axes) * axes).sum(axis=1)  # (G, factors)
    precisions = 1 + np.maximum(along_axes.max(axis=0), 0.0)

    n_needed = 2 * reach * np.sqrt(precisions) / step + 1
    multiple = LANES if n_factors == 1 else 4  # rounded up to this, the grid seldom changes
    n_along = multiple * np.ceil(n_needed / multiple)
    return axes, np.minimum(n_along, EXACT.most_nodes[n_factors - 1]).astype(int)


def grid_seconds(mixture: Mixture, n_patterns: int, rough: bool) -> float:
    """Return roughly what one pass costs. That rises steeply as a unique variance goes to 0."""
    step = EXACT.rough_step if rough else EXACT.step
    _, n_along = _grid_axes(gaussians(mixture), EXACT.least_reach, step)
    of_table = _SECONDS_AN_ANSWER * mixture.sizes.sum()
    of_patterns = _SECONDS_A_PATTERN_AND_ITEM * n_patterns * len(mixture.sizes)
    return float(mixture.n_components * n_along.prod() * (of_table + of_patterns))


def _run_chunk(kernel: Callable[[], float], sums: tuple[Floats, ...], on_rim: Floats) -> None:
    """Clear the arrays that a chunk adds to, run it, and note the most that it had on the rim."""
    for part in sums:
        part.fill(0.0)
    on_rim[0] = kernel()


class _Prepared(NamedTuple):
    """The kernel's call for each chunk, and the arrays in which they leave one kind of gradient."""

    calls: list[Callable[[], None]]
    gradients: Gradients


class Quadrature:
    """The likelihood of fixed patterns, for mixtures of the size of ``like``.

    ``settling`` is the caller's tolerance. A loose one, in a search's rough steps, allows a coarser
    grid.
    """

    def __init__(
        self, codes: Ints, like: Mixture, n_jobs: int | None, settling: float | None
    ) -> None:
        """Allocate the arrays by row, and cut the rows into chunks. Each run lays its grid."""
        self._model = gaussians(like)
        self._sizes = np.array(like.sizes)
        self._n_jobs = n_jobs
        rough = is_rough(settling)
        self._step = EXACT.rough_step if rough else EXACT.step
        self._allowed_on_rim = EXACT.rough_on_rim if rough else EXACT.on_rim
        self._reach = EXACT.least_reach

        n_rows = len(codes)
        log_priors, logs = np.zeros((2, like.n_components, n_rows))
        weights, totals = np.zeros((2, n_rows))
        codes = np.array(codes, np.int8, order="C")
        self._rows = GridRows(codes, log_priors, weights, logs, totals)
        # The chunks do not depend on n_jobs, so neither does the rounding of any sum.
        n_chunks = 2 * round(math.sqrt(n_rows / EXACT.chunk_rows) / 2)
        n_chunks = max(1, min(n_chunks, EXACT.most_chunks))
        self._chunk_ends = np.linspace(0, n_rows, n_chunks + 1).astype(int).tolist()
        self._on_rim = np.zeros(n_chunks)  # the most posterior that a row of each chunk had there
        self._n_nodes = 0
        self._prepared: dict[GradientKind, _Prepared] = {}  # for the present size of the grid
        self._tabulated: tuple[bytes, float] | None = None  # the model and the reach of the table

    def _tabulate(self) -> None:
        """Lay the grid, and work out each answer's probability at its nodes, unless that is done.

        A caller with its own prior asks for the logs and then the gradient, at the same mixture.
        """
        model = self._model
        wanted = b"".join(part.tobytes() for part in model), self._reach
        if wanted == self._tabulated:
            return
        axes, n_along = _grid_axes(model, self._reach, self._step)
        nodes, log_weights, rim = _even_grid(tuple(n_along.tolist()), self._reach)
        if len(rim) != self._n_nodes:
            self._allocate_grid(len(rim))
        self._grid.nodes[:] = axes @ nodes
        self._grid.log_weights[:] = log_weights
        self._grid.rim[:] = rim
        self._fill_table()
        self._tabulated = wanted

    def _allocate_grid(self, n_nodes: int) -> None:
        model = self._model
        self._grid = Grid(
            nodes=aligned_rows(model.links.shape[-1], n_nodes),
            log_weights=aligned_rows(n_nodes),
            rim=aligned_rows(n_nodes),
            table=aligned_rows(3, len(self._rows.logs), *model.bounds.shape, n_nodes),
        )
        self._fill_table = bind(fill_table, model, self._sizes, self._grid)
        self._n_nodes = n_nodes
        self._prepared = {}

    def _prepare(self, gradient: GradientKind) -> _Prepared:
        """Tie the kernel to each chunk, with its own work space and its own slots for gradients."""
        model = self._model
        n_components = len(self._rows.logs)
        n_nodes = self._n_nodes
        slots = slot_ends(gradient, self._chunk_ends)
        all_gradients = Gradients(*(np.zeros((slots[-1], *part.shape)) for part in model))
        n_counted = n_components if gradient == "sum" else 0  # only that sums the answers' counts

        calls: list[Callable[[], None]] = []
        for chunk, (first, last) in enumerate(pairwise(slots)):
            scratch = GridScratch(
                heights=aligned_rows(n_components, _BATCH_ROWS, n_nodes),
                areas=np.zeros((2, n_components, _BATCH_ROWS)),
                counts=aligned_rows(n_counted, *model.bounds.shape, n_nodes),
            )
            gradients = Gradients(*(part[first:last] for part in all_gradients))
            start, stop = self._chunk_ends[chunk : chunk + 2]
            kernel = bind(sum_grid, model, self._grid, self._rows, scratch, gradients, start, stop)
            sums = (scratch.counts, *gradients)
            calls.append(partial(_run_chunk, kernel, sums, self._on_rim[chunk:]))
        return _Prepared(calls, all_gradients)

    def _integrate(self, gradient: GradientKind) -> Gradients:
        """Run the kernel, on a wider grid each time, until next to no posterior lies on the rim.

        Somebody's answers may lie far out on the factors. The reach carries over to the next call,
        and shrinks again while the rim stays all but empty.
        """
        unit = EXACT.reach_unit
        if self._on_rim.max() < EXACT.shrink_below * self._allowed_on_rim:
            self._reach = max(EXACT.least_reach, self._reach - unit)
        while True:
            self._tabulate()
            if gradient not in self._prepared:
                self._prepared[gradient] = self._prepare(gradient)
            calls, gradients = self._prepared[gradient]
            run_calls(calls, len(calls), self._n_jobs)
            too_narrow = self._on_rim.max() > self._allowed_on_rim
            if not too_narrow or self._reach > EXACT.furthest_reach:
                return gradients
            self._reach = unit * round(EXACT.growth * self._reach / unit)

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Floats, gradient: GradientKind
    ) -> Sums:
        """Return each row's log probability in each component, and their mixture, by quadrature.

        ``log_priors`` are (components, n), and ``weights`` (n,) are the rows' in the gradient. That
        is of their "sum", of each of the "rows", or None.
        """
        rows = self._rows
        rows.log_priors[:] = log_priors
        rows.weights[:] = weights
        for array, values in zip(self._model, gaussians(mixture), strict=True):
            array[...] = values  # in place, since the kernel is tied to these arrays
        gradients = self._integrate(gradient)

        by_mixture = None
        if gradient == "sum":
            by_mixture = gradient_of(mixture, *(part.sum(axis=0) for part in gradients))
        elif gradient == "rows":
            by_mixture = gradient_of(mixture, *(part.copy() for part in gradients))
        logs = rows.logs.copy()
        totals = rows.totals.copy()
        return Sums(logs, totals, np.exp(logs + log_priors - totals), by_mixture)

"""The ordinal items' exact probability in each component, under one or two factors."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._kernels.ep import Gradients
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.normal import EDGE
from ordmix._kernels.quadrature import Grid, GridRows, GridScratch, fill_table, sum_grid
from ordmix._model.likelihood.boxes import ROUGH, GradientKind, Sums, gaussians, gradient_of
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._parallel import run_calls

# The trapezoid rule's relative error is about 2 exp(-2 pi^2 / step^2), for a step in standard
# deviations of the integrand: 5e-9 at 1, and 9e-4 at 1.6. No posterior is narrower than that of a
# respondent whose latent values were known, so that sets the step.
_STEP, _ROUGH_STEP = 1.0, 1.6
_REACH, _FURTHEST, _ON_RIM, _ROUGHLY_ON_RIM = 6.5, 25.0, 1e-7, 1e-3
_MOST_NODES = {1: 768, 2: 96}  # along an axis; only a Heywood case asks for more
_MOST_TABLE_ROWS, _MOST_FOR_TWO_FACTORS = 30_000, 12
_BLOCK, _CHUNK_ROWS, _MOST_CHUNKS = 32, 600, 8


def suits_quadrature(n_factors: int, sizes: Ints, n_components: int) -> bool:
    """Two factors pay only on a few yes/no items, which is also where EP errs most."""
    if n_components * len(sizes) * (widest(sizes) + 1) > _MOST_TABLE_ROWS:
        return False
    few_binary = widest(sizes) == 2 and len(sizes) <= _MOST_FOR_TWO_FACTORS
    return n_factors == 1 or (n_factors == 2 and few_binary)


@lru_cache(64)
def _nodes(n_along: tuple[int, ...], reach: float) -> tuple[Floats, Floats, Floats]:
    """Even nodes of a standard normal within ``reach``, their log weights, and the rim."""
    lines = [np.linspace(-reach, reach, n) for n in n_along]
    nodes = np.reshape(np.meshgrid(*lines), (len(lines), -1))
    nodes = nodes[:, (nodes**2).sum(axis=0) < reach**2 + 1e-9]
    squares, room = (nodes**2).sum(axis=0), (0, -nodes.shape[1] % LANES)
    log_weights = -0.5 * squares - np.log(np.exp(-0.5 * squares).sum())
    return (
        np.pad(nodes, ((0, 0), room)),
        np.pad(log_weights, room, constant_values=-EDGE),
        np.pad(1.0 * (squares > (reach - 0.3) ** 2), room),
    )


def _room(*form: int) -> Floats:
    return aligned_zeros(*form[:-1], form[-1] // LANES).reshape(form)


def _run_chunk(run: Callable[[], float], sums: tuple[Floats, ...], rim: Floats) -> None:
    for part in sums:
        part.fill(0.0)
    rim[0] = run()


class Quadrature:
    """What `Boxes` does, exactly. A large ``settling`` allows a coarser grid."""

    def __init__(
        self, codes: Ints, like: Mixture, n_jobs: int | None, settling: float | None
    ) -> None:
        self._model, self._sizes, self._n_jobs = gaussians(like), np.array(like.sizes), n_jobs
        rough = (settling or 0.0) > ROUGH
        self._step, self._on_rim = (_ROUGH_STEP, _ROUGHLY_ON_RIM) if rough else (_STEP, _ON_RIM)
        self._reach = _REACH
        priors, logs = np.zeros((2, like.n_components, len(codes)))
        weights, totals = np.zeros((2, len(codes)))
        self._rows = GridRows(np.array(codes, np.int8, order="C"), priors, weights, logs, totals)
        # The chunks are the same for any n_jobs, so that sums are too.
        n_chunks = min(2 * round(math.sqrt(len(codes) / _CHUNK_ROWS) / 2) or 1, _MOST_CHUNKS)
        self._ends = np.linspace(0, len(codes), n_chunks + 1).astype(int).tolist()
        self._rims = np.zeros(n_chunks)
        self._made_for: tuple[int, GradientKind] | None = None

    def _place_nodes(self, gradient: GradientKind) -> None:
        """Along the factors' principal axes, as closely as the narrowest posterior needs."""
        model = self._model
        scaled = model.links / np.sqrt(model.uniqueness)[..., None]
        information = np.nan_to_num(scaled.mT @ scaled, posinf=EDGE, neginf=-EDGE)
        axes = np.linalg.eigh(information.sum(axis=0))[1] if scaled.shape[-1] > 1 else np.eye(1)
        precisions = 1 + np.maximum(((information @ axes) * axes).sum(axis=1).max(axis=0), 0.0)
        multiple = LANES if len(axes) == 1 else 4  # so that the grid seldom changes
        needed = np.ceil((2 * self._reach * np.sqrt(precisions) / self._step + 1) / multiple)
        n_along = np.minimum(multiple * needed, _MOST_NODES[len(axes)]).astype(int)
        nodes, log_weights, rim = _nodes(tuple(n_along.tolist()), self._reach)
        if self._made_for != (len(rim), gradient):
            self._prepare(len(rim), gradient)
        grid = self._grid
        grid.nodes[:], grid.log_weights[:], grid.rim[:] = axes @ nodes, log_weights, rim

    def _prepare(self, n_nodes: int, gradient: GradientKind) -> None:
        """The table, a call for each chunk of rows, and the room for their gradients."""
        model, n_components, n_chunks = self._model, len(self._rows.logs), len(self._rims)
        form = (n_components, *model.bounds.shape, n_nodes)
        nodes = _room(model.links.shape[-1], n_nodes)
        self._grid = Grid(nodes, _room(n_nodes), _room(n_nodes), _room(3, *form))
        slots = {None: [0] * (n_chunks + 1), "sum": range(n_chunks + 1), "rows": self._ends}[
            gradient
        ]
        self._gradients = Gradients(*(np.zeros((slots[-1], *part.shape)) for part in model))
        self._fill = bind(fill_table, model, self._sizes, self._grid)
        self._calls: list[Callable[[], None]] = []
        for chunk, (first, last) in enumerate(pairwise(slots)):
            scratch = GridScratch(
                _room(n_components, _BLOCK, n_nodes),
                np.zeros((2, n_components, _BLOCK)),
                _room(n_components if gradient == "sum" else 0, *form[1:]),
            )
            gradients = Gradients(*(part[first:last] for part in self._gradients))
            span = self._ends[chunk : chunk + 2]
            run = bind(sum_grid, model, self._grid, self._rows, scratch, gradients, *span)
            self._calls.append(
                partial(_run_chunk, run, (scratch.counts, *gradients), self._rims[chunk:])
            )
        self._made_for = n_nodes, gradient

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Floats, gradient: GradientKind
    ) -> Sums:
        """``log_priors`` are (components, n)."""
        rows = self._rows
        rows.log_priors[:], rows.weights[:] = log_priors, weights
        for room, values in zip(self._model, gaussians(mixture), strict=True):
            room[...] = values
        if self._rims.max() < 1e-3 * self._on_rim:
            self._reach = max(_REACH, self._reach - 0.25)
        while True:  # somebody's answers may lie far out on the factors
            self._place_nodes(gradient)
            self._fill()
            run_calls(self._calls, len(self._calls), self._n_jobs)
            if not self._rims.max() > self._on_rim or self._reach > _FURTHEST:
                break
            self._reach = round(5 * self._reach) / 4
        by = None
        if gradient:
            parts = (
                part.sum(axis=0) if gradient == "sum" else part.copy() for part in self._gradients
            )
            by = gradient_of(mixture, *parts)
        logs, totals = rows.logs.copy(), rows.totals.copy()
        return Sums(logs, totals, np.exp(logs + log_priors - totals), by)

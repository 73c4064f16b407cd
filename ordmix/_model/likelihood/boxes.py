"""The latent items' probability in each component, by expectation propagation (EP), on threads.

The answers to P items confine the latent normal vector to a *box*, whose probability is wanted. EP
replaces each answer's bounds by a Gaussian *site*, and refines the sites until they converge. This
module prepares the arrays of that kernel, `_kernels.ep`. It also holds what the exact methods share
with it: the form of their input (`gaussians`) and of their results (`Sums`, `gradient_of`).

A *stretch* widens or narrows a respondent's thresholds about each item's *middle* threshold, and a
*component* is one cluster at one node of the stretch. The kernel takes n rows of answers in
*blocks* of LANES. A *chunk* is the blocks that one thread takes at a time. A *slot* is a place on
the first axis of the kernel's gradients, and ``by_x`` is a derivative by x.

``settling`` is the tolerance on the sites during an optimisation, or None for reported values.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.cavities import N_ROWS
from ordmix._kernels.ep import (
    FRESH,
    IDLE,
    N_PARTIALS,
    WARM,
    Gaussians,
    Gradients,
    Respondents,
    Scratch,
    fill_boxes,
)
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.normal import EDGE
from ordmix._model.likelihood.policies import EP
from ordmix._model.parameters.mixture import Mixture, middle_weights
from ordmix._model.parameters.within import Dense, Factored, Within
from ordmix._parallel import run_calls

# No gradient, that of the weighted sum, or that of each row.
GradientKind = Literal[None, "sum", "rows"]

# Two values of ``settling`` that callers go by.
ROUGH = 1e-4  # a looser one needs only single precision, or a coarser grid
# From here down no component is skipped, since skipping would make the gradient jump.
FOR_DIFFERENCES = 1e-12
FEW_ITEMS = 8  # up to here, single precision would not repay its compilation

_ONES = np.ones(LANES)


class Sums(NamedTuple):
    """A mixture's likelihood of n rows."""

    logs: Floats  # (components, n) the log probability in each component
    totals: Floats  # (n,) the log of the sum over the components, with their priors
    posteriors: Floats  # (components, n)
    gradient: Mixture | None  # of the weighted totals, but for the shares, lines and nominal items


class Sites(NamedTuple):
    """EP's stand-in for each answer's bounds: exp(-precision y^2 / 2 + shift y).

    y is the latent item less its cluster's mean.
    """

    precisions: Floats
    shifts: Floats


class _Prepared(NamedTuple):
    """The kernel's call for each chunk, and the arrays to which they add one kind of gradient."""

    calls: list[Callable[[], None]]
    gradients: Gradients

    def run(self, n_jobs: int | None) -> None:
        for part in self.gradients:
            part.fill(0.0)
        run_calls(self.calls, len(self.calls), n_jobs)


def is_rough(settling: float | None) -> bool:
    """Return whether this tolerance is that of a search's rough steps."""
    return settling is not None and settling > ROUGH


def box_seconds(n_items: int, n_factors: int | None) -> float:
    """Return roughly what one pass of EP over one box costs. None is for a dense covariance."""
    algebra = 0.1 * n_items**2 if n_factors is None else 0.15 * n_factors**2
    return 1e-9 * n_items * (12 + algebra)


def gaussians(mixture: Mixture) -> Gaussians:
    """Return the mixture as the kernels take it, with each item measured from its middle."""
    within = mixture.within
    if isinstance(within, Factored):
        links = within.loadings
        uniqueness = within.uniqueness
    else:
        links = within.covariances
        uniqueness = mixture.means[:, :0]  # (G, 0), which tells a kernel that there are no factors
    middles = mixture.middles()
    bounds = mixture.thresholds - middles[:, None]
    centres = mixture.means - middles
    parts = (bounds, centres, links, uniqueness, mixture.style.stretches())
    # Fresh, writable C arrays: any other kind would make numba compile again.
    return Gaussians(*(np.array(part, order="C") for part in parts))


def gradient_of(
    mixture: Mixture,
    by_bounds: Floats,
    by_centres: Floats,
    by_links: Floats,
    by_variances: Floats,
    by_stretches: Floats,
) -> Mixture:
    """Return the gradient by the mixture's own arrays, from that by the arrays of `gaussians`.

    This is the chain rule. The bounds and the centres are less the middles, which are weighted sums
    of the thresholds. The stretch at the standard normal node z is exp(sigma z). The links are the
    loadings, or the covariances below the diagonal. Any leading axes are kept.
    """
    style = mixture.style
    within: Within
    if isinstance(mixture.within, Factored):
        within = Factored(by_links, by_variances, mixture.within.n_shared)
    else:
        within = Dense(by_links + by_variances[..., None] * np.eye(len(mixture.sizes)))
    by_middles = -by_bounds.sum(axis=-1) - by_centres.sum(axis=-2)
    nodes, _ = style.nodes()
    by_sigma = (by_stretches * style.stretches() * nodes).sum(axis=-1, keepdims=True)
    return mixture._replace(
        means=by_centres,
        within=within,
        thresholds=by_bounds + by_middles[..., None] * middle_weights(mixture.sizes),
        # Without a stretch, sigma is empty.
        style=style._replace(sigma=by_sigma[..., : style.sigma.shape[-1]]),
    )


def slot_ends(gradient: GradientKind, chunk_ends: Sequence[int]) -> Sequence[int]:
    """Return where each chunk's slots begin and end. Chunks share none, so threads cannot clash."""
    if gradient == "rows":
        return chunk_ends
    if gradient == "sum":
        return range(len(chunk_ends))
    return [0] * len(chunk_ends)


def _respondents(
    answers: Answers, like: Mixture, settling: float | None, movable: bool
) -> Respondents:
    """Return the latent items' answers as the kernel takes them, with arrays for its results.

    The rows become the last axis, and are padded to whole blocks by rows without answers. There is
    room to keep the sites only during an optimisation, and only if they fit in memory.
    """
    n_rows = len(answers.codes)
    n_items = len(like.sizes)
    n_components = like.n_components
    n_blocks = math.ceil(n_rows / LANES)
    n_padded = n_blocks * LANES
    codes = np.full((n_items, n_padded), NO_ANSWER, np.int8)
    codes[:, :n_rows] = answers.codes[:, :n_items].T
    # A continuous item is rescaled to 0 and 1 at its two marks, for which its thresholds stand.
    low, high = like.marks.T
    positions = np.zeros((like.n_continuous, n_padded))
    positions[:, :n_rows] = np.nan_to_num((answers.values - low) / (high - low)).T
    keeps_sites = settling and 2 * n_padded * n_components * n_items <= EP.most_site_values
    n_kept_blocks = n_blocks if keeps_sites else 0
    log_priors, logs = np.zeros((2, n_components, n_padded))
    weights, totals = np.zeros((2, n_padded))
    return Respondents(
        codes=codes,
        positions=positions,
        log_priors=log_priors,
        weights=weights,
        sites=aligned_zeros(n_kept_blocks, n_components, n_items, 2, dtype=np.float32),
        logs=logs,
        totals=totals,
        offsets=np.zeros((n_items if movable else 0, n_padded)),
        states=np.full((n_blocks, n_components), FRESH, np.int8),
    )


def _chunk_ends(model: Gaussians, rows: Respondents) -> list[int]:
    """Return the blocks at which the chunks begin and end. More work gets more chunks.

    They do not depend on the number of threads, so neither does the rounding of any sum.
    """
    _, n_items, n_columns = model.links.shape
    n_factors = n_columns if model.uniqueness.size else None
    n_blocks = len(rows.states)
    seconds = rows.logs.size * box_seconds(n_items, n_factors)
    n_chunks = 2 * round(math.sqrt(seconds / EP.chunk_seconds))
    n_chunks = max(1, min(n_chunks, n_blocks, EP.most_chunks))
    ends: list[int] = np.linspace(0, n_blocks, n_chunks + 1).astype(int).tolist()
    return ends


def _summed(gradient: Floats) -> Floats:
    """Return the sum over slots and lanes of a kernel's gradient (slots, ..., LANES)."""
    total: Floats = (gradient @ _ONES).sum(axis=0)
    return total


def _row_by_row(gradient: Floats, n_rows: int) -> Floats:
    """Return a kernel's gradient (blocks, ..., LANES) as (rows, ...), without the padding."""
    n_blocks, *shape, _ = gradient.shape
    return np.moveaxis(gradient, -1, 1).reshape(n_blocks * LANES, *shape)[:n_rows]


class Boxes:
    """EP's likelihood of fixed answers, for mixtures of the size of ``like``.

    With a ``settling`` tolerance it keeps its sites from one call to the next, and its logs leave
    out EP's small correction, of which there is no gradient. If it is ``movable``, each row may
    have its own latent means.
    """

    _few_items = FEW_ITEMS

    def __init__(
        self,
        answers: Answers,
        like: Mixture,
        n_jobs: int | None,
        settling: float | None,
        movable: bool = False,
    ) -> None:
        """Allocate the kernel's arrays, and decide its precision and whether it may skip work."""
        self._n_jobs = n_jobs
        self._settling = settling
        self._n_rows = len(answers.codes)
        self._model = gaussians(like)
        all_ordinal = not like.n_continuous
        if is_rough(settling) and all_ordinal and len(like.sizes) > self._few_items:
            self._model = Gaussians(*(part.astype(np.float32) for part in self._model))
        self._rows = _respondents(answers, like, settling, movable)
        self._chunk_ends = _chunk_ends(self._model, self._rows)
        self._prepared: dict[GradientKind, _Prepared] = {}

        self.only_totals_matter = False  # a caller may say so of its calls without a gradient
        self._skips_components = (
            len(self._rows.sites) > 0
            and like.n_components > 2
            and all_ordinal
            and not movable
            and (settling or 0.0) > FOR_DIFFERENCES
        )
        self._order: Ints | slice = slice(None)  # the row in each of the kernel's places
        self._last_complete: Floats | None = None  # the model when no component was last skipped

    def move(self, offsets: Floats) -> None:
        """Set what each row adds to the latent means, (P, n)."""
        self._rows.offsets[:, : self._n_rows] = offsets

    def sites(self) -> Sites:
        """Return the sites (components, n, P), after a `run` that kept them.

        The kernel stores each shift relative to an *anchor*: the middle of the answer's bounds, or
        the only finite one, or a continuous item's value. Relative to the cluster's mean, the shift
        is greater by the precision times the anchor's distance from that mean.
        """
        model = self._model
        codes = self._rows.codes[:, : self._n_rows].T
        n_items = codes.shape[1]
        # From (blocks, components, P, 2, LANES) to (2, components, rows, P).
        stored = self._rows.sites.transpose(3, 1, 0, 4, 2).astype(float)
        precisions, shifts = stored.reshape(2, stored.shape[1], -1, n_items)[:, :, : self._n_rows]

        lower = model.bounds[np.arange(n_items), codes]
        upper = model.bounds[np.arange(n_items), codes + 1]
        anchors = np.select([lower <= -EDGE, upper >= EDGE], [upper, lower], (lower + upper) / 2)
        continuous = slice(n_items - len(self._rows.positions), n_items)
        first, second = model.bounds[continuous, 1:3].T
        anchors[:, continuous] = first + (second - first) * self._rows.positions.T[: self._n_rows]
        anchors[codes == NO_ANSWER] = 0.0
        stretches = np.tile(model.stretches[:, None], (len(model.centres), n_items))
        stretches[:, continuous] = 1.0
        centres = np.repeat(model.centres, len(model.stretches), axis=0)
        distances = stretches[:, None] * anchors - centres[:, None]
        return Sites(precisions, shifts + precisions * distances)

    def _prepare(self, gradient: GradientKind) -> _Prepared:
        """Tie the kernel to each chunk, with its own work space and its own slots for gradients."""
        model = self._model
        n_components = len(self._rows.logs)
        _, n_items, n_columns = model.links.shape
        n_factors = n_columns if model.uniqueness.size else 0
        zeros = partial(aligned_zeros, dtype=model.links.dtype)
        slots = slot_ends(gradient, self._chunk_ends)
        n_slots = slots[-1]
        gradients = Gradients(
            bounds=zeros(n_slots, *model.bounds.shape),
            centres=zeros(n_slots, *model.centres.shape),
            links=zeros(n_slots, *model.links.shape),
            variances=zeros(n_slots, *model.centres.shape),
            stretches=zeros(n_slots, *model.stretches.shape),
        )
        # Sites that are not kept get no further passes in later calls, so they must converge now.
        tolerance = self._settling if self._settling and len(self._rows.sites) else EP.tolerance
        corrected = gradient is None and not self._settling

        calls = []
        for blocks, (first, last) in zip(pairwise(self._chunk_ends), pairwise(slots), strict=True):
            scratch = Scratch(
                work=zeros(N_ROWS, max(n_items, n_columns)),
                factors=zeros(n_factors, n_columns),
                gains=zeros(n_components, n_items + 1, n_columns),
                partials=zeros(n_components, N_PARTIALS, n_items),
                sites=aligned_zeros(n_items, 2, dtype=np.float32),
            )
            own = Gradients(*(part[first:last] for part in gradients))
            calls.append(
                bind(fill_boxes, model, self._rows, scratch, own, *blocks, tolerance, corrected)
            )
        return _Prepared(calls, gradients)

    def _sort_rows(self) -> None:
        """Put rows side by side that need the same components, so whole blocks can skip the rest.

        They are sorted by their likeliest cluster, and then by their expected node of the stretch.
        """
        rows = self._rows
        n_nodes = len(self._model.stretches)
        posteriors = np.exp(rows.logs + rows.log_priors - rows.totals)[:, : self._n_rows]
        posteriors = posteriors.reshape(-1, n_nodes, self._n_rows)  # (clusters, nodes, rows)
        expected_node = np.arange(n_nodes) @ posteriors.sum(axis=0)
        likeliest_cluster = posteriors.sum(axis=1).argmax(axis=0)
        self._order = np.lexsort((expected_node, likeliest_cluster))

        padding = np.arange(self._n_rows, len(rows.totals))
        places = np.append(self._order, padding)
        rows.codes[:] = rows.codes[:, places]
        rows.logs[:] = rows.logs[:, places]
        sites = np.moveaxis(rows.sites, -1, 1)  # a view, whose first two axes run over the rows
        sites[:] = sites.reshape(len(places), -1)[places].reshape(sites.shape)

    def _choose_components(self, log_priors: Floats, gradient: GradientKind) -> None:
        """Mark the components that each block may skip in the coming call.

        Those are the ones negligible for all of its rows, while the model has hardly moved
        since they were last computed. Only an optimiser's calls skip any: those for the summed
        gradient, and those of which only the totals matter.
        """
        rows = self._rows
        current = np.concatenate([part.ravel() for part in self._model])
        last = self._last_complete
        hardly_moved = last is not None and np.abs(current - last).max() < EP.small_move
        if not (hardly_moved and (gradient == "sum" or self.only_totals_matter)):
            rows.states.clip(min=WARM, out=rows.states)  # IDLE becomes WARM
            self._last_complete = current
            return
        if isinstance(self._order, slice):  # not yet sorted
            self._sort_rows()
        log_joint = rows.logs.copy()
        log_joint[:, : self._n_rows] += log_priors[:, self._order]
        needed = log_joint > log_joint.max(axis=0) + EP.skipped_log_posterior
        needed_in_block = needed.reshape(len(log_joint), -1, LANES).any(axis=-1).T
        rows.states[:] = np.where(needed_in_block, WARM, IDLE)

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Floats, gradient: GradientKind
    ) -> Sums:
        """Return each row's log probability in each component, and their mixture, by EP.

        ``log_priors`` are (components, n), and ``weights`` (n,) are the rows' in the gradient. The
        density of a continuous item is that of its value rescaled to 0 and 1 at its two marks.
        """
        rows = self._rows
        n_rows = self._n_rows
        for array, values in zip(self._model, gaussians(mixture), strict=True):
            array[...] = values  # in place, since the kernel is tied to these arrays
        if self._skips_components:
            self._choose_components(log_priors, gradient)
        order = self._order
        rows.log_priors[:, :n_rows] = log_priors[:, order]
        rows.weights[:n_rows] = weights[order]

        if gradient not in self._prepared:
            self._prepared[gradient] = self._prepare(gradient)
        prepared = self._prepared[gradient]
        prepared.run(self._n_jobs)
        rows.states.clip(max=WARM, out=rows.states)  # FRESH becomes WARM

        by_mixture = None
        if gradient == "sum":
            by_mixture = gradient_of(mixture, *map(_summed, prepared.gradients))
        elif gradient == "rows":
            parts = (_row_by_row(part, n_rows) for part in prepared.gradients)
            by_mixture = gradient_of(mixture, *parts)
        logs = np.empty(log_priors.shape)
        logs[:, order] = rows.logs[:, :n_rows]
        totals = np.empty(n_rows)
        totals[order] = rows.totals[:n_rows]
        return Sums(logs, totals, np.exp(logs + log_priors - totals), by_mixture)


class PlainBoxes(Boxes):
    """The weighted log-likelihood of the paper's model, for the many rough steps of a wide search.

    With a few items, the general `run` spends longer in Python than in the kernel.
    """

    _few_items = 0

    def __init__(
        self, answers: Answers, like: Mixture, n_jobs: int | None, settling: float | None
    ) -> None:
        super().__init__(answers, like, n_jobs, settling)
        self._summing = self._prepare("sum")

    def __call__(self, mixture: Mixture, weights: Floats) -> tuple[float, Mixture]:
        """Return sum_r n_r log(sum_g p_g pi_r(g)), equation 1 of the paper, and its gradient.

        Without a stretch the items need not be measured from their middles, so the mixture's own
        arrays go to the kernel. The derivative by the share p_g is sum_r n_r pi_r(g) / P(r).
        """
        model = self._model
        rows = self._rows
        model.bounds[:] = mixture.thresholds
        model.centres[:] = mixture.means
        model.links[:] = mixture.covariances
        rows.log_priors[:] = np.log(mixture.shares)[:, None]
        rows.weights[: self._n_rows] = weights
        self._summing.run(self._n_jobs)
        rows.states.fill(WARM)

        gradients = self._summing.gradients
        by_covariances = _summed(gradients.links)
        n_clusters, n_items, _ = by_covariances.shape
        diagonals = by_covariances.reshape(n_clusters, -1)[:, :: n_items + 1]  # a view
        diagonals += _summed(gradients.variances)
        gradient = Mixture(
            shares=np.exp(rows.logs - rows.totals) @ rows.weights,
            means=_summed(gradients.centres),
            within=Dense(by_covariances),
            thresholds=_summed(gradients.bounds),
            sizes=mixture.sizes,
        )
        return float(rows.weights @ rows.totals), gradient

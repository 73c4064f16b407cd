"""The latent items' probability in each component, by the EP kernel, on threads."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.cavities import N_ROWS
from ordmix._kernels.ep import FRESH, WARM, Gaussians, Gradients, Respondents, Scratch, fill_boxes
from ordmix._kernels.jit import bind
from ordmix._kernels.lanes import LANES, aligned_zeros
from ordmix._kernels.normal import EDGE
from ordmix._model.parameters.mixture import Mixture, middle_weights
from ordmix._model.parameters.within import Dense, Factored, Within
from ordmix._parallel import run_calls

# No gradient, that of the weighted sum, or that of each respondent.
GradientKind = Literal[None, "sum", "rows"]

# On the sites' summed squared misfit, which moves log Z by about as much.
_SETTLED = 1e-7
ROUGH = 1e-4  # a looser ``settling`` needs only single precision, or a coarser grid
_SMALL_MOVE, _NEGLIGIBLE = 0.1, -10.0  # of any entry of the model; a log posterior
FOR_DIFFERENCES = 1e-12  # this one leaves out no component, since that makes the gradient jump
FEW_ITEMS = 8  # up to here, single precision would not repay its compilation
_ONES = np.ones(LANES)
_MOST_SITES = 250_000_000
_CHUNK_SECONDS, _MOST_CHUNKS = 2e-3, 16


class Sums(NamedTuple):
    logs: Floats  # (components, n)
    totals: Floats  # (n,) over the components, with their priors
    posteriors: Floats  # (components, n)
    gradient: Mixture | None  # but for the shares, lines and nominal items


class Sites(NamedTuple):
    """EP's stand-in for each answer's bounds: exp(-precision y^2 / 2 + shift y).

    y is the latent item less its cluster's mean.
    """

    precisions: Floats
    shifts: Floats


def box_seconds(n_items: int, n_factors: int | None) -> float:
    """Roughly what one pass over one box costs."""
    algebra = 0.1 * n_items**2 if n_factors is None else 0.15 * n_factors**2
    return 1e-9 * n_items * (12 + algebra)


def gaussians(mixture: Mixture) -> Gaussians:
    within, middles = mixture.within, mixture.middles()
    unique = within.uniqueness if isinstance(within, Factored) else mixture.means[:, :0]
    parts = (mixture.thresholds - middles[:, None], mixture.means - middles, within[0], unique)
    # Fresh, writable C arrays: any other kind would make numba compile again.
    return Gaussians(*(np.array(part, order="C") for part in (*parts, mixture.style.stretches())))


def gradient_of(mixture: Mixture, *gradients: Floats) -> Mixture:
    """From the gradient by `Gaussians`, laid out as `Gradients`, to that by the mixture."""
    bounds, centres, links, variances, stretches = gradients
    style, by_middles = mixture.style, -bounds.sum(axis=-1) - centres.sum(axis=-2)
    within: Within
    if isinstance(mixture.within, Factored):
        within = Factored(links, variances, mixture.within.n_shared)
    else:
        within = Dense(links + variances[..., None] * np.eye(len(mixture.sizes)))
    by_sigma = stretches @ (style.stretches() * style.nodes()[0])[:, None]
    return mixture._replace(
        means=centres,
        within=within,
        thresholds=bounds + by_middles[..., None] * middle_weights(mixture.sizes),
        style=style._replace(sigma=by_sigma[..., : len(style.sigma)]),
    )


class Boxes:
    """For fixed answers, and mixtures of the size of ``like``.

    With a ``settling`` tolerance it keeps its sites from one call to the next, and its logs leave
    out EP's small correction, of which there is no gradient.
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
        self._model, self._n_jobs, self._settling = gaussians(like), n_jobs, settling
        if (settling or 0.0) > ROUGH and like.n_ordinal == len(like.sizes) > self._few_items:
            self._model = Gaussians(*(part.astype(np.float32) for part in self._model))
        (_, n_items, width), self._n_rows = self._model.links.shape, len(answers.codes)
        n_blocks, n_components = math.ceil(self._n_rows / LANES), like.n_components
        codes = np.full((n_items, padded := n_blocks * LANES), NO_ANSWER, np.int8)
        codes[:, : self._n_rows] = answers.codes[:, :n_items].T
        (low, high), positions = like.marks.T, np.zeros((len(like.marks), padded))
        positions[:, : self._n_rows] = np.nan_to_num((answers.values - low) / (high - low)).T
        kept = bool(settling) and 2 * padded * n_components * n_items <= _MOST_SITES
        sites = aligned_zeros(n_blocks * kept, n_components, n_items, 2, dtype=np.float32)
        priors, logs = np.zeros((2, n_components, padded))
        weights, totals = np.zeros((2, padded))
        offsets = np.zeros((n_items if movable else 0, padded))
        live = np.full((n_blocks, n_components), FRESH, np.int8)
        self._rows = Respondents(
            codes, positions, priors, weights, sites, logs, totals, offsets, live
        )
        self._skips = kept and n_components > 2 and not (movable or len(like.marks))
        self._skips &= settling != FOR_DIFFERENCES
        self._order: Any = slice(None)  # the respondent in each place
        self._refreshed: Floats | None = None  # the model when every component was last run
        each = box_seconds(n_items, width if self._model.uniqueness.size else None)
        # The chunks are the same for any n_jobs, so that sums are too.
        n_chunks = 2 * round(math.sqrt(padded * n_components * each / _CHUNK_SECONDS))
        n_chunks = max(1, min(n_chunks, n_blocks, _MOST_CHUNKS))
        self._ends = np.linspace(0, n_blocks, n_chunks + 1).astype(int).tolist()
        self._prepared: dict[GradientKind, tuple[list[Callable[[], None]], Gradients]] = {}

    def move(self, offsets: Floats) -> None:
        self._rows.offsets[:, : self._n_rows] = offsets

    def sites(self) -> Sites:
        """Return the sites (components, n, P) of ordinal items, after a `run` that kept them."""
        model, codes = self._model, self._rows.codes[:, : self._n_rows].T
        n_items, n_nodes = codes.shape[1], len(model.stretches)
        kept = self._rows.sites.transpose(3, 1, 0, 4, 2).astype(float)
        precisions, shifts = kept.reshape(2, kept.shape[1], -1, n_items)[:, :, : self._n_rows]
        # The kernel keeps a shift relative to the middle of the answer's finite bounds.
        lower, upper = (model.bounds[np.arange(n_items), codes + side] for side in (0, 1))
        middles = np.where(
            lower <= -EDGE, upper, np.where(upper >= EDGE, lower, (lower + upper) / 2)
        )
        middles[codes == NO_ANSWER] = 0.0
        stretches = np.tile(model.stretches, len(model.centres))[:, None, None]
        anchors = stretches * middles - np.repeat(model.centres, n_nodes, axis=0)[:, None]
        return Sites(precisions, shifts + precisions * anchors)

    def _prepare(self, gradient: GradientKind) -> tuple[list[Callable[[], None]], Gradients]:
        """A call for each chunk of blocks, and the room for their gradients."""
        model, calls, (n_components, _) = self._model, [], self._rows.logs.shape
        slots = {None: [0] * len(self._ends), "sum": range(len(self._ends)), "rows": self._ends}[
            gradient
        ]
        likes = (model.bounds, model.centres, model.links, model.centres, model.stretches)
        zeros = partial(aligned_zeros, dtype=model.links.dtype)
        gradients = Gradients(*(zeros(slots[-1], *like.shape) for like in likes))
        tolerance = self._settling if self._settling and len(self._rows.sites) else _SETTLED
        corrected, (_, n_items, width) = gradient is None and not self._settling, model.links.shape
        for span, (first, last) in zip(pairwise(self._ends), pairwise(slots), strict=True):
            scratch = Scratch(
                zeros(N_ROWS, max(n_items, width)),
                zeros(width if model.uniqueness.size else 0, width),
                zeros(n_components, n_items + 1, width),
                zeros(n_components, 4, n_items),
                aligned_zeros(n_items, 2, dtype=np.float32),
            )
            own = Gradients(*(part[first:last] for part in gradients))
            calls.append(
                bind(fill_boxes, model, self._rows, scratch, own, *span, tolerance, corrected)
            )
        return calls, gradients

    def _sort(self) -> None:
        """Put respondents side by side who need the same components."""
        rows, n_rows, n_nodes = self._rows, self._n_rows, len(self._model.stretches)
        posteriors = np.exp(rows.logs + rows.log_priors - rows.totals)[:, :n_rows]
        by_cluster = posteriors.reshape(-1, n_nodes, n_rows)
        keys = np.arange(n_nodes) @ by_cluster.sum(axis=0), by_cluster.sum(axis=1).argmax(axis=0)
        self._order = np.lexsort(keys)
        places = np.append(self._order, np.arange(n_rows, len(rows.totals)))
        for part in rows.codes, rows.logs:
            part[:] = part[:, places]
        sites = np.moveaxis(rows.sites, -1, 1)
        sites[:] = sites.reshape(len(places), -1)[places].reshape(sites.shape)

    def _choose(self, log_priors: Floats, gradient: GradientKind) -> None:
        """While the model has hardly moved, leave out what was negligible for a whole block."""
        rows, now = self._rows, np.concatenate([part.ravel() for part in self._model])
        near = self._refreshed is not None and np.abs(now - self._refreshed).max() < _SMALL_MOVE
        if not (near and gradient == "sum"):
            rows.live.clip(WARM, out=rows.live)
            self._refreshed = now
            return
        if isinstance(self._order, slice):
            self._sort()
        joint = rows.logs.copy()
        joint[:, : self._n_rows] += log_priors[:, self._order]
        needed = joint > joint.max(axis=0) + _NEGLIGIBLE
        rows.live[:] = needed.reshape(len(joint), -1, LANES).any(axis=-1).T

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Floats, gradient: GradientKind
    ) -> Sums:
        """``log_priors`` are (components, n). Densities of continuous items lack their units."""
        rows, n_rows = self._rows, self._n_rows
        for room, values in zip(self._model, gaussians(mixture), strict=True):
            room[...] = values
        if self._skips:
            self._choose(log_priors, gradient)
        order = self._order
        rows.log_priors[:, :n_rows], rows.weights[:n_rows] = log_priors[:, order], weights[order]
        if gradient not in self._prepared:
            self._prepared[gradient] = self._prepare(gradient)
        calls, gradients = self._prepared[gradient]
        for part in gradients:
            part.fill(0.0)
        run_calls(calls, len(calls), self._n_jobs)
        rows.live.clip(max=WARM, out=rows.live)
        by = None
        if gradient == "sum":
            by = gradient_of(mixture, *((part @ _ONES).sum(axis=0) for part in gradients))
        elif gradient == "rows":
            forms = ((len(rows.totals), *part.shape[1:-1]) for part in gradients)
            parts = (
                np.moveaxis(x, -1, 1).reshape(form)
                for x, form in zip(gradients, forms, strict=True)
            )
            by = gradient_of(mixture, *(part[:n_rows] for part in parts))
        logs, totals = np.empty(log_priors.shape), np.empty(n_rows)
        logs[:, order], totals[order] = rows.logs[:, :n_rows], rows.totals[:n_rows]
        return Sums(logs, totals, np.exp(logs + log_priors - totals), by)


class PlainBoxes(Boxes):
    """The weighted log-likelihood of the paper's model, for the many rough steps of a wide search.

    With a few items, the general `run` spends longer in Python than in the kernel.
    """

    _few_items = 0

    def __init__(
        self, answers: Answers, like: Mixture, n_jobs: int | None, settling: float | None
    ) -> None:
        super().__init__(answers, like, n_jobs, settling)
        self._calls, self._gradients = self._prepare("sum")

    def __call__(self, mixture: Mixture, weights: Floats) -> tuple[float, Mixture]:
        """Return it with its gradient, as `FullLikelihood` does."""
        model, rows, gradients = self._model, self._rows, self._gradients
        model.bounds[:] = mixture.thresholds
        model.centres[:] = mixture.means
        model.links[:] = mixture.covariances
        rows.log_priors[:] = np.log(mixture.shares)[:, None]
        rows.weights[: self._n_rows] = weights
        for part in gradients:
            part.fill(0.0)
        run_calls(self._calls, len(self._calls), self._n_jobs)
        rows.live.fill(WARM)

        bounds, means, links, variances = ((x @ _ONES).sum(axis=0) for x in gradients[:4])
        links.reshape(len(links), -1)[:, :: links.shape[1] + 1] += variances  # on the diagonals
        by_shares = np.exp(rows.logs - rows.totals) @ rows.weights
        gradient = Mixture(by_shares, means, Dense(links), bounds, mixture.sizes)
        return float(rows.weights @ rows.totals), gradient

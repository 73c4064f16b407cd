"""The exact probability of each cell of a small table, and its gradient.

A cell is a box on the latent scale. By inclusion and exclusion, its probability is a signed sum of
the normal distribution function F at its corners, which neighbouring cells share.

There are P ordinal items, and a cell is one pattern of answers. A *stretch* multiplies the
thresholds' distances from the item's middle one, and each of K *components* is one cluster under
one stretch. With the thresholds (*bounds*) and the means (*centres*) measured from those middles,
and *spreads* the standard deviations, F is taken at the standardised *limits*

    h = (stretch * bound - centre) / spread

Its numerator is the *gap*. EDGE stands for an infinite limit, and ``by_x`` is a derivative by x.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ordmix._arrays import Bools, Floats, Ints, blocks, diagonal
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.lanes import LANES
from ordmix._kernels.normal import EDGE, LOG_ROOT_2PI
from ordmix._kernels.plackett import weighted_cdf
from ordmix._kernels.tails import TINY
from ordmix._model.likelihood.boxes import Boxes, GradientKind, Sums, gradient_of
from ordmix._model.likelihood.policies import EXACT
from ordmix._model.likelihood.tables import posteriors_of
from ordmix._model.parameters.mixture import Mixture, inner_cuts
from ordmix._model.parameters.within import Factored
from ordmix._parallel import run_calls

_CORNER_SECONDS = {2: 3e-8, 3: 2e-7, 4: 2e-6, 5: 1.2e-5}  # by the number of items
_CACHED_LIMITS = 15_000  # their derivatives take about ten times the room
_ROUNDING = 1e-16  # what stands for a probability that the signed sum cannot tell from 0
_LEAST_VARIANCE = 1e-14
_FAR = 14.0  # beyond so many standard deviations, the density is taken as 0


def suits_cells(sizes: Ints) -> bool:
    """Return whether items with these numbers of categories get exact cell probabilities."""
    if len(sizes) == EXACT.most_items + 1:
        return bool(np.prod(sizes) <= EXACT.most_cells)
    return 1 < len(sizes) <= EXACT.most_items


def cells_seconds(sizes: Ints, n_patterns: int) -> float:
    """Return roughly what the probabilities and the gradient cost for one component."""
    n_corners = min(int(np.prod(sizes)), n_patterns * 2 ** len(sizes))
    return n_corners * _CORNER_SECONDS[len(sizes)]


class _Corners(NamedTuple):
    """The corners of some cells. They are padded to a multiple of LANES."""

    cuts: Ints  # (P, corners) which threshold of each item a corner lies on
    signs: sparse.csr_array  # (cells, corners) +1 or -1 where the corner is one of the cell's

    @classmethod
    def of(cls, codes: Ints, sizes: Ints) -> "_Corners":
        """List the distinct corners of these cells, and the sign of each in each cell.

        A cell has 2^P corners, each at the lower or the upper threshold of every item. The sign is
        -1 to the number of lower ones. Threshold 0 is minus infinity and ``sizes`` plus infinity,
        and an item without an answer runs from one to the other.
        """
        unanswered = codes == NO_ANSWER
        lower = np.where(unanswered, 0, codes)
        upper = np.where(unanswered, sizes, codes + 1)
        at_lower = np.array(list(product((False, True), repeat=len(sizes))))  # (2^P, P)
        cuts = np.where(at_lower, lower[:, None], upper[:, None])  # (cells, 2^P, P)
        # F is 0 wherever a limit is minus infinity, so those corners are dropped.
        cells, vertices = np.nonzero(cuts.all(axis=-1))
        cuts = cuts[cells, vertices]
        signs = (-1.0) ** at_lower.sum(axis=1)[vertices]

        # Corners with the same infinite limits lie side by side, where the kernel can skip them.
        which_infinite = (cuts == sizes) @ 2 ** np.arange(len(sizes))
        keys = np.ravel_multi_index((which_infinite, *cuts.T), (2 ** len(sizes), *(sizes + 1)))
        _, distinct, corners = np.unique(keys, return_index=True, return_inverse=True)
        distinct = np.pad(distinct, (0, -len(distinct) % LANES), mode="edge")
        matrix = sparse.csr_array((signs, (cells, corners)), (len(codes), len(distinct)))
        return cls(cuts[distinct].T, matrix)


@cache
def _all_but_each(n_items: int) -> Ints:
    """Return (P, P - 1), whose row i has the items other than i."""
    _, others = np.nonzero(~np.eye(n_items, dtype=bool))
    return others.reshape(n_items, n_items - 1)


@cache
def _pairs(n_items: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(n_items, 1)
    return first, second


def _density(x: Floats) -> Floats:
    """Return phi(x). Far out it is exactly 0, so that an unanswered item has no score at all."""
    near = np.abs(x) < _FAR
    return np.where(near, np.exp(-0.5 * np.where(near, x, 0.0) ** 2 - LOG_ROOT_2PI), 0.0)


class _Integrals(NamedTuple):
    """Weighted values of F, for K correlation matrices and m integrals under each."""

    limits: Floats  # (K, m, P, n)
    correlations: Floats  # (K, m, P, P)
    weights: Floats  # (K, m, n)

    def differentiated(self, integrals: Ints, variables: Ints) -> tuple["_Integrals", Floats]:
        """Return the derivative of each of these ``integrals`` by the limit of one variable.

        That is phi(h_i) times F of the others given X_i = h_i. Those have the means r_ij h_i and
        the covariances r_jk - r_ij r_ik, by which their limits are standardised anew. Their
        conditional standard deviations are returned too.
        """
        others = _all_but_each(self.limits.shape[2])[variables]
        chosen = integrals[:, None]
        at_limit = self.limits[:, integrals, variables]
        slopes = self.correlations[:, chosen, variables[:, None], others]
        among_others = self.correlations[:, chosen[..., None], others[..., None], others[:, None]]
        covariances = among_others - slopes[..., None] * slopes[..., None, :]
        spreads = np.sqrt(np.maximum(diagonal(covariances), _LEAST_VARIANCE))
        gaps = self.limits[:, chosen, others] - slopes[..., None] * at_limit[:, :, None]
        derivatives = _Integrals(
            gaps / spreads[..., None],
            covariances / (spreads[..., None] * spreads[..., None, :]),
            self.weights[:, integrals] * _density(at_limit),
        )
        return derivatives, spreads


def cdf_gradients(limits: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """Return the derivatives of F at ``limits`` (K, P, n), for K correlation matrices.

    Those by the limits are (K, P, n), and those by the correlations (K, pairs, n), in the order of
    ``np.triu_indices``. By Plackett's identity, dF / dr_ij is the derivative by h_i and then h_j.
    After the first of those, h_j is in units of its conditional spread, which is divided out.
    """
    items = np.arange(limits.shape[1])
    whole = _Integrals(limits[:, None], correlations[:, None], np.ones_like(limits[:, :1]))
    by_limits, spreads = whole.differentiated(np.zeros_like(items), items)
    first, second = _pairs(len(items))
    place = second - 1  # of the second item, once the first is left out
    by_pairs, _ = by_limits.differentiated(first, place)
    return weighted_cdf(*by_limits), weighted_cdf(*by_pairs) / spreads[:, first, place, None]


class _Components(NamedTuple):
    """A mixture's K components, one for each cluster and stretch, at the corners of a table."""

    limits: Floats  # (K, P, corners) standardised
    correlations: Floats  # (K, P, P)

    @classmethod
    def of(cls, mixture: Mixture, corners: _Corners) -> "_Components":
        """Standardise each corner's thresholds to limits, and the covariances to correlations."""
        stretches = mixture.style.stretches()
        items = np.arange(len(mixture.sizes))[:, None]
        middles = mixture.middles()
        bounds = mixture.thresholds[items, corners.cuts] - middles[:, None]
        centres = (mixture.means - middles)[:, None, :, None]
        gaps = (stretches[:, None, None] * bounds - centres).reshape(-1, *bounds.shape)
        spreads = np.repeat(mixture.spreads(), len(stretches), axis=0)
        covariances = np.repeat(mixture.covariances, len(stretches), axis=0)
        finite = corners.cuts < mixture.sizes[:, None]
        limits = np.where(finite, gaps / spreads[..., None], EDGE)
        return cls(limits, covariances / (spreads[:, :, None] * spreads[:, None]))

    def take(self, part: slice) -> "_Components":
        return _Components(self.limits[part], self.correlations[part])


class Cells:
    """The exact likelihood of fixed patterns of a few ordinal items, with its gradient.

    The signed sum has an absolute error, so a cell whose whole probability is below TINY is left to
    expectation propagation (`Boxes`). That is at its best so far out in the tails.
    """

    def __init__(self, codes: Ints, like: Mixture, n_jobs: int | None) -> None:
        self._codes = codes
        self._corners = _Corners.of(codes, like.sizes)
        self._signs_by_corner = self._corners.signs.T.tocsr()
        self._n_jobs = n_jobs
        # (P, corners, thresholds): which finite threshold each limit is.
        on_cut = self._corners.cuts[..., None] == np.arange(like.thresholds.shape[1])
        self._on_cut = (on_cut & inner_cuts(like.sizes)[:, None]).astype(float)

    def run(
        self, mixture: Mixture, log_priors: Floats, weights: Floats, gradient: GradientKind
    ) -> Sums:
        """Return each cell's log probability in each component, and their mixture.

        ``log_priors`` are (K, n), and ``weights`` (n,) are the cells' in the gradient. That is of
        their "sum", of each of the "rows", or None. The rare cells are redone by `Boxes`.
        """
        components = _Components.of(mixture, self._corners)
        at_corners = np.empty(components.limits[:, 0].shape)

        def integrate(part: slice) -> None:
            ones = np.ones_like(at_corners[part])
            at_corners[part] = weighted_cdf(*components.take(part), ones)

        self._for_each_part(components, integrate)
        logs = np.log(np.maximum(self._corners.signs @ at_corners.T, _ROUNDING)).T
        totals, posteriors = posteriors_of(logs + log_priors)

        rare = totals < np.log(TINY) + log_priors.max(axis=0)
        by_mixture = None
        if gradient:
            # d log(sum_k prior_k p_k) = sum_k (posterior_k / p_k) dp_k
            by_cells = np.where(rare, 0.0, weights * posteriors * np.exp(-logs))
            by_cuts, by_pairs = self._standardised_gradient(components, by_cells, gradient)
            by_mixture = _unstandardised(mixture, by_cuts, by_pairs)
        if rare.any():
            boxes = Boxes(Answers.of(self._codes[rare]), mixture, self._n_jobs, None)
            tails = boxes.run(mixture, log_priors[:, rare], weights[rare], gradient)
            logs[:, rare] = tails.logs
            totals[rare] = tails.totals
            posteriors[:, rare] = tails.posteriors
            if by_mixture is not None and tails.gradient is not None:
                rows = rare if gradient == "rows" else slice(None)
                _add_gradient(by_mixture, tails.gradient, rows)
        return Sums(logs, totals, posteriors, by_mixture)

    def _for_each_part(self, components: _Components, work: Callable[[slice], None]) -> None:
        """Share the components among the threads, in parts that fit in the processor's cache."""
        parts = list(blocks(len(components.limits), components.limits[0].size, _CACHED_LIMITS))
        run_calls((partial(work, part) for part in parts), len(parts), self._n_jobs)

    def _standardised_gradient(
        self, components: _Components, by_cells: Floats, gradient: GradientKind
    ) -> tuple[Floats, Floats]:
        """Return the gradient by the standardised thresholds and by the correlations.

        ``by_cells`` (K, n) is that by the cells' probabilities, which are signed sums of F. The
        results are (K, P, thresholds) and (K, pairs), with a first axis of cells for "rows".
        """
        n_components, n_items, n_corners = components.limits.shape
        by_limits = np.empty((n_components, n_items, n_corners))
        by_correlations = np.empty((n_components, math.comb(n_items, 2), n_corners))

        def differentiate(part: slice) -> None:
            by_limits[part], by_correlations[part] = cdf_gradients(*components.take(part))

        self._for_each_part(components, differentiate)
        if gradient == "rows":
            signs = self._corners.signs
            by_cuts = _by_cell(signs, by_cells, by_limits[:, :, None] * self._on_cut.mT)
            return by_cuts, _by_cell(signs, by_cells, by_correlations)
        by_corners = (self._signs_by_corner @ by_cells.T).T[:, None]
        by_cuts = ((by_corners * by_limits)[:, :, None] @ self._on_cut)[:, :, 0]
        return by_cuts, (by_corners * by_correlations).sum(axis=-1)


def _unstandardised(mixture: Mixture, by_cuts: Floats, by_pairs: Floats) -> Mixture:
    """Return the gradient by the mixture, from that by its standardised form, by the chain rule.

    ``by_cuts`` (..., K, P, thresholds) is by h = (stretch * bound - centre) / spread. ``by_pairs``
    (..., K, pairs) is by the correlations, each a covariance over two spreads. The axes of the sums
    are g for the cluster, s for the stretch, p for the item and c for the threshold.
    """
    n_items = len(mixture.sizes)
    stretches = mixture.style.stretches()
    middles = mixture.middles()
    spreads = mixture.spreads()
    leading_axes = (*by_cuts.shape[:-3], len(mixture.shares), len(stretches))
    by_cuts = by_cuts.reshape(*leading_axes, n_items, -1)
    by_pairs = by_pairs.reshape(*leading_axes, -1).sum(axis=-2)

    bounds = np.where(inner_cuts(mixture.sizes), mixture.thresholds - middles[:, None], 0.0)
    by_gaps = by_cuts / spreads[:, None, :, None]
    by_bounds = np.einsum("...gspc,s->...pc", by_gaps, stretches)
    by_centres = -by_gaps.sum(axis=(-3, -1))
    by_stretches = np.einsum("...gspc,pc->...s", by_gaps, bounds)

    first, second = _pairs(n_items)
    by_covariances = np.zeros((*by_centres.shape, n_items))
    by_covariances[..., second, first] = by_pairs / (spreads[:, first] * spreads[:, second])
    mirrored = by_covariances + by_covariances.mT
    # Doubling an item's spread does what halving its gaps and its covariances does.
    by_log_spreads = -np.einsum("...gspc,s,pc->...gp", by_gaps, stretches, bounds)
    by_log_spreads -= by_centres * (mixture.means - middles)
    by_log_spreads -= (mirrored * mixture.covariances).sum(axis=-1)
    by_variances = by_log_spreads / (2 * spreads**2)

    by_links = by_covariances
    if isinstance(mixture.within, Factored):  # the covariance is L L' + diag(uniqueness)
        loadings = mixture.within.loadings
        by_links = mirrored @ loadings + 2 * by_variances[..., None] * loadings
    return gradient_of(mixture, by_bounds, by_centres, by_links, by_variances, by_stretches)


def _by_cell(signs: sparse.csr_array, by_cells: Floats, at_corners: Floats) -> Floats:
    """Turn derivatives of F (K, ..., corners) into each cell's weighted ones (cells, K, ...)."""
    flat = at_corners.reshape(-1, at_corners.shape[-1])
    sums = (signs @ flat.T).reshape(signs.shape[0], *at_corners.shape[:-1])
    return sums * by_cells.T.reshape(sums.shape[:2] + (1,) * (sums.ndim - 2))


def _add_gradient(total: Mixture, part: Mixture, rows: Bools | slice) -> None:
    """Add ``part`` to these rows of the gradient ``total`` in place, for the latent parameters."""

    def arrays(gradient: Mixture) -> list[Floats]:
        within = [x for x in gradient.within if isinstance(x, np.ndarray)]
        return [gradient.means, gradient.thresholds, gradient.style.sigma, *within]

    for sums, terms in zip(arrays(total), arrays(part), strict=True):
        sums[rows] += terms

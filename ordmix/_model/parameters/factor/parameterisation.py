"""The identified parameters of the factor structure.

G Gaussian clusters lie behind P items of C_i categories. They differ in Q dimensions, and share K
exploratory factors with the loadings B, and a diagonal Psi of unique variances:

    mu_g = mu_1 + L delta_g,        Sigma_g = L R_g R_g' L' + B B' + Psi

L R_g are a cluster's *own* loadings, which equal covariances lack. These choices identify it:

- Each item's first two thresholds are fixed. A binary item has only one, so its unique variance is
  what brings its variance in the whole population, its *total* variance, to 1. The other items are
  called *graded*.
- Cluster 1 has free means. The others have their own on Q *anchor* items, and delta_g is their
  *shift* from cluster 1's. Every other item, a *follower*, has free slopes in L; L[anchors] = I.
- R_g is lower triangular, and so is B on K anchors of its own.

`_Params` lists the parameters in their order. ``by.x`` and ``by_x`` are derivatives with respect to
x. Leading axes, where present, run over several parameter vectors, as in a complex step.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, flattened, pivot_rows
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor.coordinates import discriminative_axes
from ordmix._model.parameters.interface import (
    Anchors,
    Structure,
    all_shares,
    mean_name,
    opening_names,
)
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.penalty import item_and_share_penalty, item_and_share_residuals
from ordmix._model.parameters.quantiles import free_thresholds, thresholds_from_params
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

# R_g R_g' is often singular at the optimum, where a root has no score. So this share of each
# anchor's variance is added to it.
_RIDGE = 1e-8


class _Params(NamedTuple):
    """The blocks of the parameter vector, or of a gradient by it."""

    shares: Numbers  # of clusters 2 to G
    thresholds: Numbers  # from each item's third on
    first_means: Numbers  # mu_1
    anchor_means: Numbers  # of clusters 2 to G
    slopes: Numbers  # the followers' rows of L
    loadings: Numbers  # the free entries of B
    uniqueness: Numbers  # Psi of the graded items: once, or for each cluster if it has its own
    roots: Numbers  # the lower triangle of each R_g


def count(shape: Shape) -> int:
    """Return the number of parameters.

    An item's thresholds, its mean and its unique variance come to C_i - 1. B has P K entries, less
    the K (K - 1) / 2 that fix its rotation.
    """
    n_items = len(shape.sizes)
    n_dims = shape.n_dims
    n_factors = shape.n_factors or 0
    n_others = shape.n_clusters - 1
    in_margins = int((shape.sizes - 1).sum())
    n_loadings = n_items * n_factors - n_factors * (n_factors - 1) // 2
    n_slopes = n_dims * (n_items - n_dims)
    total = in_margins + n_loadings + n_slopes + n_others * (1 + n_dims)
    if not shape.equal:
        total += shape.n_clusters * n_dims * (n_dims + 1) // 2
    if shape.own_variances:
        total += n_others * int((shape.sizes > 2).sum())
    return total


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    """Return the Q items that best span the discriminative dimensions, and the K that span B."""
    standardised = mixture.standardised()
    assert isinstance(standardised.within, Factored)
    dims = pivot_rows(discriminative_axes(standardised, shape.n_dims))
    return Anchors(np.sort(dims), pivot_rows(standardised.within.shared))


class FactorParameterisation:
    """The maps between a mixture and its parameters, for one shape and one choice of anchors."""

    def __init__(self, shape: Shape, anchors: Anchors) -> None:
        """Work out where each block of `_Params` lies, in the vector and in a mixture's arrays."""
        n_items = len(shape.sizes)
        n_dims = shape.n_dims
        n_factors = len(anchors.factors)
        self._shape = shape
        self._anchors = anchors
        self._followers = np.setdiff1d(np.arange(n_items), anchors.dims)
        self._free_thresholds = free_thresholds(shape.sizes)
        self._is_graded = shape.sizes > 2
        self._free_loadings = np.ones((n_items, n_factors), bool)
        self._free_loadings[anchors.factors] = np.tri(n_factors, dtype=bool)
        self._free_roots = np.tri(n_dims, 0 if shape.equal else n_dims, dtype=bool)
        self._n_psi = shape.n_clusters if shape.own_variances else 1
        lengths = [  # of all the blocks but the last
            shape.n_clusters - 1,
            len(self._free_thresholds[0]),
            n_items,
            (shape.n_clusters - 1) * n_dims,
            (n_items - n_dims) * n_dims,
            self._free_loadings.sum(),
            self._n_psi * self._is_graded.sum(),
        ]
        self._breaks = list(accumulate(lengths))

    def params(self, mixture: Mixture) -> Floats:
        """Return the parameters of a mixture that has this shape and is in identified units.

        L is A A[anchors]^-1, for any axes A of the discriminative dimensions. R_g is the Cholesky
        root of the covariance that the cluster's own loadings give the anchors.
        """
        within = mixture.within
        assert isinstance(within, Factored)
        anchors = self._anchors.dims
        spreads = np.sqrt(mixture.total_variances())
        axes = spreads[:, None] * discriminative_axes(mixture.standardised(), len(anchors))
        own = within.own[:, anchors]
        ridge = _RIDGE * np.diag(within.variances().min(axis=0)[anchors])
        roots = np.linalg.cholesky(own @ own.mT + ridge)
        blocks = _Params(
            shares=mixture.shares[1:],
            thresholds=mixture.thresholds[self._free_thresholds],
            first_means=mixture.means[0],
            anchor_means=mixture.means[1:, anchors],
            slopes=axes[self._followers] @ np.linalg.inv(axes[anchors]),
            loadings=_triangular_on(within.shared, self._anchors.factors)[self._free_loadings],
            uniqueness=within.uniqueness[: self._n_psi, self._is_graded],
            roots=roots[..., : own.shape[-1]][:, self._free_roots],
        )
        return np.concatenate([block.ravel() for block in blocks])

    def structure(self, params: Numbers) -> Structure:
        """Return the mixture that the parameters imply, together with L, delta_g and R_g R_g'."""
        shape = self._shape
        n_clusters = shape.n_clusters
        n_dims = shape.n_dims
        n_items = len(shape.sizes)
        anchors = self._anchors.dims
        lead = params.shape[:-1]
        blocks = _Params(*np.split(params, self._breaks, axis=-1))

        def zeros(*array_shape: int) -> Numbers:
            return np.zeros((*lead, *array_shape), params.dtype)

        slopes = zeros(n_items, n_dims)
        slopes[..., anchors, :] = np.eye(n_dims)
        slopes[..., self._followers, :] = blocks.slopes.reshape(*lead, n_items - n_dims, n_dims)
        mean_shifts = zeros(n_clusters, n_dims)
        anchor_means = blocks.anchor_means.reshape(*lead, n_clusters - 1, n_dims)
        mean_shifts[..., 1:, :] = anchor_means - blocks.first_means[..., None, anchors]
        means = blocks.first_means[..., None, :] + mean_shifts @ slopes.mT

        shared = zeros(*self._free_loadings.shape)
        shared[..., self._free_loadings] = blocks.loadings
        roots = zeros(n_clusters, *self._free_roots.shape)
        n_in_root = self._free_roots.sum()
        roots[..., self._free_roots] = blocks.roots.reshape(*lead, n_clusters, n_in_root)
        uniqueness = zeros(n_clusters, n_items)
        within = Factored.of(slopes[..., None, :, :] @ roots, shared, uniqueness)
        thresholds = thresholds_from_params(blocks.thresholds, shape)
        mixture = Mixture(all_shares(blocks.shares), means, within, thresholds, shape.sizes)

        # The mixture's Psi is still 0, and is filled in place.
        if not self._is_graded.all():
            uniqueness[:] = 1 - mixture.total_variances()[..., None, :]
        n_graded = self._is_graded.sum()
        uniqueness[..., self._is_graded] = blocks.uniqueness.reshape(*lead, self._n_psi, n_graded)
        return Structure(mixture, slopes, mean_shifts, roots @ roots.mT)

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """Turn a gradient by the mixture's arrays into one by the parameters, by the chain rule."""
        within = at.mixture.within
        assert isinstance(within, Factored)
        assert isinstance(by.within, Factored)
        shares = at.mixture.shares
        anchors = self._anchors.dims

        # A binary item's Psi is 1 - sum_g p_g (its squared loadings + its squared centred mean).
        centred = at.mixture.centred_means()
        by_explained = -by.within.uniqueness.sum(axis=-2, keepdims=True) * ~self._is_graded
        by_means = by.means + 2 * shares[..., None] * centred * by_explained
        explained = (within.loadings**2).sum(axis=-1) + centred**2
        by_shares = by.shares + (explained * by_explained).sum(axis=-1)
        weights = 2 * shares[..., None, None] * by_explained[..., None]
        by_loadings = by.within.loadings + weights * within.loadings

        # mu_g = mu_1 + L delta_g, and the loadings are [L R_g, B].
        by_mean_shifts = (by_means @ at.slopes)[..., 1:, :]
        by_first_means = by_means.sum(axis=-2)
        by_first_means[..., anchors] -= by_mean_shifts.sum(axis=-2)
        roots = within.own[..., anchors, :]
        by_own = by_loadings[..., : roots.shape[-1]]
        by_shared = by_loadings[..., roots.shape[-1] :].sum(axis=-3)
        by_slopes = by_means.mT @ at.mean_shifts + (by_own @ roots.mT).sum(axis=-3)
        by_uniqueness = by.within.uniqueness
        if not self._shape.own_variances:
            by_uniqueness = by_uniqueness.sum(axis=-2)

        blocks = _Params(
            shares=by_shares[..., 1:] - by_shares[..., :1],
            thresholds=by.thresholds[..., *self._free_thresholds],
            first_means=by_first_means,
            anchor_means=by_mean_shifts,
            slopes=by_slopes[..., self._followers, :],
            loadings=by_shared[..., self._free_loadings],
            uniqueness=by_uniqueness[..., self._is_graded],
            roots=(at.slopes.mT[..., None, :, :] @ by_own)[..., self._free_roots],
        )
        n_leading = shares.ndim - 1
        pieces = [flattened(block, block.ndim - n_leading) for block in blocks]
        return np.concatenate(pieces, axis=-1)

    def names(self, items: Sequence[Item]) -> list[str]:
        """Return the parameters' names, in the order of `_Params`. Clusters count from 1."""
        names = [item.name for item in items]
        clusters = range(1, self._shape.n_clusters + 1)
        anchors = [names[i] for i in self._anchors.dims]
        graded = [names[i] for i in np.flatnonzero(self._is_graded)]
        psi_prefixes = [f"{g}, " for g in clusters] if self._shape.own_variances else [""]
        root_pairs = [(anchors[a], anchors[b]) for a, b in np.argwhere(self._free_roots)]
        return (
            opening_names(self._shape, items, self._free_thresholds)
            + [mean_name(g, anchor) for g in clusters[1:] for anchor in anchors]
            + [f"slope[{names[i]}, {anchor}]" for i in self._followers for anchor in anchors]
            + [f"loading[{names[i]}, {k + 1}]" for i, k in np.argwhere(self._free_loadings)]
            + [f"unique[{prefix}{name}]" for prefix in psi_prefixes for name in graded]
            + [f"root[{g}, {one}, {other}]" for g in clusters for one, other in root_pairs]
        )

    def has_proper_covariances(self, mixture: Mixture) -> bool:
        """Return whether all the unique variances are positive."""
        assert isinstance(mixture.within, Factored)
        return bool(mixture.within.uniqueness.min(initial=1.0) > 0)

    def variance_blocks(self) -> list[Ints]:
        """Return no blocks: none of these parameters is optimised by its root."""
        return []

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        return item_and_share_penalty(mixture, self._shape)

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        return lambda at: item_and_share_residuals(base.mixture, at.mixture, self._shape)


def _triangular_on(loadings: Floats, anchors: Ints) -> Floats:
    """Rotate loadings so that the anchors' rows are lower triangular, with a positive diagonal."""
    rotation, triangle = np.linalg.qr(loadings[anchors].T)
    return loadings @ rotation * np.where(np.diag(triangle) < 0, -1, 1)

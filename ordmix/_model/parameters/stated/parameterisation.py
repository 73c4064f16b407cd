"""The free parameters of a confirmatory factor or growth model, and their map to a mixture.

The model has G clusters, P items and K factors, which are called *scales*. In cluster g,

    mu_g = intercepts + A eta_g,        Sigma_g = A Omega_g A' + Theta

with the loadings A, the scales' means eta_g and covariances Omega_g, and the residuals' covariance
Theta. If the scales are regressed on each other by a matrix B, then A (I - B)^-1 takes the place of
A, and eta_g and Omega_g are those of the disturbances. `Scales` holds these arrays, its *blocks*.
The `ParameterTable` says which of their entries are fixed, tied or free. *Random* scales are those
whose variance is not fixed at 0, and *paired* items are those whose residual covaries with
another's. The ordinal items precede the continuous ones.

The likelihood takes Sigma_g as L L' + a diagonal. So L has two sets of columns: the Cholesky root
of nearly all of the paired items' Theta, and then A T_g, where T_g is the root of Omega_g.

``by.x`` and ``by_x`` are derivatives with respect to x, and to *pull back* a gradient is to apply
the chain rule. Leading axes run over several parameter vectors, as in a complex step.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.interface import Anchors, Structure, all_shares, share_names
from ordmix._model.parameters.mixture import Mixture, Scales, pad_edges, widest
from ordmix._model.parameters.penalty import item_and_share_penalty, item_and_share_residuals
from ordmix._model.parameters.restriction import Restriction
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.cholesky import cholesky, pull_back_cholesky
from ordmix._model.parameters.stated.starts import STATED_START, scales_near, shrunk
from ordmix._model.parameters.stated.table import Entry, ParameterTable
from ordmix._model.parameters.within import Factored

# The likelihood divides by the diagonal part. So a paired item keeps this share of its residual
# variance there, and every item has a floor, in the square of its own unit.
_DIAGONAL_SHARE = 0.02
_LEAST_RESIDUAL = 1e-10
_ROUNDING = 1e-10  # by which a singular correlation matrix may have a negative eigenvalue
_TINY = 1e-300  # keeps a variance of 0 from dividing by 0
# The word that begins a parameter's name, for each block.
_NAME_OF_BLOCK = {
    "thresholds": "threshold",
    "intercepts": "intercept",
    "loadings": "loading",
    "residuals": "unique",
    "pairs": "residual",
    "means": "mean",
    "covariances": "cov",
    "paths": "regression",
}


class _Layout(NamedTuple):
    """How the free parameters fill the blocks of `Scales`, once those are joined in one vector."""

    block_shapes: list[tuple[int, ...]]
    ends: list[int]  # 0, and where each block ends in that vector
    restriction: Restriction  # from the free parameters to that vector
    origins: list[tuple[Entry, int]]  # each free parameter's first entry, and its cluster


@lru_cache(32)
def _layout(pattern: ParameterTable, n_clusters: int, n_items: int, n_thresholds: int) -> _Layout:
    """Return the layout of a pattern, where ``n_thresholds`` is the padded width of an item's.

    Each entry is written once for every cluster, as a fixed value or as a free place with a key.
    Places with the same key are one parameter. So the key has the entry's label, or else its own
    identity, and also the cluster if the entry varies.
    """
    block_shapes = _block_shapes(pattern, n_clusters, n_items, n_thresholds)
    ends = list(accumulate(map(math.prod, block_shapes), initial=0))
    fixed_values = np.zeros(ends[-1])
    keys: list[tuple[int, Hashable]] = []
    origins: dict[Hashable, tuple[Entry, int]] = {}
    for block, block_shape, span in zip(Scales._fields, block_shapes, pairwise(ends), strict=True):
        places = np.arange(*span).reshape(block_shape)
        if block == "thresholds":  # the only block without an axis for the clusters
            places = places[None]
        for entry in pattern.of(block):
            indices = {entry.place}
            if block == "covariances":
                indices.add(entry.place[::-1])
            for cluster, cluster_places in enumerate(places):
                value = entry.value
                if value is None and cluster == 0:
                    value = entry.reference
                key = (entry.label or (block, entry.place), cluster if entry.varies else 0)
                for index in sorted(indices):
                    if value is None:
                        keys.append((cluster_places[index], key))
                        origins.setdefault(key, (entry, cluster))
                    else:
                        fixed_values[cluster_places[index]] = value
    restriction = Restriction.of_ties(fixed_values, keys)
    return _Layout(block_shapes, ends, restriction, list(origins.values()))


def _block_shapes(
    pattern: ParameterTable, n_clusters: int, n_items: int, n_thresholds: int
) -> list[tuple[int, ...]]:
    """Return the array shapes of the fields of `Scales`, in their order."""
    n_scales = len(pattern.names)
    n_regressed = n_scales if pattern.of("paths") else 0
    return [
        (n_items, n_thresholds),  # thresholds
        (n_clusters, n_items),  # intercepts
        (n_clusters, n_items, n_scales),  # loadings
        (n_clusters, n_items),  # residuals
        (n_clusters, len(pattern.pairs)),  # pairs
        (n_clusters, n_scales),  # means
        (n_clusters, n_scales, n_scales),  # covariances
        (n_clusters, n_regressed, n_regressed),  # paths
    ]


def _layout_of(shape: Shape) -> _Layout:
    assert shape.parameter_table
    return _layout(
        shape.parameter_table, shape.n_clusters, len(shape.sizes), widest(shape.sizes) + 1
    )


def count(shape: Shape) -> int:
    """Return the number of parameters: G - 1 shares, and the pattern's free ones."""
    return shape.n_clusters - 1 + len(_layout_of(shape).origins)


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    """Return no anchor items, since the pattern's fixed entries identify the model."""
    return Anchors(np.zeros(0, np.int64))


class StatedParameterisation:
    """The shares of clusters 2 to G, and then the pattern's free entries, block by block."""

    def __init__(self, shape: Shape, anchors: Anchors | None = None) -> None:
        """Work out, once, all that the maps need to know of the pattern. It needs no anchors."""
        pattern = shape.parameter_table
        assert pattern
        self._shape = shape
        self._pattern = pattern
        self._layout = _layout_of(shape)
        self._random = pattern.random
        self._paired = pattern.paired
        # Each pair's row and column in the covariance matrix of the paired items.
        self._pairs = tuple(np.searchsorted(self._paired, np.reshape(pattern.pairs, (-1, 2)).T))
        # A continuous item's unit is the distance between its marks, two of its typical values.
        squared_units = np.append(np.ones(shape.n_ordinal), np.diff(shape.marks) ** 2)
        self._least_residuals = _LEAST_RESIDUAL * squared_units
        means = pattern.of("means")
        self._first_means_are_zero = any(entry.reference is not None for entry in means)
        share_covariances = shape.equal or shape.n_clusters == 1
        self._n_shared = len(self._random) if share_covariances else 0

    def _split(self, values: Numbers) -> Scales:
        """Return the blocks of a vector that has all their entries."""
        lead = values.shape[:-1]
        spans = zip(pairwise(self._layout.ends), self._layout.block_shapes, strict=True)
        return Scales(*(values[..., a:b].reshape(*lead, *shape) for (a, b), shape in spans))

    def _joined(self, scales: Scales) -> Numbers:
        """Return all the entries of the blocks in one vector."""
        blocks = zip(scales, self._layout.block_shapes, strict=True)
        return np.concatenate([flattened(block, len(shape)) for block, shape in blocks], axis=-1)

    def _scales(self, free: Numbers) -> Scales:
        return self._split(self._layout.restriction.expand(free))

    def _free_entries(self, scales: Scales) -> Floats:
        """Return the free entries of the blocks, after moving their origins to cluster 1.

        An ordinal item's intercept is 0 in cluster 1, and so are the scales' means in a factor
        model. That no longer holds once the clusters have been reordered. The intercepts and the
        thresholds absorb the moves, so the distribution of the answers stays the same.
        """
        scale_origins = np.where(self._first_means_are_zero, scales.means[0], 0.0)
        intercepts = scales.intercepts + scales.reduced_loadings() @ scale_origins
        item_origins = np.where(self._shape.ordinal, intercepts[0], 0.0)
        moved = scales._replace(
            thresholds=scales.thresholds - item_origins[:, None],
            intercepts=intercepts - item_origins,
            means=scales.means - scale_origins,
        )
        return self._joined(moved)[self._layout.restriction.kept]

    def params(self, mixture: Mixture) -> Floats:
        """Return the parameters of a mixture, or a start near it if it has another structure.

        The fixed and tied entries can make such a start's covariance matrices indefinite. Its
        covariances are then shrunk until they are not.
        """
        scales = mixture.scales
        if scales is None or [block.shape for block in scales] != self._layout.block_shapes:
            scales = scales_near(mixture, self._shape)
        for _ in range(STATED_START.most_shrinkages):
            free = self._free_entries(scales)
            if self._are_proper(self._scales(free)):
                return np.concatenate([mixture.shares[1:], free])
            scales = shrunk(scales)
        raise ValueError("The model's fixed values are not those of any covariance matrix.")

    def _paired_covariances(self, scales: Scales) -> Numbers:
        """Return Theta of the paired items, less the share that stays on the diagonal part."""
        variances = (1 - _DIAGONAL_SHARE) * scales.residuals[..., self._paired]
        matrices = variances[..., None] * np.eye(len(self._paired))
        rows, columns = self._pairs
        matrices[..., rows, columns] = matrices[..., columns, rows] = scales.pairs
        return matrices

    def has_proper_covariances(self, mixture: Mixture) -> bool:
        assert mixture.scales
        return self._are_proper(mixture.scales)

    def _are_proper(self, scales: Scales) -> bool:
        """Return whether every Omega_g and Theta is positive semi-definite."""
        if not _is_semi_definite(scales.covariances):
            return False
        if len(self._paired) and not _is_semi_definite(self._paired_covariances(scales)):
            return False
        return bool(scales.residuals.min() >= 0)

    def _roots(self, scales: Scales) -> Numbers:
        """Return T_g, the Cholesky root of the random scales' covariance in each cluster."""
        return cholesky(scales.covariances[..., self._random[:, None], self._random])

    def _within(self, scales: Scales, loadings: Numbers) -> Factored:
        """Return Sigma_g = A Omega_g A' + Theta as L L' + a diagonal, for the likelihood."""
        loadings = loadings[..., self._random] @ self._roots(scales)
        uniqueness = scales.residuals + self._least_residuals
        if len(self._paired):
            of_pairs = np.zeros((*uniqueness.shape, len(self._paired)), uniqueness.dtype)
            of_pairs[..., self._paired, :] = cholesky(self._paired_covariances(scales))
            loadings = np.concatenate([of_pairs, loadings], axis=-1)
            uniqueness[..., self._paired] *= _DIAGONAL_SHARE
        return Factored(loadings, uniqueness, self._n_shared)

    def structure(self, params: Numbers) -> Structure:
        """Return the mixture that the parameters imply, and the directions in which it differs.

        Those directions are the scales' loadings if the clusters differ on all the scales, and
        otherwise the differences between each cluster's means and cluster 1's.
        """
        shape = self._shape
        later_shares, free = np.split(params, [shape.n_clusters - 1], -1)
        scales = self._scales(free)
        loadings = scales.reduced_loadings()
        means = scales.intercepts + (loadings @ scales.means[..., None])[..., 0]
        thresholds = scales.thresholds.copy()
        thresholds[..., shape.n_ordinal :, 1:3] = shape.marks  # they fix a continuous item's units
        mixture = Mixture(
            shares=all_shares(later_shares),
            means=means,
            within=self._within(scales, loadings),
            thresholds=pad_edges(thresholds, shape.sizes),
            sizes=shape.sizes,
            scales=scales,
        )
        n_items = len(shape.sizes)
        if shape.n_dims == len(self._pattern.differing):
            directions = loadings[..., 0, :, :][..., list(self._pattern.differing)]
        elif shape.n_dims == n_items < shape.n_clusters - 1:
            directions = np.broadcast_to(np.eye(n_items), (*params.shape[:-1], n_items, n_items))
        else:
            directions = (means[..., 1:, :] - means[..., :1, :]).mT
        return Structure(mixture, directions, scales.means, scales.covariances)

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """Turn a gradient by the mixture's arrays into one by the parameters.

        The chain rule runs through mu_g = intercepts + A eta_g and the columns A T_g to the blocks,
        and each free parameter then sums the entries that it fills.
        """
        scales = at.mixture.scales
        assert scales is not None
        assert isinstance(by.within, Factored)
        random = self._random
        roots = self._roots(scales)
        by_columns = by.within.loadings[..., len(self._paired) :]  # by A T_g
        by_loadings = by.means[..., None] * scales.means[..., None, :]
        by_loadings[..., random] += by_columns @ roots.mT
        loadings = scales.reduced_loadings()
        by_paths = scales.paths
        if scales.paths.shape[-1]:  # with E = (I - B)^-1, d(A E) = dA E + A E dB E
            by_loadings = by_loadings @ scales.total_effects().mT
            by_paths = loadings.mT @ by_loadings
        by_roots = loadings[..., random].mT @ by_columns
        by_covariances = np.zeros(scales.covariances.shape, by_loadings.dtype)
        by_covariances[..., random[:, None], random] = pull_back_cholesky(roots, by_roots)
        by_residuals, by_pairs = self._pull_back_residuals(at.mixture, by.within)
        by_scales = Scales(
            thresholds=by.thresholds,
            intercepts=by.means,
            loadings=by_loadings,
            residuals=by_residuals,
            pairs=by_pairs,
            means=(by.means[..., None] * loadings).sum(axis=-2),
            covariances=by_covariances,
            paths=by_paths,
        )
        by_free = self._layout.restriction.pull_back(self._joined(by_scales))
        return np.concatenate([by.shares[..., 1:] - by.shares[..., :1], by_free], axis=-1)

    def _pull_back_residuals(self, mixture: Mixture, by: Factored) -> tuple[Numbers, Numbers]:
        """Return the gradients by Theta's variances and by its covariances, from that by `_within`.

        A paired item's variance is split between the diagonal part and the Cholesky root.
        """
        assert isinstance(mixture.within, Factored)
        paired = self._paired
        by_variances = by.uniqueness.copy()
        if not len(paired):
            return by_variances, by_variances[..., :0]
        roots = mixture.within.loadings[..., paired, : len(paired)]
        by_matrices = pull_back_cholesky(roots, by.loadings[..., paired, : len(paired)])
        by_variances[..., paired] *= _DIAGONAL_SHARE
        by_variances[..., paired] += (1 - _DIAGONAL_SHARE) * diagonal(by_matrices)
        return by_variances, 2 * by_matrices[..., *self._pairs]

    def names(self, items: Sequence[Item]) -> list[str]:
        of_entries = [self._name(entry, cluster, items) for entry, cluster in self._layout.origins]
        return share_names(self._shape) + of_entries

    def _name(self, entry: Entry, cluster: int, items: Sequence[Item]) -> str:
        """Return a parameter's name: its label, or else one such as "loading[item, scale]".

        If each cluster has its own, the name has the cluster's number too, from 1.
        """
        is_by_cluster = entry.varies and self._shape.n_clusters > 1
        if entry.label:
            return f"{entry.label}[{cluster + 1}]" if is_by_cluster else entry.label
        scales = self._pattern.names
        subscripts: list[Any]
        match entry.block, entry.place:
            case "thresholds", (i, c):
                subscripts = [items[i].name, items[i].cuts[c - 1]]
            case "loadings", (i, k):
                subscripts = [items[i].name, scales[k]]
            case "pairs", (k,):
                subscripts = [items[i].name for i in self._pattern.pairs[k]]
            case "means" | "covariances" | "paths", places:
                subscripts = [scales[k] for k in places]
            case _:
                subscripts = [items[entry.place[0]].name]
        if is_by_cluster:
            subscripts = [cluster + 1, *subscripts]
        word = _NAME_OF_BLOCK[entry.block]
        for path in self._pattern.paths:
            if path.block == entry.block and entry.place in path.places:
                word = "loading" if path.is_loading else "regression"
        return f"{word}[{', '.join(map(str, subscripts))}]"

    def variance_blocks(self) -> list[Ints]:
        """Return square arrays of the places of parameters that make up a whole covariance matrix.

        The optimiser replaces each by its Cholesky root, to keep it positive semi-definite. A free
        residual variance is such a block. So is the part of an Omega_g for a set of scales that are
        uncorrelated with the rest, provided that none of its entries is fixed or tied to another.
        """
        restriction = self._layout.restriction
        # Each entry's place among the parameters, or -1 if it is fixed. The shares come first.
        counted_from_one = np.arange(len(restriction.kept)) + self._shape.n_clusters
        places = self._split((restriction.basis @ counted_from_one).astype(int) - 1)
        blocks = [np.array([[k]]) for k in places.residuals.ravel() if k >= 0]
        fixed = self._split(restriction.offset)
        for cluster_places, fixed_values in zip(places.covariances, fixed.covariances, strict=True):
            n_sets, sets = scipy.sparse.csgraph.connected_components(
                (cluster_places >= 0) | (fixed_values != 0)
            )
            for k in range(n_sets):
                block = cluster_places[np.ix_(sets == k, sets == k)]
                n_in_triangle = len(block) * (len(block) + 1) // 2
                if block.min() >= 0 and len(np.unique(block)) == n_in_triangle:
                    blocks.append(block)
        return blocks

    def _unpaired(self, mixture: Mixture) -> Mixture:
        """Return the mixture with all residual variance on the diagonal, for the penalty."""
        within = mixture.within
        assert isinstance(within, Factored)
        n_paired = len(self._paired)
        uniqueness = within.uniqueness + (within.loadings[..., :n_paired] ** 2).sum(axis=-1)
        return mixture._replace(within=Factored(within.loadings[..., n_paired:], uniqueness, 0))

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        """Return the penalty on small residual variances and shares, and its gradient."""
        value, by = item_and_share_penalty(self._unpaired(mixture), self._shape)
        assert isinstance(mixture.within, Factored)
        assert isinstance(by.within, Factored)
        of_pairs = mixture.within.loadings[..., : len(self._paired)]
        by_pairs = 2 * by.within.uniqueness[..., None] * of_pairs
        by_loadings = np.concatenate([by_pairs, by.within.loadings], axis=-1)
        return value, by._replace(within=by.within._replace(loadings=by_loadings))

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """Return residuals whose Jacobian J at ``base`` makes J'J the curvature of `penalty`."""
        unpaired = self._unpaired(base.mixture)
        return lambda at: item_and_share_residuals(
            unpaired, self._unpaired(at.mixture), self._shape
        )


def _is_semi_definite(covariances: Floats) -> bool:
    """Return whether all these matrices are finite and positive semi-definite, up to rounding."""
    spreads = np.sqrt(np.abs(diagonal(covariances)) + _TINY)
    correlations = covariances / spreads[..., None] / spreads[..., None, :]
    if not np.isfinite(correlations).all():
        return False
    return bool(np.linalg.eigvalsh(correlations).min(initial=0) >= -_ROUNDING)

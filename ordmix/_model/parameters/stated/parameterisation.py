"""The free parameters of a stated structure, and their map to a mixture."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ordmix._arrays import Floats, Ints, Numbers, diagonal, flattened
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor.coordinates import penalised
from ordmix._model.parameters.interface import Anchors, Structure
from ordmix._model.parameters.mixture import Mixture, Scales, pad_edges, widest
from ordmix._model.parameters.penalty import item_residuals
from ordmix._model.parameters.restriction import Restriction
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.pattern import Entry, Pattern
from ordmix._model.parameters.stated.starts import scales_near, shrunk
from ordmix._model.parameters.within import Factored

# The kernels need a diagonal part, so paired residuals keep this share of their variance apart.
_UNPAIRED = 0.02
_RIDGE, _LEAST_RESIDUAL, _MOST_SHRINKS = 1e-9, 1e-10, 40
_NOUNS = {"thresholds": "threshold", "intercepts": "intercept", "loadings": "loading"}
_NOUNS |= {"residuals": "unique", "pairs": "residual", "means": "mean", "covariances": "cov"}


def _cholesky(matrices: Numbers) -> Numbers:
    """Analytic, and defined for a singular matrix too, by a ridge."""
    ridge = _RIDGE * np.abs(diagonal(matrices).real) + 1e-24
    matrices = matrices + ridge[..., None] * np.eye(ridge.shape[-1])
    if not np.iscomplexobj(matrices):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrices)
    roots = np.zeros(matrices.shape, matrices.dtype)
    for k in range(matrices.shape[-1]):
        column = matrices[..., k:, k] - (roots[..., k:, :k] * roots[..., k, None, :k]).sum(axis=-1)
        column[..., 0] = np.where(column[..., 0].real > 0, column[..., 0], ridge[..., k])
        roots[..., k:, k] = column / np.sqrt(column[..., :1])
    return roots


def _through_cholesky(roots: Numbers, by_roots: Numbers) -> Numbers:
    """From the gradient by the roots to the symmetric one by their matrices."""
    inverse = np.linalg.inv(roots)
    halved = np.tri(roots.shape[-1]) - 0.5 * np.eye(roots.shape[-1])
    product = inverse.mT @ (halved * (roots.mT @ np.tril(by_roots))) @ inverse
    return 0.5 * (product + product.mT)


class _Table(NamedTuple):
    forms: list[tuple[int, ...]]  # of the fields of `Scales`
    ends: list[int]
    restriction: Restriction
    owners: list[tuple[Entry, int]]  # of each free parameter: its entry and its cluster


@lru_cache(32)
def _table(pattern: Pattern, n_clusters: int, n_items: int, n_cuts: int) -> _Table:
    g, p, k = n_clusters, n_items, len(pattern.names)
    forms = [(p, n_cuts), (g, p), (g, p, k), (g, p), (g, len(pattern.pairs)), (g, k), (g, k, k)]
    ends = list(accumulate((int(np.prod(form)) for form in forms), initial=0))
    values, keys = np.zeros(ends[-1]), list[tuple[int, Hashable]]()
    owners: dict[Hashable, tuple[Entry, int]] = {}
    for block, form, span in zip(Scales._fields, forms, pairwise(ends), strict=True):
        places = np.arange(*span).reshape(form)
        clusters = places[None] if block == "thresholds" else places
        for entry in pattern.of(block):
            mirrored = {entry.place, entry.place[::-1]} if block == "covariances" else {entry.place}
            for cluster, own in enumerate(clusters):
                value = entry.reference if entry.value is None and not cluster else entry.value
                key = entry.label or (block, entry.place), cluster if entry.varies else 0
                for place in sorted(mirrored):
                    if value is None:
                        keys.append((own[place], key))
                        owners.setdefault(key, (entry, cluster))
                    else:
                        values[own[place]] = value
    return _Table(forms, ends, Restriction.of_ties(values, keys), list(owners.values()))


def _table_of(shape: Shape) -> _Table:
    assert shape.pattern
    return _table(shape.pattern, shape.n_clusters, len(shape.sizes), widest(shape.sizes) + 1)


def count(shape: Shape) -> int:
    return shape.n_clusters - 1 + len(_table_of(shape).owners)


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    """The statement identifies it."""
    return Anchors(np.zeros(0, np.int64))


class StatedParameterisation:
    """The shares of clusters 2 to G, and then the free entries of the table."""

    def __init__(self, shape: Shape, anchors: Anchors | None = None) -> None:
        assert shape.pattern
        self._shape, self._pattern, self._table = shape, shape.pattern, _table_of(shape)
        self._random, self._paired = shape.pattern.random, shape.pattern.paired
        self._pairs = tuple(
            np.searchsorted(self._paired, np.reshape(shape.pattern.pairs, (-1, 2)).T)
        )
        self._least = _LEAST_RESIDUAL * np.append(
            np.ones(shape.n_ordinal), np.diff(shape.marks) ** 2
        )
        self._relative = any(x.reference is not None for x in shape.pattern.of("means"))

    def _split(self, values: Numbers) -> Scales:
        spans, lead = (
            zip(pairwise(self._table.ends), self._table.forms, strict=True),
            values.shape[:-1],
        )
        return Scales(*(values[..., a:b].reshape(*lead, *form) for (a, b), form in spans))

    def _joined(self, scales: Scales) -> Numbers:
        parts = zip(scales, self._table.forms, strict=True)
        return np.concatenate([flattened(part, len(form)) for part, form in parts], axis=-1)

    def _free(self, scales: Scales) -> Floats:
        """Measured from cluster 1, which may have become another."""
        origin = scales.means[0] * self._relative
        intercepts = scales.intercepts + scales.loadings @ origin
        moves = intercepts[0] * self._shape.ordinal
        rebased = scales._replace(
            thresholds=scales.thresholds - moves[:, None],
            intercepts=intercepts - moves,
            means=scales.means - origin,
        )
        return self._joined(rebased)[self._table.restriction.kept]

    def params(self, mixture: Mixture) -> Floats:
        """A mixture of another structure gives a proper start near it."""
        scales = mixture.scales
        if scales is None or [part.shape for part in scales] != self._table.forms:
            scales = scales_near(mixture, self._shape)
        for _ in range(_MOST_SHRINKS):
            free = self._free(scales)
            if self.proper(self._split(self._table.restriction.expand(free))):
                return np.concatenate([mixture.shares[1:], free])
            scales = shrunk(scales)
        raise ValueError("The model's fixed values are not those of any covariance matrix.")

    def _paired_residuals(self, scales: Scales) -> Numbers:
        """Their covariances, less the diagonal that is kept apart."""
        variances = (1 - _UNPAIRED) * scales.residuals[..., self._paired]
        matrices = variances[..., None] * np.eye(len(self._paired))
        matrices[..., *self._pairs] = matrices[..., *self._pairs[::-1]] = scales.pairs
        return matrices

    def proper(self, scales: Scales) -> bool:
        paired = [self._paired_residuals(scales)] if len(self._paired) else []
        for matrices in (scales.covariances, *paired):
            spreads = np.sqrt(np.abs(diagonal(matrices)) + 1e-300)
            scaled = matrices / spreads[..., None] / spreads[..., None, :]
            if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled).min(initial=0) < -1e-10:
                return False
        return bool(scales.residuals.min() >= 0)

    def _roots(self, scales: Scales) -> Numbers:
        return _cholesky(scales.covariances[..., self._random[:, None], self._random])

    def structure(self, params: Numbers) -> Structure:
        shape, (others, free) = self._shape, np.split(params, [self._shape.n_clusters - 1], -1)
        scales = self._split(self._table.restriction.expand(free))
        shares = np.concatenate([1 - others.sum(axis=-1, keepdims=True), others], axis=-1)
        thresholds, uniqueness = scales.thresholds.copy(), scales.residuals + self._least
        thresholds[..., shape.n_ordinal :, 1:3] = shape.marks
        means = scales.intercepts + (scales.loadings @ scales.means[..., None])[..., 0]
        loadings = scales.loadings[..., self._random] @ self._roots(scales)
        if len(self._paired):
            own = np.zeros((*means.shape, len(self._paired)), params.dtype)
            own[..., self._paired, :] = _cholesky(self._paired_residuals(scales))
            loadings = np.concatenate([own, loadings], axis=-1)
            uniqueness[..., self._paired] *= _UNPAIRED
        alike = shape.equal or shape.n_clusters == 1
        within = Factored(loadings, uniqueness, len(self._random) if alike else 0)
        mixture = Mixture(
            shares, means, within, pad_edges(thresholds, shape.sizes), shape.sizes, scales=scales
        )
        on_scales = self._pattern.of("means") and shape.n_dims == len(self._pattern.names)
        gaps = (means[..., 1:, :] - means[..., :1, :]).mT
        slopes = scales.loadings[..., 0, :, :] if on_scales else gaps
        return Structure(mixture, slopes, scales.means, scales.covariances)

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        scales, within, n_paired = at.mixture.scales, at.mixture.within, len(self._paired)
        assert scales is not None
        assert isinstance(within, Factored)
        assert isinstance(by.within, Factored)
        roots, by_common = self._roots(scales), by.within.loadings[..., n_paired:]
        by_loadings = by.means[..., None] * scales.means[..., None, :]
        by_loadings[..., self._random] += by_common @ roots.mT
        by_covariances = np.zeros(scales.covariances.shape, by_loadings.dtype)
        by_covariances[..., self._random[:, None], self._random] = _through_cholesky(
            roots, scales.loadings[..., self._random].mT @ by_common
        )
        by_pairs, by_residuals = by.means[..., :0], by.within.uniqueness.copy()
        if n_paired:
            own = (x.loadings[..., self._paired, :n_paired] for x in (within, by.within))
            by_paired = _through_cholesky(*own)
            by_pairs = 2 * by_paired[..., *self._pairs]
            by_residuals[..., self._paired] *= _UNPAIRED
            by_residuals[..., self._paired] += (1 - _UNPAIRED) * diagonal(by_paired)
        by_scales = Scales(
            by.thresholds,
            by.means,
            by_loadings,
            by_residuals,
            by_pairs,
            (by.means[..., None] * scales.loadings).sum(axis=-2),
            by_covariances,
        )
        by_free = self._table.restriction.pull_back(self._joined(by_scales))
        return np.concatenate([by.shares[..., 1:] - by.shares[..., :1], by_free], axis=-1)

    def names(self, items: Sequence[Item]) -> list[str]:
        scales, several = self._pattern.names, self._shape.n_clusters > 1

        def name(entry: Entry, cluster: int) -> str:
            parts: list[Any]
            match entry.block, entry.place:
                case "thresholds", (i, c):
                    parts = [items[i].name, items[i].cuts[c - 1]]
                case "loadings", (i, k):
                    parts = [items[i].name, scales[k]]
                case "pairs", (k,):
                    parts = [items[i].name for i in self._pattern.pairs[k]]
                case "means" | "covariances", places:
                    parts = [scales[k] for k in places]
                case _:
                    parts = [items[entry.place[0]].name]
            if entry.varies and several:
                if entry.label:
                    return f"{entry.label}[{cluster + 1}]"
                parts = [cluster + 1, *parts]
            return entry.label or f"{_NOUNS[entry.block]}[{', '.join(map(str, parts))}]"

        shares = [f"share[{g}]" for g in range(2, self._shape.n_clusters + 1)]
        return shares + [name(*owner) for owner in self._table.owners]

    def variance_blocks(self) -> list[Ints]:
        """The places of the parameters that make up whole covariance matrices, or variances."""
        first, (basis, _, kept, _) = self._shape.n_clusters - 1, self._table.restriction
        places = self._split((basis @ (np.arange(len(kept)) + first + 1.0)).astype(int) - 1)
        blocks = [np.array([[k]]) for k in places.residuals.ravel() if k >= 0]
        fixed = self._split(self._table.restriction.offset).covariances
        for own, values in zip(places.covariances, fixed, strict=True):
            n_sets, sets = connected_components((own >= 0) | (values != 0))
            for block in (own[np.ix_(sets == k, sets == k)] for k in range(n_sets)):
                if block.min() >= 0 and len(np.unique(block)) == len(block) * (len(block) + 1) / 2:
                    blocks.append(block)
        return blocks

    def _unpaired(self, mixture: Mixture) -> Mixture:
        """With the pairs' variance back in the unique variances, as the penalty counts it."""
        within, n_paired = mixture.within, len(self._paired)
        assert isinstance(within, Factored)
        uniqueness = within.uniqueness + (within.loadings[..., :n_paired] ** 2).sum(axis=-1)
        return mixture._replace(within=Factored(within.loadings[..., n_paired:], uniqueness, 0))

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        value, by = penalised(self._unpaired(mixture), self._shape)
        assert isinstance(by.within, Factored)
        by_own = 2 * by.within.uniqueness[..., None] * mixture.within[0][..., : len(self._paired)]
        loadings = np.concatenate([by_own, by.within.loadings], axis=-1)
        return value, by._replace(within=by.within._replace(loadings=loadings))

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        def residuals(at: Structure) -> Numbers:
            mixtures = self._unpaired(base.mixture), self._unpaired(at.mixture)
            on_items = item_residuals(*mixtures, self._shape)
            return np.concatenate([on_items, np.log(at.mixture.shares)], -1)

        return residuals

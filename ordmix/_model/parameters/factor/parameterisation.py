"""The identified parameters of the factor structure.

Cluster 1 has free means. The others have their own on Q *anchor* items, and every other item
follows the anchors' differences with fixed slopes L. A cluster's own covariance is L R R' L', with
R lower triangular. B is lower triangular on K anchors of its own. A binary item's unique variance
is what brings its total variance to 1.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ordmix._arrays import Floats, Numbers, pivot_rows
from ordmix._data.survey.codebook import Item
from ordmix._model.parameters.factor.coordinates import discriminative_axes, penalised
from ordmix._model.parameters.interface import Anchors, Structure, mean_name, opening_names
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.penalty import item_residuals
from ordmix._model.parameters.quantiles import free_thresholds, thresholds_from_params
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

# Of an anchor's variance within clusters. Their own spread is often 0, where a root has no score.
_LEAST_OWN_VARIANCE = 1e-8


def count(shape: Shape) -> int:
    g, q, k, p = shape.n_clusters, shape.n_dims, shape.n_factors or 0, len(shape.sizes)
    own = 0 if shape.equal else g * q * (q + 1) // 2
    own += shape.own_variances * (g - 1) * int((shape.sizes > 2).sum())
    shared = int((shape.sizes - 1).sum()) + p * k - k * (k - 1) // 2
    return shared + (g - 1) * (1 + q) + q * (p - q) + own


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    scaled = mixture.standardised()
    assert isinstance(scaled.within, Factored)
    dims = pivot_rows(discriminative_axes(scaled, shape.n_dims))
    return Anchors(np.sort(dims), pivot_rows(scaled.within.shared))


class FactorParameterisation:
    def __init__(self, shape: Shape, anchors: Anchors) -> None:
        self._shape, self._anchors = shape, anchors
        g, q, k, p = shape.n_clusters, shape.n_dims, len(anchors.factors), len(shape.sizes)
        self._followers = np.setdiff1d(np.arange(p), anchors.dims)
        self._thresholds, self._graded = free_thresholds(shape.sizes), shape.sizes > 2
        self._free_loadings = np.ones((p, k), bool)
        self._free_loadings[anchors.factors] = np.tri(k, dtype=bool)
        self._free_roots = np.tri(q, 0 if shape.equal else q, dtype=bool)
        lengths = [g - 1, len(self._thresholds[0]), p, (g - 1) * q, (p - q) * q]
        self._n_psi = g if shape.own_variances else 1
        lengths += [self._free_loadings.sum(), self._n_psi * self._graded.sum()]
        self._breaks = list(accumulate(lengths))

    def params(self, mixture: Mixture) -> Floats:
        within = mixture.within
        dims, factors = self._anchors
        variances = mixture.total_variances()
        assert isinstance(within, Factored)
        axes = np.sqrt(variances)[:, None] * discriminative_axes(mixture.standardised(), len(dims))
        turn, triangle = np.linalg.qr(within.shared[factors].T)
        own = within.own[:, dims]
        least = _LEAST_OWN_VARIANCE * np.diag(within.variances().min(axis=0)[dims])
        roots = np.linalg.cholesky(own @ own.mT + least)
        parts = [
            mixture.shares[1:],
            mixture.thresholds[self._thresholds],
            mixture.means[0],
            mixture.means[1:, dims],
            axes[self._followers] @ np.linalg.inv(axes[dims]),
            (within.shared @ turn * np.where(np.diag(triangle) < 0, -1, 1))[self._free_loadings],
            within.uniqueness[: self._n_psi, self._graded],
            roots[..., : own.shape[-1]][:, self._free_roots],
        ]
        return np.concatenate([part.ravel() for part in parts])

    def structure(self, params: Numbers) -> Structure:
        shape, dims, lead = self._shape, self._anchors.dims, params.shape[:-1]
        g, q, p = shape.n_clusters, shape.n_dims, len(shape.sizes)
        parts = np.split(params, self._breaks, axis=-1)

        def zeros(*form: int) -> Numbers:
            return np.zeros((*lead, *form), params.dtype)

        shares = np.concatenate([1 - parts[0].sum(axis=-1, keepdims=True), parts[0]], axis=-1)
        shifts, slopes, uniqueness = zeros(g, q), zeros(p, q), zeros(g, p)
        shared, roots = zeros(*self._free_loadings.shape), zeros(g, *self._free_roots.shape)
        shifts[..., 1:, :] = parts[3].reshape(*lead, g - 1, q) - parts[2][..., None, dims]
        slopes[..., dims, :] = np.eye(q)
        slopes[..., self._followers, :] = parts[4].reshape(*lead, p - q, q)
        shared[..., self._free_loadings] = parts[5]
        roots[..., self._free_roots] = parts[7].reshape(*lead, g, self._free_roots.sum())
        within = Factored.of(slopes[..., None, :, :] @ roots, shared, uniqueness)
        means = parts[2][..., None, :] + shifts @ slopes.mT
        mixture = Mixture(
            shares, means, within, thresholds_from_params(parts[1], shape), shape.sizes
        )
        if not self._graded.all():
            uniqueness[:] = 1 - mixture.total_variances()[..., None, :]
        uniqueness[..., self._graded] = parts[6].reshape(*lead, self._n_psi, self._graded.sum())
        return Structure(mixture, slopes, shifts, roots @ roots.mT)

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        mixture, dims = at.mixture, self._anchors.dims
        shares, within, centred = mixture.shares, mixture.within, mixture.centred_means()
        assert isinstance(within, Factored)
        assert isinstance(by.within, Factored)
        by_unique = by.within.uniqueness
        by_total = -by_unique.sum(axis=0) * ~self._graded
        by_means = by.means + 2 * shares[:, None] * centred * by_total
        by_shares = by.shares + ((within.loadings**2).sum(axis=-1) + centred**2) @ by_total
        weights = 2 * shares[:, None, None] * by_total[:, None]
        by_within = within._replace(loadings=by.within.loadings + weights * within.loadings)
        by_shifts, by_mean = (by_means @ at.slopes)[1:], by_means.sum(axis=0)
        by_mean[dims] -= by_shifts.sum(axis=0)
        by_slopes = by_means.T @ at.mean_shifts + (by_within.own @ within.own[:, dims].mT).sum(
            axis=0
        )
        parts = [
            by_shares[1:] - by_shares[0],
            by.thresholds[self._thresholds],
            by_mean,
            by_shifts,
            by_slopes[self._followers],
            by_within.loadings[..., by_within.own.shape[-1] :].sum(axis=0)[self._free_loadings],
            (by_unique if self._shape.own_variances else by_unique.sum(axis=0))[..., self._graded],
            (at.slopes.T @ by_within.own)[:, self._free_roots],
        ]
        return np.concatenate([part.ravel() for part in parts])

    def names(self, items: Sequence[Item]) -> list[str]:
        names, clusters = [item.name for item in items], range(1, self._shape.n_clusters + 1)
        dims = [names[i] for i in self._anchors.dims]
        owners = [f"{g}, " for g in clusters] if self._shape.own_variances else [""]
        return (
            opening_names(self._shape, items, self._thresholds)
            + [mean_name(g, anchor) for g in clusters[1:] for anchor in dims]
            + [f"slope[{names[i]}, {anchor}]" for i in self._followers for anchor in dims]
            + [f"loading[{names[i]}, {k + 1}]" for i, k in np.argwhere(self._free_loadings)]
            + [f"unique[{g}{names[i]}]" for g in owners for i in np.flatnonzero(self._graded)]
            + [
                f"root[{g}, {dims[a]}, {dims[b]}]"
                for g in clusters
                for a, b in np.argwhere(self._free_roots)
            ]
        )

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        return penalised(mixture, self._shape)

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        def residuals(at: Structure) -> Numbers:
            on_items = item_residuals(base.mixture, at.mixture, self._shape)
            return np.concatenate([on_items, np.log(at.mixture.shares)], -1)

        return residuals

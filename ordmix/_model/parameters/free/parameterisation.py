"""The identified parameters of the free structure, in natural units.

Cluster 1 has free means and covariances. The other clusters have their own means and covariances
on Q *anchor* items, and every other item follows the anchors' differences with fixed slopes:

    mu_g = mu_1 + L delta_g,    Sigma_g = Sigma_1 + L Delta_g L',    L[anchors] = I.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ordmix._arrays import Floats, Numbers, diagonal, pivot_rows
from ordmix._data.survey.codebook import Item
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.free.divergence import Weighting
from ordmix._model.parameters.interface import Anchors, Structure, mean_name, opening_names
from ordmix._model.parameters.mixture import Mixture, inner_cuts, total_covariance
from ordmix._model.parameters.penalty import item_penalty, item_residuals
from ordmix._model.parameters.quantiles import free_thresholds, thresholds_from_params
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense, Factored, Within

_Places = Any  # a pair of index arrays


def count(shape: Shape) -> int:
    p, q = len(shape.sizes), shape.n_dims
    per_cluster = 1 + q + (0 if shape.equal else q * (q + 1) // 2)
    shared = p * (p + 1) // 2 + q * (p - q) + p + int((shape.sizes - 3).sum())
    return shared + (shape.n_clusters - 1) * per_cluster


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    loadings = find_factors(*mixture.moments, shape.n_dims).loadings[:, : shape.n_dims]
    return Anchors(np.sort(pivot_rows(loadings)))


class FreeParameterisation:
    def __init__(self, shape: Shape, anchors: Anchors) -> None:
        self.shape, self.anchors = shape, anchors.dims
        sizes, others, q = shape.sizes, shape.n_clusters - 1, shape.n_dims
        self.followers = np.setdiff1d(np.arange(len(sizes)), anchors.dims)
        self._binary = np.flatnonzero(sizes == 2)
        self.free_thresholds = free_thresholds(sizes)
        # A binary item's total variance is 1, which fixes its variance in cluster 1.
        self.free_covariances: _Places = np.nonzero(
            np.triu(np.ones((len(sizes),) * 2)) - np.diag(sizes == 2)
        )
        self.anchor_pairs: _Places = np.triu_indices(0 if shape.equal else q)
        lengths = [
            others,
            len(self.free_thresholds[0]),
            len(sizes),
            len(self.free_covariances[0]),
            others * q,
            others * len(self.anchor_pairs[0]),
            len(self.followers) * q,
        ]
        self._breaks = list(accumulate(lengths))[:-1]

    def params(self, mixture: Mixture) -> Floats:
        """The parameters of an identified mixture of this shape."""
        anchors, q = self.anchors, self.shape.n_dims
        spread = np.sqrt(diagonal(mixture.total_covariance()))
        loadings = spread[:, None] * find_factors(*mixture.moments, q).loadings[:, :q]
        first, second = anchors[self.anchor_pairs[0]], anchors[self.anchor_pairs[1]]
        parts = [
            mixture.shares[1:],
            mixture.thresholds[self.free_thresholds],
            mixture.means[0],
            mixture.covariances[0][self.free_covariances],
            mixture.means[1:, anchors],
            mixture.covariances[1:, first, second],
            loadings[self.followers] @ np.linalg.inv(loadings[anchors]),
        ]
        return np.concatenate([part.ravel() for part in parts])

    def structure(self, params: Numbers) -> Structure:
        n_clusters, q, equal, sizes = self.shape[:4]
        anchors, lead, p = self.anchors, params.shape[:-1], len(sizes)
        parts = np.split(params, self._breaks, axis=-1)

        def zeros(*shape: int) -> Numbers:
            return np.zeros((*lead, *shape), params.dtype)

        shares = np.concatenate([1 - parts[0].sum(axis=-1, keepdims=True), parts[0]], axis=-1)
        base = zeros(p, p)
        base[..., *self.free_covariances] = base[..., *self.free_covariances[::-1]] = parts[3]
        slopes = zeros(p, q)
        slopes[..., anchors, :] = np.eye(q)
        slopes[..., self.followers, :] = parts[6].reshape(*lead, p - q, q)
        mean_shifts, shifts = zeros(n_clusters, q), zeros(n_clusters, q, q)
        mean_shifts[..., 1:, :] = parts[4].reshape(*lead, n_clusters - 1, q)
        mean_shifts[..., 1:, :] -= parts[2][..., None, anchors]
        if not equal:
            own = parts[5].reshape(*lead, n_clusters - 1, len(self.anchor_pairs[0]))
            rows, columns = self.anchor_pairs
            shifts[..., 1:, rows, columns] = shifts[..., 1:, columns, rows] = own
            rest = diagonal(total_covariance(shares, mean_shifts, shifts))
            base[..., anchors, anchors] += (sizes[anchors] == 2) * (1 - rest) / shares[..., :1]
            shifts[..., 1:, :, :] -= base[..., None, anchors[:, None], anchors]
        rest = ((slopes @ total_covariance(shares, mean_shifts, shifts)) * slopes).sum(axis=-1)
        base[..., self._binary, self._binary] = 1 - rest[..., self._binary]
        each = slopes[..., None, :, :]
        means = parts[2][..., None, :] + mean_shifts @ slopes.mT
        covariances = base[..., None, :, :] + each @ shifts @ each.mT
        mixture = Mixture(
            shares, means, Dense(covariances), thresholds_from_params(parts[1], self.shape), sizes
        )
        return Structure(mixture, slopes, mean_shifts, shifts)

    def names(self, items: Sequence[Item]) -> list[str]:
        names, others = [item.name for item in items], range(2, self.shape.n_clusters + 1)
        anchors = [names[i] for i in self.anchors]
        anchor_pairs = list(zip(*self.anchor_pairs, strict=True))
        return (
            opening_names(self.shape, items, self.free_thresholds)
            + [
                f"cov[1, {names[i]}, {names[j]}]"
                for i, j in zip(*self.free_covariances, strict=True)
            ]
            + [mean_name(g, anchor) for g in others for anchor in anchors]
            + [f"cov[{g}, {anchors[a]}, {anchors[b]}]" for g in others for a, b in anchor_pairs]
            + [f"slope[{names[i]}, {anchor}]" for i in self.followers for anchor in anchors]
        )

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        value, gradient = item_penalty(mixture, self.shape)
        value -= np.log(len(mixture.shares) * mixture.shares).sum()
        gradient = gradient._replace(shares=-1 / mixture.shares)
        for by_share in (True, False):
            part, by_part = Weighting(self.shape, by_share).penalty(mixture)
            value, gradient = value + part, gradient.plus(by_part)
        return value, gradient

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        parts: list[Callable[[Structure], Numbers]] = [lambda at: np.log(at.mixture.shares)]
        if self.shape.n_dims:
            parts += [Weighting(self.shape, each).residuals(base) for each in (True, False)]
        if len(self.shape.marks):
            parts.append(lambda at: item_residuals(base.mixture, at.mixture, self.shape))
        return lambda at: np.concatenate([part(at) for part in parts], axis=-1)

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """From the gradient by a mixture's own arrays to that by the parameters."""
        by = by._replace(within=Dense(0.5 * (by.covariances + by.covariances.mT)))
        (shares, *_), slopes, mean_shifts, shifts = at
        anchors, binary, lead = self.anchors, self.shape.sizes == 2, shares.shape[:-1]
        by_base, each = by.covariances.sum(axis=-3), slopes[..., None, :, :]
        by_slopes = by.means.mT @ mean_shifts + 2 * (by.covariances @ each @ shifts).sum(axis=-3)
        # The binary variances of cluster 1 were set last, so they are undone first.
        by_rest = -diagonal(by_base) * binary
        by_base = by_base * (1 - np.diag(binary))
        by_slopes += (
            2 * by_rest[..., None] * (slopes @ total_covariance(shares, mean_shifts, shifts))
        )
        by_total = slopes.mT @ (by_rest[..., None] * slopes)
        by_shifts = (
            each.mT @ by.covariances @ each + shares[..., None, None] * by_total[..., None, :, :]
        )
        if not self.shape.equal:
            by_base[..., anchors[:, None], anchors] -= by_shifts[..., 1:, :, :].sum(axis=-3)
            # A binary anchor's variance in cluster 1 keeps its total variance at 1.
            by_anchor = -by_base[..., anchors, anchors] * binary[anchors] / shares[..., :1]
            extra = by_anchor[..., None] * np.eye(len(anchors))
            by_total = by_total + extra
            by_shifts = by_shifts + shares[..., None, None] * extra[..., None, :, :]
        centred = mean_shifts - shares[..., None, :] @ mean_shifts
        pulled = centred @ by_total
        by_mean_shifts = by.means @ slopes + 2 * shares[..., None] * pulled
        by_shares = by.shares + (pulled * centred).sum(axis=-1)
        by_shares = by_shares + (shifts * by_total[..., None, :, :]).sum(axis=(-2, -1))
        by_mean = by.means.sum(axis=-2)
        by_mean[..., anchors] -= by_mean_shifts[..., 1:, :].sum(axis=-2)
        parts = [
            by_shares[..., 1:] - by_shares[..., :1],
            by.thresholds[..., *self.free_thresholds],
            by_mean,
            (by_base * (2 - np.eye(len(binary))))[..., *self.free_covariances],
            by_mean_shifts[..., 1:, :],
            (by_shifts * (2 - np.eye(len(anchors))))[..., 1:, *self.anchor_pairs],
            by_slopes[..., self.followers, :],
        ]
        return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)


def unstandardise(mixture: Mixture, gradient: Standard) -> Mixture:
    """From a gradient by the standard form to that by the mixture's own arrays."""
    spreads, model = mixture.spreads(), mixture.standard()
    by_cuts = gradient.cuts * inner_cuts(mixture.sizes)
    by_correlations = (gradient.correlations + gradient.correlations.mT) * (
        1 - np.eye(len(model.sizes))
    )
    by_log_spreads = -(by_cuts * model.cuts).sum(-1) - (by_correlations * model.correlations).sum(
        -1
    )
    by_covariances = by_correlations + by_log_spreads[..., None] * np.eye(len(model.sizes))
    by_covariances = 0.5 * by_covariances / (spreads[..., :, None] * spreads[..., None, :])
    by_cuts = by_cuts / spreads[..., None]
    within: Within = Dense(by_covariances)
    if isinstance(own := mixture.within, Factored):
        within = Factored(2 * by_covariances @ own.loadings, diagonal(by_covariances), own.n_shared)
    shares = np.broadcast_to(gradient.shares, mixture.shares.shape)
    return Mixture(shares, -by_cuts.sum(-1), within, by_cuts.sum(-3), model.sizes)

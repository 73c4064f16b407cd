"""The identified parameters of the paper's model (Ranalli and Rocci, section 5).

G Gaussian clusters with shares p_g lie behind P items of C_i categories, and differ in only Q
dimensions. Two things identify the model.

1. Each item's first two thresholds are 0 and 1, as in the paper. A binary item has only the first,
   so its variance in the whole population, its *total* variance, is 1.
2. Cluster 1 has free means and covariances. The other clusters have their own on Q *anchor* items,
   and every other item, a *follower*, follows the anchors' differences with the slopes L:

       mu_g = mu_1 + L delta_g,      Sigma_g = Sigma_1 + L Delta_g L',      L[anchors] = I

   delta_g and Delta_g are the *shifts* of cluster g from cluster 1, on the anchors.

The paper instead puts zeros in the first rows of its loadings A. That has as many parameters, but
is singular when the first items have no noise loading, so here the anchors are chosen after the
fit. `_Params` lists the parameters in their order.

``by.x`` and ``by_x`` are derivatives with respect to x, and to *pull back* a gradient is to apply
the chain rule. Leading axes run over several parameter vectors, as in a complex step.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints, Numbers, diagonal, pivot_rows
from ordmix._data.survey.codebook import Item
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.free.divergence import Weighting
from ordmix._model.parameters.interface import (
    Anchors,
    Structure,
    all_shares,
    mean_name,
    opening_names,
)
from ordmix._model.parameters.mixture import Mixture, inner_cuts, total_covariance
from ordmix._model.parameters.penalty import item_and_share_penalty, item_residuals
from ordmix._model.parameters.quantiles import free_thresholds, thresholds_from_params
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense, Factored, Within

_Places = Any  # a pair of index arrays


class _Params(NamedTuple):
    """The blocks of the parameter vector, or of a gradient by it."""

    shares: Numbers  # of clusters 2 to G
    thresholds: Numbers  # from each item's third on
    first_means: Numbers  # mu_1
    first_covariances: Numbers  # the upper triangle of Sigma_1, but for binary items' variances
    anchor_means: Numbers  # of clusters 2 to G
    anchor_covariances: Numbers  # their upper triangles in those clusters; none if they are equal
    slopes: Numbers  # the followers' rows of L


def count(shape: Shape) -> int:
    """Return the number of parameters. It is the count of section 5, with its terms regrouped.

    Equal covariances drop each further cluster's Q (Q + 1) / 2. A binary item's C_i - 3 is -1,
    which takes off the variance that it cannot show.
    """
    n_items = len(shape.sizes)
    n_dims = shape.n_dims
    n_thresholds = int((shape.sizes - 3).sum())
    in_first_cluster = n_items + n_items * (n_items + 1) // 2
    n_slopes = n_dims * (n_items - n_dims)
    n_covariances = 0 if shape.equal else n_dims * (n_dims + 1) // 2
    in_each_other_cluster = 1 + n_dims + n_covariances
    in_other_clusters = (shape.n_clusters - 1) * in_each_other_cluster
    return n_thresholds + in_first_cluster + n_slopes + in_other_clusters


def find_anchors(mixture: Mixture, shape: Shape) -> Anchors:
    """Return the Q items whose loadings best span the discriminative dimensions."""
    loadings = find_factors(*mixture.moments, shape.n_dims).loadings[:, : shape.n_dims]
    return Anchors(np.sort(pivot_rows(loadings)))


class FreeParameterisation:
    """The maps between a mixture and its parameters, for one shape and one choice of anchors."""

    def __init__(self, shape: Shape, anchors: Anchors) -> None:
        """Work out where each block of `_Params` lies, in the vector and in a mixture's arrays."""
        n_items = len(shape.sizes)
        self._shape = shape
        self._anchors = anchors.dims
        self._followers = np.setdiff1d(np.arange(n_items), anchors.dims)
        self._is_binary = shape.sizes == 2
        self._binary = np.flatnonzero(self._is_binary)
        self._free_thresholds = free_thresholds(shape.sizes)
        # A binary item's total variance is 1, which fixes its variance in cluster 1.
        is_free = np.triu(np.ones((n_items, n_items), bool)) & ~np.diag(self._is_binary)
        self._free_covariances: _Places = np.nonzero(is_free)
        self._anchor_pairs: _Places = np.triu_indices(0 if shape.equal else shape.n_dims)
        n_others = shape.n_clusters - 1
        lengths = [  # of all the blocks but the last
            n_others,
            len(self._free_thresholds[0]),
            n_items,
            len(self._free_covariances[0]),
            n_others * shape.n_dims,
            n_others * len(self._anchor_pairs[0]),
        ]
        self._breaks = list(accumulate(lengths))

    def params(self, mixture: Mixture) -> Floats:
        """Return the parameters of a mixture that has this shape and is in identified units.

        Most are entries of its arrays. The slopes are L = A_1 A_1[anchors]^-1, where the columns of
        A_1 span the directions in which the clusters differ.
        """
        anchors = self._anchors
        n_dims = self._shape.n_dims
        spreads = np.sqrt(diagonal(mixture.total_covariance()))
        loadings = spreads[:, None] * find_factors(*mixture.moments, n_dims).loadings[:, :n_dims]
        rows, columns = self._anchor_pairs
        blocks = _Params(
            shares=mixture.shares[1:],
            thresholds=mixture.thresholds[self._free_thresholds],
            first_means=mixture.means[0],
            first_covariances=mixture.covariances[0][self._free_covariances],
            anchor_means=mixture.means[1:, anchors],
            anchor_covariances=mixture.covariances[1:, anchors[rows], anchors[columns]],
            slopes=loadings[self._followers] @ np.linalg.inv(loadings[anchors]),
        )
        return np.concatenate([block.ravel() for block in blocks])

    def structure(self, params: Numbers) -> Structure:
        """Return the mixture that the parameters imply, together with L, delta_g and Delta_g.

        It has mu_g = mu_1 + L delta_g and Sigma_g = Sigma_1 + L Delta_g L'.
        """
        blocks = _Params(*np.split(params, self._breaks, axis=-1))
        shares = all_shares(blocks.shares)
        slopes, mean_shifts = self._slopes_and_mean_shifts(blocks)
        first_covariance, shifts = self._covariances(blocks, shares, slopes, mean_shifts)
        means = blocks.first_means[..., None, :] + mean_shifts @ slopes.mT
        each_slopes = slopes[..., None, :, :]  # with an axis for the clusters
        covariances = first_covariance[..., None, :, :] + each_slopes @ shifts @ each_slopes.mT
        thresholds = thresholds_from_params(blocks.thresholds, self._shape)
        mixture = Mixture(shares, means, Dense(covariances), thresholds, self._shape.sizes)
        return Structure(mixture, slopes, mean_shifts, shifts)

    def _slopes_and_mean_shifts(self, blocks: _Params) -> tuple[Numbers, Numbers]:
        """Return L, (P, Q), and each cluster's means less cluster 1's on the anchors, (G, Q)."""
        n_clusters = self._shape.n_clusters
        n_dims = self._shape.n_dims
        *lead, n_items = blocks.first_means.shape
        slopes = np.zeros((*lead, n_items, n_dims), blocks.slopes.dtype)
        slopes[..., self._anchors, :] = np.eye(n_dims)
        slopes[..., self._followers, :] = blocks.slopes.reshape(*lead, n_items - n_dims, n_dims)
        mean_shifts = np.zeros((*lead, n_clusters, n_dims), blocks.slopes.dtype)
        mean_shifts[..., 1:, :] = blocks.anchor_means.reshape(*lead, n_clusters - 1, n_dims)
        mean_shifts[..., 1:, :] -= blocks.first_means[..., None, self._anchors]
        return slopes, mean_shifts

    def _covariances(
        self, blocks: _Params, shares: Numbers, slopes: Numbers, mean_shifts: Numbers
    ) -> tuple[Numbers, Numbers]:
        """Return Sigma_1, (P, P), and the shifts Delta_g, (G, Q, Q).

        Delta_g is cluster g's covariance on the anchors, less cluster 1's. The population's
        covariance is Sigma_1 + L D L', where D is the total covariance of a mixture with the means
        delta_g and the covariances Delta_g. A binary item's entry of Sigma_1 is no parameter: it is
        what brings the item's total variance to 1.
        """
        shape = self._shape
        anchors = self._anchors
        n_items = len(shape.sizes)
        lead = shares.shape[:-1]
        first = np.zeros((*lead, n_items, n_items), shares.dtype)
        rows, columns = self._free_covariances
        first[..., rows, columns] = first[..., columns, rows] = blocks.first_covariances
        shifts = np.zeros((*lead, shape.n_clusters, shape.n_dims, shape.n_dims), shares.dtype)
        if not shape.equal:
            rows, columns = self._anchor_pairs
            own = blocks.anchor_covariances.reshape(*lead, shape.n_clusters - 1, len(rows))
            shifts[..., 1:, rows, columns] = shifts[..., 1:, columns, rows] = own
            # A binary anchor's variance is needed for the shifts, so it is solved for beforehand.
            without_first = diagonal(total_covariance(shares, mean_shifts, shifts))
            is_binary = self._is_binary[anchors]
            first[..., anchors, anchors] += is_binary * (1 - without_first) / shares[..., :1]
            shifts[..., 1:, :, :] -= first[..., None, anchors[:, None], anchors]
        of_shifts = ((slopes @ total_covariance(shares, mean_shifts, shifts)) * slopes).sum(axis=-1)
        first[..., self._binary, self._binary] = 1 - of_shifts[..., self._binary]
        return first, shifts

    def pull_back(self, at: Structure, by: Mixture) -> Numbers:
        """Turn a gradient by the mixture's arrays into one by the parameters.

        This is the chain rule, applied to the steps of `structure` from the last to the first. D is
        the total covariance of the shifts, sum_g p_g (Delta_g + d_g d_g'), where d_g is delta_g
        centred. It matters only for binary items, whose variance in cluster 1 is 1 - diag(L D L').
        """
        mixture, slopes, mean_shifts, shifts = at
        shares = mixture.shares
        anchors = self._anchors
        is_binary = self._is_binary

        # mu_g = mu_1 + L delta_g and Sigma_g = Sigma_1 + L Delta_g L'.
        by_covariances = 0.5 * (by.covariances + by.covariances.mT)
        each_slopes = slopes[..., None, :, :]
        by_first = by_covariances.sum(axis=-3)
        by_slopes = by.means.mT @ mean_shifts
        by_slopes = by_slopes + 2 * (by_covariances @ each_slopes @ shifts).sum(axis=-3)
        by_shifts = each_slopes.mT @ by_covariances @ each_slopes

        # A binary item's entry of Sigma_1 is 1 - diag(L D L').
        by_diagonal = -diagonal(by_first) * is_binary
        by_first = by_first * (1 - np.diag(is_binary))
        total = total_covariance(shares, mean_shifts, shifts)
        by_slopes += 2 * by_diagonal[..., None] * (slopes @ total)
        by_total = slopes.mT @ (by_diagonal[..., None] * slopes)
        by_shifts = by_shifts + shares[..., None, None] * by_total[..., None, :, :]

        if not self._shape.equal:
            # Delta_g subtracts Sigma_1 on the anchors, whose binary variances were solved for.
            by_first[..., anchors[:, None], anchors] -= by_shifts[..., 1:, :, :].sum(axis=-3)
            by_solved = -by_first[..., anchors, anchors] * is_binary[anchors] / shares[..., :1]
            by_solved = by_solved[..., None] * np.eye(len(anchors))
            by_total = by_total + by_solved
            by_shifts = by_shifts + shares[..., None, None] * by_solved[..., None, :, :]

        # D depends on the shares and the delta_g, and each delta_g subtracts mu_1 on the anchors.
        centred = mean_shifts - shares[..., None, :] @ mean_shifts
        by_centred = centred @ by_total
        by_mean_shifts = by.means @ slopes + 2 * shares[..., None] * by_centred
        by_shares = by.shares + (by_centred * centred).sum(axis=-1)
        by_shares = by_shares + (shifts * by_total[..., None, :, :]).sum(axis=(-2, -1))
        by_first_means = by.means.sum(axis=-2)
        by_first_means[..., anchors] -= by_mean_shifts[..., 1:, :].sum(axis=-2)

        rows, columns = self._anchor_pairs
        blocks = _Params(
            shares=by_shares[..., 1:] - by_shares[..., :1],
            thresholds=by.thresholds[..., *self._free_thresholds],
            first_means=by_first_means,
            first_covariances=_with_mirror_images(by_first)[..., *self._free_covariances],
            anchor_means=by_mean_shifts[..., 1:, :],
            anchor_covariances=_with_mirror_images(by_shifts)[..., 1:, rows, columns],
            slopes=by_slopes[..., self._followers, :],
        )
        lead = shares.shape[:-1]
        return np.concatenate([block.reshape(*lead, -1) for block in blocks], axis=-1)

    def names(self, items: Sequence[Item]) -> list[str]:
        """Return the parameters' names, in the order of `_Params`. Clusters count from 1."""
        names = [item.name for item in items]
        anchors = [names[i] for i in self._anchors]
        other_clusters = range(2, self._shape.n_clusters + 1)
        item_pairs = zip(*self._free_covariances, strict=True)
        anchor_pairs = [(anchors[a], anchors[b]) for a, b in zip(*self._anchor_pairs, strict=True)]
        return (
            opening_names(self._shape, items, self._free_thresholds)
            + [f"cov[1, {names[i]}, {names[j]}]" for i, j in item_pairs]
            + [mean_name(g, anchor) for g in other_clusters for anchor in anchors]
            + [f"cov[{g}, {one}, {other}]" for g in other_clusters for one, other in anchor_pairs]
            + [f"slope[{names[i]}, {anchor}]" for i in self._followers for anchor in anchors]
        )

    def has_proper_covariances(self, mixture: Mixture) -> bool:
        """Return whether every Sigma_g is positive definite."""
        covariances = mixture.covariances
        return bool(np.isfinite(covariances).all() and np.linalg.eigvalsh(covariances).min() > 0)

    def variance_blocks(self) -> list[Ints]:
        """Return no blocks: none of these parameters is optimised by its root."""
        return []

    def penalty(self, mixture: Mixture) -> tuple[Any, Mixture]:
        """Return the penalty, and its gradient in the form of a `Mixture`.

        It has terms on the items and the shares, and on each cluster's divergence from the
        clusters' average covariance, under two weightings of that average.
        """
        value, gradient = item_and_share_penalty(mixture, self._shape)
        for share_weighted in (True, False):
            term, by_term = Weighting(self._shape, share_weighted).penalty(mixture)
            value = value + term
            gradient = gradient.plus(by_term)
        return value, gradient

    def penalty_residuals(self, base: Structure) -> Callable[[Structure], Numbers]:
        """Return residuals whose Jacobian J at ``base`` makes J'J the curvature of `penalty`.

        That is the Gauss-Newton approximation. Each kind of term that the shape has adds its own.
        """
        shape = self._shape
        parts: list[Callable[[Structure], Numbers]] = [lambda at: np.log(at.mixture.shares)]
        if shape.n_dims:
            parts += [Weighting(shape, weighted).residuals(base) for weighted in (True, False)]
        if shape.n_continuous:
            parts.append(lambda at: item_residuals(base.mixture, at.mixture, shape))
        return lambda at: np.concatenate([part(at) for part in parts], axis=-1)


def _with_mirror_images(by_matrices: Numbers) -> Numbers:
    """Double a symmetric gradient off its diagonal, where one parameter fills two entries."""
    return by_matrices * (2 - np.eye(by_matrices.shape[-1]))


def unstandardise(mixture: Mixture, gradient: StandardisedMixture) -> Mixture:
    """Turn a gradient by `Mixture.standard` into one by the means, covariances and thresholds.

    The pairwise likelihood gives its gradient by what equation (4) of the paper takes. Those are
    the cuts tau = (gamma - mu) / sd and the correlations rho_ij = Sigma_ij / (sd_i sd_j) in each
    cluster, the latter above the diagonal only. By the chain rule,

        by log sd_i = -sum_c by_tau_ic tau_ic - sum_j by_rho_ij rho_ij
        by Sigma_ii = by log sd_i / (2 sd_i^2),     by Sigma_ij = by_rho_ij / (2 sd_i sd_j)
        by mu_i = -sum_c by_tau_ic / sd_i,          by gamma_ic = sum_g by_tau_ic / sd_i

    It serves any structure: if Sigma = B B' + Psi, the gradient goes on to B and Psi.
    """
    spreads = mixture.spreads()
    model = mixture.standard()
    identity = np.eye(len(model.sizes))
    by_cuts = gradient.cuts * inner_cuts(mixture.sizes)
    by_correlations = (gradient.correlations + gradient.correlations.mT) * (1 - identity)
    through_cuts = (by_cuts * model.cuts).sum(-1)
    through_correlations = (by_correlations * model.correlations).sum(-1)
    by_log_spreads = -through_cuts - through_correlations
    by_covariances = by_correlations + by_log_spreads[..., None] * identity
    by_covariances = 0.5 * by_covariances / (spreads[..., :, None] * spreads[..., None, :])
    by_own_thresholds = by_cuts / spreads[..., None]

    within = mixture.within
    by_within: Within = Dense(by_covariances)
    if isinstance(within, Factored):
        by_loadings = 2 * by_covariances @ within.loadings
        by_within = Factored(by_loadings, diagonal(by_covariances), within.n_shared)
    return Mixture(
        shares=np.broadcast_to(gradient.shares, mixture.shares.shape),
        means=-by_own_thresholds.sum(-1),
        within=by_within,
        thresholds=by_own_thresholds.sum(-3),
        sizes=model.sizes,
    )

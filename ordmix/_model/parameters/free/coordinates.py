"""The optimiser's coordinates of the paper's model, their map to a mixture, and its derivative.

In section 3 of Ranalli and Rocci's paper, G clusters differ on Q of the P factors behind the items.
With the loadings A = [A_1, A_2], and the noise factors set to mean 0 and covariance I,

    mu_g = A_1 eta_g,        Sigma_g = A_1 T_g T_g' A_1' + A_2 A_2'

T_g is a square root of the factors' covariance Omega_g, which keeps that positive definite (section
4). A *point* holds, in this order:

    the logits of the shares                                  (G,)
    eta_g                                                     (G, Q)
    T_g, as full matrices                                     (G, Q, Q), or fewer: see `_n_roots`
    A, whose rows are scaled to length 1 before use           (P, P)
    the logits of each item's answer probabilities            (P, C), for C categories at most

The thresholds are the mixture's quantiles at those probabilities; see ``quantiles.py``. A point has
more numbers than the model has parameters, which lets it treat all items and all clusters alike.

The likelihood takes the mixture in `StandardisedMixture` form: the shares, and in each cluster the
items' correlations and *cuts*, their standardised thresholds. *Spreads* are the standard deviations
within a cluster. The objective is the log-likelihood less ``strength`` times a penalty, and
``by.x`` or ``by_x`` is a derivative with respect to x. To *pull back* a gradient is to apply the
chain rule. ``shape.marks`` has a row for each continuous item, and those follow the ordinal items.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ordmix._arrays import Floats, diagonal
from ordmix._kernels.jit import bind, jit
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.free.penalty import PenaltyWork, factor_penalty
from ordmix._model.parameters.free.policies import FREE_CURVATURE
from ordmix._model.parameters.mixture import Mixture, pad_edges, symmetric_roots
from ordmix._model.parameters.penalty import item_penalty, knees
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.quantiles import (
    Margins,
    add_threshold_gradients,
    margin_coordinates,
    mark_curvatures,
    place_cuts,
    pull_back_cuts,
    thresholds_at,
)
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense

# Added to every latent variance, so that correlations stay inside (-1, 1).
_VARIANCE_FLOOR = 1e-8


class _Blocks(NamedTuple):
    """Views of the blocks of a point, or of a gradient by it."""

    share_logits: Floats  # (G,)
    means: Floats  # eta_g, (G, Q)
    roots: Floats  # T_g, (G, Q, Q), or fewer
    loadings: Floats  # A before its rows are scaled, (P, P)
    answer_logits: Floats  # (P, C)


class _Intermediates(NamedTuple):
    """What is computed on the way from a point to its mixture, or the gradient by each."""

    means: Floats  # mu_g, (G, P)
    spreads: Floats  # (G, P); a gradient is by their logarithms
    loadings: Floats  # A, (P, P), with rows of length 1
    cluster_loadings: Floats  # A_1 T_g, (G, P, Q)


def _n_roots(shape: Shape) -> int:
    """Return how many matrices T_g a point holds.

    If the covariances are equal, A can absorb their root, and none is needed. One is kept all the
    same for continuous items: their clusters can lie very far apart, and without it the likelihood
    would have a long narrow ridge.
    """
    if not shape.equal:
        return shape.n_clusters
    return 1 if shape.n_continuous else 0


def _block_shapes(shape: Shape) -> list[tuple[int, ...]]:
    """Return the array shapes of the fields of `_Blocks`."""
    n_items = len(shape.sizes)
    return [
        (shape.n_clusters,),
        (shape.n_clusters, shape.n_dims),
        (_n_roots(shape), shape.n_dims, shape.n_dims),
        (n_items, n_items),
        (n_items, int(shape.sizes.max())),
    ]


def _views(vector: Floats, shapes: list[tuple[int, ...]]) -> list[Floats]:
    """Return consecutive stretches of a vector, as views with these array shapes."""
    ends = list(accumulate(map(math.prod, shapes), initial=0))
    return [vector[ends[k] : ends[k + 1]].reshape(shape) for k, shape in enumerate(shapes)]


def _split(vector: Floats, shape: Shape) -> _Blocks:
    return _Blocks(*_views(vector, _block_shapes(shape)))


@jit
def _expand(
    point: _Blocks, at: _Intermediates, model: StandardisedMixture, penalty: PenaltyWork
) -> None:
    """Compute the mixture at a point, by the formulas of the module's docstring, but for its cuts.

    It fills ``at``, the shares and correlations of ``model``, and the eta_g and Omega_g that the
    penalty takes.
    """
    shares = model.shares
    correlations = model.correlations
    means, spreads, loadings, cluster_loadings = at
    n_clusters, n_items, n_dims = cluster_loadings.shape

    # The shares are a softmax, and Omega_g = T_g T_g'.
    total = 0.0
    for g in range(n_clusters):
        shares[g] = math.exp(point.share_logits[g])
        total += shares[g]
    for g in range(n_clusters):
        shares[g] /= total
        for a in range(n_dims):
            penalty.means[g, a] = point.means[g, a]
            for b in range(n_dims):
                entry = _VARIANCE_FLOOR**2 if a == b else 0.0
                for c in range(n_dims):
                    entry += point.roots[g, a, c] * point.roots[g, b, c]
                penalty.covariances[g, a, b] = entry

    for i in range(n_items):
        # Row i of A, of mu_g = A_1 eta_g, and of A_1 T_g.
        squared_length = 0.0
        for k in range(n_items):
            squared_length += point.loadings[i, k] * point.loadings[i, k]
        for k in range(n_items):
            loadings[i, k] = point.loadings[i, k] / math.sqrt(squared_length)
        for g in range(n_clusters):
            means[g, i] = 0.0
            for b in range(n_dims):
                means[g, i] += loadings[i, b] * point.means[g, b]
                entry = 0.0
                for a in range(n_dims):
                    entry += loadings[i, a] * point.roots[g, a, b]
                cluster_loadings[g, i, b] = entry
        # Row i of Sigma_g. The variance comes first, since the correlations need it.
        for j in range(i, -1, -1):
            noise = _VARIANCE_FLOOR if i == j else 0.0  # of A_2 A_2'
            for k in range(np.uint64(n_dims), np.uint64(n_items)):
                noise += loadings[i, k] * loadings[j, k]
            for g in range(n_clusters):
                covariance = noise
                for b in range(n_dims):
                    covariance += cluster_loadings[g, i, b] * cluster_loadings[g, j, b]
                if i == j:
                    spreads[g, i] = math.sqrt(covariance)
                correlations[g, i, j] = covariance / (spreads[g, i] * spreads[g, j])
                correlations[g, j, i] = correlations[g, i, j]


@jit
def _pull_back_covariances(
    model: StandardisedMixture,
    by_model: StandardisedMixture,
    at: _Intermediates,
    by: _Intermediates,
) -> None:
    """Turn the gradient by the correlations and log spreads into those by A_1 T_g and by A_2.

    Sigma_g is M M', for M = [A_1 T_g, A_2]. So row i of M gets sum_j c_ij M_j, where c_ij is the
    derivative by Sigma_ij, doubled if i = j. As rho_ij = Sigma_ij / (sd_i sd_j),

        c_ij = by_rho_ij / (sd_i sd_j),      c_ii = (by_log_sd_i - sum_j by_rho_ij rho_ij) / sd_i^2
    """
    n_clusters, n_items, n_dims = at.cluster_loadings.shape
    for i in range(n_items):
        for step in range(1, n_items + 1):
            j = (i + step) % n_items  # the diagonal comes last, when its sum is complete
            by_noise = 0.0
            for g in range(n_clusters):
                by_entry = by.spreads[g, i]
                if i != j:
                    by_entry = by_model.correlations[g, i, j] + by_model.correlations[g, j, i]
                    by.spreads[g, i] -= by_entry * model.correlations[g, i, j]
                by_entry /= at.spreads[g, i] * at.spreads[g, j]
                by_noise += by_entry
                for b in range(n_dims):
                    by.cluster_loadings[g, i, b] += by_entry * at.cluster_loadings[g, j, b]
            for k in range(np.uint64(n_dims), np.uint64(n_items)):
                by.loadings[i, k] += by_noise * at.loadings[j, k]


@jit
def _pull_back_factors(
    point: _Blocks,
    at: _Intermediates,
    by: _Intermediates,
    penalty: PenaltyWork,
    strength: float,
    gradient: _Blocks,
) -> None:
    """Fill the objective's gradient by eta_g, T_g and the loadings, from those by mu_g and A_1 T_g.

    By the chain rule, with the penalty's gradient taken off,

        by eta_g = A_1' by_mu_g - strength (the penalty's by eta_g)
        by T_g = A_1' by_(A_1 T_g) - 2 strength (the penalty's by Omega_g) T_g
        by A_1 = sum_g [by_mu_g eta_g' + by_(A_1 T_g) T_g']
    """
    n_clusters, n_items, n_dims = at.cluster_loadings.shape
    for g in range(n_clusters):
        for a in range(n_dims):
            entry = -strength * penalty.by_means[g, a]
            for i in range(n_items):
                entry += at.loadings[i, a] * by.means[g, i]
                by.loadings[i, a] += by.means[g, i] * point.means[g, a]
            gradient.means[g, a] = entry
            for b in range(n_dims):
                entry = 0.0
                for i in range(n_items):
                    entry += at.loadings[i, a] * by.cluster_loadings[g, i, b]
                    by.loadings[i, a] += by.cluster_loadings[g, i, b] * point.roots[g, a, b]
                for c in range(n_dims):
                    entry -= 2.0 * strength * penalty.by_covariances[g, a, c] * point.roots[g, c, b]
                gradient.roots[g, a, b] = entry
    # A row of A is v / |v|. So its gradient loses its part along the row, and is divided by |v|.
    for i in range(n_items):
        along = 0.0
        length = 0.0
        for k in range(n_items):
            along += by.loadings[i, k] * at.loadings[i, k]
            length += point.loadings[i, k] * at.loadings[i, k]
        for k in range(n_items):
            gradient.loadings[i, k] = (by.loadings[i, k] - along * at.loadings[i, k]) / length


@jit
def _pull_back_shares(
    shares: Floats, by_shares: Floats, penalty_by_shares: Floats, strength: float, by_logits: Floats
) -> None:
    """Fill ``by_logits`` with p_g (b_g - sum_h p_h b_h), for the objective's gradient b by p."""
    average = 0.0
    for g in range(len(shares)):
        by_logits[g] = shares[g] * (by_shares[g] - strength * penalty_by_shares[g])
        average += by_logits[g]
    for g in range(len(shares)):
        by_logits[g] -= shares[g] * average


class FreeMap:
    """The map from a point to its mixture, and back for the gradient, for one shape of model.

    The pairwise likelihood uses it in place. `expand` fills ``model`` and clears ``by_model``, the
    likelihood adds its gradient to ``by_model``, and `pull_back` turns that into the objective's
    ``gradient`` by the point. The full likelihood uses `mixture` and `gradient_from`, which wrap
    those two steps. The arrays are reused at every step, so each thread needs its own map.
    """

    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        self._shape = shape
        self._strength = float(strength)
        self.size = sum(map(math.prod, _block_shapes(shape)))
        self._point = np.zeros(self.size)
        self.gradient = np.zeros(self.size)
        self.model = StandardisedMixture.zeros(shape.n_clusters, np.array(shape.sizes))
        self.model.cuts[:] = pad_edges(self.model.cuts, shape.sizes)
        self._allocate_intermediates()
        self._bind_kernels(*self._blocks_for_kernels())

    def _allocate_intermediates(self) -> None:
        """Make the arrays of the intermediate values, and those in which gradients are summed."""
        n_items = len(self._shape.sizes)
        by_item = (self._shape.n_clusters, n_items)
        shapes = [by_item, by_item, (n_items, n_items), (*by_item, self._shape.n_dims)]
        self._at = _Intermediates(*map(np.zeros, shapes))
        # All the sums lie in one buffer, so that one call clears them.
        model = self.model
        shapes += [model.shares.shape, model.cuts.shape, model.correlations.shape]
        self._sums = np.zeros(sum(map(math.prod, shapes)))
        *by_intermediates, by_shares, by_cuts, by_correlations = _views(self._sums, shapes)
        self._by = _Intermediates(*by_intermediates)
        self.by_model = StandardisedMixture(by_shares, by_cuts, by_correlations, model.sizes)

    def _blocks_for_kernels(self) -> tuple[_Blocks, _Blocks]:
        """Return the blocks of the point and of the gradient, with a T_g for every cluster.

        If the covariances are equal, the point holds one root or none, but the kernels need G. They
        then get arrays of their own, which stay the identity or are copied from that one root.
        """
        shape = self._shape
        point = _split(self._point, shape)
        gradient = _split(self.gradient, shape)
        self._has_shared_root = _n_roots(shape) == 1 and shape.n_clusters > 1
        self._shared_root = point.roots
        self._by_shared_root = gradient.roots
        if shape.equal:
            identities = np.tile(np.eye(shape.n_dims), (shape.n_clusters, 1, 1))
            point = point._replace(roots=identities)
            gradient = gradient._replace(roots=np.zeros(identities.shape))
        self._roots = point.roots
        self._by_roots = gradient.roots
        return point, gradient

    def _bind_kernels(self, point: _Blocks, gradient: _Blocks) -> None:
        """Tie each compiled step to its arrays once, so that a call passes no arguments.

        The steps of the chain rule are listed in the order in which they must run: from the cuts,
        through the covariances, to the factors and the shares.
        """
        shape = self._shape
        at = self._at
        by = self._by
        model = self.model
        by_model = self.by_model
        self._margins = Margins(point.answer_logits, model.shares, at.means, at.spreads, model.cuts)
        self._by_margins = Margins(
            gradient.answer_logits, by_model.shares, by.means, by.spreads, by_model.cuts
        )
        ordinal_sizes = model.sizes[: shape.n_ordinal]
        penalty = PenaltyWork.zeros(shape.n_clusters, shape.n_dims)
        between = float(shape.ordinal.all())  # the clusters' distances are penalised only then
        # Past its knee, the penalty grows more slowly. Factors mix the items, so they take the
        # least.
        knee = float(knees(shape).min())
        self._place_cuts = bind(place_cuts, self._margins, ordinal_sizes)
        self._expand = bind(_expand, point, at, model, penalty)
        self._penalty = bind(factor_penalty, model.shares, penalty, between, knee)
        self._chain_rule = (
            bind(pull_back_cuts, self._margins, self._by_margins, ordinal_sizes),
            bind(_pull_back_covariances, model, by_model, at, by),
            bind(_pull_back_factors, point, at, by, penalty, self._strength, gradient),
            bind(
                _pull_back_shares,
                model.shares,
                by_model.shares,
                penalty.by_shares,
                self._strength,
                gradient.share_logits,
            ),
        )

    def expand(self, point: Floats) -> None:
        """Fill ``model`` with the mixture at a point, and clear ``by_model``."""
        self._point[:] = point
        if self._has_shared_root:
            self._roots[:] = self._shared_root
        self._sums.fill(0.0)
        self._expand()
        self._place_cuts()

    def pull_back(self) -> float:
        """Fill ``gradient`` from ``by_model``, and return the penalty times its strength."""
        penalty = self._penalty()
        for step in self._chain_rule:
            step()
        if self._has_shared_root:
            self._by_shared_root[:] = self._by_roots.sum(axis=0)
        return self._strength * penalty if self._strength else 0.0

    def mixture(self, point: Floats) -> Mixture:
        """Return the mixture at a point, and keep what `gradient_from` needs."""
        self.expand(point)
        shares, _, correlations, sizes = self.model
        spreads = self._at.spreads
        within = Dense(correlations * (spreads[:, :, None] * spreads[:, None, :]))
        thresholds = thresholds_at(self._margins, sizes, self._shape.n_ordinal)
        self._last = Mixture(shares.copy(), self._at.means.copy(), within, thresholds, sizes)
        return self._last

    def point(self, mixture: Mixture) -> Floats:
        """Return the point of a mixture, or of one near it if the shape cannot hold it.

        The factors are the Q directions in which the clusters differ most. For equal covariances
        their Omega_g are pooled. Each item is then rescaled so that its row of A has length 1.
        """
        shape = self._shape
        n_dims = shape.n_dims
        standardised = mixture.standardised()._replace(marks=shape.marks)
        shares, means, covariances, loadings = find_factors(*standardised.moments, n_dims)
        roots: Floats = np.zeros(0)
        if n_dims and shape.equal:
            root, inverse_root = symmetric_roots(np.tensordot(shares, covariances, 1))
            if _n_roots(shape):
                roots = root
            else:  # change the factors' basis, so that their covariance is the identity
                means = means @ inverse_root
                loadings[:, :n_dims] = loadings[:, :n_dims] @ root
        elif n_dims:
            roots, _ = symmetric_roots(covariances)
        lengths = np.linalg.norm(loadings, axis=1)
        answer_logits = margin_coordinates(standardised.rescaled(0 * lengths, lengths))
        blocks = _Blocks(np.log(shares), means, roots, loadings / lengths[:, None], answer_logits)
        return np.concatenate([block.ravel() for block in blocks])

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """Return the penalty times its strength, and the objective's gradient, at the last point.

        ``by`` is the log-likelihood's gradient by the arrays of the last `mixture`. It has the
        covariances' lower triangles, where each entry stands for its mirror image too. It is
        restated in correlations and log spreads, by Sigma_ij = rho_ij sd_i sd_j, and pulled back.
        """
        on_items = 0.0
        # With continuous items, the compiled penalty leaves out the clusters' distances.
        if self._shape.n_continuous and self._strength:
            on_items, by_item_penalty = item_penalty(self._last, self._shape)
            by = by.plus(by_item_penalty, -self._strength)
        spreads = self._at.spreads
        by_correlations = by.covariances * (spreads[:, :, None] * spreads[:, None, :])
        by_log_covariances = by_correlations * self.model.correlations
        self.by_model.correlations[:] += by_correlations  # its diagonal is never read
        by_margins = self._by_margins
        by_margins.shares[:] += by.shares
        by_margins.means[:] += by.means
        by_margins.spreads[:] += by_log_covariances.sum(axis=1) + by_log_covariances.sum(axis=2)
        add_threshold_gradients(self._margins, by_margins, by.thresholds, self._shape.n_ordinal)
        return self.pull_back() + self._strength * float(on_items), self.gradient

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives of one respondent's full log-likelihood, by the point.

        They scale the optimiser's steps. Those of `step_scales` are refined wherever the clusters'
        variances can differ much.
        """
        shape = self._shape
        curvatures = 1 / step_scales(point, shape, nobs=1, repeats=1)
        at = _split(point, shape)
        curvature = _split(curvatures, shape)
        if shape.n_continuous:
            self._set_continuous_curvatures(at, curvature, self.mixture(point))
        elif not shape.equal:
            _set_ordinal_curvatures(at, curvature)
        return curvatures

    def _set_continuous_curvatures(self, at: _Blocks, curvature: _Blocks, mixture: Mixture) -> None:
        """Fill ``curvature`` with about the information of a Gaussian whose cluster is known.

        Continuous items can be precise to any degree, so no constants would do. With the weighted
        precision K_g = p_g Sigma_g^-1, a factor's mean and root have the diagonal of A_1' K_g A_1.
        A loading has its item's precision times its factor's second moment, summed over the
        clusters. Ordinal items count as observed with some noise.
        """
        shape = self._shape
        policy = FREE_CURVATURE
        shares = np.maximum(mixture.shares, policy.least_share)
        noise = np.diag(np.where(shape.ordinal, CURVATURE.ordinal_blur, 0.0))
        precisions = shares[:, None, None] * np.linalg.inv(mixture.covariances + noise)
        item_precisions = diagonal(precisions)
        axes = self._at.loadings[:, : shape.n_dims]
        least = policy.continuous_least_precision * shares[:, None]
        factor_precisions = diagonal(axes.T @ precisions @ axes) + least
        root_precisions = factor_precisions.sum(axis=0) if shape.equal else factor_precisions
        second_moments = at.means**2 + (at.roots**2).sum(2)
        curvature.share_logits[:] = policy.continuous_logit * shares
        curvature.means[:] = factor_precisions
        curvature.roots[:] = root_precisions[..., None]
        curvature.loadings[:] = item_precisions.sum(axis=0)[:, None]
        curvature.loadings[:, : shape.n_dims] = item_precisions.T @ second_moments
        of_marks = mark_curvatures(mixture, item_precisions, shape)
        curvature.answer_logits[shape.n_ordinal :] = of_marks


def _set_ordinal_curvatures(at: _Blocks, curvature: _Blocks) -> None:
    """Fill ``curvature`` for ordinal items, where each cluster has its own covariance.

    A factor's mean and root have a curvature in proportion to the cluster's share over the
    factor's variance there: a small, wide cluster needs longer steps than a large, narrow one.
    """
    policy = FREE_CURVATURE
    shares = np.maximum(softmax(at.share_logits), policy.least_share)
    factor_variances = (at.roots**2).sum(axis=2)
    information = shares[:, None] / (factor_variances + policy.ordinal_factor_noise)
    n_dims = at.means.shape[1]
    curvature.share_logits[:] = policy.ordinal_logit * shares
    curvature.means[:] = policy.ordinal_mean * information
    curvature.roots[:] = information[..., None]
    curvature.loadings[:, :n_dims] = policy.ordinal_loading


def step_scales(point: Floats, shape: Shape, nobs: float, repeats: float) -> Floats:
    """Return rough inverse second derivatives of the log-likelihood, to scale an optimiser's steps.

    There are ``nobs`` respondents, and the likelihood counts each item's margin ``repeats`` times,
    which is P - 1 for the pairwise likelihood. A cluster's coordinates have curvatures in
    proportion to its share, an answer's logit to its probability, and the loadings have 1.
    """
    policy = FREE_CURVATURE
    curvatures = np.ones(len(point))
    at = _split(point, shape)
    curvature = _split(curvatures, shape)
    shares = np.maximum(softmax(at.share_logits), policy.pairwise_least_share)
    per_member = max(policy.pairwise_least_information, policy.pairwise_per_pair * repeats)
    information = shares * per_member
    probabilities = np.maximum(softmax(at.answer_logits, axis=1), policy.least_answer_probability)
    curvature.share_logits[:] = policy.pairwise_logit * information
    curvature.means[:] = policy.pairwise_mean * information[:, None]
    curvature.roots[:] = information[: len(at.roots), None, None]
    curvature.answer_logits[:] = repeats * probabilities
    return 1 / (nobs * curvatures)

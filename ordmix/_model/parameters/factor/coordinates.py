"""The optimiser's coordinates of the factor structure, their map to a mixture, and its derivative.

G Gaussian clusters lie behind P items. They differ along Q discriminative *axes*, the columns of A,
and share K factors with the loadings B, and a diagonal Psi of unique variances:

    mu_g = A eta_g,        Sigma_g = A R_g R_g' A' + B B' + Psi

A R_g are a cluster's *own* loadings, which equal covariances lack. A *point* holds the fields of
`_Blocks`, in order. It has more numbers than the model has parameters, so that all items and
clusters are treated alike. The thresholds are the mixture's quantiles at the point's answer
probabilities; see ``quantiles.py``. ``shape.marks`` has a row for each continuous item.

The objective is the log-likelihood less ``strength`` times a penalty, and ``by.x`` or ``by_x`` is a
derivative with respect to x.
"""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.factor.policies import FACTOR_CURVATURE, FACTOR_START
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._model.parameters.penalty import item_and_share_penalty
from ordmix._model.parameters.policies import CURVATURE
from ordmix._model.parameters.quantiles import Quantiles, margin_coordinates, mark_curvatures
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Factored

# The likelihood divides by the unique variances, so they have floors.
_LEAST_ORDINAL_UNIQUENESS = 1e-6
_LEAST_CONTINUOUS_UNIQUENESS = 1e-12
_LEAST_SQUARED_ROOT = 1e-14  # a root that starts at exactly 0 has no gradient
_ZERO_SINGULAR_VALUE = 1e-9
_TINY = 1e-300  # keeps 0 / 0 at 0


class _Blocks(NamedTuple):
    """Views of the blocks of a point, or of a gradient by it."""

    share_logits: Floats  # (G,)
    means: Floats  # eta_g, (G, Q)
    roots: Floats  # R_g, (G, Q, Q); (G, Q, 0) if the covariances are equal
    item_rows: (
        Floats  # each item's row of A, of B, and its one root of Psi, or one for each cluster
    )
    answer_logits: Floats  # (P, most categories)


def discriminative_axes(mixture: Mixture, n_dims: int) -> Floats:
    """Return A, (P, Q), of a standardised mixture, scaled so that the clusters differ by about 1.

    The axes are the leading left singular vectors of the clusters' centred means and own loadings,
    each weighted by the root of its share, times the singular values. If those span fewer than Q
    directions, the differences between the whole covariance matrices are used too.
    """
    root_shares = np.sqrt(mixture.shares)
    differences = [mixture.centred_means().T * root_shares]
    if isinstance(mixture.within, Factored):
        differences += list(mixture.within.own * root_shares[:, None, None])
    axes, lengths, _ = np.linalg.svd(np.hstack(differences), full_matrices=False)
    if (lengths > _ZERO_SINGULAR_VALUE).sum() < n_dims:
        loadings = find_factors(*mixture.moments, n_dims).loadings
        return FACTOR_START.fallback_axis_scale * loadings[:, :n_dims]
    return axes[:, :n_dims] * np.maximum(lengths[:n_dims], FACTOR_START.least_axis_length)


def _factor_analysis(covariance: Floats, n_factors: int) -> tuple[Floats, Floats]:
    """Return rough B and Psi with B B' + Psi near S, by a few steps towards maximum likelihood.

    Given Psi, the best B is Psi^1/2 V (D - I)^1/2, for the leading eigenvalues D and eigenvectors V
    of Psi^-1/2 S Psi^-1/2. Psi is then what B leaves of the variances.
    """
    policy = FACTOR_START
    variances = np.diag(covariance)
    loadings = covariance[:, :0]
    if not n_factors:
        return loadings, variances
    uniqueness = variances * policy.first_unique_share
    for _ in range(policy.n_steps):
        roots = np.sqrt(uniqueness)[:, None]
        values, vectors = np.linalg.eigh(covariance / roots / roots.T)
        lengths = np.sqrt(np.maximum(values[-n_factors:] - 1, policy.least_factor_variance))
        loadings = roots * vectors[:, -n_factors:] * lengths
        unexplained = variances - (loadings**2).sum(axis=1)
        uniqueness = np.maximum(unexplained, policy.least_unique_share * variances)
    return loadings, uniqueness


def _root_indicators(shape: Shape) -> Floats:
    """Return which of an item's roots of Psi each cluster uses, as indicators, (G, P, roots).

    An item has one root, or one for each cluster if the clusters have their own variances. A binary
    item cannot show such a difference, so all the clusters use its first root.
    """
    if not shape.own_variances:
        return np.ones((shape.n_clusters, len(shape.sizes), 1))
    clusters = np.arange(shape.n_clusters)
    used = np.where(shape.sizes > 2, clusters[:, None], 0)
    return (used[..., None] == clusters).astype(float)


class FactorMap:
    """The map from a point to its mixture, and back for the gradient. Each thread needs its own."""

    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        """Work out where each of the `_Blocks` lies in a point, and what an item's row holds."""
        self._shape = shape
        self._strength = strength
        self._n_own = 0 if shape.equal else shape.n_dims
        self._n_shared = shape.n_factors or 0
        self._root_indicators = _root_indicators(shape)
        self._least_uniqueness = np.where(
            shape.ordinal, _LEAST_ORDINAL_UNIQUENESS, _LEAST_CONTINUOUS_UNIQUENESS
        )
        n_loadings = shape.n_dims + self._n_shared
        self._axis_columns = slice(shape.n_dims)
        self._shared_columns = slice(shape.n_dims, n_loadings)
        self._unique_columns = slice(n_loadings, None)
        self._block_shapes = [
            (shape.n_clusters,),
            (shape.n_clusters, shape.n_dims),
            (shape.n_clusters, shape.n_dims, self._n_own),
            (len(shape.sizes), n_loadings + self._root_indicators.shape[-1]),
            (len(shape.sizes), widest(shape.sizes)),
        ]
        self._ends = list(accumulate(map(math.prod, self._block_shapes), initial=0))
        self.size = self._ends[-1]
        self._quantiles = Quantiles(shape)

    def _split(self, point: Floats) -> _Blocks:
        spans = zip(pairwise(self._ends), self._block_shapes, strict=True)
        return _Blocks(*[point[first:last].reshape(shape) for (first, last), shape in spans])

    def _sum_by_root(self, values: Floats) -> Floats:
        """Sum values (G, P) over the clusters that use each root of Psi, which gives (P, roots)."""
        return (values[..., None] * self._root_indicators).sum(axis=0)

    def point(self, mixture: Mixture) -> Floats:
        """Return the point of a mixture, or of one near it if the shape cannot hold it.

        The mixture is standardised, and its means are regressed on its discriminative axes. A
        unique variance that several clusters share is their mean, weighted by the shares.
        """
        mixture = mixture.standardised()._replace(marks=self._shape.marks)
        axes = discriminative_axes(mixture, self._shape.n_dims)
        to_factors = np.linalg.pinv(axes)
        roots, shared, uniqueness = self._covariance_parts(mixture, to_factors)
        shares = mixture.shares[:, None]
        above_floor = self._sum_by_root(shares * (uniqueness - self._least_uniqueness))
        above_floor = above_floor / (self._sum_by_root(shares) + _TINY)
        unique_roots = np.sqrt(np.maximum(above_floor, _LEAST_SQUARED_ROOT))
        blocks = _Blocks(
            share_logits=np.log(mixture.shares),
            means=mixture.means @ to_factors.T,
            roots=roots,
            item_rows=np.hstack([axes, shared, unique_roots]),
            answer_logits=margin_coordinates(mixture),
        )
        return np.concatenate([block.ravel() for block in blocks])

    def _covariance_parts(
        self, mixture: Mixture, to_factors: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the R_g, B and Psi of a mixture, where ``to_factors`` is the pseudo-inverse of A.

        If it has this structure already, they are read off. Otherwise B and Psi come from a factor
        analysis of the clusters' pooled covariance, and each R_g is a small multiple of I.
        """
        within = mixture.within
        if (
            isinstance(within, Factored)
            and within.own.shape[-1] == self._n_own
            and within.n_shared == self._n_shared
        ):
            return to_factors @ within.own, within.shared, within.uniqueness
        pooled = np.tensordot(mixture.shares, mixture.covariances, 1)
        shared, uniqueness = _factor_analysis(pooled, self._n_shared)
        if self._shape.own_variances:
            uniqueness = within.variances()
        root = FACTOR_START.root * np.eye(self._shape.n_dims, self._n_own)
        return np.broadcast_to(root, (self._shape.n_clusters, *root.shape)), shared, uniqueness

    def mixture(self, point: Floats) -> Mixture:
        """Return the mixture at a point, and keep what `gradient_from` and `curvatures` need."""
        at = self._at = self._split(point.copy())
        shares = np.exp(at.share_logits - at.share_logits.max())
        shares /= shares.sum()
        axes = at.item_rows[:, self._axis_columns]
        means = at.means @ axes.T
        squared_roots = at.item_rows[:, self._unique_columns] ** 2
        uniqueness = np.vecdot(self._root_indicators, squared_roots) + self._least_uniqueness
        shared = at.item_rows[:, self._shared_columns]
        self._within = Factored.of(axes @ at.roots, shared, uniqueness)
        self._variances = self._within.variances()
        spreads = np.sqrt(self._variances)
        thresholds = self._quantiles.place(at.answer_logits, shares, means, spreads)
        self._last = Mixture(shares, means, self._within, thresholds, self._shape.sizes)
        return self._last

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """Return the penalty times its strength, and the objective's gradient, at the last point.

        ``by`` is the log-likelihood's gradient by the arrays of the last `mixture`. The steps of
        that method are undone in reverse, by the chain rule.
        """
        penalty = 0.0
        if self._strength:
            penalty, by_penalty = item_and_share_penalty(self._last, self._shape)
            by = by.plus(by_penalty, -self._strength)
        assert isinstance(by.within, Factored)

        # The thresholds are quantiles, so they move with the shares, means and variances.
        by_margins = self._quantiles.pull_back(by.thresholds)
        by_shares = by_margins.shares + by.shares
        by_means = by_margins.means + by.means
        by_variances = 0.5 * by_margins.spreads / self._variances  # it came by log sd
        by_loadings = by.within.loadings + 2 * by_variances[..., None] * self._within.loadings
        by_uniqueness = by.within.uniqueness + by_variances

        # The means are A eta_g, the loadings are [A R_g, B], and Psi is a square.
        at = self._at
        axes = at.item_rows[:, self._axis_columns]
        by_own = by_loadings[..., : self._n_own]
        by_axes = by_means.T @ at.means + (by_own @ at.roots.mT).sum(axis=0)
        by_shared = by_loadings[..., self._n_own :].sum(axis=0)
        unique_roots = at.item_rows[:, self._unique_columns]
        by_unique_roots = 2 * self._sum_by_root(by_uniqueness) * unique_roots
        shares = self._last.shares
        blocks = _Blocks(
            share_logits=shares * (by_shares - shares @ by_shares),
            means=by_means @ axes,
            roots=axes.T @ by_own,
            item_rows=np.hstack([by_axes, by_shared, by_unique_roots]),
            answer_logits=by_margins.logits,
        )
        return self._strength * float(penalty), np.concatenate([block.ravel() for block in blocks])

    def curvatures(self, point: Floats) -> Floats:
        """Return rough second derivatives of one respondent's log-likelihood, to scale the steps.

        They follow the information of a Gaussian whose cluster is known, and whose items are seen
        with some noise. A cluster's coordinates have its share times the factors' precision, the
        diagonal of A' W^-1 A for the pooled covariance W. An item's coordinates have its precision,
        the inverse of its unique variance, averaged over the clusters.
        """
        policy = FACTOR_CURVATURE
        shape = self._shape
        mixture = self.mixture(point)
        shares = np.maximum(mixture.shares, policy.least_share)
        continuous_noise = policy.continuous_noise * self._variances
        noise = np.where(shape.ordinal, CURVATURE.ordinal_blur, continuous_noise)
        noisy = self._within._replace(uniqueness=self._within.uniqueness + noise)
        axes = self._at.item_rows[:, self._axis_columns]
        precisions = (axes * noisy.solve_total(mixture.shares, 0 * mixture.means, axes)).sum(axis=0)
        root_precisions = precisions
        if not shape.n_continuous:
            root_precisions = precisions / (1 + policy.ordinal_factor_noise * precisions)
        item_precisions = mixture.shares[:, None] / noisy.uniqueness

        curvatures = np.ones(self.size)
        curvature = self._split(curvatures)
        curvature.share_logits[:] = policy.share_logit * shares
        curvature.means[:] = policy.mean * shares[:, None] * (precisions + policy.least_precision)
        of_roots = policy.root * shares[:, None] * (root_precisions + policy.least_precision)
        curvature.roots[:] = of_roots[..., None]
        curvature.item_rows[:] = policy.item * item_precisions.sum(axis=0)[:, None]
        of_unique_roots = policy.item * self._sum_by_root(item_precisions)
        if shape.own_variances:
            of_unique_roots += policy.least_own_variance
        curvature.item_rows[:, self._unique_columns] = of_unique_roots
        curvature.answer_logits[:] = np.maximum(mixture.margins(), policy.least_answer_probability)
        of_marks = policy.item * mark_curvatures(mixture, item_precisions, shape)
        curvature.answer_logits[shape.n_ordinal :] = of_marks
        return curvatures

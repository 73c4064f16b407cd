"""The optimiser's coordinates of the free structure, their map to a mixture, and its derivative.

A point holds, in this order: the shares' logits (G), the factor means (G, Q), square roots of the
factor covariances (G, Q, Q; see `_n_roots`), the loadings (P, P), and the logits of
each item's answer probabilities (P, C). It has more numbers than the model has parameters, which
lets it treat all items and all clusters alike.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ordmix._arrays import Floats, diagonal
from ordmix._kernels.jit import bind, jit
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.factors import find_factors
from ordmix._model.parameters.free.penalty import PenaltyWork, factor_penalty
from ordmix._model.parameters.mixture import Mixture, pad_edges, symmetric_roots
from ordmix._model.parameters.penalty import item_penalty, knees
from ordmix._model.parameters.quantiles import (
    ORDINAL_BLUR,
    Margins,
    add_threshold_gradients,
    margin_coordinates,
    mark_curvatures,
    place_cuts,
    thresholds_at,
    through_cuts,
)
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense

# Added to every latent variance, so that correlations stay inside (-1, 1).
_VARIANCE_FLOOR = 1e-8


class _Parts(NamedTuple):
    """Views of the pieces of a point, or of a gradient."""

    logits: Floats  # (G,)
    means: Floats  # (G, Q)
    roots: Floats  # (G, Q, Q), or fewer
    loadings: Floats  # (P, P)
    answers: Floats  # (P, C)


def _n_roots(shape: Shape) -> int:
    """Equal ones can be the identity, but distant measurements would then make a valley."""
    return int(bool(len(shape.marks))) if shape.equal else shape.n_clusters


def _split(vector: Floats, shape: Shape) -> _Parts:
    g, q, p = shape.n_clusters, shape.n_dims, len(shape.sizes)
    at_roots = g + g * q
    at_loadings = at_roots + _n_roots(shape) * q * q
    return _Parts(
        vector[:g],
        vector[g:at_roots].reshape(g, q),
        vector[at_roots:at_loadings].reshape(_n_roots(shape), q, q),
        vector[at_loadings : at_loadings + p * p].reshape(p, p),
        vector[at_loadings + p * p :].reshape(p, -1),
    )


class _Steps(NamedTuple):
    """What lies between a point and its mixture, or the gradient by each of those."""

    means: Floats  # (G, P)
    spreads: Floats  # (G, P); the gradient is by their logarithms
    loadings: Floats  # (P, P), rows scaled to length 1
    mixed: Floats  # (G, P, Q) discriminative loadings times roots


@jit
def _expand(point: _Parts, at: _Steps, model: Standard, factors: PenaltyWork) -> None:
    """Write the point's mixture, but for its cuts, and the penalty's arguments."""
    shares, correlations = model.shares, model.correlations
    means, spreads, loadings, mixed = at
    n_clusters, n_items, n_dims = mixed.shape
    total = 0.0
    for g in range(n_clusters):
        shares[g] = math.exp(point.logits[g])
        total += shares[g]
    for g in range(n_clusters):
        shares[g] /= total
        for a in range(n_dims):
            factors.means[g, a] = point.means[g, a]
            for b in range(n_dims):
                entry = _VARIANCE_FLOOR**2 if a == b else 0.0
                for c in range(n_dims):
                    entry += point.roots[g, a, c] * point.roots[g, b, c]
                factors.covariances[g, a, b] = entry
    for i in range(n_items):
        total = 0.0
        for k in range(n_items):
            total += point.loadings[i, k] * point.loadings[i, k]
        for k in range(n_items):
            loadings[i, k] = point.loadings[i, k] / math.sqrt(total)
        for g in range(n_clusters):
            means[g, i] = 0.0
            for b in range(n_dims):
                means[g, i] += loadings[i, b] * point.means[g, b]
                entry = 0.0
                for a in range(n_dims):
                    entry += loadings[i, a] * point.roots[g, a, b]
                mixed[g, i, b] = entry
        for j in range(i, -1, -1):
            noise = _VARIANCE_FLOOR if i == j else 0.0
            for k in range(np.uint64(n_dims), np.uint64(n_items)):
                noise += loadings[i, k] * loadings[j, k]
            for g in range(n_clusters):
                entry = noise
                for b in range(n_dims):
                    entry += mixed[g, i, b] * mixed[g, j, b]
                if i == j:
                    spreads[g, i] = math.sqrt(entry)
                correlations[g, i, j] = entry / (spreads[g, i] * spreads[g, j])
                correlations[g, j, i] = correlations[g, i, j]


@jit
def _through_covariances(model: Standard, gradient: Standard, at: _Steps, by: _Steps) -> None:
    """From the gradient by correlations and spreads to those by the two blocks of loadings."""
    n_clusters, n_items, n_dims = at.mixed.shape
    for i in range(n_items):
        for step in range(1, n_items + 1):
            j = (i + step) % n_items  # the diagonal comes last, when its sum is complete
            by_noise = 0.0
            for g in range(n_clusters):
                by_entry = by.spreads[g, i]
                if i != j:
                    by_entry = gradient.correlations[g, i, j] + gradient.correlations[g, j, i]
                    by.spreads[g, i] -= by_entry * model.correlations[g, i, j]
                by_entry /= at.spreads[g, i] * at.spreads[g, j]
                by_noise += by_entry
                for b in range(n_dims):
                    by.mixed[g, i, b] += by_entry * at.mixed[g, j, b]
            for k in range(np.uint64(n_dims), np.uint64(n_items)):
                by.loadings[i, k] += by_noise * at.loadings[j, k]


@jit
def _through_factors(
    point: _Parts, at: _Steps, by: _Steps, penalty: PenaltyWork, strength: float, gradient: _Parts
) -> None:
    """The last steps back to the factors and loadings, less the penalty's gradient."""
    n_clusters, n_items, n_dims = at.mixed.shape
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
                    entry += at.loadings[i, a] * by.mixed[g, i, b]
                    by.loadings[i, a] += by.mixed[g, i, b] * point.roots[g, a, b]
                for c in range(n_dims):
                    entry -= 2.0 * strength * penalty.by_covariances[g, a, c] * point.roots[g, c, b]
                gradient.roots[g, a, b] = entry
    for i in range(n_items):
        along = length = 0.0
        for k in range(n_items):
            along += by.loadings[i, k] * at.loadings[i, k]
            length += point.loadings[i, k] * at.loadings[i, k]
        for k in range(n_items):
            gradient.loadings[i, k] = (by.loadings[i, k] - along * at.loadings[i, k]) / length


@jit
def _through_shares(
    shares: Floats, by_shares: Floats, penalty_by_shares: Floats, strength: float, by_logits: Floats
) -> None:
    average = 0.0
    for g in range(len(shares)):
        by_logits[g] = shares[g] * (by_shares[g] - strength * penalty_by_shares[g])
        average += by_logits[g]
    for g in range(len(shares)):
        by_logits[g] -= shares[g] * average


def _shared_zeros(shapes: list[tuple[int, ...]]) -> tuple[Floats, list[Floats]]:
    ends = list(accumulate(map(math.prod, shapes), initial=0))
    buffer = np.zeros(ends[-1])
    return buffer, [buffer[ends[k] : ends[k + 1]].reshape(shape) for k, shape in enumerate(shapes)]


class FreeMap:
    """The map for one shape of model, with its own work space: one to a thread.

    `expand` fills ``model`` and clears ``by_model``; a likelihood adds its gradient to that;
    `pull_back` turns that into the penalised gradient by the coordinates.
    """

    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        g, q, p, c = shape.n_clusters, shape.n_dims, len(shape.sizes), int(shape.sizes.max())
        self._shape = shape
        self.size = size = g + g * q + _n_roots(shape) * q * q + p * p + p * c
        self._vector, self.gradient = np.zeros(size), np.zeros(size)
        point, gradient = _split(self._vector, shape), _split(self.gradient, shape)
        self._tied = point.roots, gradient.roots
        if shape.equal:
            point = point._replace(roots=np.tile(np.eye(q), (g, 1, 1)))
            gradient = gradient._replace(roots=np.zeros((g, q, q)))
        self._roots, self._ties = (point.roots, gradient.roots), _n_roots(shape) == 1 < g
        steps = [(g, p), (g, p), (p, p), (g, p, q)]
        self._at = at = _Steps(*(np.zeros(part) for part in steps))
        self.model = model = Standard.zeros(g, np.array(shape.sizes))
        model.cuts[:] = pad_edges(model.cuts, shape.sizes)
        # All the sums lie in one buffer, so that one call clears them.
        self._sums, sums = _shared_zeros([*steps, *(part.shape for part in model[:3])])
        by, self.by_model = _Steps(*sums[:4]), Standard(sums[4], sums[5], sums[6], model.sizes)
        self._margins = Margins(point.answers, model.shares, at.means, at.spreads, model.cuts)
        self._by_margins = Margins(gradient.answers, sums[4], by.means, by.spreads, sums[5])
        ordinal_sizes = model.sizes[: shape.n_ordinal]
        self._place = bind(place_cuts, self._margins, ordinal_sizes)
        penalty = PenaltyWork.at(point.means, point.roots)
        self._strength = strength = float(strength)
        self._expand = bind(_expand, point, at, model, penalty)
        constants = float(shape.ordinal.all()), float(knees(shape).min())
        self._penalty = bind(factor_penalty, model.shares, penalty, *constants)
        self._steps_back = (
            bind(through_cuts, self._margins, self._by_margins, ordinal_sizes),
            bind(_through_covariances, model, self.by_model, at, by),
            bind(_through_factors, point, at, by, penalty, strength, gradient),
            bind(_through_shares, model.shares, sums[4], penalty.by_shares, strength, gradient[0]),
        )

    def expand(self, point: Floats) -> None:
        self._vector[:] = point
        if self._ties:
            self._roots[0][:] = self._tied[0]
        self._sums.fill(0.0)
        self._expand()
        self._place()

    def pull_back(self) -> float:
        """Fill ``gradient``; return the penalty times its strength."""
        penalty = self._penalty()
        for step in self._steps_back:
            step()
        if self._ties:
            self._tied[1][:] = self._roots[1].sum(axis=0)
        return self._strength * penalty if self._strength else 0.0

    def mixture(self, point: Floats) -> Mixture:
        self.expand(point)
        shares, _, correlations, sizes = self.model
        spreads = self._at.spreads
        within = Dense(correlations * (spreads[:, :, None] * spreads[:, None, :]))
        thresholds = thresholds_at(self._margins, sizes, self._shape.n_ordinal)
        self._last = Mixture(shares.copy(), self._at.means.copy(), within, thresholds, sizes)
        return self._last

    def point(self, mixture: Mixture) -> Floats:
        shape, scaled = self._shape, mixture.standardised()._replace(marks=self._shape.marks)
        shares, means, covariances, loadings = find_factors(*scaled.moments, shape.n_dims)
        roots, q = covariances[..., :0], shape.n_dims
        if q and shape.equal:
            root, inverse = symmetric_roots(np.tensordot(shares, covariances, 1))
            if _n_roots(shape):
                roots = root
            else:
                means, loadings[:, :q] = means @ inverse, loadings[:, :q] @ root
        elif q:
            roots = symmetric_roots(covariances)[0]
        lengths = np.linalg.norm(loadings, axis=1)
        answers = margin_coordinates(scaled.rescaled(0 * lengths, lengths))
        parts = (np.log(shares), means, roots, loadings / lengths[:, None], answers)
        return np.concatenate([part.ravel() for part in parts])

    def gradient_from(self, by: Mixture) -> tuple[float, Floats]:
        """``by`` has the covariances' lower triangles, each entry standing for its mirror too."""
        spreads, mine, on_items = self._at.spreads, self._by_margins, 0.0
        if len(self._shape.marks):
            on_items, gradient = item_penalty(self._last, self._shape)
            by = by.plus(gradient, -self._strength)
        by_correlations = by.covariances * (spreads[:, :, None] * spreads[:, None, :])
        by_logs = by_correlations * self.model.correlations
        self.by_model.correlations[:] += by_correlations  # its diagonal is never read
        mine.shares[:] += by.shares
        mine.means[:] += by.means
        mine.spreads[:] += by_logs.sum(axis=1) + by_logs.sum(axis=2)
        add_threshold_gradients(self._margins, mine, by.thresholds, self._shape.n_ordinal)
        return self.pull_back() + self._strength * float(on_items), self.gradient

    def curvatures(self, point: Floats) -> Floats:
        curvatures, shape = 1 / step_scales(point, self._shape, 1, 1), self._shape
        at, curvature = _split(point, shape), _split(curvatures, shape)
        shares = np.maximum(softmax(at.logits), 0.005)
        if len(shape.marks):
            self._sharpen(at, curvature, self.mixture(point))
        elif not shape.equal:  # a small, wide cluster needs longer steps than a large, narrow one
            reach = shares[:, None] / ((at.roots**2).sum(axis=2) + 0.2)
            curvature.logits[:], curvature.means[:] = 0.25 * shares, 0.6 * reach
            curvature.roots[:], curvature.loadings[:, : shape.n_dims] = reach[..., None], 0.3
        return curvatures

    def _sharpen(self, at: _Parts, curvature: _Parts, mixture: Mixture) -> None:
        """Measurements can be exact to any degree, so take the curvatures of a Gaussian."""
        shape, shares = self._shape, np.maximum(mixture.shares, 0.005)
        blur = np.diag(ORDINAL_BLUR * shape.ordinal)
        precisions = shares[:, None, None] * np.linalg.inv(mixture.covariances + blur)
        axes, by_item = self._at.loadings[:, : shape.n_dims], diagonal(precisions)
        reach = diagonal(axes.T @ precisions @ axes) + 0.01 * shares[:, None]
        curvature.logits[:], curvature.means[:] = 0.5 * shares, reach
        curvature.roots[:] = (reach.sum(axis=0) if shape.equal else reach)[..., None]
        curvature.loadings[:] = by_item.sum(axis=0)[:, None]
        curvature.loadings[:, : shape.n_dims] = by_item.T @ (at.means**2 + (at.roots**2).sum(2))
        curvature.answers[shape.n_ordinal :] = mark_curvatures(mixture, by_item, shape)


def step_scales(point: Floats, shape: Shape, nobs: float, repeats: float) -> Floats:
    """Rough inverse curvatures of the log-likelihood, which counts a margin ``repeats`` times.

    The constants were chosen by counting iterations; they change the path, not the optimum.
    """
    curvatures = np.ones(len(point))
    at, curvature = _split(point, shape), _split(curvatures, shape)
    reach = np.maximum(softmax(at.logits), 0.05) * max(0.4, 0.1 * repeats)
    curvature.logits[:] = 0.25 * reach
    curvature.means[:] = 0.5 * reach[:, None]
    curvature.roots[:] = reach[: len(at.roots), None, None]
    curvature.answers[:] = repeats * np.maximum(softmax(at.answers, axis=1), 1e-4)
    return 1 / (nobs * curvatures)

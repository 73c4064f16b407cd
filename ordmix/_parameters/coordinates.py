"""The optimiser's coordinates, their one map to a mixture, and its one derivative.

A point holds, in this order: the shares' logits (G), the factor means (G, Q), square roots of the
factor covariances (G, Q, Q; absent when they are equal), the loadings (P, P), and the logits of
each item's answer probabilities (P, C). It has more numbers than the model has parameters, which
lets it treat all items and all clusters alike.

Thresholds are the mixture's quantiles at those answer probabilities. The margins then stay put
while the clusters move, which removes the long curved valleys that free thresholds make.
"""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import bind, inner, jit
from ordmix._kernels.normal import EDGE, cdf, pdf
from ordmix._kernels.standard import Standard
from ordmix._parameters.factors import Factors, find_factors
from ordmix._parameters.mixture import Mixture, pad_edges, symmetric_roots
from ordmix._parameters.penalty import PenaltyWork, factor_penalty
from ordmix._parameters.shape import Shape

# Added to every latent variance, so that correlations stay inside (-1, 1).
_VARIANCE_FLOOR = 1e-8


class _Parts(NamedTuple):
    """Views of the pieces of a point, or of a gradient."""

    logits: Floats  # (G,)
    means: Floats  # (G, Q)
    roots: Floats  # (G, Q, Q); the identity, outside the point, when covariances are equal
    loadings: Floats  # (P, P)
    answers: Floats  # (P, C)


def _split(vector: Floats, shape: Shape) -> _Parts:
    g, q, p = shape.n_clusters, shape.n_dims, len(shape.sizes)
    at_roots = g + g * q
    at_loadings = at_roots + (0 if shape.equal else g * q * q)
    roots = np.tile(np.eye(q), (g, 1, 1)) if shape.equal else vector[at_roots:at_loadings]
    return _Parts(
        vector[:g],
        vector[g:at_roots].reshape(g, q),
        roots.reshape(g, q, q),
        vector[at_loadings : at_loadings + p * p].reshape(p, p),
        vector[at_loadings + p * p :].reshape(p, -1),
    )


class _Steps(NamedTuple):
    """What lies between a point and its mixture, or the gradient by each of those."""

    means: Floats  # (G, P)
    spreads: Floats  # (G, P); the gradient is by their logarithms
    margins: Floats  # (P, C)
    loadings: Floats  # (P, P), rows scaled to length 1
    mixed: Floats  # (G, P, Q) discriminative loadings times roots


@inner
def _quantile(level: float, shares: Floats, means: Floats, spreads: Floats, i: int) -> float:
    """The point of item i's latent mixture with ``level`` below it, by guarded Halley steps."""
    lower, upper, centre, second, narrowest = EDGE, -EDGE, 0.0, 0.0, EDGE
    for g in range(len(shares)):
        lower = min(lower, means[g, i] - 9.0 * spreads[g, i])
        upper = max(upper, means[g, i] + 9.0 * spreads[g, i])
        narrowest = min(narrowest, spreads[g, i])
        centre += shares[g] * means[g, i]
        second += shares[g] * (means[g, i] * means[g, i] + spreads[g, i] * spreads[g, i])
    point = centre + 0.6 * math.sqrt(second - centre * centre) * math.log(level / (1.0 - level))
    if not lower <= point <= upper:
        point = centre
    last_step = EDGE
    for _ in range(200):
        excess, density, bend = -level, 0.0, 0.0
        for g in range(len(shares)):
            z = (point - means[g, i]) / spreads[g, i]
            height = shares[g] * pdf(z) / spreads[g, i]
            excess += shares[g] * cdf(z)
            density += height
            bend -= height * z / spreads[g, i]
        if excess > 0.0:
            upper = point
        else:
            lower = point
        step = excess / max(density - 0.5 * excess * bend / density, 0.5 * density)
        if abs(step) < 1e-5 * narrowest:
            return float(point - step)
        # Bisect unless the steps are shrinking: in a narrow cluster's tail they only creep.
        if not (lower <= point - step <= upper and abs(step) < 0.5 * last_step):
            step = point - 0.5 * (lower + upper)
        point, last_step = point - step, abs(step)
    return point


@jit
def _expand(point: _Parts, at: _Steps, model: Standard, factors: PenaltyWork) -> None:
    """Write the point's mixture into ``model``, and the penalty's arguments into ``factors``."""
    shares, cuts, correlations, sizes = model
    means, spreads, margins, loadings, mixed = at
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
        total = level = 0.0
        for c in range(sizes[i]):
            margins[i, c] = math.exp(point.answers[i, c])
            total += margins[i, c]
        for c in range(sizes[i] - 1):
            margins[i, c] /= total
            level += margins[i, c]
            threshold = _quantile(level, shares, means, spreads, i)
            for g in range(n_clusters):
                cuts[g, i, c + 1] = (threshold - means[g, i]) / spreads[g, i]
        margins[i, sizes[i] - 1] /= total


@jit
def _through_thresholds(
    model: Standard, slope: Standard, at: _Steps, by: _Steps, by_answers: Floats
) -> None:
    """From the gradient by cuts to those by answer logits, means, spreads and shares."""
    shares, cuts, _, sizes = model
    for i in range(len(sizes)):
        above = average = 0.0
        by_answers[i, sizes[i] - 1] = 0.0
        for c in range(sizes[i] - 1, 0, -1):
            by_threshold, density = 0.0, 1e-300
            for g in range(len(shares)):
                by_threshold += slope.cuts[g, i, c] / at.spreads[g, i]
                density += shares[g] * pdf(cuts[g, i, c]) / at.spreads[g, i]
            by_level = by_threshold / density
            for g in range(len(shares)):
                by_cut = slope.cuts[g, i, c] - by_level * shares[g] * pdf(cuts[g, i, c])
                slope.shares[g] -= by_level * cdf(cuts[g, i, c])
                by.means[g, i] -= by_cut / at.spreads[g, i]
                by.spreads[g, i] -= by_cut * cuts[g, i, c]
            above += by_level
            by_answers[i, c - 1] = above * at.margins[i, c - 1]
            average += by_answers[i, c - 1]
        for c in range(sizes[i]):
            by_answers[i, c] -= average * at.margins[i, c]


@jit
def _through_covariances(model: Standard, slope: Standard, at: _Steps, by: _Steps) -> None:
    """From the gradient by correlations and spreads to those by the two blocks of loadings."""
    n_clusters, n_items, n_dims = at.mixed.shape
    for i in range(n_items):
        for step in range(1, n_items + 1):
            j = (i + step) % n_items  # the diagonal comes last, when its sum is complete
            by_noise = 0.0
            for g in range(n_clusters):
                by_entry = by.spreads[g, i]
                if i != j:
                    by_entry = slope.correlations[g, i, j] + slope.correlations[g, j, i]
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


class CoordinateMap:
    """The map for one shape of model, with its own work space: one to a thread.

    `expand` fills ``model`` and clears ``slope``; a likelihood adds its gradient to ``slope``;
    `pull_back` turns that into the penalised gradient by the coordinates.
    """

    def __init__(self, shape: Shape, strength: float = 0.0) -> None:
        g, q, p, c = shape.n_clusters, shape.n_dims, len(shape.sizes), int(shape.sizes.max())
        size = g + g * q * (1 if shape.equal else 1 + q) + p * p + p * c
        self._vector, self.gradient = np.zeros(size), np.zeros(size)
        point, gradient = _split(self._vector, shape), _split(self.gradient, shape)
        steps = [(g, p), (g, p), (p, c), (p, p), (g, p, q)]
        self._at = at = _Steps(*(np.zeros(part) for part in steps))
        self.model = model = Standard.zeros(g, shape.sizes)
        model.cuts[:] = pad_edges(model.cuts, shape.sizes)
        # All the sums lie in one buffer, so that one call clears them.
        self._sums, sums = _shared_zeros([*steps, *(part.shape for part in model[:3])])
        by, self.slope = _Steps(*sums[:5]), Standard(sums[5], sums[6], sums[7], shape.sizes)
        penalty = PenaltyWork.at(point.means, point.roots)
        self._strength = strength = float(strength)
        self._expand = bind(_expand, point, at, model, penalty)
        self._penalty = bind(factor_penalty, model.shares, penalty)
        self._steps_back = (
            bind(_through_thresholds, model, self.slope, at, by, gradient.answers),
            bind(_through_covariances, model, self.slope, at, by),
            bind(_through_factors, point, at, by, penalty, strength, gradient),
            bind(_through_shares, model.shares, sums[5], penalty.by_shares, strength, gradient[0]),
        )

    def expand(self, point: Floats) -> None:
        self._vector[:] = point
        self._sums.fill(0.0)
        self._expand()

    def pull_back(self) -> float:
        """Fill ``gradient``; return the penalty times its strength."""
        penalty = self._penalty()
        for step in self._steps_back:
            step()
        return self._strength * penalty if self._strength else 0.0

    def mixture(self, point: Floats) -> Mixture:
        self.expand(point)
        shares, cuts, correlations, sizes = self.model
        means, spreads, largest = self._at.means.copy(), self._at.spreads, shares.argmax()
        covariances = correlations * (spreads[:, :, None] * spreads[:, None, :])
        thresholds = cuts[largest] * spreads[largest, :, None] + means[largest, :, None]
        return Mixture(shares.copy(), means, covariances, pad_edges(thresholds, sizes), sizes)


def point_of(factors: Factors, margins: Floats, shape: Shape) -> Floats:
    """The coordinates of factors with the answer probabilities ``margins`` (P, C).

    Leading axes of ``factors`` give several points.
    """
    shares, means, covariances, loadings = factors
    lead, n_dims = shares.shape[:-1], shape.n_dims
    roots = covariances[..., :0]
    if n_dims and shape.equal:
        root, inverse_root = symmetric_roots((shares[..., None, None] * covariances).sum(-3))
        means = means @ inverse_root
        loadings = np.concatenate([loadings[..., :n_dims] @ root, loadings[..., n_dims:]], -1)
        loadings /= np.linalg.norm(loadings, axis=-1, keepdims=True)
    elif n_dims:
        roots = symmetric_roots(covariances)[0]
    logits = np.broadcast_to(np.log(np.maximum(margins, 1e-12)), lead + margins.shape)
    parts = (np.log(shares), means, roots, loadings, logits)
    return np.concatenate([part.reshape(*lead, -1) for part in parts], axis=-1)


def point_near(mixture: Mixture, shape: Shape) -> Floats:
    """The coordinates of a mixture, or of its projection when ``shape`` cannot hold it."""
    factors = find_factors(mixture.shares, mixture.means, mixture.covariances, shape.n_dims)
    return point_of(factors, mixture.margins(), shape)


def step_scales(point: Floats, shape: Shape, nobs: float, repeats: float) -> Floats:
    """Rough inverse curvatures of the log-likelihood, which counts a margin ``repeats`` times.

    The constants were chosen by counting iterations; they change the path, not the optimum.
    """
    curvatures = np.ones(len(point))
    at, curvature = _split(np.exp(point), shape), _split(curvatures, shape)
    reach = np.maximum(at.logits / at.logits.sum(), 0.05) * max(0.4, 0.1 * repeats)
    curvature.logits[:] = 0.25 * reach
    curvature.means[:] = 0.5 * reach[:, None]
    curvature.roots[:] = reach[:, None, None]
    margins = at.answers / at.answers.sum(axis=1, keepdims=True)
    curvature.answers[:] = repeats * np.maximum(margins, 1e-4)
    return 1 / (nobs * curvatures)

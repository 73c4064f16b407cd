"""Starting points, made by partitioning a sample of the answer patterns."""

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats, Ints
from ordmix._data.patterns import NO_ANSWER, Patterns
from ordmix._parameters.coordinates import point_of
from ordmix._parameters.factors import find_factors
from ordmix._parameters.mixture import Mixture
from ordmix._parameters.shape import Shape

SAMPLE_SIZE = 2000
_LLOYD_STEPS = 8
# A hard partition leaves too little spread within its parts; this much is added to each.
_EXTRA_VARIANCE = 0.1
_KINDS = ("k-means", "item split", "random", "item split", "random")


def _normal_scores(codes: Ints, margins: Floats) -> Floats:
    """The mean of a standard normal within each answer's category; 0 for no answer."""
    cuts = ndtri(np.clip(np.cumsum(margins, axis=1), 0, 1))
    heights = np.pad(np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi), ((0, 0), (1, 0)))
    means = -np.diff(heights) / np.maximum(margins, 1e-9)
    return np.where(codes == NO_ANSWER, 0.0, means[np.arange(len(margins)), codes])


def _k_means(scores: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Weighted Lloyd steps from k-means++ seeds."""
    centres = np.empty((n_clusters, scores.shape[1]))
    gaps = np.full(len(scores), 1e6)
    for g in range(n_clusters):
        chances = np.cumsum(weights * (gaps + 1e-9))
        centres[g] = scores[np.searchsorted(chances, rng.random() * chances[-1])]
        gaps = np.minimum(gaps, ((scores - centres[g]) ** 2).sum(axis=1))
    for _ in range(_LLOYD_STEPS):
        labels = (scores @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        members = (labels == np.arange(n_clusters)[:, None]) * weights
        centres = members @ scores / (members.sum(axis=1, keepdims=True) + 1e-12)
    return labels


def _slices(positions: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Cut a line into parts of random size."""
    order = np.argsort(positions)
    ranks = np.empty(len(order))
    ranks[order] = np.cumsum(weights[order]) - weights[order] / 2
    return np.searchsorted(np.cumsum(rng.dirichlet(np.full(n_clusters, 3.0)))[:-1], ranks)


def _moments(
    scores: Floats, weights: Floats, labels: Ints, n_clusters: int
) -> tuple[Floats, Floats, Floats]:
    """Shares, means and covariances of a partition; a little of every row joins every part."""
    members = ((labels == np.arange(n_clusters)[:, None]) + 0.02) * weights
    totals = members.sum(axis=1)
    members /= totals[:, None]
    means = members @ scores
    covariances = np.array([(scores.T * row) @ scores for row in members])
    covariances += _EXTRA_VARIANCE * np.eye(scores.shape[1]) - means[:, :, None] * means[:, None]
    return totals / totals.sum(), means, covariances


def starting_points(
    patterns: Patterns, margins: Floats, shape: Shape, n_starts: int, seed: int
) -> tuple[list[str], Floats]:
    """The kinds and coordinates of the first ``n_starts`` starts, in the patterns' arrangement.

    Start k has a random stream of its own, so it is the same however many starts there are.
    """
    sample = patterns.thinned(SAMPLE_SIZE)
    scores = _normal_scores(sample.arranged_codes(), margins)
    weights = sample.weights / sample.weights.sum()
    n_clusters, n_items = shape.n_clusters, len(shape.sizes)
    items = np.random.default_rng([seed, 0]).permutation(n_items)
    kinds = [_KINDS[k % len(_KINDS)] for k in range(n_starts)]
    partitions = []
    for k, kind in enumerate(kinds):
        rng = np.random.default_rng([seed, 1, k])
        if kind == "k-means":
            labels = _k_means(scores, weights, n_clusters, rng)
        elif kind == "item split":
            item = items[kinds[:k].count(kind) % n_items]
            positions = scores[:, item] + 0.1 * rng.standard_normal(len(scores))
            labels = _slices(positions, weights, n_clusters, rng)
        else:
            # Distance from a random point: far away it splits by position, near by by spread.
            centre = rng.standard_normal(n_items) * rng.exponential()
            distances = (scores - centre) ** 2 @ rng.exponential(size=n_items) ** 2
            labels = _slices(distances, weights, n_clusters, rng)
        partitions.append(_moments(scores, weights, labels, n_clusters))
    shares, means, covariances = (np.array(part) for part in zip(*partitions, strict=True))
    if shape.equal:
        covariances = (shares[..., None, None] * covariances).sum(axis=1, keepdims=True)
        covariances = np.repeat(covariances, n_clusters, axis=1)
    return kinds, point_of(find_factors(shares, means, covariances, shape.n_dims), margins, shape)


def split_cluster(mixture: Mixture, cluster: int) -> Mixture:
    """The mixture with one more cluster: ``cluster`` halved along the line that separates it."""
    shares, means, covariances = mixture.shares, mixture.means, mixture.covariances
    direction = means[cluster] - shares @ means
    length = np.sqrt(direction @ np.linalg.lstsq(covariances[cluster], direction)[0])
    shift = 0.5 * direction / max(length, 1e-12)
    doubled = mixture.reordered(np.append(np.arange(len(shares)), cluster))
    for place, sign in ((cluster, 1), (-1, -1)):
        doubled.shares[place] /= 2
        doubled.means[place] += sign * shift
        doubled.covariances[place] -= np.outer(shift, shift)
    return doubled

"""Starting points, made by partitioning a sample of the answer patterns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats, Ints, flattened
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._model.likelihood.full import cluster_loglikes, mix
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories, widest
from ordmix._model.parameters.quantiles import Quantiles, margin_coordinates
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.parameters.within import Dense, Factored, Within

SAMPLE_SIZE = 2000
_LLOYD_STEPS = 8
# A hard partition leaves too little spread within its parts; this much is added to each.
_EXTRA_VARIANCE = 0.1
_KINDS = ("k-means", "item split", "random", "item split", "random")
_GAP_KINDS = ("k-means", "gap", "item split", "gap", "random")
_GROWTH_KINDS = ("k-means", "course", "course", "random", "course")
_GAP_TRIES, _GAP_STEPS, _MOST_AXES = 8, 25, 15
_MARK_GAP = 2 * ndtri(2 / 3)  # in the item's standard deviations
_MOST_SEEDED, _SEED_RANGE = 0.15, 7.5  # the share of the patterns that a seeded cluster gathers
_MOST_TAKEN = 0.85  # of a factor's variance, by the clusters of a start
RESEEDED = "reseeded"  # the kind of a start that keeps all but one cluster of the best so far
BLUR = 0.02  # this much of every row joins every part


class Sample(NamedTuple):
    """Some of the patterns as numbers, with the items arranged."""

    answers: Answers
    weights: Floats  # they sum to 1
    margins: Floats  # (items, C)
    scores: Floats  # (n, latent items) with mean 0 and variance about 1; 0 for no answer
    indicators: Floats  # (n, nominal items, C)

    @classmethod
    def of(
        cls, patterns: Patterns, margins: Floats, shape: Shape, most: int = SAMPLE_SIZE
    ) -> "Sample":
        sample, n_latent = patterns.thinned(most), len(shape.sizes)
        answers, weights = sample.arranged(), sample.weights / sample.weights.sum()
        scores = _normal_scores(answers.codes, margins)[:, :n_latent]
        if len(shape.marks):
            units = (answers.values - shape.marks.mean(axis=1)) / np.diff(shape.marks)[:, 0]
            scores[:, shape.n_ordinal :] = np.nan_to_num(units) * _MARK_GAP
        indicators = answers.codes[:, n_latent:, None] == np.arange(widest(shape.nominal_sizes))
        return cls(answers, weights, margins, scores, indicators.astype(float, order="C"))

    def features(self) -> Floats:
        """The scores, and the nominal answers as centred indicators."""
        flat = flattened(self.indicators, 2)
        nominal = 1.4 * (flat - self.weights @ flat)
        return np.hstack([self.scores, nominal]) if self.scores.size else nominal


def _normal_scores(codes: Ints, margins: Floats) -> Floats:
    """The mean of a standard normal within each answer's category; 0 for no answer."""
    cuts = ndtri(np.clip(np.cumsum(margins, axis=1), 0, 1))
    heights = np.pad(np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi), ((0, 0), (1, 0)))
    means = -np.diff(heights) / np.maximum(margins, 1e-9)
    return np.where(codes == NO_ANSWER, 0.0, means[np.arange(len(margins)), codes])


def _k_means(scores: Floats, weights: Floats, n_clusters: int, rng: np.random.Generator) -> Ints:
    """Weighted Lloyd steps from k-means++ seeds."""
    centres = np.empty((n_clusters, scores.shape[1]))
    gaps, lengths = np.full(len(scores), 1e6), np.vecdot(scores, scores)
    for g in range(n_clusters):
        probabilities = np.cumsum(weights * (gaps + 1e-9))
        centres[g] = scores[np.searchsorted(probabilities, rng.random() * probabilities[-1])]
        gaps = np.minimum(
            gaps, np.abs(lengths - 2 * (scores @ centres[g]) + centres[g] @ centres[g])
        )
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


class _Gaps:
    """Partitions along the gaps in the leading principal components.

    k-means cuts the longest axis, which a common factor usually is. Gaussian mixtures with one
    covariance ignore the lengths, and on a few components many of them cost less than one step.
    """

    def __init__(self, scores: Floats, weights: Floats, shape: Shape) -> None:
        if shape.n_nodes:  # or the gaps found are between mild and extreme respondents
            scores = scores / np.sqrt((scores**2).mean(axis=1, keepdims=True) + 0.3)
        scores = scores - weights @ scores
        values, vectors = np.linalg.eigh((scores.T * weights) @ scores)
        width = min((shape.n_factors or max(2, (values > 1).sum())) + shape.n_dims, _MOST_AXES)
        self._points = (scores @ vectors / np.sqrt(np.maximum(values, 1e-6)))[:, ::-1][:, :width]
        self._weights, self._n_clusters = weights, shape.n_clusters

    def labels(self, rng: np.random.Generator) -> Ints:
        points, weights, n_clusters = self._points.T.copy(), self._weights, self._n_clusters
        seeds = rng.choice(len(weights), (_GAP_TRIES, n_clusters), p=weights)
        centres, logs = 0.6 * points.T[seeds], np.zeros((_GAP_TRIES, n_clusters, 1))
        slopes = 2 * centres
        for _ in range(_GAP_STEPS):
            joint = slopes @ points + logs - 0.5 * (slopes * centres).sum(axis=-1, keepdims=True)
            highest = joint.max(axis=1, keepdims=True)
            members = np.exp(joint - highest)
            totals = members.sum(axis=1, keepdims=True)
            members *= weights / totals
            shares = members.sum(axis=-1, keepdims=True) + 1e-9
            centres, logs = members @ points.T / shares, np.log(shares)
            within = (1 + 1e-3) * np.eye(len(points)) - centres.mT @ (shares * centres)
            slopes = centres @ np.linalg.inv(within)
        fits = (highest + np.log(totals))[:, 0] @ weights - 0.5 * np.linalg.slogdet(within)[1]
        fits += 2e-3 * logs.sum(axis=(1, 2)) - 0.5 * np.trace(np.linalg.inv(within), 0, 1, 2)
        return members[fits.argmax()].argmax(axis=0)


def _courses(sample: Sample, shape: Shape) -> Floats:
    """Each person's own curve, from the waves that they have, on axes of equal spread."""
    assert shape.pattern
    powers = np.array(shape.pattern.times)[:, None] ** np.arange(len(shape.pattern.names))
    basis, given = np.linalg.qr(powers)[0], sample.answers.codes != NO_ANSWER
    information = (basis.T * given[:, None]) @ basis + 0.1 * np.eye(basis.shape[1])
    curves = np.linalg.solve(information, (sample.scores @ basis)[..., None])[..., 0]
    return curves / np.sqrt(sample.weights @ curves**2 + 1e-12)


def mixture_of(sample: Sample, members: Floats, shape: Shape) -> Mixture:
    """The moments of weighted parts (G, n) of the sample, as a start for ``shape``."""
    scores, members = sample.scores, members * sample.weights
    totals = members.sum(axis=1)
    members, shares = members / totals[:, None], totals / totals.sum()
    means = members @ scores
    extra = _EXTRA_VARIANCE * np.eye(scores.shape[1])
    within: Within
    if shape.diagonal and shape.n_dims < shape.n_clusters:
        variances = members @ scores**2 - means**2 + _EXTRA_VARIANCE
        if not shape.own_variances:
            variances[:] = shares @ variances
        within = Factored(np.zeros((*means.shape, 0)), variances, 0)
    elif shape.equal:
        pooled = (scores.T * (shares @ members)) @ scores - (means.T * shares) @ means + extra
        within = Dense(np.broadcast_to(pooled, (len(shares), *pooled.shape)))
    else:
        squares = np.array([(scores.T * row) @ scores for row in members])
        within = Dense(squares + (extra - means[:, :, None] * means[:, None]))
    probabilities = np.tensordot(members, sample.indicators, 1) + 1e-3 * real_categories(
        shape.nominal_sizes
    )
    nominal = Nominal(
        probabilities / probabilities.sum(axis=-1, keepdims=True), shape.nominal_sizes
    )
    start = Mixture(shares, means, within, np.zeros(0), shape.sizes, nominal=nominal)
    if not len(shape.sizes):
        return start
    logits = np.log(np.maximum(sample.margins[: len(shape.sizes), : widest(shape.sizes)], 1e-12))
    logits[shape.n_ordinal :, :2] = 0.0, np.log(_MARK_GAP)
    thresholds = Quantiles(shape._replace(n_clusters=len(shares))).place(
        logits, shares, means, start.spreads()
    )
    return start._replace(thresholds=thresholds)


def partitions(
    sample: Sample, shape: Shape, n_starts: int, seed: int
) -> Iterator[tuple[str, Floats]]:
    """The kinds and parts (G, n) of the first ``n_starts`` starts.

    Start k has a random stream of its own, so it is the same however many starts there are.
    """
    scores, weights, n_clusters = sample.features(), sample.weights, shape.n_clusters
    correlated = not (shape.classic or shape.diagonal or shape.growth) and n_clusters > 1
    gaps = _Gaps(sample.scores, weights, shape) if correlated else None
    cycle = _GAP_KINDS if gaps else _GROWTH_KINDS if shape.growth else _KINDS
    scores = _courses(sample, shape) if shape.growth else scores
    items = np.random.default_rng([seed, 0]).permutation(scores.shape[1])
    kinds = [cycle[k % len(cycle)] for k in range(n_starts)]
    squares = scores**2
    for k, kind in enumerate(kinds):
        rng = np.random.default_rng([seed, 1, k])
        if kind == "k-means":
            labels = _k_means(scores, weights, n_clusters, rng)
        elif kind == "gap" and gaps:
            labels = gaps.labels(rng)
        elif kind == "course":
            labels = _slices(scores @ rng.standard_normal(len(items)), weights, n_clusters, rng)
        elif kind == "item split":
            item = items[kinds[:k].count(kind) % len(items)]
            positions = scores[:, item] + 0.1 * rng.standard_normal(len(scores))
            labels = _slices(positions, weights, n_clusters, rng)
        else:
            # Distance from a random point: far away it splits by position, near by by spread.
            centre = rng.standard_normal(len(items)) * rng.exponential()
            scales = rng.exponential(size=len(items)) ** 2
            distances = squares @ scales - 2 * (scores @ (centre * scales))  # less a constant
            labels = _slices(distances, weights, n_clusters, rng)
        yield kind, (labels == np.arange(n_clusters)[:, None]) + BLUR


def starting_points(
    sample: Sample, shape: Shape, n_starts: int, seed: int
) -> tuple[list[str], list[Floats]]:
    """Their kinds and coordinates, in the patterns' arrangement."""
    coordinates, kinds, points = Coordinates(shape), [], []
    for kind, members in partitions(sample, shape, n_starts, seed):
        kinds.append(kind)
        points.append(coordinates.point(mixture_of(sample, members, shape)))
    return kinds, points


def split_continuum(sample: Sample, members: Floats, continuum: Mixture, shape: Shape) -> Mixture:
    """Clusters like these parts (G, n), with the margins and correlations of a factor model.

    The clusters take over part of its factors' variance, so the start fits nearly as well as it.
    """
    continuum, members = continuum.standardised(), members * sample.weights
    assert isinstance(continuum.within, Factored)
    (loadings,), (uniqueness,), _ = continuum.within
    shares = members.sum(axis=1) / members.sum()
    means = members @ sample.scores / members.sum(axis=1)[:, None]
    roots = np.sqrt(uniqueness + 0.1)
    places = np.linalg.lstsq(loadings / roots[:, None], ((means - shares @ means) / roots).T)[0]
    taken, axes = np.linalg.eigh((places * shares) @ places.T)
    kept = np.minimum(taken, _MOST_TAKEN).clip(1e-12)
    places = (axes * np.sqrt(kept / np.maximum(taken, kept))) @ axes.T @ places
    left = loadings @ axes * np.sqrt(1 - kept)
    within = Factored.of(
        np.zeros((len(shares), len(left), 0)), left, np.tile(uniqueness, (len(shares), 1))
    )
    start = continuum._replace(shares=shares, means=(loadings @ places).T, within=within)
    logits = margin_coordinates(continuum)
    return start._replace(
        thresholds=Quantiles(shape).place(logits, shares, start.means, start.spreads())
    )


def seeded_points(
    sample: Sample, shape: Shape, leader: Floats, numbers: range, seed: int
) -> tuple[list[str], list[Floats]]:
    """Further starts, with clusters around random patterns, which may be rare ones.

    A missed optimum mostly differs from the ``leader`` in one small cluster, so most of them move
    only one.
    """
    coordinates, scores, n_clusters = Coordinates(shape), sample.features(), shape.n_clusters
    mixture, kinds, points = coordinates.mixture(leader), [], []
    logs = cluster_loglikes(mixture, sample.answers, 1)
    lengths = (scores**2).sum(axis=1)
    for k in numbers:
        rng = np.random.default_rng([seed, 1, k])
        centres = rng.choice(scores, (n_clusters, 1))[:, 0]
        distances = np.round(lengths - 2 * centres @ scores.T, 9)  # less a constant
        reach = len(scores) * _MOST_SEEDED * _SEED_RANGE ** -rng.random((n_clusters, 1))
        members = np.exp(-distances.argsort(axis=1).argsort(axis=1) / reach) + 1e-3
        if k % 4:
            stays = np.arange(n_clusters) != rng.integers(n_clusters)
            members[stays] = mix(mixture.shares[stays], logs[:, stays])[1].T
        kinds.append(RESEEDED if k % 4 else "seeded")
        members = members / members.sum(axis=0) + 0.1 * BLUR
        points.append(coordinates.point(mixture_of(sample, members, shape)))
    return kinds, points

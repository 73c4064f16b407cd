"""Starting points, made by partitioning a sample of the answer patterns.

Each answer is replaced by a normal score, which stands in for its latent value. A partition of the
n patterns is held as *members* (G, n): how much each pattern belongs to each of the G clusters.
The shares, means and covariances of the parts make a mixture, and that mixture's coordinates for
the optimiser are a start's *point*. Its *kind* says how it was partitioned.

The P *latent* items are the ordinal ones, and then the continuous ones. Nominal items follow them.
An item has at most C answers. A continuous item has two *marks* that act as its thresholds: the
tertiles of a normal variable with its mean and variance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Bools, Floats, Ints, flattened
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns
from ordmix._fitting.estimation.partitioning import GapPartitions, k_means, slices
from ordmix._fitting.estimation.policies import STARTS
from ordmix._model.likelihood.full import mix
from ordmix._model.parameters.mixture import Mixture, Nominal, real_categories, widest
from ordmix._model.parameters.quantiles import Quantiles, margin_coordinates
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.whole import Coordinates
from ordmix._model.parameters.within import Dense, Factored, Within

SAMPLE_SIZE = STARTS.n_patterns
BLUR = STARTS.blur  # this much of every pattern joins every part, so that none is empty
GIVEN = "given"  # the kind of a start that the caller supplied
RESEEDED = "reseeded"  # the kind of a start that keeps all but one cluster of the best so far
_MARK_GAP = 2 * ndtri(2 / 3)  # between the tertiles of a standard normal


class StartingPoints(NamedTuple):
    """Starts that are yet to be run."""

    kinds: list[str]
    points: list[Floats]
    seconds: float = 0.0  # of any optimisation that made them, by the model of the cost

    def add(self, kind: str, point: Floats) -> None:
        self.kinds.append(kind)
        self.points.append(point)

    def followed_by(self, others: "StartingPoints") -> "StartingPoints":
        seconds = self.seconds + others.seconds
        return StartingPoints(self.kinds + others.kinds, self.points + others.points, seconds)


class Sample(NamedTuple):
    """Some of the patterns as numbers, with the items in the optimiser's order."""

    answers: Answers
    weights: Floats  # they sum to 1
    margins: Floats  # (items, C) the share of each answer in the whole data
    scores: Floats  # (n, P) with mean 0 and variance about 1; 0 for no answer
    indicators: Floats  # (n, nominal items, C) 1 for the answer that was given

    @classmethod
    def of(
        cls, patterns: Patterns, margins: Floats, shape: Shape, most: int = SAMPLE_SIZE
    ) -> "Sample":
        """Return an evenly spaced sample of at most ``most`` patterns, with their scores.

        A continuous item is scaled so that its marks lie at the tertiles of a standard normal.
        """
        sample = patterns.thinned(most)
        answers = sample.arranged()
        weights = sample.weights / sample.weights.sum()
        n_latent = len(shape.sizes)
        scores = _normal_scores(answers.codes, margins)[:, :n_latent]
        if shape.n_continuous:
            in_mark_gaps = (answers.values - shape.marks.mean(axis=1)) / np.diff(shape.marks)[:, 0]
            scores[:, shape.n_ordinal :] = np.nan_to_num(in_mark_gaps) * _MARK_GAP
        indicators = answers.codes[:, n_latent:, None] == np.arange(widest(shape.nominal_sizes))
        return cls(answers, weights, margins, scores, indicators.astype(float, order="C"))

    def given_predictors(self, shape: Shape) -> "Sample":
        """Return the sample without its predictors, and with what they leave of the scores."""
        if not shape.n_predictors:
            return self
        scores, predictors = np.hsplit(self.scores, [-shape.n_predictors])
        roots = np.sqrt(self.weights)[:, None]
        slopes, *_ = np.linalg.lstsq(roots * predictors, roots * scores)
        is_answered = self.answers.codes[:, : scores.shape[1]] != NO_ANSWER
        return self._replace(scores=is_answered * (scores - predictors @ slopes))

    def features(self) -> Floats:
        """Return the scores, and beside them the nominal answers as centred indicators."""
        indicators = flattened(self.indicators, 2)
        nominal = STARTS.nominal_weight * (indicators - self.weights @ indicators)
        return np.hstack([self.scores, nominal]) if self.scores.size else nominal


def _normal_scores(codes: Ints, margins: Floats) -> Floats:
    """Return the mean of a standard normal within each answer's category, or 0 for no answer.

    For a category of probability p between the cuts a and b, that is (phi(a) - phi(b)) / p.
    """
    cuts = ndtri(np.clip(np.cumsum(margins, axis=1), 0, 1))
    densities = np.exp(-0.5 * cuts**2) / np.sqrt(2 * np.pi)
    densities = np.pad(densities, ((0, 0), (1, 0)))  # 0 at minus infinity
    means = -np.diff(densities) / np.maximum(margins, 1e-9)
    return np.where(codes == NO_ANSWER, 0.0, means[np.arange(len(margins)), codes])


def starting_points(sample: Sample, shape: Shape, n_starts: int, seed: int) -> StartingPoints:
    """Return the first ``n_starts`` starts for a model of this shape."""
    coordinates = Coordinates(shape)
    starts = StartingPoints([], [])
    for kind, members in partitions(sample, shape, n_starts, seed):
        starts.add(kind, coordinates.point(mixture_of(sample, members, shape)))
    return starts


def partitions(
    sample: Sample, shape: Shape, n_starts: int, seed: int
) -> Iterator[tuple[str, Floats]]:
    """Yield the kind and the members (G, n) of each of the first ``n_starts`` starts.

    The kinds that suit the model take turns:

    - "k-means" clusters the scores.
    - "gap" looks for gaps in their principal components, where factors could hide the clusters.
    - "course" slices people's growth curves along a random direction.
    - "item split" slices one item. The items take turns too, in a random order.
    - "random" slices the distance from a random point.

    Start k has a random stream of its own, so it is the same however many starts there are.
    """
    sample = sample.given_predictors(shape)
    weights = sample.weights
    n_clusters = shape.n_clusters
    scores = _growth_curves(sample, shape) if shape.growth else sample.features()
    n_columns = scores.shape[1]
    squares = scores**2
    items = np.random.default_rng([seed, 0]).permutation(n_columns)
    cycle = _kinds_for(shape)
    kinds = [cycle[k % len(cycle)] for k in range(n_starts)]
    gaps = GapPartitions(sample.scores, weights, shape) if "gap" in cycle else None
    for k, kind in enumerate(kinds):
        rng = np.random.default_rng([seed, 1, k])
        if kind == "k-means":
            labels = k_means(scores, weights, n_clusters, rng)
        elif kind == "gap" and gaps:
            labels = gaps.labels(rng)
        elif kind == "course":
            labels = slices(scores @ rng.standard_normal(n_columns), weights, n_clusters, rng)
        elif kind == "item split":
            n_earlier_splits = kinds[:k].count(kind)
            item = items[n_earlier_splits % n_columns]
            positions = scores[:, item] + STARTS.tie_noise * rng.standard_normal(len(scores))
            labels = slices(positions, weights, n_clusters, rng)
        else:
            labels = slices(_random_distances(scores, squares, rng), weights, n_clusters, rng)
        yield kind, members_of(labels, n_clusters)


def _kinds_for(shape: Shape) -> tuple[str, ...]:
    """Return the kinds of partition that the starts of this model take in turn."""
    if shape.growth:
        return STARTS.growth_kinds
    if shape.is_papers_model or shape.diagonal or shape.n_clusters == 1:
        return STARTS.kinds
    return STARTS.correlated_kinds


def members_of(labels: Ints, n_clusters: int) -> Floats:
    """Return the members (G, n) of the partition that gives the patterns these labels."""
    return (labels == np.arange(n_clusters)[:, None]) + BLUR


def _random_distances(scores: Floats, squares: Floats, rng: np.random.Generator) -> Floats:
    """Return squared distances from a random point, less a constant, with random column weights.

    Slicing them splits the patterns by position if the point is far away, and by spread if near.
    """
    n_columns = scores.shape[1]
    centre = rng.standard_normal(n_columns) * rng.exponential()
    column_weights = rng.exponential(size=n_columns) ** 2
    return squares @ column_weights - 2 * (scores @ (centre * column_weights))


def _growth_curves(sample: Sample, shape: Shape) -> Floats:
    """Return the coefficients of each person's own polynomial in time, on axes of equal spread.

    The items are the waves. Each curve is a ridge regression of the person's scores on orthonormal
    polynomials, over the waves that they answered.
    """
    assert shape.parameter_table
    n_terms = len(shape.parameter_table.scale_names)
    powers = np.array(shape.parameter_table.times)[:, None] ** np.arange(n_terms)
    basis = np.linalg.qr(powers).Q  # (waves, terms)
    answered = sample.answers.codes[:, : len(basis)] != NO_ANSWER
    ridge = STARTS.curve_ridge * np.eye(basis.shape[1])
    information = (basis.T * answered[:, None]) @ basis + ridge  # (n, terms, terms)
    curves = np.linalg.solve(information, (sample.scores @ basis)[..., None])[..., 0]
    return curves / np.sqrt(sample.weights @ curves**2 + 1e-12)


def mixture_of(sample: Sample, members: Floats, shape: Shape) -> Mixture:
    """Return the mixture that has the moments of these parts (G, n), as a start for ``shape``.

    Shares, means and covariances are those of the scores in each part, and nominal probabilities
    are its proportions. The thresholds are placed so that the mixture has the observed margins.
    """
    weighted = members * sample.weights
    totals = weighted.sum(axis=1)
    shares = totals / totals.sum()
    part_weights = weighted / totals[:, None]  # each row sums to 1
    means = part_weights @ sample.scores
    within = _covariances_within(sample.scores, part_weights, shares, means, shape)

    floor = STARTS.extra_probability * real_categories(shape.nominal_sizes)
    proportions = np.tensordot(part_weights, sample.indicators, 1) + floor
    nominal = Nominal(proportions / proportions.sum(axis=-1, keepdims=True), shape.nominal_sizes)
    start = Mixture(shares, means, within, np.zeros(0), shape.sizes, nominal=nominal)
    if not len(shape.sizes):
        return start

    # An ordinal item's thresholds are given by the logs of its margin. A continuous item's are
    # given by the centre of its marks, and the log of the gap between them.
    margins = sample.margins[: len(shape.sizes), : widest(shape.sizes)]
    logits = np.log(np.maximum(margins, 1e-12))
    logits[shape.n_ordinal :, 0] = 0.0
    logits[shape.n_ordinal :, 1] = np.log(_MARK_GAP)
    quantiles = Quantiles(shape._replace(n_clusters=len(shares)))
    return start._replace(thresholds=quantiles.place(logits, shares, means, start.spreads()))


def _covariances_within(
    scores: Floats, part_weights: Floats, shares: Floats, means: Floats, shape: Shape
) -> Within:
    """Return the covariances of the scores within the parts, as far as the model lets them differ.

    They are variances alone, one pooled matrix, or a matrix for each part. All get some extra
    variance, since a hard partition leaves too little spread within its parts.
    """
    if shape.diagonal and shape.n_dims < shape.n_clusters:
        variances = part_weights @ scores**2 - means**2 + STARTS.extra_variance
        if not shape.own_variances:
            variances[:] = shares @ variances
        no_loadings = np.zeros((*means.shape, 0))
        return Factored(no_loadings, variances, 0)

    extra = STARTS.extra_variance * np.eye(scores.shape[1])
    if shape.equal:
        second_moments = (scores.T * (shares @ part_weights)) @ scores
        pooled = second_moments - (means.T * shares) @ means + extra
        return Dense(np.broadcast_to(pooled, (len(shares), *pooled.shape)))
    second_moments = np.array([(scores.T * weights) @ scores for weights in part_weights])
    return Dense(second_moments + (extra - means[:, :, None] * means[:, None]))


def posteriors_without_one(
    shares: Floats, loglikes: Floats, rng: np.random.Generator
) -> tuple[Bools, Floats]:
    """Drop a random cluster. Return which ones stay, and the posteriors (G - 1, n) among those.

    ``loglikes`` (n, G) are the patterns' log probabilities within each cluster.
    """
    stays = np.arange(len(shares)) != rng.integers(len(shares))
    _, posteriors = mix(shares[stays], loglikes[:, stays])
    return stays, posteriors.T


def split_continuum(sample: Sample, members: Floats, continuum: Mixture, shape: Shape) -> Mixture:
    """Return clusters like these parts (G, n), with the margins and correlations of a factor model.

    ``continuum`` is one cluster with covariance L L' + diag(uniqueness). Each part gets the factor
    means f_g that best give its mean scores as L f_g, by weighted least squares. Their covariance B
    between the parts is shrunk until it leaves some of every factor's variance. The clusters then
    have the means L f_g, and the covariance L (I - B) L' + diag(uniqueness).

    So the total covariance is unchanged, and the start fits nearly as well as the continuum.
    """
    continuum = continuum.standardised()
    assert isinstance(continuum.within, Factored)
    loadings = continuum.within.loadings[0]  # L, (P, factors)
    uniqueness = continuum.within.uniqueness[0]
    weighted = members * sample.weights
    shares = weighted.sum(axis=1) / weighted.sum()
    means = weighted @ sample.scores / weighted.sum(axis=1)[:, None]

    noise = np.sqrt(uniqueness + 0.1)  # so that no item with little uniqueness decides alone
    centred = means - shares @ means
    factor_means, *_ = np.linalg.lstsq(loadings / noise[:, None], (centred / noise).T)
    between, axes = np.linalg.eigh((factor_means * shares) @ factor_means.T)
    allowed = np.minimum(between, STARTS.most_factor_variance).clip(1e-12)
    shrinkage = np.sqrt(allowed / np.maximum(between, allowed))
    factor_means = (axes * shrinkage) @ axes.T @ factor_means

    loadings_within = loadings @ axes * np.sqrt(1 - allowed)
    no_own_loadings = np.zeros((len(shares), len(loadings), 0))
    within = Factored.of(no_own_loadings, loadings_within, np.tile(uniqueness, (len(shares), 1)))
    start = continuum._replace(shares=shares, means=(loadings @ factor_means).T, within=within)
    logits = margin_coordinates(continuum)
    thresholds = Quantiles(shape).place(logits, shares, start.means, start.spreads())
    return start._replace(thresholds=thresholds)

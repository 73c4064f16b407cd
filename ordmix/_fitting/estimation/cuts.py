"""Where to cut a continuum into segments. Its likelihood does not say, so a rule does.

A *continuum* is a fitted model with one cluster, in which people differ by degree. The rule takes
*scores* (n, P): the answers of n patterns to P items, as numbers with mean 0 and variance 1.

- By *answers*, the first principal axis of the scores is cut into *levels*, at the best places for
  a normal variable. A level may be cut again into *parts*, on the second axis.
- By *priorities*, each person's *mean answer* is set aside, and what they rate above or below it is
  kept. Priorities spread over many axes of about equal length, so they are gathered round centres,
  by a k-means with soft borders.

Both give `Cuts`. Those project the scores on some axes, find the level on the first, and take the
segment of that level whose linear function of the projections (slopes and intercept) is highest.
Projections are rounded to DIGITS, so that rounding error cannot move somebody who lies on a cut.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import scipy  # which imports its parts only when they are used
from scipy.special import ndtr, ndtri

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.covariances import covariances_at, hermite_terms
from ordmix._data.survey.patterns import Patterns, even_sample
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._model.parameters.rule import DIGITS, Cuts, Scoring


class CutPolicy(NamedTuple):
    """How a continuum is cut. These are judgements.

    benchmarks/segments.py compares the segments that they give with those of k-means.
    """

    # The second axis varies more between samples than the first, so what it explains counts less.
    second_axis_weight: float = 0.4
    least_of_due_share: float = 0.5  # a part keeps this much of its share of a normal variable
    same_scale_ratio: float = 1.5  # items whose ranges differ by no more than this share one unit
    most_priority_axes: int = 30  # the principal axes of the priorities that are used
    most_patterns: int = 2000  # that the k-means of priorities is run on
    n_starts: int = 6  # of that k-means
    seed_shrinkage: float = 0.5  # its centres begin at this multiple of random patterns
    n_steps: int = 60  # that each start takes
    # The variance within its clusters, as a share of the first axis's. Each is tried in turn,
    softnesses: tuple[float, ...] = (0.45, 0.25, 0.12, 0.03)
    least_distance: float = 0.4  # until all centres are this far apart, in that axis's deviations
    # Borders are tilted until at most this share of the mean answer's variance is between segments,
    most_mean_answer_share: float = 0.08
    tilt_rate: float = 0.05  # by steps of this size,
    most_tilts: int = 100  # and by at most so many


_POLICY = CutPolicy()


def scoring_of(survey: Survey, continuum: Mixture) -> Scoring:
    """Return what turns answers into scores: their numbers, means, deviations and correlations.

    Means and deviations are the sample's, among those who answered. The correlations are those that
    the continuum implies for the answers as numbers, which missing answers cannot make indefinite.
    """
    items = survey.codebook.of_kind("ordinal")
    patterns = survey.rows("Segments").patterns
    points = np.zeros((len(items), widest(continuum.sizes)))
    for row, item in zip(points, items, strict=True):
        row[:] = np.resize(item.expected_points, len(row))  # what pads a short scale is never used

    n_latent = len(continuum.sizes)
    unscaled = Scoring(points, np.zeros(n_latent), np.ones(n_latent), np.eye(n_latent))
    values = unscaled.given(patterns.answers)  # NaN for no answer
    n_answered = patterns.weights @ np.isfinite(values)
    means = patterns.weights @ np.nan_to_num(values) / n_answered
    variances = patterns.weights @ np.nan_to_num(values - means) ** 2 / n_answered
    correlations = _implied_correlations(survey, continuum, points, variances)
    return Scoring(points, means, np.sqrt(variances), correlations)


def _implied_correlations(
    survey: Survey, continuum: Mixture, points: Floats, variances: Floats
) -> Floats:
    """Return the correlations of the answers as numbers, from those of their latent values.

    Let a_ik be the coefficients of answer i in the orthonormal Hermite polynomials of its latent
    value, scaled so that their squares sum to 1. By Mehler's formula, a latent correlation r gives

        corr(answer i, answer j) = sum over k >= 1 of a_ik a_jk r^k
    """
    coefficients = hermite_terms(survey, variances)
    coefficients /= np.linalg.norm(coefficients, axis=0)
    # An item of two answers counts "yes" as 1, even where that is the lower one.
    ordinal_signs = np.where(points[:, 1] > points[:, 0], 1, -1)
    signs = np.append(ordinal_signs, np.ones(continuum.n_continuous))
    latent_correlations = continuum.standardised().total_covariance()
    correlations = covariances_at(latent_correlations, coefficients * signs)
    np.fill_diagonal(correlations, 1.0)
    return correlations


def common_units(scoring: Scoring) -> Floats | None:
    """Return each item's standard deviation if all are answered on one scale, or else None."""
    ranges = np.ptp(scoring.points, axis=1)
    all_ordinal = len(ranges) == len(scoring.means)
    if all_ordinal and ranges.max() <= _POLICY.same_scale_ratio * ranges.min():
        return scoring.spreads
    return None


def level_weights(scoring: Scoring) -> Floats:
    """Return the weights that turn scores into a person's mean answer, less the sample's.

    That is in the points of the items' scale if they share one, and else in standard deviations.
    """
    n_items = len(scoring.means)
    units = common_units(scoring)
    return (np.ones(n_items) if units is None else units) / n_items


def to_priorities(scoring: Scoring) -> Floats:
    """Return the matrix (P, P) that turns scores into answers less the person's mean answer."""
    weights = level_weights(scoring)
    return len(weights) * np.diag(weights) - weights[:, None]


def covariance_of(values: Floats, weights: Floats) -> Floats:
    """Return the weighted covariance matrix of the columns of ``values``."""
    centred = values - weights @ values / weights.sum()
    return (centred.T * weights) @ centred / weights.sum()


def between_share(values: Floats, weights: Floats, segments: Ints) -> float:
    """Return the share of the columns' summed variance that lies between the segments.

    It is eta squared: the weighted sum of squares between the segments, over the total. Both are
    summed over the columns of ``values`` (n, k), and leave out NaN.
    """
    known_weights = np.isfinite(values) * weights[:, None]
    values = np.nan_to_num(values)
    centred = values - (known_weights * values).sum(axis=0) / (known_weights.sum(axis=0) + 1e-300)
    members = (segments == np.arange(segments.max() + 1)[:, None]).astype(float)
    segment_sums = members @ (known_weights * centred)
    segment_weights = members @ known_weights
    between = (segment_sums**2 / (segment_weights + 1e-300)).sum()
    total = (known_weights * centred**2).sum()
    return float(between / (total + 1e-300))


def _principal_axes(covariance: Floats, n_axes: int) -> tuple[Floats, Floats]:
    """Return the leading variances and their axes. Each points the way its strongest items do."""
    variances, axes = np.linalg.eigh(covariance)
    variances = variances[::-1][:n_axes]
    axes = axes[:, ::-1][:, :n_axes]
    return variances, axes * np.where((axes**3).sum(axis=0) < 0, -1, 1)


class _NormalCuts(NamedTuple):
    """A standard normal variable that is cut into parts."""

    bounds: Floats  # between the parts
    shares: Floats
    explained: float  # the variance between the parts


@cache
def _lloyd_max(n_parts: int) -> _NormalCuts:
    """Return the cuts of a standard normal variable that explain most of its variance.

    This is the quantiser of Lloyd (1982) and Max (1960). Each bound is moved, over and over, to
    midway between the means of the parts on its two sides. The mean between the bounds a and b is
    (phi(a) - phi(b)) / (Phi(b) - Phi(a)).
    """
    bounds = np.sqrt(3) * ndtri(np.arange(n_parts + 1) / n_parts)  # nearly right for many parts
    for _ in range(20 * n_parts):
        shares = np.diff(ndtr(bounds))
        means = -np.diff(np.exp(-0.5 * bounds**2)) / np.sqrt(2 * np.pi) / shares
        bounds[1:-1] = (means[1:] + means[:-1]) / 2
    return _NormalCuts(bounds[1:-1], shares, float(shares @ means**2))


class _Layout(NamedTuple):
    """How segments are shared out among the levels."""

    n_parts: tuple[int, ...]  # in each level
    explained: float  # the share of the second axis's variance that the parts explain


@cache
def _layout(n_segments: int, n_levels: int) -> _Layout:
    """Return the number of parts in each level that explains most of a normal second axis.

    Each further segment goes to the level where it gains most. A tie goes to the highest level.
    """
    level_shares = _lloyd_max(n_levels).shares
    n_parts = [1] * n_levels
    for _ in range(n_segments - n_levels):
        rises = [_lloyd_max(n + 1).explained - _lloyd_max(n).explained for n in n_parts]
        gains = (level_shares * rises).round(DIGITS)
        last_best = n_levels - 1 - int(gains[::-1].argmax())
        n_parts[last_best] += 1
    explained = level_shares @ [_lloyd_max(n).explained for n in n_parts]
    return _Layout(tuple(n_parts), float(explained))


def _bounds(positions: Floats, weights: Floats, n_parts: int) -> Floats | None:
    """Return the bounds that cut weighted positions into parts, or None if too few are distinct.

    They are the best bounds for a normal variable with the same mean and variance. On a scale with
    a floor or a ceiling, those could leave a part nearly empty. Such a bound is moved, to midway
    between two positions.
    """
    if n_parts == 1:
        return np.zeros(0)
    values, places = np.unique(positions, return_inverse=True)
    if len(values) < n_parts:
        return None
    masses = group_sums(places, weights) / weights.sum()
    mean = masses @ values
    deviation = np.sqrt(masses @ (values - mean) ** 2)
    normal = _lloyd_max(n_parts)
    bounds = (mean + deviation * normal.bounds).round(DIGITS)

    n_below = np.searchsorted(values, bounds, "right")
    moved = _with_least_shares(n_below, masses, _POLICY.least_of_due_share * normal.shares)
    return np.where(moved == n_below, bounds, (values[moved - 1] + values[moved]) / 2)


def _with_least_shares(n_below: Ints, masses: Floats, least_shares: Floats) -> Ints:
    """Move the bounds until every part has its least share if it can, and is at any rate not empty.

    ``masses`` are the shares of the distinct values, in rising order. A bound is given, and
    returned, as the number of those values below it. One pass upwards raises each bound until the
    part below it is large enough. One pass downwards lowers each for the part above it.
    """
    n_values = len(masses)
    n_parts = len(least_shares)
    mass_below = np.append(0.0, masses.cumsum())
    edges = np.array([0, *n_below, n_values])  # part k has the values edges[k] to edges[k + 1] - 1
    for k in range(1, n_parts):
        lowest = np.searchsorted(mass_below, mass_below[edges[k - 1]] + least_shares[k - 1])
        n_parts_above = n_parts - k
        edges[k] = min(max(edges[k], lowest), n_values - n_parts_above)
    for k in range(n_parts - 1, 0, -1):
        most_below = mass_below[edges[k + 1]] - least_shares[k]
        highest = np.searchsorted(mass_below, most_below, "right") - 1
        edges[k] = max(min(edges[k], highest), k)
    return edges[1:-1]


def _soft_k_means(points: Floats, weights: Floats, centres: Floats, softness: float) -> Floats:
    """Return the best centres (G, m) that these starts (starts, G, m) lead to among the points.

    This is EM for a Gaussian mixture with equal shares, and the covariance ``softness`` times I.
    The posterior of centre c at the point x is in proportion to exp((c'x - |c|^2 / 2) / softness).
    All starts run side by side, in single precision for speed. The highest likelihood wins.
    """
    columns = np.ascontiguousarray(points.T, np.float32)  # (m, n)
    weights = weights.astype(np.float32)
    centres = centres.astype(np.float32)
    for _ in range(_POLICY.n_steps):
        logits = centres / softness @ columns  # (starts, G, n)
        logits -= 0.5 / softness * (centres**2).sum(axis=-1, keepdims=True)
        highest = logits.max(axis=1, keepdims=True)
        logits -= highest
        logits.clip(-50, out=logits)  # against underflow
        members = np.exp(logits, out=logits)
        totals = members.sum(axis=1, keepdims=True)
        members *= weights / totals
        centres = members @ columns.T / members.sum(axis=-1, keepdims=True)
    loglikes = (highest + np.log(totals))[:, 0] @ weights  # less a constant
    return np.array(centres[loglikes.argmax()], float)


def _tilts(closeness: Floats, mean_answers: Floats, weights: Floats) -> Floats:
    """Return a slope on the mean answer for each segment, which makes the segments alike in it.

    Priorities can follow the mean answer, and segments by priorities should not. A pattern goes to
    the segment with the highest ``closeness`` (n, G) plus slope times mean answer. Each step lowers
    the slopes of the segments whose people answer high, until little variance is between them.
    ``mean_answers`` have variance 1, and ``weights`` sum to 1.
    """
    n_segments = closeness.shape[1]
    tilts = np.zeros(n_segments)
    for _ in range(_POLICY.most_tilts):
        segments = (closeness + np.outer(mean_answers, tilts)).argmax(axis=1)
        shares = group_sums(segments, weights, n_segments) + 1e-12
        segment_means = group_sums(segments, weights * mean_answers, n_segments) / shares
        deviations = segment_means - weights @ mean_answers
        if shares @ deviations**2 <= _POLICY.most_mean_answer_share:
            break
        tilts -= _POLICY.tilt_rate * deviations
    return tilts


class Cutter:
    """The cuts of one sample, into any number of segments.

    Its axes come from the sample's covariance plus an ``offset``. By default that makes them the
    continuum's correlations. A resample is given the whole sample's offset, so that its axes vary
    as its own covariance does, without fitting the continuum again.
    """

    def __init__(
        self, scoring: Scoring, scores: Floats, weights: Floats, offset: Floats | None, seed: int
    ) -> None:
        self.scoring = scoring
        self.scores = scores[weights > 0]
        self.weights = weights[weights > 0]
        self.covariance = covariance_of(self.scores, self.weights)
        self.offset = scoring.correlations - self.covariance if offset is None else offset
        self._seed = seed

    @classmethod
    def of(
        cls, scoring: Scoring, patterns: Patterns, seed: int, offset: Floats | None = None
    ) -> "Cutter":
        return cls(scoring, scoring.scores(patterns.answers), patterns.weights, offset, seed)

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        """The variances along the first two principal axes, and those axes (P, 2)."""
        return _principal_axes(self.covariance + self.offset, 2)

    def cut(self, by: str, n_segments: int) -> Cuts | None:
        """Return the best cuts that leave no segment empty, the largest first, or else None."""
        candidates = self._by_answers if by == "answers" else self._by_priorities
        for cuts in candidates(n_segments):
            sizes = group_sums(cuts.segments(self.scores), self.weights, n_segments)
            if sizes.all():
                return cuts.reordered(np.argsort(-sizes.round(6), kind="stable"))
        return None

    def _by_answers(self, n_segments: int) -> Iterator[Cuts]:
        """Yield the cuts with each number of levels that the sample allows, the best first.

        The best explains most variance along the two axes, if the scores are normal.
        """
        (first_variance, second_variance), _ = self.axes

        def explained(n_levels: int) -> float:
            by_levels = first_variance * _lloyd_max(n_levels).explained
            second_weight = _POLICY.second_axis_weight * second_variance
            return float(by_levels + second_weight * _layout(n_segments, n_levels).explained)

        for n_levels in sorted(range(1, n_segments + 1), key=explained, reverse=True):
            cuts = self._in_levels(_layout(n_segments, n_levels).n_parts)
            if cuts is not None:
                yield cuts

    def _in_levels(self, n_parts: tuple[int, ...]) -> Cuts | None:
        """Return cuts whose levels have these numbers of parts, or None if too few scores differ.

        Part j of a level gets the function j t - (b_1 + ... + b_j), where t is the position on the
        second axis and b are the level's bounds on it. So it beats part j - 1 just where t > b_j.
        """
        _, axes = self.axes
        on_first, on_second = (self.scores @ axes).round(DIGITS).T
        level_bounds = _bounds(on_first, self.weights, len(n_parts))
        if level_bounds is None:
            return None
        levels = np.searchsorted(level_bounds, on_first)
        intercepts = []
        for level, n_in_level in enumerate(n_parts):
            inside = levels == level
            part_bounds = _bounds(on_second[inside], self.weights[inside], n_in_level)
            if part_bounds is None:
                return None
            intercepts.append(-np.append(0.0, part_bounds.cumsum()))
        slopes = np.array([[0.0, j] for n_in_level in n_parts for j in range(n_in_level)])
        segment_levels = np.repeat(range(len(n_parts)), n_parts)
        return Cuts(axes, level_bounds, segment_levels, slopes, np.hstack(intercepts))

    def _by_priorities(self, n_segments: int) -> Iterator[Cuts]:
        """Yield the cuts that give each pattern to the nearest centre of priorities, if any exist.

        The axes are the principal ones of the priorities, scaled so that the first has variance 1.
        The nearest centre c to a point x on them has the highest c'x - |c|^2 / 2. A last axis, the
        standardised mean answer, tilts the borders. All the segments are in one level.
        """
        rows, weights = even_sample(self.weights, _POLICY.most_patterns)
        if len(rows) < n_segments:
            return
        scores = self.scores[rows]
        weights = weights / weights.sum()

        centring = to_priorities(self.scoring)
        covariance = centring.T @ self.covariance @ centring
        variances, axes = _principal_axes(covariance, _POLICY.most_priority_axes)
        axes = centring @ axes / np.sqrt(variances[0] + 1e-12)
        points = scores @ axes
        centres = self._centres(points, weights, n_segments)
        intercepts = -0.5 * (centres**2).sum(axis=1)

        mean_axis = level_weights(self.scoring)
        mean_axis = mean_axis / np.sqrt(mean_axis @ self.covariance @ mean_axis + 1e-12)
        tilts = _tilts(points @ centres.T + intercepts, scores @ mean_axis, weights)
        all_axes = np.column_stack([axes, mean_axis])
        slopes = np.column_stack([centres, tilts])
        yield Cuts(all_axes, np.zeros(0), np.zeros(n_segments, int), slopes, intercepts)

    def _centres(self, points: Floats, weights: Floats, n_segments: int) -> Floats:
        """Return the centres of the softest k-means in which no two of them merge.

        Every softness has the same random starts. If centres merge in all, the hardest is taken.
        """
        rng = np.random.default_rng([self._seed, 7])
        seeds = [
            rng.choice(len(points), n_segments, replace=False, p=weights)
            for _ in range(_POLICY.n_starts)
        ]
        starts = _POLICY.seed_shrinkage * points[np.array(seeds)]
        for softness in _POLICY.softnesses:
            centres = _soft_k_means(points, weights, starts, softness)
            if scipy.spatial.distance.pdist(centres).min() > _POLICY.least_distance:
                break
        return centres

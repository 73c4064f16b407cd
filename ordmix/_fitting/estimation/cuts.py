"""Where to cut a continuum. Its likelihood does not say, so a rule does.

Answers are cut into levels of their first principal axis, at the best places for a normal variable
(Lloyd and Max's), and a level may be cut again on the second. Priorities spread over many axes of
about equal length, so they are gathered round centres, by a k-means with soft borders.
"""

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import ndtr, ndtri

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.survey.covariances import covariances_at, hermite_terms
from ordmix._data.survey.patterns import Patterns, even_sample
from ordmix._data.survey.survey import Survey
from ordmix._model.parameters.mixture import Mixture, widest
from ordmix._model.parameters.rule import DIGITS, Cuts, Scoring

# The second axis varies more between samples than the first, so what it explains counts for less.
_SECOND_AXIS = 0.4
_LEAST_OF_DUE = 0.5  # of its share of a normal variable, which a floor could leave a part without
_LIKE_SCALES = 1.5  # the ratio of the items' ranges, up to which their units are taken as one
_MOST_AXES, _MOST_GATHERED, _N_STARTS, _N_STEPS = 30, 2000, 6, 60
# Of the borders, as a share of the first axis's variance. Harder ones follow if two centres merge.
_SOFTNESSES, _APART = (0.45, 0.25, 0.12, 0.03), 0.4
_LEVEL_LEFT, _LEAN, _MOST_LEANS = 0.08, 0.05, 100  # the first is a share of its variance


def scoring_of(survey: Survey, continuum: Mixture) -> Scoring:
    items, patterns = survey.codebook.of_kind("ordinal"), survey.rows("Segments").patterns
    points, n_latent = np.zeros((len(items), widest(continuum.sizes))), len(continuum.sizes)
    for row, item in zip(points, items, strict=True):
        row[:] = np.resize(item.expected_points, len(row))
    raw = Scoring(points, np.zeros(n_latent), np.ones(n_latent), np.eye(n_latent))
    values = raw.given(patterns.answers)
    totals = patterns.weights @ np.isfinite(values)
    means = patterns.weights @ np.nan_to_num(values) / totals
    variances = patterns.weights @ np.nan_to_num(values - means) ** 2 / totals
    terms = hermite_terms(survey, variances)
    terms /= np.linalg.norm(terms, axis=0)
    signs = np.append(np.where(points[:, 1] > points[:, 0], 1, -1), np.ones(len(continuum.marks)))
    correlations = covariances_at(continuum.standardised().total_covariance(), terms * signs)
    np.fill_diagonal(correlations, 1.0)
    return Scoring(points, means, np.sqrt(variances), correlations)


def common_units(scoring: Scoring) -> Floats | None:
    """Each item's standard deviation, if all are answered on one scale."""
    ranges = np.ptp(scoring.points, axis=1)
    alike = len(ranges) == len(scoring.means) and ranges.max() <= _LIKE_SCALES * ranges.min()
    return scoring.spreads if alike else None


def level_weights(scoring: Scoring) -> Floats:
    """What turns standard scores into how high a person answers."""
    units = common_units(scoring)
    return (np.ones(len(scoring.means)) if units is None else units) / len(scoring.means)


def to_priorities(scoring: Scoring) -> Floats:
    """From standard scores to the answers less the person's own mean, (P, P)."""
    weights = level_weights(scoring)
    return len(weights) * np.diag(weights) - weights[:, None]


def covariance_of(values: Floats, weights: Floats) -> Floats:
    centred = values - weights @ values / weights.sum()
    return (centred.T * weights) @ centred / weights.sum()


def principal_axes(covariance: Floats, n_axes: int) -> tuple[Floats, Floats]:
    """Their variances and themselves. Each points the way that its strongest items do."""
    values, vectors = (part[..., ::-1][..., :n_axes] for part in np.linalg.eigh(covariance))
    return values, vectors * np.where((vectors**3).sum(axis=0) < 0, -1, 1)


@cache
def _lloyd_max(n_parts: int) -> tuple[Floats, Floats, float]:
    """Of a standard normal: the bounds, the parts' shares, and the variance between them."""
    bounds = np.sqrt(3) * ndtri(np.arange(n_parts + 1) / n_parts)
    for _ in range(20 * n_parts):
        shares = np.diff(ndtr(bounds))
        means = -np.diff(np.exp(-0.5 * bounds**2)) / np.sqrt(2 * np.pi) / shares
        bounds[1:-1] = (means[1:] + means[:-1]) / 2
    return bounds[1:-1], shares, float(shares @ means**2)


@cache
def _layout(n_segments: int, n_levels: int) -> tuple[tuple[int, ...], float]:
    """The parts of each level that explain most of the second axis, and how much they do."""
    shares, parts = _lloyd_max(n_levels)[1], [1] * n_levels
    for _ in range(n_segments - n_levels):
        gains = shares * [_lloyd_max(n + 1)[2] - _lloyd_max(n)[2] for n in parts]
        parts[n_levels - 1 - int(gains[::-1].round(DIGITS).argmax())] += 1
    return tuple(parts), float(shares @ [_lloyd_max(n)[2] for n in parts])


def _bounds(positions: Floats, weights: Floats, n_parts: int) -> Floats | None:
    """None if there are too few different positions."""
    if n_parts == 1:
        return np.zeros(0)
    values, places = np.unique(positions, return_inverse=True)
    if len(values) < n_parts:
        return None
    masses, (standard, due, _) = group_sums(places, weights) / weights.sum(), _lloyd_max(n_parts)
    mean, below = masses @ values, np.append(0.0, masses.cumsum())
    bounds = (mean + np.sqrt(masses @ (values - mean) ** 2) * standard).round(DIGITS)
    first = np.searchsorted(values, bounds, "right")
    ends, least = np.array([0, *first, len(values)]), _LEAST_OF_DUE * due
    for k in range(1, n_parts):
        ends[k] = max(ends[k], np.searchsorted(below, below[ends[k - 1]] + least[k - 1]))
        ends[k] = min(ends[k], len(values) - n_parts + k)
    for k in range(n_parts - 1, 0, -1):
        room = np.searchsorted(below, below[ends[k + 1]] - least[k], "right") - 1
        ends[k] = max(min(ends[k], room), k)
    inner = ends[1:-1]
    return np.where(inner == first, bounds, (values[inner - 1] + values[inner]) / 2)


def _soft_means(points: Floats, weights: Floats, centres: Floats, softness: float) -> Floats:
    """The best centres that these starts (starts, G, m) lead to."""
    columns, weights = np.ascontiguousarray(points.T, np.float32), weights.astype(np.float32)
    centres = centres.astype(np.float32)
    for _ in range(_N_STEPS):
        logs = centres / softness @ columns
        logs -= 0.5 / softness * (centres**2).sum(axis=-1, keepdims=True)
        logs -= (highest := logs.max(axis=1, keepdims=True))
        members = np.exp(logs.clip(-50, out=logs), out=logs)
        members *= weights / (totals := members.sum(axis=1, keepdims=True))
        centres = members @ columns.T / members.sum(axis=-1, keepdims=True)
    fits = (highest + np.log(totals))[:, 0] @ weights
    return np.array(centres[fits.argmax()], float)


def between_share(values: Floats, weights: Floats, segments: Ints) -> float:
    """Of the variance of the columns of ``values`` together. NaN is left out."""
    known = np.isfinite(values) * weights[:, None]
    values = np.nan_to_num(values)
    centred = values - (known * values).sum(axis=0) / (known.sum(axis=0) + 1e-300)
    members = 1.0 * (segments == np.arange(segments.max() + 1)[:, None])
    between = ((members @ (known * centred)) ** 2 / (members @ known + 1e-300)).sum()
    return float(between / ((known * centred**2).sum() + 1e-300))


class Cutter:
    """Of one sample. ``offset`` is what the continuum's correlations add to the sample's own."""

    def __init__(
        self, scoring: Scoring, scores: Floats, weights: Floats, offset: Floats | None, seed: int
    ) -> None:
        self.scoring, self._seed = scoring, seed
        self.scores, self.weights = scores[weights > 0], weights[weights > 0]
        self.covariance = covariance_of(self.scores, self.weights)
        self.offset = scoring.correlations - self.covariance if offset is None else offset

    @classmethod
    def of(
        cls, scoring: Scoring, patterns: Patterns, seed: int, offset: Floats | None = None
    ) -> "Cutter":
        return cls(scoring, scoring.scores(patterns.answers), patterns.weights, offset, seed)

    @cached_property
    def axes(self) -> tuple[Floats, Floats]:
        return principal_axes(self.covariance + self.offset, 2)

    def _by_answers(self, n_segments: int) -> Iterator[Cuts]:
        """The best layout first."""
        (first, second), axes = self.axes
        along, across = (self.scores @ axes).round(DIGITS).T

        def merit(n_levels: int) -> float:
            recut = _layout(n_segments, n_levels)[1]
            return float(first * _lloyd_max(n_levels)[2] + _SECOND_AXIS * second * recut)

        for n_levels in sorted(range(1, n_segments + 1), key=merit, reverse=True):
            if (bounds := _bounds(along, self.weights, n_levels)) is None:
                continue
            levels, parts = np.searchsorted(bounds, along), _layout(n_segments, n_levels)[0]
            inner = [
                _bounds(across[levels == k], self.weights[levels == k], n_parts)
                for k, n_parts in enumerate(parts)
            ]
            # Each step up the second axis pays once its bound is passed.
            steps = [-np.append(0.0, own.cumsum()) for own in inner if own is not None]
            if len(steps) == n_levels:
                slopes = np.array([[0.0, step] for n_parts in parts for step in range(n_parts)])
                yield Cuts(
                    axes, bounds, np.repeat(range(n_levels), parts), slopes, np.hstack(steps)
                )

    def _by_priorities(self, n_segments: int) -> Iterator[Cuts]:
        rows, weights = even_sample(self.weights, _MOST_GATHERED)
        if len(rows) < n_segments:
            return
        scores, weights = self.scores[rows], weights / weights.sum()
        centring, level = to_priorities(self.scoring), level_weights(self.scoring)
        values, axes = principal_axes(centring.T @ self.covariance @ centring, _MOST_AXES)
        points = scores @ (axes := centring @ axes / np.sqrt(values[0] + 1e-12))
        rng = np.random.default_rng([self._seed, 7])
        seeds = [rng.choice(len(rows), n_segments, False, weights) for _ in range(_N_STARTS)]
        for softness in _SOFTNESSES:
            centres = _soft_means(points, weights, 0.5 * points[np.array(seeds)], softness)
            if pdist(centres).min() > _APART:
                break
        level = level / np.sqrt(level @ self.covariance @ level + 1e-12)
        intercepts, heights = -0.5 * (centres**2).sum(axis=1), scores @ level
        # Priorities can follow the level, so borders lean against it while the segments hold much.
        merits, leans = points @ centres.T + intercepts, np.zeros(n_segments)
        for _ in range(_MOST_LEANS):
            segments = (merits + np.outer(heights, leans)).argmax(axis=1)
            sizes = group_sums(segments, weights, n_segments) + 1e-12
            means = group_sums(segments, weights * heights, n_segments) / sizes - weights @ heights
            if sizes @ means**2 <= _LEVEL_LEFT:
                break
            leans -= _LEAN * means
        slopes, levels = np.column_stack([centres, leans]), np.zeros(n_segments, int)
        yield Cuts(np.column_stack([axes, level]), np.zeros(0), levels, slopes, intercepts)

    def cut(self, by: str, n_segments: int) -> Cuts | None:
        """The largest segment first. None if one would be empty."""
        for cuts in (self._by_answers if by == "answers" else self._by_priorities)(n_segments):
            sizes = group_sums(cuts.segments(self.scores), self.weights, n_segments)
            if sizes.all():
                return cuts.reordered(np.argsort(-sizes.round(6), kind="stable"))
        return None

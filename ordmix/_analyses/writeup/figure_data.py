"""The numbers behind a report's own drawings: the items' answers, and the map of the respondents.

There are G clusters. A *continuum* has the dimensions along which people differ by degree. The
*discriminative* dimensions are those along which a mixture's clusters differ. An item's
*separation* is the share of its variance that lies between the clusters.
"""

import numpy as np

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.tables import answer_moments
from ordmix._analyses.common.labels import wordings
from ordmix._analyses.common.phrases import quoted
from ordmix._analyses.dimensions.continuum import Continuum
from ordmix._analyses.dimensions.respondents import scores
from ordmix._analyses.writeup.policies import DISPLAY, WORDING
from ordmix._arrays import Floats, Ints
from ordmix._data.survey.codebook import Item
from ordmix._fitting.inference.fit import Fit
from ordmix._report.page import ItemRow, RespondentMap
from ordmix._report.render import measurement

_Mark = tuple[int, float, float, float]


def _listing(fit: Fit, separations: Floats, continuum: Continuum | None) -> tuple[Ints, list[str]]:
    """Return the order in which the items are listed, and each item's heading.

    They go by the continuum's dimensions, with the nominal items last. Without a continuum they
    have no headings, and those that separate the clusters most come first.
    """
    n_items = len(separations)
    by_separation = np.argsort(-separations, kind="stable")
    if not continuum:
        return by_separation, [""] * n_items
    tables = continuum.tables
    n_latent = len(fit.mixture.sizes)
    order = np.append(tables.order, by_separation[by_separation >= n_latent])
    dimensions = np.pad(tables.solution.homes, (0, n_items - n_latent), constant_values=-1)
    return order, [tables.titles[k] if k >= 0 else "No dimension" for k in dimensions]


def _measurement_range(fit: Fit, i: int, means: Floats) -> tuple[float, float]:
    """Return item i's mean less and plus two deviations, or more to hold the clusters' means."""
    overall = means @ fit.mixture.shares
    deviation = np.sqrt(fit.mixture.total_variances()[i])
    half_width = max(2 * deviation, np.abs(means - overall).max())
    return overall - half_width, overall + half_width


def item_rows(fit: Fit, continuum: Continuum | None) -> list[ItemRow]:
    """Return a row for each item, with the clusters' means along its scale, and their answers."""
    items = fit.survey.codebook.items
    words = wordings(fit.survey.codebook)
    profiles = fit.mixture.profiles()
    all_means, separations = answer_moments(fit)
    order, headings = _listing(fit, separations, continuum)
    rows = []
    for i in order:
        item = items[i]
        if item.name in fit.survey.codebook.exogenous.names:
            continue
        means = all_means[i]
        categories = list(map(str, item.labels))
        ends = (categories[0], categories[-1])
        if item.kind == "continuous":
            low, high = _measurement_range(fit, i, means)
            places = (means - low) / (high - low)
            ends = (measurement(low), measurement(high))
            categories = []
        elif item.kind == "ordinal":
            low, high = item.scale_points[[0, -1]]
            places = (means - low) / (high - low)
        else:
            means = places = np.zeros(0)
        rows.append(
            ItemRow(
                stem=words[item.name].stem,
                question=words[item.name].text,
                separation=separations[i],
                ends=ends,
                means=means.tolist(),
                places=places.tolist(),
                categories=categories,
                probabilities=profiles[:, i, : len(item.labels)].tolist(),
                ordered=item.kind == "ordinal",
                group=headings[i],
            )
        )
    return rows


def _towards(item: Item, higher: bool) -> str:
    end = item.labels[-1 if higher else 0]
    if item.kind == "ordinal" and isinstance(end, str):
        return f"nearer to {quoted(end)}"
    return "higher" if higher else "lower"


def _axis_meaning(fit: Fit, k: int, direction: str) -> str:
    """Return a sentence on discriminative dimension k, from the items that load most on it."""
    loadings = fit.values("loadings").reshape(-1, fit.shape.n_dims)[:, k]
    items = fit.survey.codebook.latent
    words = wordings(fit.survey.codebook)
    leading = np.argsort(-np.abs(loadings))[: WORDING.most_named]
    clauses = [
        f"{_towards(items[i], loadings[i] > 0)} on {quoted(words[items[i].name].text)}"
        for i in leading
    ]
    return f"{direction}: {', '.join(clauses)}."


def _bars(positions: Floats, clusters: Ints, weights: Floats, n_clusters: int) -> list[_Mark]:
    """Return each cluster's histogram of positions in [0, 1], as (cluster, x, width, height)."""
    n_bins = DISPLAY.n_map_bins
    bins = (positions * n_bins).astype(int).clip(max=n_bins - 1)
    heights = np.zeros((n_clusters, n_bins))
    np.add.at(heights, (clusters, bins), weights)
    return [
        (int(g), b / n_bins, 1 / n_bins, heights[g, b] / heights.max())
        for g, b in np.argwhere(heights)
    ]


def _points(positions: Floats, clusters: Ints, weights: Floats) -> list[_Mark]:
    """Return a scatter of positions (n, 2), as (cluster, x, y, radius). A large one is thinned.

    Respondents with the same answers share a point, whose area shows their number.
    """
    step = max(1, len(weights) // DISPLAY.n_map_points)
    respondents = np.column_stack([clusters, positions])[::step]
    weights = weights[::step]
    points, point_of_row = np.unique(respondents, axis=0, return_inverse=True)
    shares = np.bincount(point_of_row.ravel(), weights) / weights.sum()
    are_even = np.ptp(shares) < DISPLAY.even_range * shares.min()
    most_radius = DISPLAY.most_even_radius if are_even else DISPLAY.most_radius
    radii = np.clip(DISPLAY.radius_scale * np.sqrt(shares), DISPLAY.least_radius, most_radius)
    return [
        (int(g), x, y, radius)
        for (g, x, y), radius in zip(points.tolist(), radii.tolist(), strict=True)
    ]


def respondent_map(fitted: Fitted) -> RespondentMap | None:
    """Return the respondents on the first two discriminative dimensions, by assigned cluster.

    Their scores are scaled to the unit square, and one dimension gives a histogram. There is no map
    without such dimensions or without the rows.
    """
    fit = fitted.fit
    if not fit.shape.n_dims or fit.shape.growth or fit.survey.kept_rows is None:
        return None
    weights = fit.survey.kept_rows.design.row_weights()
    in_fit = weights > 0
    weights = weights[in_fit]
    positions = scores(fitted, None).to_numpy()[in_fit, :2]
    positions = (positions - positions.min(axis=0)) / (np.ptp(positions, axis=0) + 1e-12)
    clusters = fitted.posterior().to_numpy().argmax(axis=1)[in_fit]
    directions = ("To the right", "Upwards")[: fit.shape.n_dims]
    axes = [_axis_meaning(fit, k, direction) for k, direction in enumerate(directions)]
    if fit.shape.n_dims == 1:
        marks = _bars(positions[:, 0], clusters, weights, fit.shape.n_clusters)
        return RespondentMap(bars=True, marks=marks, axes=axes)
    return RespondentMap(bars=False, marks=_points(positions, clusters, weights), axes=axes)

"""The picture by which a reader judges the verdict: clusters with a gap between them, or without.

A `Study` is the search behind that verdict. Its *types* are its best fit with several clusters, and
its ``pair`` are the two of them with the best gap. ``best`` is the fit that is reported.
"""

from typing import TYPE_CHECKING

import numpy as np
import scipy  # which imports its parts only when they are used

from ordmix._analyses.common.labels import cluster_titles
from ordmix._analyses.verdict.study import Study
from ordmix._analyses.writeup.policies import DISPLAY
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._report import plots
from ordmix._report.canvas import label
from ordmix._report.drawings import histograms
from ordmix._report.shapes import Drawing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = (
    "Where the respondents lie, in standard deviations, along the direction that best separates "
    "two of the clusters that were tried as types. Types show as humps with a valley between "
    "them. One hump, or a pile at an end where the scale runs out, is a continuum."
)


def _discriminant_scores(scores: Floats, members: Floats) -> Floats:
    """Return Fisher's linear discriminant of two clusters, standardised over their members, (n,).

    ``scores`` (n, P) are the answers as numbers, and ``members`` (2, n) their weights in the two.
    The direction is W^-1 (m_2 - m_1), for the means m and the covariance W within, with a ridge.
    """
    sizes = members.sum(axis=1)
    weights = members.sum(axis=0)
    means = members @ scores / sizes[:, None]
    within = ((scores.T * weights) @ scores - (means.T * sizes) @ means) / weights.sum()
    within += DISPLAY.density_ridge * np.diag(np.diag(within)) + 1e-9 * np.eye(len(within))
    positions = scores @ np.linalg.solve(within, means[1] - means[0])
    positions -= weights @ positions / weights.sum()
    positions /= np.sqrt(weights @ positions**2 / weights.sum()) + 1e-12
    return positions


def _density(study: Study, best: Fit) -> tuple[Floats, Floats, dict[int, str]]:
    """Return the bins' edges, the pair's smoothed histograms (2, bins), and their names if types.

    The axis is a plain weighted sum of the answers. A model's own scores would gather at its
    clusters, and so show a gap where there is none.
    """
    candidate = study.types.candidate
    pair = list(study.pair)
    members = candidate.posteriors.T[pair] * candidate.search_state.patterns.weights
    weights = members.sum(axis=0)
    positions = _discriminant_scores(candidate.search_state.sample.features(), members)

    quantiles = DISPLAY.density_quantiles
    low, high = np.quantile(positions, quantiles, weights=weights, method="inverted_cdf")
    margin = DISPLAY.density_margin
    edges = np.linspace(low - margin, high + margin, DISPLAY.n_density_bins + 1)
    bandwidth_in_bins = DISPLAY.density_bandwidth * weights.sum() ** -0.2 / (edges[1] - edges[0])
    heights = []
    for own_weights in members:
        counts, _ = np.histogram(positions, edges, weights=own_weights)
        heights.append(scipy.ndimage.gaussian_filter1d(counts, bandwidth_in_bins))
    names = {g: cluster_titles(best)[g] for g in pair} if study.evidence.distinct else {}
    return edges, np.array(heights), names


def gap_figure(study: Study, best: Fit, ax: "Axes | None" = None) -> "Figure":
    edges, heights, names = _density(study, best)
    labels = {g: label(name, 30, 3) for g, name in names.items()}
    return plots.density((edges[1:] + edges[:-1]) / 2, heights, labels, ax)


def gap_drawing(study: Study, best: Fit) -> Drawing:
    edges, heights, names = _density(study, best)
    return histograms([("", heights)], (edges[0], edges[-1]), names, _CAPTION)

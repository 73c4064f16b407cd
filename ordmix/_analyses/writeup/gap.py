"""The picture by which a reader judges the verdict: with a gap, or without."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ordmix._analyses.common.labels import cluster_titles
from ordmix._analyses.verdict.study import Study
from ordmix._arrays import Floats
from ordmix._fitting.inference.fit import Fit
from ordmix._report import plots
from ordmix._report.canvas import label
from ordmix._report.drawings import Drawing, histograms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_BINS, _RIDGE, _BANDWIDTH = 160, 0.1, 0.55

_CAPTION = (
    "Where the respondents lie, in standard deviations, along the direction that best separates "
    "two of the clusters that were tried as types. Types show as humps with a valley between "
    "them. One hump, or a pile at an end where the scale runs out, is a continuum."
)


def _density(study: Study, best: Fit) -> tuple[Floats, Floats, dict[int, str]]:
    """Of plain weighted sums of the answers. A model's own scores would gather at its clusters."""
    trial, pair = study.types.trial, list(study.pair)
    scores = trial.search_state.sample.features()
    members = trial.posteriors.T[pair] * trial.search_state.patterns.weights
    sizes, weights = members.sum(axis=1), members.sum(axis=0)
    means = members @ scores / sizes[:, None]
    within = ((scores.T * weights) @ scores - (means.T * sizes) @ means) / weights.sum()
    within += _RIDGE * np.diag(np.diag(within)) + 1e-9 * np.eye(len(within))
    places = scores @ np.linalg.solve(within, means[1] - means[0])
    places -= weights @ places / weights.sum()
    places /= np.sqrt(weights @ places**2 / weights.sum()) + 1e-12
    low, high = np.quantile(places, [0.002, 0.998], weights=weights, method="inverted_cdf")
    edges = np.linspace(low - 0.5, high + 0.5, _N_BINS + 1)
    width = _BANDWIDTH * weights.sum() ** -0.2 / (edges[1] - edges[0])
    heights = [gaussian_filter1d(np.histogram(places, edges, weights=w)[0], width) for w in members]
    names = {g: cluster_titles(best)[g] for g in pair if study.evidence.distinct}
    return edges, np.array(heights), names


def gap_figure(study: Study, best: Fit, ax: "Axes | None" = None) -> "Figure":
    edges, heights, names = _density(study, best)
    labels = {g: label(name, 30, 3) for g, name in names.items()}
    return plots.density((edges[1:] + edges[:-1]) / 2, heights, labels, ax)


def gap_drawing(study: Study, best: Fit) -> Drawing:
    edges, heights, names = _density(study, best)
    return histograms([("", heights)], (edges[0], edges[-1]), names, _CAPTION)

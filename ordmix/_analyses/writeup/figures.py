"""What each of a fit's figures shows. matplotlib is imported with the first of them.

The *discriminative* dimensions are those along which the clusters differ. An item's *relevance* is
the share of its latent variance that they explain, and its *separation* is the share of its
answers' variance that lies between the clusters. A *caption* is an item's name and question.
"""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.clusters import tables
from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.clusters.residuals import pair_residuals
from ordmix._analyses.common.labels import captions, cluster_place, cluster_titles, stems
from ordmix._analyses.dimensions.respondents import scores
from ordmix._analyses.writeup.policies import DISPLAY
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.inference.fit import Fit
from ordmix._options import check_whole, suggestion
from ordmix._report import plots
from ordmix._report.canvas import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _item_indices(fit: Fit, items: Sequence[Hashable]) -> list[int]:
    """Return the indices of the items that a user named."""
    names = fit.survey.codebook.names
    for name in items:
        if name not in names:
            raise ValueError(f"{name!r} is not an item. {suggestion(name, names)}")
    if not items or len(set(items)) < len(items):
        raise ValueError(f"items must be a list of distinct names; got {items!r}.")
    return [names.index(name) for name in items]


def _need_dimensions(fit: Fit, what: str) -> None:
    if not fit.shape.n_dims:
        who = "One cluster has" if fit.shape.n_clusters == 1 else "Nominal items have"
        raise ValueError(f"{who} no discriminative dimension, so there are no {what} to plot.")


def cluster_labels(fit: Fit) -> list[str]:
    """Return the clusters' titles with their shares, for a legend."""
    pairs = zip(cluster_titles(fit), fit.mixture.shares, strict=True)
    return [f"{label(title, 30, 3)} ({share:.0%})" for title, share in pairs]


def _yes_figure(fit: Fit, indices: Sequence[int]) -> "Figure":
    """Draw each cluster's probability of yes, to items that all have two answers."""
    codebook = fit.survey.codebook
    caption_of = captions(codebook)
    profiles = fit.mixture.profiles()
    items = [codebook.items[i] for i in indices]
    probabilities = np.array([profiles[:, i, codebook.items[i].yes_code] for i in indices])
    answers = [item.labels[item.yes_code] for item in items]
    names = [caption_of[item.name] for item in items]
    return plots.yes_profiles(probabilities, names, answers, cluster_labels(fit))


def profiles_figure(fit: Fit, items: Sequence[Hashable] | None) -> "Figure":
    """Draw each cluster's distribution of answers, in a panel for each of these items or of all."""
    codebook = fit.survey.codebook
    indices = range(len(codebook.items)) if items is None else _item_indices(fit, items)
    if all(len(codebook.items[i].labels) == 2 for i in indices):
        return _yes_figure(fit, indices)
    caption_of = captions(codebook)
    profiles = fit.mixture.profiles()
    spreads = fit.mixture.spreads()
    panels = []
    for i in indices:
        item = codebook.items[i]
        caption = caption_of[item.name]
        if item.kind == "continuous":
            moments = np.column_stack([fit.mixture.means[:, i], spreads[:, i]])
            panels.append(plots.Profile(caption, item.kind, (), moments))
        else:
            probabilities = profiles[:, i, : len(item.labels)]
            panels.append(plots.Profile(caption, item.kind, item.labels, probabilities))
    return plots.profiles(panels, cluster_labels(fit), stems(codebook))


def discriminative_loadings(fit: Fit, rotation: str | None) -> pd.DataFrame:
    """Return each item's loadings on those dimensions, and its relevance, under its caption."""
    table = tables.loadings(fit, rotation).iloc[:, : fit.shape.n_dims]
    table["relevance"] = tables.relevance(fit).to_numpy()
    caption_of = captions(fit.survey.codebook)
    return table.set_axis([caption_of[name] for name in table.index])


def loadings_figure(fit: Fit, rotation: str | None, ax: "Axes | None") -> "Figure":
    _need_dimensions(fit, "loadings")
    title = f"Loadings ({rotation or 'unrotated'}) and relevance"
    return plots.loadings(discriminative_loadings(fit, rotation), title, ax)


def scores_figure(fitted: Fitted, data: Any, dims: tuple[int, int], ax: "Axes | None") -> "Figure":
    """Draw the rows of ``data``, or the fitted ones, on two dimensions, by assigned cluster."""
    fit = fitted.fit
    _need_dimensions(fit, "scores")
    n_dims = fit.shape.n_dims
    shown = [0] if n_dims == 1 else [check_whole("dims", k, 1, n_dims) - 1 for k in dims]
    positions = scores(fitted, data).iloc[:, shown]
    clusters = fitted.posterior(data).to_numpy().argmax(axis=1)
    if data is None:
        weights = fit.survey.rows("plot_scores()").design.row_weights()
    else:
        weights = np.ones(len(clusters))
    return plots.scores(positions, clusters, weights, cluster_labels(fit), ax)


def _telling_items(fit: Fit, candidates: list[int]) -> list[int]:
    """Return the three items that tell the clusters apart best, the best last.

    The last gives a heat map's columns and the others its rows. If those would be too many, only
    two items are taken.
    """
    if fit.shape.is_papers_model:  # the paper's model, in which every item has a relevance
        strengths = tables.relevance(fit).to_numpy()
    else:
        strengths = tables.answer_moments(fit).separations
    strongest = sorted(candidates, key=lambda i: -strengths[i])[:3]
    n_rows = math.prod(fit.survey.codebook.sizes[strongest[1:]].tolist())
    if n_rows > DISPLAY.most_posterior_rows:
        strongest = strongest[:2]
    return strongest[::-1]


def posterior_figure(
    fit: Fit, cluster: int | str, items: Sequence[Hashable] | None, ax: "Axes | None"
) -> "Figure":
    """Draw a cluster's posterior probability for every combination of answers to a few items.

    The other items count as unanswered, which integrates them out. Covariates are left aside.
    """
    codebook = fit.survey.codebook
    sizes = codebook.sizes
    g = cluster_place(fit, cluster, "cluster")
    categorical = [i for i, item in enumerate(codebook.items) if item.kind != "continuous"]
    shown = _telling_items(fit, categorical) if items is None else _item_indices(fit, items)
    is_too_large = math.prod(sizes[shown].tolist()) > DISPLAY.most_posterior_cells
    if len(shown) < 2 or is_too_large or set(shown) - set(categorical):
        raise ValueError(
            "Name at least two items, none of them continuous, whose table has at most "
            f"{DISPLAY.most_posterior_cells:,} cells."
        )
    cells = list(product(*(range(sizes[i]) for i in shown)))
    codes = np.full((len(cells), len(sizes)), NO_ANSWER, np.int8)
    codes[:, shown] = cells
    no_measurements = np.full((len(cells), len(codebook.of_kind("continuous"))), np.nan)
    posteriors = fit.classifier.posteriors(Answers(codes, no_measurements), "auto")
    values = posteriors[:, g].reshape(-1, sizes[shown[-1]])
    caption_of = captions(codebook)
    axes = [(caption_of[codebook.items[i].name], codebook.items[i].labels) for i in shown]
    return plots.posterior(values, axes, cluster_titles(fit)[g], ax)


def residuals_figure(fit: Fit, ax: "Axes | None") -> "Figure":
    """Draw each pair's deviance over its degrees of freedom, as a lower triangle of the items."""
    codebook = fit.survey.codebook
    names = codebook.names
    ratios = pair_residuals(fit)["ratio"]
    index_of = {name: i for i, name in enumerate(names)}
    # The first item needs no row, and the last no column.
    values = np.full((len(names) - 1, len(names) - 1), np.nan)
    for (first, second), ratio in zip(ratios.index, ratios, strict=True):
        values[index_of[second] - 1, index_of[first]] = ratio
    labels = list(map(captions(codebook).get, names))
    return plots.residuals(pd.DataFrame(values, labels[1:], labels[:-1]), ax)

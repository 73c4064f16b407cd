"""What each of a fit's figures shows. matplotlib is imported with the first of them."""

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
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._fitting.inference.fit import Fit
from ordmix._options import check_whole, suggestion
from ordmix._report import plots
from ordmix._report.canvas import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_CELLS = 40, 3000


def _places(fit: Fit, items: Sequence[Hashable]) -> list[int]:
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
    pairs = zip(cluster_titles(fit), fit.mixture.shares, strict=True)
    return [f"{label(title, 30, 3)} ({share:.0%})" for title, share in pairs]


def profiles_figure(fit: Fit, items: Sequence[Hashable] | None) -> "Figure":
    book, mixture, titles = fit.survey.codebook, fit.mixture, captions(fit.survey.codebook)
    probabilities, spreads, panels = mixture.profiles(), mixture.spreads(), []
    places = range(len(book.items)) if items is None else _places(fit, items)
    if all(len(book.items[i].labels) == 2 for i in places):
        chosen = [book.items[i] for i in places]
        chances = np.array([probabilities[:, i, book.items[i].yes_code] for i in places])
        answers = [item.labels[item.yes_code] for item in chosen]
        names = [titles[item.name] for item in chosen]
        return plots.yes_profiles(chances, names, answers, cluster_labels(fit))
    for i in places:
        item = book.items[i]
        if item.kind == "continuous":
            moments = np.column_stack([mixture.means[:, i], spreads[:, i]])
            panels.append(plots.Profile(titles[item.name], item.kind, (), moments))
        else:
            chances = probabilities[:, i, : len(item.labels)]
            panels.append(plots.Profile(titles[item.name], item.kind, item.labels, chances))
    return plots.profiles(panels, cluster_labels(fit), stems(book))


def discriminative_loadings(fit: Fit, rotation: str | None) -> pd.DataFrame:
    """With each item's relevance, under its caption."""
    table = tables.loadings(fit, rotation).iloc[:, : fit.shape.n_dims]
    table["relevance"], titles = tables.relevance(fit).to_numpy(), captions(fit.survey.codebook)
    return table.set_axis([titles[name] for name in table.index])


def loadings_figure(fit: Fit, rotation: str | None, ax: "Axes | None") -> "Figure":
    _need_dimensions(fit, "loadings")
    title = f"Loadings ({rotation or 'unrotated'}) and relevance"
    return plots.loadings(discriminative_loadings(fit, rotation), title, ax)


def scores_figure(fitted: Fitted, data: Any, dims: tuple[int, int], ax: "Axes | None") -> "Figure":
    fit = fitted.fit
    _need_dimensions(fit, "scores")
    n_dims = fit.shape.n_dims
    shown = [0] if n_dims == 1 else [check_whole("dims", k, 1, n_dims) - 1 for k in dims]
    positions = scores(fitted, data).iloc[:, shown]
    clusters = fitted.posterior(data).to_numpy().argmax(axis=1)
    rows = None if data is not None else fit.survey.rows("plot_scores()")
    weights = np.ones(len(clusters)) if rows is None else rows.design.row_weights()
    return plots.scores(positions, clusters, weights, cluster_labels(fit), ax)


def posterior_figure(
    fit: Fit, cluster: int | str, items: Sequence[Hashable] | None, ax: "Axes | None"
) -> "Figure":
    """Items that are not shown are integrated out, and covariates are left aside."""
    book, sizes = fit.survey.codebook, fit.survey.codebook.sizes
    g = cluster_place(fit, cluster, "cluster")
    categorical = [i for i, item in enumerate(book.items) if item.kind != "continuous"]
    if items is None:
        strengths = (
            tables.relevance(fit).to_numpy() if fit.shape.classic else tables.answer_moments(fit)[1]
        )
        places = sorted(categorical, key=lambda i: -strengths[i])[:3]
        places = places[:2] if math.prod(sizes[places[1:]].tolist()) > _MOST_ROWS else places
        places = places[::-1]
    else:
        places = _places(fit, items)
    if (
        len(places) < 2
        or math.prod(sizes[places].tolist()) > _MOST_CELLS
        or set(places) - set(categorical)
    ):
        raise ValueError(
            "Name at least two items, none of them continuous, whose table has at most "
            f"{_MOST_CELLS:,} cells."
        )
    cells = list(product(*(range(sizes[i]) for i in places)))
    codes = np.full((len(cells), len(sizes)), NO_ANSWER, np.int8)
    codes[:, places] = cells
    answers = Answers(codes, np.full((len(cells), len(fit.shape.marks)), np.nan))
    values = fit.classifier.posteriors(answers, "auto")[:, g].reshape(-1, sizes[places[-1]])
    axes = [(captions(book)[book.items[i].name], book.items[i].labels) for i in places]
    return plots.posterior(values, axes, cluster_titles(fit)[g], ax)


def residuals_figure(fit: Fit, ax: "Axes | None") -> "Figure":
    book, ratios = fit.survey.codebook, pair_residuals(fit)["ratio"]
    names = book.names
    values = np.full((len(names) - 1,) * 2, np.nan)
    place = {name: i for i, name in enumerate(names)}
    for (first, second), ratio in zip(ratios.index, ratios, strict=True):
        values[place[second] - 1, place[first]] = ratio
    labels = list(map(captions(book).get, names))
    return plots.residuals(pd.DataFrame(values, labels[1:], labels[:-1]), ax)

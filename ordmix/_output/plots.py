"""The figures of a fit and of a selection."""

import math
from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ordmix._data.patterns import NO_ANSWER
from ordmix._model.results import NOISE_RELEVANCE, OrdinalMixtureResults
from ordmix._model.selection import CRITERIA, Selection, faults
from ordmix._options import check_whole, suggestion
from ordmix._output.canvas import (
    heat_map,
    label,
    label_inches,
    new_figure,
    panel,
    set_columns,
    style,
)

_MOST_POINTS = 5000
_MOST_ROWS = 40
_MOST_CELLS = 3000


def _places(results: OrdinalMixtureResults, items: Sequence[Hashable]) -> list[int]:
    names = results._codebook.names
    for name in items:
        if name not in names:
            raise ValueError(f"{name!r} is not an item. {suggestion(name, names)}")
    if not items or len(set(items)) < len(items):
        raise ValueError(f"items must be a list of distinct names; got {items!r}.")
    return [names.index(name) for name in items]


def _need_clusters(results: OrdinalMixtureResults, what: str) -> None:
    if results.n_clusters == 1:
        raise ValueError(
            f"One cluster has no discriminative dimension, so there are no {what} to plot."
        )


def _cluster_label(results: OrdinalMixtureResults, g: int) -> str:
    return f"cluster {g + 1} ({results.shares.iloc[g]:.0%})"


def profiles(results: OrdinalMixtureResults, items: Sequence[Hashable] | None) -> Figure:
    book, probabilities = results._codebook.items, results._fit.mixture.profiles()
    places = range(len(book)) if items is None else _places(results, items)
    n_columns = min(
        len(places), 5 if len(places) > 8 or len(places) == 5 else 3 if len(places) == 6 else 4
    )
    n_rows = math.ceil(len(places) / n_columns)
    ticks = {i: [label(category, 24, 1) for category in book[i].labels] for i in places}
    tallest = max(map(label_inches, ticks.values()))
    one_scale = all(labels == ticks[places[0]] for labels in ticks.values())
    height = 1.9 * n_rows + tallest * (1 if one_scale else n_rows) + 0.6
    figure = new_figure(max(2.4 * n_columns, 5), height)
    axes = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    for k, (ax, i) in enumerate(zip(axes, places, strict=False)):
        for g, profile in enumerate(probabilities[:, i, : len(ticks[i])]):
            ax.plot(profile, markersize=4, label=_cluster_label(results, g), **style(g))
        step = math.ceil(len(ticks[i]) / 12)
        shown = ticks[i][::step]
        turn = 90 if label_inches(shown) * len(shown) > 2 else 0
        ax.set_xticks(range(0, len(ticks[i]), step), shown, rotation=turn, fontsize=9)
        ax.tick_params(labelbottom=not one_scale or k + n_columns >= len(places))
        ax.set_title(label(book[i].name, 28, 3), fontsize=9)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(places) :]:
        ax.remove()
    axes[0].set_ylim(bottom=0)
    figure.supylabel("probability of the answer", fontsize=10)
    legend = axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside upper center", ncols=max(n_columns, 2), frameon=False)
    return figure


def loadings(results: OrdinalMixtureResults, rotation: str | None, ax: Axes | None) -> Figure:
    _need_clusters(results, "loadings")
    table = results.loadings(rotation).iloc[:, : results.n_dims]
    values = np.column_stack([table, results.relevance])
    names = [label(name, 44) for name in table.index]
    row_height = 0.36 if any("\n" in name for name in names) else 0.28
    figure, ax = panel(
        ax, label_inches(names) + 0.85 * values.shape[1] + 2.2, row_height * len(names) + 1.4
    )

    def text(row: int, column: int) -> str:
        noise = column == results.n_dims and values[row, column] < NOISE_RELEVANCE
        return f"{values[row, column]:z.2f}" + " (noise)" * bool(noise)

    heat_map(ax, values, "RdBu", (-1, 1), "loading, or relevance", text)
    ax.axvline(results.n_dims - 0.5, color="white", linewidth=6)
    ax.set_yticks(range(len(names)), names, fontsize=9)
    set_columns(ax, [*table.columns, "relevance"], 1.0)
    ax.set_title(f"Loadings ({rotation or 'unrotated'}) and relevance", fontsize=11)
    return figure


def scores(
    results: OrdinalMixtureResults, data: Any, dims: tuple[int, int], ax: Axes | None
) -> Figure:
    _need_clusters(results, "scores")
    single = results.n_dims == 1
    across, up = (0, 0) if single else (check_whole("dims", k, 1, results.n_dims) - 1 for k in dims)
    positions, clusters = results.scores(data).to_numpy(), results.predict(data).to_numpy() - 1
    rows = None if data is not None else results._fit.survey.rows("plot_scores()")
    weights = np.ones(len(clusters)) if rows is None else rows.design.row_weights()
    figure, ax = panel(ax, 7, 4.2 if single else 5.5)
    edges = np.histogram_bin_edges(positions[:, across], 40).tolist()
    step = math.ceil(len(clusters) / _MOST_POINTS)
    for g in range(results.n_clusters):
        members, name = np.flatnonzero((clusters == g) & (weights > 0)), _cluster_label(results, g)
        if single:
            colour = style(g)["color"]
            ax.hist(
                positions[members, 0],
                edges,
                weights=weights[members],
                color=colour,
                alpha=0.65,
                label=name,
            )
        else:
            # Respondents with the same answers share a point, whose area shows their number.
            points, places = np.unique(
                positions[members[::step]][:, [across, up]], axis=0, return_inverse=True
            )
            sizes = (
                np.bincount(places.ravel(), weights[members[::step]])
                * 12000
                * step
                / max(weights.sum(), 600)
            )
            ax.scatter(
                points[:, 0],
                points[:, 1],
                np.clip(sizes, 10, 400),
                alpha=0.5,
                linewidths=0,
                label=name,
                **style(g),
            )
    ax.set(xlabel=f"dim{across + 1}", ylabel="respondents" if single else f"dim{up + 1}")
    ax.set_title("Expected positions, by most probable cluster", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    for handle in ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False).legend_handles:
        getattr(handle, "set_sizes", list)([40])
    return figure


def posterior(
    results: OrdinalMixtureResults, cluster: int, items: Sequence[Hashable] | None, ax: Axes | None
) -> Figure:
    """Items that are not shown are integrated out, and covariates are left aside."""
    book, fit = results._codebook.items, results._fit
    g = check_whole("cluster", cluster, 1, results.n_clusters) - 1
    if items is None:
        places = np.argsort(-results.relevance.to_numpy(), kind="stable")[:3].tolist()
        places = (
            places[:2] if math.prod(fit.shape.sizes[places[1:]].tolist()) > _MOST_ROWS else places
        )
        places = [*places[:0:-1], places[0]]
    else:
        places = _places(results, items)
    if len(places) < 2 or math.prod(fit.shape.sizes[places].tolist()) > _MOST_CELLS:
        raise ValueError(f"Name at least two items, whose table has at most {_MOST_CELLS:,} cells.")
    cells = list(product(*(range(fit.shape.sizes[i]) for i in places)))
    codes = np.full((len(cells), len(book)), NO_ANSWER, np.int8)
    codes[:, places] = cells
    *down, across = (book[i] for i in places)
    values = fit.classifier.posteriors(codes, "auto")[:, g].reshape(-1, len(across.labels))
    names = [
        " | ".join(label(part, 22, 1) for part in row)
        for row in product(*(item.labels for item in down))
    ]
    figure, ax = panel(
        ax, label_inches(names) + 0.7 * values.shape[1] + 2.6, 0.27 * len(names) + 2.4
    )
    heat_map(
        ax,
        values,
        "cividis",
        (0, 1),
        f"probability of cluster {g + 1}",
        lambda r, c: f"{values[r, c]:.2f}",
    )
    run = len(down[-1].labels)
    for boundary in range(run, len(names), run):
        ax.axhline(boundary - 0.5, color="white", linewidth=3)
    ax.set_yticks(range(len(names)), names, fontsize=9)
    set_columns(ax, [label(category, 24, 1) for category in across.labels], 0.7)
    ax.set(
        xlabel=label(across.name, 50), ylabel=" | ".join(label(item.name, 30, 1) for item in down)
    )
    ax.set_title("Posterior over the table's cells", fontsize=11)
    return figure


def residuals(results: OrdinalMixtureResults, ax: Axes | None) -> Figure:
    names, ratios = results._codebook.names, results.residuals()["ratio"]
    values, place = (
        np.full((len(names) - 1,) * 2, np.nan),
        {name: i for i, name in enumerate(names)},
    )
    for (first, second), ratio in zip(ratios.index, ratios, strict=True):
        values[place[second] - 1, place[first]] = ratio
    labels = [label(name, 32, 1) for name in names]
    cell = (
        0.6 if len(names) <= 10 else 0.4 if len(names) <= 16 else 0.24 if len(names) <= 50 else 0.14
    )
    side = cell * len(names) + label_inches(labels)
    figure, ax = panel(ax, side + 2.2, side + 0.8)
    heat_map(
        ax,
        values,
        "YlOrBr",
        (0, max(3, ratios.max())),
        "deviance / df",
        lambda r, c: f"{values[r, c]:.1f}",
    )
    ax.set_yticks(range(len(names) - 1), labels[1:], fontsize=9)
    set_columns(ax, labels[:-1], cell)
    ax.set_title("Misfit of each pair of items", fontsize=11)
    return figure


def selection(chosen: Selection, ax: Axes | None) -> Figure:
    grid, held_out = chosen.grid(), chosen.criterion == "cv"
    best = chosen._losses[chosen._winner]
    gaps = (-grid if held_out else grid).to_numpy() - best
    figure, ax = panel(ax, 1.3 * grid.shape[1] + 2.6, 0.75 * len(grid) + 1.8)

    def text(row: int, column: int) -> str:
        results = chosen[grid.columns[column], grid.index[row]]
        remark = "\nbest" if results is chosen.best else "\nflagged" if faults(results) else ""
        return f"{grid.iat[row, column]:,.{3 if held_out else 1}f}{remark}"

    heat_map(
        ax, gaps, "Blues_r", (0, max(np.nanmax(gaps), 1e-9) * 1.15), "distance from the best", text
    )
    for row, column in np.argwhere(np.isnan(gaps)):
        ax.text(column, row, "not fitted", ha="center", va="center", color="0.4", fontsize=9)
    for row, column in np.argwhere(gaps == 0):
        ax.add_patch(
            Rectangle(
                (column - 0.48, row - 0.48),
                0.96,
                0.96,
                fill=False,
                linewidth=2,
                color=style(1)["color"],
            )
        )
    ax.set_yticks(range(len(grid)), [str(q) for q in grid.index])
    ax.set_xticks(range(grid.shape[1]), [str(g) for g in grid.columns])
    ax.set(xlabel="clusters (G)", ylabel="dimensions (Q)")
    ax.set_title(
        f"{CRITERIA[chosen.criterion]}, {'higher' if held_out else 'lower'} is better", fontsize=11
    )
    return figure

"""The matplotlib figures of a fit and of a selection, from numbers that are already worked out.

G is the number of clusters, and ``names`` are theirs. A function that takes ``ax`` draws on those
axes, or with None on a new figure that is sized to fit the labels. Sizes are in inches.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._report.canvas import (
    COLOURS,
    heat_map,
    label,
    label_inches,
    legend_above,
    new_figure,
    panel,
    set_columns,
    style,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 5000  # a scatter of more respondents shows an evenly spaced sample
_MOST_TICKS = 12  # an item with more answers labels only some
_MOST_STEMS = 4
_MOST_TITLE_LINES = 20  # a panel cannot grow wider, so a long question makes it taller


class Profile(NamedTuple):
    """How each cluster answers one item."""

    title: str
    kind: str  # "ordinal", "nominal" or "continuous"
    categories: Sequence[Any]  # empty for a continuous item
    values: Floats  # (G, categories) probabilities; or (G, 2), the means and deviations


def _draw_profile(ax: Axes, profile: Profile, names: Sequence[str]) -> None:
    """Draw each cluster as an error bar, as bars or as a line, to suit the kind of item."""
    for g, (values, name) in enumerate(zip(profile.values, names, strict=True)):
        if profile.kind == "continuous":
            mean, deviation = values
            ax.errorbar(g, mean, deviation, label=name, **style(g))
            ax.set_xlabel("mean and deviation", fontsize=9)
        elif profile.kind == "nominal":
            # The clusters' bars stand side by side, and together fill 0.8 of an answer's room.
            places = np.arange(len(values)) + 0.8 * ((g + 0.5) / len(names) - 0.5)
            ax.bar(places, values, 0.8 / len(names), color=style(g)["color"], label=name)
        else:
            ax.plot(values, markersize=4, label=name, **style(g))


def _set_answer_ticks(ax: Axes, labels: Sequence[str]) -> None:
    """Label the answers under a small panel: only some if they are many, and turned if long."""
    stride = max(1, math.ceil(len(labels) / _MOST_TICKS))
    shown = labels[::stride]
    rotation = 90 if label_inches(shown) * len(shown) > 2 else 0
    ax.set_xticks(range(0, len(labels), stride), shown, rotation=rotation, fontsize=9)


def _n_columns_for(n_panels: int) -> int:
    """Return how many panels go in a row, so that the last row is not left nearly empty."""
    if n_panels <= 5:
        return n_panels
    if n_panels <= 8:
        return math.ceil(n_panels / 2)
    return 5


def profiles(panels: Sequence[Profile], names: Sequence[str], stems: Sequence[str]) -> Figure:
    """Return a grid with a panel for each item, which shows how each cluster answers it.

    If all items have the same answers, only the lowest panels label them. ``stems`` are the opening
    words that questions share, which are printed once, under the grid.
    """
    n_panels = len(panels)
    n_columns = _n_columns_for(n_panels)
    n_rows = math.ceil(n_panels / n_columns)
    ticks = [[label(answer, 24, 1) for answer in profile.categories] for profile in panels]
    has_answers = [bool(labels) for labels in ticks]  # continuous items have none
    is_one_scale = all(labels == ticks[0] for labels in ticks)
    n_labelled_rows = 1 if is_one_scale else n_rows
    titles = [label(profile.title, 28, _MOST_TITLE_LINES) for profile in panels]
    n_title_lines = max(title.count("\n") + 1 for title in titles)
    row_height = 1.9 + 0.15 * max(n_title_lines - 3, 0)
    height = row_height * n_rows + max(map(label_inches, ticks)) * n_labelled_rows + 0.6
    figure = new_figure(max(2.4 * n_columns, 5), height)
    axes = figure.subplots(n_rows, n_columns, sharey=all(has_answers), squeeze=False).ravel()

    for k, (ax, profile, labels) in enumerate(zip(axes, panels, ticks, strict=False)):
        _draw_profile(ax, profile, names)
        _set_answer_ticks(ax, labels)
        is_lowest_in_column = k + n_columns >= n_panels
        ax.tick_params(labelbottom=is_lowest_in_column or not is_one_scale)
        ax.set_title(titles[k], fontsize=9)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[n_panels:]:
        ax.remove()
    # Setting a limit fixes a shared axis, so it waits until every panel is drawn.
    for ax, shows_probabilities in zip(axes, has_answers, strict=False):
        if shows_probabilities:
            ax.set_ylim(bottom=0)

    figure.supylabel("probability of the answer" if any(has_answers) else "", fontsize=10)
    if stems:
        lines = (label(stem, 30 * n_columns, 4) for stem in stems[:_MOST_STEMS])
        figure.supxlabel("\n".join(lines), fontsize=9)
    legend_above(figure, axes[0])
    return figure


def yes_profiles(
    probabilities: Floats, items: Sequence[str], answers: Sequence[Any], names: Sequence[str]
) -> Figure:
    """Return the profiles of binary items: a line for each cluster, down the list of items.

    ``probabilities`` (items, G) are those of each item's "yes", whose labels are ``answers``. If
    all items have the same one, the axis names it, and otherwise each item's label does.
    """
    has_one_answer = len(set(answers)) == 1
    ticks = [
        label(item if has_one_answer else f"{item} = {answer}", 44)
        for item, answer in zip(items, answers, strict=True)
    ]
    row_height = 0.4 if any("\n" in tick for tick in ticks) else 0.3
    figure, ax = panel(None, label_inches(ticks) + 5.5, row_height * len(ticks) + 1.6)
    for g, name in enumerate(names):
        ax.plot(probabilities[:, g], range(len(ticks)), markersize=5, label=name, **style(g))
    ax.set_yticks(range(len(ticks)), ticks, fontsize=9)
    ax.set(xlim=(-0.02, 1.02), ylim=(len(ticks) - 0.5, -0.5))
    answer = answers[0] if has_one_answer else "so"
    ax.set_xlabel(label(f"share who answer {answer}", 60), fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(figure, ax)
    return figure


def density(places: Floats, heights: Floats, names: Mapping[int, str], ax: Axes | None) -> Figure:
    """Return the density of the respondents along one standardised axis.

    It is the sum of the rows of ``heights`` (layers, places). If ``names`` gives each row's cluster
    and name, the area under it is divided among them.
    """
    figure, ax = panel(ax, 6.5, 2.8)
    total = heights.sum(axis=0)
    if names:
        colours = [style(g)["color"] for g in names]
        ax.stackplot(places, heights, labels=list(names.values()), colors=colours, alpha=0.7)
        ax.legend(frameon=False, fontsize=9)
    else:
        ax.fill_between(places, total, color="0.8")
    ax.plot(places, total, color="0.2", linewidth=1.2)
    ax.set(xlabel="standard deviations from the mean", ylabel="respondents", yticks=[])
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def loadings(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """Return a heat map of loadings, with the items down and the dimensions across.

    A last column named "relevance" holds no loadings, so a white line sets it apart.
    """
    values = table.to_numpy()
    n_items, n_columns = values.shape
    has_relevance = table.columns[-1] == "relevance"
    items = [label(name, 44) for name in table.index]
    row_height = 0.36 if any("\n" in item for item in items) else 0.28
    width = label_inches(items) + 0.85 * n_columns + 2.2
    figure, ax = panel(ax, width, row_height * n_items + 1.4)
    caption = "loading, or relevance" if has_relevance else "loading"
    heat_map(ax, values, "RdBu", (-1, 1), caption, lambda i, j: f"{values[i, j]:z.2f}")
    ax.axvline(n_columns - 1.5, color="white", linewidth=6 if has_relevance else 0)
    ax.set_yticks(range(n_items), items, fontsize=9)
    set_columns(ax, [label(name, 24) for name in table.columns], 1.0)
    ax.set_title(title, fontsize=11)
    return figure


def scores(
    table: pd.DataFrame, clusters: Ints, weights: Floats, names: Sequence[str], ax: Axes | None
) -> Figure:
    """Return the respondents' positions on two dimensions as a scatter, or on one as histograms.

    ``table`` has a row for each respondent, who is coloured by their entry in ``clusters``.
    """
    positions = table.to_numpy()
    members = [np.flatnonzero((clusters == g) & (weights > 0)) for g in range(len(names))]
    if table.shape[1] == 1:
        figure, ax = panel(ax, 7, 4.2)
        _draw_histograms(ax, positions[:, 0], weights, members, names)
        ax.set(xlabel=label(table.columns[0], 60), ylabel="respondents")
    else:
        figure, ax = panel(ax, 7, 5.5)
        _draw_scatter(ax, positions, weights, members, names)
        ax.set(xlabel=label(table.columns[0], 60), ylabel=label(table.columns[1], 60))
    ax.set_title("Expected positions, by most probable cluster", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):  # a scatter's markers, of one size
            handle.set_sizes([40])
    return figure


def _draw_histograms(
    ax: Axes, positions: Floats, weights: Floats, members: Sequence[Ints], names: Sequence[str]
) -> None:
    """Draw a weighted histogram of each cluster's ``members``, all on the same bins."""
    edges = np.histogram_bin_edges(positions, 40).tolist()
    for g, (rows, name) in enumerate(zip(members, names, strict=True)):
        colour = style(g)["color"]
        ax.hist(positions[rows], edges, weights=weights[rows], color=colour, alpha=0.65, label=name)


def _draw_scatter(
    ax: Axes, positions: Floats, weights: Floats, members: Sequence[Ints], names: Sequence[str]
) -> None:
    """Draw each cluster's ``members`` at their positions (respondents, 2).

    Respondents with the same answers share a point, whose area shows their share of the weight,
    within limits that keep it visible and keep it from hiding the others.
    """
    stride = math.ceil(len(positions) / _MOST_POINTS)
    for g, (rows, name) in enumerate(zip(members, names, strict=True)):
        shown = rows[::stride]
        points, places = np.unique(positions[shown], axis=0, return_inverse=True)
        point_weights = np.bincount(places.ravel(), weights[shown])
        areas = np.clip(point_weights * 12000 * stride / max(weights.sum(), 600), 10, 400)
        x, y = points.T
        ax.scatter(x, y, areas, alpha=0.5, linewidths=0, label=name, **style(g))


def posterior(
    values: Floats, items: Sequence[tuple[str, Sequence[Any]]], cluster: str, ax: Axes | None
) -> Figure:
    """Return a heat map of one cluster's posterior probability, for each combination of answers.

    Each of the ``items`` is a title with its answers. The last item's answers run across. The
    combinations of the others run down, with a white line each time the innermost begins again.
    """
    row_titles, row_answers = zip(*items[:-1], strict=True)
    column_title, column_answers = items[-1]
    rows = [" | ".join(label(answer, 22, 1) for answer in row) for row in product(*row_answers)]
    width = label_inches(rows) + 0.7 * values.shape[1] + 2.6
    figure, ax = panel(ax, width, 0.27 * len(rows) + 2.4)
    caption = f"probability of {label(cluster, 30, 1)}"
    heat_map(ax, values, "cividis", (0, 1), caption, lambda i, j: f"{values[i, j]:.2f}")
    n_innermost = len(row_answers[-1])
    for boundary in range(n_innermost, len(rows), n_innermost):
        ax.axhline(boundary - 0.5, color="white", linewidth=3)
    ax.set_yticks(range(len(rows)), rows, fontsize=9)
    set_columns(ax, [label(answer, 24, 1) for answer in column_answers], 0.7)
    row_title = " | ".join(label(title, 30, 1) for title in row_titles)
    ax.set(xlabel=label(column_title, 50), ylabel=row_title)
    ax.set_title("Posterior over the table's cells", fontsize=11)
    return figure


def _cell_inches(n_items: int) -> float:
    """Return the side of a cell in a square heat map, which shrinks as the items grow in number."""
    for most_items, inches in ((10, 0.6), (16, 0.4), (50, 0.24)):
        if n_items <= most_items:
            return inches
    return 0.14


def residuals(ratios: pd.DataFrame, ax: Axes | None) -> Figure:
    """Return a triangular heat map of each pair of items' deviance over its degrees of freedom.

    ``ratios`` has all items but the first as rows, and all but the last as columns. The colours
    reach at least to 3, so that a model that fits looks pale.
    """
    values = ratios.to_numpy()
    items = [label(name, 32, 1) for name in (ratios.columns[0], *ratios.index)]
    cell = _cell_inches(len(items))
    side = cell * len(items) + label_inches(items)
    figure, ax = panel(ax, side + 2.2, side + 0.8)
    limits = (0, max(3, np.nanmax(values)))
    heat_map(ax, values, "YlOrBr", limits, "deviance / df", lambda i, j: f"{values[i, j]:.1f}")
    ax.set_yticks(range(len(items) - 1), items[1:], fontsize=9)
    set_columns(ax, items[:-1], cell)
    ax.set_title("Misfit of each pair of items", fontsize=11)
    return figure


def selection(
    grid: pd.DataFrame,
    remarks: pd.DataFrame,
    best: float,
    criterion: str,
    rising: bool,
    ax: Axes | None,
) -> Figure:
    """Return a heat map of a criterion over the models, with the ``best`` value framed.

    ``grid`` has the numbers of dimensions down and of clusters across, and NaN where no model was
    fitted. Each cell shows its value and its remark, and is shaded by its distance from the best.
    ``rising`` says that a higher criterion is better.
    """
    from matplotlib.patches import Rectangle

    gaps = best - grid.to_numpy() if rising else grid.to_numpy() - best
    digits = 3 if rising else 1

    def text(row: int, column: int) -> str:
        return f"{grid.iat[row, column]:,.{digits}f}\n{remarks.iat[row, column]}".strip()

    figure, ax = panel(ax, 1.3 * grid.shape[1] + 2.6, 0.75 * len(grid) + 1.8)
    limits = (0, max(np.nanmax(gaps), 1e-9) * 1.15)
    heat_map(ax, gaps, "Blues_r", limits, "distance from the best", text)
    for row, column in np.argwhere(np.isnan(gaps)):
        ax.text(column, row, "not fitted", ha="center", va="center", color="0.4", fontsize=9)
    for row, column in np.argwhere(gaps == 0):
        corner = (column - 0.48, row - 0.48)
        ax.add_patch(Rectangle(corner, 0.96, 0.96, fill=False, linewidth=2, color=COLOURS[1]))
    ax.set_yticks(range(len(grid)), [str(n_dims) for n_dims in grid.index])
    ax.set_xticks(range(grid.shape[1]), [str(n_clusters) for n_clusters in grid.columns])
    ax.set(xlabel="clusters (G)", ylabel="dimensions (Q)")
    ax.set_title(f"{criterion}, {'higher' if rising else 'lower'} is better", fontsize=11)
    return figure


def shares_by(table: pd.DataFrame, title: str, numeric: bool, ax: Axes | None) -> Figure:
    """Return each cluster's predicted share against a covariate, with its confidence interval.

    ``table`` is indexed by the covariate's value and then the cluster. A ``numeric`` covariate gets
    a line in a band, and any other gets points with error bars.
    """
    figure, ax = panel(ax, 6.5, 4)
    for g, (cluster, rows) in enumerate(table.groupby(level=1, sort=False)):
        values = rows.index.get_level_values(0)
        shares = rows["estimate"]
        name = label(cluster, 30, 1)
        if numeric:
            colour = style(g)["color"]
            ax.plot(values, shares, color=colour, label=name)
            ax.fill_between(
                values, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0
            )
        else:
            places = np.arange(len(rows)) + 0.04 * g  # so that the clusters' bars do not overlap
            bar_lengths = np.abs(rows[["lower", "upper"]].to_numpy().T - shares.to_numpy())
            ax.errorbar(places, shares, bar_lengths, linestyle="", label=name, **style(g))
            set_columns(ax, [label(value, 24, 1) for value in values], 5 / len(values))
    ax.set(xlabel=label(title, 60), ylabel="predicted share", ylim=(0, 1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def curves(table: pd.DataFrame, ylabel: str, ax: Axes | None, *, marked: bool = False) -> Figure:
    """Return a line for each column of the table, over its index.

    ``marked`` is for an index of whole numbers, and puts a marker at each. Otherwise a line has a
    few markers only if its colour has been used before.
    """
    figure, ax = panel(ax, 6.5, 4)
    for k, (name, column) in enumerate(table.items()):
        look = style(k)
        if not marked:
            look["markevery"] = 0.2 if k >= len(COLOURS) else []
        ax.plot(table.index, column, label=label(name), **look)
    ax.set(xlabel=table.index.name, ylabel=ylabel, ylim=(0, None))
    if marked:
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    legend_above(figure, ax)
    return figure

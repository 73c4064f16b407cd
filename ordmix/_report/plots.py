"""The figures of a fit and of a selection."""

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

_MOST_POINTS = 5000


class Profile(NamedTuple):
    title: str
    kind: str
    categories: Sequence[Any]
    values: Floats  # (G, categories); for a continuous item (G, 2), its means and deviations


def _draw_profile(ax: Axes, profile: Profile, names: Sequence[str]) -> None:
    for g, (values, name) in enumerate(zip(profile.values, names, strict=True)):
        if profile.kind == "continuous":
            ax.errorbar(g, values[0], values[1], label=name, **style(g))
            ax.set_xlabel("mean and deviation", fontsize=9)
        elif profile.kind == "nominal":
            places = np.arange(len(values)) + 0.8 * ((g + 0.5) / len(names) - 0.5)
            ax.bar(places, values, 0.8 / len(names), color=style(g)["color"], label=name)
        else:
            ax.plot(values, markersize=4, label=name, **style(g))


def profiles(panels: Sequence[Profile], names: Sequence[str], stems: Sequence[str]) -> Figure:
    n_panels = len(panels)
    n_columns = min(n_panels, 5 if n_panels > 8 or n_panels == 5 else 3 if n_panels == 6 else 4)
    n_rows = math.ceil(n_panels / n_columns)
    ticks = [[label(category, 24, 1) for category in shown.categories] for shown in panels]
    tallest, one_scale = max(map(label_inches, ticks)), all(labels == ticks[0] for labels in ticks)
    height = 1.9 * n_rows + tallest * (1 if one_scale else n_rows) + 0.6
    figure = new_figure(max(2.4 * n_columns, 5), height)
    axes = figure.subplots(n_rows, n_columns, sharey=all(ticks), squeeze=False).ravel()
    for k, (ax, profile, labels) in enumerate(zip(axes, panels, ticks, strict=False)):
        _draw_profile(ax, profile, names)
        step = max(1, math.ceil(len(labels) / 12))
        shown = labels[::step]
        turn = 90 if label_inches(shown) * len(shown) > 2 else 0
        ax.set_xticks(range(0, len(labels), step), shown, rotation=turn, fontsize=9)
        ax.tick_params(labelbottom=not one_scale or k + n_columns >= n_panels)
        ax.set_title(label(profile.title, 28, 3), fontsize=9)
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[n_panels:]:
        ax.remove()
    for ax, labels in zip(axes, ticks, strict=False):
        if labels:
            ax.set_ylim(bottom=0)
    figure.supylabel(("probability of the answer" if any(ticks) else ""), fontsize=10)
    if stems:
        figure.supxlabel("\n".join(label(stem, 30 * n_columns) for stem in stems[:4]), fontsize=9)
    legend_above(figure, axes[0])
    return figure


def yes_profiles(
    probabilities: Floats, items: Sequence[str], answers: Sequence[Any], names: Sequence[str]
) -> Figure:
    """A line for each cluster through the probabilities (items, G) of each item's "yes"."""
    shared = len(set(answers)) == 1
    pairs = zip(items, answers, strict=True)
    ticks = [label(item if shared else f"{item} = {answer}", 44) for item, answer in pairs]
    row_height = 0.4 if any("\n" in tick for tick in ticks) else 0.3
    figure, ax = panel(None, label_inches(ticks) + 5.5, row_height * len(ticks) + 1.6)
    for g, name in enumerate(names):
        ax.plot(probabilities[:, g], range(len(ticks)), markersize=5, label=name, **style(g))
    ax.set_yticks(range(len(ticks)), ticks, fontsize=9)
    ax.set(xlim=(-0.02, 1.02), ylim=(len(ticks) - 0.5, -0.5))
    ax.set_xlabel(label(f"share who answer {answers[0] if shared else 'so'}", 60), fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    legend_above(figure, ax)
    return figure


def density(places: Floats, heights: Floats, names: Mapping[int, str], ax: Axes | None) -> Figure:
    """The sum of the rows of ``heights``, divided among the clusters if they have ``names``."""
    figure, ax = panel(ax, 6.5, 2.8)
    if names:
        colours = [style(g)["color"] for g in names]
        ax.stackplot(places, heights, labels=list(names.values()), colors=colours, alpha=0.7)
        ax.legend(frameon=False, fontsize=9)
    else:
        ax.fill_between(places, heights.sum(axis=0), color="0.8")
    ax.plot(places, heights.sum(axis=0), color="0.2", linewidth=1.2)
    ax.set(xlabel="standard deviations from the mean", ylabel="respondents", yticks=[])
    ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def loadings(table: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """A last column of relevance is set apart."""
    values, apart = table.to_numpy(), table.columns[-1] == "relevance"
    names = [label(name, 44) for name in table.index]
    row_height = 0.36 if any("\n" in name for name in names) else 0.28
    figure, ax = panel(
        ax, label_inches(names) + 0.85 * values.shape[1] + 2.2, row_height * len(names) + 1.4
    )
    heat_map(
        ax,
        values,
        "RdBu",
        (-1, 1),
        "loading" + (", or relevance" if apart else ""),
        lambda r, c: f"{values[r, c]:z.2f}",
    )
    ax.axvline(values.shape[1] - 1.5, color="white", linewidth=6 * apart)
    ax.set_yticks(range(len(names)), names, fontsize=9)
    set_columns(ax, list(table.columns), 1.0)
    ax.set_title(title, fontsize=11)
    return figure


def scores(
    table: pd.DataFrame, clusters: Ints, weights: Floats, names: Sequence[str], ax: Axes | None
) -> Figure:
    """A scatter of the table's two columns, or a histogram of its one."""
    positions, single = table.to_numpy(), table.shape[1] == 1
    figure, ax = panel(ax, 7, 4.2 if single else 5.5)
    edges = np.histogram_bin_edges(positions[:, 0], 40).tolist()
    step = math.ceil(len(clusters) / _MOST_POINTS)
    for g, name in enumerate(names):
        members = np.flatnonzero((clusters == g) & (weights > 0))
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
            points, places = np.unique(positions[members[::step]], axis=0, return_inverse=True)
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
    ax.set(xlabel=table.columns[0], ylabel="respondents" if single else table.columns[1])
    ax.set_title("Expected positions, by most probable cluster", fontsize=11)
    ax.spines[["top", "right"]].set_visible(False)
    for handle in ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False).legend_handles:
        getattr(handle, "set_sizes", list)([40])
    return figure


def posterior(
    values: Floats, items: Sequence[tuple[str, Sequence[Any]]], cluster: str, ax: Axes | None
) -> Figure:
    """``items`` have a title and categories. The last runs across, and the others down."""
    (titles, down), (title, across) = zip(*items[:-1], strict=True), items[-1]
    names = [" | ".join(label(part, 22, 1) for part in row) for row in product(*down)]
    figure, ax = panel(
        ax, label_inches(names) + 0.7 * values.shape[1] + 2.6, 0.27 * len(names) + 2.4
    )
    heat_map(
        ax,
        values,
        "cividis",
        (0, 1),
        f"probability of {label(cluster, 30, 1)}",
        lambda r, c: f"{values[r, c]:.2f}",
    )
    run = len(down[-1])
    for boundary in range(run, len(names), run):
        ax.axhline(boundary - 0.5, color="white", linewidth=3)
    ax.set_yticks(range(len(names)), names, fontsize=9)
    set_columns(ax, [label(category, 24, 1) for category in across], 0.7)
    ax.set(xlabel=label(title, 50), ylabel=" | ".join(label(name, 30, 1) for name in titles))
    ax.set_title("Posterior over the table's cells", fontsize=11)
    return figure


def residuals(ratios: pd.DataFrame, ax: Axes | None) -> Figure:
    """``ratios`` has all items but the first as rows, and all but the last as columns."""
    values, names = ratios.to_numpy(), [ratios.columns[0], *ratios.index]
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
        (0, max(3, np.nanmax(values))),
        "deviance / df",
        lambda r, c: f"{values[r, c]:.1f}",
    )
    ax.set_yticks(range(len(names) - 1), labels[1:], fontsize=9)
    set_columns(ax, labels[:-1], cell)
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
    """``rising`` says that a higher criterion is better."""
    from matplotlib.patches import Rectangle

    gaps = (grid.to_numpy() - best) * (-1 if rising else 1)
    figure, ax = panel(ax, 1.3 * grid.shape[1] + 2.6, 0.75 * len(grid) + 1.8)

    def text(row: int, column: int) -> str:
        return (
            f"{grid.iat[row, column]:,.{3 if rising else 1}f}\n{remarks.iat[row, column]}".strip()
        )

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
    ax.set_title(f"{criterion}, {'higher' if rising else 'lower'} is better", fontsize=11)
    return figure


def shares_by(table: pd.DataFrame, title: str, numeric: bool, ax: Axes | None) -> Figure:
    """Predicted shares with intervals, indexed by the covariate's value, then the cluster."""
    figure, ax = panel(ax, 6.5, 4)
    for g, (cluster, rows) in enumerate(table.groupby(level=1, sort=False)):
        values, name = rows.index.get_level_values(0), label(cluster, 30, 1)
        if numeric:
            ax.plot(values, rows["estimate"], color=style(g)["color"], label=name)
            ax.fill_between(
                values,
                rows["lower"],
                rows["upper"],
                color=style(g)["color"],
                alpha=0.2,
                linewidth=0,
            )
        else:
            reach = np.abs(rows[["lower", "upper"]].to_numpy().T - rows["estimate"].to_numpy())
            ax.errorbar(
                np.arange(len(rows)) + 0.04 * g,
                rows["estimate"],
                reach,
                linestyle="",
                label=name,
                **style(g),
            )
            set_columns(ax, [label(value, 24, 1) for value in values], 5 / len(values))
    ax.set(xlabel=label(title, 60), ylabel="predicted share", ylim=(0, 1))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def curves(table: pd.DataFrame, ylabel: str, ax: Axes | None, *, marked: bool = False) -> Figure:
    """A line for each column, over the index."""
    figure, ax = panel(ax, 6.5, 4)
    for k, (name, column) in enumerate(table.items()):
        look = style(k) if marked else style(k) | {"markevery": 0.2 if k >= len(COLOURS) else []}
        ax.plot(table.index, column, label=label(name), **look)
    ax.set(xlabel=table.index.name, ylabel=ylabel, ylim=(0, None))
    if marked:
        ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    legend_above(figure, ax)
    return figure

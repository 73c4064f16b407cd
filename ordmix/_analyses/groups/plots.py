"""The figures of groups and waves: estimates with their intervals, and flows between clusters.

A *series* is one cluster's shares, or one dimension's means, in all the groups or waves. Each
function draws on the axes ``ax``, or on a new figure if that is None. Figures' sizes are in inches.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._analyses.groups.policies import COMPARISON
from ordmix._arrays import Floats
from ordmix._report.canvas import label, label_inches, panel, set_columns, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GAP = 0.03  # between two clusters' bars in a flow diagram, as a share of the people
_HALF_BAR = 0.09  # half a bar's width, where the waves are 1 apart
_LIGHT_COLOURS = (1, 4)  # the clusters whose bars need black text


def _finish(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def intervals(table: pd.DataFrame, axis: str, over_time: bool, ax: Axes | None) -> Figure:
    """Draw the ``estimate``, ``lower`` and ``upper`` of a table indexed by group and series.

    Waves run from left to right, and groups from top to bottom. Groups that are too many to name
    get a histogram of their estimates. ``axis`` is the title of the estimates' axis.
    """
    names = [label(group, 30, 1) for group in table.index.unique(0)]
    n_series = len(table.index.unique(1))
    width = 6.5 if over_time else 6.5 + label_inches(names)
    if len(names) > COMPARISON.most_plotted:
        figure, ax = panel(ax, width, 3.6)
        _draw_histograms(ax, table, axis)
    elif over_time:
        figure, ax = panel(ax, width, 3.6)
        _draw_waves(ax, table, names, axis)
    else:
        figure, ax = panel(ax, width, 1.2 + len(names) * (0.12 + 0.07 * n_series))
        _draw_groups(ax, table, names, axis)
    _finish(ax)
    return figure


def _draw_histograms(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    for k, (name, rows) in enumerate(table.groupby(level=1, sort=False)):
        values = rows["estimate"].to_numpy()
        ax.hist(values, 30, histtype="step", color=style(k)["color"], label=label(name, 30))
    ax.set(xlabel=axis, ylabel="groups")


def _error_bars(rows: pd.DataFrame, k: int, n_series: int, width: float) -> tuple[Floats, ...]:
    """Return the positions, estimates and two arms of the error bars of series ``k``.

    The series of one group lie side by side, within ``width`` around the group's own position.
    """
    positions = np.arange(len(rows)) + ((k + 0.5) / n_series - 0.5) * width
    values = rows["estimate"].to_numpy()
    arms = np.abs(rows[["lower", "upper"]].to_numpy().T - values)
    return positions, values, arms


def _draw_waves(ax: Axes, table: pd.DataFrame, names: list[str], axis: str) -> None:
    """Draw a line through each series, with an error bar at each wave."""
    series = table.groupby(level=1, sort=False)
    for k, (name, rows) in enumerate(series):
        positions, values, arms = _error_bars(rows, k, len(series), 0.1)
        ax.errorbar(positions, values, arms, markersize=4, label=label(name, 30), **style(k))
    set_columns(ax, names, 4.5 / len(names))
    ax.set_ylabel(axis)


def _draw_groups(ax: Axes, table: pd.DataFrame, names: list[str], axis: str) -> None:
    """Draw a row of horizontal error bars for each group, and shade every other row."""
    series = table.groupby(level=1, sort=False)
    for k, (name, rows) in enumerate(series):
        positions, values, arms = _error_bars(rows, k, len(series), 0.7)
        looks = {"label": label(name, 30), **style(k)}
        ax.errorbar(values, positions, xerr=arms, linestyle="", markersize=4, **looks)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel=axis, ylim=(len(names) - 0.5, -0.5))
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)


def flow_diagram(
    shares: Floats, flows: Floats, waves: Sequence[Any], names: Sequence[str], ax: Axes | None
) -> Figure:
    """Draw an alluvial diagram: a stack of clusters at each wave, and a band for each move.

    ``shares`` (waves, clusters) and ``flows`` (steps, from, to) are both shares of all the people.
    ``waves`` and ``names`` label the waves and the clusters. The vertical axis points down.
    """
    figure, ax = panel(ax, min(3.5 + 2.2 * len(flows), 12), 4.2)
    shares = np.nan_to_num(shares)
    tops = shares.cumsum(axis=1) - shares + _GAP * np.arange(len(names))  # each bar's upper edge
    _draw_bands(ax, np.nan_to_num(flows), tops)
    _draw_bars(ax, shares, tops, names)
    set_columns(ax, [label(wave, 24, 1) for wave in waves], 8 / len(waves))
    ax.set(yticks=[], ylim=(1 + _GAP * len(names), -_GAP))
    ax.spines[["left", "bottom"]].set_visible(False)
    _finish(ax)
    return figure


def _draw_bands(ax: Axes, flows: Floats, tops: Floats) -> None:
    """Draw each flow as an S-shaped band in the colour of its origin, paler for those who stay."""
    along = np.linspace(0, 1, 30)
    bend = along**2 * (3 - 2 * along)  # from 0 to 1, and level at both ends
    for t, step in enumerate(flows):
        # The bands are stacked within the bar that they leave, and within the one they reach.
        starts = tops[t][:, None] + step.cumsum(axis=1) - step
        ends = tops[t + 1] + step.cumsum(axis=0) - step
        across = t + _HALF_BAR + along * (1 - 2 * _HALF_BAR)
        for g, h in np.ndindex(step.shape):
            edge = starts[g, h] + bend * (ends[g, h] - starts[g, h])
            looks = {"color": style(g)["color"], "alpha": 0.25 if g == h else 0.55, "linewidth": 0}
            ax.fill_between(across, edge, edge + step[g, h], **looks)


def _draw_bars(ax: Axes, shares: Floats, tops: Floats, names: Sequence[str]) -> None:
    """Draw each cluster's bar at each wave, with its percentage wherever there is room."""
    n_waves = len(shares)
    for g, name in enumerate(names):
        looks = {"color": style(g)["color"], "label": label(name, 30)}
        bars = ax.bar(range(n_waves), shares[:, g], 2 * _HALF_BAR, tops[:, g], **looks)
        if n_waves <= 6:
            texts = [f"{share:.0%}" if share > 0.035 else "" for share in shares[:, g]]
            ink = "k" if g in _LIGHT_COLOURS else "w"
            ax.bar_label(bars, texts, label_type="center", fontsize=8, color=ink)

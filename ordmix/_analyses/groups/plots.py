"""The figures of groups and waves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._report.canvas import label, label_inches, panel, set_columns, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED, _GAP, _BAR = 60, 0.03, 0.09


def _finish(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def intervals(table: pd.DataFrame, axis: str, over_time: bool, ax: Axes | None) -> Figure:
    """With intervals. The index is the group or wave, then the cluster or dimension."""
    groups, parts = table.index.unique(0), table.groupby(level=1, sort=False)
    names, many = [label(group, 30, 1) for group in groups], len(groups) > _MOST_NAMED
    height = 3.6 if over_time or many else 1.2 + len(groups) * (0.12 + 0.07 * len(parts))
    figure, ax = panel(ax, 6.5 + (not over_time) * label_inches(names), height)
    for k, (name, rows) in enumerate(parts):
        values, looks = rows["estimate"].to_numpy(), {"label": label(name, 30), **style(k)}
        reach = np.abs(rows[["lower", "upper"]].to_numpy().T - values)
        places = np.arange(len(rows)) + ((k + 0.5) / len(parts) - 0.5) * (0.1 if over_time else 0.7)
        if many:
            ax.hist(values, 30, histtype="step", color=looks["color"], label=looks["label"])
        elif over_time:
            ax.errorbar(places, values, reach, markersize=4, **looks)
        else:
            ax.errorbar(values, places, xerr=reach, linestyle="", markersize=4, **looks)
    if many:
        ax.set(xlabel=axis, ylabel="groups")
    elif over_time:
        set_columns(ax, names, 4.5 / len(names))
        ax.set_ylabel(axis)
    else:
        ax.set_yticks(range(len(names)), names)
        ax.set(xlabel=axis, ylim=(len(names) - 0.5, -0.5))
        for place in range(0, len(names), 2):
            ax.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
    _finish(ax)
    return figure


def flow_diagram(
    shares: Floats, flows: Floats, waves: Sequence[Any], names: Sequence[str], ax: Axes | None
) -> Figure:
    """``shares`` (waves, G) and ``flows`` (steps, from, to) are of all the people."""
    figure, ax = panel(ax, min(3.5 + 2.2 * len(flows), 12), 4.2)
    shares, flows = np.nan_to_num(shares), np.nan_to_num(flows)
    tops = shares.cumsum(axis=1) - shares + _GAP * np.arange(len(names))
    along = np.linspace(0, 1, 30)
    bend = along**2 * (3 - 2 * along)
    for t, step in enumerate(flows):
        starts = tops[t][:, None] + step.cumsum(axis=1) - step
        ends = tops[t + 1] + step.cumsum(axis=0) - step
        for g, h in np.ndindex(step.shape):
            edge = starts[g, h] + bend * (ends[g, h] - starts[g, h])
            looks = {"color": style(g)["color"], "alpha": 0.25 if g == h else 0.55, "linewidth": 0}
            ax.fill_between(t + _BAR + along * (1 - 2 * _BAR), edge, edge + step[g, h], **looks)
    for g, name in enumerate(names):
        places, colour = range(len(shares)), style(g)["color"]
        bars = ax.bar(
            places, shares[:, g], 2 * _BAR, tops[:, g], color=colour, label=label(name, 30)
        )
        if len(shares) <= 6:
            texts = [f"{share:.0%}" if share > 0.035 else "" for share in shares[:, g]]
            ax.bar_label(
                bars, texts, label_type="center", fontsize=8, color="k" if g in (1, 4) else "w"
            )
    set_columns(ax, [label(wave, 24, 1) for wave in waves], 8 / len(waves))
    ax.set(yticks=[], ylim=(1 + _GAP * len(names), -_GAP))
    ax.spines[["left", "bottom"]].set_visible(False)
    _finish(ax)
    return figure

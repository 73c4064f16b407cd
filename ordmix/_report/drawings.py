"""A page's figures as SVG, which takes no time to make. All text is escaped."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._options import shortened
from ordmix._report.canvas import COLOURS

_GREY, _LETTER = "#8a8f98", 7.0  # the width of one, roughly


class Drawing(NamedTuple):
    svg: str
    caption: str


def _drawing(parts: Sequence[str], width: float, height: float, caption: str) -> Drawing:
    frame = f'viewBox="0 0 {width:.0f} {height:.0f}" style="max-width:{width:.0f}px"'
    opening = f'<svg class="drawing" {frame} role="img" aria-label="{escape(caption)}">'
    return Drawing("\n".join([opening, *parts, "</svg>"]), caption)


def _text(x: float, y: float, text: str, anchor: str = "start", bold: bool = False) -> str:
    weight = ' font-weight="700"' if bold else ""
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{weight}>{escape(text)}</text>'


def _box(x: float, y: float, width: float, height: float, fill: str) -> str:
    return (
        f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{fill}"/>'
    )


class Stage(NamedTuple):
    """One way of dividing the sample."""

    heading: tuple[str, str]
    shares: Floats
    labels: Sequence[tuple[str, str]]
    order: Ints  # from the top
    arrivals: Floats | None  # the shares from each part of the stage before, (before, parts)
    marked: bool


def flows(stages: Sequence[Stage], caption: str) -> Drawing:
    """An alluvial diagram."""
    step, bar, top, height, gap = 175, 14, 48, 330, 16
    bands, marks, before = list[str](), list[str](), np.zeros(0)
    for k, (heading, shares, labels, order, arrivals, marked) in enumerate(stages):
        x, tops = 4 + k * step, np.empty(len(shares))
        tops[order] = top + np.append(0, np.cumsum(height * shares[order] + gap))[:-1]
        marks += [_text(x, 16 + 17 * j, line, bold=marked) for j, line in enumerate(heading)]
        for g, (y, share) in enumerate(zip(tops, shares, strict=True)):
            marks.append(_box(x, y, bar, height * share, COLOURS[g % 7] if marked else _GREY))
            for j, line in enumerate(labels[g]):
                marks.append(
                    _text(x + bar + 4, y + height * share / 2 - 2 + 14 * j, line, bold=not j)
                )
        ends, left = tops.copy(), x - step + bar
        for g in np.argsort(before):
            for h in order:
                assert arrivals is not None
                if (width := height * arrivals[g, h]) > 0.5:
                    start, end, middle = before[g] + width / 2, ends[h] + width / 2, (left + x) / 2
                    curve = (
                        f"M{left} {start:.1f}C{middle} {start:.1f} {middle} {end:.1f} {x} {end:.1f}"
                    )
                    bands.append(f'<path class="band" d="{curve}" stroke-width="{width:.1f}"/>')
                before[g], ends[h] = before[g] + width, ends[h] + width
        before = tops
    tallest = top + height + gap * max(len(stage.shares) for stage in stages)
    return _drawing([*bands, *marks], len(stages) * step - 60, tallest, caption)


def _legend(names: Mapping[int, str], width: float) -> tuple[list[str], float]:
    """With its height."""
    parts, x, y = list[str](), 0.0, 4.0
    for g, name in names.items():
        length = 30 + _LETTER * len(text := shortened(name, 60))
        x, y = (0.0, y + 18) if x and x + length > width else (x, y)
        parts += [_box(x, y, 11, 11, COLOURS[g % 7]), _text(x + 15, y + 10, text)]
        x += length
    return parts, y + 22 if names else 0.0


def histograms(
    panels: Sequence[tuple[str, Floats]],
    ends: tuple[float, float],
    names: Mapping[int, str],
    caption: str,
) -> Drawing:
    """Each panel has a title and heights (layers, bins). Layers without ``names`` are grey."""
    n_columns, (low, high) = min(len(panels), 3), ends
    width, height = (250, 110) if n_columns > 1 else (600, 170)
    parts, top = _legend(names, n_columns * (width + 24))
    colours = [COLOURS[g % 7] for g in names] or [_GREY]
    for k, (title, heights) in enumerate(panels):
        x, y = 8 + k % n_columns * (width + 24), top + k // n_columns * (height + 50) + 22
        parts.append(_text(x, y - 6, shortened(title, int(width / _LETTER)), bold=True))
        tops = heights.cumsum(axis=0) if names else heights.sum(axis=0, keepdims=True)
        edges = np.linspace(x, x + width, heights.shape[1] + 1)[1:]
        for colour, layer in reversed(
            [*zip(colours, height * (1 - tops / tops.max()), strict=True)]
        ):
            steps = "".join(f"V{y + v:.1f}H{h:.1f}" for v, h in zip(layer, edges, strict=True))
            parts.append(f'<path d="M{x} {y + height}{steps}V{y + height}Z" fill="{colour}"/>')
        parts.append(_box(x, y + height, width, 1, "#222"))
        for tick in range(math.ceil(low), math.floor(high) + 1):
            place = x + width * (tick - low) / (high - low)
            parts.append(_text(place, y + height + 15, str(tick), "middle"))
    return _drawing(parts, n_columns * (width + 24), y + height + 22, caption)


def heat_table(table: pd.DataFrame, caption: str) -> Drawing:
    """Of values from -1 to 1."""
    rows, columns = (
        [shortened(str(x), n) for x in part] for part, n in zip(table.axes, (70, 24), strict=True)
    )
    left, step = _LETTER * max(map(len, rows)) + 10, max(_LETTER * max(map(len, columns)) + 8, 56)
    parts = [_text(left + step * (j + 0.5), 14, x, "middle", True) for j, x in enumerate(columns)]
    for i, (name, values) in enumerate(zip(rows, table.to_numpy(), strict=True)):
        parts.append(_text(left - 8, (y := 22 + 19 * i) + 14, name, "end"))
        for j, value in enumerate(np.nan_to_num(values)):
            ink = np.array((214, 96, 77) if value < 0 else (67, 147, 195))
            red, green, blue = (255 + min(abs(value), 1) * (ink - 255)).astype(int)
            parts.append(_box(left + step * j, y, step - 1, 18, f"#{red:02x}{green:02x}{blue:02x}"))
            parts.append(_text(left + step * (j + 0.5), y + 14, f"{value:z.2f}", "middle"))
    return _drawing(parts, left + step * len(columns), 24 + 19 * len(rows), caption)

"""A page's figures as SVG, which takes no time to make. All text is escaped."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._report.canvas import COLOURS

_GREY = "#8a8f98"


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

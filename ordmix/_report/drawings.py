"""The drawings of a report: an alluvial diagram, histograms, and a shaded table.

Lengths are in pixels, and y runs downwards.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._report.canvas import COLOURS
from ordmix._report.render import TextTable
from ordmix._report.shapes import GREY, Band, Box, Drawing, Polygon, Shape, Text

_LETTER_WIDTH = 7.0  # roughly
_LINE_HEIGHT = 14

# The layout of an alluvial diagram.
_STAGE_WIDTH = 175  # from one column of bars to the next
_BAR_WIDTH = 14
_HEADING_HEIGHT = 48
_SAMPLE_HEIGHT = 330  # of all the bars of a stage together
_BAR_GAP = 16

# The colours of a table of signed values, as (red, green, blue).
_WHITE = np.array((255, 255, 255))
_NEGATIVE = np.array((214, 96, 77))
_POSITIVE = np.array((67, 147, 195))


def blend(start: Ints, end: Ints, fraction: float) -> str:
    """Return the CSS colour that lies this fraction of the way between two (red, green, blue)."""
    red, green, blue = (start + fraction * (end - start)).astype(int)
    return f"#{red:02x}{green:02x}{blue:02x}"


def _colour(cluster: int) -> str:
    return COLOURS[cluster % len(COLOURS)]


class Stage(NamedTuple):
    """One way of dividing the sample into parts: a column of bars in an alluvial diagram."""

    heading: tuple[str, str]  # two lines
    shares: Floats
    labels: Sequence[tuple[str, str]]  # two lines for each part
    order: Ints  # the parts, from the top
    arrivals: Floats | None  # the shares from each part of the stage before, (before, parts)
    marked: bool  # whether it is the chosen division, which is drawn in colour


def flows(stages: Sequence[Stage], caption: str) -> Drawing:
    """Return an alluvial diagram: the stages side by side, with bands for who goes where."""
    bands: list[Shape] = []
    bars: list[Shape] = []
    previous_tops = np.zeros(0)
    for k, stage in enumerate(stages):
        x = 4 + k * _STAGE_WIDTH
        heights_with_gaps = _SAMPLE_HEIGHT * stage.shares[stage.order] + _BAR_GAP
        tops = np.empty(len(stage.shares))
        tops[stage.order] = _HEADING_HEIGHT + np.append(0, np.cumsum(heights_with_gaps))[:-1]
        bars += _bars(stage, x, tops)
        if k > 0:
            bands += _bands(stage, x, previous_tops, tops)
        previous_tops = tops
    most_parts = max(len(stage.shares) for stage in stages)
    height = _HEADING_HEIGHT + _SAMPLE_HEIGHT + _BAR_GAP * most_parts
    return Drawing([*bands, *bars], len(stages) * _STAGE_WIDTH - 60, height, caption)


def _bars(stage: Stage, x: int, tops: Floats) -> list[Shape]:
    """Return a stage's heading, and for each part a bar as tall as its share, with its label."""
    elements: list[Shape] = [
        Text(x, 16 + 17 * j, line, bold=stage.marked) for j, line in enumerate(stage.heading)
    ]
    for part, (top, share) in enumerate(zip(tops, stage.shares, strict=True)):
        height = _SAMPLE_HEIGHT * share
        elements.append(Box(x, top, _BAR_WIDTH, height, _colour(part) if stage.marked else GREY))
        baseline = top + height / 2 - 2
        for j, line in enumerate(stage.labels[part]):
            elements.append(Text(x + _BAR_WIDTH + 4, baseline + 14 * j, line, bold=j == 0))
    return elements


def _bands(stage: Stage, x: int, previous_tops: Floats, tops: Floats) -> list[Shape]:
    """Return the bands from the bars of the stage before to those of this one, which is at ``x``.

    Each is an S-shaped curve as thick as the share of the sample that it carries. At both ends
    they are stacked from the top of their bar. One that is too thin to see is left out.
    """
    assert stage.arrivals is not None
    left = x - _STAGE_WIDTH + _BAR_WIDTH
    next_departure = previous_tops.copy()
    next_arrival = tops.copy()
    bands: list[Shape] = []
    for source in np.argsort(previous_tops):
        for target in stage.order:
            thickness = _SAMPLE_HEIGHT * stage.arrivals[source, target]
            if thickness > 0.5:
                start = next_departure[source] + thickness / 2
                end = next_arrival[target] + thickness / 2
                bands.append(Band(left, start, x, end, thickness))
            next_departure[source] += thickness
            next_arrival[target] += thickness
    return bands


def _legend(names: Mapping[int, str], width: float) -> tuple[list[Shape], float]:
    """Return a legend of the clusters' colours and names, wrapped to this width, and its height."""
    if not names:
        return [], 0.0
    elements: list[Shape] = []
    x = 0.0
    y = 4.0
    for cluster, name in names.items():
        lines = textwrap.wrap(name, int((width - 30) / _LETTER_WIDTH))
        length = 30 + _LETTER_WIDTH * max(map(len, lines))
        if x > 0 and x + length > width:
            x = 0.0
            y += 18
        elements.append(Box(x, y, 11, 11, _colour(cluster)))
        elements += [Text(x + 15, y + 10 + 18 * k, line) for k, line in enumerate(lines)]
        y += 18 * (len(lines) - 1)
        x += length
    return elements, y + 22


class _Panel(NamedTuple):
    """The rectangle that one histogram fills."""

    left: float
    top: float
    width: int
    height: int


def histograms(
    panels: Sequence[tuple[str, Floats]],
    ends: tuple[float, float],
    names: Mapping[int, str],
    caption: str,
) -> Drawing:
    """Return stacked histograms, up to three in a row, whose equal bins span the ``ends``.

    Each panel has a title and heights (layers, bins). ``names`` gives the cluster and the name of
    each layer. Without names, the layers are drawn as one, in grey.
    """
    n_columns = min(len(panels), 3)
    width = 250 if n_columns > 1 else 600
    height = 110 if n_columns > 1 else 170
    column_width = width + 24
    elements, legend_height = _legend(names, n_columns * column_width)
    colours = [_colour(cluster) for cluster in names] or [GREY]
    titles = [textwrap.wrap(title, int(width / _LETTER_WIDTH)) for title, _ in panels]
    title_height = 8 + _LINE_HEIGHT * max(1, *map(len, titles))
    for k, (_, heights) in enumerate(panels):
        row, column = divmod(k, n_columns)
        top = legend_height + row * (height + 28 + title_height) + title_height
        panel = _Panel(8 + column * column_width, top, width, height)
        for n_below, line in enumerate(reversed(titles[k])):
            elements.append(Text(panel.left, top - 6 - _LINE_HEIGHT * n_below, line, bold=True))
        stacked = heights.cumsum(axis=0) if names else heights.sum(axis=0, keepdims=True)
        elements += _layers(panel, stacked, colours)
        elements += _axis(panel, *ends)
    return Drawing(elements, n_columns * column_width, top + height + 22, caption)


def _layers(panel: _Panel, stacked: Floats, colours: Sequence[str]) -> list[Shape]:
    """Return a filled outline for each row of the cumulative heights ``stacked`` (layers, bins).

    They are scaled to fill the panel. The tallest comes first, so that the others cover its foot.
    """
    left, top, width, height = panel
    bottom = top + height
    edges = np.linspace(left, left + width, stacked.shape[1] + 1).repeat(2)
    levels = top + height * (1 - stacked / stacked.max())
    outlines: list[Shape] = []
    for colour, layer in zip(colours, levels, strict=True):
        corners = zip(edges, [bottom, *layer.repeat(2), bottom], strict=True)
        outlines.append(Polygon(list(corners), colour))
    return outlines[::-1]


def _axis(panel: _Panel, low: float, high: float) -> list[Shape]:
    """Return the line under a panel, labelled at the whole numbers from ``low`` to ``high``."""
    bottom = panel.top + panel.height
    elements: list[Shape] = [Box(panel.left, bottom, panel.width, 1, "#222")]
    for tick in range(math.ceil(low), math.floor(high) + 1):
        x = panel.left + panel.width * (tick - low) / (high - low)
        elements.append(Text(x, bottom + 15, str(tick), "middle"))
    return elements


def heat_table(table: pd.DataFrame, caption: str) -> Drawing:
    """Return a table of values from -1 to 1, shaded from red through white to blue. NaN is 0."""
    row_names = [textwrap.wrap(str(name), 70) or [""] for name in table.index]
    column_names = [textwrap.wrap(str(name), 24) or [""] for name in table.columns]
    left = _LETTER_WIDTH * max(len(line) for name in row_names for line in name) + 10
    widest_heading = max(len(line) for name in column_names for line in name)
    cell_width = max(_LETTER_WIDTH * widest_heading + 8, 56)
    centres = [left + cell_width * (j + 0.5) for j in range(len(column_names))]
    elements: list[Shape] = [
        Text(x, _LINE_HEIGHT * k, line, "middle", bold=True)
        for x, name in zip(centres, column_names, strict=True)
        for k, line in enumerate(name, 1)
    ]
    top = 8 + _LINE_HEIGHT * max(map(len, column_names))
    for name, values in zip(row_names, table.to_numpy(), strict=True):
        row_height = 5 + _LINE_HEIGHT * len(name)
        for k, line in enumerate(name, 1):
            elements.append(Text(left - 8, top + _LINE_HEIGHT * k, line, "end"))
        for j, value in enumerate(np.nan_to_num(values)):
            fill = blend(_WHITE, _NEGATIVE if value < 0 else _POSITIVE, min(abs(value), 1))
            elements.append(Box(left + cell_width * j, top, cell_width - 1, row_height - 1, fill))
            elements.append(Text(centres[j], top + _LINE_HEIGHT, f"{value:z.2f}", "middle"))
        top += row_height
    width = left + cell_width * len(column_names)
    numbers = TextTable.of(caption.removesuffix("."), table.fillna(0.0), 2)
    return Drawing(elements, width, top + 2, caption, numbers)

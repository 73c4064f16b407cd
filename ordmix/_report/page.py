"""The report: one self-contained HTML file, from plain values. The template escapes all text."""

import base64
import textwrap
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ordmix._data.files.writing import atomic_text
from ordmix._options import shortened
from ordmix._report.canvas import COLOURS, as_png, off_screen
from ordmix._report.drawings import Drawing
from ordmix._report.render import Digest, Table

_LOW, _MIDDLE, _HIGH = (np.array(rgb) for rgb in ((140, 81, 10), (238, 236, 228), (1, 102, 94)))
_UNORDERED = (
    "#8dd3c7",
    "#fdb462",
    "#bebada",
    "#fb8072",
    "#80b1d3",
    "#ffffb3",
    "#b3de69",
    "#fccde5",
)


class Trait(NamedTuple):
    """An answer that sets a cluster apart."""

    stem: str
    question: str
    answer: str
    direction: int  # 1 for higher than the others, -1 for lower, 0 for neither


class Pole(NamedTuple):
    """A question that heads a dimension, with the answers that are typical of its two ends."""

    stem: str
    question: str
    low: str
    high: str


class Scale(NamedTuple):
    title: str
    facts: str
    poles: list[Pole]


class Card(NamedTuple):
    label: Any
    title: str
    share: float
    size: float
    gists: list[str]
    traits: list[Trait]


class Opening(NamedTuple):
    headline: str
    lead: str


class Row(NamedTuple):
    """An item in the two figures of answers."""

    stem: str
    question: str
    separation: float
    ends: tuple[str, str]
    means: Sequence[float]  # by cluster; empty for a nominal item
    places: Sequence[float]  # of the means, from 0 to 1
    categories: Sequence[str]  # empty for a continuous item
    probabilities: Sequence[Sequence[float]]  # by cluster and category
    ordered: bool
    group: str = ""


class Map(NamedTuple):
    """Marks in the unit square: (cluster, x, y, size) of points, or (cluster, x, width, height)."""

    bars: bool
    marks: Sequence[tuple[int, float, float, float]]
    axes: Sequence[str]


class Picture(NamedTuple):
    """It is drawn only for a page."""

    draw: Callable[[], Any]
    caption: str

    @property
    def data(self) -> str:
        with off_screen(), warnings.catch_warnings():
            # The tables have the text in full.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            return base64.b64encode(as_png(self.draw())).decode("ascii")


class Section(NamedTuple):
    title: str
    parts: Sequence[str | Table | Digest | Picture | Drawing | list[Scale]]


class Spectrum(NamedTuple):
    """What a page opens with when people differ by degree."""

    scales: list[Scale]
    sections: Sequence[Section]
    places: Sequence[Row]  # of the clusters on the dimensions


class Overview(NamedTuple):
    """The findings in short: all of a summary, and the head of a page and of a workbook."""

    opening: Opening
    remarks: Sequence[str]
    noun: str
    cards: Sequence[Card]
    dimensions: Table | None
    tables: Sequence[Table]  # the evidence and the comparisons


class Page(NamedTuple):
    source: str
    overview: Overview
    cautions: Sequence[str]
    rows: Sequence[Row]
    map: Map | None
    sections: Sequence[Section]
    record: Sequence[tuple[str, str]]
    methods: str
    folds: Sequence[Section]
    spectrum: Spectrum | None
    comparisons: Sequence[Section]


def _shades(row: Row, rows: Sequence[Row]) -> list[tuple[str, str]]:
    """The background and ink of each category. One that nobody chose keeps its place."""
    wider = (other.categories for other in rows if other.ordered == row.ordered)
    own = list(row.categories)
    scale = max((s for s in wider if [x for x in s if x in own] == own), key=len)
    shades = scale_shades(len(scale), row.ordered)
    return [shades[scale.index(category)] for category in own]


def scale_shades(size: int, ordered: bool) -> list[tuple[str, str]]:
    if not ordered:
        return [(_UNORDERED[k % len(_UNORDERED)], "#111") for k in range(size)]
    shades = []
    for place in np.linspace(-1, 1, size):
        red, green, blue = (
            _MIDDLE + abs(place) * ((_HIGH if place > 0 else _LOW) - _MIDDLE)
        ).astype(int)
        shades.append((f"#{red:02x}{green:02x}{blue:02x}", "#fff" if abs(place) > 0.62 else "#111"))
    return shades


def as_text(overview: Overview, notes: Sequence[str]) -> Digest:
    (headline, lead), noun, rows = overview.opening, overview.noun, []
    for card in overview.cards:
        wrapped = (line for gist in card.gists for line in textwrap.wrap(gist, 64))
        lines = [["" if k else "(all)", line] for k, line in enumerate(wrapped)]
        lines += [[shortened(trait.question, 60), trait.answer] for trait in card.traits]
        title = f"{card.label} ({card.share:.0%})"
        rows += [["" if k else title, *line] for k, line in enumerate(lines)]
    paragraph = textwrap.wrap(" ".join([lead, *overview.remarks]), 86)
    tables = [
        Table(headline, None, [[line] for line in paragraph]),
        *([] if overview.dimensions is None else [overview.dimensions]),
        Table(f"What sets each {noun} apart", [noun, "question", "answers"], rows, 3),
    ]
    return Digest([*tables, *overview.tables], notes)


def write_page(page: Page, path: str | PathLike[str]) -> None:
    import jinja2  # imported late: only a report needs it

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"percent": "{:.0%}".format, "shades": _shades, "shortened": shortened}
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    text = template.render(page=page, colours=COLOURS)
    with atomic_text(path) as file:
        file.write(text)

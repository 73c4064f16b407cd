"""The report: one self-contained HTML file, from plain values. The template escapes all text.

The records here say what a report holds, and report.html lays them out. A question may have a
*stem*: the opening words that it shares with the other questions of its battery.
"""

import base64
import textwrap
import warnings
from collections.abc import Callable, Sequence
from importlib.resources import files
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ordmix._data.files.writing import atomic_text
from ordmix._report.canvas import COLOURS, as_png, off_screen
from ordmix._report.drawings import blend
from ordmix._report.render import TextSummary, TextTable
from ordmix._report.shapes import Drawing

# An ordered scale runs from brown through off-white to green, as (red, green, blue).
_LOW = np.array((140, 81, 10))
_MIDDLE = np.array((238, 236, 228))
_HIGH = np.array((1, 102, 94))
_DARK = 0.62  # further than this from the middle towards an end, a shade needs white ink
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
    direction: int  # 1 if the share or the mean is above the others', and -1 if it is below


class Pole(NamedTuple):
    """A question that heads a dimension, with the answers that are typical of its two ends."""

    stem: str
    question: str
    low: str
    high: str


class Scale(NamedTuple):
    """The card of one dimension."""

    title: str
    facts: str
    poles: list[Pole]


class Card(NamedTuple):
    """The card of one cluster."""

    label: Any
    title: str
    share: float
    size: float  # in respondents
    descriptions: list[str]  # sentences that describe its answers as a whole
    traits: list[Trait]


class Opening(NamedTuple):
    """The main finding, as a headline and as a paragraph."""

    headline: str
    lead: str


class ItemRow(NamedTuple):
    """An item in the two figures of answers: the clusters' means, and their answers in full."""

    stem: str
    question: str
    separation: float  # the share of its variance that lies between the clusters
    ends: tuple[str, str]  # the labels of the lowest and the highest answer
    means: Sequence[float]  # by cluster; empty for a nominal item
    places: Sequence[float]  # of the means, from 0 to 1
    categories: Sequence[str]  # empty for a continuous item
    probabilities: Sequence[Sequence[float]]  # by cluster and category
    ordered: bool
    group: str = ""  # the heading that it is listed under


class RespondentMap(NamedTuple):
    """The map of the respondents in the unit square: a scatter, or on one axis a histogram."""

    bars: bool  # whether it is a histogram
    # A point is (cluster, x, y, radius), and a bar is (cluster, x, width, height).
    marks: Sequence[tuple[int, float, float, float]]
    axes: Sequence[str]  # what each axis means


class Picture(NamedTuple):
    """A matplotlib figure that is drawn only if the HTML page is written."""

    draw: Callable[[], Any]
    caption: str

    @property
    def data(self) -> str:
        """The figure as a PNG file in base 64."""
        with off_screen(), warnings.catch_warnings():
            # The font may lack some of a user's letters, but the tables have the text in full.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            return base64.b64encode(as_png(self.draw())).decode("ascii")


class Section(NamedTuple):
    title: str
    parts: Sequence[str | TextTable | TextSummary | Picture | Drawing | list[Scale]]


class Spectrum(NamedTuple):
    """What a page opens with when people differ by degree."""

    scales: list[Scale]
    sections: Sequence[Section]
    places: Sequence[ItemRow]  # of the clusters on the dimensions


class Overview(NamedTuple):
    """The findings in short: all of a summary, and the head of a page and of a workbook."""

    choice: Sequence[str]  # lines on the columns that were taken unasked
    opening: Opening
    remarks: Sequence[str]
    noun: str  # what the clusters are called, such as "segment"
    cards: Sequence[Card]
    dimensions: TextTable | None
    tables: Sequence[TextTable]  # the evidence and the comparisons


class Page(NamedTuple):
    """All that a report holds."""

    source: str  # the line above the headline, on the file and its size
    overview: Overview
    cautions: Sequence[str]
    rows: Sequence[ItemRow]
    map: RespondentMap | None
    sections: Sequence[Section]  # these follow the answers and the map
    record: Sequence[tuple[str, str]]  # what was analysed, as names and texts
    methods: str
    folds: Sequence[Section]  # the details at the end, each folded away until it is opened
    spectrum: Spectrum | None
    comparisons: Sequence[Section]  # of groups or waves; these come first
    title: str = ""  # the user's own, above the headline
    # A page on each cluster, for a client. Where there are any, the statistics are an appendix.
    profiles: Sequence[Section] = ()
    background: Sequence[Section] = ()  # the other columns by cluster, which follow the comparisons
    references: Sequence[str] = ()  # the works that the methods cite


def _shades(row: ItemRow, rows: Sequence[ItemRow]) -> list[tuple[str, str]]:
    """Return the background and the ink of each of an item's answers.

    An item lacks the answers that nobody chose. So that the rest keep their colours, it is shaded
    as the longest scale among the ``rows`` that has its answers in the same order.
    """
    answers = list(row.categories)

    def has_the_answers(scale: Sequence[str]) -> bool:
        return [answer for answer in scale if answer in answers] == answers

    scales = (other.categories for other in rows if other.ordered == row.ordered)
    longest = max(filter(has_the_answers, scales), key=len)
    shades = scale_shades(len(longest), row.ordered)
    return [shades[longest.index(answer)] for answer in answers]


def scale_shades(size: int, ordered: bool) -> list[tuple[str, str]]:
    """Return the background and the ink of each answer on a scale, as CSS colours."""
    if not ordered:
        return [(_UNORDERED[k % len(_UNORDERED)], "#111") for k in range(size)]
    shades = []
    for place in np.linspace(-1, 1, size):
        end = _HIGH if place > 0 else _LOW
        ink = "#fff" if abs(place) > _DARK else "#111"
        shades.append((blend(_MIDDLE, end, abs(place)), ink))
    return shades


def _card_rows(card: Card) -> list[list[str]]:
    """Return a cluster's card as rows (cluster, question, answers), with no label repeated.

    What describes all its answers comes first, wrapped over rows, and then each of its traits.
    """
    description = (line for text in card.descriptions for line in textwrap.wrap(text, 64))
    lines = [["(all)" if k == 0 else "", line] for k, line in enumerate(description)]
    lines += [[trait.question, trait.answer] for trait in card.traits]
    title = f"{card.label} ({card.share:.0%})"
    return [[title if k == 0 else "", *line] for k, line in enumerate(lines)]


def as_text(overview: Overview, notes: Sequence[str]) -> TextSummary:
    """Return the overview as a summary: the finding, dimensions, clusters, and then the rest."""
    paragraph = textwrap.wrap(" ".join([overview.opening.lead, *overview.remarks]), 86)
    tables = [TextTable(overview.opening.headline, None, [[line] for line in paragraph])]
    if overview.dimensions is not None:
        tables.append(overview.dimensions)
    title = f"What sets each {overview.noun} apart"
    rows = [row for card in overview.cards for row in _card_rows(card)]
    tables.append(TextTable(title, [overview.noun, "question", "answers"], rows, n_labels=3))
    return TextSummary([*tables, *overview.tables], notes, overview.choice)


def write_page(page: Page, path: str | PathLike[str]) -> None:
    """Fill in the template report.html with the page, and write it whole or not at all."""
    import jinja2  # imported late: only a report needs it

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"percent": "{:.0%}".format, "shades": _shades}
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    text = environment.from_string(template).render(page=page, colours=COLOURS)
    with atomic_text(path) as file:
        file.write(text)

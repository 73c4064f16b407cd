"""A report's tables as a tidy workbook: a list of contents, a client's few sheets, and the rest.

A `Page` is all that the report holds. It has a *card* for each cluster, and a *row* for each item.
Its *spectrum*, if people differ by degree, describes the dimensions.
"""

import math
from collections.abc import Iterator
from os import PathLike
from typing import NamedTuple

import pandas as pd

from ordmix._data.files.workbook_reader import Cell
from ordmix._data.files.workbooks import sheet_names, write_workbook
from ordmix._report.page import Page, Section
from ordmix._report.render import TextSummary, TextTable

_PERCENT = "0.0%"


class _Sheet(NamedTuple):
    title: str  # from which its name is made
    holds: str
    table: pd.DataFrame
    rank: float = math.inf  # among the sheets that a client reads, which come first


def _findings(page: Page) -> pd.DataFrame:
    """Return the page's prose: its finding, cautions, record of what was analysed, and methods."""
    rows = [("Title", page.title)] if page.title else []
    rows += [("Finding", page.overview.opening.headline), ("In full", page.overview.opening.lead)]
    rows += [("Choice of columns", line) for line in page.overview.choice]
    rows += [("Caution", text) for text in page.cautions]
    cited = [("Reference", work) for work in page.references]
    return pd.DataFrame(
        [*rows, *page.record, ("Methods", page.methods), *cited], columns=["what", "text"]
    )


def _tables_behind_figures(page: Page) -> Iterator[_Sheet]:
    """Yield the numbers that the page draws, as long tables.

    They are the clusters' sizes, the share of each cluster who give each answer, and any mean
    scores of the clusters on the dimensions.
    """
    cards = page.overview.cards
    noun = page.overview.noun
    titles = [card.title or "all" for card in cards]
    sizes = [
        (title, Cell(card.share, _PERCENT), Cell(card.size, "#,##0"))
        for title, card in zip(titles, cards, strict=True)
    ]
    table = pd.DataFrame(sizes, columns=[noun, "share", "respondents"])
    yield _Sheet(f"{noun.capitalize()}s", f"The size of each {noun}", table, rank=1)

    answers = [
        (row.stem, row.question, title, category, Cell(probability, _PERCENT))
        for row in page.rows
        for title, probabilities in zip(titles, row.probabilities, strict=True)
        for category, probability in zip(row.categories, probabilities, strict=False)
    ]
    table = pd.DataFrame(answers, columns=["opening", "question", noun, "answer", "share"])
    yield _Sheet("Answers", f"The share of each {noun} who give each answer, as a list", table)

    if page.spectrum and page.spectrum.places:
        means = [
            (dimension.question, title, mean)
            for dimension in page.spectrum.places
            for title, mean in zip(titles, dimension.means, strict=True)
        ]
        table = pd.DataFrame(means, columns=["dimension", noun, "mean"])
        yield _Sheet("Mean scores", f"Each {noun}'s mean on each dimension", table)


def _tables_of(section: Section) -> Iterator[TextTable]:
    for part in section.parts:
        if isinstance(part, TextTable):
            yield part
        elif isinstance(part, TextSummary):
            yield from part.tables


def _as_percentages(table: TextTable) -> pd.DataFrame:
    """Return the table's numbers, with a display format for any rows of proportions."""
    frame = table.as_frame()
    if table.percent_rows is not None:
        formats = [_PERCENT if is_share else "0.00" for is_share in table.percent_rows]
        for name in frame.columns.intersection(["estimate", "se", "lower", "upper"]):
            frame[name] = list(map(Cell, frame[name], formats))
    return frame


def _printed_tables(page: Page) -> Iterator[_Sheet]:
    """Yield each table in the page's sections. A client reads the banner and the background."""
    of_dimensions = page.spectrum.sections if page.spectrum else ()
    sections = (*of_dimensions, *page.comparisons, *page.background, *page.sections, *page.folds)
    for section in sections:
        is_background = any(section is other for other in page.background)
        for table in _tables_of(section):
            rank = 3 if table.caption == "Banner" else 4 if is_background else math.inf
            holds = f"{section.title}: {table.caption}"
            yield _Sheet(table.caption, holds, _as_percentages(table), rank)


def _profiles(page: Page) -> Iterator[_Sheet]:
    """Yield the answers that mark each cluster, from the clusters' own pages, if there are any."""
    noun = page.overview.noun
    rows = [
        (card.title, *row)
        for card, section in zip(page.overview.cards, page.profiles, strict=False)
        for row in next(_tables_of(section)).rows
    ]
    table = pd.DataFrame(rows, columns=[noun, "question", "answers"])
    yield _Sheet("Profiles", f"The answers that mark each {noun}", table, rank=2)


def write_tables(page: Page, path: str | PathLike[str]) -> None:
    """Write the page's tables as a workbook, without those that are empty or repeat another."""
    sheets = [
        _Sheet("Findings", "The findings, cautions and methods, in words", _findings(page), 0)
    ]
    seen: list[pd.DataFrame] = []
    for sheet in (*_tables_behind_figures(page), *_printed_tables(page), *_profiles(page)):
        numbers = sheet.table.map(lambda x: x.value if isinstance(x, Cell) else x).astype(object)
        if len(numbers) and not any(numbers.equals(other) for other in seen):
            sheets.append(sheet)
            seen.append(numbers)
    _, *names = sheet_names(["Contents", *(sheet.title for sheet in sheets)])
    named = sorted(zip(names, sheets, strict=True), key=lambda pair: pair[1].rank)
    contents = pd.DataFrame([(name, x.holds) for name, x in named], columns=["sheet", "holds"])
    write_workbook([("Contents", contents), *((name, x.table) for name, x in named)], path)

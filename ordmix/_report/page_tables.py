"""A report's tables as a tidy workbook."""

from collections.abc import Iterator
from os import PathLike

import pandas as pd

from ordmix._data.files.workbooks import sheet_names, write_workbook
from ordmix._report.page import Page
from ordmix._report.render import Digest, Table


def _opening(page: Page) -> pd.DataFrame:
    rows = [("Finding", page.overview.opening.headline), ("In full", page.overview.opening.lead)]
    rows += [("Caution", text) for text in page.cautions]
    return pd.DataFrame([*rows, *page.record, ("Methods", page.methods)], columns=["what", "text"])


def _tables(page: Page) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those behind the page's own figures, and then those that it prints."""
    titles, noun = [card.title or "all" for card in page.overview.cards], page.overview.noun
    sizes = [
        (title, card.share, card.size)
        for title, card in zip(titles, page.overview.cards, strict=True)
    ]
    yield f"{noun.capitalize()}s", pd.DataFrame(sizes, columns=[noun, "share", "respondents"])
    answers = [
        (row.stem, row.question, title, category, chance)
        for row in page.rows
        for title, probabilities in zip(titles, row.probabilities, strict=True)
        for category, chance in zip(row.categories, probabilities, strict=False)
    ]
    yield "Answers", pd.DataFrame(answers, columns=["opening", "question", noun, "answer", "share"])
    if page.spectrum and page.spectrum.places:
        places = [
            (row.question, title, mean)
            for row in page.spectrum.places
            for title, mean in zip(titles, row.means, strict=True)
        ]
        yield "Mean scores", pd.DataFrame(places, columns=["dimension", noun, "mean"])
    sections = [*(page.spectrum.sections if page.spectrum else ()), *page.comparisons]
    for part in (
        part for section in (*sections, *page.sections, *page.folds) for part in section.parts
    ):
        for table in part.tables if isinstance(part, Digest) else [part]:
            if isinstance(table, Table):
                yield table.caption, table.as_frame()


def write_tables(page: Page, path: str | PathLike[str]) -> None:
    tables: list[tuple[str, pd.DataFrame]] = [("Findings", _opening(page))]
    for title, table in _tables(page):
        if len(table) and not any(table.equals(other) for _, other in tables):
            tables.append((title, table))
    titles = [title for title, _ in tables]
    names = sheet_names(["Contents", *titles])
    contents = pd.DataFrame({"sheet": names[1:], "holds": titles})
    sheets = list(zip(names, [contents, *(table for _, table in tables)], strict=True))
    write_workbook(sheets, path)

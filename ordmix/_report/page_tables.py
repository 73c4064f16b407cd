"""A report's tables as a tidy workbook: a list of contents, the findings, and a sheet for each.

A `Page` is all that the HTML report holds. It has a *card* for each cluster, and a *row* for each
item. Its *spectrum*, if people differ by degree, describes the dimensions.
"""

from collections.abc import Iterator
from os import PathLike

import pandas as pd

from ordmix._data.files.workbooks import sheet_names, write_workbook
from ordmix._report.page import Page
from ordmix._report.render import TextSummary, TextTable


def _findings(page: Page) -> pd.DataFrame:
    """Return the page's prose: its finding, cautions, record of what was analysed, and methods."""
    rows = [("Finding", page.overview.opening.headline), ("In full", page.overview.opening.lead)]
    rows += [("Choice of columns", line) for line in page.overview.choice]
    rows += [("Caution", text) for text in page.cautions]
    return pd.DataFrame([*rows, *page.record, ("Methods", page.methods)], columns=["what", "text"])


def _tables_behind_figures(page: Page) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the numbers that the page draws, as titles and long tables.

    They are the clusters' sizes, the share of each cluster who give each answer, and any mean
    scores of the clusters on the dimensions.
    """
    cards = page.overview.cards
    noun = page.overview.noun
    titles = [card.title or "all" for card in cards]
    sizes = [(title, card.share, card.size) for title, card in zip(titles, cards, strict=True)]
    yield f"{noun.capitalize()}s", pd.DataFrame(sizes, columns=[noun, "share", "respondents"])

    answers = [
        (row.stem, row.question, title, category, probability)
        for row in page.rows
        for title, probabilities in zip(titles, row.probabilities, strict=True)
        for category, probability in zip(row.categories, probabilities, strict=False)
    ]
    yield "Answers", pd.DataFrame(answers, columns=["opening", "question", noun, "answer", "share"])

    if page.spectrum and page.spectrum.places:
        means = [
            (dimension.question, title, mean)
            for dimension in page.spectrum.places
            for title, mean in zip(titles, dimension.means, strict=True)
        ]
        yield "Mean scores", pd.DataFrame(means, columns=["dimension", noun, "mean"])


def _printed_tables(page: Page) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the caption and the numbers of each table in the page's sections."""
    of_dimensions = page.spectrum.sections if page.spectrum else ()
    for section in (*of_dimensions, *page.comparisons, *page.sections, *page.folds):
        for part in section.parts:
            if isinstance(part, TextTable):
                yield part.caption, part.as_frame()
            elif isinstance(part, TextSummary):
                yield from ((table.caption, table.as_frame()) for table in part.tables)


def write_tables(page: Page, path: str | PathLike[str]) -> None:
    """Write the page's tables as a workbook, without those that are empty or repeat another."""
    titles = ["Findings"]
    tables = [_findings(page)]
    for title, table in (*_tables_behind_figures(page), *_printed_tables(page)):
        if len(table) and not any(table.equals(other) for other in tables):
            titles.append(title)
            tables.append(table)
    names = sheet_names(["Contents", *titles])
    contents = pd.DataFrame({"sheet": names[1:], "holds": titles})
    write_workbook(list(zip(names, [contents, *tables], strict=True)), path)

"""Writing a report in the format that its name asks for: Word for .docx, and else HTML."""

import html
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from ordmix._data.files.writing import atomic_text, check_writable
from ordmix._messages import Message, warn
from ordmix._report.page import Page, write_page
from ordmix._report.render import TextSummary
from ordmix._report.word import write_word
from ordmix._report.word_document import Manuscript, require_word
from ordmix.exceptions import OrdmixWarning

_OTHER_FORMATS = (".pdf", ".doc", ".odt", ".rtf", ".pptx", ".xlsx", ".xls", ".csv", ".tex", ".md")


def is_word(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".docx"


def check_report(path: str | PathLike[str], inputs: Iterable[str] = ()) -> None:
    """Raise an error now if the report cannot be written there, or lacks its library."""
    check_writable(path, inputs)
    if is_word(path):
        require_word()


def _warn_of_ending(path: str | PathLike[str]) -> None:
    if (ending := Path(path).suffix.lower()) in _OTHER_FORMATS:
        text = (
            "{path} holds HTML, since no report is written as {ending}. End its name in .html or "
            ".docx. A browser or Word can save those in other formats."
        )
        warn(Message("report_ending", text, path=str(path), ending=ending), OrdmixWarning)


def write_whole_report(page: Page, path: str | PathLike[str]) -> None:
    if is_word(path):
        write_word(page, path)
    else:
        write_page(page, path)
        _warn_of_ending(path)


def write_summary(summary: TextSummary, path: str | PathLike[str], title: str | None) -> None:
    """Write one analysis's tables and notes as a document of their own."""
    check_report(path)
    title = title or summary.tables[0].caption
    if is_word(path):
        manuscript = Manuscript(title)
        manuscript.paragraph(title, "Title")
        manuscript.summary(summary)
        manuscript.save(path)
        return
    heading = html.escape(title)
    with atomic_text(path) as file:
        file.write(f'<!DOCTYPE html>\n<meta charset="utf-8">\n<title>{heading}</title>\n')
        file.write(f"<h1>{heading}</h1>\n{summary.as_html()}\n")
    _warn_of_ending(path)

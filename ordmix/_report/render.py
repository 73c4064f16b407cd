"""Tables of text as a statsmodels Summary, in which users' text stays text in every format.

Questions and answers may hold any characters. So each format (plain text, HTML, LaTeX and CSV) is
written here, with its own escaping, and not by statsmodels.
"""

import csv
import html
import io
import math
import numbers
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ordmix._arrays import Bools
from ordmix._data.answers.spreadsheets import as_spreadsheet_text
from ordmix._report.headings import heading

_WIDTH = 88  # the letters in a line of notes
_LABEL_WIDTH = 56  # a longer label of a table in plain text is wrapped,
_LAST_WIDTH = 100  # or in its last column, a longer sentence
_PVALUE_COLUMNS = ("pvalue", "adjusted")  # how the names of columns of p-values end
_LONG_TABLE = 35  # rows that fit on a LaTeX page
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or a notebook typesets text between two dollar signs
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After a line break, these three would be read as its options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
_PRINTED_NUMBER = re.compile(r"-?\d{1,3}(,?\d{3})*(\.\d+)?%?")
_DIGITS = 3  # the decimals of a number, unless others are asked for
TEST_DIGITS = {
    "nobs": 0,
    "df_denom": 0,
    "pvalue": 4,
    "adjusted": 4,
}  # by column of a table of tests


def number(value: Any, digits: int = _DIGITS) -> str:
    """Return a number as a table prints it. NaN is blank, and a huge one has an exponent."""
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if value != value:
        return ""
    return f"{value:z.{digits}f}" if abs(value) < 1e12 else f"{value:.{digits}g}"


def pvalue_text(pvalue: float, digits: int = 4) -> str:
    """Return a p-value to so many decimals, or as below the least that they can show."""
    least = 10.0**-digits
    return f"< {least:.{digits}f}" if pvalue < least else number(pvalue, digits)


def measurement(value: float, digits: int = 4, *, decimals: int | None = None) -> str:
    """Return a value of the user's own variable, to so many significant digits or ``decimals``.

    A large one is written in full. Four digits have no comma, since they may be a year.
    """
    if decimals is None and abs(value) < 10**digits - 0.5:
        return f"{value:z.{digits}g}"
    comma = "," if abs(value) >= 10_000 else ""
    return f"{value:z{comma}.{decimals or 0}f}"


def count(value: float) -> str:
    """Return a count as text, with a decimal only if weights have made it fractional."""
    return f"{value:,.0f}" if abs(value - round(value)) < 1e-6 else f"{value:,.1f}"


def _parsed(cell: str) -> Any:
    """Return a printed number or percentage as a float, a blank as None, and other text as such."""
    if not _PRINTED_NUMBER.fullmatch(cell):
        return cell or None
    value = float(cell.replace(",", "").rstrip("%"))
    return value / 100 if cell.endswith("%") else value


def _one_line_each(cells: Sequence[Any]) -> list[str]:
    return [" ".join(str(cell).split()) for cell in cells]


def _without_repeats(labels: tuple[Any, ...], above: tuple[Any, ...]) -> list[Any]:
    """Return a row's labels, with the outer ones blank as far as they repeat the row above."""
    shown = list(labels)
    for k in range(len(labels) - 1):
        if labels[: k + 1] == above[: k + 1]:
            shown[k] = ""
    return shown


def _cell_text(value: Any, column: Any, digits: int) -> str:
    """Return a frame's cell as a table prints it."""
    if isinstance(value, str):
        return value
    if str(column).endswith(_PVALUE_COLUMNS):
        return pvalue_text(value, digits)
    return number(value, digits)


def _wrapped_row(row: list[str], n_labels: int) -> list[list[str]]:
    """Return a row as several, in which its long labels go on, broken between words."""
    columns = []
    for k, cell in enumerate(row):
        width = _LAST_WIDTH if k == len(row) - 1 else _LABEL_WIDTH
        if k < n_labels and len(cell) > width:
            lines = textwrap.wrap(
                cell, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
        else:
            lines = [cell]
        columns.append(lines)
    return [list(line) for line in zip_longest(*columns, fillvalue="")]


def _latex_rows(rows: list[list[str]]) -> list[str]:
    return [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in rows]


class TextTable(SimpleTable):
    """A table of text. Its first ``n_labels`` columns are set to the left, and numbers follow."""

    source: pd.DataFrame | None = None  # the unrounded numbers, for a workbook
    percent_rows: Bools | None = None  # those of the source whose numbers are proportions

    def __init__(
        self,
        title: str,
        headers: Sequence[Any] | None,
        rows: Sequence[Sequence[Any]],
        n_labels: int = 1,
    ) -> None:
        """Keep every cell as one line of text. Without ``headers``, the table has no such row."""
        self.caption = title
        self.column_names = [] if headers is None else _one_line_each(headers)
        self.headings = [heading(name, k < n_labels) for k, name in enumerate(self.column_names)]
        self.rows = [_one_line_each(row) for row in rows]
        self.n_labels = n_labels
        self._header_rows = [self.headings] if self.headings else []
        super().__init__(self.rows, self.headings or None, title=title)

    @classmethod
    def of(
        cls,
        title: str,
        frame: pd.DataFrame,
        digits: int | Mapping[Any, int] = _DIGITS,
        source: pd.DataFrame | None = None,
    ) -> "TextTable":
        """Return a frame as a table, with its index as the labels.

        Outer labels are shown once for each run of rows, and a column that is all NaN is left out,
        as are infinite denominator df. ``digits`` are the decimals of all columns, or of some by
        name. A workbook gets ``source`` in place of the frame, if it is given.
        """
        if len(frame):
            frame = frame.dropna(axis=1, how="all")
        whole = frame
        frame = frame.loc[
            :, [name != "df_denom" or (x < math.inf).any() for name, x in frame.items()]
        ]
        if isinstance(digits, int):
            decimals = [digits] * len(frame.columns)
        else:
            decimals = [digits.get(name, _DIGITS) for name in frame.columns]

        n_labels = frame.index.nlevels
        rows = []
        labels_above: tuple[Any, ...] = ()
        for key, *values in frame.itertuples(name=None):
            labels = key if n_labels > 1 else (key,)
            cells = [
                _cell_text(value, column, places)
                for value, column, places in zip(values, frame.columns, decimals, strict=True)
            ]
            rows.append(_without_repeats(labels, labels_above) + cells)
            labels_above = labels
        label_headers = [name or "" for name in frame.index.names]
        table = cls(title, [*label_headers, *frame.columns], rows, n_labels)
        table.source = whole if source is None else source
        return table

    def as_frame(self) -> pd.DataFrame:
        """Return the table for a workbook, with its labels as columns.

        Without a source, the numbers are read back from their printed form. A table without headers
        is a list of facts, as (what, value); one of four columns is two such lists side by side.
        """
        if self.source is not None:
            return self.source.reset_index(allow_duplicates=True)
        n_labels = self.n_labels if self._header_rows else 1
        rows = [[*row[:n_labels], *map(_parsed, row[n_labels:])] for row in self.rows]
        if self._header_rows:
            return pd.DataFrame(rows, columns=self.column_names, dtype=object)
        if len(rows[0]) == 4:
            facts = [row[:2] for row in rows] + [row[2:] for row in rows]
            rows = [[what, value] for what, value in facts if what]
        return pd.DataFrame(rows, columns=["what", "value"][: len(rows[0])], dtype=object)

    def as_text(self, **_: Any) -> str:
        """Return the caption and the rows as plain text, with each column padded to one width."""
        body = [line for row in self.rows for line in _wrapped_row(row, self.n_labels)]
        rows = self._header_rows + body
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = []
        for row in rows:
            padded = (
                cell.ljust(width) if k < self.n_labels else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            )
            lines.append("  ".join(padded).rstrip())
        whole_width = max(len(self.caption), *map(len, lines))
        if self._header_rows:
            lines.insert(1, "-" * whole_width)
        return "\n".join([self.caption, "=" * whole_width, *lines])

    def _html_row(self, row: list[str], tag: str) -> str:
        cells = []
        for k, cell in enumerate(row):
            side = "left" if k < self.n_labels else "right"
            cells.append(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"

    def as_html(self, **_: Any) -> str:
        lines = [
            f'<table class="simpletable {_NO_MATHS}">',
            f"<caption>{html.escape(self.caption)}</caption>",
            *(f"<thead>{self._html_row(row, 'th')}</thead>" for row in self._header_rows),
            *(self._html_row(row, "td") for row in self.rows),
            "</table>",
        ]
        return "\n".join(lines)

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """Return the table as LaTeX. A long one is several tabulars, so that pages can break."""
        sides = "".join("l" if k < self.n_labels else "r" for k in range(len(self.rows[0])))
        head = [*_latex_rows(self._header_rows), r"\hline"] if self._header_rows else []
        lines = [rf"\textbf{{{self.caption.translate(_LATEX)}}}\par\nopagebreak"]
        for first in range(0, len(self.rows), _LONG_TABLE):
            body = _latex_rows(self.rows[first : first + _LONG_TABLE])
            lines += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *head, *body]
            lines += [r"\hline", r"\end{tabular}\par"]
        if center:
            lines = [r"\begin{center}", *lines, r"\end{center}"]
        return "\n".join(lines)

    def as_csv(self, **_: Any) -> str:
        """Return the table as CSV, in which a spreadsheet takes no cell for a formula."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in [[self.caption], *self._header_rows, *self.rows]:
            writer.writerow(map(as_spreadsheet_text, row))
        return text.getvalue()


class TextSummary(Summary):
    """Any opening sentences, and then tables, with notes after the first, where they are read."""

    def __init__(
        self, tables: Sequence[TextTable], notes: Sequence[str], opening: Sequence[str] = ()
    ) -> None:
        """Keep the parts. The numbered notes go in ``extra_txt`` too, as statsmodels has them."""
        super().__init__()
        self.tables = list(tables)
        self.notes = list(notes)
        self.opening = list(opening)
        numbered = (f"[{k}] {note}" for k, note in enumerate(notes, 1))
        wrapped = [
            textwrap.fill(note, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            for note in numbered
        ]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if notes else None

    def opened_by(self, sentences: Sequence[str]) -> "TextSummary":
        """Return a copy with these sentences before any others."""
        return TextSummary(self.tables, self.notes, [*sentences, *self.opening])

    def reworded(self, reword: Callable[[str], str]) -> "TextSummary":
        """Return a copy in which ``reword`` has changed each note and opening sentence."""
        return TextSummary(
            self.tables, list(map(reword, self.notes)), list(map(reword, self.opening))
        )

    def _joined(self, opening: str, tables: list[str], notes: str | None) -> str:
        """Return these parts of one format in order, without an empty opening or list of notes."""
        parts = [
            opening if self.opening else None,
            tables[0],
            notes if self.notes else None,
            *tables[1:],
        ]
        return "\n\n".join(part for part in parts if part)

    def as_text(self) -> str:
        lines = (textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in self.opening)
        tables = [table.as_text() for table in self.tables]
        return self._joined("\n".join(lines), tables, self.extra_txt)

    def as_html(self) -> str:
        opening = f'<p class="{_NO_MATHS}">{html.escape(" ".join(self.opening))}</p>'
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        notes = f'<div class="notes {_NO_MATHS}"><b>Notes</b><ol>{items}</ol></div>'
        return self._joined(opening, [table.as_html() for table in self.tables], notes)

    def as_latex(self) -> str:
        opening = " ".join(self.opening).translate(_LATEX)
        items = [rf"\item {note.translate(_LATEX)}" for note in self.notes]
        notes = "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])
        return self._joined(opening, [table.as_latex_tabular() for table in self.tables], notes)

    def as_csv(self) -> str:
        def listed(title: str, texts: list[str]) -> str:
            return TextTable(title, None, [[text] for text in texts]).as_csv() if texts else ""

        tables = [table.as_csv() for table in self.tables]
        return self._joined(listed("In brief", self.opening), tables, listed("Notes", self.notes))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """Return None, so that a notebook shows the HTML."""

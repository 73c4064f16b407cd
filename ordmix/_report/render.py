"""Tables of text as a statsmodels Summary, in which users' text stays text in every format."""

import csv
import html
import io
import numbers
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from ordmix._data.answers.spreadsheets import as_spreadsheet_text

_WIDTH = 88
_LONG_TABLE = 35  # rows that fit on a LaTeX page
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # after a line break they would be read as its options
    | {
        character: f"\\text{name}{{}}"
        for character, name in zip(
            "\\~^<>|",
            ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"),
            strict=True,
        )
    }
)
TEST_DIGITS = {"nobs": 0, "df_denom": 0, "pvalue": 4, "adjusted": 4}


def number(value: Any, digits: int = 3) -> str:
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if value != value:
        return ""
    return f"{value:z.{digits}f}" if abs(value) < 1e12 else f"{value:.{digits}g}"


def count(value: float) -> str:
    return f"{value:,.0f}" if abs(value - round(value)) < 1e-6 else f"{value:,.1f}"


def _parsed(cell: str) -> Any:
    if not re.fullmatch(r"-?\d{1,3}(,?\d{3})*(\.\d+)?%?", cell):
        return cell or None
    return float(cell.replace(",", "").rstrip("%")) / (100 if cell.endswith("%") else 1)


class Table(SimpleTable):
    """The first ``n_labels`` columns are labels, set to the left; the others are numbers."""

    source: pd.DataFrame | None = None  # the unrounded numbers, for a workbook

    def __init__(
        self,
        title: str,
        headers: Sequence[Any] | None,
        rows: Sequence[Sequence[Any]],
        n_labels: int = 1,
    ) -> None:
        self._headers = (
            [] if headers is None else [[" ".join(str(cell).split()) for cell in headers]]
        )
        self._rows = [[" ".join(str(cell).split()) for cell in row] for row in rows]
        self.caption, self._n_labels = title, n_labels
        super().__init__(self._rows, self._headers[0] if self._headers else None, title=title)

    @classmethod
    def of(
        cls,
        title: str,
        frame: pd.DataFrame,
        digits: int | Mapping[Any, int] = 3,
        source: pd.DataFrame | None = None,
    ) -> "Table":
        """Outer labels are shown once for each run of rows, and no column that is all NaN."""
        frame = frame.dropna(axis=1, how="all") if len(frame) else frame
        places = [
            digits if isinstance(digits, int) else digits.get(name, 3) for name in frame.columns
        ]
        rows, depth = [], frame.index.nlevels
        before: tuple[Any, ...] = ()
        for key, *values in frame.itertuples(name=None):
            labels = key if depth > 1 else (key,)
            shown = [
                "" if k < depth - 1 and labels[: k + 1] == before[: k + 1] else label
                for k, label in enumerate(labels)
            ]
            rows.append(
                shown
                + [
                    v if isinstance(v, str) else number(v, p)
                    for v, p in zip(values, places, strict=True)
                ]
            )
            before = labels
        table = cls(
            title, [*(name or "" for name in frame.index.names), *frame.columns], rows, depth
        )
        table.source = frame if source is None else source
        return table

    def as_frame(self) -> pd.DataFrame:
        """With its labels as columns. Without a source, numbers are as they are printed."""
        if self.source is not None:
            return self.source.reset_index(allow_duplicates=True)
        first = self._n_labels if self._headers else 1
        rows = [[*row[:first], *map(_parsed, row[first:])] for row in self._rows]
        if not self._headers and len(rows[0]) == 4:  # two lists side by side
            rows = [half for k in (0, 2) for row in rows if (half := row[k : k + 2])[0]]
        headers = self._headers[0] if self._headers else ["what", "value"][: len(rows[0])]
        return pd.DataFrame(rows, columns=headers, dtype=object)

    def as_text(self, **_: Any) -> str:
        lines = self._headers + self._rows
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = [
            "  ".join(
                cell.ljust(width) if k < self._n_labels else cell.rjust(width)
                for k, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        width = max(len(self.caption), *map(len, text))
        if self._headers:
            text.insert(1, "-" * width)
        return "\n".join([self.caption, "=" * width, *text])

    def as_html(self, **_: Any) -> str:
        def row(cells: list[str], tag: str) -> str:
            sides = ("left" if k < self._n_labels else "right" for k in range(len(cells)))
            parts = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        # The class keeps a notebook from typesetting text between two dollar signs.
        lines = [
            '<table class="simpletable tex2jax_ignore mathjax_ignore">',
            f"<caption>{html.escape(self.caption)}</caption>",
        ]
        lines += [f"<thead>{row(cells, 'th')}</thead>" for cells in self._headers] + [
            row(cells, "td") for cells in self._rows
        ]
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        def lines(rows: list[list[str]]) -> list[str]:
            return [" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in rows]

        sides = "".join("l" if k < self._n_labels else "r" for k in range(len(self._rows[0])))
        text = [rf"\textbf{{{self.caption.translate(_LATEX)}}}\par\nopagebreak"]
        for first in range(0, len(self._rows), _LONG_TABLE):
            head = [*lines(self._headers), r"\hline"] if self._headers else []
            body = lines(self._rows[first : first + _LONG_TABLE])
            text += [
                rf"\begin{{tabular}}{{{sides}}}",
                r"\hline",
                *head,
                *body,
                r"\hline",
                r"\end{tabular}\par",
            ]
        return "\n".join([r"\begin{center}", *text, r"\end{center}"] if center else text)

    def as_csv(self, **_: Any) -> str:
        text = io.StringIO()
        rows = [[self.caption], *self._headers, *self._rows]
        csv.writer(text, lineterminator="\n").writerows(
            map(as_spreadsheet_text, row) for row in rows
        )
        return text.getvalue()


class Digest(Summary):
    """Any opening sentences, and then tables, with notes after the first, where they are read."""

    def __init__(
        self, tables: Sequence[Table], notes: Sequence[str], opening: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self.tables = list(tables)
        self._notes = list(notes)
        self._opening = list(opening)
        numbered = (f"[{k}] {note}" for k, note in enumerate(notes, 1))
        wrapped = [
            textwrap.fill(note, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
            for note in numbered
        ]
        self.extra_txt = "\n".join(["Notes:", *wrapped]) if notes else None

    def opened_by(self, sentences: Sequence[str]) -> "Digest":
        return Digest(self.tables, self._notes, sentences)

    def reworded(self, reword: Callable[[str], str]) -> "Digest":
        return Digest(self.tables, list(map(reword, self._notes)), list(map(reword, self._opening)))

    def _joined(self, opening: str, tables: list[str], notes: str | None) -> str:
        parts = [self._opening and opening, tables[0], self._notes and notes, *tables[1:]]
        return "\n\n".join(part for part in parts if part)

    def as_text(self) -> str:
        lines = (textwrap.fill(text, _WIDTH, break_on_hyphens=False) for text in self._opening)
        tables = [table.as_text() for table in self.tables]
        return self._joined("\n".join(lines), tables, self.extra_txt)

    def as_html(self) -> str:
        untypeset = "tex2jax_ignore mathjax_ignore"
        opening = f'<p class="{untypeset}">{html.escape(" ".join(self._opening))}</p>'
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self._notes)
        notes = f'<div class="notes {untypeset}"><b>Notes</b><ol>{items}</ol></div>'
        return self._joined(opening, [table.as_html() for table in self.tables], notes)

    def as_latex(self) -> str:
        opening = " ".join(self._opening).translate(_LATEX)
        items = [rf"\item {note.translate(_LATEX)}" for note in self._notes]
        notes = "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])
        return self._joined(opening, [table.as_latex_tabular() for table in self.tables], notes)

    def as_csv(self) -> str:
        def listed(title: str, texts: list[str]) -> str:
            return Table(title, None, [[text] for text in texts]).as_csv() if texts else ""

        tables = [table.as_csv() for table in self.tables]
        return self._joined(listed("In brief", self._opening), tables, listed("Notes", self._notes))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_latex_(self) -> None:
        """None, so that a notebook shows the HTML."""

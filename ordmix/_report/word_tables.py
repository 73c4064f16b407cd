"""A `TextTable` as tables of Word, in APA style: horizontal rules only, and "p < .001".

The XML is written here, since python-docx takes a millisecond for each cell. Widths are in points,
and are judged from the letters. A table that is too wide for the page is cut into *blocks* of
columns, each of which repeats the rows' labels.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

from ordmix._arrays import Floats
from ordmix._report.headings import P_VALUE, heads_pvalues
from ordmix._report.render import TextTable

_NAMESPACE = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_PVALUE = re.compile(r"(?P<bound>< |at most )?(?P<value>[01]\.\d+)")
_LEAST_PVALUE = 0.001
_TWIPS = 20  # to a point
_MARGIN = 3  # on each side of a cell
# The widths of letters in Times at 9 points, with a little to spare.
_NARROW_LETTER = 2.9
_LETTER = 4.7
_CAPITAL = 6.8
_WIDE_LETTER = 9.4
_LONGEST_WORD = 110  # a longer one is broken
_SHORT_LABEL = 12  # letters, which stay on one line
_MOST_SPARE = 24  # for a column of a table that is narrower than the page
_LABELS_ROOM = 150  # that long labels keep, however many the columns
_FONT_SIZES = (9, 8, 7)  # a smaller one is taken only if it saves a block
_KEPT_ROWS = 25  # a shorter table stays on one page
_RULE = '<w:{} w:val="single" w:sz="6" w:space="0" w:color="000000"/>'


def as_xml_text(text: str) -> str:
    """Return text with a replacement mark for each character that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def apa_pvalue(cell: str) -> str:
    """Return a printed p-value to three decimals, without its leading zero."""
    found = _PVALUE.fullmatch(cell)
    if not found:
        return cell
    value = float(found["value"])
    if value < _LEAST_PVALUE:
        return "< .001"
    if round(value, 3) == 1:
        return "> .999"
    return f"{found['bound'] or ''}{f'{value:.3f}'.removeprefix('0')}"


def _apa_rows(table: TextTable) -> list[list[str]]:
    """Return the body. P-values are in a column with such a heading, or beside such a label."""
    if table.headings:
        columns = {k for k, text in enumerate(table.headings) if heads_pvalues(text)}
        return [
            [apa_pvalue(cell) if k in columns else cell for k, cell in enumerate(row)]
            for row in table.rows
        ]
    return [
        [label, *map(apa_pvalue, cells)] if heads_pvalues(label) else [label, *cells]
        for label, *cells in table.rows
    ]


def _letter_width(letter: str) -> float:
    if letter in " .,:;()'-iljtfr/":
        return _NARROW_LETTER
    if unicodedata.east_asian_width(letter) in "WF":
        return _WIDE_LETTER
    return _CAPITAL if letter.isupper() or letter in "mw%<>" else _LETTER


def _longest(texts: set[str]) -> float:
    return max((sum(map(_letter_width, text)) for text in texts), default=0) + 2 * _MARGIN


class _Widths(NamedTuple):
    """What each column needs so that no word or figure is broken, and so that nothing wraps."""

    least: Floats
    wanted: Floats

    def in_size(self, size: int) -> "_Widths":
        scale = size / _FONT_SIZES[0]
        return _Widths(*((width - 2 * _MARGIN) * scale + 2 * _MARGIN for width in self))


def _is_short(label: str) -> bool:
    return len(label) <= _SHORT_LABEL and label[:1].isalpha()


def _widths(headings: Sequence[str], rows: list[list[str]], n_whole: int) -> _Widths:
    """Return them when the cells from the column ``n_whole`` on must stay on one line."""
    least = []
    wanted = []
    for k, column in enumerate(zip(*rows, strict=True)):
        cells = set(column)
        title = headings[k] if headings else ""
        unbroken = {cell for cell in cells if k >= n_whole or _is_short(cell)}
        unbroken |= {word for cell in cells for word in cell.split()}
        least.append(min(_longest(unbroken | set(title.split())), _LONGEST_WORD))
        wanted.append(_longest(cells | {title}))
    return _Widths(np.array(least), np.array(wanted))


def _blocks(widths: _Widths, n_labels: int, room: float) -> list[list[int]]:
    """Return the columns of each block: the labels, and as many of the others as fit."""
    labels = list(range(n_labels))
    of_labels = max(widths.least[labels].sum(), min(widths.wanted[labels].sum(), _LABELS_ROOM))
    blocks = [labels.copy()]
    used = of_labels
    for k in range(n_labels, len(widths.least)):
        if used + widths.least[k] > room and len(blocks[-1]) > n_labels:
            blocks.append(labels.copy())
            used = of_labels
        blocks[-1].append(k)
        used += widths.least[k]
    return blocks


def _shared_out(least: Floats, wanted: Floats, room: float) -> Floats:
    """Return widths within the room. What is spare goes first to the columns that would wrap."""
    if wanted.sum() <= room:
        return wanted + min((room - wanted.sum()) / len(wanted), _MOST_SPARE)
    if least.sum() >= room:
        return least * room / least.sum()
    lacking = wanted - least
    return least + lacking * (room - least.sum()) / lacking.sum()


def _cell(text: str, style: str, size: int, *, ruled: bool, keeps_next: bool, italic: bool) -> str:
    borders = f"<w:tcBorders>{_RULE.format('bottom')}</w:tcBorders>" if ruled else ""
    look = f'<w:tcPr>{borders}<w:vAlign w:val="bottom"/></w:tcPr>' if ruled else ""
    paragraph = f'<w:pPr><w:pStyle w:val="{style}"/>{"<w:keepNext/>" * keeps_next}</w:pPr>'
    smaller = f'<w:sz w:val="{2 * size}"/>' if size < _FONT_SIZES[0] else ""
    font = f"<w:rPr>{'<w:i/>' * italic}{smaller}</w:rPr>" if italic or smaller else ""
    run = f'<w:r>{font}<w:t xml:space="preserve">{escape(as_xml_text(text))}</w:t></w:r>'
    return f"<w:tc>{look}<w:p>{paragraph}{run}</w:p></w:tc>"


def _row(
    cells: Sequence[str], n_labels: int, size: int, *, is_header: bool, keeps_next: bool
) -> str:
    """Return a row that no page break splits. A header is repeated on each page."""
    written = (
        _cell(
            text,
            "TableLabel" if k < n_labels else "TableFigure",
            size,
            ruled=is_header,
            keeps_next=keeps_next,
            italic=is_header and text in (P_VALUE, "N", "SE", "SD", "F", "df"),
        )
        for k, text in enumerate(cells)
    )
    look = f"<w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>"
    return f"<w:tr>{look}{''.join(written)}</w:tr>"


def _table(
    headings: list[str], rows: list[list[str]], n_labels: int, widths: Floats, size: int
) -> str:
    twips = (widths * _TWIPS).astype(int)
    margin = f'w:w="{_MARGIN * _TWIPS:.0f}" w:type="dxa"'
    look = (
        f'<w:tblPr><w:tblW w:w="{twips.sum()}" w:type="dxa"/>'
        f"<w:tblBorders>{_RULE.format('top')}{_RULE.format('bottom')}</w:tblBorders>"
        '<w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar><w:left {margin}/><w:right {margin}/></w:tblCellMar></w:tblPr>"
    )
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
    lines = [_row(headings, n_labels, size, is_header=True, keeps_next=True)] if headings else []
    is_short = len(rows) <= _KEPT_ROWS
    lines += [_row(row, n_labels, size, is_header=False, keeps_next=is_short) for row in rows]
    body = f"{look}<w:tblGrid>{grid}</w:tblGrid>{''.join(lines)}"
    return f'<w:tbl xmlns:w="{_NAMESPACE}">{body}</w:tbl>'


def table_blocks(table: TextTable, room: float) -> Iterator[str]:
    """Yield the XML of each block of a table that has rows, for a page with this much room."""
    rows = _apa_rows(table)
    n_labels = min(table.n_labels, len(rows[0]))
    whole = _widths(table.headings, rows, n_labels)
    wrapped = _widths(table.headings, rows, len(rows[0]))  # as a figure above its error
    layouts = [(x.in_size(size), size) for size in _FONT_SIZES for x in (whole, wrapped)]
    widths, size = min(layouts, key=lambda layout: len(_blocks(layout[0], n_labels, room)))
    for block in _blocks(widths, n_labels, room):
        yield _table(
            [table.headings[k] for k in block] if table.headings else [],
            [[row[k] for k in block] for row in rows],
            n_labels,
            _shared_out(widths.least[block], widths.wanted[block], room),
            size,
        )

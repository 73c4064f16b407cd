"""Writing frames as a workbook's sheets, in which numbers are numbers and text is never a formula.

A sheet is either a table of results that is meant ``to_read``, or the user's own data. Those may
hold `Cell`s, which are values with the display formats that they had in the user's workbook.
"""

import datetime
import io
import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import Decimal
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.files.policies import SHEETS
from ordmix._data.files.variables import EXACT_INTEGERS, as_text
from ordmix._data.files.workbook_reader import Cell
from ordmix._data.files.writing import check_writable, draft_of
from ordmix._messages import Message, warn
from ordmix.exceptions import DataWarning

# Excel's limits.
MOST_ROWS = 1_048_575  # below the headings
MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767
_LONGEST_NAME = 31  # of a sheet
_ROUNDED_FROM = 10**15  # it keeps 15 digits
_FIRST_YEAR = 1900

_TIME_FORMATS = (
    (datetime.datetime, "yyyy-mm-dd hh:mm:ss"),
    (datetime.date, "yyyy-mm-dd"),
    (datetime.time, "hh:mm:ss"),
    (datetime.timedelta, "[h]:mm:ss"),
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)

# From a number format, and whether to wrap text, to xlsxwriter's format for a cell.
_Style = Callable[[str, bool], Any]


def check_workbook(path: str | PathLike[str], inputs: Iterable[str] = ()) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"The name of a workbook ends in .xlsx, and {path} does not.")
    check_writable(path, inputs)


def _short_name(title: str) -> str:
    """Return a title's first phrase in characters that Excel allows, with room for a number."""
    first_phrase = re.split(r"[,:;(]", title)[0]
    name = re.sub(r"[][*?/\\']", " ", first_phrase).strip() or "Table"
    room = _LONGEST_NAME - len(" 99")
    if len(name) <= room:
        return name
    whole_words, _, _ = name[: room + 1].rpartition(" ")
    return whole_words or name[:room]


def sheet_names(titles: Iterable[str]) -> list[str]:
    """Return a name for each title's sheet. Repeats, in any case, are numbered from 2."""
    by_lower_case: dict[str, str] = {}
    for stem in map(_short_name, titles):
        options = (stem, *(f"{stem} {k}" for k in range(2, 100)))
        name = next(option for option in options if option.lower() not in by_lower_case)
        by_lower_case[name.lower()] = name
    return list(by_lower_case.values())


def _usual_format(value: Any, to_read: bool) -> str:
    if isinstance(value, float) and to_read and math.isfinite(value) and value % 1:
        return "0.000"
    return next((shown for kind, shown in _TIME_FORMATS if isinstance(value, kind)), "General")


def _fits_a_cell(number: Any) -> bool:
    """Return False for infinity, and for a long identifier, whose last digits Excel would round."""
    if not math.isfinite(number):
        return False
    if abs(number) < _ROUNDED_FROM:
        return True
    return isinstance(number, float) and abs(number) >= EXACT_INTEGERS  # it is rounded already


def _write_cell(
    sheet: Any, row: int, column: int, value: Any, style: _Style, to_read: bool
) -> None:
    """Write a value as a blank, boolean, number or date if Excel can hold it so, or else as text.

    The type is always stated, since xlsxwriter would take text that opens with = for a formula.
    """
    if isinstance(value, Cell):
        value, number_format = value
    else:
        number_format = _usual_format(value, to_read)
    if not pd.api.types.is_scalar(value):
        value = as_text(value)
    if pd.isna(value):  # None is an empty cell of the user's workbook, which keeps its format
        sheet.write_blank(row, column, None, style(number_format, False) if value is None else None)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value), style(number_format, False))
    elif isinstance(value, numbers.Real | Decimal) and _fits_a_cell(value):
        sheet.write_number(row, column, float(value), style(number_format, False))
    elif isinstance(value, _TIMES) and getattr(value, "year", _FIRST_YEAR) >= _FIRST_YEAR:
        sheet.write_datetime(row, column, value, style(number_format, False))
    else:
        is_whole = isinstance(value, float) and value.is_integer()
        text = str(int(value) if is_whole else value)  # a long identifier has no ".0"
        if len(text) > _LONGEST_TEXT:
            template = "A cell was cut to {limit:,} characters, Excel's limit."
            warn(Message("long_cell", template, limit=_LONGEST_TEXT), DataWarning)
        is_wrapped = to_read and len(text) > SHEETS.widest
        sheet.write_string(row, column, text, style(number_format, is_wrapped))


def _column_width(title: Hashable, column: pd.Series) -> int:
    """Return the characters that the title and the first cells need. Floats are shown short."""
    values = (x.value if isinstance(x, Cell) else x for x in column.head(SHEETS.sample_rows))
    texts = [title, *(value for value in values if not isinstance(value, float))]
    needed = max(len(str(text)) for text in texts) + SHEETS.padding
    return min(max(needed, SHEETS.narrowest), SHEETS.widest)


def write_sheets(sheets: Sequence[tuple[str, pd.DataFrame]], draft: Path, *, to_read: bool) -> None:
    """Write each named frame as a sheet of the workbook ``draft``, under a frozen row of headings.

    Sheets ``to_read`` show three decimals, and wrap long text.
    """
    import xlsxwriter  # imported late: only a workbook needs it

    options = {"constant_memory": True, "remove_timezone": True, "tmpdir": str(draft.parent)}
    packed = io.BytesIO()  # given a path, xlsxwriter leaves the file open if a write fails
    book = xlsxwriter.Workbook(packed, options)
    heading_style = book.add_format({"bold": True, "bottom": 1})

    @cache
    def style(number_format: str, is_wrapped: bool) -> Any:
        if number_format == "General" and not is_wrapped:
            return None
        return book.add_format({"num_format": number_format, "text_wrap": is_wrapped})

    for name, table in sheets:
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for k, (title, column) in enumerate(table.items()):
            sheet.set_column(k, k, _column_width(title, column))
            sheet.write_string(0, k, str(title), heading_style)
        for row, values in enumerate(table.itertuples(index=False, name=None), 1):
            for k, value in enumerate(values):
                _write_cell(sheet, row, k, value, style, to_read)
    book.close()
    draft.write_bytes(packed.getvalue())


def write_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], path: str | PathLike[str]) -> None:
    """Write tables of results as a workbook, whole or not at all."""
    with draft_of(path) as draft:
        write_sheets(sheets, draft, to_read=True)

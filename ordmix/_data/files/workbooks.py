"""Frames as the sheets of a workbook, in which numbers are numbers and text is never a formula."""

import datetime
import io
import math
import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.files.workbook import Cell
from ordmix._data.files.writing import check_writable, draft_of
from ordmix._messages import Message, warn
from ordmix.exceptions import DataWarning

MOST_ROWS, MOST_COLUMNS = 1_048_575, 16_384
_LONGEST_TEXT, _LONGEST_NAME, _EXACT = 32_767, 31, 10**15
_TIME_FORMATS = (
    (datetime.datetime, "yyyy-mm-dd hh:mm:ss"),
    (datetime.date, "yyyy-mm-dd"),
    (datetime.time, "hh:mm:ss"),
    (datetime.timedelta, "[h]:mm:ss"),
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)


def check_workbook(path: str | PathLike[str], inputs: Iterable[str] = ()) -> None:
    if Path(path).suffix.lower() != ".xlsx":
        raise ValueError(f"The name of a workbook ends in .xlsx, and {path} does not.")
    check_writable(path, inputs)


def sheet_names(titles: Iterable[str]) -> list[str]:
    """Short, distinct, and without the characters that Excel refuses."""
    names: dict[str, str] = {}
    for title in titles:
        stem = re.sub(r"[][*?/\\']", " ", re.split(r"[,:;(]", title)[0]).strip() or "Table"
        if len(stem) > _LONGEST_NAME - 3:
            stem = stem[: _LONGEST_NAME - 2].rpartition(" ")[0] or stem[: _LONGEST_NAME - 3]
        options = (stem, *(f"{stem} {k}" for k in range(2, 100)))
        name = next(option for option in options if option.lower() not in names)
        names[name.lower()] = name
    return list(names.values())


def _usual_format(value: Any, to_read: bool) -> str:
    if isinstance(value, float) and to_read and math.isfinite(value) and value % 1:
        return "0.000"
    return next((shown for kind, shown in _TIME_FORMATS if isinstance(value, kind)), "General")


def _write_cell(
    sheet: Any, place: tuple[int, int], value: Any, look: Callable[[str, bool], Any], to_read: bool
) -> None:
    value, shown = value if isinstance(value, Cell) else (value, _usual_format(value, to_read))
    if not pd.api.types.is_scalar(value):
        value = str(value.tolist() if isinstance(value, np.ndarray) else value)
    if pd.isna(value):
        sheet.write_blank(*place, None, look(shown, False) if value is None else None)
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(*place, bool(value), look(shown, False))
    elif isinstance(value, numbers.Real | Decimal) and math.isfinite(value) and _fits(value):
        sheet.write_number(*place, float(value), look(shown, False))
    elif isinstance(value, _TIMES) and getattr(value, "year", 1900) >= 1900:
        sheet.write_datetime(*place, value, look(shown, False))
    else:
        if len(text := str(value)) > _LONGEST_TEXT:
            warn(
                Message(
                    "long_cell",
                    "A cell was cut to {limit:,} characters, Excel's limit.",
                    limit=_LONGEST_TEXT,
                ),
                DataWarning,
            )
        sheet.write_string(*place, text, look(shown, to_read and len(text) > 80))


def _fits(number: Any) -> bool:
    """Excel would round the last digits of a longer identifier."""
    return not _EXACT <= abs(number) < (2**53 if isinstance(number, float) else math.inf)


def write_sheets(sheets: Sequence[tuple[str, pd.DataFrame]], draft: Path, *, to_read: bool) -> None:
    """Headings go in the first row. Sheets ``to_read`` show three decimals, and wrap long text."""
    import xlsxwriter  # imported late: only a workbook needs it

    options = {"constant_memory": True, "remove_timezone": True, "tmpdir": str(draft.parent)}
    packed = io.BytesIO()  # it leaves a file open if a write fails
    book = xlsxwriter.Workbook(packed, options)
    heading = book.add_format({"bold": True, "bottom": 1})

    @cache
    def look(shown: str, wrapped: bool) -> Any:
        plain = shown == "General" and not wrapped
        return None if plain else book.add_format({"num_format": shown, "text_wrap": wrapped})

    for name, table in sheets:
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for k, (title, column) in enumerate(table.items()):
            cells = (x.value if isinstance(x, Cell) else x for x in column.head(200))
            texts = [title, *(x for x in cells if not isinstance(x, float))]
            sheet.set_column(k, k, min(max(10, *(len(str(x)) + 2 for x in texts)), 80))
            sheet.write_string(0, k, str(title), heading)
        for row, values in enumerate(table.itertuples(index=False, name=None), 1):
            for k, value in enumerate(values):
                _write_cell(sheet, (row, k), value, look, to_read)
    book.close()
    draft.write_bytes(packed.getvalue())


def write_workbook(sheets: Sequence[tuple[str, pd.DataFrame]], path: str | PathLike[str]) -> None:
    with draft_of(path) as draft:
        write_sheets(sheets, draft, to_read=True)

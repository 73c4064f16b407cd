"""Reading one sheet of an Excel or OpenDocument workbook.

The cells are read by calamine and turned into text, so that the table is found and typed just as a
CSV file's is. The resulting `Sheet` records where each of its rows and columns lay, by which the
original cells are found again when the data are written out. An error's "It" is the file.
"""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.answers.keys import as_label
from ordmix._data.files.cells import sheet_file
from ordmix._data.files.layout import Sheet, find_table
from ordmix._data.files.variables import DataFile, Stored, Variable
from ordmix._extras import require
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError, DataWarning

_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >]")


class Cell(NamedTuple):
    """A value with the format in which Excel displays it."""

    value: Any
    number_format: str


def _sheet(book: Any, name: str | int) -> Any:
    return book.get_sheet_by_name(name, load_merged_cells=False)


def _largest_sheet(book: Any, calamine: Any) -> str:
    """Return the name of the visible sheet with the most cells, and warn if others have any."""
    visible = [
        entry.name
        for entry in book.sheets_metadata
        if entry.visible == calamine.SheetVisibleEnum.Visible
        and entry.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    sheets = {name: _sheet(book, name) for name in visible or book.sheet_names}
    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items()}
    largest = max(sizes, key=sizes.__getitem__)
    others = [name for name, size in sizes.items() if size and name != largest]
    if others:
        message = Message(
            "chosen_sheet",
            "The largest sheet, {name!r}, was read, and not {others}.",
            Advice("Choose another with {sheet}."),
            name=largest,
            others=listing(others),
        )
        warn(message, DataWarning)
    return largest


def _read_sheet(content: bytes, sheet: str | int | None) -> tuple[str, list[list[Any]], list[str]]:
    """Return the name and the rows of one sheet, and the names of all the sheets.

    ``sheet`` is a name, a position from 0, or None for the largest.
    """
    calamine = require("python_calamine", "excel", "Reading Excel files")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            sheet = _largest_sheet(book, calamine)
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        elif sheet not in names:
            raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")
        rows = _sheet(book, sheet).to_python(skip_empty_area=False)
        return str(sheet), rows, names
    except calamine.CalamineError as error:
        raise DataError(f"It is not a readable workbook: {error}.") from None


def _as_text(rows: list[list[Any]]) -> tuple[list[list[str]], dict[str, Any]]:
    """Return the rows as text, and the value behind the text of each number, date or boolean."""
    typed: dict[str, Any] = {}

    def text_of(value: Any) -> str:
        if isinstance(value, str):
            return value
        text = str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        typed[text] = value
        return text

    return [list(map(text_of, row)) for row in rows], typed


def _with_own_cells(
    variables: Sequence[Variable], rows: list[list[Any]], table: Sheet
) -> list[Variable]:
    """Return the variables, in which each column of text has the sheet's own cells again.

    So the numbers and dates in a mixed column keep their types.
    """
    restored = []
    for variable, k in zip(variables, table.places, strict=True):
        if variable.values.dtype.kind == "O":
            cells = [None if rows[i][k] == "" else rows[i][k] for i in table.rows]
            cells = [as_label(cell) if isinstance(cell, float) else cell for cell in cells]
            values = pd.Series(cells, dtype=object, name=variable.values.name)
            variable = variable._replace(values=values)
        restored.append(variable)
    return restored


def _with_formats(
    variables: Sequence[Variable], content: bytes, sheet_name: str, table: Sheet
) -> Stored:
    """Return the columns of an .xlsx file as `Cell`s, under their headings as they were typed.

    calamine does not give the display formats, so the sheet is read again by openpyxl.
    """
    openpyxl = require("openpyxl", "excel", "Keeping a workbook's formats")
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet_name]
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = [[Cell(x.value, x.number_format or "General") for x in row] for row in sheet.iter_rows()]
    rows = [rows[i] if i < len(rows) else [] for i in table.rows]
    formatted = []
    for heading, variable, k in zip(table.names, variables, table.places, strict=True):
        cells = [row[k] if k < len(row) else None for row in rows]
        formatted.append(variable._replace(values=pd.Series(cells, dtype=object, name=heading)))
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        # openpyxl has no public name for the part that holds a sheet.
        has_formulas = _FORMULA_TAG.search(parts.read(sheet._worksheet_path))
    return Stored(formatted, lost=["its formulas (their values are kept)"] if has_formulas else [])


def read_workbook(
    content: bytes, sheet: str | int | None, header: bool | int, decimal: str | None
) -> DataFile:
    """Return one sheet as a frame to analyse, with the means to write its columns out again.

    The options are those of `ordmix.read`. Only .xlsx has the kind "Excel", since only it can be
    written in its own format.
    """
    sheet_name, rows, all_sheets = _read_sheet(content, sheet)
    text_rows, typed = _as_text(rows)
    table = find_table(iter(text_rows), header)
    text_file = sheet_file(table, ",", decimal, typed)

    def stored(own_format: bool) -> Stored:
        variables = _with_own_cells(text_file.stored(False).variables, rows, table)
        if own_format:
            return _with_formats(variables, content, sheet_name, table)
        return Stored(variables)

    is_xlsx = content.startswith(b"PK") and b"xl/workbook.xml" in content
    return DataFile(text_file.frame, "Excel" if is_xlsx else "workbook", stored, all_sheets)

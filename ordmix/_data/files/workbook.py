"""From a sheet of an Excel or OpenDocument workbook to rows of text."""

import io
import re
import zipfile
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.answers.keys import as_label
from ordmix._data.files.cells import sheet_file
from ordmix._data.files.layout import Sheet, find_table
from ordmix._data.files.variables import DataFile, Stored
from ordmix._extras import require
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError, DataWarning


class Cell(NamedTuple):
    value: Any
    number_format: str


def _sheet_values(
    content: bytes, sheet: str | int | None
) -> tuple[str, list[list[Any]], list[str]]:
    """The name and rows of the given sheet, or else of the largest visible one; and all names."""
    calamine = require("python_calamine", "excel", "Reading Excel files")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            shown = [
                entry.name
                for entry in book.sheets_metadata
                if entry.visible == calamine.SheetVisibleEnum.Visible
                and entry.typ == calamine.SheetTypeEnum.WorkSheet
            ]
            sheets = {name: book.get_sheet_by_name(name) for name in shown or names}
            sizes = {name: cells.height * cells.width for name, cells in sheets.items()}
            sheet = max(sizes, key=sizes.__getitem__)
            if others := [name for name, size in sizes.items() if size and name != sheet]:
                warn(
                    Message(
                        "chosen_sheet",
                        "The largest sheet, {name!r}, was read, and not {others}.",
                        Advice("Choose another with {sheet}."),
                        name=sheet,
                        others=listing(others),
                    ),
                    DataWarning,
                )
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            sheet = names[sheet]
        elif sheet not in names:
            raise DataError(f"It has no sheet {sheet!r}. {suggestion(sheet, names)}")
        return str(sheet), book.get_sheet_by_name(sheet).to_python(skip_empty_area=False), names
    except calamine.CalamineError as error:
        raise DataError(f"It is not a readable workbook: {error}.") from None


def _formatted(content: bytes, name: str, sheet: Sheet, plain: Stored) -> Stored:
    """The same columns of an .xlsx file, with each cell's own type and display format."""
    openpyxl = require("openpyxl", "excel", "Keeping a workbook's formats")
    page = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[name]
    page.reset_dimensions()  # some programs state them wrongly
    rows = [[Cell(x.value, x.number_format or "General") for x in row] for row in page.iter_rows()]
    rows = [rows[k] if k < len(rows) else [] for k in sheet.rows]
    variables = []
    for heading, variable, k in zip(sheet.names, plain.variables, sheet.places, strict=True):
        cells = [row[k] if k < len(row) else None for row in rows]
        variables.append(variable._replace(values=pd.Series(cells, None, object, heading)))
    with zipfile.ZipFile(io.BytesIO(content)) as parts:
        computed = re.search(rb"<(\w+:)?f[ >]", parts.read(page._worksheet_path))
    return Stored(variables, lost=["its formulas (their values are kept)"] if computed else [])


def read_workbook(
    content: bytes, sheet: str | int | None, header: bool | int, decimal: str | None
) -> DataFile:
    name, rows, sheets = _sheet_values(content, sheet)
    typed: dict[str, Any] = {}  # by their text, so that none is parsed again

    def text(value: Any) -> str:
        if isinstance(value, str):
            return value
        shown = str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
        typed[shown] = value
        return shown

    table = find_table(iter([list(map(text, row)) for row in rows]), header)
    frame, _, as_text, _ = sheet_file(table, ",", decimal, typed)

    def stored(own_format: bool) -> Stored:
        variables = list(as_text(False).variables)
        for j, (variable, k) in enumerate(zip(variables, table.places, strict=True)):
            if variable.values.dtype.kind == "O":
                cells = [None if rows[i][k] == "" else rows[i][k] for i in table.rows]
                whole = [as_label(x) if isinstance(x, float) else x for x in cells]
                variables[j] = variable._replace(
                    values=pd.Series(whole, None, object, variable.values.name)
                )
        plain = Stored(variables)
        return _formatted(content, name, table, plain) if own_format else plain

    modern = content.startswith(b"PK") and b"xl/workbook.xml" in content
    return DataFile(frame, "Excel" if modern else "workbook", stored, sheets)

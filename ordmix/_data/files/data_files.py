"""Writing the user's data again, with more columns, as the kind of file that its name says.

The ``source`` is the file that was read, and the ``added`` columns are results, such as each row's
cluster. A `Variable` is a column of codes, with its question, its labels and its missing codes.
SPSS and Stata keep all that; the other kinds get the labels in place of the codes. Whatever a kind
cannot keep is a `Loss`: a phrase with {} for the column's name, and that name. All of them are
gathered into one warning. A ``path`` of None means CSV on standard output.
"""

import json
import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ordmix._data.answers.spreadsheets import as_spreadsheet_text
from ordmix._data.files.labelled_writer import SPSS, STATA, Loss, write_labelled
from ordmix._data.files.variables import (
    EXACT_INTEGERS,
    DataFile,
    Stored,
    Variable,
    as_answers,
    as_text,
)
from ordmix._data.files.workbooks import MOST_COLUMNS, MOST_ROWS, write_sheets
from ordmix._data.files.writing import atomic_text, draft_of, is_stream
from ordmix._extras import require
from ordmix._messages import Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataError, DataWarning

ENDINGS = {".csv": "CSV", ".xlsx": "Excel", ".sav": "SPSS", ".dta": "Stata", ".parquet": "Parquet"}
_ONLY_READ = ".rds .rda .rdata .xls .xlsb .xlsm .ods .zsav .por .sas7bdat .xpt .zip .gz .bz2 .xz"
_LIBRARIES = {"SPSS": "pyreadstat", "Stata": "pyreadstat", "Parquet": "pyarrow"}
_DIALECTS = {"SPSS": SPSS, "Stata": STATA}
_ROOM_FOR_RESULTS = 100  # columns of a sheet


def _ending(path: str | None) -> str:
    return "" if path is None or is_stream(path) else Path(path).suffix.lower()


def kind_of(path: str | None) -> str:
    """Return the kind of file to write, by default CSV, or refuse one that cannot be written."""
    ending = _ending(path)
    if ending in _ONLY_READ.split():
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(ENDINGS)}.")
    kind = ENDINGS.get(ending, "CSV")
    if kind in _LIBRARIES:
        require(_LIBRARIES[kind], kind.lower(), f"Writing {kind} files")
    return kind


def text_file(path: str | None) -> AbstractContextManager[TextIO]:
    """Open a file, or standard output, for UTF-8 text that Excel will recognise as such.

    A file gets a byte-order mark. So does redirected output where UTF-8 is not the default, as on
    Windows.
    """
    if path:
        return atomic_text(path, "utf-8-sig")
    if isinstance(sys.stdout, TextIOWrapper) and not sys.stdout.isatty():
        was_unicode = sys.stdout.encoding.lower().startswith("utf")
        sys.stdout.reconfigure(encoding="utf-8")
        if not was_unicode:
            sys.stdout.write("\ufeff")
    return nullcontext(sys.stdout)


def _frame_of_labels(variables: Sequence[Variable]) -> pd.DataFrame:
    """Return the variables with their labels in place of codes, and gaps for missing codes.

    The questions, the labels' codes and the levels of measurement go to ``frame.attrs``.
    """
    columns = []
    codes = {}
    for variable in variables:
        values = variable.values
        name = values.name
        if variable.labels or variable.missing:
            values, code_of_label = as_answers(variable)
            codes[str(name)] = code_of_label
        columns.append(pd.Series(values, name=name).reset_index(drop=True))
    frame = pd.concat(columns, axis=1)
    frame.attrs = {
        "questions": {str(x.values.name): x.question for x in variables if x.question},
        "codes": {name: own for name, own in codes.items() if own},
        "measures": {str(x.values.name): x.measure for x in variables if x.measure != "unknown"},
    }
    return frame


def _lost_declarations(variables: Sequence[Variable], kind: str) -> Iterator[Loss]:
    """Yield what is lost when `_frame_of_labels` is written as CSV, Excel or Parquet.

    Parquet keeps the attrs, and so the numeric codes. Excel has a sheet for the questions.
    """
    for variable in variables:
        name = variable.values.name
        if variable.missing and variable.declared_missing().any():
            yield "the missing codes of {} (written as gaps)", name
        codes_are_numbers = not any(isinstance(code, str) for code in variable.labels)
        keeps_codes = kind == "Parquet" and codes_are_numbers
        if variable.without_missing().labels and not keeps_codes:
            yield "both the codes and the labels of {}", name
        if variable.question and kind == "CSV":
            yield "the questions of {}", name


def _csv_cell(value: Any) -> Any:
    return as_spreadsheet_text(value if pd.api.types.is_scalar(value) else as_text(value))


def _csv_column(column: pd.Series) -> pd.Series:
    """Return a column for CSV: codes with gaps stay whole numbers, and no text is a formula."""
    if column.dtype.kind == "f" and column.abs().max() <= EXACT_INTEGERS and not (column % 1).any():
        return column.astype("Int64")
    if column.dtype.kind in "biufmM":
        return column
    if pd.api.types.infer_dtype(column) == "string":  # a survey has few distinct texts
        return column.map({text: as_spreadsheet_text(text) for text in column.dropna().unique()})
    return column.astype(object).map(_csv_cell)


def _lost_to_apostrophes(frame: pd.DataFrame) -> Iterator[Loss]:
    """Yield the columns in which `_csv_column` changes some text."""
    for name, column in frame.items():
        if column.dtype.kind != "O":
            continue
        texts = {cell for cell in column.tolist() if isinstance(cell, str)}
        if any(as_spreadsheet_text(text) != text for text in texts):
            yield "the exact text of {} (an apostrophe keeps it from being a formula)", name


def _write_text(frame: pd.DataFrame, path: str | None) -> None:
    table = pd.concat([_csv_column(column) for _, column in frame.items()], axis=1)
    with text_file(path) as file:
        table.rename(columns=as_spreadsheet_text).to_csv(
            file,
            sep="\t" if _ending(path) == ".tsv" else ",",
            index=False,
            lineterminator="\r\n" if path else "\n",
        )


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    """Write the data as one sheet, and any questions as a second."""
    sheets = [("Data", frame)]
    questions = frame.attrs["questions"]
    if questions:
        sheets.append(
            ("Questions", pd.DataFrame(questions.items(), columns=["column", "question"]))
        )
    write_sheets(sheets, path, to_read=False)


def _write_parquet(frame: pd.DataFrame, source_table: Any, path: Path) -> list[Loss]:
    """Write the frame with its attrs, and return the columns that had to become text.

    If the source was Parquet too, its Arrow table is written unchanged, before the frame's columns.
    """
    import pyarrow
    from pyarrow import parquet

    losses: list[Loss] = []
    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            try:
                pyarrow.array(column, from_pandas=True)
            except pyarrow.ArrowException:  # no one type holds all its cells
                frame[name] = column.map(as_text, na_action="ignore")
                losses.append(("the type of {} (written as text)", name))
    table = pyarrow.Table.from_pandas(frame.rename(columns=str), preserve_index=False)
    if source_table is not None:
        added = table
        table = source_table
        for field in added.schema:
            table = table.append_column(field, added[field.name])

    metadata = table.schema.metadata or {}
    attrs = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    for part, by_column in frame.attrs.items():
        if by_column:
            attrs[part] = attrs.get(part, {}) | by_column
    metadata[b"PANDAS_ATTRS"] = json.dumps(attrs)
    parquet.write_table(table.replace_schema_metadata(metadata), path)
    if parquet.read_metadata(path).num_rows != len(frame):
        raise OSError("it was cut short")
    return losses


def _write(
    source: DataFile, added: Sequence[Variable], path: str | None, *, rehearsal: bool
) -> list[Loss]:
    """Write the source's columns and then the added ones, and return what could not be kept.

    A source of the output's own kind is written as it was stored. A ``rehearsal`` is thrown away
    once it is written; CSV needs none, and has none.
    """
    kind = kind_of(path)
    same_kind = source.kind == kind
    stored = source.stored(same_kind)
    variables = [*stored.variables, *added]
    losses: list[Loss] = [(what, "") for what in stored.lost]
    if not same_kind and any(variable.display_format for variable in stored.variables):
        losses.append(("the display formats", ""))

    if kind in _DIALECTS:
        n_own = len(stored.variables) if same_kind else 0
        whole = Stored(variables, stored.header)
        with draft_of(str(path), rehearsal=rehearsal) as draft:
            return losses + write_labelled(whole, n_own, draft, _DIALECTS[kind])

    frame = _frame_of_labels(variables)
    losses += _lost_declarations(stored.variables, kind)
    if path is None or kind == "CSV":
        _write_text(frame, path)
        losses += _lost_to_apostrophes(frame.iloc[:, : len(stored.variables)])
        return losses
    with draft_of(path, rehearsal=rehearsal) as draft:
        if kind == "Parquet":
            losses += _write_parquet(frame, stored.header.get("table"), draft)
        else:
            _write_excel(frame, draft)
    return losses


def check_data(source: DataFile, path: str | None) -> None:
    """Refuse before a fit what could not be written after it, by a rehearsal where one can fail."""
    kind = kind_of(path)
    n_rows, n_columns = source.frame.shape
    if kind == "Excel" and (n_rows > MOST_ROWS or n_columns > MOST_COLUMNS - _ROOM_FOR_RESULTS):
        raise DataError(f"{n_rows:,} rows by {n_columns:,} columns are too many for Excel.")
    if kind == source.kind == "Excel":
        require("openpyxl", "excel", "Keeping a workbook's formats")
    if kind in _LIBRARIES:  # the other kinds take any cell
        stand_in = Variable(pd.Series(0, range(n_rows), name="ordmix_trial"))
        _write(source, [stand_in], path, rehearsal=True)


def write_data(source: DataFile, added: Sequence[Variable], path: str | None) -> None:
    """Write the source with the added columns, and warn once of all that the output cannot keep."""
    if _ending(path) not in (*ENDINGS, ".tsv", ""):
        template = "ordmix does not know the ending of {path}, and writes it as CSV."
        warn(Message("unknown_ending", template, path=path), DataWarning)
    columns_by_loss: dict[str, list[Hashable]] = {}
    for what, name in _write(source, added, path, rehearsal=False):
        columns_by_loss.setdefault(what, []).append(name)
    if columns_by_loss:
        parts = "; ".join(what.format(listing(names, 4)) for what, names in columns_by_loss.items())
        template = "As {kind}, the output cannot keep {parts}."
        warn(Message("not_carried", template, kind=kind_of(path), parts=parts), DataWarning)

"""The user's file with more columns, as the kind of file that its name says."""

import json
import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from io import TextIOWrapper
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ordmix._data.answers.spreadsheets import as_spreadsheet_text
from ordmix._data.files.labelled_files import SPSS, STATA, Loss, as_text, write_labelled
from ordmix._data.files.variables import DataFile, Stored, Variable, as_answers
from ordmix._data.files.workbooks import MOST_COLUMNS, MOST_ROWS, write_sheets
from ordmix._data.files.writing import atomic_text, draft_of, is_stream
from ordmix._extras import require
from ordmix._messages import Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataError, DataWarning

ENDINGS = {".csv": "CSV", ".xlsx": "Excel", ".sav": "SPSS", ".dta": "Stata", ".parquet": "Parquet"}
_ONLY_READ = ".rds .rda .rdata .xls .xlsb .xlsm .ods .zsav .por .sas7bdat .xpt .zip .gz .bz2 .xz"
_LIBRARIES = {"SPSS": "pyreadstat", "Stata": "pyreadstat", "Parquet": "pyarrow"}
_MOST_ADDED = 100  # columns


def _ending(path: str | None) -> str:
    return "" if path is None or is_stream(path) else Path(path).suffix.lower()


def kind_of(path: str | None) -> str:
    """An error for a kind that cannot be written."""
    if _ending(path) in _ONLY_READ.split():
        raise ValueError(f"Cannot write {path}: its name must end in one of {', '.join(ENDINGS)}.")
    if (kind := ENDINGS.get(_ending(path), "CSV")) in _LIBRARIES:
        require(_LIBRARIES[kind], kind.lower(), f"Writing {kind} files")
    return kind


def text_file(path: str | None) -> AbstractContextManager[TextIO]:
    """UTF-8, with the mark by which Excel knows it; on Windows a redirected output too."""
    if path:
        return atomic_text(path, "utf-8-sig")
    if isinstance(sys.stdout, TextIOWrapper) and not sys.stdout.isatty():
        legacy = not sys.stdout.encoding.lower().startswith("utf")
        sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write("\ufeff" if legacy else "")
    return nullcontext(sys.stdout)


def _in_words(variables: Sequence[Variable]) -> pd.DataFrame:
    """For a format without labels: answers are their labels, and missing codes are gaps."""
    columns, codes = [], {}
    for variable in variables:
        values, name = variable.values, variable.values.name
        if variable.labels or variable.missing:
            values, codes[str(name)] = as_answers(variable)
        columns.append(pd.Series(values, name=name).reset_index(drop=True))
    frame = pd.concat(columns, axis=1)
    frame.attrs = {
        "questions": {str(x.values.name): x.question for x in variables if x.question},
        "codes": {name: own for name, own in codes.items() if own},
        "measures": {str(x.values.name): x.measure for x in variables if x.measure != "unknown"},
    }
    return frame


def _undeclared(variables: Sequence[Variable], kind: str) -> Iterator[Loss]:
    """What `_in_words` loses."""
    for variable in variables:
        name, coded = variable.values.name, not any(isinstance(x, str) for x in variable.labels)
        if variable.missing and variable.declared_missing().any():
            yield "the missing codes of {} (written as gaps)", name
        if variable.without_missing().labels and not (kind == "Parquet" and coded):
            yield "both the codes and the labels of {}", name
        if variable.question and kind == "CSV":
            yield "the questions of {}", name


def _as_cells(column: pd.Series) -> pd.Series:
    """Codes with gaps stay whole numbers, and text stays text."""
    if column.dtype.kind == "f" and column.abs().max() <= 2**53 and not (column % 1).any():
        return column.astype("Int64")
    if column.dtype.kind in "biufmM":
        return column
    if pd.api.types.infer_dtype(column) == "string":  # a survey has few distinct texts
        return column.map({text: as_spreadsheet_text(text) for text in column.dropna().unique()})
    return column.astype(object).map(lambda x: as_spreadsheet_text(_of_one_cell(x)))


def _of_one_cell(value: Any) -> Any:
    return value if pd.api.types.is_scalar(value) else as_text(value)


def _guarded(frame: pd.DataFrame) -> Iterator[Loss]:
    for name, column in frame.items():
        cells = column.tolist() if column.dtype.kind == "O" else ()
        texts = {x for x in cells if isinstance(x, str)}
        if any(as_spreadsheet_text(text) != text for text in texts):
            yield "the exact text of {} (an apostrophe keeps it from being a formula)", name


def _write_text(frame: pd.DataFrame, path: str | None) -> None:
    table = pd.concat([_as_cells(column) for _, column in frame.items()], axis=1)
    with text_file(path) as file:
        table.rename(columns=as_spreadsheet_text).to_csv(
            file,
            sep="\t" if _ending(path) == ".tsv" else ",",
            index=False,
            lineterminator="\r\n" if path else "\n",
        )


def _write_parquet(frame: pd.DataFrame, own: Any, path: Path) -> Iterator[Loss]:
    """After the columns of the Arrow table ``own``, if there is one."""
    import pyarrow
    from pyarrow import parquet

    for name, column in frame.items():
        if column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed"):
            try:
                pyarrow.array(column, from_pandas=True)
            except pyarrow.ArrowException:
                frame[name] = column.map(as_text, na_action="ignore")
                yield "the type of {} (written as text)", name
    table = pyarrow.Table.from_pandas(frame.rename(columns=str), preserve_index=False)
    if own is not None:
        added, table = table, own
        for field in added.schema:
            table = table.append_column(field, added[field.name])
    metadata = table.schema.metadata or {}
    notes = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
    notes |= {part: notes.get(part, {}) | more for part, more in frame.attrs.items() if more}
    metadata[b"PANDAS_ATTRS"] = json.dumps(notes)
    parquet.write_table(table.replace_schema_metadata(metadata), path)
    if parquet.read_metadata(path).num_rows != len(frame):
        raise OSError("it was cut short")


def _write(
    source: DataFile, added: Sequence[Variable], path: str | None, rehearsal: bool
) -> list[Loss]:
    kind = kind_of(path)
    own = source.stored(source.kind == kind)
    variables = [*own.variables, *added]
    losses: list[Loss] = [(what, "") for what in own.lost]
    if source.kind != kind and any(variable.display_format for variable in own.variables):
        losses.append(("the display formats", ""))
    if kind in ("SPSS", "Stata"):
        n_own = len(own.variables) if source.kind == kind else 0
        with draft_of(str(path), rehearsal=rehearsal) as draft:
            dialect = SPSS if kind == "SPSS" else STATA
            return losses + write_labelled(Stored(variables, own.header), n_own, draft, dialect)
    frame, losses = _in_words(variables), [*losses, *_undeclared(own.variables, kind)]
    if path is None or kind == "CSV":
        _write_text(frame, path)
        return [*losses, *_guarded(frame.iloc[:, : len(own.variables)])]
    with draft_of(path, rehearsal=rehearsal) as draft:
        if kind == "Parquet":
            return [*losses, *_write_parquet(frame, own.header.get("table"), draft)]
        asked = pd.DataFrame(frame.attrs["questions"].items(), columns=["column", "question"])
        sheets = [("Data", frame), ("Questions", asked)] if len(asked) else [("Data", frame)]
        write_sheets(sheets, draft, to_read=False)
    return losses


def check_data(source: DataFile, path: str | None) -> None:
    """Refuse now what could not be written after the fit."""
    kind, (n_rows, n_columns) = kind_of(path), source.frame.shape
    if kind == "Excel" and (n_rows > MOST_ROWS or n_columns > MOST_COLUMNS - _MOST_ADDED):
        raise DataError(f"{n_rows:,} rows by {n_columns:,} columns are too many for Excel.")
    if kind == source.kind == "Excel":
        require("openpyxl", "excel", "Keeping a workbook's formats")
    if kind in _LIBRARIES:  # the other kinds take any cell
        _write(source, [Variable(pd.Series(0, range(n_rows), name="ordmix_trial"))], path, True)


def write_data(source: DataFile, added: Sequence[Variable], path: str | None) -> None:
    """Without a path, as CSV on standard output."""
    if _ending(path) not in (*ENDINGS, ".tsv", ""):
        warn(
            Message(
                "unknown_ending",
                "ordmix does not know the ending of {path}, and writes it as CSV.",
                path=path,
            ),
            DataWarning,
        )
    columns: dict[str, list[Hashable]] = {}
    for what, name in _write(source, added, path, False):
        columns.setdefault(what, []).append(name)
    if columns:
        parts = "; ".join(what.format(listing(names, 4)) for what, names in columns.items())
        warn(
            Message(
                "not_carried",
                "As {kind}, the output cannot keep {parts}.",
                kind=kind_of(path),
                parts=parts,
            ),
            DataWarning,
        )

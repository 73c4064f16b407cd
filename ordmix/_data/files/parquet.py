"""Parquet files, with their decimals, dictionaries and index.

A ``table`` is pyarrow's. pyarrow is an optional extra, so it is imported only when it is needed.
An error's "It" is the file, which the caller names.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Annotations
from ordmix._data.files.variables import ANNOTATIONS, DataFile, Stored, variables_of
from ordmix._extras import require
from ordmix._messages import Message, warn
from ordmix.exceptions import DataError, DataWarning


def _with_readable_dates(table: Any, pyarrow: Any) -> Any:
    """Return the table with plain integers in each column of dates that pandas cannot hold."""
    for k, field in enumerate(table.schema):
        if not pyarrow.types.is_temporal(field.type):
            continue
        try:
            table.column(k).to_pandas()
        except (ValueError, OverflowError, pyarrow.ArrowException):
            message = Message(
                "unreadable_dates",
                "The dates of column {column!r} cannot be read, and are kept as numbers.",
                column=field.name,
            )
            warn(message, DataWarning)
            integers = pyarrow.int32() if field.type.bit_width == 32 else pyarrow.int64()
            table = table.set_column(k, field.name, table.column(k).cast(integers))
    return table


def _with_exact_numbers(frame: pd.DataFrame, table: Any, pyarrow: Any) -> pd.DataFrame:
    """Return the frame with the table's own decimals and gapped integers, in place of floats."""
    exact = frame.copy(deep=False)
    for field in table.schema:
        is_gapped_integer = pyarrow.types.is_integer(field.type) and table[field.name].null_count
        if (is_gapped_integer or pyarrow.types.is_decimal(field.type)) and field.name in frame:
            exact[field.name] = pd.Series(table[field.name].to_pylist(), frame.index, object)
    return exact


def read_parquet(path: Path) -> DataFile:
    """Return the file as a frame to analyse, with the means to write its columns out again.

    To write Parquet again, the table itself is kept. For other formats, its exact numbers are.
    """
    pyarrow = require("pyarrow", "parquet", "Reading Parquet files")
    from pyarrow import parquet

    try:
        table = parquet.read_table(path)
        frame = as_pandas(_with_readable_dates(table, pyarrow))
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}") from None
    # ordmix's own output keeps its questions and labels here. Other programs may keep anything.
    with suppress(ValueError, TypeError, AttributeError):
        attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        frame.attrs = {part: Annotations(attrs[part]) for part in ANNOTATIONS if part in attrs}

    def stored(own_format: bool) -> Stored:
        if own_format:
            return Stored([], header={"table": table})
        return Stored(variables_of(_with_exact_numbers(frame, table, pyarrow)))

    return DataFile(frame, "Parquet", stored)

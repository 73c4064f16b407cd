"""Parquet files, with their decimals, dictionaries and index."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Annotations
from ordmix._data.files.variables import DataFile, Stored, variables_of
from ordmix._extras import require
from ordmix._messages import Message, warn
from ordmix.exceptions import DataError, DataWarning


def _with_readable_dates(table: Any, pyarrow: Any) -> Any:
    for k, field in enumerate(table.schema):
        if pyarrow.types.is_temporal(field.type):
            try:
                table.column(k).to_pandas()
            except (ValueError, OverflowError, pyarrow.ArrowException):
                warn(
                    Message(
                        "unreadable_dates",
                        "The dates of column {column!r} cannot be read, and are kept as numbers.",
                        column=field.name,
                    ),
                    DataWarning,
                )
                numbers = pyarrow.int32() if field.type.bit_width == 32 else pyarrow.int64()
                table = table.set_column(k, field.name, table.column(k).cast(numbers))
    return table


def read_parquet(path: Path) -> DataFile:
    pyarrow = require("pyarrow", "parquet", "Reading Parquet files")
    from pyarrow import parquet

    try:
        table = parquet.read_table(path)
        frame = as_pandas(_with_readable_dates(table, pyarrow))
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}") from None
    with suppress(ValueError, TypeError, AttributeError):  # the labels that --output keeps there
        notes = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        parts = ("questions", "codes", "measures")
        frame.attrs = {part: Annotations(notes[part]) for part in parts if part in notes}

    def stored(own_format: bool) -> Stored:
        if own_format:
            return Stored([], {"table": table})
        exact = frame.copy(deep=False)
        for field in table.schema:  # the frame has floats for decimals, and integers with gaps
            whole = pyarrow.types.is_integer(field.type) and table[field.name].null_count
            if (whole or pyarrow.types.is_decimal(field.type)) and field.name in frame:
                exact[field.name] = pd.Series(table[field.name].to_pylist(), frame.index, object)
        return Stored(variables_of(exact))

    return DataFile(frame, "Parquet", stored)

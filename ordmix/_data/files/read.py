"""A user's file as a DataFrame. Its kind is told by its first bytes, whatever it is called."""

from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import pandas as pd

from ordmix._data.files.cells import sheet_file
from ordmix._data.files.delimited import decode, split_rows
from ordmix._data.files.kinds import STREAMS, kind_of, unpack
from ordmix._data.files.labelled_reader import READERS, read_labelled
from ordmix._data.files.layout import find_table
from ordmix._data.files.parquet import read_parquet
from ordmix._data.files.r_files import read_r
from ordmix._data.files.variables import DataFile
from ordmix._data.files.workbook_reader import read_workbook
from ordmix._messages import Message
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import DataError

_MOST_NESTED_ARCHIVES = 3


class _Options(NamedTuple):
    """The keyword arguments of `read`."""

    sheet: str | int | None
    header: bool | int
    encoding: str | None
    sep: str | None
    decimal: str | None


def _read(path: Path, options: _Options, depth: int = 0) -> DataFile:
    """Read a file with the reader for its kind. ``depth`` counts the archives that it came from."""
    kind = kind_of(path)
    if kind in ("zip", *STREAMS):
        if depth >= _MOST_NESTED_ARCHIVES:
            raise DataError("It is an archive of archives. Unpack it first.")
        with TemporaryDirectory() as folder:
            unpacked = unpack(path, kind, Path(folder))
            if unpacked:  # otherwise the zip is itself a workbook
                return _read(unpacked, options, depth + 1)
    if kind == "Parquet":
        return read_parquet(path)
    if kind == "R":
        return read_r(path, options.sheet, options.encoding)
    if kind in READERS:
        return read_labelled(path, kind, options.encoding)
    if kind == "text":
        text = decode(path.read_bytes(), options.encoding)
        rows, separator = split_rows(text, options.sep)
        return sheet_file(find_table(rows, options.header), separator, options.decimal)
    return read_workbook(path.read_bytes(), options.sheet, options.header, options.decimal)


def read_file(
    path: str | PathLike[str],
    sheet: str | int | None = None,
    header: bool | int = True,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> DataFile:
    """Read a file as `read` does, and keep what is needed to write its columns out again.

    The frame's attrs get the file's name for reports, and its path, so that no output replaces it.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    if not isinstance(header, bool):
        header = check_whole("header", header, 1)
    try:
        file = _read(Path(path).expanduser(), _Options(sheet, header, encoding, sep, decimal))
    except DataError as error:
        raise DataError(
            Message("unreadable", "Cannot read {path}. {cause}", path=path, cause=error)
        ) from None
    file.frame.attrs |= {"file": Path(path).name, "path": str(Path(path).expanduser().resolve())}
    return file


def read(
    path: str | PathLike[str],
    *,
    sheet: str | int | None = None,
    header: bool | int = True,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, SPSS, Stata, SAS or R file, zipped or not.

    Value labels become ordered categories, and question texts go to ``frame.attrs["questions"]``.
    Whatever had to be guessed or left out is said in a warning.

    Parameters
    ----------
    path : str or path
    sheet : name, or position from 0, optional
        Of a workbook, or the name of a data frame in an .RData file. By default the largest.
    header : bool or int
        True finds the row of names, below any titles. False means that there is none. A number
        gives its row, from 1.
    encoding, sep, decimal : str, optional
        For a text file in which they are ambiguous.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import ordmix
    >>> ordmix.datasets.load_biopsy().to_csv("biopsy.csv", sep=";", index=False)
    >>> ordmix.read("biopsy.csv").shape
    (699, 10)
    """
    return read_file(path, sheet, header, encoding, sep, decimal).frame

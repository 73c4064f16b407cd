"""A user's file as a DataFrame. Its kind is told by its first bytes, whatever it is called."""

import gzip
import zipfile
import zlib
from os import PathLike
from pathlib import Path

import pandas as pd

from ordmix._files.cells import typed_frame
from ordmix._files.delimited import decode, split_rows
from ordmix._files.extras import require
from ordmix._files.labelled import read_labelled
from ordmix._files.layout import find_table
from ordmix._files.workbook import workbook_rows
from ordmix._options import check_choice, check_whole
from ordmix.exceptions import DataError

_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"\x1f\x8b": "gzip",
}


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        opening = file.read(16)
    for signature, kind in _SIGNATURES.items():
        if opening.startswith(signature):
            return kind
    return (
        "Stata" if path.suffix.lower() == ".dta" and b"\x00" in opening else "text"
    )  # before Stata 13


def _text_bytes(path: Path, kind: str) -> bytes | None:
    """None for a zip archive that is a workbook."""
    if kind == "text":
        return path.read_bytes()
    try:
        if kind == "gzip":
            return gzip.decompress(path.read_bytes())
        with zipfile.ZipFile(path) as archive:
            names = [
                name
                for name in archive.namelist()
                if not name.startswith("__MACOSX") and name[-1] != "/"
            ]
            return archive.read(names[0]) if len(names) == 1 else None
    except (zipfile.BadZipFile, gzip.BadGzipFile, EOFError, zlib.error, RuntimeError) as error:
        raise DataError(f"It is a damaged or locked workbook or archive: {error}.") from None


def _read_parquet(path: Path) -> pd.DataFrame:
    pyarrow = require("pyarrow", "parquet", "Parquet")
    try:
        return pd.read_parquet(path)
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"It is not a readable Parquet file: {error}") from None


def read(
    path: str | PathLike[str],
    *,
    sheet: str | int | None = None,
    header: bool | int = True,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, SPSS or Stata file.

    Value labels become ordered categories, and question texts go to ``frame.attrs["questions"]``.
    Whatever had to be guessed or left out is said in a warning.

    Parameters
    ----------
    path : str or path
    sheet : name, or position from 0, optional
        Of a workbook. By default the largest.
    header : bool or int
        True finds the row of names, below any titles. False means that there is none. A number
        gives its row, from 1.
    encoding, sep, decimal : str, optional
        For a text file in which they are ambiguous.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    header = header if isinstance(header, bool) else check_whole("header", header, 1)
    file = Path(path).expanduser()
    kind = _kind(file)
    try:
        if kind == "Parquet":
            return _read_parquet(file)
        if kind in ("SPSS", "Stata"):
            return read_labelled(file, kind, encoding)
        raw = None if kind == "Excel" else _text_bytes(file, kind)
        rows, separator = (
            (workbook_rows(file, sheet), ",")
            if raw is None
            else split_rows(decode(raw, encoding), sep)
        )
        return typed_frame(find_table(rows, header), separator, decimal)
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None

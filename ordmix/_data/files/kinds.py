"""Telling a file's kind by its first bytes, and opening archives.

A *kind* is the name of a format that can be read, such as "SPSS" or "text". An error's "It" is the
file, which the caller names.
"""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ordmix._options import listing
from ordmix.exceptions import DataError

_SIGNATURES = {
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "Excel",
    b"PAR1": "Parquet",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ": "xz",
    **dict.fromkeys((b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\x00\x00"), "R"),
}
STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_UNREADABLE = {
    (b"%PDF",): "a PDF document",
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): "an image",
    (b"SQLite format",): "an SQLite database",
    (b"ARROW1", b"FEA1"): "a Feather file",
    (b"\x89HDF",): "an HDF5 file",
    (b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a Python pickle",
    (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "an archive other than zip or gzip",
    (bytes(12) + b"\xc2\xea\x81\x63",): "a SAS catalog of labels",
    (b"{\\rtf",): "a text document",
}
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_DATA_FILE_NAME = re.compile(
    r".*\.([ct]sv|tab|z?sav|por|dta|sas7bdat|xpt|xlsx?|ods|parquet|rd(s|a|ata))"
)
_ARCHIVE_ERRORS = (zipfile.BadZipFile, OSError, lzma.LZMAError, EOFError, zlib.error, RuntimeError)
_OLD_STATA_RELEASES = range(102, 116)
_OPENING_BYTES = 512
_LONGEST_SUFFIX = 12


def _is_old_stata(opening: bytes) -> bool:
    """Return whether a file opens as Stata's did before Stata 13, which had no signature."""
    if len(opening) <= 4:
        return False
    release, byte_order, file_type = opening[:3]
    return release in _OLD_STATA_RELEASES and byte_order in (1, 2) and file_type == 1


def kind_of(path: Path) -> str:
    """Return a file's kind, or refuse one that is known to be no table. The default is "text"."""
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    for signature, kind in _SIGNATURES.items():
        if opening.startswith(signature):
            return kind
    for signatures, name in _UNREADABLE.items():
        if opening.startswith(signatures):
            raise DataError(
                f"It is {name}. Save the data as CSV, Excel, Parquet, SPSS, Stata or SAS."
            )
    # A portable file is cut into lines, and a line may end within its signature.
    if b"SPSSPORT" in opening.replace(b"\r", b"").replace(b"\n", b""):
        return "SPSS portable"
    return "Stata" if _is_old_stata(opening) else "text"


def _members_to_unpack(archive: zipfile.ZipFile) -> list[str]:
    """Return a zip's one data file, and then any SAS catalogs of its labels.

    A modern workbook is a zip too, and has nothing to unpack.
    """
    names = [
        name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1] != "/"
    ]
    if set(names) & set(_WORKBOOK_PARTS):
        return []
    if "word/document.xml" in names or "ppt/presentation.xml" in names:
        raise DataError("It is an Office document, not a table. Save the data as CSV or Excel.")
    data = names
    if len(names) != 1:
        data = [name for name in names if _DATA_FILE_NAME.fullmatch(name.lower())]
    if len(data) != 1:
        raise DataError(
            f"It is an archive of {listing(data or names, 6) or 'nothing'}. Unpack it, and name "
            "the file to read."
        )
    return data + [name for name in names if name.endswith(".sas7bcat") and name not in data]


def _unzip(path: Path, folder: Path) -> Path | None:
    copies = []
    with zipfile.ZipFile(path) as archive:
        for name in _members_to_unpack(archive):
            # Under a name of our own, since a member's may lead out of the folder.
            copy = folder / f"data{PurePosixPath(name).suffix[:_LONGEST_SUFFIX]}"
            with archive.open(name) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
            copies.append(copy)
    return copies[0] if copies else None


def unpack(path: Path, kind: str, folder: Path) -> Path | None:
    """Write an archive's data file into ``folder``, and return its path; None for a workbook."""
    try:
        if kind not in STREAMS:
            return _unzip(path, folder)
        copy = folder / "data"
        with STREAMS[kind](path) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        return copy
    except _ARCHIVE_ERRORS as error:
        raise DataError(f"It is a damaged or locked workbook or archive: {error}.") from None

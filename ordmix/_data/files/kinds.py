"""Telling a file's kind by its first bytes, and opening archives."""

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
_OTHERS = {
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
_DATA = re.compile(r".*\.([ct]sv|tab|z?sav|por|dta|sas7bdat|xpt|xlsx?|ods|parquet|rd(s|a|ata))")


def kind_of(path: Path) -> str:
    with path.open("rb") as file:
        opening = file.read(512)
    for signature, kind in _SIGNATURES.items():
        if opening.startswith(signature):
            return kind
    for signatures, name in _OTHERS.items():
        if opening.startswith(signatures):
            raise DataError(
                f"It is {name}. Save the data as CSV, Excel, Parquet, SPSS, Stata or SAS."
            )
    if b"SPSSPORT" in opening.replace(b"\r", b"").replace(b"\n", b""):
        return "SPSS portable"
    old_stata = (
        len(opening) > 4 and 102 <= opening[0] <= 115 and opening[1] in (1, 2) and opening[2] == 1
    )
    return "Stata" if old_stata else "text"


def _members(archive: zipfile.ZipFile) -> list[str] | None:
    """The data file, then any catalog of its labels; None for a workbook."""
    names = [
        name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1] != "/"
    ]
    if set(names) & set(_WORKBOOK_PARTS):
        return None
    if "word/document.xml" in names or "ppt/presentation.xml" in names:
        raise DataError("It is an Office document, not a table. Save the data as CSV or Excel.")
    data = names if len(names) == 1 else [name for name in names if _DATA.fullmatch(name.lower())]
    if len(data) != 1:
        raise DataError(
            f"It is an archive of {listing(data or names, 6) or 'nothing'}. Unpack it, and name "
            "the file to read."
        )
    return data + [name for name in names if name.endswith(".sas7bcat") and name not in data]


def unpack(path: Path, kind: str, folder: Path) -> Path | None:
    """The archive's data file, written into ``folder``; None if the archive is a workbook."""
    try:
        if kind in STREAMS:
            with STREAMS[kind](path) as source, (folder / "data").open("wb") as target:
                shutil.copyfileobj(source, target)
            return folder / "data"
        with zipfile.ZipFile(path) as archive:
            names = _members(archive)
            for name in names or []:  # under names of our own, since a member's may hold a path
                with (
                    archive.open(name) as member,
                    (folder / f"data{PurePosixPath(name).suffix[:12]}").open("wb") as copy,
                ):
                    shutil.copyfileobj(member, copy)
            return folder / f"data{PurePosixPath(names[0]).suffix[:12]}" if names else None
    except (
        zipfile.BadZipFile,
        OSError,
        lzma.LZMAError,
        EOFError,
        zlib.error,
        RuntimeError,
    ) as error:
        raise DataError(f"It is a damaged or locked workbook or archive: {error}.") from None

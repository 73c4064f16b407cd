"""The codebook as a table, and as a CSV file that people edit.

It has a row for each column of the data. An `Entry` holds that row: the column's role and kind, its
levels from low to high, its missing values, and why it was judged so.
"""

import ast
import contextlib
import csv
from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ordmix._data.answers.keys import Label, answer_key, as_label
from ordmix._data.answers.spreadsheets import as_spreadsheet_text, from_spreadsheet_text
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.files.delimited import decode, split_rows
from ordmix._data.intake.reasons import full_reason
from ordmix._data.intake.selectors import split_list
from ordmix._data.survey.codebook import KINDS
from ordmix._messages import Message
from ordmix._options import join_list, listing, suggestion
from ordmix.exceptions import DataError

FIELDS = ("role", "kind", "battery", "levels", "missing_values", "question", "reason", "scale")
ROLES = ("item", "background", "weight", "other")


def as_table(entries: Mapping[Hashable, Entry]) -> pd.DataFrame:
    """Return the codebook as `ordmix.inspect` gives it, with the columns of FIELDS."""
    rows = [
        (
            e.role,
            e.kind,
            e.battery,
            [*e.levels],
            [*e.missing_values],
            e.question,
            full_reason(e),
            e.scale,
        )
        for e in entries.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(entries), name="column", tupleize_cols=False), FIELDS)


def write_codebook(table: pd.DataFrame, file: TextIO) -> None:
    """Write it as CSV. A space after each comma keeps a spreadsheet from seeing a number."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["column", *FIELDS])
    for name, *cells in table.itertuples():
        texts = (", ".join(join_list([x]) for x in c) if isinstance(c, list) else c for c in cells)
        writer.writerow(map(as_spreadsheet_text, [str(name), *texts]))


def answer_list(text: str) -> list[Label]:
    """Return the answers in a cell: a list with commas, or in brackets as pandas writes one."""
    with contextlib.suppress(ValueError, SyntaxError):
        if text[:1] == "[" and isinstance(values := ast.literal_eval(text), list):
            return list(map(as_label, values))
    keyed = ((answer_key(word), word) for word in split_list(text))
    return [as_label(key) if isinstance(key, float) else word for key, word in keyed]


def _entry(row: Mapping[str, str]) -> Entry:
    """Return the entry of one row of an edited codebook, whose cells are by heading."""
    role = row["role"].lower() or "other"
    kind = row.get("kind", "").lower()
    if role not in ROLES:
        raise DataError(f"{row['column']!r} has the role {role!r}; the roles are {listing(ROLES)}.")
    if role == "item" and kind not in (*KINDS, ""):
        raise DataError(
            f"The item {row['column']!r} has the kind {kind!r}; an item is one of {listing(KINDS)}."
        )
    return Entry(
        role,
        kind or "ordinal",
        Reason.LISTED,
        levels=answer_list(row.get("levels", "")),
        missing_values=answer_list(row.get("missing_values", "")),
        question=row.get("question", ""),
        scale=row.get("scale", ""),
    )


def _text(value: Any) -> str:
    if pd.api.types.is_list_like(value):
        return join_list(value)
    return "" if pd.isna(value) else str(value)


def _lines(codebook: Any) -> list[list[str]]:
    """Return the headings and the rows of a file, or of a table such as `as_table` makes."""
    if isinstance(codebook, pd.DataFrame):
        table = codebook if "column" in codebook else codebook.reset_index(names="column")
        rows = ([*map(_text, row)] for row in table.itertuples(index=False))
        return [list(map(str, table.columns)), *rows]
    if not isinstance(codebook, str | PathLike):
        raise TypeError("codebook must be a path, or a table such as inspect returns.")
    text = decode(Path(codebook).expanduser().read_bytes(), None)
    if text.startswith("{"):
        raise DataError("It is not a CSV file. For the choices that the app saved, use ordmix run.")
    return [[from_spreadsheet_text(x).strip() for x in line] for line in split_rows(text, None)[0]]


def is_codebook(path: Path) -> bool:
    """Whether it reads as one, which a survey's answers never do."""
    with path.open("rb") as file, contextlib.suppress(DataError):
        opening = file.readline(1000).replace(b"\0", b"").lower()
        if b"column" in opening and b"role" in opening:
            return not read_codebook(path, pd.DataFrame(), strict=False)
    return False


def _listed_entries(
    lines: list[list[str]], frame: pd.DataFrame, strict: bool
) -> dict[Hashable, Entry]:
    """Return the entries of the frame's columns, from a codebook's headings and rows."""
    header = [cell.lower() for cell in lines[0]] if lines else []
    if not {"column", "role"} <= set(header):
        raise DataError('It needs the headings "column" and "role", as ordmix inspect writes them.')
    columns = {str(name): name for name in frame.columns}
    entries = {}
    for line in filter(any, lines[1:]):
        row = dict(zip(header, line + [""] * len(header), strict=False))
        entry = _entry(row)
        name = row["column"]
        if name in columns:
            entries[columns[name]] = entry
        elif strict and entry.role in ("item", "weight"):
            raise DataError(f"It lists {name!r}, which the data lack. {suggestion(name, columns)}")
    return entries


def read_codebook(
    codebook: Any, frame: pd.DataFrame, *, strict: bool = True
) -> dict[Hashable, Entry]:
    """Return an entry for each of the frame's columns. One that is not listed is left out.

    Unless ``strict``, the data may lack some of the codebook's items.
    """
    try:
        entries = _listed_entries(_lines(codebook), frame, strict)
    except DataError as error:
        name = "" if isinstance(codebook, pd.DataFrame) else f" {codebook}"
        raise DataError(
            Message(
                "bad_codebook", "Cannot use the codebook{path}. {cause}", path=name, cause=error
            )
        ) from None
    unlisted = Entry("other", "", Reason.UNLISTED)
    return {name: entries.get(name, unlisted) for name in frame.columns}


def scales_of(entries: Mapping[Hashable, Entry]) -> dict[str, list[Hashable]] | None:
    """Return the items of each scale in the column "scale", where a minus reverses an item."""
    scales: dict[str, list[Hashable]] = {}
    for name, entry in entries.items():
        for scale in split_list(entry.scale) if entry.role == "item" else ():
            word = f"-{name}" if scale.startswith("-") else name
            scales.setdefault(scale.removeprefix("-").strip(), []).append(word)
    return scales or None

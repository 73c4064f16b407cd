"""Finding the table in a sheet of text: its columns, and what stands below the data."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools
from ordmix._data.answers.vocabulary import is_scale_word
from ordmix._data.files.headers import Row, find_header, is_number, reach_of
from ordmix._messages import Message, warn
from ordmix.exceptions import DataError, DataWarning

_HEAD_ROWS = 300
_CHUNK_CELLS = 500_000
_TOTALS = ("total", "totals", "sum", "grand total")


class Sheet(NamedTuple):
    names: list[str]
    questions: list[str]  # from a second header row, or empty
    columns: list[pd.Categorical]  # of text as it was typed
    rows: list[int]  # where in the file these rows lie, from 0
    places: list[int]  # and these columns


def trimmed(column: pd.Categorical) -> pd.Categorical:
    """Without stray spaces. If any cell was empty, "" is still the first category."""
    places, texts = pd.factorize(np.array([text.strip() for text in column.categories], object))
    return pd.Categorical.from_codes(places[column.codes], pd.Index(texts, dtype=object))


def _columns(
    rows: Iterator[Row], width: int, first_row: int
) -> tuple[list[pd.Categorical], Bools, Bools]:
    """The cells by column, and which rows were blank lines and which were cut short."""
    known: list[dict[str, int]] = [{"": 0} for _ in range(width)]
    chunks, lengths = [np.zeros((0, width), np.int32)], [np.zeros(0, int)]
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        lengths.append(np.fromiter(map(len, chunk), int, len(chunk)))
        for k in np.flatnonzero(lengths[-1] != width):
            if any(cell.strip() for cell in chunk[k][width:]):
                raise DataError(
                    f"Row {first_row + k + 1:,} has {len(chunk[k])} cells, and the header {width}. "
                    "Perhaps a value holds the separator without quotation marks."
                )
            chunk[k] = (chunk[k] + [""] * width)[:width]
        codes = np.empty((len(chunk), width), np.int32)
        for column, cells, seen in zip(codes.T, np.array(chunk, object).T, known, strict=True):
            places, distinct = pd.factorize(cells)
            column[:] = np.array([seen.setdefault(cell, len(seen)) for cell in distinct])[places]
        chunks.append(codes)
        first_row += len(chunk)
    by_column = zip(np.concatenate(chunks).T, known, strict=True)
    columns = [
        pd.Categorical.from_codes(codes, pd.Index(list(seen), dtype=object))
        for codes, seen in by_column
    ]
    return columns, np.concatenate(lengths) <= 1, np.concatenate(lengths) < width


def _data_rows(
    columns: list[pd.Categorical], names: Row, blank_lines: Bools, short: Bools
) -> Bools:
    """Which rows are respondents or cells. Whatever else is left out gets a warning."""
    filled = np.array([column.codes > 0 for column in columns])
    n_filled = filled.sum(axis=0)
    kept = n_filled > 0
    repeats = (
        np.all(
            [
                np.asarray(column == name)
                if name in column.categories
                else np.zeros(len(kept), bool)
                for column, name in zip(columns, names, strict=True)
            ],
            axis=0,
        )
        & kept
    )
    if repeats.any() and not all(map(is_number, filter(None, names))):
        warn(
            Message(
                "repeated_header",
                "{n_rows:,} rows repeat the header, and were left out.",
                n_rows=repeats.sum(),
            ),
            DataWarning,
        )
        kept &= ~repeats
    for k in np.flatnonzero(kept)[:0:-1]:
        column = columns[int(filled[:, k].argmax())]
        text, apart = str(column[k]), n_filled[k - 1] == 0
        labelled = " " in text or ":" in text
        remark = (
            n_filled[k] == 1 < len(columns)
            and not is_number(text)
            and (
                apart
                or (
                    labelled
                    and (
                        short[k]
                        or ":" in text
                        or 2 * len(column.categories) < len(column)
                        or is_number(str(column[0]))
                    )
                )
            )
        )
        if (
            not (remark or text.casefold().rstrip(":") in _TOTALS)
            or np.sum(column.codes == column.codes[k]) > 1
            or is_scale_word(text.casefold())
        ):
            break
        warn(
            Message(
                "row_below_data", "The row {row!r} below the data was left out.", row=text[:60]
            ),
            DataWarning,
        )
        kept[k] = False
    if (short & kept).any():
        warn(
            Message(
                "short_rows",
                "{n_rows:,} rows have fewer cells than the header; their last answers were read "
                "as missing.",
                n_rows=np.sum(short & kept),
            ),
            DataWarning,
        )
    inside = np.maximum.accumulate(kept) & np.maximum.accumulate(kept[::-1])[::-1]
    empty = inside & (n_filled == 0) & ~blank_lines
    # A respondent would have a value in a column that everybody else has filled.
    if empty.any() and not (kept & ~filled[filled.any(axis=1)]).any(axis=1).all():
        warn(
            Message(
                "empty_rows",
                "{n_rows:,} empty rows among the data were left out.",
                n_rows=empty.sum(),
            ),
            DataWarning,
        )
        return kept
    return kept | empty


def find_table(rows: Iterator[Row], header: bool | int) -> Sheet:
    """``header`` is True to look for the names, False if there are none, or their row from 1."""
    typed = list(islice(rows, _HEAD_ROWS + header))
    head = [[cell.strip() for cell in row] for row in typed]
    if not any(map(any, head)) or header > len(head):
        raise DataError("It is empty." if header is True else f"It has no row {header}.")
    names, questions, first = find_header(head, header)
    reaches = Counter(map(reach_of, head[first:]))
    # Unnamed columns count when several rows use them; one long row is a misplaced separator.
    usual = max(
        (reach for reach, n_rows in reaches.items() if n_rows > 0.1 * reaches.total()), default=0
    )
    width = max(
        reach_of(names or []), usual, len(names or []) if reaches and max(reaches) > usual else 0
    ) or max(reaches)
    if names is None:
        names = [f"x{k + 1}" for k in range(width)]
    names = typed[head.index(names)] if names in head else names  # with their stray spaces
    names, questions = ((part + [""] * width)[:width] for part in (names, questions))
    columns, blank_lines, short = _columns(chain(typed[first:], rows), width, first)
    kept = _data_rows(list(map(trimmed, columns)), [x.strip() for x in names], blank_lines, short)
    if not kept.any():
        raise DataError("It has a header but no rows of data.")
    columns = [column[kept].remove_unused_categories() for column in columns]
    places = [k for k in range(width) if any(map(str.strip, [names[k], *columns[k].categories]))]
    return Sheet(
        [names[k] for k in places],
        [questions[k] for k in places],
        [columns[k] for k in places],
        (first + np.flatnonzero(kept)).tolist(),
        places,
    )

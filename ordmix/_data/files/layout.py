"""Finding the table in a sheet of text: its columns, and what stands below the data.

A row is a list of cells, with "" for an empty one; its *reach* is its length up to its last filled
cell. A column is kept as a categorical of its distinct texts, of which "" is the first, so that
the code 0 is an empty cell. An error's "It" is the file, which the caller names.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints
from ordmix._data.answers.vocabulary import is_scale_word
from ordmix._data.files.headers import Row, find_header, is_number, padded, reach_of
from ordmix._data.files.policies import READING
from ordmix._messages import Message, warn
from ordmix.exceptions import DataError, DataWarning

_CHUNK_CELLS = 500_000  # held as Python strings at one time
_TOTALS = ("total", "totals", "sum", "grand total")


class Sheet(NamedTuple):
    """The table that was found, still as text."""

    names: list[str]
    questions: list[str]  # from a second header row, or empty
    columns: list[pd.Categorical]  # of text as it was typed
    rows: list[int]  # where in the file these rows lie, from 0
    places: list[int]  # and these columns


def trimmed(column: pd.Categorical) -> pd.Categorical:
    """Return the column without spaces around its texts. A first category "" stays the first."""
    codes, texts = pd.factorize(np.array([text.strip() for text in column.categories], object))
    return pd.Categorical.from_codes(codes[column.codes], pd.Index(texts, dtype=object))


def _fitted_to_width(row: Row, width: int, index: int) -> Row:
    """Return the file's row ``index`` with ``width`` cells, or refuse it if that would lose any."""
    if any(cell.strip() for cell in row[width:]):
        raise DataError(
            f"Row {index + 1:,} has {len(row)} cells, and the header {width}. "
            "Perhaps a value holds the separator without quotation marks."
        )
    return padded(row, width)


def _read_columns(
    rows: Iterator[Row], width: int, first_row: int
) -> tuple[list[pd.Categorical], Ints]:
    """Return the cells by column, and the number of cells that each row had in the file.

    The rows are coded in chunks, so that a large file's cells are never all held as text.
    ``first_row`` is the index in the file of the first of them.
    """
    codes_of_texts: list[dict[str, int]] = [{"": 0} for _ in range(width)]
    code_chunks = [np.zeros((0, width), np.int32)]
    length_chunks = [np.zeros(0, int)]
    while chunk := list(islice(rows, max(1, _CHUNK_CELLS // width))):
        lengths = np.fromiter(map(len, chunk), int, len(chunk))
        for k in np.flatnonzero(lengths != width).tolist():
            chunk[k] = _fitted_to_width(chunk[k], width, first_row + k)
        cells = np.array(chunk, object)
        codes = np.empty((len(chunk), width), np.int32)
        for j, code_of_text in enumerate(codes_of_texts):
            text_of_row, texts = pd.factorize(cells[:, j])
            text_codes = [code_of_text.setdefault(text, len(code_of_text)) for text in texts]
            codes[:, j] = np.array(text_codes)[text_of_row]
        code_chunks.append(codes)
        length_chunks.append(lengths)
        first_row += len(chunk)
    columns = [
        pd.Categorical.from_codes(codes, pd.Index(list(code_of_text), dtype=object))
        for codes, code_of_text in zip(np.concatenate(code_chunks).T, codes_of_texts, strict=True)
    ]
    return columns, np.concatenate(length_chunks)


def _warn_of_rows(code: str, template: str, rows: Bools) -> None:
    warn(Message(code, template, n_rows=rows.sum()), DataWarning)


def _repeated_headers(columns: list[pd.Categorical], names: Row) -> Bools:
    """Return which rows equal the header, as they do where files were pasted together."""
    n_rows = len(columns[0])
    if all(map(is_number, filter(None, names))):  # a respondent could give those very numbers
        return np.zeros(n_rows, bool)
    is_header = np.ones(n_rows, bool)
    for column, name in zip(columns, names, strict=True):
        if name not in column.categories:
            return np.zeros(n_rows, bool)
        is_header &= np.asarray(column == name)
    return is_header


def _is_remark(column: pd.Categorical, k: int, *, set_apart: bool, short: bool) -> bool:
    """Return whether the only filled cell of row k, which is in ``column``, is a remark.

    It is if it is text that an empty row has ``set_apart`` from the data, or that has a colon, as
    in "Source: ...". Other text of several words is a remark if its row is cut ``short``, or if its
    column otherwise holds recurring answers or numbers.
    """
    text = str(column[k])
    if is_number(text):
        return False
    if set_apart or ":" in text:
        return True
    answers_recur = 2 * len(column.categories) < len(column)
    return " " in text and (short or answers_recur or is_number(str(column[0])))


def _footer_text(columns: list[pd.Categorical], filled: Bools, k: int, short: bool) -> str | None:
    """Return the first text of row k, if that row is a total or a remark; None for a respondent.

    ``filled`` (columns, rows) flags the filled cells. Text that recurs in its column, or that
    belongs to a rating scale, is always an answer.
    """
    column = columns[int(filled[:, k].argmax())]
    text = str(column[k])
    is_total = text.casefold().rstrip(":") in _TOTALS
    stands_alone = len(columns) > 1 and filled[:, k].sum() == 1
    set_apart = not filled[:, k - 1].any()
    is_remark = stands_alone and _is_remark(column, k, set_apart=set_apart, short=short)
    if not is_total and not is_remark:
        return None
    recurs = np.sum(column.codes == column.codes[k]) > 1
    return None if recurs or is_scale_word(text.casefold()) else text


def _with_empty_respondents(kept: Bools, filled: Bools, lengths: Ints) -> Bools:
    """Return the ``kept`` rows, with the empty ones among them if those can be respondents.

    An empty row has its separators, unlike a blank line. It may be somebody who answered nothing,
    unless some column, such as an identifier, is filled for everybody else.
    """
    is_among_data = np.maximum.accumulate(kept) & np.maximum.accumulate(kept[::-1])[::-1]
    is_empty = is_among_data & ~filled.any(axis=0) & (lengths > 1)
    if not is_empty.any():
        return kept
    column_is_always_filled = filled[:, kept].all(axis=1)
    if not column_is_always_filled.any():
        return kept | is_empty
    _warn_of_rows("empty_rows", "{n_rows:,} empty rows among the data were left out.", is_empty)
    return kept


def _data_rows(columns: list[pd.Categorical], names: Row, lengths: Ints) -> Bools:
    """Return which rows below the header are data. ``lengths`` are their numbers of cells.

    Repeats of the header are left out with a warning, and so are totals and remarks at the bottom.
    """
    filled = np.array([column.codes > 0 for column in columns])
    kept = np.asarray(filled.any(axis=0))
    is_short = lengths < len(columns)

    repeats_header = kept & _repeated_headers(columns, names)
    if repeats_header.any():
        template = "{n_rows:,} rows repeat the header, and were left out."
        _warn_of_rows("repeated_header", template, repeats_header)
        kept &= ~repeats_header

    for k in reversed(np.flatnonzero(kept)[1:]):  # the first row always stays
        footer = _footer_text(columns, filled, k, is_short[k])
        if footer is None:
            break
        template = "The row {row!r} below the data was left out."
        warn(Message("row_below_data", template, row=footer[:60]), DataWarning)
        kept[k] = False

    if (is_short & kept).any():
        template = (
            "{n_rows:,} rows have fewer cells than the header; their last answers were read "
            "as missing."
        )
        _warn_of_rows("short_rows", template, is_short & kept)
    return _with_empty_respondents(kept, filled, lengths)


def _table_width(names: Row, data: list[Row]) -> int:
    """Return the table's number of columns, from its names and its first rows of data.

    Columns without a name count when many rows use them, since a single long row is more likely a
    misplaced separator. If some rows do reach further, the header's empty cells count too.
    """
    reaches = Counter(map(reach_of, data))
    least_rows = READING.unnamed_column_share * len(data)
    usual_reach = max((reach for reach, n in reaches.items() if n > least_rows), default=0)
    width = max(reach_of(names), usual_reach)
    if max(reaches, default=0) > usual_reach:
        width = max(width, len(names))
    return width or max(reaches)


def find_table(rows: Iterator[Row], header: bool | int) -> Sheet:
    """Return the table among a sheet's rows, without titles, footers or unused columns.

    ``header`` is True to look for the names, False if there are none, or their row from 1.
    """
    raw_head = list(islice(rows, READING.head_rows + int(header)))
    head = [[cell.strip() for cell in row] for row in raw_head]
    if not any(map(any, head)) or header > len(head):
        raise DataError("It is empty." if header is True else f"It has no row {header}.")
    names, questions, first = find_header(head, header)
    width = _table_width(names or [], head[first:])
    if names is None:
        names = [f"x{k + 1}" for k in range(width)]
    if names in head:  # their stray spaces are kept, so that the file can be written as it was
        names = raw_head[head.index(names)]
    names = padded(names, width)
    questions = padded(questions, width)

    columns, lengths = _read_columns(chain(raw_head[first:], rows), width, first)
    kept = _data_rows(list(map(trimmed, columns)), [name.strip() for name in names], lengths)
    if not kept.any():
        raise DataError("It has a header but no rows of data.")
    columns = [column[kept].remove_unused_categories() for column in columns]
    used = [k for k in range(width) if any(map(str.strip, [names[k], *columns[k].categories]))]
    return Sheet(
        names=[names[k] for k in used],
        questions=[questions[k] for k in used],
        columns=[columns[k] for k in used],
        rows=(first + np.flatnonzero(kept)).tolist(),
        places=used,
    )

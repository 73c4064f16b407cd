"""From every form of frequency table to a long frame of answers with their counts.

An *item* is one of the table's classifying variables, and a *cell* is one combination of the
items' labels. A table comes in one of four forms:

- *long*: a frame with a row for each cell, a column for each item, and a column of counts;
- a *cross-table*: a frame of counts, with items along its rows and its columns (cross_tables.py);
- a Series of counts, with a level of its index for each item;
- an array, with an axis for each item.

The user's ``count`` names a long table's column of counts, and ``names`` name the items of the
other forms. ``levels`` declare the items' answers, which are then never taken for totals.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.frames import as_frame, as_pandas, item_names
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_CELLS, check_n_items
from ordmix._data.survey.cross_tables import answer_cells, check_cross_table, labelled_cells
from ordmix._data.survey.policies import TABLES
from ordmix._data.survey.totals import find_totals, taken_as_totals
from ordmix._data.survey.weights import DESIGN_OPTIONS, amounts, column_of, names_column
from ordmix._messages import Message
from ordmix._options import listing
from ordmix.exceptions import DataError

_COUNT_NAMES = ("count", "freq", "frequency", "n")


class LongTable(NamedTuple):
    """A frequency table without its totals."""

    cells: pd.DataFrame  # a row for each cell, and a column for each item
    counts: Any  # an array, or the name of a column of ``cells``
    doubts: list[str]  # warnings about what was left out


def count_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Return the columns whose names say that they hold counts."""
    return [name for name in frame.columns if str(name).strip().lower() in _COUNT_NAMES]


def long_table(
    table: Any, count: Hashable | None, names: Sequence[Hashable] | None, options: Mapping[str, Any]
) -> LongTable:
    """Read a table of any form as cells and counts, without the totals that it may have.

    ``options`` are the model's. They give its ``levels``, and the columns of its sampling design.
    """
    table = as_pandas(table)
    levels = options.get("levels")
    if hasattr(table, "table_orig"):  # a statsmodels Table, whose own copy has 0.5 for every 0
        table = table.table_orig
    if isinstance(table, pd.DataFrame) and _is_long(table, count, names):
        if names is not None:
            raise DataError(
                "names= is for arrays and cross-tables; a long table's columns name its items."
            )
        return _from_long(as_frame(table), count, options)
    if count is not None:
        raise DataError("count= names a column, so it is for a long DataFrame only.")
    if isinstance(table, pd.DataFrame):
        return _from_cross_table(table, names, levels)
    if isinstance(table, pd.Series):
        return _from_series(table, names, levels)
    return _from_array(table, names, levels)


def _is_long(table: pd.DataFrame, count: Hashable | None, names: Sequence[Hashable] | None) -> bool:
    """Return True for a long table and False for a cross-table; refuse a frame that is neither.

    A frame with labelled rows and a named axis of columns is a cross-table, as pd.crosstab makes
    them. Otherwise it is long if one column is called "count" or the like. Without such a column it
    is a cross-table, unless it holds text or looks like a row for each respondent.
    """
    if count is not None:
        return True
    has_default_index = isinstance(table.index, pd.RangeIndex)
    if any(name is not None for name in table.columns.names) and not has_default_index:
        return False
    candidates = [name for name in count_columns(table) if not _is_row_total(table, name)]
    if len(candidates) > 1:
        raise DataError(
            f"The columns {listing(candidates)} could each hold the counts. Name one with count=."
        )
    if candidates:
        return True

    has_text = any(dtype.kind not in "biuf" for dtype in table.infer_objects().dtypes)
    rows_are_numbered = table.index.names == [None] and table.index.dtype.kind in "iu"
    # If the user names the items, integers other than the default 0, 1, 2 are an item's labels.
    rows_lack_labels = rows_are_numbered and (names is None or has_default_index)
    columns_are_variables = table.columns.names == [None] and table.columns.dtype.kind not in "iu"
    if has_text or (rows_lack_labels and columns_are_variables):
        raise DataError(
            f"No count column is among {listing(table.columns)}. Name it with count=. For a row a "
            "respondent use OrdinalMixtureModel(frame); for a cross-table, put the row labels in "
            "the index, and give that a name."
        )
    return False


def _is_row_total(table: pd.DataFrame, name: Hashable) -> bool:
    """Return whether a column that is called N or the like adds up the other columns of numbers."""
    numbers = table.select_dtypes("number")
    if name not in numbers or numbers.shape[1] < 3:
        return False
    others = numbers.drop(columns=[name])
    for first in range(others.shape[1] - 1):  # the first columns may hold the rows' labels
        terms = others.iloc[:, first:]
        rounding = terms.shape[1] / 2
        if ((terms.sum(axis=1) - numbers[name]).abs() <= rounding).all():
            return True
    return False


def _from_long(
    frame: pd.DataFrame, count: Hashable | None, options: Mapping[str, Any]
) -> LongTable:
    """Read a long table. Its items are all but the counts, the design and any row numbers."""
    levels = options.get("levels")
    if count is None:
        count = count_columns(frame)[0]
    counts = column_of(count, "count", frame)
    if frame.shape[1] <= 1:  # the items are in the index, as after value_counts().to_frame()
        return _from_series(counts, None, levels)
    design = [names_column(options.get(role), frame) for role in DESIGN_OPTIONS]
    items = [name for name in frame.columns if name not in (count, *design)]
    row_numbers = _row_numbers(frame[items])
    items = [name for name in items if name not in row_numbers]
    table = _without_totals(frame.drop(columns=row_numbers), items, counts, levels)
    doubts = [*map(_row_numbers_doubt, row_numbers), *table.doubts]
    return LongTable(table.cells, count, doubts)


def _row_numbers(cells: pd.DataFrame) -> list[Hashable]:
    """Return the columns that only number the rows, as R's write.csv adds one.

    Each cell has its own rising number there, and the other items tell the cells apart already.
    """
    return [
        name
        for name, column in cells.select_dtypes("number").items()
        if len(column) >= TABLES.fewest_numbered_rows
        and (column.diff().iloc[1:] > 0).all()
        and cells.shape[1] > 2
        and not cells.drop(columns=[name]).duplicated().any()
    ]


def _row_numbers_doubt(name: Hashable) -> Message:
    template = "Column {column!r} only numbers the table's rows, so it was left out."
    return Message("row_numbers", template, column=name)


def _from_series(table: pd.Series, names: Sequence[Hashable] | None, levels: Any) -> LongTable:
    """Read a Series of counts, whose index has a level for each item."""
    if table.index.nlevels < 2:
        raise DataError(
            "A Series of counts needs a MultiIndex with a level for each item, as "
            "frame.value_counts() has."
        )
    cells = table.index.to_frame(index=False, allow_duplicates=True)
    cells.columns = _item_names(list(table.index.names), names)
    cells = cells.set_axis(table.index)
    counts = pd.Series(table.to_numpy(), cells.index)
    return _without_totals(cells, list(cells.columns), counts, levels)


def _from_array(table: Any, names: Sequence[Hashable] | None, levels: Any) -> LongTable:
    """Read an array of counts with an axis for each item, whose labels are then 1, 2, 3, ..."""
    array = np.asarray(table)
    check_n_items(array.ndim)
    if max(array.shape) > MAX_CATEGORIES or array.size > MAX_CELLS:
        raise DataError(
            f"An array of shape {array.shape} is too large for a table: the limits are "
            f"{MAX_CATEGORIES} categories an item and {MAX_CELLS:,} cells. For a row a respondent "
            "use OrdinalMixtureModel(array)."
        )
    labels = np.indices(array.shape, np.int8).reshape(array.ndim, -1).T + 1
    cells = _indexed(pd.DataFrame(labels, columns=_item_names([None] * array.ndim, names)))
    counts = pd.Series(array.ravel(), cells.index)
    return _without_totals(cells, list(cells.columns), counts, levels)


def _from_cross_table(
    table: pd.DataFrame, names: Sequence[Hashable] | None, levels: Any
) -> LongTable:
    """Read a cross-table, row by row.

    Its totals are taken out before the order of its labels is read. Otherwise "All" after
    alphabetical labels would pass for an order that the user chose.
    """
    check_cross_table(table)
    rows = table.index
    columns = table.columns
    if columns.nlevels > 1 and columns.names[0] is None and len(columns.unique(0)) == 1:
        columns = columns.droplevel(0)  # pivot_table's name for the counts
    counts = amounts(pd.Series(table.to_numpy().ravel(), rows.repeat(len(columns))), "counts")
    # statsmodels' SquareTable gives the rows the name of the columns.
    row_names = [None if name in columns.names else name for name in rows.names]
    items = _item_names([*row_names, *columns.names], names)

    totals = find_totals(labelled_cells(rows, columns, items), counts, levels)
    cells = answer_cells(rows, columns, items, is_total=totals.cells.reshape(table.shape))
    return LongTable(_indexed(cells), counts[~totals.cells], taken_as_totals(totals))


def _item_names(own: list[Hashable], names: Sequence[Hashable] | None) -> list[Hashable]:
    """Return the user's ``names``, or else the table's ``own``, with x1, x2, ... for any None."""
    if names is None:
        defaults = item_names(len(own))
        return [
            default if name is None else name for name, default in zip(own, defaults, strict=True)
        ]
    if isinstance(names, str) or len(names) != len(own):
        raise DataError(
            f"The table has {len(own)} dimensions, so names= needs {len(own)} names; got {names!r}."
        )
    return list(names)


def _indexed(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the cells with their own labels as their index, which then labels their results."""
    return cells.set_axis(pd.MultiIndex.from_frame(as_frame(cells)))


def _without_totals(
    frame: pd.DataFrame, items: list[Hashable], counts: pd.Series, levels: Any
) -> LongTable:
    """Return the cells that are no totals. A categorical item loses a total's category too."""
    values = amounts(counts, "counts")
    totals = find_totals(frame[items], values, levels)
    kept = frame[~totals.cells].copy()
    for name, label in [*totals.named, *totals.unnamed]:
        column = kept[name]
        if isinstance(column.dtype, pd.CategoricalDtype) and label in column.cat.categories:
            kept[name] = column.cat.remove_categories([label])
    return LongTable(kept, values[~totals.cells], taken_as_totals(totals))

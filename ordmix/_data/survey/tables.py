"""From every form of frequency table to a long frame of answers with their counts."""

from collections.abc import Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools
from ordmix._data.answers.frames import as_frame, as_pandas, item_names
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_CELLS, check_n_items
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
    doubts: list[str]


def count_columns(frame: pd.DataFrame) -> list[Hashable]:
    """The columns whose names say that they hold counts."""
    return [name for name in frame.columns if str(name).strip().lower() in _COUNT_NAMES]


def long_table(
    table: Any, count: Hashable | None, names: Sequence[Hashable] | None, options: Mapping[str, Any]
) -> LongTable:
    """Read any form of table. ``options`` are the model's, for its levels and its design."""
    table, levels = as_pandas(table), options.get("levels")
    if hasattr(table, "table_orig"):  # a statsmodels Table, whose own copy has 0.5 for every 0
        table = table.table_orig
    if isinstance(table, pd.DataFrame) and _is_long(table, count, names):
        if names is not None:
            raise DataError(
                "names= is for arrays and cross-tables; a long table's columns name its items."
            )
        frame = as_frame(table)
        count = count_columns(frame)[0] if count is None else count
        counts = column_of(count, "count", frame)
        if frame.shape[1] > 1:
            design = [names_column(options.get(role), frame) for role in DESIGN_OPTIONS]
            items = [name for name in frame.columns if name not in (count, *design)]
            numbering = _row_numbers(frame[items])
            items = [name for name in items if name not in numbering]
            frame, _, doubts = _without_totals(frame.drop(columns=numbering), items, counts, levels)
            return LongTable(frame, count, [*map(_numbers_the_rows, numbering), *doubts])
        table = counts
    elif count is not None:
        raise DataError("count= names a column, so it is for a long DataFrame only.")
    if isinstance(table, pd.DataFrame):
        return _cross_table(table, names, levels)
    if isinstance(table, pd.Series):
        if table.index.nlevels < 2:
            raise DataError(
                "A Series of counts needs a MultiIndex with a level for each item, as "
                "frame.value_counts() has."
            )
        cells = table.index.to_frame(index=False, allow_duplicates=True)
        cells.columns = _named(list(table.index.names), names)
        cells, counts = cells.set_axis(table.index), table.to_numpy()
    else:
        cells, counts = _array(table, names)
        cells = _indexed(cells)
    return _without_totals(cells, list(cells.columns), pd.Series(counts, cells.index), levels)


def _row_numbers(cells: pd.DataFrame) -> list[Hashable]:
    """Return the columns that only number the rows, as R's write.csv adds one.

    Each cell has its own rising number there, and the other items tell the cells apart already.
    """
    return [
        name
        for name, column in cells.select_dtypes("number").items()
        if len(column) > 3
        and (column.diff().iloc[1:] > 0).all()
        and cells.shape[1] > 2
        and not cells.drop(columns=[name]).duplicated().any()
    ]


def _numbers_the_rows(name: Hashable) -> Message:
    template = "Column {column!r} only numbers the table's rows, so it was left out."
    return Message("row_numbers", template, column=name)


def _indexed(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.set_axis(pd.MultiIndex.from_frame(as_frame(cells)))


def _without_totals(
    frame: pd.DataFrame, items: list[Hashable], counts: Any, levels: Any
) -> LongTable:
    values = amounts(counts, "counts")
    totals = find_totals(frame[items], values, levels)
    kept = frame[~totals.cells].copy()
    for name, label in [*totals.named, *totals.unnamed]:
        column = kept[name]
        if isinstance(column.dtype, pd.CategoricalDtype) and label in column.cat.categories:
            kept[name] = column.cat.remove_categories([label])
    return LongTable(kept, values[~totals.cells], taken_as_totals(totals))


def _is_row_total(table: pd.DataFrame, name: Hashable) -> bool:
    """Whether a column that is called N or the like adds up the other columns of numbers."""
    numbers = table.select_dtypes("number")
    if name not in numbers or numbers.shape[1] < 3:
        return False
    others = numbers.drop(columns=[name])
    # The first columns may hold the rows' labels.
    tails = (others.iloc[:, first:] for first in range(others.shape[1] - 1))
    return any(((x.sum(axis=1) - numbers[name]).abs() <= x.shape[1] / 2).all() for x in tails)


def _labels_its_rows(table: pd.DataFrame) -> bool:
    """Whether a cross-table's first column holds the rows' labels, as after ``reset_index``."""
    if not (isinstance(table.index, pd.RangeIndex) and table.index.name is None and table.size):
        return False
    first, *others = table.columns
    if not isinstance(first, str) or table.dtypes.iloc[0].kind not in "iuf":
        return False
    steps = table.iloc[:, 0].diff().iloc[1:]
    stands_apart = steps.nunique() == 1 or not all(isinstance(label, str) for label in others)
    return bool((steps > 0).all() and stands_apart)


def _is_long(table: pd.DataFrame, count: Hashable | None, names: Sequence[Hashable] | None) -> bool:
    if count is not None:
        return True
    if any(name is not None for name in table.columns.names) and not isinstance(
        table.index, pd.RangeIndex
    ):
        return False
    candidates = [name for name in count_columns(table) if not _is_row_total(table, name)]
    if len(candidates) > 1:
        raise DataError(
            f"The columns {listing(candidates)} could each hold the counts. Name one with count=."
        )
    unlabelled = table.index.names == [None] and table.index.dtype.kind in "iu"
    unlabelled &= names is None or isinstance(table.index, pd.RangeIndex)
    text = any(dtype.kind not in "biuf" for dtype in table.infer_objects().dtypes)
    if not candidates and (
        text
        or (unlabelled and table.columns.names == [None] and table.columns.dtype.kind not in "iu")
    ):
        raise DataError(
            f"No count column is among {listing(table.columns)}. Name it with count=. For a row a "
            "respondent use OrdinalMixtureModel(frame); for a cross-table, put the row labels in "
            "the index, and give that a name."
        )
    return bool(candidates)


def _named(own: list[Hashable], names: Sequence[Hashable] | None) -> list[Hashable]:
    if names is None:
        return [
            default if name is None else name
            for name, default in zip(own, item_names(len(own)), strict=True)
        ]
    if isinstance(names, str) or len(names) != len(own):
        raise DataError(
            f"The table has {len(own)} dimensions, so names= needs {len(own)} names; got {names!r}."
        )
    return list(names)


def _array(table: Any, names: Sequence[Hashable] | None) -> tuple[pd.DataFrame, Any]:
    array = np.asarray(table)
    check_n_items(array.ndim)
    if max(array.shape) > MAX_CATEGORIES or array.size > MAX_CELLS:
        raise DataError(
            f"An array of shape {array.shape} is too large for a table: the limits are "
            f"{MAX_CATEGORIES} categories an item and {MAX_CELLS:,} cells. For a row a respondent "
            "use OrdinalMixtureModel(array)."
        )
    cells = np.indices(array.shape, np.int8).reshape(array.ndim, -1).T + 1
    return pd.DataFrame(cells, columns=_named([None] * array.ndim, names)), array.ravel()


def _axis_order(axis: pd.Index, level: int) -> list[Any] | None:
    """The one order of a level's labels that holds under every outer label, unless it is sorted."""
    runs: dict[Any, dict[Any, None]] = {}
    for entry in axis if axis.nlevels > 1 else zip(axis):
        if not pd.isna(entry[level]):
            runs.setdefault(entry[:level], {})[entry[level]] = None
    steps = {step for run in runs.values() for step in pairwise(run)}
    labels = list(dict.fromkeys(label for run in runs.values() for label in run))
    if all(isinstance(label, str) for label in labels):
        if all(a < b for a, b in steps) or all(a.casefold() < b.casefold() for a, b in steps):
            return None
    elif any(isinstance(label, str) for label in labels) or all(a < b for a, b in steps):
        return None
    try:
        order = list(
            TopologicalSorter(
                {b: [a for a in labels if (a, b) in steps] for b in labels}
            ).static_order()
        )
    except CycleError:
        return None
    return order if steps.issuperset(pairwise(order)) else None


def _axis_items(axis: pd.Index) -> list[Any]:
    items = []
    for level in range(axis.nlevels):
        values = axis.get_level_values(level)
        if values.nunique() > 2 * MAX_CATEGORIES:
            raise DataError(
                f"The table's axis {values.name!r} has {values.nunique():,} labels; an item has "
                f"at most {MAX_CATEGORIES}."
            )
        order = None if getattr(values.dtype, "ordered", False) else _axis_order(axis, level)
        items.append(
            values.array if order is None else pd.Categorical(values.tolist(), order, ordered=True)
        )
    return items


def _crossed(down: list[Any], across: list[Any], names: list[Hashable]) -> pd.DataFrame:
    """Return the cells, row by row, from the items' labels along each axis."""
    rows, columns = np.indices((len(down[0]), len(across[0]))).reshape(2, -1)
    items = [item[rows] for item in down] + [item[columns] for item in across]
    return pd.DataFrame(dict(enumerate(items))).set_axis(names, axis=1)


def _labels(axis: pd.Index) -> list[Any]:
    return [axis.get_level_values(level).array for level in range(axis.nlevels)]


def _cross_table(table: pd.DataFrame, names: Sequence[Hashable] | None, levels: Any) -> LongTable:
    """The totals go first, or "All" after alphabetical labels would pass for a declared order."""
    if table.empty:
        raise DataError("The table has no cells.")
    if _labels_its_rows(table):
        raise DataError(
            f"Column {table.columns[0]!r} seems to hold the rows' labels. Put them in the index, "
            f"with set_index({table.columns[0]!r}). If it holds counts, give the index a name."
        )
    if table.isna().to_numpy().any():
        raise DataError("Some cells of the table are blank. If nobody is in them, use fillna(0).")
    rows, columns = table.index, table.columns
    if columns.nlevels > 1 and columns.names[0] is None and len(columns.unique(0)) == 1:
        columns = columns.droplevel(0)  # pivot_table's name for the counts
    counts = amounts(pd.Series(table.to_numpy().ravel(), rows.repeat(len(columns))), "counts")
    # statsmodels' SquareTable gives the rows the name of the columns.
    row_names = [None if name in columns.names else name for name in rows.names]
    names = _named([*row_names, *columns.names], names)
    totals = find_totals(_crossed(_labels(rows), _labels(columns), names), counts, levels)
    is_total = totals.cells.reshape(table.shape)
    down = _axis_items(_without(rows, np.asarray(is_total.all(axis=1))))
    across = _axis_items(_without(columns, np.asarray(is_total.all(axis=0))))
    cells = _indexed(_crossed(down, across, names))
    return LongTable(cells, counts[~totals.cells], taken_as_totals(totals))


def _without(axis: pd.Index, is_total: Bools) -> pd.Index:
    """Return the axis without its totals, which a categorical one would keep as categories."""
    kept = axis[~is_total]
    if isinstance(kept, pd.CategoricalIndex):
        return kept.remove_categories(axis[is_total].dropna().unique())
    return kept

"""From every form of frequency table to a long frame of answers with their counts."""

from collections.abc import Hashable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.frames import as_frame, as_pandas, item_names
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_CELLS, check_n_items
from ordmix._data.survey.weights import amounts, column_of
from ordmix._options import listing
from ordmix.exceptions import DataError

_COUNT_NAMES = ("count", "freq", "frequency", "n")
_MARGIN_NAMES = ("all", "total", "totals", "sum", "grand total")


def count_columns(frame: pd.DataFrame) -> list[Hashable]:
    """The columns whose names say that they hold counts."""
    return [name for name in frame.columns if str(name).strip().lower() in _COUNT_NAMES]


def long_table(
    table: Any, count: Hashable | None, names: Sequence[Hashable] | None
) -> tuple[pd.DataFrame, Any]:
    """A frame with a row for each cell, and the counts: an array or the name of a column."""
    table = as_pandas(table)
    if hasattr(table, "table_orig"):  # a statsmodels Table, whose own copy has 0.5 for every 0
        table = table.table_orig
    if isinstance(table, pd.DataFrame) and _is_long(table, count):
        if names is not None:
            raise DataError(
                "names= is for arrays and cross-tables; a long table's columns name its items."
            )
        frame = as_frame(table)
        count = count_columns(frame)[0] if count is None else count
        column_of(count, "count", frame)
        if frame.shape[1] > 1:
            return frame, count
        table = frame[count]
    elif count is not None:
        raise DataError("count= names a column, so it is for a long DataFrame only.")
    if isinstance(table, pd.Series):
        if table.index.nlevels < 2:
            raise DataError(
                "A Series of counts needs a MultiIndex with a level for each item, as "
                "frame.value_counts() has."
            )
        cells, counts = table.index.to_frame(index=False, allow_duplicates=True), table
        cells.columns = _named(list(table.index.names), names)
        return cells.set_axis(table.index), counts.to_numpy()
    cells, values = (
        _cross_table(table, names) if isinstance(table, pd.DataFrame) else _array(table, names)
    )
    return cells.set_axis(pd.MultiIndex.from_frame(as_frame(cells))), values


def _is_long(table: pd.DataFrame, count: Hashable | None) -> bool:
    if count is not None:
        return True
    if any(name is not None for name in table.columns.names) and not isinstance(
        table.index, pd.RangeIndex
    ):
        return False
    candidates = count_columns(table)
    if len(candidates) > 1:
        raise DataError(
            f"The columns {listing(candidates)} could each hold the counts. Name one with count=."
        )
    unlabelled = table.index.names == [None] and table.index.dtype.kind in "iu"
    text = any(dtype.kind not in "biuf" for dtype in table.infer_objects().dtypes)
    if not candidates and (
        text
        or (unlabelled and table.columns.names == [None] and table.columns.dtype.kind not in "iu")
    ):
        raise DataError(
            f"No count column is among {listing(table.columns)}. Name it with count=. For a row a "
            "respondent use OrdinalMixtureModel(frame); for a cross-table, put the row labels in "
            "the index."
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


def _outer_label(axis: pd.Index) -> str:
    last = axis[-1]
    return str(last[0] if isinstance(last, tuple) else last).strip().lower()


def _has_margin(axis: pd.Index, other_axis: pd.Index, values: Floats) -> bool:
    """Whether the last row is the sum of the others. "All" can also be an answer."""
    label = _outer_label(axis)
    adds_up = len(axis) > 2 and np.allclose(values[:-1].sum(axis=0), values[-1])
    if label in _MARGIN_NAMES[1:] and not adds_up:
        raise DataError(
            f"The table's {axis[-1]!r} is not the sum of the cells before it. Correct the table, "
            "or remove it."
        )
    named_alike = label == _outer_label(other_axis) and np.allclose(
        values[:, :-1].sum(axis=1), values[:, -1]
    )
    return bool(
        adds_up
        and (label in _MARGIN_NAMES or (named_alike and values.size > 9 and not label.isdigit()))
    )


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


def _cross_table(
    table: pd.DataFrame, names: Sequence[Hashable] | None
) -> tuple[pd.DataFrame, Floats]:
    rows, columns = table.index, table.columns
    if table.empty:
        raise DataError("The table has no cells.")
    values = amounts(
        pd.Series(table.to_numpy().ravel(), rows.repeat(len(columns))), "counts"
    ).reshape(table.shape)
    n_rows = len(rows) - _has_margin(rows, columns, values)
    n_columns = len(columns) - _has_margin(columns, rows, values.T)
    down, across = np.indices((n_rows, n_columns)).reshape(2, -1)
    items = [item[down] for item in _axis_items(rows[:n_rows])]
    items += [item[across] for item in _axis_items(columns[:n_columns])]
    cells = pd.DataFrame(dict(enumerate(items)))
    cells.columns = _named([*rows.names, *columns.names], names)
    return cells, values[down, across]

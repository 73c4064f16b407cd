"""The cells of a cross-table, and the order of answers that its axes declare.

A cross-table is a frame of counts. Its two *axes*, the index and the columns, each have a *level*
for each of their items; an axis with several is a MultiIndex, whose outer levels come first. A
*cell* is one combination of the items' labels. Cells are listed row by row.
"""

from collections.abc import Hashable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix.exceptions import DataError


def check_cross_table(table: pd.DataFrame) -> None:
    """Refuse a cross-table whose entries are not all counts."""
    if table.empty:
        raise DataError("The table has no cells.")
    if _first_column_holds_labels(table):
        raise DataError(
            f"Column {table.columns[0]!r} seems to hold the rows' labels. Put them in the index, "
            f"with set_index({table.columns[0]!r}). If it holds counts, give the index a name."
        )
    if table.isna().to_numpy().any():
        raise DataError("Some cells of the table are blank. If nobody is in them, use fillna(0).")


def _first_column_holds_labels(table: pd.DataFrame) -> bool:
    """Return whether the first column holds the rows' labels, as it does after ``reset_index``.

    The rows then have no labels of their own, and the column has a name and rising numbers. Counts
    may rise too, so the steps must also be equal, or the other headings must not all be text.
    """
    if not isinstance(table.index, pd.RangeIndex) or table.index.name is not None:
        return False
    first, *others = table.columns
    if not isinstance(first, str) or table.dtypes.iloc[0].kind not in "iuf":
        return False
    steps = table.iloc[:, 0].diff().iloc[1:]
    stands_apart = steps.nunique() == 1 or not all(isinstance(label, str) for label in others)
    return bool((steps > 0).all() and stands_apart)


def labelled_cells(rows: pd.Index, columns: pd.Index, names: list[Hashable]) -> pd.DataFrame:
    """Return all the cells, totals included, with a column of labels for each item."""
    return _crossed(_labels(rows), _labels(columns), names)


def answer_cells(
    rows: pd.Index, columns: pd.Index, names: list[Hashable], is_total: Bools
) -> pd.DataFrame:
    """Return the cells that are no totals. An item is ordered if its axis declares an order.

    ``is_total`` has the table's shape.
    """
    down = _ordered_labels(_without_totals(rows, np.asarray(is_total.all(axis=1))))
    across = _ordered_labels(_without_totals(columns, np.asarray(is_total.all(axis=0))))
    return _crossed(down, across, names)


def _crossed(down: list[Any], across: list[Any], names: list[Hashable]) -> pd.DataFrame:
    """Return the cells, row by row, from the items' labels along each axis."""
    rows, columns = np.indices((len(down[0]), len(across[0]))).reshape(2, -1)
    items = [item[rows] for item in down] + [item[columns] for item in across]
    return pd.DataFrame(dict(enumerate(items))).set_axis(names, axis=1)


def _labels(axis: pd.Index) -> list[Any]:
    return [axis.get_level_values(level).array for level in range(axis.nlevels)]


def _without_totals(axis: pd.Index, is_total: Bools) -> pd.Index:
    """Return the axis without its totals, which a categorical one would keep as categories."""
    kept = axis[~is_total]
    if isinstance(kept, pd.CategoricalIndex):
        return kept.remove_categories(axis[is_total].dropna().unique())
    return kept


def _ordered_labels(axis: pd.Index) -> list[Any]:
    """Return each item's labels along the axis, as an ordered categorical if it declares one."""
    items = []
    for level in range(axis.nlevels):
        values = axis.get_level_values(level)
        if values.nunique() > 2 * MAX_CATEGORIES:  # the exact limit is applied to the coded item
            raise DataError(
                f"The table's axis {values.name!r} has {values.nunique():,} labels; an item has "
                f"at most {MAX_CATEGORIES}."
            )
        is_ordered = getattr(values.dtype, "ordered", False)
        order = None if is_ordered else _declared_order(axis, level)
        if order is None:
            items.append(values.array)
        else:
            items.append(pd.Categorical(values.tolist(), order, ordered=True))
    return items


def _declared_order(axis: pd.Index, level: int) -> list[Any] | None:
    """Return the order in which the user listed one level's labels; None if that says nothing.

    An inner level is listed once under each outer label, perhaps with some labels left out. The
    order must agree with all those runs, and be the only one that does.
    """
    runs: dict[Any, dict[Any, None]] = {}  # by the outer labels; each dict is an ordered set
    entries = axis if axis.nlevels > 1 else [(label,) for label in axis]
    for entry in entries:
        if not pd.isna(entry[level]):
            runs.setdefault(entry[:level], {})[entry[level]] = None
    labels = list(dict.fromkeys(label for run in runs.values() for label in run))
    neighbours = {pair for run in runs.values() for pair in pairwise(run)}
    if _declares_nothing(labels, neighbours):
        return None
    predecessors = {b: [a for a in labels if (a, b) in neighbours] for b in labels}
    try:
        order = list(TopologicalSorter(predecessors).static_order())
    except CycleError:
        return None
    # A topological order is unique just if each label is directly followed by the next somewhere.
    return order if neighbours.issuperset(pairwise(order)) else None


def _declares_nothing(labels: list[Any], neighbours: set[tuple[Any, Any]]) -> bool:
    """Return whether the labels are merely sorted, as pandas does, or mix text with numbers."""
    is_text = [isinstance(label, str) for label in labels]
    if any(is_text) and not all(is_text):
        return True
    if all(a < b for a, b in neighbours):
        return True
    return all(is_text) and all(a.casefold() < b.casefold() for a, b in neighbours)

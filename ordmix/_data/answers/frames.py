"""Arrays, other libraries' frames and Arrow-backed columns as plain pandas.

The rest of ordmix knows only NumPy-backed pandas, in which a gap is NaN and a declared order of
answers is an ordered categorical. Polars and similar libraries are read through narwhals. Both it
and pyarrow are imported late, since pandas users never need them.
"""

import json
from collections.abc import Hashable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.limits import check_n_items
from ordmix._options import listing
from ordmix.exceptions import DataError

_MOST_COLUMNS_TO_WRAP = 10_000  # a wider array is refused before a frame is made of it


def _from_arrow_series(series: pd.Series) -> pd.Series:
    """Return an Arrow-backed column as a plain one, in which decimals are floats."""
    import pyarrow

    array = pyarrow.chunked_array(pyarrow.array(series))
    if pyarrow.types.is_decimal(array.type):
        array = array.cast(pyarrow.float64())
    return array.to_pandas().set_axis(series.index).rename(series.name)


def _without_arrow_columns(frame: pd.DataFrame) -> pd.DataFrame:
    arrow_backed = [k for k, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    if arrow_backed:
        frame = frame.copy(deep=False)
        for k in arrow_backed:
            frame.isetitem(k, _from_arrow_series(frame.iloc[:, k]))
    return frame


def _from_arrow_table(table: Any) -> pd.DataFrame:
    """Return a pyarrow Table as a frame, with its stored index, attrs and orders of categories."""
    import pyarrow

    for k, field in enumerate(table.schema):
        if pyarrow.types.is_decimal(field.type):
            table = table.set_column(k, field.name, table.column(k).cast(pyarrow.float64()))
    frame = table.to_pandas()
    stored_attrs = (table.schema.metadata or {}).get(b"PANDAS_ATTRS")
    if stored_attrs:
        frame.attrs = json.loads(stored_attrs)
    for k, (_, column) in enumerate(frame.items()):
        is_unordered = isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered
        # A dictionary that lists its values as they come declares nothing, so it is sorted.
        if is_unordered and list(column.cat.categories) == list(column.dropna().unique()):
            frame.isetitem(k, column.cat.reorder_categories(column.cat.categories.sort_values()))
    return _without_arrow_columns(frame)


def _from_narwhals_series(series: Any) -> pd.Series:
    """Return another library's column as a Series. An Enum becomes an ordered categorical."""
    import narwhals

    if series.dtype.is_numeric():
        if series.null_count() or series.dtype == narwhals.Decimal:
            series = series.cast(narwhals.Float64)
        return pd.Series(series.to_numpy(), name=series.name)
    values = pd.Series(series.to_list(), name=series.name)
    if series.dtype == narwhals.Enum:
        return values.astype(pd.CategoricalDtype(list(series.dtype.categories), ordered=True))
    return values.where(values.notna(), np.nan)


def _through_narwhals(data: Any) -> Any:
    """Return a frame or column that narwhals knows as pandas', and anything else as it is."""
    import narwhals

    wrapped = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, narwhals.Series):
        return _from_narwhals_series(wrapped)
    if isinstance(wrapped, narwhals.DataFrame):
        columns = {name: _from_narwhals_series(wrapped[name]) for name in wrapped.columns}
        return pd.DataFrame(columns)
    return data


def as_pandas(data: Any) -> Any:
    """Return a frame or column of any library as plain pandas, and anything else as it is.

    Names, gaps and declared orders are kept.
    """
    if isinstance(data, pd.DataFrame):
        return _without_arrow_columns(data)
    if isinstance(data, pd.Series):
        return _from_arrow_series(data) if isinstance(data.dtype, pd.ArrowDtype) else data
    library, _, _ = type(data).__module__.partition(".")
    if library in ("builtins", "numpy", "pandas", "ordmix"):
        return data
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _from_arrow_table(data)
    return _through_narwhals(data)


def item_names(n_items: int) -> list[Hashable]:
    """Return the names x1, x2, ... for columns that have none."""
    return [f"x{k + 1}" for k in range(n_items)]


def _from_array(endog: Any) -> pd.DataFrame:
    """Return an array or nested list with a row for each respondent as a frame, without a copy."""
    array = endog if isinstance(endog, np.ndarray) else np.array(endog, object)
    if array.ndim != 2:
        raise DataError(
            "The answers must be a DataFrame or a 2-D array with a row for each respondent; "
            f"got {type(endog).__name__} of shape {array.shape}. For counts, use from_table."
        )
    if array.shape[1] > _MOST_COLUMNS_TO_WRAP:
        check_n_items(array.shape[1])
    return pd.DataFrame(array, columns=item_names(array.shape[1]), copy=False)


def as_frame(endog: Any) -> pd.DataFrame:
    """Return the user's answers, a frame, dict or 2-D array, as a frame with distinct names."""
    endog = as_pandas(endog)
    if isinstance(endog, str | PathLike):
        raise DataError(
            "The answers must be a DataFrame or a 2-D array. Read the file first: "
            f"ordmix.read({str(endog)!r})."
        )
    if not isinstance(endog, pd.DataFrame | dict):
        return _from_array(endog)
    frame = pd.DataFrame(endog) if isinstance(endog, dict) else endog
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise DataError(f"The column name {listing(repeated)} is duplicated. Rename or drop one.")
    return frame

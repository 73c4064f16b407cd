"""Arrays, other libraries' frames and Arrow-backed columns as plain pandas."""

import json
from collections.abc import Hashable
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.limits import check_n_items
from ordmix._options import listing
from ordmix.exceptions import DataError


def _from_arrow(series: pd.Series) -> pd.Series:
    import pyarrow

    array = pyarrow.chunked_array(pyarrow.array(series))
    if pyarrow.types.is_decimal(array.type):
        array = array.cast(pyarrow.float64())
    return array.to_pandas().set_axis(series.index).rename(series.name)


def _from_narwhals(series: Any) -> pd.Series:
    import narwhals

    kind, name = series.dtype, series.name
    if kind.is_numeric():
        gaps = series.null_count() or kind == narwhals.Decimal
        return pd.Series((series.cast(narwhals.Float64) if gaps else series).to_numpy(), name=name)
    values = pd.Series(series.to_list(), name=name)
    if kind == narwhals.Enum:
        return values.astype(pd.CategoricalDtype(list(kind.categories), ordered=True))
    return values.where(values.notna(), np.nan)


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Arrow-backed columns become NumPy's, and dictionaries categoricals."""
    backed = [k for k, kind in enumerate(frame.dtypes) if isinstance(kind, pd.ArrowDtype)]
    if backed:
        frame = frame.copy(deep=False)
        for k in backed:
            frame.isetitem(k, _from_arrow(frame.iloc[:, k]))
    return frame


def as_pandas(data: Any) -> Any:
    """A frame or column of any library, with its names, gaps and declared orders; else as it is."""
    if isinstance(data, pd.DataFrame):
        return plain_columns(data)
    if isinstance(data, pd.Series):
        return _from_arrow(data) if isinstance(data.dtype, pd.ArrowDtype) else data
    library = type(data).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas", "ordmix"):
        return data
    if library == "pyarrow" and hasattr(data, "column_names"):
        # Arrow's own conversion keeps the order of a dictionary and a stored index.
        import pyarrow

        for k, field in enumerate(data.schema):
            if pyarrow.types.is_decimal(field.type):
                data = data.set_column(k, field.name, data.column(k).cast(pyarrow.float64()))
        frame, stored = data.to_pandas(), (data.schema.metadata or {}).get(b"PANDAS_ATTRS")
        frame.attrs = json.loads(stored) if stored else frame.attrs
        for k, (_, column) in enumerate(frame.items()):
            unordered = isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered
            # A dictionary that lists its values as they come declares nothing.
            if unordered and list(column.cat.categories) == list(column.dropna().unique()):
                frame.isetitem(
                    k, column.cat.reorder_categories(column.cat.categories.sort_values())
                )
        return plain_columns(frame)
    import narwhals  # imported late: pandas users never need it

    native = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(native, narwhals.LazyFrame):
        native = native.collect()
    if isinstance(native, narwhals.Series):
        return _from_narwhals(native)
    if isinstance(native, narwhals.DataFrame):
        return pd.DataFrame({name: _from_narwhals(native[name]) for name in native.columns})
    return data


def item_names(n_items: int) -> list[Hashable]:
    return [f"x{k + 1}" for k in range(n_items)]


def as_frame(endog: Any) -> pd.DataFrame:
    endog = as_pandas(endog)
    if isinstance(endog, str | PathLike):
        raise DataError(
            "The answers must be a DataFrame or a 2-D array. Read the file first: "
            f"ordmix.read({str(endog)!r})."
        )
    if not isinstance(endog, pd.DataFrame | dict):
        array = endog if isinstance(endog, np.ndarray) else np.array(endog, object)
        if array.ndim != 2:
            raise DataError(
                "The answers must be a DataFrame or a 2-D array with a row for each respondent; "
                f"got {type(endog).__name__} of shape {array.shape}. For counts, use from_table."
            )
        if array.shape[1] > 10_000:
            check_n_items(array.shape[1])
        return pd.DataFrame(array, columns=item_names(array.shape[1]), copy=False)
    frame = pd.DataFrame(endog) if isinstance(endog, dict) else endog
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise DataError(f"The column name {listing(repeated)} is duplicated. Rename or drop one.")
    return frame

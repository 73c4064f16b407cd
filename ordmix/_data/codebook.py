"""Each item's categories in order, frozen at the fit, and the coding of answers by them."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Ints
from ordmix._data.answers import (
    Label,
    answer_key,
    as_label,
)
from ordmix._data.columns import Column
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.patterns import NO_ANSWER, collapse
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_UNKNOWN = -2


class Item(NamedTuple):
    name: Hashable
    labels: tuple[Label, ...]  # from low to high
    unused: tuple[Label, ...] = ()  # declared, but chosen by nobody in the fit
    missing: tuple[Label, ...] = ()

    def encode(self, column: Column, *, lenient: bool = False) -> Ints:
        """Codes from 0. If ``lenient``, an unknown answer counts as no answer."""
        lookup: dict[Any, int] = {answer_key(label): code for code, label in enumerate(self.labels)}
        lookup |= dict.fromkeys([None, *map(answer_key, self.missing)], NO_ANSWER)
        # Declared categories that differ only in case stay apart.
        exact: dict[Label, int] = {
            label: code for code, label in enumerate(self.labels) if isinstance(label, str)
        }
        fallback = NO_ANSWER if lenient else _UNKNOWN
        by_value = [
            exact.get(as_label(v), lookup.get(answer_key(v), fallback)) for v in column.values
        ]
        codes = np.array([*by_value, NO_ANSWER], np.int8).take(column.places)
        if _UNKNOWN in by_value and (codes == _UNKNOWN).any():
            unknown = [
                as_label(column.values[k]) for k in np.unique(column.places[codes == _UNKNOWN])
            ]
            raise DataError(
                f"Item {self.name!r} has the unknown answer {listing(unknown)}; the model was "
                f"fitted with the categories {listing(self.labels, MAX_CATEGORIES)}. Recode it, "
                "or set it to NaN."
            )
        return codes


class Codebook(NamedTuple):
    items: tuple[Item, ...]

    @property
    def names(self) -> list[Hashable]:
        return [item.name for item in self.items]

    @property
    def sizes(self) -> Ints:
        return np.array([len(item.labels) for item in self.items], np.int64)

    def frame_of(self, data: Any) -> pd.DataFrame:
        """New data as a frame: it may be a frame, one row as a Series or dict, or an array."""
        if isinstance(data, pd.DataFrame):
            return data
        if isinstance(data, pd.Series):
            return data.to_frame(0 if data.name is None else data.name).T
        if isinstance(data, Mapping):
            return pd.DataFrame(data if any(np.ndim(v) for v in data.values()) else [data])
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return pd.DataFrame(data)
        array = np.atleast_2d(data if isinstance(data, np.ndarray) else np.array(data, object))
        if array.ndim != 2 or array.shape[1] != len(self.items):
            raise DataError(
                f"New data must be a DataFrame, or an array with a column for each of the "
                f"{len(self.items)} items; got {type(data).__name__} of shape {np.shape(data)}."
            )
        return pd.DataFrame(array, columns=self.names)

    def distinct(self, frame: pd.DataFrame) -> tuple[Ints, Ints]:
        """The distinct patterns of codes in a frame, and each row's place among them."""
        codes = np.empty((len(frame), len(self.items)), np.int8, order="F")
        absent = [name for name in self.names if name not in frame.columns]
        if absent:
            raise DataError(
                f"The data lack the item {listing(absent)}. {suggestion(absent[0], frame.columns)}"
            )
        for i, item in enumerate(self.items):
            series = frame[item.name]
            if isinstance(series, pd.DataFrame):
                raise DataError(f"The column name {item.name!r} is duplicated. Rename or drop one.")
            codes[:, i] = item.encode(Column.of(series))
        patterns, places = collapse(codes, np.ones(len(codes)), self.sizes)
        return patterns.codes, places

"""A column as its distinct values."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix.exceptions import DataError


class Column(NamedTuple):
    name: Hashable
    values: list[Any]
    places: Ints  # each row's among the values; -1 for an empty cell
    ordered: bool = False  # as a categorical declares
    codes: Mapping[Any, float] = {}  # that its file has for its labels

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        name, dtype = series.name, series.dtype
        codes = series.attrs.get("codes", {}).get(name, {})
        if isinstance(dtype, pd.CategoricalDtype):
            places = series.cat.codes.to_numpy()
            return cls(name, dtype.categories.tolist(), places, bool(dtype.ordered), codes)
        if isinstance(dtype, np.dtype) and dtype.kind == "i" and len(series):
            numbers = series.to_numpy()
            low, high = int(numbers.min()), int(numbers.max())
            if high - low < 2 * MAX_CATEGORIES:  # the usual case, which needs no hashing
                places = (numbers - low).astype(np.int8)
                return cls(name, list(range(low, high + 1)), places, False, codes)
        try:
            places, distinct = pd.factorize(series)
        except TypeError:
            raise DataError(f"The cells of {name!r} hold lists or other containers.") from None
        small = places.astype(np.int8) if len(distinct) < 127 else places
        return cls(name, distinct.tolist(), small, False, codes)

    def totals(self, frequencies: Floats | None) -> Floats:
        if frequencies is None and self.places.itemsize == 1 and len(self.values) < 12:
            # On a rating scale's bytes this is five times as fast as a bincount.
            return np.array(
                [np.count_nonzero(self.places == k) for k in range(len(self.values))], float
            )
        return group_sums(self.places + np.intp(1), frequencies, len(self.values) + 1)[1:]

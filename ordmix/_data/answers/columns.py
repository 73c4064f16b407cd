"""A column as its distinct values, so that each is interpreted once and not once for each row."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.answers.keys import file_codes
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix.exceptions import DataError

_INT8_MAX = 127
_FEW_VALUES = 12  # below this, counting each value in turn beats a bincount


class Column(NamedTuple):
    """A column whose row k holds ``values[places[k]]``. Some of the values may be in no row."""

    name: Hashable
    values: list[Any]
    places: Ints  # -1 for an empty cell
    ordered: bool = False  # as a categorical declares
    codes: Mapping[Any, float] = {}  # the number that an SPSS or Stata file has for each label

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        """Factorise a Series in the fastest way that its type allows, into bytes if they fit."""
        name = series.name
        dtype = series.dtype
        codes = file_codes(series)
        if isinstance(dtype, pd.CategoricalDtype):
            places = series.cat.codes.to_numpy()
            return cls(name, dtype.categories.tolist(), places, bool(dtype.ordered), codes)
        if isinstance(dtype, np.dtype) and dtype.kind == "i" and len(series):
            numbers = series.to_numpy()
            low = int(numbers.min())
            high = int(numbers.max())
            if high - low < 2 * MAX_CATEGORIES:  # the usual case, which needs no hashing
                places = (numbers - low).astype(np.int8)
                return cls(name, list(range(low, high + 1)), places, False, codes)
        try:
            places, distinct = pd.factorize(series)
        except TypeError:
            raise DataError(f"The cells of {name!r} hold lists or other containers.") from None
        if len(distinct) < _INT8_MAX:
            places = places.astype(np.int8)
        return cls(name, distinct.tolist(), places, False, codes)

    def totals(self, frequencies: Floats | None) -> Floats:
        """Return how many respondents gave each value. Without frequencies, each row is one."""
        n_values = len(self.values)
        if frequencies is None and self.places.itemsize == 1 and n_values < _FEW_VALUES:
            # On a rating scale's bytes this is five times as fast as a bincount.
            return np.array([np.count_nonzero(self.places == k) for k in range(n_values)], float)
        # The first bin collects the empty cells.
        return group_sums(self.places + np.intp(1), frequencies, n_values + 1)[1:]

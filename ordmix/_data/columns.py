"""The user's data as a frame, and each column as its distinct values."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints, group_sums
from ordmix._data.answers import answer_key
from ordmix._data.frames import as_pandas
from ordmix._data.limits import MAX_CATEGORIES, check_n_items
from ordmix._options import listing
from ordmix.exceptions import DataError

# With more categories than this, a column must show that it is not an identifier or a measurement.
PLAUSIBLE_CATEGORIES = 12


_MOST_SPELLINGS = 40 * MAX_CATEGORIES  # more distinct values are refused without being read


class NotAnItemError(DataError):
    """The column cannot be an item, whatever options are given."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def not_an_item(name: Hashable, reason: str, advice: str = "") -> NotAnItemError:
    return NotAnItemError(
        f"Column {name!r} cannot be an item: {reason}. {advice or 'Leave it out.'}", reason
    )


def too_many(name: Hashable, n_values: int, examples: Sequence[Any]) -> NotAnItemError:
    keys = [key for key in map(answer_key, examples) if key is not None]
    if any(isinstance(key, str) for key in keys):
        kind = "free text, a timestamp or an identifier"
    elif all(float(key).is_integer() for key in keys):
        kind = "an identifier or a continuous measure"
    else:
        kind = "a continuous measure"
    reason = (
        f"it has {n_values:,} distinct values, such as {listing(examples[:3])}, so it looks like "
        f"{kind}"
    )
    advice = (
        f"An item has at most {MAX_CATEGORIES} categories. Leave it out, or if it is a "
        f"measurement, pass continuous={[name]!r}. If it holds counts, name it in freq_weights=."
    )
    if n_values <= MAX_CATEGORIES:
        advice += " If it is an ordinal item after all, declare its categories with levels=."
    return not_an_item(name, reason, advice)


class Column(NamedTuple):
    """A column as its distinct values, and each row's place among them: -1 for an empty cell."""

    name: Hashable
    values: list[Any]
    places: Ints
    ordered: bool
    codes: Mapping[Any, float] = {}  # that its file has for its labels
    measure: str = ""  # that its file declares

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        codes, measures = (series.attrs.get(part, {}) for part in ("codes", "measures"))
        return cls._read(series)._replace(
            codes=codes.get(series.name, {}), measure=measures.get(series.name, "")
        )

    @classmethod
    def _read(cls, series: pd.Series) -> "Column":
        name, dtype = series.name, series.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            if len(dtype.categories) > _MOST_SPELLINGS:
                series = series.cat.remove_unused_categories()
            if len(values := series.cat.categories) <= _MOST_SPELLINGS:
                return cls(name, values.tolist(), series.cat.codes.to_numpy(), bool(dtype.ordered))
        if dtype.kind in "mMc":
            raise not_an_item(
                name, "it holds complex numbers" if dtype.kind == "c" else "a date or time"
            )
        if isinstance(dtype, np.dtype) and dtype.kind == "i" and len(series):
            numbers = series.to_numpy()
            low, high = int(numbers.min()), int(numbers.max())
            if high - low < 2 * MAX_CATEGORIES:  # the usual case, which needs no hashing
                return cls(name, list(range(low, high + 1)), (numbers - low).astype(np.int8), False)
        try:
            places, distinct = pd.factorize(series)
        except TypeError:
            raise not_an_item(name, "its cells hold lists or other containers") from None
        if len(distinct) > _MOST_SPELLINGS:
            raise too_many(name, len(distinct), distinct[:20].tolist())
        return cls(name, distinct.tolist(), places, False)

    def totals(self, frequencies: Floats | None) -> Floats:
        if frequencies is None and self.places.itemsize == 1 and len(self.values) < 12:
            # On a rating scale's bytes this is five times as fast as a bincount.
            return np.array(
                [np.count_nonzero(self.places == k) for k in range(len(self.values))], float
            )
        return group_sums(self.places + np.intp(1), frequencies, len(self.values) + 1)[1:]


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

"""A row of the codebook, and what one column shows by itself."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._columns.names import named_as
from ordmix._data.answers import Label, answer_key, as_label
from ordmix._data.columns import PLAUSIBLE_CATEGORIES, Column, NotAnItemError
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.ordering import word_order
from ordmix._data.sentinels import likely_missing_codes
from ordmix._data.siblings import Tally
from ordmix._data.vocabulary import is_non_answer

TICK_BOX = "it is a tick box, with one answer or none"
_LONGEST_ANSWER = 360


class Entry(NamedTuple):
    """One row of a codebook."""

    role: str  # "item", "background", "weight" or "other"
    kind: str  # "ordinal", "nominal", "continuous", "text", "date" or "constant"
    reason: str
    battery: str = ""
    levels: Sequence[Label] = ()  # empty where the order is not known
    missing_values: Sequence[Label] = ()
    question: str = ""
    doubted: Sequence[Label] = ()  # the missing values that are only a guess from the numbers

    @property
    def surely_missing(self) -> list[Label]:
        return [code for code in self.missing_values if code not in self.doubted]


def _as_numbers(series: pd.Series, remark: str) -> Entry:
    codes = series.attrs.get("codes", {}).get(series.name, {})
    least, most = series.min(), series.max()
    missing = [
        as_label(code)
        for label, code in codes.items()
        if is_non_answer(answer_key(label)) or code < 0
    ]
    whole = series.dtype.kind in "iu" or not (series.head(2000).dropna() % 1).any()
    if (
        whole
        and len(series) > 30
        and most - least >= len(series) - 1
        and (series.is_monotonic_increasing or series.is_monotonic_decreasing)
        and series.is_unique
    ):
        return Entry("other", "continuous", "it numbers the rows")
    return Entry("background", "continuous", remark, missing_values=missing)


def look_at(
    series: pd.Series, missing: Sequence[Label], levels: Sequence[Label] | None
) -> Tally | Entry:
    """The answers of a column that could be an item; else what it is."""
    numeric = series.dtype.kind in "iuf"
    many = "it has more values than a rating scale"
    if numeric and len(np.unique(series.to_numpy()[:400])) > MAX_CATEGORIES:
        return _as_numbers(series, many)
    try:
        column = Column.of(series)
    except NotAnItemError as error:
        kind = "date" if series.dtype.kind in "mM" else "text"
        return _as_numbers(series, many) if numeric else Entry("other", kind, error.reason)
    tally = Tally.of(column, column.totals(None), missing, levels)
    keys, n_given = tally.keys, sum(tally.counts.values())
    if len(keys) < 2:
        ticked = keys and n_given < len(series)
        reason = TICK_BOX if ticked else "it is constant" if keys else "it has no answers"
        return Entry("other", "constant", reason)
    numbers = [key for key in keys if isinstance(key, float)]
    size = len(keys) - (
        len(likely_missing_codes(numbers)) if len(numbers) == len(keys) <= 25 else 0
    )
    if len(numbers) == len(keys) and not column.ordered and not levels:
        if size > PLAUSIBLE_CATEGORIES or sum(not (2 * x).is_integer() for x in numbers) > 2:
            return (
                _as_numbers(series, many)
                if numeric
                else Entry("background", "continuous", many, missing_values=tally.strays)
            )
    elif not levels and (
        size > MAX_CATEGORIES
        or (size > 5 and size > 0.5 * n_given)
        or any(len(str(key)) > _LONGEST_ANSWER for key in keys)
    ):
        return Entry("other", "text", "it is free text, a timestamp or an identifier")
    elif not levels and size > PLAUSIBLE_CATEGORIES:
        kind = "ordinal" if column.ordered else "nominal"
        return Entry(
            "background",
            kind,
            "it has more categories than a rating scale",
            missing_values=tally.strays,
        )
    return tally


def set_aside(name: Hashable, look: Tally | Entry, series: pd.Series) -> Entry | None:
    """By its name, unless it is answered on a rating scale, as a question about one's weight is."""
    kind = named_as(name)
    rating = isinstance(look, Tally) and len(look.keys) > 2 and word_order(look.keys)
    if not kind or rating:
        return None
    found = (
        look.kind
        if isinstance(look, Entry)
        else "ordinal"
        if series.dtype.kind in "biuf"
        else "nominal"
    )
    if kind == "a weight" and series.dtype.kind in "iuf" and series.min() >= 0:
        return Entry(
            "weight",
            "continuous",
            "by its name it is a weight, which is used only when named as one",
        )
    return Entry("other", found, f"by its name it is {kind}")

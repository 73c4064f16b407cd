"""Continuous items: their values, and the three ranges by which they are tabulated.

The two-way tables of the items need categories. So a continuous item also has a code, from 0, for
its low, middle or high *range*. Its *marks* are the two values between those ranges. A row's
frequency is the number of respondents that it stands for, or 0 if it is outside the fit.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.keys import Key, Label, answer_key
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._data.survey.policies import INPUT
from ordmix._messages import Advice, Message
from ordmix._options import listing
from ordmix.exceptions import DataError

RANGES = ("low", "middle", "high")
_TERCILE = 0.43  # the upper one of a standard normal


class _Mode(NamedTuple):
    """An item's commonest value, and the share of the respondents who have it."""

    value: float
    share: float


def measured(series: pd.Series, missing: Sequence[Label]) -> Floats:
    """Return a continuous item's values as floats, with NaN for blanks and ``missing`` codes."""
    missing_keys = {None, *map(answer_key, missing)}
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, copy=True, na_value=np.nan)
        missing_numbers = [key for key in missing_keys if isinstance(key, float)]
        values[np.isin(values, missing_numbers)] = np.nan
    else:
        values = _parsed(series, missing_keys)
    if np.isinf(values).any():
        raise DataError(f"Item {series.name!r} has the value inf. Recode it, or set it to NaN.")
    return values


def _parsed(series: pd.Series, missing_keys: set[Key | None]) -> Floats:
    """Return the numbers in a column of text or categories. Any other text is refused.

    `answer_key` gives a float for a number however it is written, text for text, and None for a
    blank. Values whose keys are among the ``missing_keys`` become NaN.
    """
    value_of_row, distinct = pd.factorize(series)
    keys = [np.nan if key in missing_keys else key for key in map(answer_key, distinct)]
    texts = [value for value, key in zip(distinct, keys, strict=True) if isinstance(key, str)]
    if texts:
        raise DataError(
            Message(
                "text_in_measurement",
                "The continuous item {column!r} has the text {texts}.",
                Advice(
                    "If that means no answer, pass {missing_values}.",
                    missing_values=list(map(str, texts[:12])),
                ),
                column=series.name,
                texts=listing(texts, 5),
            )
        )
    return np.array([*keys, np.nan], float)[value_of_row]  # an empty cell's -1 picks the NaN


def marks_of(name: Hashable, values: Floats, frequencies: Floats) -> tuple[float, float]:
    """Return where the middle range begins and ends: the terciles of a fitted normal."""
    counted = np.isfinite(values) & (frequencies > 0)
    values = values[counted]
    frequencies = frequencies[counted]
    n_values = len(np.unique(values))
    if n_values < len(RANGES):
        raise DataError(
            Message(
                "too_few_values",
                "The continuous item {column!r} has {n_values} distinct values.",
                Advice("Leave it out, or take it out of {continuous}."),
                column=name,
                n_values=n_values,
            )
        )
    mean = np.average(values, weights=frequencies)
    deviation = np.sqrt(np.average((values - mean) ** 2, weights=frequencies))
    return terciles(float(mean), float(deviation))


def terciles(mean: float, deviation: float) -> tuple[float, float]:
    return float(mean - _TERCILE * deviation), float(mean + _TERCILE * deviation)


def deviation_of(marks: Sequence[float]) -> float:
    """Return the standard deviation that has these `terciles`."""
    return (marks[1] - marks[0]) / (2 * _TERCILE)


def ranges_of(values: Floats, marks: Sequence[float]) -> Ints:
    """Return the code of each value's range, or NO_ANSWER for NaN."""
    return np.where(np.isnan(values), NO_ANSWER, np.searchsorted(marks, values)).astype(np.int8)


def _mode(values: Floats, frequencies: Floats) -> _Mode:
    counted = np.isfinite(values) & (frequencies > 0)
    distinct, value_of_row = np.unique(values[counted], return_inverse=True)
    shares = np.bincount(value_of_row, frequencies[counted]) / frequencies[counted].sum()
    return _Mode(distinct[shares.argmax()], shares.max())


def spike_doubts(columns: Mapping[Hashable, Floats], frequencies: Floats) -> list[str]:
    """Return one warning about all the continuous items in which a single value is common.

    A normal mixture's likelihood grows without bound as one cluster narrows onto such a spike.
    """
    modes = {name: _mode(values, frequencies) for name, values in columns.items()}
    spiked = [name for name, mode in modes.items() if mode.share >= INPUT.spike_share]
    if not spiked:
        return []
    worst = max(spiked, key=lambda name: modes[name].share)
    others = [name for name in spiked if name != worst]
    return [
        Message(
            "spike",
            "The continuous item {column!r} has a spike: {share:.0%} of its values are {value:g}. "
            "{others}If several clusters are fitted, one can collapse onto a spike. Consider "
            "grouping such items into ordered categories.",
            column=worst,
            share=modes[worst].share,
            value=modes[worst].value,
            others=f"The same holds for {listing(others)}. " if others else "",
        )
    ]

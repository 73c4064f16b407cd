"""Continuous items: their values, and the three ranges by which they are tabulated."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.survey.patterns import NO_ANSWER
from ordmix._messages import Advice, Message
from ordmix._options import listing
from ordmix.exceptions import DataError

RANGES = ("low", "middle", "high")
_TERCILE = 0.43  # of a standard normal
_SPIKE = 0.25


def measured(series: pd.Series, missing: Sequence[Label]) -> Floats:
    """NaN for no answer."""
    skipped = {None, *map(answer_key, missing)}
    if series.dtype.kind in "iuf":
        values = series.to_numpy(float, copy=True, na_value=np.nan)
        values[np.isin(values, [key for key in skipped if isinstance(key, float)])] = np.nan
    else:
        places, distinct = pd.factorize(series)
        keys = [np.nan if (key := answer_key(value)) in skipped else key for value in distinct]
        if texts := [
            value for value, key in zip(distinct, keys, strict=True) if isinstance(key, str)
        ]:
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
        values = np.array([*keys, np.nan], float)[places]
    if np.isinf(values).any():
        raise DataError(f"Item {series.name!r} has the value inf. Recode it, or set it to NaN.")
    return values


def marks_of(name: Hashable, values: Floats, frequencies: Floats) -> tuple[float, float]:
    """Where the middle range begins and ends."""
    given = np.isfinite(values) & (frequencies > 0)
    if (n_values := len(np.unique(values[given]))) < 3:
        raise DataError(
            Message(
                "too_few_values",
                "The continuous item {column!r} has {n_values} distinct values.",
                Advice("Leave it out, or take it out of {continuous}."),
                column=name,
                n_values=n_values,
            )
        )
    mean = np.average(values[given], weights=frequencies[given])
    spread = np.sqrt(np.average((values[given] - mean) ** 2, weights=frequencies[given]))
    return float(mean - _TERCILE * spread), float(mean + _TERCILE * spread)


def ranges_of(values: Floats, marks: Sequence[float]) -> Ints:
    return np.where(np.isnan(values), NO_ANSWER, np.searchsorted(marks, values)).astype(np.int8)


def spike_doubts(columns: Mapping[Hashable, Floats], frequencies: Floats) -> list[str]:
    """Return one doubt about all the continuous items in which a single value is common."""
    spikes = {}
    for name, values in columns.items():
        given = np.isfinite(values) & (frequencies > 0)
        distinct, places = np.unique(values[given], return_inverse=True)
        shares = np.bincount(places, frequencies[given]) / frequencies[given].sum()
        if shares.max() >= _SPIKE:
            spikes[name] = shares.max(), distinct[shares.argmax()]
    if not spikes:
        return []
    worst = max(spikes, key=lambda name: spikes[name][0])
    others = [name for name in spikes if name != worst]
    return [
        Message(
            "spike",
            "The continuous item {column!r} has a spike: {share:.0%} of its values are {value:g}. "
            "{others}If several clusters are fitted, one can collapse onto a spike. Consider "
            "grouping such items into ordered categories.",
            column=worst,
            share=spikes[worst][0],
            value=spikes[worst][1],
            others=f"The same holds for {listing(others)}. " if others else "",
        )
    ]

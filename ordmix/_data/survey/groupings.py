"""Columns that say to which group, person or wave each row belongs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Label, answer_key, as_label
from ordmix._data.answers.ordering import text_order
from ordmix._data.survey.survey import Rows
from ordmix._data.survey.weights import column_of, is_name
from ordmix._messages import Message
from ordmix._options import listing, plural
from ordmix.exceptions import DataError

MOST_WAVES = 200


class Grouping(NamedTuple):
    name: str
    labels: list[Label]  # those with a row in the fit
    codes: Ints  # of every input row; -1 for none
    absent: tuple[Label, ...] = ()  # the labels that have rows, but none in the fit

    def known(self, rows: Rows) -> Bools:
        return (self.codes >= 0) & (rows.design.row_weights() > 0)


def _series(rows: Rows, column: Any, what: str, data: Any) -> pd.Series:
    column = as_pandas(column)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if is_name(column) and not isinstance(column, range) and data is not None:
        column = column_of(column, what, as_pandas(data))
    if column is None or isinstance(column, str | int):
        raise DataError(f"{what} must be a column, such as data[{column or 'name'!r}].")
    series = column_of(np.array(column) if isinstance(column, range) else column, what, rows.frame)
    assert series is not None
    return series


def _in_time(series: pd.Series, labels: list[Label]) -> list[Label]:
    """By the file's codes or else as answers are ordered; failing that, as its categories are."""
    codes = series.attrs.get("codes", {}).get(series.name, {})
    if all(label in codes for label in labels):
        return sorted(labels, key=codes.__getitem__)
    keys = {answer_key(label) or 0.0: label for label in labels}
    if len(keys) == len(labels) and (order := text_order(list(keys))):
        return [keys[key] for key in order]
    listed = isinstance(series.dtype, pd.CategoricalDtype)
    if listed and not series.cat.categories.is_monotonic_increasing:  # else merely alphabetical
        return [x for x in dict.fromkeys(map(as_label, series.cat.categories)) if x in labels]
    raise DataError(
        f"The waves {listing(labels)} have no evident order. Number them, or make the column an "
        "ordered categorical."
    )


def grouping(rows: Rows, column: Any, what: str, data: Any = None) -> Grouping:
    """``what`` is "labels", "person" or "wave". A name is looked up in ``data``."""
    series, fitted = _series(rows, column, what, data), rows.design.row_weights() > 0
    codes, distinct = pd.factorize(series)
    labels = list(map(as_label, distinct.tolist()))
    firsts: dict[Label, int] = {}  # "UK" and "UK " are one
    codes = np.array([*(firsts.setdefault(x, k) for k, x in enumerate(labels)), -1])[codes]
    used = np.unique(codes[fitted & (codes >= 0)]).tolist()
    used = [k for k in used if str(labels[k]).strip()]
    name = "group" if what == "labels" else what
    if len(used) < 2:
        raise DataError(
            f"The fitted rows have {plural(len(used), name)}, and a comparison needs two."
        )
    if what == "wave" and len(used) > MOST_WAVES:
        raise DataError(f"There are {len(used):,} waves; use {MOST_WAVES} at most.")
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if (declared and (what != "wave" or series.cat.ordered)) or distinct.dtype.kind in "biufmM":
        used.sort(key=np.argsort(distinct.argsort()).__getitem__)
    elif what == "wave":
        places = {labels[k]: k for k in used}
        used = [places[label] for label in _in_time(series, list(places))]
    else:
        used.sort(key=lambda k: (isinstance(labels[k], str), labels[k]))
    renumbered = np.full(len(labels) + 1, -1)
    renumbered[used] = np.arange(len(used))
    asked = str(series.attrs.get("questions", {}).get(series.name, ""))
    title = asked if 0 < len(asked) <= 60 else name if series.name is None else str(series.name)
    absent = (x for x, k in firsts.items() if renumbered[k] < 0 and str(x).strip())
    return Grouping(title, [labels[k] for k in used], renumbered[codes], tuple(absent))


def wave_gaps(rows: Rows, persons: Grouping, waves: Grouping) -> Ints:
    """How many waves lie from each of a person's rows to their next: 1 for neighbours."""
    known = np.flatnonzero(persons.known(rows) & waves.known(rows))
    known = known[np.lexsort((waves.codes[known], persons.codes[known]))]
    return np.diff(waves.codes[known])[np.diff(persons.codes[known]) == 0]


def check_panel(rows: Rows, persons: Grouping, waves: Grouping) -> None:
    known = np.flatnonzero(persons.known(rows) & waves.known(rows))
    person, wave = persons.codes[known], waves.codes[known]
    if (again := pd.Index(person * len(waves.labels) + wave).duplicated()).any():
        k = again.argmax()
        raise DataError(
            f"Person {persons.labels[person[k]]!r} has more than one row in wave "
            f"{waves.labels[wave[k]]!r}; {plural(int(again.sum()), 'row')} repeat a person and "
            "wave. Keep one of each."
        )
    if np.bincount(person).max(initial=0) < 2:
        raise DataError("No person has two waves, so nobody can be followed. Compare the groups.")
    counts = np.zeros(len(persons.labels))
    counts[person] = rows.design.frequencies[known]
    if (counts[person] != rows.design.frequencies[known]).any():
        raise DataError(
            Message(
                "counts_differ_by_wave",
                "{freq_weights:bare} differ between a person's waves. They must count people.",
            )
        )

"""Columns that say to which group, person or wave each row belongs.

``rows`` are the rows of a fitted model's data; those with a weight of 0 are outside the fit.
``what`` is the argument through which the user gave the column: "labels" (for groups), "person" or
"wave". A *label* is a value of the column in plain Python form, and its *code* is its number.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Label, answer_key, as_label, file_codes
from ordmix._data.answers.ordering import text_order
from ordmix._data.survey.policies import INPUT
from ordmix._data.survey.survey import Rows
from ordmix._data.survey.weights import column_of, is_name
from ordmix._messages import Message
from ordmix._options import listing, plural
from ordmix.exceptions import DataError


class Grouping(NamedTuple):
    """One such column, coded."""

    name: str  # its title in tables
    labels: list[Label]  # those with a row in the fit, in order
    codes: Ints  # each row's index in ``labels``; -1 for none
    absent: tuple[Label, ...] = ()  # the labels that have rows, but none in the fit

    def known(self, rows: Rows) -> Bools:
        """Return which rows are in the fit and have a label."""
        return (self.codes >= 0) & (rows.design.row_weights() > 0)


def _as_series(rows: Rows, column: Any, what: str, data: Any) -> pd.Series:
    """Return the user's column, or the one that it names in ``data``, aligned with the rows."""
    column = as_pandas(column)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    if isinstance(column, range):  # it is hashable, and would pass for a name
        column = np.array(column)
    if is_name(column) and data is not None:
        column = column_of(column, what, as_pandas(data))
    if column is None or isinstance(column, str | int):
        raise DataError(f"{what} must be a column, such as data[{column or 'name'!r}].")
    series = column_of(column, what, rows.frame)
    assert series is not None
    return series


def _in_order_of_time(series: pd.Series, labels: list[Label]) -> list[Label]:
    """Return the text labels of waves from first to last, or refuse them if that is unclear.

    The order is taken from the first of these that gives one: the numbers that an SPSS or Stata
    file has for the labels, the labels' own words and numbers, or a categorical's categories.
    """
    codes = file_codes(series)
    if all(label in codes for label in labels):
        return sorted(labels, key=codes.__getitem__)
    label_of_key = {answer_key(label) or 0.0: label for label in labels}
    if len(label_of_key) == len(labels):
        order = text_order(list(label_of_key))
        if order:
            return [label_of_key[key] for key in order]
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    # Categories in alphabetical order are pandas' default, and say nothing about time.
    if is_categorical and not series.cat.categories.is_monotonic_increasing:
        categories = dict.fromkeys(map(as_label, series.cat.categories))
        return [label for label in categories if label in labels]
    raise DataError(
        f"The waves {listing(labels)} have no evident order. Number them, or make the column an "
        "ordered categorical."
    )


def _sorted_codes(
    used: list[int], labels: list[Label], distinct: pd.Index, series: pd.Series, what: str
) -> list[int]:
    """Return the ``used`` codes in the order in which their groups or waves are shown.

    ``distinct`` are the values of ``series`` by code, and ``labels`` their plain forms. Numbers,
    dates and categories keep their own order. Text is sorted alphabetically, except that waves must
    be in the order of time.
    """
    is_categorical = isinstance(series.dtype, pd.CategoricalDtype)
    categories_decide = is_categorical and (what != "wave" or series.cat.ordered)
    if categories_decide or distinct.dtype.kind in "biufmM":
        ranks = np.argsort(distinct.argsort())
        return sorted(used, key=ranks.__getitem__)
    if what == "wave":
        code_of_label = {labels[code]: code for code in used}
        return [code_of_label[label] for label in _in_order_of_time(series, list(code_of_label))]
    return sorted(used, key=lambda code: (isinstance(labels[code], str), labels[code]))


def _title(series: pd.Series, default: str) -> str:
    """Return the column's question if its file has a short one, or else its name."""
    question = str(series.attrs.get("questions", {}).get(series.name, ""))
    if 0 < len(question) <= INPUT.longest_group_title:
        return question
    return default if series.name is None else str(series.name)


def grouping(rows: Rows, column: Any, what: str, data: Any = None) -> Grouping:
    """Code the user's column of groups, persons or waves. A name is looked up in ``data``.

    Only labels with a row in the fit get a code, and there must be two. Blank text is no label.
    """
    series = _as_series(rows, column, what, data)
    codes, distinct = pd.factorize(series)
    labels = list(map(as_label, distinct.tolist()))
    # Values such as "UK" and "UK " have one label, and take the code of the first of them.
    code_of_label: dict[Label, int] = {}
    merged_codes = [code_of_label.setdefault(label, code) for code, label in enumerate(labels)]
    codes = np.array([*merged_codes, -1])[codes]

    in_fit = rows.design.row_weights() > 0
    used = np.unique(codes[in_fit & (codes >= 0)]).tolist()
    used = [code for code in used if str(labels[code]).strip()]
    noun = "group" if what == "labels" else what
    if len(used) < 2:
        raise DataError(
            f"The fitted rows have {plural(len(used), noun)}, and a comparison needs two."
        )
    if what == "wave" and len(used) > INPUT.most_waves:
        raise DataError(f"There are {len(used):,} waves; use {INPUT.most_waves} at most.")

    used = _sorted_codes(used, labels, distinct, series, what)
    final_codes = np.full(len(labels) + 1, -1)  # the last entry is for the rows without a label
    final_codes[used] = np.arange(len(used))
    absent = tuple(
        label
        for label, code in code_of_label.items()
        if final_codes[code] < 0 and str(label).strip()
    )
    used_labels = [labels[code] for code in used]
    return Grouping(_title(series, noun), used_labels, final_codes[codes], absent)


def wave_gaps(rows: Rows, persons: Grouping, waves: Grouping) -> Ints:
    """Return how many waves lie from each of a person's rows to their next: 1 for neighbours."""
    known = np.flatnonzero(persons.known(rows) & waves.known(rows))
    in_order = known[np.lexsort((waves.codes[known], persons.codes[known]))]
    same_person = np.diff(persons.codes[in_order]) == 0
    return np.diff(waves.codes[in_order])[same_person]


def check_panel(rows: Rows, persons: Grouping, waves: Grouping) -> None:
    """Refuse rows in which people cannot be followed from wave to wave.

    Nobody may have two rows in one wave, and somebody must have two waves. A person's rows must all
    have the same frequency, since that counts the people with this history.
    """
    known = np.flatnonzero(persons.known(rows) & waves.known(rows))
    person = persons.codes[known]
    wave = waves.codes[known]
    is_repeat = pd.Index(person * len(waves.labels) + wave).duplicated()
    if is_repeat.any():
        first = is_repeat.argmax()
        raise DataError(
            f"Person {persons.labels[person[first]]!r} has more than one row in wave "
            f"{waves.labels[wave[first]]!r}; {plural(int(is_repeat.sum()), 'row')} repeat a person "
            "and wave. Keep one of each."
        )
    if np.bincount(person).max(initial=0) < 2:
        raise DataError("No person has two waves, so nobody can be followed. Compare the groups.")
    frequencies = rows.design.frequencies[known]
    last_frequencies = np.zeros(len(persons.labels))
    last_frequencies[person] = frequencies
    if (last_frequencies[person] != frequencies).any():
        raise DataError(
            Message(
                "counts_differ_by_wave",
                "{freq_weights:bare} differ between a person's waves. They must count people.",
            )
        )

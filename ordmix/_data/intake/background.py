"""The columns outside the fit: covariates, outcomes, and the background that a report shows.

An `Entry` is what was decided for a column: its kind, its levels in order, and its missing values.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.answers.keys import Label, answer_key, as_label, without
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.columns.names import families, is_personal
from ordmix._data.intake.policies import BACKGROUND
from ordmix._data.intake.selectors import named_columns
from ordmix._options import listing
from ordmix.exceptions import DataError

MOST_BACKGROUND = 20  # columns that a report shows
TOO_MANY = "too many to show unasked"


def prepared(series: pd.Series, entry: Entry) -> pd.Series:
    """Return a column as a covariate or an outcome: its missing values blank, its type its kind's.

    Nominal numbers become categories, and words with a known order become ordered ones.
    """
    series = without(series, entry.missing_values)
    if entry.kind == "nominal" and series.dtype.kind in "iuf":
        return series.astype("category")
    is_text = series.dtype.kind not in "biuf"
    if is_text and entry.levels and set(series.dropna().unique()) <= set(entry.levels):
        ordered = pd.Categorical(series.astype(object), entry.levels, ordered=True)
        return pd.Series(ordered, series.index, name=series.name)
    return series


def in_order(series: pd.Series, levels: Sequence[Label], role: str) -> pd.Series:
    """Return a column of groups or waves as categories in the user's order, which must hold all.

    Numbers that the order leaves rising stay numbers, since they may be the waves' times.
    """
    level_of_key = {answer_key(level): level for level in levels}
    values = series.dropna().unique()
    if others := [as_label(x) for x in values if answer_key(x) not in {None, *level_of_key}]:
        raise DataError(
            f"The {role} {series.name!r} has {listing(others)}, which is not among its levels "
            f"{listing(levels)}. List it there, or declare it missing."
        )
    if series.dtype.kind in "iuf" and pd.Index(level_of_key).is_monotonic_increasing:
        return series
    as_levels = series.astype(object).map({x: level_of_key.get(answer_key(x)) for x in values})
    return as_levels.astype(pd.CategoricalDtype(list(level_of_key.values()), ordered=True))


def candidates(names: Sequence[Hashable], entries: Mapping[Hashable, Entry]) -> list[Hashable]:
    """Return the background columns that a report may show, the personal ones first."""
    measured = [name for name in names if entries[name].kind == "continuous"]
    kin = dict(zip(measured, families(measured, [""] * len(measured)), strict=True))
    sizes = Counter(filter(None, kin.values()))
    # A long numbered series of measurements is the items' timings, or their like.
    single = [name for name in names if sizes[kin.get(name, "")] < BACKGROUND.least_series]
    ranked = sorted(single, key=lambda name: not is_personal(name, entries[name].question))
    return ranked[: BACKGROUND.most_candidates]


def _holds_codes(column: pd.Series, entry: Entry) -> bool:
    """A few whole numbers may stand for regions or parties, whose mean would say nothing."""
    few = column.dtype.kind in "iuf" and column.nunique() <= BACKGROUND.most_groups
    return few and entry.reason is not Reason.DECLARED_NUMBER and not (column.dropna() % 1).any()


def _as_shown(column: pd.Series, entry: Entry) -> pd.Series:
    return column.astype("Int64").astype("category") if _holds_codes(column, entry) else column


def _obstacle(column: pd.Series) -> str:
    """Return why a report does not show this column by cluster unasked; empty if it does."""
    n_values = column.nunique()
    if n_values < 2:
        return "the same for everyone"
    if column.notna().mean() <= BACKGROUND.least_answered:
        return "answered by too few"
    if column.dtype.kind not in "iuf" and n_values > BACKGROUND.most_groups:
        return f"over {BACKGROUND.most_groups} categories"
    if column.dtype.kind in "iuf" and column.median() > BACKGROUND.largest_typical:
        return "numbers so large that they may be times or codes"
    return ""


class Background(NamedTuple):
    shown: pd.DataFrame
    not_shown: dict[Hashable, str]  # with the reason


def shown_background(
    whole: pd.DataFrame, names: Sequence[Hashable], entries: Mapping[Hashable, Entry]
) -> Background:
    """Return the first of these columns that a table by cluster can show, and why not the rest."""
    obstacles = {name: _obstacle(whole[name]) for name in names}
    showable = [name for name in names if not obstacles[name]]
    obstacles |= dict.fromkeys(showable[MOST_BACKGROUND:], TOO_MANY)
    shown = whole[showable[:MOST_BACKGROUND]].copy()
    for name in shown:
        shown[name] = _as_shown(shown[name], entries[name])
    return Background(shown, {name: reason for name, reason in obstacles.items() if reason})


class JudgedColumns(NamedTuple):
    """All the user's columns, with what was decided for each."""

    frame: pd.DataFrame
    entries: Mapping[Hashable, Entry]

    def named(self, asked: Any) -> list[Hashable]:
        return named_columns(asked, list(self.frame.columns), "background")

    def as_background(self, names: Sequence[Hashable], keys: Sequence[Hashable]) -> pd.DataFrame:
        """Return the columns ready to be shown by cluster, after the ``keys`` as they are."""
        shown = self.frame[[*keys, *names]].copy()
        for name in names:
            entry = self.entries[name]
            shown[name] = _as_shown(prepared(shown[name], entry), entry)
        shown.attrs = {"questions": {name: self.entries[name].question for name in names}}
        return shown

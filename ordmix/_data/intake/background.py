"""The columns outside the fit: covariates, outcomes, and the background that a report shows.

An `Entry` is what was decided for a column: its kind, its levels in order, and its missing values.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from ordmix._data.answers.keys import Label, answer_key, as_label, without
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.columns.names import families, is_personal
from ordmix._data.intake.policies import BACKGROUND
from ordmix._options import listing
from ordmix.exceptions import DataError

MOST_BACKGROUND = 20  # columns that a report shows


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


def shown_background(
    whole: pd.DataFrame, names: Sequence[Hashable], entries: Mapping[Hashable, Entry]
) -> pd.DataFrame:
    """Return the first of these columns that a table by cluster can show.

    Each must vary, be answered by enough people, and be numbers or have few categories.
    """

    def showable(name: Hashable) -> bool:
        column = whole[name]
        n_values = column.nunique()
        fits_a_table = column.dtype.kind in "iuf" or n_values <= BACKGROUND.most_groups
        return column.notna().mean() > BACKGROUND.least_answered and n_values > 1 and fits_a_table

    chosen = list(filter(showable, names))[:MOST_BACKGROUND]
    shown = whole[chosen].copy()
    for name in chosen:
        if _holds_codes(shown[name], entries[name]):
            shown[name] = shown[name].astype("Int64").astype("category")
    return shown

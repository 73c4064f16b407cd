"""The columns outside the fit: covariates, outcomes, and the background that a report shows."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from ordmix._data.answers.keys import without
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.columns.names import families, is_personal

MOST_BACKGROUND, _MOST_GROUPS, _LEAST_SERIES = 20, 15, 6


def prepared(series: pd.Series, entry: Entry) -> pd.Series:
    """A column outside the fit, as a covariate or an outcome."""
    series = without(series, entry.missing_values)
    if entry.kind == "nominal" and series.dtype.kind in "iuf":
        return series.astype("category")
    if (
        entry.levels
        and series.dtype.kind not in "biuf"
        and set(series.dropna().unique()) <= set(entry.levels)
    ):
        return pd.Series(
            pd.Categorical(series.astype(object), entry.levels, ordered=True),
            series.index,
            name=series.name,
        )
    return series


def candidates(names: Sequence[Hashable], entries: Mapping[Hashable, Entry]) -> list[Hashable]:
    """The background columns that a report may show, the personal ones first."""
    measured = [name for name in names if entries[name].kind == "continuous"]
    kin = dict(zip(measured, families(measured, [""] * len(measured)), strict=True))
    sizes = Counter(filter(None, kin.values()))
    # A long numbered series of measurements is the items' timings, or their like.
    single = [name for name in names if sizes[kin.get(name, "")] < _LEAST_SERIES]
    ranked = sorted(single, key=lambda name: not is_personal(name, entries[name].question))
    return ranked[: 3 * MOST_BACKGROUND]


def _holds_codes(column: pd.Series, entry: Entry) -> bool:
    """A few whole numbers may stand for regions or parties, whose mean would say nothing."""
    few = column.dtype.kind in "iuf" and column.nunique() <= _MOST_GROUPS
    return few and entry.reason is not Reason.DECLARED_NUMBER and not (column.dropna() % 1).any()


def shown_background(
    whole: pd.DataFrame, names: Sequence[Hashable], entries: Mapping[Hashable, Entry]
) -> pd.DataFrame:
    """The first that a table by cluster can show."""

    def showable(name: Hashable) -> bool:
        column = whole[name]
        numeric = column.dtype.kind in "iuf"
        return column.notna().mean() > 0.3 and 1 < column.nunique() <= (
            len(column) if numeric else _MOST_GROUPS
        )

    chosen = list(filter(showable, names))[:MOST_BACKGROUND]
    shown = whole[chosen].copy()
    for name in chosen:
        if _holds_codes(shown[name], entries[name]):
            shown[name] = shown[name].astype("Int64").astype("category")
    return shown

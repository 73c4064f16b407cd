"""The columns outside the fit: covariates, outcomes, and the background that a report shows."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd

from ordmix._columns.entries import Entry
from ordmix._data.answers import Label, without

MOST_BACKGROUND, _MOST_GROUPS = 20, 15


def prepared(series: pd.Series, entry: Entry, codes: Sequence[Label]) -> pd.Series:
    """A column outside the fit, as a covariate or an outcome."""
    series = without(series, codes)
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


def shown_background(
    whole: pd.DataFrame, names: Sequence[Hashable], entries: Mapping[Hashable, Entry]
) -> list[Hashable]:
    """Those that a table by cluster can show, the personal ones first."""

    def showable(name: Hashable) -> bool:
        column = whole[name]
        numeric = column.dtype.kind in "iuf"
        return column.notna().mean() > 0.3 and 1 < column.nunique() <= (
            len(column) if numeric else _MOST_GROUPS
        )

    ranked = sorted(names, key=lambda name: "background variable" not in entries[name].reason)
    chosen = {name for name in ranked[: 3 * MOST_BACKGROUND] if showable(name)}
    return [name for name in names if name in [n for n in ranked if n in chosen][:MOST_BACKGROUND]]

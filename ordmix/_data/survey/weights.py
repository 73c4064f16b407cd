"""From the user's counts, weights, sampling units and strata to a checked design."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.design import Design
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

DESIGN_OPTIONS = ("freq_weights", "weights", "psu", "strata")


def is_name(option: Any) -> bool:
    return option is not None and isinstance(option, Hashable) and not isinstance(option, tuple)


def names_column(option: Any, frame: pd.DataFrame) -> Hashable | None:
    """The column that an option takes out of the items: by its name, or by being that column."""
    if isinstance(option, pd.Series):
        return option.name if option.name in frame and option.equals(frame[option.name]) else None
    return option if is_name(option) else None


def aligned(data: Any, index: pd.Index, what: str) -> Any:
    """A Series or frame in the order of ``index``."""
    if data.index.equals(index):
        return data
    if data.index.is_unique and index.is_unique and index.isin(data.index).all():
        return data.loc[index]
    raise DataError(
        f"The index of {what} does not match that of the answers, so its rows cannot be paired "
        "with theirs. Give both the same index."
    )


def column_of(option: Any, what: str, frame: pd.DataFrame) -> pd.Series | None:
    """An option given as a column name, a Series or an array."""
    if option is None:
        return None
    if is_name(option):
        if option not in frame.columns:
            raise DataError(
                f"{what} names {option!r}, which is not a column. "
                f"{suggestion(option, frame.columns)}"
            )
        return frame[option]
    if np.shape(option) != (len(frame),):
        raise DataError(
            f"{what} needs one value for each of the {len(frame):,} rows; got shape "
            f"{np.shape(option)}."
        )
    if isinstance(option, pd.Series):
        return aligned(option, frame.index, what)
    return pd.Series(np.asarray(option), frame.index)


def _label(series: pd.Series, what: str) -> str:
    return what if series.name is None else f"{what} ({series.name!r})"


def first_row(index: pd.Index, bad: Bools) -> str:
    """By its label; or by its place, if the rows have no labels of their own."""
    if index.equals(pd.RangeIndex(len(index))):
        return f"row {bad.argmax() + 1:,}, counting from 1"
    return f"row {listing(index[bad].tolist()[:1])}"


def _first_value(series: pd.Series, bad: Bools) -> str:
    return f"{listing(series[bad].tolist()[:1])} in {first_row(series.index, bad)}"


def amounts(series: pd.Series, what: str, *, signed: bool = False) -> Floats:
    """Counts or weights: finite, and unless they may be ``signed``, not negative."""
    numbers = pd.to_numeric(
        series.astype(object) if series.dtype.kind not in "biuf" else series, errors="coerce"
    )
    values = numbers.to_numpy(float, copy=True, na_value=np.nan)
    for bad, fault in (
        (~np.isfinite(values), "missing or not a finite number"),
        ((values < 0) & (not signed), "negative"),
    ):
        if bad.any():
            raise DataError(
                f"The {_label(series, what)} must be numbers{'' if signed else ' of 0 or more'}, "
                f"but {bad.sum():,} of them are {fault}: {_first_value(series, bad)}. Correct or "
                "remove those rows."
            )
    if not values.any():
        raise DataError(f"The {_label(series, what)} are all 0, so there is nobody to fit.")
    return values


def _groups(series: pd.Series, what: str) -> Ints:
    absent = series.isna().to_numpy()
    if absent.any():
        raise DataError(
            f"{_label(series, what)} is missing in {absent.sum():,} rows: "
            f"{_first_value(series, absent)}."
        )
    return pd.factorize(series, sort=True)[0]


def _renumbered(groups: Ints, present: Bools) -> Ints:
    numbers = np.full(len(groups), -1)
    numbers[present] = np.unique(groups[present], return_inverse=True)[1]
    return numbers


class Replicates(NamedTuple):
    weights: Floats  # (R, rows), the sampling weight included
    multipliers: Floats  # (R,)


def make_design(
    frequencies: Floats,
    in_fit: Bools,
    weights: Floats | None,
    psu: pd.Series | None,
    strata: pd.Series | None,
    replicates: Replicates | None = None,
) -> Design:
    """A sampling unit still counts as sampled when none of its rows is in the fit."""
    counted = frequencies * in_fit
    if weights is not None:
        largest = weights.max()
        scale = counted.sum() / (counted @ (weights / largest))
        weights = weights / largest * scale
        if replicates is not None:
            scaled = replicates.weights / largest * scale
            return Design(counted, weights, replicates=scaled, multipliers=replicates.multipliers)
    sampled = frequencies > 0
    layers = None if strata is None else _renumbered(_groups(strata, "strata"), sampled)
    layer = np.zeros(len(counted), int) if layers is None else layers
    units = None
    if psu is not None:
        # Units are often numbered afresh within each stratum.
        units = _renumbered(layer * len(layer) + _groups(psu, "psu"), sampled)
        sizes = np.bincount(layer[sampled][np.unique(units[sampled], return_index=True)[1]])
    else:
        sizes = np.bincount(layer[sampled], frequencies[sampled])
    if strata is not None and sizes.min() < 2:
        lonely = strata[sampled & (sizes[layer] < 2)].drop_duplicates().tolist()
        raise DataError(
            f"Stratum {listing(lonely)} has a single sampling unit, so its variance cannot be "
            "estimated. Merge it with a similar stratum."
        )
    if psu is not None and sizes.min() < 2:
        raise DataError("psu has a single sampling unit; errors need at least two.")
    return Design(
        counted,
        weights,
        units,
        layers,
        frequencies if layers is not None and units is None else None,
    )

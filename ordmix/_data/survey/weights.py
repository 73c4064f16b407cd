"""From the user's counts, weights, sampling units and strata to a checked design.

An ``option`` is what the user passed for one of these: the name of a column of the answers'
``frame``, a Series or an array. ``what`` is how an error's text calls it. A row's *frequency* is
the number of respondents that it stands for, and a PSU is a primary sampling unit.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.survey.design import Design
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

DESIGN_OPTIONS = ("freq_weights", "weights", "psu", "strata")


class Replicates(NamedTuple):
    """R sets of replicate weights, which stand in for PSUs and strata."""

    weights: Floats  # (R, rows), the sampling weight included
    multipliers: Floats  # (R,) of each replicate's squared deviation, in a variance


def is_name(option: Any) -> bool:
    """Return whether an option is the name of a column, and not the values themselves."""
    return option is not None and isinstance(option, Hashable) and not isinstance(option, tuple)


def names_column(option: Any, frame: pd.DataFrame) -> Hashable | None:
    """Return the column that an option names, or is a copy of. That column is then no item."""
    if isinstance(option, pd.Series):
        is_column = option.name in frame and option.equals(frame[option.name])
        return option.name if is_column else None
    return option if is_name(option) else None


def aligned(data: Any, index: pd.Index, what: str) -> Any:
    """Return a Series or frame in the order of ``index``, or refuse it if they do not pair up."""
    if data.index.equals(index):
        return data
    if data.index.is_unique and index.is_unique and index.isin(data.index).all():
        return data.loc[index]
    raise DataError(
        f"The index of {what} does not match that of the answers, so its rows cannot be paired "
        "with theirs. Give both the same index."
    )


def column_of(option: Any, what: str, frame: pd.DataFrame) -> pd.Series | None:
    """Return an option as a Series with a value for each row of ``frame``; None if not given."""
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
    """Name the first ``bad`` row by its label, or by its number if the rows have no labels."""
    if index.equals(pd.RangeIndex(len(index))):
        return f"row {bad.argmax() + 1:,}, counting from 1"
    return f"row {listing(index[bad].tolist()[:1])}"


def _first_value(series: pd.Series, bad: Bools) -> str:
    return f"{listing(series[bad].tolist()[:1])} in {first_row(series.index, bad)}"


def amounts(series: pd.Series, what: str, *, signed: bool = False) -> Floats:
    """Return counts or weights as floats, after checking them.

    They must be finite and not all 0. Unless they may be ``signed``, none may be negative.
    """
    is_numeric = series.dtype.kind in "biuf"
    numbers = pd.to_numeric(series if is_numeric else series.astype(object), errors="coerce")
    values = numbers.to_numpy(float, copy=True, na_value=np.nan)
    faults = {"missing or not a finite number": ~np.isfinite(values)}
    if not signed:
        faults["negative"] = values < 0
    allowed = "numbers" if signed else "numbers of 0 or more"
    for fault, bad in faults.items():
        if bad.any():
            raise DataError(
                f"The {_label(series, what)} must be {allowed}, but {bad.sum():,} of them are "
                f"{fault}: {_first_value(series, bad)}. Correct or remove those rows."
            )
    if not values.any():
        raise DataError(f"The {_label(series, what)} are all 0, so there is nobody to fit.")
    return values


def _group_numbers(series: pd.Series, what: str) -> Ints:
    """Return each row's PSU or stratum as a number from 0. Every row must have one."""
    missing = series.isna().to_numpy()
    if missing.any():
        raise DataError(
            f"{_label(series, what)} is missing in {missing.sum():,} rows: "
            f"{_first_value(series, missing)}."
        )
    numbers, _ = pd.factorize(series, sort=True)
    return numbers


def _renumbered(groups: Ints, present: Bools) -> Ints:
    """Number the groups of the ``present`` rows from 0 without gaps. Other rows get -1."""
    _, ranks = np.unique(groups[present], return_inverse=True)
    numbers = np.full(len(groups), -1)
    numbers[present] = ranks
    return numbers


def _numbered_psus_and_strata(
    frequencies: Floats, psu: pd.Series | None, strata: pd.Series | None
) -> tuple[Ints | None, Ints | None]:
    """Return each row's PSU and stratum as numbers from 0, or None for what was not given.

    A variance needs two sampling units in each stratum, so fewer are refused. Without PSUs, the
    respondents are the units.
    """
    n_rows = len(frequencies)
    sampled = frequencies > 0
    stratum_of_row: Ints = np.zeros(n_rows, int)
    if strata is not None:
        stratum_of_row = _renumbered(_group_numbers(strata, "strata"), sampled)

    if psu is None:
        psu_of_row = None
        units_in_stratum = np.bincount(stratum_of_row[sampled], frequencies[sampled])
    else:
        # PSUs are often numbered afresh within each stratum, so it takes both to identify one.
        psu_of_row = _renumbered(stratum_of_row * n_rows + _group_numbers(psu, "psu"), sampled)
        _, first_rows = np.unique(psu_of_row[sampled], return_index=True)
        units_in_stratum = np.bincount(stratum_of_row[sampled][first_rows])

    if strata is not None and units_in_stratum.min() < 2:
        is_lonely = sampled & (units_in_stratum[stratum_of_row] < 2)
        lonely = strata[is_lonely].drop_duplicates().tolist()
        raise DataError(
            f"Stratum {listing(lonely)} has a single sampling unit, so its variance cannot be "
            "estimated. Merge it with a similar stratum."
        )
    if psu is not None and units_in_stratum.min() < 2:
        raise DataError("psu has a single sampling unit; errors need at least two.")
    return psu_of_row, None if strata is None else stratum_of_row


def make_design(
    frequencies: Floats,
    in_fit: Bools,
    weights: Floats | None,
    psu: pd.Series | None,
    strata: pd.Series | None,
    replicates: Replicates | None = None,
) -> Design:
    """Return the design, with the sampling weights scaled to a mean of 1 over those in the fit.

    Rows that are not ``in_fit`` get frequency 0. Their sampling units still count as sampled,
    which is what the variance for a subpopulation needs.
    """
    fitted = frequencies * in_fit
    if weights is not None:
        largest = weights.max()  # divided out first, so that huge weights cannot overflow
        scale = fitted.sum() / (fitted @ (weights / largest))
        weights = weights / largest * scale
        if replicates is not None:
            scaled = replicates.weights / largest * scale
            return Design(fitted, weights, replicates=scaled, multipliers=replicates.multipliers)
    psu_of_row, stratum_of_row = _numbered_psus_and_strata(frequencies, psu, strata)
    # Where the respondents are the units, the strata's sizes need the rows outside the fit too.
    sampled = frequencies if strata is not None and psu is None else None
    return Design(fitted, weights, psu_of_row, stratum_of_row, sampled)

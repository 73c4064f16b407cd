"""The app's choice of rows: which rows a filter keeps, and the same in words and as Python.

A row is *blank* in a column if it has no value there, or one that means no answer.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools
from ordmix._cli.choices import Choices, RowFilter
from ordmix._data.answers.keys import Label, answer_key
from ordmix._options import listing


def _spellings(column: pd.Series, answers: Sequence[Label]) -> list[Any]:
    """Return the values in the column's cells that stand for these answers."""
    keys = set(map(answer_key, answers))
    return [value for value in column.dropna().unique().tolist() if answer_key(value) in keys]


def _kept_by(row_filter: RowFilter, column: pd.Series, missing: Sequence[Label]) -> Bools:
    is_blank = column.isna() | column.isin(_spellings(column, missing))
    is_kept = pd.Series(True, column.index)
    if row_filter.answers is not None:
        is_kept &= column.isin(_spellings(column, row_filter.answers))
    if row_filter.has_range:
        is_kept &= pd.to_numeric(column, errors="coerce").between(*row_filter.ends)
    return np.where(is_blank, row_filter.keeps_blanks, is_kept.to_numpy(bool, na_value=False))


def _acting(choices: Choices, frame: pd.DataFrame) -> Mapping[str, Bools]:
    """Return the kept rows of each filter that leaves some out."""
    kept = {
        name: _kept_by(row_filter, frame[name], choices.columns[name].missing_values)
        for name, row_filter in choices.where.items()
    }
    return {name: rows for name, rows in kept.items() if not rows.all()}


def kept_rows(choices: Choices, frame: pd.DataFrame) -> Bools | None:
    """Return the rows that all the filters keep, or None if that is every row."""
    kept = list(_acting(choices, frame).values())
    return np.all(kept, axis=0) if kept else None


def _condition(name: str, row_filter: RowFilter) -> str:
    parts = []
    if row_filter.answers is not None:
        parts.append(f"one of {listing(row_filter.answers, 20)}")
    if row_filter.low is not None:
        parts.append(f"{row_filter.low:.12g} or more")
    if row_filter.high is not None:
        parts.append(f"{row_filter.high:.12g} or less")
    if not parts:
        return f"{name!r} is not blank"
    return f"{name!r} is {' and '.join(parts)}{', or blank' if row_filter.keeps_blanks else ''}"


def in_words(choices: Choices, frame: pd.DataFrame) -> str:
    conditions = (_condition(name, choices.where[name]) for name in _acting(choices, frame))
    return f"the rows where {'; and '.join(conditions)}"


def as_python(choices: Choices, frame: pd.DataFrame) -> list[str]:
    """Return the lines that mark the kept rows of ``data`` in ``kept``; none if all are kept."""
    lines = []
    for name in _acting(choices, frame):
        row_filter = choices.where[name]
        column = f"data[{name!r}]"
        blank = f"{column}.isna()"
        if codes := _spellings(frame[name], choices.columns[name].missing_values):
            blank = f"({blank} | {column}.isin({codes!r}))"
        conditions = []
        if row_filter.answers is not None:
            conditions.append(f"{column}.isin({_spellings(frame[name], row_filter.answers)!r})")
        for sign, end in ((">=", row_filter.low), ("<=", row_filter.high)):
            if end is not None:
                conditions.append(f'(pd.to_numeric({column}, errors="coerce") {sign} {end!r})')
        if row_filter.keeps_blanks:
            lines.append(f"kept &= ({' & '.join(conditions)}) | {blank}")
        else:
            lines.append(f"kept &= {' & '.join([*conditions, f'~{blank}'])}")
    return ["kept = pd.Series(True, data.index)", *lines] if lines else []

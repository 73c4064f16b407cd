"""When two cells hold the same answer.

A cell's *label* is its value in plain Python, as tables and saved files show it. Its *key* is the
form by which cells are compared: a float for any number, and standardised text for the rest.

A *missing code* is a value, such as 99 or "Refused", that the user declares to mean no answer. An
SPSS or Stata file has both a number and a text for an answer, and the user may name either.
``frame.attrs["codes"][column]`` then maps each text to its number.
"""

import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Label = bool | int | float | str
Key = float | str

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
# Typographic apostrophes and dashes become the keyboard's.
_PUNCTUATION = str.maketrans("\u2018\u2019`\u00b4\u2013\u2014\u2212", "''''---")


class Annotations(dict[Any, Any]):
    """A dict by column for ``frame.attrs``, which pandas would copy whole at every step."""

    def __deepcopy__(self, _: Any) -> "Annotations":
        return self


def file_codes(series: pd.Series) -> Mapping[Any, float]:
    """Return the number that a column's file has for each of its labels, if it has any."""
    return series.attrs.get("codes", {}).get(series.name, {})


def as_label(value: Any) -> Label:
    """Return a value in plain Python: a whole number as an int, and text with tidy spacing."""
    if type(value) is int:
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        number = float(value)
        return int(number) if number.is_integer() else number
    return " ".join(str(value).split())


def answer_key(value: Any) -> Key | None:
    """Return the form by which a cell is compared with others; None if it is blank.

    It is equal for 3, 3.0 and "3", and for text that differs only in case, spacing, the style of
    its apostrophes and dashes, or a full stop after its last word.
    """
    if type(value) is int:  # the usual case, for which the checks below are slow
        return float(value)
    if not isinstance(value, str) and pd.isna(value) is True:
        return None
    label = as_label(value)
    if not isinstance(label, str):
        return float(label)
    text = unicodedata.normalize("NFKC", label.translate(_PUNCTUATION)).casefold()
    text = text.replace("\u200b", "").replace("\ufeff", "")  # characters without a width
    text = " ".join(text.split())
    if _NUMBER.fullmatch(text):
        return float(text)
    if text.endswith(".") and text[-2:-1].isalpha():
        text = text[:-1]
    return text or None


def key_codes(labels: Sequence[Label]) -> dict[Key | None, int]:
    """Return each label's index, by its key. A boolean is also known as "true" or "false"."""
    by_name: dict[Key | None, int] = {
        str(label).lower(): k for k, label in enumerate(labels) if isinstance(label, bool)
    }
    return by_name | {answer_key(label): k for k, label in enumerate(labels)}


def spellings(series: pd.Series, codes: Sequence[Any]) -> list[Any]:
    """Return the missing ``codes``, and what else stands for them in this column.

    If the column's file labels 9 as "Refused", then a numeric column adds 9 for "Refused", and any
    other adds "Refused" for 9.
    """
    written = list(codes)
    if not written:
        return written
    keys = set(map(answer_key, codes))
    is_numeric = series.dtype.kind in "iuf"
    for label, number in file_codes(series).items():
        if is_numeric and answer_key(label) in keys:
            written.append(as_label(number))
        elif not is_numeric and number in keys:
            written.append(label)
    return written


def without(series: pd.Series, codes: Sequence[Any]) -> pd.Series:
    """Return the column with NaN wherever it holds one of the missing ``codes``.

    If the codes were its only text, as in 1, 2, "n/a", the column becomes numeric.
    """
    keys = set(map(answer_key, spellings(series, codes))) - {None}
    if not keys:
        return series
    if series.dtype.kind in "iuf":
        return series.mask(series.isin([key for key in keys if isinstance(key, float)]))
    matches = [value for value in series.dropna().unique() if answer_key(value) in keys]
    is_code = series.isin(matches)
    if not is_code.any():
        return series
    rest = series.mask(is_code)
    is_text = not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind != "b"
    if is_text and all(isinstance(answer_key(value), float) for value in rest.dropna().unique()):
        return rest.map(answer_key).astype(float)
    return rest


def _holds(series: pd.Series, code: Label) -> bool:
    return bool(without(series, [code]).count() < series.count())


def codes_seen(frame: pd.DataFrame, names: Iterable[Any], codes: Sequence[Label]) -> list[Label]:
    """Return the missing ``codes`` that at least one of the named columns holds."""
    columns = [frame[name] for name in names]
    return [code for code in codes if any(_holds(column, code) for column in columns)]


def unseen_codes(frame: pd.DataFrame, declared: Mapping[Hashable, Sequence[Label]]) -> list[Label]:
    """Return the missing codes, ``declared`` by column, that never occur, and may be misspelt.

    A code is seen if any column for which it is declared holds it, or has it as a category. It is
    also seen if ``attrs["elsewhere"]`` lists it, as found in a covariate outside this frame.
    """
    unseen = {code for codes in declared.values() for code in codes}
    unseen -= set(frame.attrs.get("elsewhere", ()))
    for name, codes in declared.items():
        sought = unseen.intersection(codes)
        if not sought:
            continue
        series = frame[name]
        if isinstance(series.dtype, pd.CategoricalDtype):
            categories = pd.Series(series.cat.categories, name=name)
            categories.attrs = series.attrs
            series = categories
        unseen -= {code for code in sought if _holds(series, code)}
    return sorted(unseen, key=str)

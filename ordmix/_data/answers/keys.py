"""When two cells hold the same answer."""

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
_PUNCTUATION = str.maketrans("\u2018\u2019`\u00b4\u2013\u2014\u2212", "''''---")


class Annotations(dict[Any, Any]):
    """A dict by column for ``frame.attrs``, which pandas would copy whole at every step."""

    def __deepcopy__(self, _: Any) -> "Annotations":
        return self


def as_label(value: Any) -> Label:
    """A plain Python value that stands for ``value`` in tables and saved files."""
    if type(value) is int:
        return value
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return int(float(value)) if float(value).is_integer() else float(value)
    return " ".join(str(value).split())


def answer_key(value: Any) -> Key | None:
    """Equal for 3, 3.0 and "3", and for text that differs in case, spacing or a full stop.

    None if blank.
    """
    if type(value) is int:  # the usual case, for which the checks below are slow
        return float(value)
    if not isinstance(value, str) and pd.isna(value) is True:
        return None
    label = as_label(value)
    if not isinstance(label, str):
        return float(label)
    text = unicodedata.normalize("NFKC", label.translate(_PUNCTUATION)).casefold()
    text = " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())
    if _NUMBER.fullmatch(text):
        return float(text)
    return (text[:-1] if text[-1:] == "." and text[-2:-1].isalpha() else text) or None


def codes_seen(frame: pd.DataFrame, names: Iterable[Any], codes: Sequence[Label]) -> list[Label]:
    """The codes that one of these columns holds."""
    columns = [frame[name] for name in names]
    return [code for code in codes if any(without(c, [code]).count() < c.count() for c in columns)]


def unseen_codes(frame: pd.DataFrame, declared: Mapping[Hashable, Sequence[Label]]) -> list[Label]:
    """Those that no column has, nor knows as a category."""
    unseen = {code for codes in declared.values() for code in codes}
    unseen -= set(frame.attrs.get("elsewhere", ()))
    for name, codes in declared.items():
        if mine := unseen.intersection(codes):
            series = frame[name]
            listed = isinstance(series.dtype, pd.CategoricalDtype)
            values = pd.Series(series.cat.categories, name=name) if listed else series
            values.attrs = series.attrs
            unseen -= {code for code in mine if without(values, [code]).count() < values.count()}
    return sorted(unseen, key=str)


def key_codes(labels: Sequence[Label]) -> dict[Key | None, int]:
    """Each label's place, by its key. A boolean is also known by its name, as in text files."""
    named: dict[Key | None, int] = {
        str(label).lower(): k for k, label in enumerate(labels) if isinstance(label, bool)
    }
    return {**named, **{answer_key(label): k for k, label in enumerate(labels)}}


def spellings(series: pd.Series, codes: Sequence[Any]) -> list[Any]:
    """The codes, and the labels or codes that stand for the same answers in the column's file."""
    written, keys = list(codes), set(map(answer_key, codes))
    for label, code in (
        series.attrs.get("codes", {}).get(series.name, {}).items() if written else ()
    ):
        if series.dtype.kind in "iuf" and answer_key(label) in keys:
            written.append(as_label(code))
        elif series.dtype.kind not in "iuf" and code in keys:
            written.append(label)
    return written


def without(series: pd.Series, codes: Sequence[Any]) -> pd.Series:
    """With NaN wherever it holds one of the codes."""
    keys = set(map(answer_key, spellings(series, codes))) - {None}
    if not keys:
        return series
    if series.dtype.kind in "iuf":
        return series.mask(series.isin([key for key in keys if isinstance(key, float)]))
    blank = series.isin([value for value in series.dropna().unique() if answer_key(value) in keys])
    if not blank.any():
        return series
    rest = series.mask(blank)
    texts = not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind != "b"
    if texts and all(isinstance(answer_key(value), float) for value in rest.dropna().unique()):
        return rest.map(answer_key).astype(float)  # the codes were its only text
    return rest

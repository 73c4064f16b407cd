"""When two cells hold the same answer, and which answers are not on any scale."""

import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

Label = bool | int | float | str
Key = float | str

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_PUNCTUATION = str.maketrans("\u2018\u2019`\u00b4\u2013\u2014\u2212", "''''---")
_NON_ANSWER = re.compile(
    r"(i )?(do ?n[o']?t|does ?n[o']?t|can ?n?[o']?t) (know|say|choose|apply|remember|recall)\b.*"
    r"|(i('d| would)? )?(prefer|rather) not\b.*|declined?( to .*)?|refus(ed|al)( to .*)?"
    r"|not (applicable|answered|asked|stated|sure|relevant)\b.*"
    r"|no (answer|opinion|response|reply|data)\b.*"
    r"|#?n ?[/.]? ?a\.?|nan|null|dk(/.*)?|iap|inapplicable|unsure|unknown|missing|skipped|[.?-]+"
)
_CODE_PREFIX = re.compile(r"[\[(]?-?\d+ ?[-.):=\]]? ?")


def as_label(value: Any) -> Label:
    """A plain Python value that stands for ``value`` in tables and saved files."""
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


def key_codes(labels: Sequence[Label]) -> dict[Key | None, int]:
    """Each label's place, by its key. A boolean is also known by its name, as text files have it."""
    named = {str(label).lower(): k for k, label in enumerate(labels) if isinstance(label, bool)}
    return {**named, **{answer_key(label): k for k, label in enumerate(labels)}}


def without(series: pd.Series, codes: Iterable[Any]) -> pd.Series:
    """With NaN wherever it holds one of the codes."""
    keys = set(map(answer_key, codes)) - {None}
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


def is_non_answer(key: Key | None) -> bool:
    """ "Don't know", "N/A", "Prefer not to say" and their like, with or without a code in front."""
    if not isinstance(key, str):
        return False
    prefix = _CODE_PREFIX.match(key)
    rest = key[prefix.end() :] if prefix else ""
    return bool(_NON_ANSWER.fullmatch(key) or _NON_ANSWER.fullmatch(rest))

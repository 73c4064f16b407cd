"""The one order of answers and waves: from their numbers, or from a common rating scale.

Anything doubtful has no order here: the user is asked for one instead.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ordmix._data.answers.keys import Key
from ordmix._data.answers.vocabulary import (
    WORDS,
    any_of,
    languages,
    plain_words,
    rankings,
    unaccented,
    without_code,
)


def _words(pattern: str) -> re.Pattern[str]:
    """Whole words, in the scripts that put spaces between them."""
    letter = "[a-z\u0430-\u044f\u0620-\u064a]"
    return re.compile(rf"(?<!{letter})({any_of([pattern]).pattern})(?!{letter})")


_AMOUNTS = WORDS["amounts"]
_LESS, _MORE, _FILLER, _PER = (
    _words(_AMOUNTS[part]) for part in ("less", "more", "fillers", "per")
)
_UNITS = [
    (_words(pattern), dimension, float(size))
    for dimension, units in WORDS["units"].items()
    for size, pattern in units.items()
]
_ZERO = _AMOUNTS["zero"].split("|")
_NUMBER = re.compile(r"(?:(?:^|(?<=[ (\[]))(?<!\d )[+-])?\d[\d,.]*")
_CODED = re.compile(
    r"[\[(]?(?P<code>[+-]?\d+)(( ?[-.):=\]\u3001] ?| \(|_+)[^\d\s$\u20ac\u00a3]|\)$)"
)
_TRAILING = re.compile(r"\D*[^\W\d]\D*[(\[](?P<code>[+-]?\d+)[)\]]")
# A date, or what a spreadsheet makes of a range such as 2-3; and 1 000, 1/2 or 1:30.
_UNCLEAR = re.compile(
    r"\d+[-./]\d+[-./]\d|\d+[-. ]+(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
    r"|\d[ ']\d{3}|\d[/:]\d"
)


class _Amount(NamedTuple):
    number: float
    side: int = 0  # -1 for "under 5", 1 for "5 or more"
    unit: tuple[str, float] | None = None  # its dimension and size
    rest: str = ""  # the stems of its other words


def _number(digits: str) -> float | None:
    """None for "1.000", which is one in some countries and a thousand in others."""
    digits = digits.rstrip(".,")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", digits):
        return float(digits.replace(",", ""))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", digits):
        return None
    return float(digits.replace(",", ".")) if re.fullmatch(r"[+-]?\d+([.,]\d+)?", digits) else None


@lru_cache(4096)
def _amount(key: Key) -> _Amount | None:
    if not isinstance(key, str) or key in _ZERO:
        return _Amount(0.0, -2) if isinstance(key, str) else _Amount(key)
    text = unaccented(key)
    matches = list(_NUMBER.finditer(text))
    numbers = [x for match in matches if (x := _number(match[0])) is not None]
    if not 0 < len(numbers) == len(matches) < 3 or _UNCLEAR.search(text):
        return None
    sides = [side for side, words in ((-1, _LESS), (1, _MORE)) if words.search(text)]
    units = sorted((m.start(), k, size) for words, k, size in _UNITS for m in words.finditer(text))
    if units[1:] and len(numbers) < 2:
        return None
    if units and numbers != sorted(numbers) and units[0][0] > matches[-1].start():
        return None  # in 500-1k, the unit is not the first number's
    unit = (units[0][1], units[0][2]) if units else None
    if unit and _PER.search(text):
        unit = f"per {unit[0]}", 1 / unit[1]
    for words in (_NUMBER, _LESS, _MORE, *(words for words, *_ in _UNITS), _PER, _FILLER):
        text = words.sub(" ", text)
    rest = " ".join(word.rstrip("s")[:5] for word in dict.fromkeys(re.findall(r"[^\W\d_]+", text)))
    return _Amount(numbers[0], sum(sides) if len(numbers) < 2 else 0, unit, rest)


def _by_amount(keys: Sequence[Key]) -> list[tuple[float, int]] | None:
    """If the rest of each label is the same, but for a unit that we know."""
    amounts = [x for key in keys if (x := _amount(key))]
    units = {x.unit for x in amounts if x.unit}
    bare = any(x.number and not x.unit for x in amounts)
    rests = {x.rest for x in amounts} - {""}
    if len(amounts) < len(keys) or len(rests) > 1 or len({kind for kind, _ in units}) > 1:
        return None
    counted = all(kind == "number" for kind, _ in units)
    if bare and len(units) > 1 and not counted:
        return None
    years = [x.number for x in amounts if x.rest and not x.unit and not x.side]
    if re.search(r"[a-z']0\d\b", " ".join(map(str, keys))) and 80 <= max(years, default=0) < 100:
        return None  # FY99 comes before FY00
    if not (counted or len(units) > 1):
        return [(x.number, x.side) for x in amounts]
    return [(x.number * (x.unit[1] if x.unit else 1), x.side) for x in amounts]


def _by_code(keys: Sequence[Key]) -> list[float] | None:
    """As in "1 - Never" or "Agree (4)". In "1 Never", the numbers must count the answers."""
    codes = [code for key in keys if (code := leading_code(key)) is not None]
    loose = [key for key in keys if isinstance(key, str) and not _is_coded(key)]
    if len(codes) < len(keys):
        return None
    distinct = len({without_code(key) for key in loose}) == len(loose)
    return codes if not loose or (distinct and max(codes) - min(codes) <= len(keys) + 1) else None


def _by_date(keys: Sequence[Key]) -> list[tuple[int, ...]] | None:
    """Labels of one shape that open with a year, or end with one after a quarter or a month."""
    numbers = [tuple(map(int, re.findall(r"\d+", str(key)))) for key in keys]
    if len({re.sub(r"\d+", "0", str(key)) for key in keys}) > 1 or len(numbers[0]) < 2:
        return None
    if all(len(x) == 2 and x[0] <= 12 for x in numbers):
        numbers = [x[::-1] for x in numbers]
    return numbers if all(1800 < x[0] < 2200 for x in numbers) else None


def _is_coded(key: str) -> bool:
    return bool(_CODED.match(key) or _TRAILING.fullmatch(key))


def is_amount(key: Key | None) -> bool:
    """ "8 or more", "none" and their like."""
    if not isinstance(key, str) or key in _ZERO:
        return True
    opening = _LESS.sub("", _MORE.sub("", unaccented(key)))
    return bool(re.match(r"\W*\d", opening)) and not _CODED.match(key)


def leading_code(key: Key) -> float | None:
    """Of 3, of "3 - often" and of "often (3)"."""
    if not isinstance(key, str):
        return key
    code = _CODED.match(key) or _TRAILING.fullmatch(key)
    if not code and (amount := _amount(key)) and not amount.unit:
        code = re.match(r"(?P<code>[+-]?\d+) [^\W\d]", key)
    return float(code["code"]) if code else None


def _only_order(
    keys: Sequence[Key], candidates: Iterable[Sequence[Any] | None]
) -> list[Key] | None:
    orders = {
        tuple(key for _, key in sorted(zip(ranks, keys, strict=True)))
        for ranks in candidates
        if ranks is not None and None not in ranks and len(set(ranks)) == len(keys)
    }
    return list(orders.pop()) if len(orders) == 1 else None


@lru_cache(1024)
def _word_order(keys: tuple[str, ...]) -> list[Key] | None:
    versions = ([plain_words(languages(key)[k]) for key in keys] for k in (0, 1, -1))
    orders = (
        _only_order(keys, ([rank(text) for text in texts] for rank in rankings(texts)))
        for texts in versions
    )
    return next(filter(None, orders), None)


def word_order(keys: Sequence[Key]) -> list[Key] | None:
    """The answers from low to high, if they are the words of a known rating scale."""
    words = tuple(key for key in keys if isinstance(key, str))
    return _word_order(words) if len(words) == len(keys) > 1 else None


def _between_words(keys: Sequence[Key]) -> list[Key] | None:
    """Numbers whose two ends are words. The scale is taken to rise with its words."""
    numbers = sorted(key for key in keys if isinstance(key, float))
    ends = word_order([key for key in keys if isinstance(key, str)])
    if not numbers or not ends or not 1 <= numbers[0] <= numbers[-1] <= 10:
        return None
    if len(ends) == 2:
        return [ends[0], *numbers, ends[1]]
    gaps = [k for k in range(1, len(numbers)) if numbers[k] - numbers[k - 1] == 2]
    if len(ends) == 3 and len(gaps) == 1:
        return [ends[0], *numbers[: gaps[0]], ends[1], *numbers[gaps[0] :], ends[2]]
    return None


def text_order(keys: Sequence[Key]) -> list[Key]:
    """The answers from low to high; empty unless exactly one order is evident."""
    if not any(isinstance(key, str) for key in keys):
        return sorted(keys)
    coded = any(isinstance(key, str) and _CODED.match(key) for key in keys)
    ways = (_by_code, _by_amount) if coded else (_by_date, _by_amount, _by_code)
    numbered = next(filter(None, (_only_order(keys, [way(keys)]) for way in ways)), None)
    bare = {without_code(key): key for key in keys}
    worded = [bare[key] for key in word_order(list(bare)) or ()] if len(bare) == len(keys) else []
    if numbered and worded and numbered not in (worded, worded[::-1]):
        return worded  # a choice that was added late has the next free code
    return numbered or worded or _between_words(keys) or []

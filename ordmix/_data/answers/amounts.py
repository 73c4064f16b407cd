"""Answers that state an amount, such as "under 18", "25-34", "2 hours" or "3 times a week".

An answer comes as its *key*: a float for a plain number, or else its text in lower case. Ranges are
ordered by their first numbers. The words for "less", "more" and the units are in vocabulary.toml,
in several languages. Whatever could be read in two ways is not read at all.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from ordmix._data.answers.keys import Key
from ordmix._data.answers.policies import WORDING
from ordmix._data.answers.vocabulary import WORDS, any_of, unaccented


def _whole_words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern to match only whole words, in the scripts that put spaces between them."""
    letter = "[a-z\u0430-\u044f\u0620-\u064a]"  # Latin, Cyrillic and Arabic
    return re.compile(rf"(?<!{letter})({any_of([pattern]).pattern})(?!{letter})")


class Unit(NamedTuple):
    dimension: str  # such as "time" or "per time"; "number" for thousands and millions
    size: float  # in the dimension's base unit


class Amount(NamedTuple):
    number: float
    side: int = 0  # breaks a tie: -2 for "none", -1 for "under 5", 1 for "5 or more"
    unit: Unit | None = None
    rest: str = ""  # the stems of its other words, such as what is counted


ZERO_WORDS = WORDS["amounts"]["zero"].split("|")
_LESS = _whole_words(WORDS["amounts"]["less"])
_MORE = _whole_words(WORDS["amounts"]["more"])
_FILLER = _whole_words(WORDS["amounts"]["fillers"])
_PER = _whole_words(WORDS["amounts"]["per"])
# A sign counts only where it cannot be the dash of a range.
_NUMBER = re.compile(r"(?:(?:^|(?<=[ (\[]))(?<!\d )[+-])?\d[\d,.]*")
# A date, or what a spreadsheet makes of a range such as 2-3; and 1 000, 1/2 or 1:30.
_UNCLEAR = re.compile(
    r"\d+[-./]\d+[-./]\d|\d+[-. ]+(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\b"
    r"|\d[ ']\d{3}|\d[/:]\d"
)


@cache
def _units() -> list[tuple[re.Pattern[str], Unit]]:
    """Return each unit with its pattern. Most data need none, so they are compiled on first use."""
    return [
        (_whole_words(pattern), Unit(dimension, float(size)))
        for dimension, units in WORDS["units"].items()
        for size, pattern in units.items()
    ]


def _number(digits: str) -> float | None:
    """Read "1,000", "1,5" or "1.5". Return None for "1.000", which may be one or a thousand."""
    digits = digits.rstrip(".,")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+", digits):
        return float(digits.replace(",", ""))
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", digits):
        return None
    if re.fullmatch(r"[+-]?\d+([.,]\d+)?", digits):
        return float(digits.replace(",", "."))
    return None


def _side(text: str) -> int:
    """Return -1 if the text says "less", 1 if it says "more", and 0 for neither or both."""
    side = 0
    if _LESS.search(text):
        side -= 1
    if _MORE.search(text):
        side += 1
    return side


def _other_words(text: str) -> str:
    """Return the stems of the words that are no part of the amount, so that plurals match."""
    for pattern in (_NUMBER, _LESS, _MORE, *(pattern for pattern, _ in _units()), _PER, _FILLER):
        text = pattern.sub(" ", text)
    words = dict.fromkeys(re.findall(r"[^\W\d_]+", text))
    return " ".join(word.rstrip("s")[: WORDING.word_letters] for word in words)


@lru_cache(4096)
def amount_of(key: Key) -> Amount | None:
    """Return the amount that an answer states, or where its range begins; None if it is unclear.

    It must hold one number, or the two of a range. A rate, such as "2 times a week", gets the
    reciprocal of its unit.
    """
    if not isinstance(key, str):
        return Amount(key)
    if key in ZERO_WORDS:
        return Amount(0.0, side=-2)
    text = unaccented(key)
    matches = list(_NUMBER.finditer(text))
    readings = [_number(match.group()) for match in matches]
    numbers = [number for number in readings if number is not None]
    if len(numbers) not in (1, 2) or None in readings or _UNCLEAR.search(text):
        return None
    is_range = len(numbers) == 2

    units = sorted(
        (match.start(), unit) for pattern, unit in _units() for match in pattern.finditer(text)
    )
    if len(units) > 1 and not is_range:
        return None
    unit = None
    if units:
        position, unit = units[0]
        if numbers != sorted(numbers) and position > matches[-1].start():
            return None  # in 500-1k, the unit is not the first number's
        if _PER.search(text):
            unit = Unit(f"per {unit.dimension}", 1 / unit.size)
    return Amount(numbers[0], 0 if is_range else _side(text), unit, _other_words(text))


def _may_cross_a_century(keys: Sequence[Key], amounts: list[Amount]) -> bool:
    """Return whether these may be two-digit years, among which FY99 comes before FY00."""
    has_early_year = re.search(r"[a-z']0\d\b", " ".join(map(str, keys)))
    years = [x.number for x in amounts if x.rest and not x.unit and not x.side]
    return bool(has_early_year) and WORDING.late_two_digit_year <= max(years, default=0) < 100


def ranks_by_amount(keys: Sequence[Key]) -> list[tuple[float, int]] | None:
    """Return a sort key for each answer, if they are all amounts of one thing; else None.

    Apart from its number and unit, each label must have the same words, or none. Units must be of
    one dimension. If they differ, the numbers are converted, and each but 0 needs its own unit.
    A word such as "thousand" always multiplies its number, and needs no such company.
    """
    amounts = [amount for amount in map(amount_of, keys) if amount is not None]
    if len(amounts) < len(keys):
        return None
    units = {amount.unit for amount in amounts if amount.unit}
    dimensions = {unit.dimension for unit in units}
    things_counted = {amount.rest for amount in amounts if amount.rest}
    if len(things_counted) > 1 or len(dimensions) > 1 or _may_cross_a_century(keys, amounts):
        return None
    if dimensions != {"number"}:
        if len(units) <= 1:
            return [(amount.number, amount.side) for amount in amounts]
        if any(amount.number and not amount.unit for amount in amounts):
            return None
    return [(x.number * (x.unit.size if x.unit else 1), x.side) for x in amounts]


def opens_with_number(key: str) -> bool:
    """Return whether a number comes first, once such words as "under" and "over" are set aside."""
    without_bounds = _LESS.sub("", _MORE.sub("", unaccented(key)))
    return bool(re.match(r"\W*\d", without_bounds))

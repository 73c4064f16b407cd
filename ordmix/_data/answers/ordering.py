"""The one order of answers and waves: from their numbers, or from a common rating scale.

An answer comes as its *key*: a float for a plain number, or else its text in lower case. A *code*
is a number that a label carries along, as in "1 - Never" or "Agree (4)". Each way of reading the
keys gives them *ranks*, which are anything that they can be sorted by, or None if it does not
apply.

Anything doubtful has no order here: the user is asked for one instead.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

from ordmix._data.answers.amounts import ZERO_WORDS, amount_of, opens_with_number, ranks_by_amount
from ordmix._data.answers.keys import Key
from ordmix._data.answers.policies import WORDING
from ordmix._data.answers.vocabulary import languages, plain_words, rankings, without_code

# "1 - Never", "(1) Never", "1_never" and "(1)"; but not a range, as in "1 - 2" or "1 - $5".
_CODE_IN_FRONT = re.compile(
    r"[\[(]?(?P<code>[+-]?\d+)(( ?[-.):=\]\u3001] ?| \(|_+)[^\d\s$\u20ac\u00a3]|\)$)"
)
_CODE_AT_END = re.compile(r"\D*[^\W\d]\D*[(\[](?P<code>[+-]?\d+)[)\]]")  # "Agree (4)"
_NUMBER_AND_WORD = re.compile(r"(?P<code>[+-]?\d+) [^\W\d]")  # "1 Never", but also "1 child"
_MONTHS = 12


def _punctuated_code(key: str) -> re.Match[str] | None:
    return _CODE_IN_FRONT.match(key) or _CODE_AT_END.fullmatch(key)


def leading_code(key: Key) -> float | None:
    """Return the 3 of 3, "3 - often", "3 often" and "often (3)"; None for "3 days" or "often"."""
    if not isinstance(key, str):
        return key
    match = _punctuated_code(key)
    if not match:
        amount = amount_of(key)
        if amount and not amount.unit:
            match = _NUMBER_AND_WORD.match(key)
    return float(match["code"]) if match else None


def is_amount(key: Key | None) -> bool:
    """Return whether an answer reads as a quantity: a number, "8 or more", "none" or the like."""
    if not isinstance(key, str) or key in ZERO_WORDS:
        return True
    return opens_with_number(key) and not _CODE_IN_FRONT.match(key)


def _ranks_by_code(keys: Sequence[Key]) -> list[float] | None:
    """Return each answer's code, if they all have one.

    Without punctuation, as in "1 Never", a number might be an amount. It is then taken for a code
    only if the words after the numbers all differ, and the numbers are nearly consecutive.
    """
    codes = [code for code in map(leading_code, keys) if code is not None]
    if len(codes) < len(keys):
        return None
    unpunctuated = [key for key in keys if isinstance(key, str) and not _punctuated_code(key)]
    if not unpunctuated:
        return codes
    words_differ = len(set(map(without_code, unpunctuated))) == len(unpunctuated)
    nearly_consecutive = max(codes) - min(codes) <= len(keys) + 1
    return codes if words_differ and nearly_consecutive else None


def _ranks_by_date(keys: Sequence[Key]) -> list[tuple[int, ...]] | None:
    """Return each label's numbers, the year first, if they are all dates of one form.

    They must open with a year, as "2020-03-01" does, or end with one after a quarter or a month.
    """
    dates = [tuple(map(int, re.findall(r"\d+", str(key)))) for key in keys]
    forms = {re.sub(r"\d+", "0", str(key)) for key in keys}
    if len(forms) > 1 or len(dates[0]) < 2:
        return None
    if all(len(date) == 2 and date[0] <= _MONTHS for date in dates):
        dates = [(year, period) for period, year in dates]
    earliest, latest = WORDING.years
    return dates if all(earliest < year < latest for year, *_ in dates) else None


def _only_order(
    keys: Sequence[Key], candidates: Iterable[Sequence[Any] | None]
) -> list[Key] | None:
    """Return the keys in order, if all the usable ``candidates`` for their ranks agree on it.

    A candidate is usable if it ranks every key, without ties.
    """
    orders = {
        tuple(key for _, key in sorted(zip(ranks, keys, strict=True)))
        for ranks in candidates
        if ranks is not None and None not in ranks and len(set(ranks)) == len(keys)
    }
    return list(orders.pop()) if len(orders) == 1 else None


@lru_cache(1024)
def _word_order(keys: tuple[str, ...]) -> list[Key] | None:
    """Return the order on which all the rating scales that know these answers agree.

    Bilingual labels, such as "Souvent / Often", are tried whole, and then by their first and their
    last language.
    """
    for version in (0, 1, -1):
        texts = [plain_words(languages(key)[version]) for key in keys]
        order = _only_order(keys, ([rank(text) for text in texts] for rank in rankings(texts)))
        if order:
            return order
    return None


def word_order(keys: Sequence[Key]) -> list[Key] | None:
    """Return the answers from low to high, if they are the words of a known rating scale."""
    words = tuple(key for key in keys if isinstance(key, str))
    return _word_order(words) if len(words) == len(keys) > 1 else None


def _order_between_words(keys: Sequence[Key]) -> list[Key] | None:
    """Return the order of a numbered scale whose ends are words, as in "never", 2, 3, "always".

    The numbers are taken to rise with the words. A third word is the midpoint, and takes the place
    of the one number that is left out.
    """
    numbers = sorted(key for key in keys if isinstance(key, float))
    words = word_order([key for key in keys if isinstance(key, str)])
    if not numbers or not words or numbers[0] < 1 or numbers[-1] > WORDING.highest_scale_point:
        return None
    if len(words) == 2:
        low, high = words
        return [low, *numbers, high]
    gaps = [k for k in range(1, len(numbers)) if numbers[k] - numbers[k - 1] == 2]
    if len(words) == 3 and len(gaps) == 1:
        low, middle, high = words
        return [low, *numbers[: gaps[0]], middle, *numbers[gaps[0] :], high]
    return None


def _order_by_numbers(keys: Sequence[Key]) -> list[Key] | None:
    """Return the order of the numbers in the labels, by the first reading that ranks them all."""
    has_codes = any(isinstance(key, str) and _CODE_IN_FRONT.match(key) for key in keys)
    readings: list[Callable[[Sequence[Key]], Sequence[Any] | None]]
    if has_codes:
        readings = [_ranks_by_code, ranks_by_amount]
    else:
        readings = [_ranks_by_date, ranks_by_amount, _ranks_by_code]
    for ranks_of in readings:
        order = _only_order(keys, [ranks_of(keys)])
        if order:
            return order
    return None


def _order_by_words(keys: Sequence[Key]) -> list[Key] | None:
    """Return the order of the labels' words on a known rating scale, whatever codes they carry."""
    key_of_words = {without_code(key): key for key in keys}
    if len(key_of_words) < len(keys):
        return None
    order = word_order(list(key_of_words))
    return [key_of_words[words] for words in order] if order else None


def text_order(keys: Sequence[Key]) -> list[Key]:
    """Return the answers from low to high; empty unless exactly one order is evident.

    Their numbers decide before their words do, and so set the scale's direction. But the words
    decide if the numbers put them out of order.
    """
    if not any(isinstance(key, str) for key in keys):
        return sorted(keys)
    by_numbers = _order_by_numbers(keys)
    by_words = _order_by_words(keys)
    if by_numbers and by_words and by_numbers not in (by_words, by_words[::-1]):
        return by_words  # a choice that was added late has the next free code
    return by_numbers or by_words or _order_between_words(keys) or []

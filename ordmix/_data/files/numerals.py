"""Reading numbers from text, in which "." and "," may each be decimal or separate thousands.

A *numeral* is a cell's text that consists of digits and those two *marks*, perhaps with a sign and
an exponent. Each function takes the distinct numerals of one column. "1,5" and "1,000.5" show which
mark is decimal, but "1,000" does not.
"""

import re
import unicodedata
from typing import Any

from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._messages import Advice, Message, warn
from ordmix.exceptions import DataError, DataWarning

_NUMERAL = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")  # 1 000 and 1'000
# A whole number whose thousands this mark separates.
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_SMALL_CODES = re.compile(r"[1-9]\d?(,[1-9]\d?)*")
_OTHER_MARK = {".": ",", ",": "."}
_FLOAT_DIGITS = 15  # that a float always holds exactly


def _tidied(text: str) -> str:
    """Return the text with plain digits and minus signs, and without spaces between thousands."""
    text = unicodedata.normalize("NFKC", text)
    if _SPACED.fullmatch(text):
        return re.sub(r"[^\d.,]", "", text)
    return text.replace("\u2212", "-")


def as_numerals(texts: list[str]) -> list[str] | None:
    """Return a column's distinct texts as numerals; None if the column should stay text.

    It stays text if any cell is no numeral, or if it holds identifiers: digits that are too many
    for a float, or that open with 0 in a column with too many values for a rating.
    """
    numerals = []
    for text in texts:
        if not _NUMERAL.fullmatch(text):
            text = _tidied(text)
            if not _NUMERAL.fullmatch(text):
                return None
        numerals.append(text)
    has_many_values = len(numerals) > MAX_CATEGORIES
    for digits in filter(str.isdigit, numerals):
        if len(digits) > _FLOAT_DIGITS or (has_many_values and digits[0] == "0" and digits != "0"):
            return None
    return numerals


def evident_marks(numerals: list[str]) -> set[str]:
    """Return the marks that some numeral shows beyond doubt to be decimal."""
    marks = set()
    for numeral in numerals:
        last_mark = "." if numeral.rfind(".") > numeral.rfind(",") else ","
        times = numeral.count(last_mark)
        if times == 1 and not _GROUPED[last_mark].fullmatch(numeral):
            marks.add(last_mark)
        elif times > 1 and _GROUPED[last_mark].fullmatch(numeral):
            marks.add(_OTHER_MARK[last_mark])
    return marks


def is_choice_list(numerals: list[str]) -> bool:
    """Return whether "1,2" and "2,3" are the choices of a select-all question, and no decimals.

    Choices are small codes, listed in rising order. The column is decimal if it has only halves and
    quarters, or if a part after a comma is too large to be one of so few codes.
    """
    if not all(map(_SMALL_CODES.fullmatch, numerals)):
        return False
    lists = [list(map(int, numeral.split(","))) for numeral in numerals if "," in numeral]
    if not lists:
        return False
    after_commas = {code for codes in lists for code in codes[1:]}
    all_rise = all(codes == sorted(set(codes)) for codes in lists)
    is_lone_five = len(lists) == 1 and after_commas == {5}  # too little to show halves
    are_fractions = after_commas <= {5, 25, 75} and not is_lone_five
    highest_likely_code = 3 * (len(numerals) + 1)
    return all_rise and not are_fractions and max(after_commas) <= highest_likely_code


def decimal_mark(name: str, numerals: list[str], in_file: set[str], separator: str) -> str:
    """Return the decimal mark of the column called ``name``.

    Usually one of its numerals shows it. If all are like "1,000", it is "." in a file whose
    ``separator`` is a comma, and otherwise the mark that every numeral has. Failing that, it is the
    one that the other columns show, ``in_file``. There is a warning if they had to decide, or if
    they disagree, and an error if nothing decides.
    """
    marked = [numeral for numeral in numerals if "." in numeral or "," in numeral]
    if not marked:
        return "."
    evident = evident_marks(marked)
    if len(evident) == 1:
        return evident.pop()

    doubt = "In column {column!r}, {cell!r} may have a decimal mark or a thousands separator."
    advice = Advice('Say which mark is decimal, "." or ",", with {decimal}.')
    facts: dict[str, Any] = {"column": name, "cell": marked[0]}
    if separator == "," or len(marked) == len(numerals):
        mark = "," if separator != "," and "," in marked[0] else "."
        is_doubtful = in_file == {_OTHER_MARK[mark]}
    elif len(in_file) == 1:
        (mark,) = in_file
        is_doubtful = True
    else:
        raise DataError(Message("ambiguous_number", doubt, advice, **facts))
    if is_doubtful:
        doubt += " The decimal mark was taken to be {mark!r}."
        warn(Message("guessed_decimal", doubt, advice, mark=mark, **facts), DataWarning)
    return mark


def parse_numerals(numerals: list[str], mark: str) -> list[float] | None:
    """Return the numbers under this decimal mark; None if some are dates, or lists of choices."""
    thousands = _OTHER_MARK[mark]
    numbers = []
    for numeral in numerals:
        if numeral.count(mark) > 1:
            return None
        if thousands in numeral:
            whole_part, _, _ = numeral.partition(mark)
            if not _GROUPED[thousands].fullmatch(whole_part):
                return None
        numbers.append(float(numeral.replace(thousands, "").replace(mark, ".")))
    return numbers

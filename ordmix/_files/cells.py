"""From columns of text to a frame of numbers and answers."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from ordmix._data.limits import MAX_CATEGORIES
from ordmix._files.layout import Sheet
from ordmix.exceptions import DataError

# What programs write for an empty cell. "None" and "N/A" are things that people answer.
_EMPTY = {"", "NA", "NaN", "nan", "<NA>", "NULL", "null", "#N/A", "#NULL!", "."}
_NUMERIC = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


def _unwrapped(text: str) -> str:
    """Without the ="..." or the apostrophe by which spreadsheets keep a cell as text."""
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if re.fullmatch(r"'[+-]?[\d.,]+", text) else text


def _digits(values: list[str]) -> list[str] | None:
    """The values without spaces between thousands, if they are all numbers."""
    digits = []
    for value in values:
        if not _NUMERIC.fullmatch(value):
            value = unicodedata.normalize("NFKC", value)
            value = (
                re.sub(r"[^\d.,]", "", value)
                if _SPACED.fullmatch(value)
                else value.replace("\u2212", "-")
            )
            if not _NUMERIC.fullmatch(value):
                return None
        digits.append(value)
    identifier = any(
        value.isdigit()
        and (
            len(value) > 15 or (value[0] == "0" and len(value) > 1 and len(digits) > MAX_CATEGORIES)
        )
        for value in digits
    )
    return None if identifier else digits


def _shown_marks(digits: list[str]) -> set[str]:
    """The decimal marks that some value shows beyond doubt."""
    marks = set()
    for value in digits:
        mark = "." if value.rfind(".") > value.rfind(",") else ","
        if value.count(mark) == 1 and not _GROUPED[mark].fullmatch(value):
            marks.add(mark)
        elif value.count(mark) > 1 and _GROUPED[mark].fullmatch(value):
            marks.add(_OTHER_MARK[mark])
    return marks


def _decimal_mark(name: str, digits: list[str], in_file: set[str], separator: str) -> str:
    marked = [value for value in digits if "." in value or "," in value]
    shown = _shown_marks(marked) or in_file
    if len(shown) == 1:
        return next(iter(shown))
    if not marked or separator == ",":
        return "."
    if len(marked) == len(digits):
        return "," if "," in marked[0] else "."
    raise DataError(
        f"In column {name!r}, {marked[0]!r} may have a decimal mark or a thousands separator. "
        'Say which mark is decimal with decimal="." or decimal=",".'
    )


def _numbers(digits: list[str], mark: str) -> list[float] | None:
    grouping, numbers = _OTHER_MARK[mark], []
    for value in digits:
        if value.count(mark) > 1 or (
            grouping in value and not _GROUPED[grouping].fullmatch(value.split(mark)[0])
        ):
            return None  # a date, or a list of choices
        numbers.append(float(value.replace(grouping, "").replace(mark, ".")))
    return numbers


def _names(sheet: Sheet) -> list[str]:
    """A blank or repeated name gives way to the second header row, as matrix questions need."""
    names = [" ".join(_unwrapped(name).split()) for name in sheet.names]
    counts = Counter(names)
    for k, question in enumerate(sheet.questions):
        opens_matrix = sheet.names[k + 1 : k + 2] == [""] and sheet.questions[k + 1]
        if question and (not names[k] or counts[names[k]] > 1 or opens_matrix):
            names[k] = question
    return names


def typed_frame(sheet: Sheet, separator: str, decimal: str | None) -> pd.DataFrame:
    """Columns of numbers become numeric, and unnamed empty columns are dropped."""
    answers = []
    for column in sheet.columns:
        texts = [_unwrapped(text) for text in column.categories]
        country_codes = all(re.fullmatch("([A-Z]{2})?", text) for text in texts) and len(texts) > 2
        answers.append(
            {
                k: text
                for k, text in enumerate(texts)
                if text not in _EMPTY or (text and country_codes)
            }
        )
    all_digits = [_digits(list(given.values())) for given in answers]
    in_file = {mark for digits in all_digits for mark in _shown_marks(digits or [])}
    series, questions = [], {}
    parts = zip(_names(sheet), sheet.questions, sheet.columns, answers, all_digits, strict=True)
    for k, (name, question, column, given, digits) in enumerate(parts, 1):
        if not name and not given:
            continue
        name = name or f"column{k}"
        numbers = (
            None
            if digits is None
            else _numbers(digits, decimal or _decimal_mark(name, digits, in_file, separator))
        )
        values = np.full(len(column.categories), np.nan, object if numbers is None else float)
        values[list(given)] = list(given.values()) if numbers is None else numbers
        if (
            numbers is not None
            and (np.abs(values) < 2**53).all()
            and (values == np.rint(values)).all()
        ):
            values = values.astype(np.int64)
        series.append(pd.Series(values[column.codes], name=name))
        if question:
            questions[name] = question
    frame = pd.concat(series, axis=1)
    if questions:
        frame.attrs["questions"] = questions
    return frame

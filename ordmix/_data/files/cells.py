"""From columns of text to a frame of numbers and answers."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Annotations
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.spreadsheets import from_spreadsheet_text
from ordmix._data.files.layout import Sheet, trimmed
from ordmix._data.files.variables import DataFile, Stored, Variable
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataError, DataWarning

# What programs write for an empty cell. "None" and "N/A" are things that people answer.
_EMPTY = {"", "NA", "NaN", "nan", "<NA>", "NULL", "null", "#N/A", "#NULL!", "."}
_NUMERIC = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"\d{1,3}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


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


def _is_choice_list(digits: list[str]) -> bool:
    """ "1,2" and "2,3" beside 1, 2 and 3: the rising codes of a select-all question."""
    lists = [value.split(",") for value in digits if "," in value]
    if not lists or not all(re.fullmatch(r"[1-9]\d?(,[1-9]\d?)*", value) for value in digits):
        return False
    later = {part for parts in lists for part in parts[1:]}
    rising = all(list(map(int, parts)) == sorted(set(map(int, parts))) for parts in lists)
    halves = later <= {"5", "25", "75"} and (len(lists) > 1 or later != {"5"})
    return rising and not halves and max(map(int, later)) <= 3 * len(digits) + 3


def _decimal_mark(name: str, digits: list[str], in_file: set[str], separator: str) -> str:
    """From the column alone. The others only settle, aloud, what would be refused."""
    marked = [value for value in digits if "." in value or "," in value]
    if len(shown := _shown_marks(marked)) == 1:
        return next(iter(shown))
    if not marked:
        return "."
    doubt = "In column {column!r}, {cell!r} may have a decimal mark or a thousands separator."
    advice = Advice('Say which mark is decimal, "." or ",", with {decimal}.')
    facts: dict[str, Any] = {"column": name, "cell": marked[0]}
    own = (
        "."
        if separator == ","
        else ("," if "," in marked[0] else ".")
        if len(marked) == len(digits)
        else None
    )
    if own is None and len(in_file) != 1:
        raise DataError(Message("ambiguous_number", doubt, advice, **facts))
    mark = own or next(iter(in_file))
    if own is None or in_file == {_OTHER_MARK[own]}:
        doubt += " The decimal mark was taken to be {mark!r}."
        warn(Message("guessed_decimal", doubt, advice, mark=mark, **facts), DataWarning)
    return mark


def _numbers(digits: list[str], mark: str) -> list[float] | None:
    grouping, numbers = _OTHER_MARK[mark], []
    for value in digits:
        if value.count(mark) > 1 or (
            grouping in value and not _GROUPED[grouping].fullmatch(value.split(mark)[0])
        ):
            return None  # a date, or a list of choices
        numbers.append(float(value.replace(grouping, "").replace(mark, ".")))
    return numbers


def _typed_values(given: dict[int, str], typed: Mapping[str, Any], size: int) -> pd.Series | None:
    """A workbook's column of booleans or dates keeps its type."""
    values = [typed.get(given[k]) if k in given else None for k in range(size)]
    if given and all(isinstance(values[k], bool) for k in given):
        return pd.Series(values, dtype=bool if len(given) == size else "boolean")
    if given and all(isinstance(values[k], datetime.date) for k in given):
        return pd.Series(np.array(values, "datetime64[us]"))
    return None


def _typed_frame(
    sheet: Sheet, separator: str, decimal: str | None, typed: Mapping[str, Any] | None
) -> pd.DataFrame:
    """Columns of numbers become numeric.

    ``typed`` holds a workbook's cells that are not text. There, a number is never read from
    text with a comma, unless ``decimal`` asks for it.
    """
    answers, columns = [], list(map(trimmed, sheet.columns))
    for column in columns:
        texts = [from_spreadsheet_text(text) for text in column.categories]
        country_codes = all(re.fullmatch("([A-Z]{2})?", text) for text in texts) and len(texts) > 2
        answers.append(
            {
                k: text
                for k, text in enumerate(texts)
                if text not in _EMPTY or (text and country_codes)
            }
        )
    all_digits = [_digits(list(given.values())) for given in answers]
    if decimal is None:
        all_digits = [
            None
            if digits
            and (_is_choice_list(digits) or (typed is not None and "," in "".join(digits)))
            else digits
            for digits in all_digits
        ]
    in_file = {mark for digits in all_digits for mark in _shown_marks(digits or [])}
    series, questions = [], {}
    parts = zip(
        (" ".join(from_spreadsheet_text(name.strip()).split()) for name in sheet.names),
        sheet.questions,
        columns,
        answers,
        all_digits,
        strict=True,
    )
    for k, (name, question, column, given, digits) in zip(sheet.places, parts, strict=True):
        name = name or f"column{k + 1}"
        if question:
            questions[name] = question
        if typed and (kept := _typed_values(given, typed, len(column.categories))) is not None:
            series.append(pd.Series(kept.array.take(column.codes), name=name))
            continue
        if typed and digits and decimal == ",":
            digits = [value.replace(".", ",") if value in typed else value for value in digits]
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
    frame = pd.concat(series, axis=1)
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique().tolist()
        warn(
            Message(
                "repeated_name",
                "The column name {names} is repeated, so the later ones are numbered.",
                names=listing(repeated, 4),
            ),
            DataWarning,
        )
        turns = frame.columns.to_series().groupby(level=0).cumcount()
        frame.columns = [f"{name} ({turn + 1})" if turn else name for name, turn in turns.items()]
    if questions:
        frame.attrs["questions"] = Annotations(questions)
    return frame


def _is_text(column: pd.Categorical, numbers: pd.Series) -> bool:
    """Whether as numbers some cells would lose a leading 0 or +, or 1.10 would become 1.1."""
    pairs = pd.DataFrame({"text": trimmed(column), "number": numbers}).dropna().drop_duplicates()
    texts = list(map(from_spreadsheet_text, pairs["text"]))
    twins = pairs["number"].duplicated() & (pairs["number"] % 1 > 0)
    return twins.any() or any(re.fullmatch(r"0\d+|\+\d{5,}", text) for text in texts)


def sheet_file(
    sheet: Sheet, separator: str, decimal: str | None, typed: Mapping[str, Any] | None = None
) -> DataFile:
    frame = _typed_frame(sheet, separator, decimal, typed)

    def stored(own_format: bool) -> Stored:
        variables = []
        for heading, question, column, (name, values) in zip(
            *sheet[:3], frame.items(), strict=True
        ):
            if own_format:
                values = pd.Series(column, name=heading).astype(object)
            elif values.dtype.kind == "O" or (
                values.dtype.kind in "if" and _is_text(column, values)
            ):
                texts = [from_spreadsheet_text(x) or None for x in column.categories]
                values = pd.Series(np.array(texts, object)[column.codes], None, object, name)
            variables.append(Variable(values, question))
        return Stored(variables)

    return DataFile(frame, "CSV", stored)

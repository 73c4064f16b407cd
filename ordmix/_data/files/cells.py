"""From columns of text to a frame of numbers and answers.

Each column of a `Sheet` is a categorical, so only its distinct texts are interpreted. ``texts``
maps the index of each category that is not empty to its text. A column's *numerals* are those
texts, if they all look like numbers.

``separator`` is the file's, and ``decimal`` is the decimal mark if the user gave one. A workbook's
cells come as text too. ``typed`` then maps the text of each number, date or boolean to its value;
it is None for a text file.
"""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Annotations
from ordmix._data.answers.spreadsheets import from_spreadsheet_text
from ordmix._data.files.layout import Sheet, trimmed
from ordmix._data.files.numerals import (
    as_numerals,
    decimal_mark,
    evident_marks,
    is_choice_list,
    parse_numerals,
)
from ordmix._data.files.variables import EXACT_INTEGERS, DataFile, Stored, Variable
from ordmix._messages import Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataWarning

# What programs write for an empty cell. "None" and "N/A" are things that people answer.
_EMPTY = {"", "NA", "NaN", "nan", "<NA>", "NULL", "null", "#N/A", "#NULL!", "."}


def _filled_texts(column: pd.Categorical) -> dict[int, str]:
    """Return the categories that are not empty, by index. Among country codes, NA is Namibia."""
    texts = [from_spreadsheet_text(text) for text in column.categories]
    are_countries = len(texts) > 2 and all(re.fullmatch("([A-Z]{2})?", text) for text in texts)
    empty = {""} if are_countries else _EMPTY
    return {k: text for k, text in enumerate(texts) if text not in empty}


def _column_numerals(
    texts: dict[int, str], decimal: str | None, in_workbook: bool
) -> list[str] | None:
    """Return a column's numerals; None if it is to stay text.

    Unless the user gave a decimal mark, commas may separate the choices of a select-all question.
    In a workbook they always leave a cell as text, since a true number there has none.
    """
    numerals = as_numerals(list(texts.values()))
    if not numerals or decimal is not None:
        return numerals
    if is_choice_list(numerals) or (in_workbook and any("," in numeral for numeral in numerals)):
        return None
    return numerals


def _booleans_or_dates(
    texts: dict[int, str], typed: Mapping[str, Any], n_categories: int
) -> pd.Series | None:
    """Return a workbook column's categories in their own type, if all are booleans or dates."""
    if not texts:
        return None
    values = [typed.get(texts[k]) if k in texts else None for k in range(n_categories)]
    if all(isinstance(values[k], bool) for k in texts):
        return pd.Series(values, dtype=bool if len(texts) == n_categories else "boolean")
    if all(isinstance(values[k], datetime.date) for k in texts):
        return pd.Series(np.array(values, "datetime64[us]"))
    return None


def _numbers_or_texts(
    texts: dict[int, str], numbers: list[float] | None, n_categories: int
) -> np.ndarray:
    """Return each category's number, or its text if the column has no ``numbers``; NaN if empty.

    Whole numbers without any gap become integers.
    """
    if numbers is None:
        values = np.full(n_categories, np.nan, object)
        values[list(texts)] = list(texts.values())
        return values
    values = np.full(n_categories, np.nan, float)
    values[list(texts)] = numbers
    if (np.abs(values) < EXACT_INTEGERS).all() and (values == np.rint(values)).all():
        return values.astype(np.int64)
    return values


def _column_names(sheet: Sheet) -> list[str]:
    """Return the names with tidy spacing. A column without one is named by its position."""
    names = (" ".join(from_spreadsheet_text(name.strip()).split()) for name in sheet.names)
    return [name or f"column{k + 1}" for name, k in zip(names, sheet.places, strict=True)]


def _numbered_repeats(names: pd.Index) -> list[str]:
    """Return the names with " (2)", " (3)" and so on after the repeats, and warn of them."""
    message = Message(
        "repeated_name",
        "The column name {names} is repeated, so the later ones are numbered.",
        names=listing(names[names.duplicated()].unique().tolist(), 4),
    )
    warn(message, DataWarning)
    times_before = names.to_series().groupby(level=0).cumcount()
    return [f"{name} ({n + 1})" if n else name for name, n in times_before.items()]


def _typed_frame(
    sheet: Sheet, separator: str, decimal: str | None, typed: Mapping[str, Any] | None
) -> pd.DataFrame:
    """Return the sheet as a frame, in which each column is numbers, booleans, dates or text.

    All the numerals are found first, since one column may show the decimal mark of another. The
    questions go to ``frame.attrs``.
    """
    names = _column_names(sheet)
    columns = list(map(trimmed, sheet.columns))
    all_texts = list(map(_filled_texts, columns))
    all_numerals = [_column_numerals(texts, decimal, typed is not None) for texts in all_texts]
    marks_in_file = {mark for numerals in all_numerals for mark in evident_marks(numerals or [])}

    series = []
    for name, column, texts, numerals in zip(names, columns, all_texts, all_numerals, strict=True):
        n_categories = len(column.categories)
        own_values = _booleans_or_dates(texts, typed, n_categories) if typed else None
        if own_values is not None:
            series.append(pd.Series(own_values.array.take(column.codes), name=name))
            continue
        numbers = None
        if numerals is not None:
            if typed and decimal == ",":  # a workbook's true numbers were written with a point
                numerals = [x.replace(".", ",") if x in typed else x for x in numerals]
            mark = decimal or decimal_mark(name, numerals, marks_in_file, separator)
            numbers = parse_numerals(numerals, mark)
        values = _numbers_or_texts(texts, numbers, n_categories)
        series.append(pd.Series(values[column.codes], name=name))

    frame = pd.concat(series, axis=1)
    if not frame.columns.is_unique:
        frame.columns = _numbered_repeats(frame.columns)
    questions = {name: text for name, text in zip(frame, sheet.questions, strict=True) if text}
    if questions:
        frame.attrs["questions"] = Annotations(questions)
    return frame


def _numbers_lose_text(column: pd.Categorical, numbers: pd.Series) -> bool:
    """Return whether, as numbers, cells lose a leading 0 or +, or 1.10 and 1.1 become one."""
    pairs = pd.DataFrame({"text": trimmed(column), "number": numbers}).dropna().drop_duplicates()
    merged_decimals = pairs["number"].duplicated() & (pairs["number"] % 1 > 0)
    texts = map(from_spreadsheet_text, pairs["text"])
    return merged_decimals.any() or any(re.fullmatch(r"0\d+|\+\d{5,}", text) for text in texts)


def _for_another_format(column: pd.Categorical, values: pd.Series) -> pd.Series:
    """Return a column's typed ``values``, or its original texts where the values would lose any."""
    is_numeric = values.dtype.kind in "if"
    if values.dtype.kind == "O" or (is_numeric and _numbers_lose_text(column, values)):
        texts = [from_spreadsheet_text(text) or None for text in column.categories]
        return pd.Series(np.array(texts, object)[column.codes], dtype=object, name=values.name)
    return values


def sheet_file(
    sheet: Sheet, separator: str, decimal: str | None, typed: Mapping[str, Any] | None = None
) -> DataFile:
    """Return the sheet as a frame to analyse, with the means to write its columns out again.

    As CSV, each cell is written again just as it was typed.
    """
    frame = _typed_frame(sheet, separator, decimal, typed)

    def stored(own_format: bool) -> Stored:
        variables = []
        for k, (_, values) in enumerate(frame.items()):
            if own_format:
                values = pd.Series(sheet.columns[k], name=sheet.names[k]).astype(object)
            else:
                values = _for_another_format(sheet.columns[k], values)
            variables.append(Variable(values, sheet.questions[k]))
        return Stored(variables)

    return DataFile(frame, "CSV", stored)

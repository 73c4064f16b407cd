"""Keeping users' text as text in a spreadsheet.

A spreadsheet runs a CSV cell that opens with =, +, - or @ as a formula. An apostrophe in front
prevents that.
"""

import re
from typing import Any

_PLAIN_NUMBER = re.compile(r"[+-]?(\d[\d,]*\.?\d*|\.\d+)([eE][+-]?\d+)?")
_QUOTED = re.compile(r'="([^"]*)"')  # a formula that is only its text
_GUARDED_NUMBER = re.compile(r"'[+-]?[\d.,]+")  # as in '007


def as_spreadsheet_text(value: Any) -> Any:
    """Return the value, with an apostrophe in front if a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return value
    opens_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
    if not opens_formula or _PLAIN_NUMBER.fullmatch(value.strip(" ")) or _QUOTED.fullmatch(value):
        return value
    return f"'{value}"


def from_spreadsheet_text(text: str) -> str:
    """Return a cell without the apostrophe, or the ="...", that keeps it as text."""
    if quoted := _QUOTED.fullmatch(text):
        return quoted[1]
    guards_formula = text.startswith("'") and as_spreadsheet_text(text[1:]) == text
    return text[1:] if guards_formula or _GUARDED_NUMBER.fullmatch(text) else text

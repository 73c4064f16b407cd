"""Keeping users' text as text in a spreadsheet."""

import re
from typing import Any

_PLAIN_NUMBER = re.compile(r"[+-]?(\d[\d,]*\.?\d*|\.\d+)([eE][+-]?\d+)?")
_QUOTED = re.compile(r'="([^"]*)"')  # a formula that is only its text


def as_spreadsheet_text(value: Any) -> Any:
    """With an apostrophe in front, if a spreadsheet would run it as a formula."""
    risky = isinstance(value, str) and (
        value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")
    )
    harmless = risky and (_PLAIN_NUMBER.fullmatch(value.strip(" ")) or _QUOTED.fullmatch(value))
    return f"'{value}" if risky and not harmless else value


def from_spreadsheet_text(text: str) -> str:
    """Without the apostrophe, or the ="...", that keeps a cell as text."""
    if quoted := _QUOTED.fullmatch(text):
        return quoted[1]
    guarded = text[:1] == "'" and as_spreadsheet_text(text[1:]) == text
    return text[1:] if guarded or re.fullmatch(r"'[+-]?[\d.,]+", text) else text

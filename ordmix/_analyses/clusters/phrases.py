"""An item's answers as running text."""

import re

from ordmix._data.survey.codebook import Item
from ordmix._options import shortened

_NEGATIVE = re.compile(
    r"\W*(\d\W+)?(0$|(no|not|non|nein|nee|false|never|un(checked|selected))\b)", re.I
)
_TICKS = {"1", "true", "checked", "selected"}


def quoted(label: object) -> str:
    return f"\u201c{shortened(label, 48)}\u201d" if isinstance(label, str) else str(label)


def yes_code(item: Item) -> int:
    """Of an item with two answers: the affirmative one, or else the second."""
    first, second = (bool(_NEGATIVE.match(str(label))) for label in item.labels)
    return int(first or not second)


def is_yes_or_no(item: Item) -> bool:
    return len(item.labels) == 2 and bool(_NEGATIVE.match(str(item.labels[1 - yes_code(item)])))


def giving(item: Item, first: int, last: int) -> str:
    """What people do who give a run of the categories, as in "answer 4 or 5"."""
    low, high = quoted(item.labels[first]), quoted(item.labels[last])
    if first == last:
        ticked = is_yes_or_no(item) and str(item.labels[first]).lower() in _TICKS
        return "chose it" if ticked else f"answer {low}"
    if last - first == 1:
        return f"answer {low} or {high}"
    # "Above" would mislead on a worded scale that runs downwards.
    if isinstance(item.labels[first], str) or (first and last < len(item.labels) - 1):
        return f"answer {low} to {high}"
    return f"answer {low} or above" if first else f"answer {high} or below"

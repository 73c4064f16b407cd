"""An item's answers as running text."""

from ordmix._data.survey.codebook import Item
from ordmix._options import shortened

_TICKS = {"1", "true", "checked", "selected"}  # the labels of a box that was ticked
_LONGEST_QUOTATION = 48  # characters


def quoted(label: object) -> str:
    """Return text in quotation marks, shortened if it is long, and a number as it is."""
    if isinstance(label, str):
        return f"\u201c{shortened(label, _LONGEST_QUOTATION)}\u201d"
    return str(label)


def giving(item: Item, first: int, last: int) -> str:
    """Return what people do who give the categories ``first`` to ``last``: "answer 4 or 5"."""
    low = quoted(item.labels[first])
    high = quoted(item.labels[last])
    if first == last:
        is_tick = item.is_yes_or_no and str(item.labels[first]).lower() in _TICKS
        return "chose it" if is_tick else f"answer {low}"
    if last - first == 1:
        return f"answer {low} or {high}"
    is_worded = isinstance(item.labels[first], str)  # "above" would mislead if it runs downwards
    is_inside = first > 0 and last < len(item.labels) - 1
    if is_worded or is_inside:
        return f"answer {low} to {high}"
    return f"answer {low} or above" if first > 0 else f"answer {high} or below"

"""An item's answers as running text."""

from ordmix._data.survey.codebook import Item
from ordmix._options import shortened

_TICKS = {"1", "true", "checked", "selected"}


def quoted(label: object) -> str:
    return f"\u201c{shortened(label, 48)}\u201d" if isinstance(label, str) else str(label)


def giving(item: Item, first: int, last: int) -> str:
    """What people do who give a run of the categories, as in "answer 4 or 5"."""
    low, high = quoted(item.labels[first]), quoted(item.labels[last])
    if first == last:
        ticked = item.is_yes_or_no and str(item.labels[first]).lower() in _TICKS
        return "chose it" if ticked else f"answer {low}"
    if last - first == 1:
        return f"answer {low} or {high}"
    # "Above" would mislead on a worded scale that runs downwards.
    if isinstance(item.labels[first], str) or (first and last < len(item.labels) - 1):
        return f"answer {low} to {high}"
    return f"answer {low} or above" if first else f"answer {high} or below"

"""What a command says before its long work: the items that it took, and how long it may take."""

from collections.abc import Hashable, Mapping, Sequence

from ordmix._data.answers.stems import name_list
from ordmix._options import plural

_MOST_NAMES = 60
_MOST_REASONS = 8
_LONGEST_NAME = 60


def columns_taken(
    items: Sequence[Hashable], left_out: Mapping[Hashable, str], verb: str = "Using"
) -> list[str]:
    """Return lines that list the items, and the other columns with their reasons.

    When many columns are ``left_out``, those with the same reason share a line.
    """
    names = name_list(items, _MOST_NAMES, _LONGEST_NAME)
    lines = [f"{verb} {plural(len(items), 'item')}: {names}."]
    if len(left_out) <= _MOST_REASONS:
        return lines + [f"Left out {name!r}: {reason}." for name, reason in left_out.items()]
    columns_by_reason: dict[str, list[Hashable]] = {}
    for name, reason in left_out.items():
        columns_by_reason.setdefault(reason, []).append(name)
    for reason, columns in list(columns_by_reason.items())[:_MOST_REASONS]:
        lines.append(f"Left out {name_list(columns, 5, _LONGEST_NAME)}: {reason}.")
    n_left_out = plural(len(left_out), "column")
    return [*lines, f"That is {n_left_out} left out; ordmix inspect gives every reason."]


def _seconds(command: str, n_rows: int, n_items: int, full: bool) -> float:
    """Return a command's expected time, by curves drawn through the times in docs/speed.md.

    They hold to within a factor of three. A ``full`` likelihood costs in proportion to the answers,
    and a pairwise one depends mostly on the number of items.
    """
    if command == "analyze":  # it searches on a sample, and only finishes on all the rows
        n_answers = n_items * (min(n_rows, 5000) + n_rows / 15)
        return 2 + 6e-5 * n_answers * max(n_items / 25, 1)
    n_fits = 5 if command == "select" else 1
    n_answers = n_items * n_rows
    if full:
        return n_fits * 8e-5 * n_answers
    return n_fits * (2e-4 * n_items**2.7 + 2e-6 * n_answers)


def duration(command: str, n_rows: int, n_items: int, full: bool) -> str:
    """Return a sentence on how long the command should take."""
    seconds = _seconds(command, n_rows, n_items, full)
    phrases = ((8, "a few seconds"), (45, "under a minute"), (100, "a minute or two"))
    in_minutes = f"about {round(seconds / 60)} minutes"
    phrase = next((text for bound, text in phrases if seconds < bound), in_minutes)
    return f"With {plural(n_rows, 'row')}, this should take {phrase}."

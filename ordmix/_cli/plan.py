"""What a command says before its long work: the items that it took, and how long it may take."""

from collections.abc import Hashable, Mapping, Sequence

from ordmix._data.answers.stems import name_list
from ordmix._options import plural, shortened

_MOST_NAMES, _MOST_REASONS, _WIDEST = 60, 8, 60


def columns_taken(
    items: Sequence[Hashable], left_out: Mapping[Hashable, str], verb: str = "Using"
) -> list[str]:
    reasons: dict[str, list[Hashable]] = {}
    for name, reason in left_out.items():
        reasons.setdefault(reason, []).append(name)
    lines = [f"{verb} {plural(len(items), 'item')}: {name_list(items, _MOST_NAMES, _WIDEST)}."]
    if len(left_out) <= _MOST_REASONS:
        return lines + [
            f"Left out {shortened(name)!r}: {reason}." for name, reason in left_out.items()
        ]
    lines += [
        f"Left out {name_list(names, 5, _WIDEST)}: {reason}."
        for reason, names in list(reasons.items())[:_MOST_REASONS]
    ]
    return [
        *lines,
        f"That is {plural(len(left_out), 'column')} left out; ordmix inspect gives every reason.",
    ]


def duration(command: str, n_rows: int, n_items: int, full: bool) -> str:
    """From the times in docs/speed.md, to within a factor of three."""
    answers = n_items * (min(n_rows, 5000) + n_rows / 15 if command == "analyze" else n_rows)
    seconds = {
        "analyze": 2 + 6e-5 * answers * max(n_items / 25, 1),
        "select": 4e-4 * answers,
        "fit": 8e-5 * answers,
    }[command]
    if not full:
        seconds = (2e-4 * n_items**2.7 + 2e-6 * answers) * (5 if command == "select" else 1)
    bounds = ((8, "a few seconds"), (45, "under a minute"), (100, "a minute or two"))
    rough = next(
        (text for bound, text in bounds if seconds < bound), f"about {round(seconds / 60)} minutes"
    )
    return f"With {plural(n_rows, 'row')}, this should take {rough}."

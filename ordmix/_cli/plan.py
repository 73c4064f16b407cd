"""What a command says before its long work: the items that it took, and how long it may take."""

from collections.abc import Hashable, Mapping, Sequence

from ordmix._options import plural

_MOST_NAMES, _MOST_REASONS = 40, 8


def _names(names: Sequence[Hashable], most: int) -> str:
    shown = [
        text if len(text := " ".join(str(name).split())) <= 50 else f"{text[:20]}...{text[-27:]}"
        for name in names[:most]
    ]
    return ", ".join(shown) + f" and {len(names) - most:,} more" * (len(names) > most)


def columns_taken(items: Sequence[Hashable], left_out: Mapping[Hashable, str]) -> list[str]:
    reasons: dict[str, list[Hashable]] = {}
    for name, reason in left_out.items():
        reasons.setdefault(reason.partition(";")[0], []).append(name)
    lines = [f"Using {plural(len(items), 'item')}: {_names(items, _MOST_NAMES)}."]
    if len(left_out) <= _MOST_REASONS:
        return lines + [f"Left out {name!r}: {reason}." for name, reason in left_out.items()]
    lines += [
        f"Left out {_names(names, 5)}: {reason}."
        for reason, names in list(reasons.items())[:_MOST_REASONS]
    ]
    return [
        *lines,
        f"That is {plural(len(left_out), 'column')} left out; ordmix inspect gives every reason.",
    ]


def duration(command: str, n_rows: int, n_items: int, full: bool) -> str:
    """From the times in docs/speed.md, to within a factor of three."""
    answers = n_items * (min(n_rows, 5000) + n_rows / 15 if command == "analyze" else n_rows)
    seconds = {"analyze": 3e-4 * answers, "select": 4e-4 * answers, "fit": 8e-5 * answers}[command]
    if not full:
        seconds = (2e-4 * n_items**2.7 + 2e-6 * answers) * (5 if command == "select" else 1)
    bounds = ((8, "a few seconds"), (45, "under a minute"), (100, "a minute or two"))
    rough = next(
        (text for bound, text in bounds if seconds < bound), f"about {round(seconds / 60)} minutes"
    )
    return f"With {plural(n_rows, 'row')}, this should take {rough}."

"""Why a column was taken or left out, in words."""

from collections.abc import Iterable

from ordmix._data.answers.keys import Label
from ordmix._data.columns.judgement import Entry
from ordmix._options import listing


def reason_of(entry: Entry) -> str:
    return entry.reason.value.format(entry.about)


def full_reason(entry: Entry) -> str:
    """With what a reader of the codebook should check."""
    parts = [reason_of(entry)]
    if entry.role == "item" and entry.kind == "ordinal" and not entry.levels:
        answers = listing(alphabetical(entry.answers))
        parts.append(f"its answers ({answers}) have no evident order, so give levels")
    if entry.suspects:
        parts.append(f"{listing(entry.suspects, 4)} looks like no answer")
    return "; ".join(parts)


def alphabetical(labels: Iterable[Label]) -> list[Label]:
    return sorted(labels, key=lambda label: str(label).casefold())

"""The order of an analysis's notes: first what could change its conclusion."""

from collections.abc import Iterable

from ordmix._messages import Message, code_of

# An unused weight bears on every figure, and can turn the verdict.
_FIRST = ("unweighted",)
# These say how the data were read, or limit only the use of the scores.
_LAST = (
    "unplaced_items",
    "unreliable_scores",
    "taken_as_missing",
    "taken_as_no_value",
    "taken_as_no_group",
    "derived_column",
    "weight_from_codebook",
    "rows_left_out",
    "last_of_an_answer",
    "sincere_lines",
    "searched_sample",
    "unchosen_answer",
    "arbitrary_direction",
)


def is_foremost(note: str) -> bool:
    """Return whether a note belongs at the top of a report, wherever it was made."""
    return code_of(note) in _FIRST


def _rank(note: str) -> int:
    if is_foremost(note):
        return 0
    if isinstance(note, Message) and note.warning:
        return 1
    return 3 if code_of(note) in _LAST else 2


def by_importance(notes: Iterable[str]) -> list[str]:
    """Return the distinct notes, the gravest first. Those of equal weight keep their order."""
    return sorted(dict.fromkeys(notes), key=_rank)

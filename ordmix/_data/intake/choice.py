"""Which columns were taken unasked, as the lines that open a result.

A *battery* is three or more neighbouring questions with the same answers. A *near miss* is a column
that was left out, though a user might well want it. The `Judgement` has an `Entry` for each column.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ordmix._data.answers.stems import name_list
from ordmix._data.columns.judgement import Judgement, Reason
from ordmix._data.intake.selectors import as_ranges
from ordmix._messages import Advice, Message
from ordmix._options import plural

_MOST_LINES = 8  # of batteries, and likewise of near misses
_MOST_NAMED = 3
_LONGEST_NAME = 60
_LONGEST_ADVICE = 300  # characters of names; a longer list is easier to edit in a codebook
_WHY_NOT = {
    Reason.UNRELATED: "they do not go together as ratings do",
    Reason.TWO_ANSWERS: "they have only two answers",
    Reason.FACTS: "their answers look like facts",
    Reason.SELDOM: "far fewer people answered them",
    Reason.COUNTS: "they look like counts",
    Reason.REPEATS: "they are nearly copies of each other",
    Reason.CHOICES: "they look like a list of choices",
    Reason.SINGLE: "in no battery",
}


def _named(names: Sequence[Hashable]) -> str:
    """Return a few names in full, and more as the first to the last."""
    if len(names) <= _MOST_NAMED or max(len(str(name)) for name in names) > _LONGEST_NAME:
        return name_list(names, _MOST_NAMED, _LONGEST_NAME)
    return f"{names[0]} to {names[-1]}"


def _described(names: Sequence[Hashable], judgement: Judgement) -> str:
    """Return a run of questions with their number and the ends of their scale."""
    scales = [judgement.entries[name].levels for name in names]
    levels = max(scales, key=len)
    text = plural(len(names), "question")
    if levels:
        is_one_scale = all(set(own) <= set(levels) for own in scales)
        text += f", {'' if is_one_scale else 'on scales such as '}{levels[0]!r} to {levels[-1]!r}"
    return f"{_named(names)} ({text})"


def _limited(lines: list[str], what: str) -> list[str]:
    more = [f"More {what}: {len(lines) - _MOST_LINES}."] if len(lines) > _MOST_LINES else []
    return [*lines[:_MOST_LINES], *more]


def _taken_lines(judgement: Judgement) -> list[str]:
    """Return a line for each battery in the file's order, and one for the items outside them."""
    batteries = offers(judgement)[: len(judgement.batteries)]
    lines = [f"Taken: {x.text}{', though ' if x.doubt else ''}{x.doubt}." for x in batteries]
    in_batteries = {name for names in judgement.batteries for name in names}
    if others := [name for name in judgement.items if name not in in_batteries]:
        lines.insert(0, f"Taken, though in no battery: {name_list(others, 12, _LONGEST_NAME)}.")
    return _limited(lines, "batteries taken")


def _near_miss_line(names: Sequence[Hashable], judgement: Judgement) -> str:
    reason = judgement.entries[names[0]].reason
    if reason is Reason.SINGLE:
        return f"Not taken, as ratings in no battery: {name_list(names, 6, _LONGEST_NAME)}."
    return f"Not taken: {_described(names, judgement)}; {_WHY_NOT[reason]}."


class Offer(NamedTuple):
    """A battery or a near miss, for the app to show."""

    names: Sequence[Hashable]
    text: str
    doubt: str  # why the user should decide; empty for a plain battery


def offers(judgement: Judgement) -> list[Offer]:
    """Return the batteries in the file's order, and then the near misses."""
    entries = judgement.entries
    place = {name: k for k, name in enumerate(entries)}
    found = []
    for names in sorted(judgement.batteries, key=lambda names: place[names[0]]):
        is_unknown = entries[names[0]].reason is Reason.UNKNOWN_SCALE
        doubt = "ordmix does not know these answers as a scale" if is_unknown else ""
        found.append(Offer(names, _described(names, judgement), doubt))
    for names in judgement.near_misses:
        doubt = f"left out: {_WHY_NOT[entries[names[0]].reason]}"
        found.append(Offer(names, _described(names, judgement), doubt))
    return found


def choice_of(judgement: Judgement) -> list[str]:
    """Return a line for each battery and near miss, and the option that changes the choice."""
    near_misses = [_near_miss_line(names, judgement) for names in judgement.near_misses]
    n_items = len(judgement.items)
    lead = f"ordmix chose {n_items:,} of the {len(judgement.entries):,} columns as items."
    lines = [lead, *_taken_lines(judgement), *_limited(near_misses, "near misses")]
    ranges = as_ranges(judgement.items, list(judgement.entries))
    if len(str(ranges)) > _LONGEST_ADVICE:
        advice = Advice("To choose others, name them in {items}, or edit the table of {inspect}.")
    else:
        advice = Advice("To choose others, edit this and pass it: {items}.", items=ranges)
    return [*lines, Message.of_parts("choice", [], advice)]

"""The first choices for each column, from what the library judged of it (its `Entry`).

Questions that share a scale get one list of answers, so that one editor serves them all. A *key*
is an answer in the form in which its spellings are equal.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ordmix._cli.choices import Column
from ordmix._data.answers.keys import Key, Label, answer_key
from ordmix._data.columns.judgement import Entry
from ordmix._data.intake.reasons import alphabetical
from ordmix._data.survey.codebook import KINDS

Counts = dict[Key | None, tuple[Label, int]]  # by key: the answer, and how many gave it


def given_answers(counts: Counts) -> list[Label]:
    return [answer for answer, _ in counts.values()]


def joined(answers: Sequence[Label], more: Sequence[Label]) -> list[Label]:
    """Return the answers with any that are new. Those come last, unless rising numbers go on."""
    known = set(map(answer_key, answers))
    new = {answer_key(answer): answer for answer in more if answer_key(answer) not in known}
    together = [*answers, *alphabetical(new.values())]
    keys: list[Any] = list(map(answer_key, together))
    old_keys = keys[: len(answers)]
    if all(isinstance(key, float) for key in keys) and old_keys == sorted(old_keys):
        return [together[k] for k in sorted(range(len(keys)), key=keys.__getitem__)]
    return together


@dataclass
class _Scale:
    """The answers that some columns have in common."""

    names: list[str]
    kind: Any
    order: list[Key | None]  # empty if it is not known
    answers: list[Label]
    missing: dict[Key | None, Label]

    @classmethod
    def of(cls, name: str, entry: Entry, counts: Counts) -> "_Scale":
        missing = {answer_key(code): code for code in entry.missing_values}
        order = list(map(answer_key, entry.levels))
        has_all_answers = {*order, *missing}.issuperset(counts)
        return cls(
            names=[name],
            kind=entry.kind if entry.kind in KINDS else "nominal",
            order=order if has_all_answers else [],
            answers=joined(entry.levels, given_answers(counts)),
            missing=missing,
        )

    @property
    def _real_answers(self) -> set[Key | None]:
        return set(map(answer_key, self.answers)) - set(self.missing)

    def can_take(self, other: "_Scale") -> bool:
        """Return whether the other's answers are ours in our order, or else mostly ours."""
        if self.kind != other.kind or self.kind == "continuous":
            return False
        ours = self._real_answers
        theirs = other._real_answers
        if ours & set(other.missing) or theirs & set(self.missing):
            return False
        if self.order and other.order:
            return [key for key in self.order if key in other.order] == other.order
        return not (self.order or other.order) and 2 * len(ours & theirs) > len(theirs)

    def take(self, other: "_Scale") -> None:
        self.names += other.names
        self.answers = joined(self.answers, other.answers)
        self.missing |= other.missing


def _scales_among(
    names: Sequence[str], entries: Mapping[str, Entry], counts: Mapping[str, Counts]
) -> list[_Scale]:
    """Return the distinct scales of these columns. The longest come first, and take the others."""
    scales: list[_Scale] = []
    for name in sorted(names, key=lambda name: -len(entries[name].levels or counts[name])):
        own = _Scale.of(name, entries[name], counts[name])
        longer = next((scale for scale in scales if scale.can_take(own)), None)
        if longer:
            longer.take(own)
        else:
            scales.append(own)
    return scales


def suggested_columns(
    entries: Mapping[str, Entry],
    counts: Mapping[str, Counts],
    batteries: Sequence[Sequence[str]],
    ticked: Collection[Any],
) -> dict[str, Column]:
    """Return each column's choices, in the file's order.

    The same words mean the same in every battery, so those share a scale across them. The same
    numbers need not.
    """
    worded = [x for x in entries if x in ticked and any(isinstance(key, str) for key in counts[x])]
    placed = set(worded)
    families = [worded, *([name for name in names if name not in placed] for names in batteries)]
    placed.update(*batteries)
    families += [[name] for name in entries if name not in placed]

    columns = {}
    for scale in (x for names in families for x in _scales_among(names, entries, counts)):
        for name in scale.names:
            entry = entries[name]
            own = {*counts[name], *map(answer_key, entry.levels)}
            columns[name] = Column(
                ticked=name in ticked,
                kind=scale.kind,
                answers=tuple(scale.answers),
                ordered=bool(scale.order),
                missing_values=tuple(scale.missing.values()),
                unused=tuple(answer for answer in scale.answers if answer_key(answer) not in own),
                background=entry.role == "background",
                question=entry.question,
                scale=entry.scale,
            )
    return {name: columns[name] for name in entries}

"""A data file as the app read it: its columns' answers, and the choices that ordmix suggests."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._cli import job
from ordmix._cli.app.wording import collected_warnings
from ordmix._cli.choices import READING, Choices, Column
from ordmix._cli.columns import find_count
from ordmix._data.answers.keys import Key, Label, answer_key, as_label
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.sliders import rounded
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.files.variables import DataFile
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.reasons import alphabetical
from ordmix._data.intake.sheet import read_codebook
from ordmix._data.survey.codebook import KINDS

Counts = dict[Key | None, tuple[Label, int]]


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        return (facts := path.stat()).st_mtime_ns, facts.st_size
    except OSError:
        return None


class Source(NamedTuple):
    path: Path
    reading: tuple[Any, ...]
    file: DataFile
    notes: list[str]
    declared: Mapping[str, list[str]]  # each column's missing values that the file declares
    stamp: tuple[int, int] | None
    digest: str

    @classmethod
    def read(cls, path: Path, choices: Choices) -> "Source":
        stamp = _stamp(path)
        with collected_warnings() as notes:
            file = job.read(choices, path)
        with path.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        return cls(path, reading_of(choices), file, notes, _declared(file), stamp, digest)

    @property
    def changed(self) -> bool:
        return _stamp(self.path) != self.stamp


def reading_of(choices: Choices) -> tuple[Any, ...]:
    return tuple(getattr(choices, name) for name in READING)


def _declared(file: DataFile) -> dict[str, list[str]]:
    labelled = file.kind.startswith(("SPSS", "Stata", "R"))
    return {
        str(x.values.name): [
            f"{as_label(code)} {x.labels.get(code, '')}".strip()
            for code in x.values[x.declared_missing()].dropna().unique()[:MAX_CATEGORIES]
        ]
        for x in (file.stored(False).variables if labelled else ())
        if x.missing
    }


def _counts(column: pd.Series, entry: Entry) -> Counts:
    """Empty for a column with too many answers to list."""
    if not entry.answers and entry.kind != "ordinal":
        return {}
    counts, labels = Counter[Key | None](), dict[Key | None, Label]()
    for value, n in (rounded(column, entry.ends) if entry.ends else column).value_counts().items():
        if n and (key := answer_key(value)) is not None:
            counts[key] += n
            labels.setdefault(key, as_label(value))
    return {key: (labels[key], n) for key, n in counts.items() if len(counts) <= 2 * MAX_CATEGORIES}


def _joined(answers: Sequence[Label], more: Sequence[Label]) -> list[Label]:
    """Numbers that rise go on rising. Anything else comes last."""
    known = set(map(answer_key, answers))
    joined = [
        *answers,
        *alphabetical({answer_key(x): x for x in more if answer_key(x) not in known}.values()),
    ]
    keys: list[Any] = list(map(answer_key, joined))
    if all(isinstance(key, float) for key in keys) and keys[: len(answers)] == sorted(
        keys[: len(answers)]
    ):
        return [joined[k] for k in sorted(range(len(joined)), key=keys.__getitem__)]
    return joined


@dataclass
class _Shared:
    """The answers that some columns have in common."""

    names: list[str]
    kind: str
    levels: list[Key | None]  # empty if their order is not known
    answers: list[Label]
    missing: dict[Key | None, Label]

    def takes(self, other: "_Shared") -> bool:
        mine, theirs = (set(map(answer_key, x.answers)) - set(x.missing) for x in (self, other))
        if self.kind != other.kind or mine & set(other.missing) or theirs & set(self.missing):
            return False
        if self.kind == "continuous" or bool(self.levels) != bool(other.levels):
            return False
        if not self.levels:
            return 2 * len(mine & theirs) > len(theirs)
        return [key for key in self.levels if key in other.levels] == other.levels


class Table:
    """``choices`` say whether it is reshaped."""

    def __init__(self, source: Source, choices: Choices) -> None:
        self.source, self.frame = source, job.reshaped(choices, source.file.frame)
        self.id = hashlib.sha256(
            repr((source.digest, source.reading, choices.wide)).encode()
        ).hexdigest()
        self.first = Intake(self.frame)
        judgement: Any = self.first.judgement
        self.entries: dict[str, Entry] = judgement.entries
        self.batteries: list[list[str]] = judgement.batteries
        self.counts = {
            name: _counts(self.frame[name], entry) for name, entry in self.entries.items()
        }
        ticked = self.first.messages.offered() if judgement.crowded else judgement.items
        self.suggested = self._columns(self.entries, set(ticked))

    def can_be_item(self, name: str) -> bool:
        return bool(self.counts[name]) or self.entries[name].kind == "continuous"

    def declared_missing(self, names: Sequence[str]) -> list[str]:
        return list({code: 0 for name in names for code in self.source.declared.get(name, ())})

    def _given(self, name: str) -> list[Label]:
        return [answer for answer, _ in self.counts[name].values()]

    def _shared(self, names: Sequence[str], entries: Mapping[str, Entry]) -> list[_Shared]:
        groups: list[_Shared] = []
        for name in sorted(names, key=lambda x: -len(entries[x].levels or self.counts[x])):
            entry, missing = entries[name], {answer_key(x): x for x in entries[name].missing_values}
            levels = list(map(answer_key, entry.levels))
            placed = {*levels, *missing}.issuperset(self.counts[name])
            kind = entry.kind if entry.kind in KINDS else "nominal"
            own = _Shared(
                [name],
                kind,
                levels if placed else [],
                _joined(entry.levels, self._given(name)),
                missing,
            )
            if group := next((x for x in groups if x.takes(own)), None):
                group.names.append(name)
                group.answers, group.missing = (
                    _joined(group.answers, own.answers),
                    group.missing | missing,
                )
            else:
                groups.append(own)
        return groups

    def _columns(self, entries: Mapping[str, Entry], ticked: set[Any]) -> dict[str, Column]:
        # The same words mean the same in every battery, as the same numbers need not.
        worded = [
            x
            for x in entries
            if x in ticked and any(isinstance(key, str) for key in self.counts[x])
        ]
        placed, columns = set(worded), {}
        parts = [worded, *([x for x in names if x not in placed] for names in self.batteries)]
        placed.update(*self.batteries)
        parts += [[name] for name in entries if name not in placed]
        for group in (group for names in parts for group in self._shared(names, entries)):
            for name in group.names:
                entry = entries[name]
                known = {*self.counts[name], *map(answer_key, entry.levels)}
                columns[name] = Column(
                    name in ticked,
                    group.kind,  # type: ignore[arg-type]
                    tuple(group.answers),
                    bool(group.levels),
                    tuple(group.missing.values()),
                    unused=tuple(x for x in group.answers if answer_key(x) not in known),
                    background=entry.role == "background",
                    question=entry.question,
                    scale=entry.scale,
                )
        return {name: columns[name] for name in entries}

    def fresh(self, choices: Choices) -> Choices:
        """For a file that nothing was chosen for, but how to read it."""
        counts = find_count(self.frame, [])
        start = Choices(choices.file, self.suggested).taking(choices, READING)
        return start.setting(freq_weights=counts)

    def adopted(self, choices: Choices, columns: Mapping[str, Column]) -> Choices:
        """Choices that were made on other data. ``columns`` take the place of those suggested."""
        own = {
            name: self._renewed(name, columns[name]) if name in columns else column
            for name, column in self.suggested.items()
        }
        return choices._replace(file=self.source.path.name, columns=own).within(own)

    def _renewed(self, name: str, column: Column) -> Column:
        """An answer that is new has no place in the order, until the user has seen it."""
        given, suggested = self.counts[name], self.suggested[name].missing_values
        new = given.keys() - set(map(answer_key, (*column.answers, *column.missing_values)))
        missing = [x for x in suggested if answer_key(x) in new]
        return column._replace(
            answers=tuple(_joined(column.answers, self._given(name))),
            ordered=column.ordered and len(new) == len(missing),
            missing_values=(*column.missing_values, *missing),
            unused=tuple(x for x in column.unused if answer_key(x) not in given),
        )

    def with_codebook(self, choices: Choices, path: Path) -> Choices:
        """A codebook holds the columns and the weight. All other choices stay."""
        listed: Any = read_codebook(path, self.frame)
        entries = dict(self.entries)
        for name, entry in listed.items():
            if entry.reason is Reason.LISTED:
                own = entries[name]
                kind = entry.kind if entry.role == "item" or entry.kind in KINDS[1:] else own.kind
                entries[name] = entry._replace(
                    kind=kind,
                    levels=entry.levels or own.levels,
                    question=entry.question or own.question,
                )
        ticked = {name for name, entry in listed.items() if entry.role == "item"}
        weight = next(
            (name for name, entry in listed.items() if entry.role == "weight"), choices.weights
        )
        return choices._replace(columns=self._columns(entries, ticked), weights=weight)

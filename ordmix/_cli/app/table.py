"""The data that the page shows: a file, perhaps reshaped, and its judged columns."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._cli import job
from ordmix._cli.app.source import Source
from ordmix._cli.app.suggestions import Counts, suggested_columns
from ordmix._cli.app.wording import collected_warnings
from ordmix._cli.choices import READING, Choices
from ordmix._cli.columns import find_count
from ordmix._data.answers.keys import answer_key, as_label
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.sliders import rounded
from ordmix._data.columns.judgement import Entry, Reason
from ordmix._data.intake.choice import offers
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.sheet import read_codebook
from ordmix._data.survey.options import DataOptions


def _counts(column: pd.Series, entry: Entry) -> Counts:
    """Return how many gave each answer; nothing for a column with too many to list."""
    if not entry.answers and entry.kind != "ordinal":
        return {}
    counts: Counts = {}
    for value, n in (rounded(column, entry.ends) if entry.ends else column).value_counts().items():
        key = answer_key(value)
        if n and key is not None:
            label, n_so_far = counts.get(key, (as_label(value), 0))
            counts[key] = label, n_so_far + n
    return counts if len(counts) <= 2 * MAX_CATEGORIES else {}


class OpenTable:
    """It never changes. ``id`` is the same for the same bytes, read and reshaped alike."""

    def __init__(self, source: Source, choices: Choices) -> None:
        """Reshape the file if the ``choices`` say so, and judge its columns."""
        self.source = source
        with collected_warnings() as of_reshaping:
            self.frame = job.reshaped(choices, source.file.frame)
        self.notes = [*source.notes, *of_reshaping]
        origin = (source.digest, source.reading, choices.wide)
        self.id = hashlib.sha256(repr(origin).encode()).hexdigest()
        keys = {"person": choices.person, "wave": choices.wave} if choices.wide else {}
        self.unasked = Intake(self.frame, DataOptions.among(keys))  # with no choice made
        judgement: Any = self.unasked.judgement
        self.entries: dict[str, Entry] = judgement.entries
        self.batteries: list[list[str]] = judgement.batteries
        self.offers: list[Any] = offers(judgement)
        self.counts = {name: _counts(self.frame[name], x) for name, x in self.entries.items()}
        self.places = {name: k for k, name in enumerate(self.entries)}
        ticked = self.unasked.messages.offered() if judgement.crowded else judgement.items
        self.suggested = suggested_columns(self.entries, self.counts, self.batteries, set(ticked))

    def can_be_item(self, name: str) -> bool:
        return bool(self.counts[name]) or self.entries[name].kind == "continuous"

    def is_numeric(self, name: str) -> bool:
        return self.frame[name].dtype.kind in "iuf"

    def declared_missing(self, names: Sequence[str]) -> list[str]:
        codes = (code for name in names for code in self.source.declared_missing.get(name, ()))
        return list(dict.fromkeys(codes))

    def first_choices(self, choices: Choices) -> Choices:
        """Return those that ordmix suggests, with the way of reading that ``choices`` have."""
        first = Choices(choices.file, self.suggested).taking(choices, READING)
        return first.setting(freq_weights=find_count(self.frame, []))

    def with_codebook(self, choices: Choices, path: Path) -> Choices:
        """Return the choices with a codebook's columns, scales and weight. All the others stay."""
        listed: Any = read_codebook(path, self.frame)
        entries = dict(self.entries)
        for name, entry in listed.items():
            if entry.reason is Reason.LISTED:
                own = entries[name]
                # "ordinal" is also what a codebook's empty cell means.
                has_kind = entry.role == "item" or entry.kind in ("nominal", "continuous")
                entries[name] = entry._replace(
                    kind=entry.kind if has_kind else own.kind,
                    levels=entry.levels or own.levels,
                    question=entry.question or own.question,
                )
        ticked = {name for name, entry in listed.items() if entry.role == "item"}
        weights = (name for name, entry in listed.items() if entry.role == "weight")
        return choices._replace(
            columns=suggested_columns(entries, self.counts, self.batteries, ticked),
            weights=next(weights, choices.weights),
            use_scales=any(entries[name].scale for name in ticked),
        )


class State(NamedTuple):
    """One step of the work: all that an analysis would be run on."""

    table: OpenTable
    choices: Choices

"""The codebook as the page edits it. All that is said of it comes from the library's judgement."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ordmix._data.answers.keys import Key, Label, answer_key, as_label
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.stems import split_stems, telling_texts
from ordmix._data.columns.judgement import Entry, Flaw, Reason, Sign
from ordmix._data.intake.intake import Intake
from ordmix._data.intake.reasons import alphabetical, reason_of
from ordmix._data.intake.sheet import as_table, read_codebook
from ordmix._data.survey.codebook import KINDS


@dataclass
class Scale:
    """The answers that some columns share."""

    names: list[Hashable]
    answers: list[Label]  # from low to high, if ``ordered``
    ordered: bool
    kind: str
    missing: set[Key | None] = field(default_factory=set)

    @property
    def levels(self) -> list[Label]:
        return [answer for answer in self.answers if answer_key(answer) not in self.missing]


@dataclass
class Card:
    """A battery, or a single column."""

    names: list[Hashable]
    scales: list[Scale]
    is_battery: bool
    stem: str
    texts: list[str]


def _counts(column: pd.Series, entry: Entry) -> dict[Key | None, tuple[Label, int]]:
    """Empty for a column with too many answers to list."""
    if not entry.answers and entry.kind != "ordinal":
        return {}
    counts, labels = Counter[Key | None](), dict[Key | None, Label]()
    for value, n in column.value_counts().items():
        if n and (key := answer_key(value)) is not None:
            counts[key] += n
            labels.setdefault(key, as_label(value))
    return {key: (labels[key], n) for key, n in counts.items() if len(counts) <= 2 * MAX_CATEGORIES}


class Choices:
    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame, self.first = frame, Intake(frame, {})
        judgement = self.first.judgement
        self.entries = dict(judgement.entries)
        self.counts = {name: _counts(frame[name], entry) for name, entry in self.entries.items()}
        self.ticked = set(self.first.messages.offered() if judgement.crowded else judgement.items)
        self.cards, self.wide = self._cards(), self.first.wide

    def _scales(self, names: Sequence[Hashable]) -> list[Scale]:
        scales: list[Scale] = []
        for name in sorted(
            names, key=lambda name: -len(self.entries[name].levels or self.counts[name])
        ):
            entry, own = self.entries[name], {key: x for key, (x, _) in self.counts[name].items()}
            kind = entry.kind if entry.kind in KINDS else "nominal"
            missing = set(map(answer_key, entry.missing_values))
            order = list(map(answer_key, entry.levels))
            for scale in scales:
                keys = list(map(answer_key, scale.levels))
                fits = [key for key in keys if key in order] == order and set(own) - missing <= set(
                    keys
                )
                clash = missing & set(keys) or scale.missing & (set(own) - missing)
                if fits and not clash and (scale.kind, scale.ordered) == (kind, bool(order)):
                    break
            else:
                scales.append(scale := Scale([], list(entry.levels), bool(order), kind))
            listed = set(map(answer_key, scale.answers))
            scale.answers += alphabetical(x for key, x in own.items() if key not in listed)
            scale.names.append(name)
            scale.missing |= missing
        return scales

    def _cards(self) -> list[Card]:
        """The batteries, the strongest first; then the other items; then all else."""
        judgement, cards = self.first.judgement, []
        in_batteries = {name for names in judgement.batteries for name in names}
        rest = sorted(
            (name for name in self.entries if name not in in_batteries),
            key=lambda name: name not in judgement.items,
        )
        # The same words mean the same in every battery, as the same numbers need not.
        worded = {
            x: 0 for x in judgement.items if any(isinstance(key, str) for key in self.counts[x])
        }
        common = self._scales(list(worded))
        for names in [*judgement.batteries, *([name] for name in rest)]:
            questions = telling_texts({name: self.entries[name].question for name in names})
            stems, texts = zip(*split_stems(questions), strict=True)
            shared = len(set(stems)) == 1
            stem, shown = (stems[0], list(texts)) if shared else ("", questions)
            scales = [scale for scale in common if not set(names).isdisjoint(scale.names)]
            scales += self._scales([name for name in names if name not in worded])
            cards.append(Card(list(names), scales, names[0] in in_batteries, stem, shown))
        return cards

    def can_be_item(self, name: Hashable) -> bool:
        return bool(self.counts[name]) or self.entries[name].kind == "continuous"

    def tick(self, names: Sequence[Hashable], on: bool) -> None:
        names = list(filter(self.can_be_item, names))
        self.ticked = self.ticked.union(names) if on else self.ticked.difference(names)

    def reason(self, name: Hashable) -> str:
        return reason_of(self.first.judgement.entries[name])

    def table(self, used: Sequence[Hashable] = ()) -> pd.DataFrame:
        """The codebook. Columns that are ``used`` for something else are no items."""
        entries = {}
        shared = {id(scale): scale for card in self.cards for scale in card.scales}
        for scale in shared.values():
            for name in scale.names:
                entry, given = self.entries[name], self.counts[name]
                known = {*given, *map(answer_key, entry.levels)}
                item = name in self.ticked and name not in used
                role = "background" if entry.role == "background" else "other"
                missing = {answer_key(x): x for x in (*entry.missing_values, *scale.answers)}
                listed = scale.ordered and scale.kind != "continuous"
                entries[name] = entry._replace(
                    role="item" if item else role,
                    kind=scale.kind if item or entry.kind in KINDS else entry.kind,
                    reason=entry.reason if item == (entry.role == "item") else Reason.LISTED,
                    levels=[x for x in scale.levels if answer_key(x) in known] if listed else [],
                    missing_values=[x for key, x in missing.items() if key in scale.missing],
                    suspects={},
                )
        return as_table({name: entries[name] for name in self.entries})

    def load(self, codebook: Any) -> Hashable | None:
        """Take over a saved codebook, and give the weight that it names."""
        listed = read_codebook(codebook, self.frame)
        for name, entry in listed.items():
            if entry.reason is Reason.LISTED:
                own = self.first.judgement.entries[name]
                kind = entry.kind if entry.role == "item" else own.kind
                self.entries[name] = own._replace(
                    role=entry.role,
                    kind=kind,
                    levels=entry.levels,
                    missing_values=entry.missing_values,
                    question=entry.question or own.question,
                    scale=entry.scale,
                )
        self.ticked = {name for name, entry in listed.items() if entry.role == "item"}
        self.cards = self._cards()
        return next((name for name, entry in listed.items() if entry.role == "weight"), None)

    def doubts(
        self, options: Mapping[str, Hashable]
    ) -> tuple[list[str], list[list[tuple[bool, str]]]]:
        """Of the whole; and of each card, with whether it stops a run."""
        now = Intake(self.frame, {**options, "codebook": self.table(list(options.values()))})
        whole, first = now.messages.about(None), self.first.messages
        general = [*whole.doubts(), *whole.remarks([]), *([now.wide.doubt()] if now.wide else [])]
        self.wide = now.wide
        if self.ticked == set(first.items):
            general += first.about(None, [Flaw.LOOSE]).remarks([])
        # That "Don't know" is no answer shows beside the scale already.
        doubtful = {
            x for x, entry in first.entries.items() if {*entry.suspects.values()} - {Sign.WORDS}
        }
        doubtful |= {name for doubt in first.judgement.doubts for name in doubt.columns}
        by_card = []
        for card in self.cards:
            doubts = []
            if names := [name for name in card.names if name in self.ticked]:
                own = now.messages.about(names)
                doubts = [(True, own.refusal()), *((False, text) for text in own.doubts())]
                guessed = first.about([name for name in names if name in doubtful])
                doubts += [(False, text) for text in guessed.remarks([])]
            by_card.append([pair for pair in doubts if pair[1]])
        return list(dict.fromkeys(general)), by_card

"""The coded data of a model, with or without the respondents' rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints, group_sums
from ordmix._data.answers.frames import as_frame, as_pandas
from ordmix._data.answers.keys import Label
from ordmix._data.survey.codebook import KINDS, Codebook, Item
from ordmix._data.survey.design import Design, Units
from ordmix._data.survey.lines import straight_lines
from ordmix._data.survey.panel import by_person
from ordmix._data.survey.patterns import Answers, PairTables, Patterns
from ordmix._data.survey.weights import aligned
from ordmix._messages import Message
from ordmix.exceptions import DataError, RowsNotSavedError


@dataclass(frozen=True)
class Rows:
    """The respondents: all that a saved model leaves out by default."""

    index: pd.Index
    patterns: Patterns
    places: Ints  # each row's pattern
    design: Design
    files: tuple[str, ...] = ()  # that they were read from, and that nothing may overwrite
    # The items that are copies or totals of others, with those others.
    derived: Mapping[Hashable, Sequence[Hashable]] = field(default_factory=dict)
    people: pd.Series | None = None  # of a growth model: who each of the user's long rows is

    @property
    def frame(self) -> pd.DataFrame:
        """Without columns, for others to be aligned with."""
        return pd.DataFrame(index=self.index)

    @cached_property
    def units(self) -> Units:
        return self.design.units(self.places, len(self.patterns.weights))


class Facts(NamedTuple):
    """What a summary says about the data."""

    n_missing: float  # answers, of respondents in the fit
    design: str  # empty for a simple random sample
    notes: tuple[str, ...]
    df: float = np.inf  # the design's degrees of freedom
    missing_codes: tuple[Label, ...] = ()  # declared for all columns, covariates included
    doubts: tuple[str, ...] = ()  # the notes that were also warnings
    skipped: tuple[Hashable, ...] = ()  # the items whose gaps depend on another item's answers
    filters: tuple[Hashable, ...] = ()  # that item, for each


@dataclass(frozen=True)
class Survey:
    codebook: Codebook
    tables: PairTables
    facts: Facts
    kept_rows: Rows | None
    chosen_lines: Ints | None = None  # in place of all those that respondents gave

    def rows(self, purpose: str) -> Rows:
        if self.kept_rows is None:
            raise RowsNotSavedError(
                f"{purpose} needs the respondents' rows, and this model was saved without them. "
                "Pass the data where the call takes it, or save with include_data=True."
            )
        return self.kept_rows

    @property
    def files(self) -> tuple[str, ...]:
        return self.kept_rows.files if self.kept_rows else ()

    @cached_property
    def lines(self) -> Ints:
        if self.chosen_lines is not None:
            return self.chosen_lines
        return straight_lines(self.codebook, self.rows("A response style").patterns)

    def with_facts(self, **changes: Any) -> "Survey":
        return replace(self, facts=self.facts._replace(**changes))

    def without_lines(self, dropped: Bools, note: str) -> "Survey":
        facts = self.facts._replace(notes=tuple(dict.fromkeys([*self.facts.notes, note])))
        return replace(self, facts=facts, chosen_lines=self.lines[~dropped])

    def _recoded(
        self, items: Mapping[int, Item], design: Design, codes: Ints | None = None
    ) -> "Survey":
        """With these items, each under its present place; and the patterns' ``codes``, if new."""
        rows, old = self.rows("This"), self.codebook
        order = sorted(items, key=lambda i: KINDS.index(items[i].kind))
        given = [order.index(i) for i in old.given_order or range(len(old.items)) if i in items]
        codebook = Codebook(
            tuple(map(items.__getitem__, order)),
            tuple(given),
            old.panel and old.panel.of_waves(order),
        )
        measured = [item.name in codebook.names for item in old.of_kind("continuous")]
        codes = rows.patterns.codes if codes is None else codes
        answers = Answers(codes[:, order], rows.patterns.values[:, measured])
        weights = group_sums(rows.places, design.row_weights(), len(answers.codes))
        patterns, places = codebook.collapse(answers, weights)
        pairs = zip(self.facts.skipped, self.facts.filters, strict=True)
        skips = dict(pair for pair in pairs if set(pair) <= set(codebook.names))
        facts = self.facts._replace(
            n_missing=float(design.frequencies @ (answers.codes < 0).sum(axis=1)[rows.places]),
            skipped=tuple(skips),
            filters=tuple(skips.values()),
        )
        kept = replace(rows, patterns=patterns, places=places[rows.places], design=design)
        return Survey(codebook, patterns.tables(), facts, kept)

    def _last_of_their_kind(self, leaving: Bools) -> Bools:
        """A row for each answer that nobody else gave: a category needs one respondent."""
        rows, needed = self.rows("This"), np.zeros(len(leaving), bool)
        fitted = rows.design.row_weights() > 0
        for codes in rows.patterns.codes[rows.places].T:
            for code in np.setdiff1d(
                codes[fitted & (codes >= 0)], codes[fitted & (needed | ~leaving)]
            ):
                needed[(fitted & (codes == code)).argmax()] = True
        return needed

    def as_nominal(self) -> "Survey":
        """The same answers, with the order of the ordinal items' categories ignored."""
        items = (
            item._replace(kind="nominal") if item.kind == "ordinal" else item
            for item in self.codebook.items
        )
        return self._recoded(dict(enumerate(items)), self.rows("This").design)

    def reordered(self, orders: Mapping[int, Ints]) -> "Survey":
        """With these items' categories in another order."""
        rows, items = self.rows("This"), dict(enumerate(self.codebook.items))
        codes = rows.patterns.codes.copy()
        for i, order in orders.items():
            codes[:, i] = np.append(order.argsort(), -1)[codes[:, i]]
            items[i] = items[i]._replace(labels=tuple(items[i].labels[c] for c in order), points=())
        return self._recoded(items, rows.design, codes)

    def without(self, items: Sequence[int], rows: Bools | None, note: str) -> "Survey":
        """With these items gone, and these rows outside the fit."""
        design, notes = self.rows("This").design, [*self.facts.notes, note]
        kept = {i: item for i, item in enumerate(self.codebook.items) if i not in items}
        if rows is not None:
            staying = self._last_of_their_kind(rows)
            design = design.counting(
                np.minimum(design.frequencies, np.where(rows, staying, np.inf))
            )
            if staying.any():
                text = (
                    "Of those set aside, {n} stayed in the fit to keep an answer nobody else gave."
                )
                notes.append(Message("last_of_an_answer", text, n=int(staying.sum())))
        return self._recoded(kept, design).with_facts(notes=tuple(notes))

    def of_people(self, data: Any, used: Sequence[Hashable] | None = None) -> Any:
        """For a growth model, long rows become one for each person. All else stays as it is."""
        rows, panel, data = self.rows("This"), self.codebook.panel, as_pandas(data)
        if not (panel and isinstance(data, pd.Series | pd.DataFrame)):
            return data
        if isinstance(data, pd.Series):
            name = f"({data.name})" if data.name == panel.person else data.name
            return self.of_people(data.to_frame(name)).iloc[:, 0].rename(data.name)
        if panel.person in data:
            people, data = data[panel.person], data.drop(columns=[panel.person])
        elif rows.people is not None and data.index.equals(rows.people.index):
            people = rows.people
        else:
            return data
        if not people.isin(rows.index).any():
            raise DataError(f"None of the values of {panel.person!r} is a person of the fit.")
        return by_person(data, people, data.columns if used is None else used).reindex(rows.index)

    def same_rows(
        self, data: Any, purpose: str, used: Sequence[Hashable] | None = None
    ) -> pd.DataFrame:
        """Other columns of the fitted rows, in their order."""
        rows = self.rows(purpose)
        if not isinstance(data := self.of_people(data, used), pd.DataFrame):
            raise DataError(f"{purpose} needs a DataFrame; got {type(data).__name__}.")
        frame = aligned(as_frame(data), rows.index, "data")
        # A frame that was sorted and renumbered has the right index, but its answers give it away.
        for i, item in enumerate(self.codebook.items):
            if item.name in frame.columns:
                codes = item.codes_of(frame[item.name], lenient=True)
                fitted = rows.patterns.codes[rows.places, i]
                if ((codes != fitted) & (codes >= 0) & (fitted >= 0)).any():
                    raise DataError(
                        f"Item {item.name!r} has other answers in data than in the fit, so these "
                        "are not the fitted rows in their order. If it was only recoded, leave "
                        "it out of data."
                    )
        return frame

    def same_data(self, other: "Survey") -> bool:
        """The same answers under the same design, in whatever order the items come."""
        names, other_names = self.codebook.names, other.codebook.names
        if set(names) != set(other_names) or self.facts.design != other.facts.design:
            return False
        others = ("continuous", "nominal")
        kinds = [{i.name: i.marks for i in s.codebook.of_kind(*others)} for s in (self, other)]
        if kinds[0] != kinds[1]:
            return False
        order = [other_names.index(name) for name in names]
        mine, theirs = self.tables.counts, other.tables.counts[order][:, order]
        return mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=1e-9, atol=0)

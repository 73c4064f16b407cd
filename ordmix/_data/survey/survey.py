"""The coded data of a model, with or without the respondents' rows.

A `Survey` always has the *codebook*, which lists the items (the questions) and their categories,
and the two-way *tables* of all pairs of items. Unless it was loaded from a file that left them out,
it also has the `Rows`. Those hold each distinct *pattern* of answers once, with categories as codes
from 0 and -1 for no answer, and the sampling *design*, which gives each row its frequency and
weight. A row with a weight of 0 is *outside the fit*, but can still be classified.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints, group_sums
from ordmix._data.answers.frames import as_frame, as_pandas
from ordmix._data.answers.keys import Label
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.design import Design, Units
from ordmix._data.survey.exogenous import Exogenous
from ordmix._data.survey.lines import straight_lines
from ordmix._data.survey.measures import RANGES, ranges_of, terciles
from ordmix._data.survey.panel import by_person
from ordmix._data.survey.patterns import NO_ANSWER, Answers, PairTables, Patterns
from ordmix._data.survey.policies import INPUT
from ordmix._data.survey.weights import aligned
from ordmix._messages import Message
from ordmix.exceptions import DataError, RowsNotSavedError


@dataclass(frozen=True)
class Rows:
    """The respondents: all that a saved model leaves out by default."""

    index: pd.Index  # of the user's frame
    patterns: Patterns
    places: Ints  # each row's index among the patterns
    design: Design
    files: tuple[str, ...] = ()  # that they were read from, and that nothing may overwrite
    # The items that are copies or totals of others, with those others.
    derived: Mapping[Hashable, Sequence[Hashable]] = field(default_factory=dict)
    people: pd.Series | None = None  # of a growth model: who each of the user's long rows is

    @property
    def frame(self) -> pd.DataFrame:
        """A frame of these rows without any column, for others to be aligned with."""
        return pd.DataFrame(index=self.index)

    @cached_property
    def units(self) -> Units:
        """The sample's independent units, for the variance of scores that are given by pattern."""
        return self.design.units(self.places, len(self.patterns.weights))


class Facts(NamedTuple):
    """What a summary says about the data."""

    n_missing: float  # answers, of respondents in the fit
    design: str  # in words; empty for a simple random sample
    notes: tuple[str, ...]
    df: float = np.inf  # the design's degrees of freedom
    missing_codes: tuple[Label, ...] = ()  # declared for all columns, covariates included
    doubts: tuple[str, ...] = ()  # the notes that were also warnings
    skipped: tuple[Hashable, ...] = ()  # the items whose gaps depend on another item's answers
    filters: tuple[Hashable, ...] = ()  # that item, for each


@dataclass(frozen=True)
class Survey:
    """All that a model knows of its data. Each change returns another survey."""

    codebook: Codebook
    tables: PairTables
    facts: Facts
    kept_rows: Rows | None
    chosen_lines: Ints | None = None  # straight lines, in place of all that respondents gave

    def rows(self, purpose: str) -> Rows:
        """Return the rows, or raise an error that says that ``purpose`` needs them."""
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
        """The straight lines for a response style: one answer throughout a battery of items."""
        if self.chosen_lines is not None:
            return self.chosen_lines
        return straight_lines(self.codebook, self.rows("A response style").patterns)

    def with_facts(self, **changes: Any) -> "Survey":
        return replace(self, facts=self.facts._replace(**changes))

    def without_lines(self, dropped: Bools, note: str) -> "Survey":
        """Return the survey without some of its `lines`, and with a note that says why."""
        distinct_notes = tuple(dict.fromkeys([*self.facts.notes, note]))
        facts = self.facts._replace(notes=distinct_notes)
        return replace(self, facts=facts, chosen_lines=self.lines[~dropped])

    def _rebuilt(
        self, items: Mapping[int, Item], design: Design, codes: Ints | None = None
    ) -> "Survey":
        """Return the survey of the same rows, after a change to its items or its design.

        ``items`` maps the present index of each item that stays to what it becomes. ``codes``
        replace those of the present patterns, if the categories were renumbered. Patterns that
        have become equal are merged, and the tables are counted afresh.
        """
        rows = self.rows("This")
        if codes is None:
            codes = rows.patterns.codes
        codebook, old_indices = self.codebook.with_items(items)
        values_kept = [item.name in codebook.names for item in self.codebook.of_kind("continuous")]
        answers = Answers(codes[:, old_indices], rows.patterns.values[:, values_kept])
        weights = group_sums(rows.places, design.row_weights(), len(answers.codes))
        patterns, merged_pattern = codebook.collapse(answers, weights)

        gaps_by_pattern = (answers.codes < 0).sum(axis=1)
        filter_of_item = {
            item: its_filter
            for item, its_filter in zip(self.facts.skipped, self.facts.filters, strict=True)
            if {item, its_filter} <= set(codebook.names)
        }
        facts = self.facts._replace(
            n_missing=float(design.frequencies @ gaps_by_pattern[rows.places]),
            skipped=tuple(filter_of_item),
            filters=tuple(filter_of_item.values()),
        )
        rows = replace(rows, patterns=patterns, places=merged_pattern[rows.places], design=design)
        return Survey(codebook, patterns.tables(), facts, rows)

    def with_predictors(self, exogenous: Exogenous, terms: pd.DataFrame) -> "Survey":
        """Return the survey with these ``terms`` of the same rows as its last continuous items."""
        rows = self.rows("This")
        values = terms.to_numpy(float)
        weights = rows.design.row_weights()
        names = list(terms.columns)
        if len(names) > INPUT.most_predictor_terms:
            raise DataError(
                f"The predictors make {len(names)} terms, and the limit is "
                f"{INPUT.most_predictor_terms}. Group their categories, or use fewer."
            )
        exogenous = exogenous.with_moments(names, values, weights, INPUT.least_predictor_eigenvalue)
        missing = exogenous.covariates.missing if exogenous.covariates else {}
        deviations = np.sqrt(np.diag(exogenous.covariances))
        added = [
            Item(name, RANGES, (), tuple(missing.get(name, ())), "continuous", terciles(mean, sd))
            for name, mean, sd in zip(names, exogenous.means, deviations, strict=True)
        ]

        n_latent = len(self.codebook.latent)
        items = (*self.codebook.items[:n_latent], *added, *self.codebook.items[n_latent:])
        all_names = [item.name for item in items]
        given_order = tuple(map(all_names.index, [*self.codebook.given_names, *names]))
        codebook = Codebook(items, given_order, self.codebook.panel, exogenous)
        before = rows.patterns.answers.take(rows.places)
        ranges = [ranges_of(x, item.marks) for x, item in zip(values.T, added, strict=True)]
        codes = np.column_stack([before.codes[:, :n_latent], *ranges, before.codes[:, n_latent:]])
        answers = Answers(np.asfortranarray(codes), np.hstack([before.values, values]))
        patterns, places = codebook.collapse(answers, weights)
        rows = replace(rows, patterns=patterns, places=places)
        return Survey(codebook, patterns.tables(), self.facts, rows)

    def _rows_that_must_stay(self, leaving: Bools) -> Bools:
        """Return the ``leaving`` rows that stay in the fit, so that no category becomes empty.

        For each answer that no remaining row gives, the first row that gives it stays.
        """
        rows = self.rows("This")
        in_fit = rows.design.row_weights() > 0
        staying = np.zeros(len(leaving), bool)
        for codes in rows.patterns.codes[rows.places].T:
            given_before = codes[in_fit & (codes >= 0)]
            given_after = codes[in_fit & (staying | ~leaving)]
            for lost_code in np.setdiff1d(given_before, given_after):
                first_row = (in_fit & (codes == lost_code)).argmax()
                staying[first_row] = True
        return staying

    def as_nominal(self) -> "Survey":
        """Return the same answers, with the order of the ordinal items' categories ignored."""
        items = {
            i: item._replace(kind="nominal") if item.kind == "ordinal" else item
            for i, item in enumerate(self.codebook.items)
        }
        return self._rebuilt(items, self.rows("This").design)

    def reordered(self, orders: Mapping[int, Ints]) -> "Survey":
        """Return the same answers, with some items' categories in another order.

        ``orders[i]`` lists the present codes of item i, from what becomes its lowest category.
        """
        rows = self.rows("This")
        items = dict(enumerate(self.codebook.items))
        codes = rows.patterns.codes.copy()
        for i, order in orders.items():
            new_codes = np.append(order.argsort(), NO_ANSWER)  # by the present code
            codes[:, i] = new_codes[codes[:, i]]
            labels = tuple(items[i].labels[code] for code in order)
            items[i] = items[i]._replace(labels=labels, points=())
        return self._rebuilt(items, rows.design, codes)

    def without(self, items: Sequence[int], rows: Bools | None, note: str) -> "Survey":
        """Return the survey with these items gone, these rows outside the fit, and this note.

        A row that is the last to give some answer stays in the fit, as at most one respondent.
        """
        design = self.rows("This").design
        notes = [*self.facts.notes, note]
        if rows is not None:
            staying = self._rows_that_must_stay(rows)
            most_if_leaving = np.where(staying, 1.0, 0.0)
            most_respondents = np.where(rows, most_if_leaving, np.inf)
            design = design.counting(np.minimum(design.frequencies, most_respondents))
            if staying.any():
                text = (
                    "Of those set aside, {n} stayed in the fit to keep an answer nobody else gave."
                )
                notes.append(Message("last_of_an_answer", text, n=int(staying.sum())))
        kept = {i: item for i, item in enumerate(self.codebook.items) if i not in items}
        return self._rebuilt(kept, design).with_facts(notes=tuple(notes))

    def of_people(self, data: Any, used: Sequence[Hashable] | None = None) -> Any:
        """Return long ``data`` with a row for each person, if this is a growth model's survey.

        Such a model has a row for each person, while the user's covariates or outcomes may have one
        for each person and wave. They are recognised by their column of persons, or by having the
        index of the long rows that were fitted. The ``used`` columns, by default all, must be
        constant within a person. Any other data are returned as they are.
        """
        rows = self.rows("This")
        panel = self.codebook.panel
        data = as_pandas(data)
        if not panel or not isinstance(data, pd.Series | pd.DataFrame):
            return data
        if isinstance(data, pd.Series):
            # Under its own name, the column of persons would be used up as the key.
            name = f"({data.name})" if data.name == panel.person else data.name
            return self.of_people(data.to_frame(name)).iloc[:, 0].rename(data.name)
        if panel.person in data:
            people = data[panel.person]
            data = data.drop(columns=[panel.person])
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
        """Return ``data``, which are other columns of the fitted rows, in the order of those rows.

        The rows are paired by their index. A frame that was sorted and renumbered has the right
        index but the wrong rows, so any items that it holds must have the fitted answers.
        """
        rows = self.rows(purpose)
        data = self.of_people(data, used)
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"{purpose} needs a DataFrame; got {type(data).__name__}.")
        frame = aligned(as_frame(data), rows.index, "data")
        for i, item in enumerate(self.codebook.items):
            if item.name not in frame.columns or item.name in self.codebook.exogenous.names:
                continue
            codes = item.codes_of(frame[item.name], lenient=True)
            fitted_codes = rows.patterns.codes[rows.places, i]
            both_answered = (codes >= 0) & (fitted_codes >= 0)
            if (both_answered & (codes != fitted_codes)).any():
                raise DataError(
                    f"Item {item.name!r} has other answers in data than in the fit, so these "
                    "are not the fitted rows in their order. If it was only recoded, leave "
                    "it out of data."
                )
        return frame

    def same_data(self, other: "Survey") -> bool:
        """Return whether both have the same answers and design, in whatever order the items come.

        The answers are compared through their two-way tables, which every saved model keeps.
        """
        names = self.codebook.names
        other_names = other.codebook.names
        if set(names) != set(other_names) or self.facts.design != other.facts.design:
            return False
        if _non_ordinal_items(self.codebook) != _non_ordinal_items(other.codebook):
            return False
        order = [other_names.index(name) for name in names]
        counts = self.tables.counts
        other_counts = other.tables.counts[order][:, order]
        if counts.shape != other_counts.shape:
            return False
        return np.allclose(counts, other_counts, rtol=1e-9, atol=0)


def _non_ordinal_items(codebook: Codebook) -> dict[Hashable, tuple[float, ...]]:
    """Return the nominal and continuous items by name, the latter with their ranges' bounds."""
    return {item.name: item.marks for item in codebook.of_kind("continuous", "nominal")}

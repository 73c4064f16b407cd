"""The one way from the user's data to a coded survey: judged once, said aloud, and coded."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import Annotations, Label
from ordmix._data.answers.limits import MAX_ITEMS, check_free_items, check_n_respondents
from ordmix._data.columns.judge import judge
from ordmix._data.columns.judgement import Reason, Sign
from ordmix._data.intake.background import candidates, prepared, shown_background
from ordmix._data.intake.messages import Messages
from ordmix._data.intake.notation import Statement, check_all_stated, read_statement, stated_items
from ordmix._data.intake.reasons import reason_of
from ordmix._data.intake.request import as_labels, covariate_formula, request_of
from ordmix._data.intake.selectors import named_columns
from ordmix._data.intake.sheet import read_codebook, scales_of
from ordmix._data.intake.wide import Wide, find_wide
from ordmix._data.survey.coding import code
from ordmix._data.survey.survey import Survey
from ordmix._data.survey.weights import column_of, names_column
from ordmix._messages import Message, Option, code_of, warn
from ordmix._options import listing, plural
from ordmix.exceptions import DataError, DataWarning

LABEL_OPTIONS = ("group", "person", "wave")
COLUMN_OPTIONS = ("items", "exclude", "where", "covariates", "outcomes", "codebook", *LABEL_OPTIONS)


def _stated_columns(
    statement: Statement, columns: list[Hashable], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The scales choose the items."""
    check_all_stated(statement, named_columns(options.get("items"), columns, "items"), options)
    items, measured = stated_items(statement), options.get("continuous")
    excluded = named_columns(options.get("exclude"), columns, "exclude")
    if both := [name for name in items if name in excluded]:
        raise DataError(f"{listing(both)} is in a scale, and is excluded as well.")
    if not isinstance(measured, bool):
        measured = [x for x in named_columns(measured, columns, "continuous") if x in items]
    return {"items": [name for name in columns if name in items], "continuous": measured or None}


class Intake:
    """A frame with the user's options, and its judgement.

    With ``settle``, what seems to be no answer is taken as none. With ``every``, all the columns
    are items. A ``panel`` has one item, and a row for each person and wave.
    """

    def __init__(
        self,
        data: Any,
        options: Mapping[str, Any],
        *,
        settle: bool = True,
        every: bool = False,
        panel: bool = False,
        remarks: Sequence[str] = (),
    ) -> None:
        frame, options = as_frame(data), dict(options)
        check_n_respondents(len(frame), options.get("freq_weights") if every else True)
        columns, codebook = list(frame.columns), options.get("codebook")
        listed = {} if codebook is None else read_codebook(codebook, frame)
        self._remarks = list(remarks)
        weights = [name for name, entry in listed.items() if entry.role == "weight"]
        if weights and options.get("weights") is None:
            options["weights"] = weights[0]
            self._remarks.append(
                Message(
                    "weight_from_codebook",
                    "Column {column!r} is the sampling weight, as the codebook says.",
                    column=weights[0],
                )
            )
        self.statement: Statement | None = None
        factors = scales_of(listed) if options.get("factors") is None else options["factors"]
        if factors is not None and not panel:
            self.statement = read_statement(factors, columns)
            options |= _stated_columns(self.statement, columns, options)
        self.formula, self._covariates = covariate_formula(options.get("covariates"), columns)
        self._outcomes = named_columns(options.get("outcomes"), columns, "outcomes")
        labels = {role: column_of(options.get(role), role, frame) for role in LABEL_OPTIONS}
        self._labels = {role: column for role, column in labels.items() if column is not None}
        named = (names_column(options[role], frame) for role in self._labels)
        used = [*self._covariates, *self._outcomes, *(name for name in named if name is not None)]
        clustered = ("psu", "strata", "replicate_weights", "freq_weights")
        if "person" in self._labels and all(options.get(role) is None for role in clustered):
            people = pd.factorize(self._labels["person"])[0]
            options["psu"] = np.where(people < 0, -1 - np.arange(len(frame)), people)
        self._request = request_of(
            frame, options, used, listed, settle=settle, every=every, panel=panel
        )
        self.frame, self.options, self.judgement = frame, options, judge(frame, self._request)
        self.messages = Messages(frame, self._request, self.judgement)
        self.absences = np.full(len(frame), "", object)  # why each row is outside the fit

    @property
    def chosen(self) -> bool:
        """Whether the items were chosen unasked."""
        return not self._request.items

    @cached_property
    def wide(self) -> Wide | None:
        """If most of the items are some questions in several waves, and nobody has said so."""
        items = self.judgement.items
        wide = None if self.statement else find_wide(self.frame, self.judgement.entries, items)
        return wide if wide and 2 * len(wide.columns) > len(items) else None

    def check_choice(self, *, ask: bool) -> None:
        """Unless told to ``ask``, a frame that holds only items is never too much."""
        judgement = self.judgement
        check_n_respondents(len(self.frame), self.options.get("freq_weights"))
        if len(judgement.items) < 2:
            raise DataError(self.messages.too_few())
        mixed = any(entry.role == "background" for entry in judgement.entries.values())
        if judgement.crowded and (ask or mixed or len(judgement.items) > MAX_ITEMS):
            raise DataError(self.messages.too_many())

    def survey(self, free_covariance: bool, clustered: bool = True) -> Survey:
        entries, codes = self.judgement.entries, self.options.get("missing_values")
        check_free_items(
            free_covariance * sum(entries[n].kind != "nominal" for n in self.judgement.items)
        )
        if refusal := self.messages.refusal():
            raise DataError(refusal)
        doubts, notes = self.messages.doubts(), list[str]()
        doubts += [self.wide.doubt()] if self.wide else []
        coded = code(self.frame, self.judgement, self.options)
        for absence, (rows, n) in coded.absent.items():
            why = Message("absence", absence.value, missing=Option("drop"))
            self.absences[rows] = str(why)
            template = "Left out of the fit: {respondents} ({why})."
            notes.append(
                Message("rows_left_out", template, respondents=plural(n, "respondent"), why=why)
            )
            if absence in self.judgement.absent:
                self._remarks.append(notes[-1])
        if coded.survey is None:
            raise DataError(Message.of_parts("no_rows", ["No row is left to fit.", *notes]))
        facts = coded.survey.facts
        doubts += facts.doubts
        for doubt in doubts:
            if clustered or code_of(doubt) != "spike":
                warn(doubt, DataWarning)
        shared = () if isinstance(codes, Mapping) else tuple(as_labels(codes, "missing_values"))
        notes = [*doubts, *notes, *facts.notes]
        return coded.survey.with_facts(
            notes=tuple(notes), doubts=tuple(doubts), missing_codes=shared
        )

    @cached_property
    def _shown(self) -> list[Hashable]:
        entries, outside = self.judgement.entries, self._request.outside
        names = [
            n for n, entry in entries.items() if entry.role == "background" and n not in outside
        ]
        return candidates(names, entries)

    @cached_property
    def whole(self) -> pd.DataFrame:
        """With NaN for the missing values of the covariates, outcomes and background."""
        entries, whole = self.judgement.entries, self.frame.copy(deep=False)
        questions = {name: entry.question for name, entry in entries.items() if entry.question}
        whole.attrs = {**self.frame.attrs, "questions": Annotations(questions)}
        for name in dict.fromkeys([*self._covariates, *self._outcomes, *self._shown]):
            whole[name] = prepared(self.frame[name], entries[name])
        return whole

    @cached_property
    def background(self) -> pd.DataFrame:
        names = list(dict.fromkeys(self._covariates + self._shown))
        return shown_background(self.whole, names, self.judgement.entries)

    @property
    def labels(self) -> dict[str, pd.Series]:
        """The group, the person and the wave. "Refused" and its like are no group."""
        group, entries = self._labels.get("group"), self.judgement.entries
        if group is None or group.name not in entries or not group.equals(self.frame[group.name]):
            return self._labels
        entry = entries[group.name]
        codes = [*self._request.missing.get(group.name, ()), *self._no_groups]
        return self._labels | {"group": prepared(group, entry._replace(missing_values=codes))}

    @property
    def _no_groups(self) -> list[Label]:
        """A 9 beside 1, 2 and 3 may be a region; -99 and 99 are not."""
        group = self._labels.get("group")
        entry = None if group is None else self.judgement.entries.get(group.name)
        suspects = entry.suspects.items() if entry else ()
        return [
            x
            for x, sign in suspects
            if sign is Sign.WORDS or (sign is Sign.FAR and x not in (7, 8, 9))
        ]

    @property
    def outcomes(self) -> pd.DataFrame:
        return self.whole[self._outcomes]

    @property
    def remarks(self) -> list[str]:
        """On what was decided unasked."""
        remarks = self.messages.remarks([*self.background, *self._outcomes])
        if codes := self._no_groups:
            remarks.append(
                Message("taken_as_no_group", "Taken as no group: {codes}.", codes=listing(codes))
            )
        return [*remarks, *self.messages.echoes(), *self._remarks]

    @property
    def unasked(self) -> list[Hashable]:
        """The columns that were left out, though the user did not exclude them."""
        return [name for name in self.left_out if name not in self._request.outside]

    @property
    def left_out(self) -> dict[Hashable, str]:
        """The columns without a use, with the reason."""
        return {
            name: reason_of(entry)
            for name, entry in self.judgement.entries.items()
            if entry.role != "item" and self._request.outside.get(name) is not Reason.USED
        }

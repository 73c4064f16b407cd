"""The one way from the user's data to a coded survey.

The options are resolved against the frame, and each column is *judged*: given an `Entry` with its
role, kind, levels and missing values. The items are then coded. *Doubts* are what looks like a
mistake, and are raised as warnings. *Remarks* say what was decided without the user's asking.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import Annotations, Label, answer_key, without
from ordmix._data.answers.limits import MAX_ITEMS, check_free_items, check_n_respondents
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.columns.judge import judge
from ordmix._data.columns.judgement import Absence, Entry, Flaw, Judgement, Reason, Sign
from ordmix._data.intake import predictors
from ordmix._data.intake.background import (
    TOO_MANY,
    Background,
    candidates,
    in_order,
    prepared,
    shown_background,
)
from ordmix._data.intake.choice import choice_of
from ordmix._data.intake.dependence import checked_pairs, dependent_pairs
from ordmix._data.intake.messages import Messages
from ordmix._data.intake.notation import check_all_stated, read_statement
from ordmix._data.intake.policies import PANEL
from ordmix._data.intake.reasons import reason_of
from ordmix._data.intake.request import as_labels, covariate_formula, request_of
from ordmix._data.intake.selectors import named_columns
from ordmix._data.intake.sheet import read_codebook, scales_of
from ordmix._data.intake.statement import Roles, Statement, stated_items
from ordmix._data.intake.wide import Wide, find_wide
from ordmix._data.survey.coding import code
from ordmix._data.survey.exogenous import Exogenous
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.survey import Survey
from ordmix._data.survey.weights import column_of, names_column
from ordmix._messages import Message, Option, code_of, warn
from ordmix._options import listing, plural
from ordmix.exceptions import DataError, DataWarning


def is_many_valued(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and column.nunique() > PANEL.most_categories


def _with_stated_items(
    options: DataOptions, statement: Statement, frame: pd.DataFrame
) -> DataOptions:
    """Return the options with the statement's items as the items, and its predictors as a formula.

    An outcome or a correlate with many distinct numbers is continuous, unless it has levels.
    """
    columns = list(frame.columns)
    roles = Roles.of(statement)
    check_all_stated(statement, named_columns(options.items, columns, "items"), options.nominal)
    items = stated_items(statement)
    excluded = named_columns(options.exclude, columns, "exclude")
    if both := [name for name in items if name in excluded]:
        raise DataError(f"{listing(both)} is in a scale, and is excluded as well.")
    continuous = options.continuous
    if not isinstance(continuous, bool):
        continuous = [x for x in named_columns(continuous, columns, "continuous") if x in items]
        with_levels = options.levels if isinstance(options.levels, Mapping) else ()
        unsaid = [name for name in roles.observed if name not in (*continuous, *with_levels)]
        continuous += [name for name in unsaid if is_many_valued(frame[name])]
    if roles.predictors:
        nominal = options.nominal
        named = [] if isinstance(nominal, bool) else named_columns(nominal, columns, "nominal")
        formula = predictors.plain_formula(roles.predictors, named)
        others = [name for name in named if name not in roles.predictors]
        if named:
            nominal = others or None
        options = replace(options, predictors=formula, nominal=nominal)
    in_order = [name for name in columns if name in items]
    return replace(options, items=in_order, continuous=continuous or None)


def _with_listed_weight(
    options: DataOptions, listed: Mapping[Hashable, Entry]
) -> tuple[DataOptions, list[str]]:
    """Return the options with a codebook's weight if they have none, and a remark on that."""
    weights = [name for name, entry in listed.items() if entry.role == "weight"]
    if not weights or options.weights is not None:
        return options, []
    text = "Column {column!r} is the sampling weight, as the codebook says."
    remark = Message("weight_from_codebook", text, column=weights[0])
    return replace(options, weights=weights[0]), [remark]


def _with_people_as_units(options: DataOptions, person: pd.Series) -> DataOptions:
    """Return the options with each person's rows as a sampling unit, unless there is a design."""
    design = (options.psu, options.strata, options.replicate_weights, options.freq_weights)
    if any(part is not None for part in design):
        return options
    people = pd.factorize(person)[0]
    own_unit = -1 - np.arange(len(person))  # for a row that belongs to nobody
    return replace(options, psu=np.where(people < 0, own_unit, people))


def _excusing(judgement: Judgement, codes: Sequence[Label]) -> Judgement:
    """Return the judgement without the doubt that these missing values match no answer."""
    doubts = []
    for doubt in judgement.doubts:
        if doubt.flaw is not Flaw.UNMATCHED:
            doubts.append(doubt)
        elif unmatched := [value for value in doubt.values if value not in codes]:
            doubts.append(doubt._replace(values=unmatched))
    return judgement._replace(doubts=doubts)


def _standing_apart(column: pd.Series, codes: Sequence[Label]) -> list[Label]:
    """Return the codes that are words, or numbers far from the column's other values."""
    keys = map(answer_key, column.dropna().unique())
    far = likely_missing_codes([key for key in keys if isinstance(key, float)])
    return [code for code in codes if isinstance(answer_key(code), str) or answer_key(code) in far]


class Intake:
    """A frame with the user's options, and its judgement.

    With ``settle``, what seems to be no answer is taken as none. With ``every``, all the columns
    are items. A ``panel`` has one item, and a row for each person and wave.
    """

    def __init__(
        self,
        data: Any,
        options: DataOptions | None = None,
        *,
        settle: bool = True,
        every: bool = False,
        panel: bool = False,
        remarks: Sequence[str] = (),
    ) -> None:
        frame = as_frame(data)
        columns = list(frame.columns)
        options = options or DataOptions()
        check_n_respondents(len(frame), options.freq_weights if every else True)
        listed = {} if options.codebook is None else read_codebook(options.codebook, frame)
        options, weight_remarks = _with_listed_weight(options, listed)
        self._remarks = [*remarks, *weight_remarks]

        self.statement: Statement | None = None  # the user's scales
        factors = scales_of(listed) if options.factors is None else options.factors
        if factors is not None and not panel:
            self.statement = read_statement(factors, columns)
            options = _with_stated_items(options, self.statement, frame)

        self.formula, self._covariates = covariate_formula(options.covariates, columns)
        self.predictors, of_predictors = covariate_formula(
            options.predictors, columns, "predictors"
        )
        self.time_varying, of_waves = covariate_formula(
            options.time_varying, columns, "time_varying"
        )
        self.dependent = dependent_pairs(options.dependent, columns)
        self._outcomes = named_columns(options.outcomes, columns, "outcomes")
        labels = {role: column_of(given, role, frame) for role, given in options.labels.items()}
        self._labels = {role: column for role, column in labels.items() if column is not None}
        named = (names_column(given, frame) for given in options.labels.values())
        used = [*self._covariates, *self._outcomes, *(name for name in named if name is not None)]
        used += [*of_predictors, *of_waves, *options.kept_for_later]
        if "person" in self._labels:
            options = _with_people_as_units(options, self._labels["person"])

        self.frame = frame
        self._unit = "row" if panel else "respondent"
        self.options = options
        self._request = request_of(
            frame, options, used, listed, settle=settle, every=every, panel=panel
        )
        self._request = checked_pairs(self._request, self.dependent, frame)
        self.judgement = _excusing(judge(frame, self._request), options.codes_seen_elsewhere)
        self.messages = Messages(frame, self._request, self.judgement)
        self.absences = np.full(len(frame), "", object)  # why each row is outside the fit

    @property
    def chosen(self) -> bool:
        """Whether the items were chosen unasked."""
        return not self._request.items

    @property
    def choice(self) -> list[str]:
        """Lines on which columns were taken and which nearly were, if any was left out unasked."""
        return choice_of(self.judgement) if self.chosen and self.unasked else []

    @cached_property
    def wide(self) -> Wide | None:
        """If most of the items are some questions in several waves, and nobody has said so."""
        items = self.judgement.items
        wide = None if self.statement else find_wide(self.frame, self.judgement.entries, items)
        return wide if wide and 2 * len(wide.columns) > len(items) else None

    def check_choice(self, *, ask: bool) -> None:
        """Raise an error if too few columns can be items, or too many to analyse unasked.

        Unless told to ``ask``, a frame that holds only items is never too much.
        """
        judgement = self.judgement
        check_n_respondents(len(self.frame), self.options.freq_weights)
        if len(judgement.items) < 2:
            raise DataError(self.messages.too_few())
        mixed = any(entry.role == "background" for entry in judgement.entries.values())
        if judgement.crowded and (ask or mixed or len(judgement.items) > MAX_ITEMS):
            raise DataError(self.messages.too_many())

    def survey(self, free_covariance: bool, clustered: bool = True) -> Survey:
        """Return the `coded` items, with any predictors. Rows that lack one are left out."""
        if not self.predictors:
            return self.coded(free_covariance, clustered)
        entries = self.judgement.entries
        data = predictors.cleaned(self.predictors, self.frame, entries)
        survey = self.coded(free_covariance, clustered, data)
        counts = survey.rows("This").design.frequencies
        covariates = predictors.learnt(self.predictors, data, counts, entries)
        terms = predictors.terms_frame(covariates, data, counts)
        return survey.with_predictors(Exogenous(covariates), terms)

    def coded(
        self, free_covariance: bool, clustered: bool = True, needed: pd.DataFrame | None = None
    ) -> Survey:
        """Return the coded items, warn of the doubts, and note why rows are left out.

        A model with a ``free_covariance`` takes fewer items. Many tied measurements matter only to
        a model that is ``clustered``, so no other is warned of them. A row is left out if it has a
        gap among the ``needed`` predictors.
        """
        entries = self.judgement.entries
        if free_covariance:
            check_free_items(sum(entries[n].kind != "nominal" for n in self.judgement.items))
        if refusal := self.messages.refusal():
            raise DataError(refusal)
        notes: list[str] = []
        doubts = self.messages.doubts()
        if not self._request.settle:  # otherwise they are among the remarks
            doubts += self.messages.rounded_sliders()
        doubts += [self.wide.doubt()] if self.wide else []
        absent = self.judgement.absent
        if needed is not None:
            doubts += predictors.predictor_doubts(self.frame, needed, entries)
            absent = absent | {Absence.NO_PREDICTOR: needed.isna().any(axis=1).to_numpy()}
        coded = code(self.frame, self.judgement._replace(absent=absent), self.options)
        for absence, (rows, n) in coded.absent.items():
            why = Message("absence", absence.value, missing=Option("drop"))
            self.absences[rows] = str(why)
            if needed is not None and absence is Absence.NO_PREDICTOR:
                doubts.append(predictors.lacking_doubt(needed, rows, n, self._unit))
                continue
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
        codes = self.options.missing_values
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
    def _background(self) -> Background:
        names = list(dict.fromkeys(self._covariates + self._shown))
        return shown_background(self.whole, names, self.judgement.entries)

    @property
    def background(self) -> pd.DataFrame:
        return self._background.shown

    @property
    def not_shown(self) -> dict[Hashable, str]:
        """The columns that a reader may miss in the background, with the reason."""
        outside = self._request.outside
        entries = self.judgement.entries.items()
        names = [name for name, x in entries if x.role == "background" and name not in outside]
        reasons = {name: TOO_MANY for name in names if name not in self._shown}
        if "group" in self._labels and self._labels["group"].name not in self.background:
            reasons[self._labels["group"].name] = "the group, which has a section of its own"
        return self._background.not_shown | reasons

    def _as_declared(self, role: str, column: pd.Series) -> pd.Series:
        """Return the group's or the wave's column without its missing codes, and in its order.

        A code that was declared for all columns, such as 9, is a month or a year in a column of
        waves, unless it stands apart there too.
        """
        name = column.name
        entries = self.judgement.entries
        if role == "person" or name not in entries or not column.equals(self.frame[name]):
            return column
        entry = entries[name]
        listed = self._request.listed.get(name)
        codes = list(self._request.missing.get(name, ()))
        if role == "group":
            codes += self._no_groups
        elif not isinstance(self.options.missing_values, Mapping):
            codes = _standing_apart(column, codes)
        codes += listed.missing_values if listed else ()
        declared = self._request.levels.get(name) or (listed and listed.levels)
        if declared or (entry.declared and self._request.scales):
            return in_order(without(column, codes), entry.levels, role)
        if role == "wave":
            return without(column, codes)
        return prepared(column, entry._replace(missing_values=codes))

    @cached_property
    def labels(self) -> dict[str, pd.Series]:
        """The group, the person and the wave. "Refused" and its like are no group."""
        return {role: self._as_declared(role, column) for role, column in self._labels.items()}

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

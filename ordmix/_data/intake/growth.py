"""From the long rows of one outcome to a survey of people, with an item for each wave.

*Long* data have a row for each person and wave. They are first coded as a survey of one item, so
that all the waves get the same categories, and then spread out to a row for each person. *Notes*
go into the summary, and *doubts* are notes that are also raised as warnings.
"""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import Label, as_label
from ordmix._data.intake import predictors
from ordmix._data.intake.intake import Intake, is_many_valued
from ordmix._data.intake.policies import PANEL
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.design import Design
from ordmix._data.survey.exogenous import Exogenous
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.groupings import Grouping, check_panel, grouping
from ordmix._data.survey.notes import design_notes, design_words
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.panel import Panel, by_person
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._data.survey.survey import Facts, Rows, Survey
from ordmix._data.survey.weights import column_of, is_name
from ordmix._messages import Advice, Message, code_of, warn
from ordmix._options import listing, plural
from ordmix.exceptions import DataError, DataWarning

_NUMBERED = re.compile(r"(\D*?)(\d+(?:\.\d+)?)(\D*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")  # as any kind of date is labelled
_YEAR = pd.Timedelta(days=365.25)


def _check_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> None:
    """Check that the outcome, person and wave are three columns, with not too many waves."""
    for role, name in columns.items():
        if not is_name(name):
            raise TypeError(f"{role} must be the name of a column.")
        column_of(name, role, frame)
    if len(set(columns.values())) < len(columns):
        raise DataError("The outcome, the person and the wave must be three different columns.")
    n_times = frame[columns["wave"]].nunique()
    if n_times > PANEL.most_waves:
        raise DataError(
            f"{columns['wave']!r} has {n_times:,} distinct times, and the limit is "
            f"{PANEL.most_waves}. "
            "Group them: round ages to whole years, or give each round of interviews its mean time."
        )


def _times(series: pd.Series, labels: list[Label]) -> Floats | None:
    """Return the time of each wave from its label, or None if the labels give no times.

    Dates and durations become years since the first. Numbers stay as they are. Labels such as
    "month 3" and "month 12" give their numbers, if these rise and the rest of the text is alike.
    """
    if all(isinstance(label, str) and _DATE.match(label) for label in labels):
        dates = pd.to_datetime(pd.Index(labels), format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            return np.asarray((dates - dates.min()) / _YEAR, float)
    if series.dtype.kind == "m":
        stamps = series.dropna().drop_duplicates()
        years = (stamps - stamps.min()) / _YEAR
        return years.set_axis([*map(as_label, stamps)])[labels].to_numpy(float)
    if not any(isinstance(label, str) for label in labels):
        times = np.array(labels, float)
        if not np.isfinite(times).all():
            raise DataError(f"{series.name!r} has an infinite time. Correct it, or leave it blank.")
        return times if (np.diff(times) > 0).all() else None  # the user may order codes otherwise
    matches = (_NUMBERED.fullmatch(str(label)) for label in labels)
    parts = [match.groups() for match in matches if match]
    wordings = {(before, after.removesuffix("s")) for before, _, after in parts}
    times = np.array([number for _, number, _ in parts], float)
    if len(wordings) == 1 and len(times) == len(labels) and (np.diff(times) > 0).all():
        return times
    return None


def _check_waves_vary(values: Floats, panel: Panel) -> None:
    """Refuse a wave with one value, which would get no variance and an infinite likelihood."""
    for label, column in zip(panel.labels, values.T, strict=True):
        given = column[np.isfinite(column)]
        if len(given) > 1 and np.ptp(given) == 0:
            raise DataError(
                f"At {panel.wave} {label}, {panel.outcome!r} is {given[0]:g} for everyone, as a "
                "change from baseline would be. No curve can be fitted through that. Leave out "
                "that wave's rows, or use the scores themselves."
            )


def _design_of_people(design: Design, people: Ints, used: Bools) -> Design:
    """Return the design with a row for each person, from that of the long rows.

    ``people`` numbers each row's person, with -1 for none. A person's frequency and weights are
    the means over their ``used`` rows. Their sampling unit and stratum must not change.
    """
    labelled = np.flatnonzero(people >= 0)
    _, first_places = np.unique(people[labelled], return_index=True)
    firsts = labelled[first_places]  # each person's first row
    for name, part in (("sampling unit", design.psu), ("stratum", design.strata)):
        if part is not None and (part[firsts][people] != part)[labelled].any():
            raise DataError(f"A person's {name} changes between the waves. Give the first wave's.")
    sizes = np.maximum(group_sums(people[used], np.ones(used.sum()), len(firsts)), 1)

    def mean(values: Floats) -> Floats:
        return group_sums(people[used], values[used], len(firsts)) / sizes

    own = design.take(firsts)
    if design.weights is not None:
        own = own._replace(weights=mean(design.weights))
    if design.replicates is not None:
        own = own._replace(replicates=np.array([*map(mean, design.replicates)]))
    return own.counting(mean(design.frequencies))


def _with_kind(column: pd.Series, options: DataOptions) -> tuple[DataOptions, list[str]]:
    """Take many distinct numbers as continuous, with a note, unless the user has said."""
    if options.nominal:
        raise ValueError("A growth curve needs ordered answers, so the outcome cannot be nominal.")
    unsaid = options.continuous is None and options.levels is None and options.codebook is None
    if unsaid and is_many_valued(column):
        text = "{column!r} has {n:,} distinct values, so it is taken as continuous."
        note = Message("taken_as_continuous", text, column=column.name, n=column.nunique())
        return replace(options, continuous=True), [note]
    return options, []


def _times_since_first(series: pd.Series, labels: list[Label]) -> tuple[Floats, list[str]]:
    """Return the waves' times from 0, and a doubt if they had to be taken as evenly spaced."""
    times = _times(series, labels)
    if times is not None:
        return times - times[0], []
    advice = Advice("If not, give {wave:bare} as numbers.")
    text = "The waves {labels} are taken as evenly spaced."
    doubt = Message("even_waves", text, advice, labels=listing(labels))
    return np.arange(0.0, len(labels)), [doubt]


def _spread_out(
    rows: Rows, persons: Grouping, waves: Grouping, used: Bools, is_continuous: bool
) -> Answers:
    """Return the ``used`` long rows' answers, with a row for each person and a column by wave."""
    long = rows.patterns.answers.take(rows.places[used])
    cells = persons.codes[used], waves.codes[used]
    codes = np.full((len(persons.labels), len(waves.labels)), NO_ANSWER, np.int8)
    codes[cells] = long.codes[:, 0]
    if not is_continuous:
        return Answers(codes, np.zeros((len(codes), 0)))
    values = np.full(codes.shape, np.nan)
    values[cells] = long.values[:, 0]
    return Answers(codes, values)


def _facts_of_people(
    long: Facts, design: Design, answers: Answers, notes: list[str], doubts: list[str]
) -> Facts:
    """Return what a summary says of the people, in place of what counted the ``long`` rows."""
    df = design.degrees_of_freedom()
    of_rows = ["rows_left_out", *map(code_of, design_notes(long.df))]
    still_true = [note for note in long.notes if code_of(note) not in of_rows]
    return long._replace(
        n_missing=float(design.frequencies @ (answers.codes < 0).sum(axis=1)),
        design=design_words(design),
        notes=(*doubts, *notes, *still_true, *design_notes(df)),
        df=df,
        doubts=(*doubts, *long.doubts),
    )


def _predictor_columns(intake: Intake, person: Hashable) -> pd.DataFrame:
    """Return the predictors of the long rows. A person's own need be given in one row only."""
    frame = intake.frame
    entries = intake.judgement.entries
    parts = [pd.DataFrame(index=frame.index)]
    if intake.predictors:
        data = predictors.cleaned(intake.predictors, frame, entries)
        of_people = by_person(data, frame[person], data.columns, "Give it as time_varying")
        parts.append(of_people.reindex(frame[person]).set_axis(frame.index))
    if intake.time_varying:
        parts.append(predictors.cleaned(intake.time_varying, frame, entries))
    columns = {name: part[name].array for part in parts for name in part}
    return pd.DataFrame(columns, frame.index)


def _with_predictors(survey: Survey, intake: Intake, data: pd.DataFrame, used: Bools) -> Survey:
    """Return the survey of people with its predictors, from their ``data`` in the long rows.

    At a wave without an answer, a time-varying covariate acts on nothing, so it takes the mean.
    """
    panel = survey.codebook.panel
    assert panel
    rows = survey.rows("This")
    entries = intake.judgement.entries
    people = intake.frame[panel.person]
    exogenous = Exogenous()
    terms = []
    if intake.predictors:
        own = by_person(data[formula_columns(intake.predictors)], people, ()).reindex(rows.index)
        counts = rows.design.frequencies
        covariates = predictors.learnt(intake.predictors, own, counts, entries)
        exogenous = exogenous._replace(covariates=covariates)
        terms.append(predictors.terms_frame(covariates, own, counts))
    if intake.time_varying:
        varying = data[formula_columns(intake.time_varying)]
        covariates = predictors.learnt(intake.time_varying, varying, used.astype(float), entries)
        exogenous = exogenous._replace(time_varying=covariates)
        keys = intake.frame[[panel.outcome, panel.person]].assign(wave=intake.labels["wave"].array)
        long = keys.set_axis([panel.outcome, panel.person, panel.wave], axis=1)[used]
        for _, values in predictors.terms_frame(covariates, varying, used * 1.0)[used].items():
            by_wave = panel.spread(values, long, rows.index)
            terms.append(by_wave.fillna(by_wave.mean()))
    return survey.with_predictors(exogenous, pd.concat(terms, axis=1)) if terms else survey


def panel_survey(
    data: Any, outcome: Hashable, person: Hashable, wave: Hashable, options: DataOptions
) -> tuple[Survey, Intake]:
    """Return the survey of people, and the intake of the long rows, which has the covariates."""
    frame = as_frame(data)
    _check_columns(frame, {"outcome": outcome, "person": person, "wave": wave})
    options, notes = _with_kind(frame[outcome], options)
    intake = Intake(frame, replace(options, items=[outcome], wave=wave), settle=False, panel=True)
    needed = _predictor_columns(intake, person)
    long = intake.coded(free_covariance=False, needed=needed)
    rows = long.rows("This")
    item, *others = long.codebook.items
    if others or item.kind == "nominal":
        raise DataError(f"The one outcome is {outcome!r}, and its answers need an order.")

    people, index = pd.factorize(frame[person], sort=True)
    persons = Grouping("", index.tolist(), people)
    wave_column = intake.labels["wave"]
    waves = grouping(rows, wave_column, "wave")
    check_panel(rows, persons, waves)
    used = persons.known(rows) & waves.known(rows)
    times, doubts = _times_since_first(wave_column, waves.labels)
    if n_lost := int(((rows.design.frequencies > 0) & ~used).sum()):
        text = "Left out of the fit: {rows} with no value of {person!r} or {wave!r}."
        lost = Message("rows_left_out", text, rows=plural(n_lost, "row"), person=person, wave=wave)
        doubts = [lost, *doubts]
    panel = Panel(outcome, person, wave, tuple(waves.labels), tuple(times.tolist()))
    answers = _spread_out(rows, persons, waves, used, item.kind == "continuous")
    if item.kind == "continuous":
        _check_waves_vary(answers.values, panel)
    design = _design_of_people(rows.design, people, used)
    if n_absent := int((design.frequencies == 0).sum()):
        text = "Left out of the fit: {n:,} of the people, who have no answer that counts."
        notes.append(Message("rows_left_out", text, n=n_absent))

    items = tuple(item._replace(name=name, question="") for name in panel.names)
    codebook = Codebook(items, panel=panel)
    patterns, places = codebook.collapse(answers, design.row_weights())
    for doubt in doubts:
        warn(doubt, DataWarning)
    facts = _facts_of_people(long.facts, design, answers, notes, doubts)
    of_people = Rows(
        index.rename(person), patterns, places, design, rows.files, people=frame[person].copy()
    )
    survey = Survey(codebook, patterns.tables(), facts, of_people)
    return _with_predictors(survey, intake, needed, used), intake

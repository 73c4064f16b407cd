"""From the long rows of one outcome to a survey of people, with an item for each wave."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.answers.frames import as_frame
from ordmix._data.answers.keys import Label, as_label
from ordmix._data.intake.intake import Intake
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.design import Design
from ordmix._data.survey.groupings import Grouping, check_panel, grouping
from ordmix._data.survey.notes import design_notes, design_words
from ordmix._data.survey.panel import Panel
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._data.survey.survey import Rows, Survey
from ordmix._data.survey.weights import column_of, is_name
from ordmix._messages import Advice, Message, code_of, warn
from ordmix._options import listing, plural
from ordmix.exceptions import DataError, DataWarning

MOST_TIMES, _MOST_CATEGORIES = 50, 20
_NUMBERED = re.compile(r"(\D*?)(\d+(?:\.\d+)?)(\D*)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")  # as any kind of date is labelled
_YEAR = pd.Timedelta(days=365.25)


def _check_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> None:
    for role, name in columns.items():
        if not is_name(name):
            raise TypeError(f"{role} must be the name of a column.")
        column_of(name, role, frame)
    if len(set(columns.values())) < len(columns):
        raise DataError("The outcome, the person and the wave must be three different columns.")
    if (n_times := frame[columns["wave"]].nunique()) > MOST_TIMES:
        raise DataError(
            f"{columns['wave']!r} has {n_times:,} distinct times, and the limit is {MOST_TIMES}. "
            "Group them: round ages to whole years, or give each round of interviews its mean time."
        )


def _times(series: pd.Series, labels: list[Label]) -> Floats | None:
    """Numbers, dates in years, or the one number in which the labels differ."""
    if all(isinstance(label, str) and _DATE.match(label) for label in labels):
        dates = pd.to_datetime(pd.Index(labels), format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            return np.asarray((dates - dates.min()) / _YEAR, float)
    if series.dtype.kind == "m":
        stamps = series.dropna().drop_duplicates()
        years = (stamps - stamps.min()) / _YEAR
        return years.set_axis([*map(as_label, stamps)])[labels].to_numpy(float)
    if not any(isinstance(label, str) for label in labels):
        if not np.isfinite(times := np.array(labels, float)).all():
            raise DataError(f"{series.name!r} has an infinite time. Correct it, or leave it blank.")
        return times
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    alike = len({(match[1], match[3].removesuffix("s")) for match in matches}) == 1
    times = np.array([match[2] for match in matches], float)
    return times if alike and len(times) == len(labels) and (np.diff(times) > 0).all() else None


def _check_waves_vary(values: Floats, panel: Panel) -> None:
    """A wave with one value would get no variance, and so an infinite likelihood."""
    for label, column in zip(panel.labels, values.T, strict=True):
        given = column[np.isfinite(column)]
        if len(given) > 1 and np.ptp(given) == 0:
            raise DataError(
                f"At {panel.wave} {label}, {panel.outcome!r} is {given[0]:g} for everyone, as a "
                "change from baseline would be. No curve can be fitted through that. Leave out "
                "that wave's rows, or use the scores themselves."
            )


def _design_of_people(design: Design, people: Ints, used: Bools) -> Design:
    """A person weighs as their rows do on average."""
    labelled = np.flatnonzero(people >= 0)
    firsts = labelled[np.unique(people[labelled], return_index=True)[1]]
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


def _with_kind(column: pd.Series, options: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Unless the user has said, many distinct numbers are measurements."""
    if options.get("nominal"):
        raise ValueError("A growth curve needs ordered answers, so the outcome cannot be nominal.")
    unsaid = all(options.get(name) is None for name in ("continuous", "levels", "codebook"))
    if unsaid and column.dtype.kind in "iuf" and column.nunique() > _MOST_CATEGORIES:
        text = "{column!r} has {n:,} distinct values, so it is taken as continuous."
        note = Message("taken_as_continuous", text, column=column.name, n=column.nunique())
        return {**options, "continuous": True}, [note]
    return dict(options), []


def panel_survey(
    data: Any, outcome: Hashable, person: Hashable, wave: Hashable, options: Mapping[str, Any]
) -> tuple[Survey, Intake]:
    """With the intake of the long rows, which codes all the waves to the same categories."""
    frame = as_frame(data)
    _check_columns(frame, {"outcome": outcome, "person": person, "wave": wave})
    options, notes = _with_kind(frame[outcome], options)
    intake = Intake(frame, options | {"items": [outcome]}, settle=False, panel=True)
    long = intake.survey(False)
    rows, (item, *others) = long.rows("This"), long.codebook.items
    if others or item.kind == "nominal":
        raise DataError(f"The one outcome is {outcome!r}, and its answers need an order.")
    people, index = pd.factorize(frame[person], sort=True)
    persons, waves = Grouping("", index.tolist(), people), grouping(rows, wave, "wave", frame)
    check_panel(rows, persons, waves)
    used, doubts = persons.known(rows) & waves.known(rows), list[str]()
    if n_lost := int(((rows.design.frequencies > 0) & ~used).sum()):
        text = "Left out of the fit: {rows} with no value of {person!r} or {wave!r}."
        facts: dict[str, Any] = {"rows": plural(n_lost, "row"), "person": person, "wave": wave}
        doubts.append(Message("rows_left_out", text, **facts))
    given = _times(frame[wave], waves.labels)
    times = np.arange(0.0, len(waves.labels)) if given is None else given
    if given is None:
        advice = Advice("If not, give {wave:bare} as numbers.")
        text = "The waves {labels} are taken as evenly spaced."
        doubts.append(Message("even_waves", text, advice, labels=listing(waves.labels)))
    panel = Panel(outcome, person, wave, tuple(waves.labels), tuple((times - times[0]).tolist()))
    answers, form = rows.patterns.answers.take(rows.places[used]), (len(index), len(times))
    codes, values = np.full(form, NO_ANSWER, np.int8), np.full(form, np.nan)
    codes[people[used], waves.codes[used]] = answers.codes[:, 0]
    if item.kind == "continuous":
        values[people[used], waves.codes[used]] = answers.values[:, 0]
        _check_waves_vary(values, panel)
    design = _design_of_people(rows.design, people, used)
    if n_absent := int((design.frequencies == 0).sum()):
        text = "Left out of the fit: {n:,} of the people, who have no answer that counts."
        notes.append(Message("rows_left_out", text, n=n_absent))
    items = tuple(item._replace(name=name, question="") for name in panel.names)
    codebook = Codebook(items, panel=panel)
    wide = Answers(codes, values if item.kind == "continuous" else np.zeros((len(index), 0)))
    patterns, places = codebook.collapse(wide, design.row_weights())
    for doubt in doubts:
        warn(doubt, DataWarning)
    stale, df = (
        ["rows_left_out", *map(code_of, design_notes(long.facts.df))],
        design.degrees_of_freedom(),
    )
    notes += [*(x for x in long.facts.notes if code_of(x) not in stale), *design_notes(df)]
    summary = long.facts._replace(
        n_missing=float(design.frequencies @ (codes < 0).sum(axis=1)),
        design=design_words(design),
        notes=(*doubts, *notes),
        df=df,
        doubts=(*doubts, *long.facts.doubts),
    )
    own = Rows(
        index.rename(person), patterns, places, design, rows.files, people=frame[person].copy()
    )
    return Survey(codebook, patterns.tables(), summary, own), intake

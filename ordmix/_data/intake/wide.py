"""Panels with a column for each item and wave: recognising them, and making them long.

In a name such as ``pain_w2``, "pain" is the *stem* and 2 the *wave*. A *form* is a regular
expression for one way of writing such names. A `Wide` is one reading of the columns, by one form.
An `Entry` is what was decided for a column: its kind, levels and missing values.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats
from ordmix._data.answers.keys import Annotations
from ordmix._data.answers.ordering import text_order
from ordmix._data.columns.judgement import Entry
from ordmix._data.columns.links import correlations
from ordmix._data.intake.policies import PANEL
from ordmix._data.survey.codebook import Item
from ordmix._data.survey.measures import measured
from ordmix._messages import Advice, Message
from ordmix._options import listing, plural
from ordmix.exceptions import DataError

# Each way of counting time is a form of its own, since w6 and year1 are on no common scale.
_WAVE = r"(?i:wave|time|round|visit|w|t)[_. ]?(?P<wave>\d{1,4})"
_STUDY_YEAR = r"(?i:year|yr)[_. ]?(?P<wave>\d{1,4})"
_YEAR = r"(?P<wave>(19[5-9]|20[0-4])\d)"
_PHASE = r"(?P<wave>(?i:baseline|before|pre(test)?|mid|post(test)?|after|follow[_-]?up))"
_GAP = r"[_. -]+"
_JOINT = r"([_. -]+|(?<=\d)|(?<=[a-z])(?=[A-Z]))"  # a gap, or the end of a number or of lower case
_STEM = r"(?P<stem>.*?[^\W\d_].*?)"
_WORDED = [
    *(f"{_STEM}{_JOINT}{wave}" for wave in (_WAVE, _STUDY_YEAR, _PHASE)),
    *(f"{wave}{_GAP}{_STEM}" for wave in (_WAVE, _STUDY_YEAR, _PHASE, _YEAR)),
    rf"{_STEM}[_. -]*(?<!\d){_YEAR}",
    r"(?i:wave|w|t)(?P<wave>\d{1,2})(?P<stem>[^\W\d_]{2}.*)",
]
# These are the items of scales just as often, so the answers must decide.
_NUMBERED = [rf"{_STEM}{_GAP}(?P<wave>\d+)", r"(?P<stem>.*[^\W\d_])(?P<wave>\d+)"]
# These are periods of recall just as often, so they count only once the user calls the data wide.
_UNITS = ("days?|d", "weeks?|wks?|w", "months?|mths?|mos?|m", "years?|yrs?|y")
_TIMED = [
    *(rf"{_STEM}{_GAP}(?P<wave>\d+)[_. ]?(?i:{unit})" for unit in _UNITS),
    *(rf"{_STEM}{_GAP}(?i:{unit})[_. ]?(?P<wave>\d+)" for unit in _UNITS),
]
_FORMS = [*_WORDED, *_TIMED, *_NUMBERED]


class Wide(NamedTuple):
    stems: list[str]
    waves: list[Any]
    columns: dict[tuple[str, Any], Hashable]  # by stem and wave

    def doubt(self) -> Message:
        """Return the warning that these columns are being analysed as separate questions."""
        names = [name for (stem, _), name in self.columns.items() if stem == self.stems[0]]
        return Message(
            "wide_panel",
            "Columns such as {names} may be {questions} in {n_waves} waves. They are analysed as "
            "separate questions. If they are waves, nobody is followed over time.",
            Advice("To follow people, use {to_long}."),
            questions=plural(len(self.stems), "question"),
            n_waves=len(self.waves),
            names=listing(names[:2]),
        )


def _grids(names: Sequence[Hashable], forms: Sequence[str], stems: Sequence[str]) -> Iterator[Wide]:
    """Yield a reading for each form that finds some stem in two waves; only ``stems``, if given."""
    for form in forms:
        columns: dict[tuple[str, Any], Hashable] = {}
        for name in names:
            match = re.fullmatch(form, name) if isinstance(name, str) else None
            if match and (not stems or match["stem"] in stems):
                wave = match["wave"]
                columns[match["stem"], int(wave) if wave.isdigit() else wave.lower()] = name
        n_waves = Counter(stem for stem, _ in columns)
        repeated = [stem for stem in n_waves if n_waves[stem] > 1]
        columns = {(stem, wave): x for (stem, wave), x in columns.items() if n_waves[stem] > 1}
        if columns:
            waves = list(dict.fromkeys(wave for _, wave in columns))
            waves = sorted(waves) if isinstance(waves[0], int) else text_order(waves) or waves
            yield Wide(repeated, waves, columns)


def _as_numbers(column: pd.Series, entry: Entry) -> Floats | None:
    """Return measurements as they are, and ordered answers as their places; None for any other."""
    if entry.kind == "continuous" and column.dtype.kind in "iuf":
        return measured(column, entry.missing_values)
    if not entry.levels:
        return None
    item = Item(column.name, tuple(entry.levels), (), tuple(entry.missing_values), ends=entry.ends)
    codes = item.codes_of(column, lenient=True)
    return np.where(codes < 0, np.nan, codes)


def _are_equal(labels: Sequence[Any]) -> Bools:
    codes, _ = pd.factorize(pd.Series(labels))
    return np.equal.outer(codes, codes)


def _behaves_as_panel(wide: Wide, frame: pd.DataFrame, entries: Mapping[Hashable, Entry]) -> bool:
    """Return whether numbered columns correlate as waves do, and not as the items of scales.

    The second items of two scales have no special link, but in a panel they share an occasion. So
    columns of one wave, and those of one stem, must correlate more than those that share neither.
    """
    every_nth = 1 + len(frame) // PANEL.most_rows
    numbers = {}
    for key, name in list(wide.columns.items())[: PANEL.most_columns]:
        column = _as_numbers(frame[name].iloc[::every_nth], entries[name])
        if column is not None:
            numbers[key] = column
    if len(numbers) < PANEL.least_columns:
        return False
    values = np.array([*numbers.values()], float)
    centred = values - np.nan_to_num(values).mean(axis=1, keepdims=True)
    links, n_pairs = correlations(centred, centred)
    links = np.where(n_pairs < PANEL.least_pairs, np.nan, np.abs(links))
    same_stem = _are_equal([stem for stem, _ in numbers])
    same_wave = _are_equal([wave for _, wave in numbers])
    within_wave = pd.Series(links[same_wave & ~same_stem]).mean()
    within_stem = pd.Series(links[same_stem & ~same_wave]).mean()
    across = pd.Series(links[~same_stem & ~same_wave]).mean()
    by_chance = 2 / np.sqrt(min(len(frame), PANEL.most_rows) * len(numbers) / 2)
    shares_occasions = within_wave > across + PANEL.same_wave_excess + by_chance
    return bool(shares_occasions and within_stem > across + PANEL.same_stem_excess)


def find_wide(
    frame: pd.DataFrame, entries: Mapping[Hashable, Entry], names: Sequence[Hashable]
) -> Wide | None:
    """Return the reading as a panel that takes in the most of these columns, if there is any."""
    numbered = (x for x in _grids(names, _NUMBERED, ()) if _behaves_as_panel(x, frame, entries))
    return max([*_grids(names, _WORDED, ()), *numbered], key=lambda x: len(x.columns), default=None)


def timed_wide(names: Sequence[Hashable]) -> Wide | None:
    """Return the reading of names such as pain_3mo that takes in the most columns."""
    return max(_grids(names, _TIMED, ()), key=lambda x: len(x.columns), default=None)


def numbered_stems(names: Sequence[Hashable]) -> list[str]:
    """Return the stems of names such as sci7, which may be waves or the items of a scale."""
    return list(dict.fromkeys(stem for x in _grids(names, _NUMBERED, ()) for stem in x.stems))


def other_waves(names: Sequence[Hashable], wide: Wide) -> list[Hashable]:
    """Return the columns that look like waves of the same questions, but are marked otherwise."""
    taken = set(wide.columns.values())
    return [
        name
        for name in names
        if isinstance(name, str)
        and name not in taken
        and any((x := re.fullmatch(form, name)) and x["stem"] in wide.stems for form in _FORMS)
    ]


def named_wide(frame: pd.DataFrame, stems: Sequence[str]) -> Wide:
    """Return the reading with the most columns, of a frame that the user says is wide."""
    grids = _grids(list(frame.columns), _FORMS, stems)
    wide = max(grids, key=lambda x: len(x.columns), default=Wide([], [], {}))
    if absent := [stem for stem in stems if stem not in wide.stems]:
        raise DataError(
            f"No two columns are named as waves of {absent[0]!r}, as {absent[0]}_1 and "
            f"{absent[0]}_2 would be. All the names must mark the wave in the same way."
        )
    return wide


def _stacked(parts: list[pd.Series]) -> pd.Series:
    """Return the waves' columns end to end. Categories keep their order, if one wave has all."""
    kinds = [part.dtype for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    widest = max(kinds, key=lambda kind: len(kind.categories), default=None)
    if widest and all(part.dropna().isin(widest.categories).all() for part in parts):
        parts = [part.astype(object).astype(widest) for part in parts]
    return pd.concat(parts)


def long_form(frame: pd.DataFrame, wide: Wide, person: Hashable, wave: Hashable) -> pd.DataFrame:
    """Return a row for each person and wave, with each person's waves together and in order.

    Each stem becomes one column, and the other columns are repeated. People are numbered from 1 if
    there is no ``person`` column. Labels and questions pass from a stem's columns to the stem.
    """
    others = frame.drop(columns=list(wide.columns.values())).reset_index(drop=True)
    if taken := [name for name in (*wide.stems, wave) if name in others]:
        raise DataError(f"The long data need the name {taken[0]!r}, which a column has. Rename it.")
    if person not in others:
        others.insert(0, person, np.arange(1, len(frame) + 1))
    elif others[person].isna().any() or not others[person].is_unique:
        raise DataError(f"In a wide panel, {person!r} needs a different value in every row.")
    n_waves = len(wide.waves)
    long = others.iloc[np.arange(len(frame)).repeat(n_waves)].reset_index(drop=True)
    waves = pd.Series(wide.waves * len(frame))
    ordered = pd.CategoricalDtype(wide.waves, ordered=True)
    added = {wave: waves.astype(ordered) if isinstance(wide.waves[0], str) else waves}
    for stem in wide.stems:
        parts = [
            frame[wide.columns[stem, label]].set_axis(long.index[t::n_waves])
            for t, label in enumerate(wide.waves)
            if (stem, label) in wide.columns
        ]
        added[stem] = _stacked(parts).reindex(long.index)
    long = pd.concat([long, pd.DataFrame(added)], axis=1)
    stem_of = {name: stem for (stem, _), name in wide.columns.items()}
    long.attrs = {
        key: Annotations({stem_of.get(name, name): x for name, x in value.items()})
        if isinstance(value, Mapping)
        else value
        for key, value in frame.attrs.items()
    }
    return long

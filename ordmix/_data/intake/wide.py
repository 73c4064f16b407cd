"""Panels with a column for each item and wave: recognising them, and making them long."""

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._data.answers.keys import Annotations
from ordmix._data.answers.ordering import text_order
from ordmix._data.columns.judgement import Entry
from ordmix._data.columns.links import correlations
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
_GAP, _JOINT = r"[_. -]+", r"([_. -]+|(?<=\d)|(?<=[a-z])(?=[A-Z]))"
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
# By so much, two items correlate more in one wave than across two; and an item with itself.
_SAME_WAVE, _SAME_ITEM, _MOST_ROWS, _MOST_COLUMNS = 0.06, 0.02, 3000, 300


class Wide(NamedTuple):
    stems: list[str]
    waves: list[Any]
    columns: dict[tuple[str, Any], Hashable]  # by stem and wave

    def doubt(self) -> Message:
        names = [name for (stem, _), name in self.columns.items() if stem == self.stems[0]]
        return Message(
            "wide_panel",
            "The columns look like {questions} in {n_waves} waves, such as {names}. They are "
            "analysed as separate questions, so nobody is followed over time.",
            Advice("To follow people, use {to_long}."),
            questions=plural(len(self.stems), "question"),
            n_waves=len(self.waves),
            names=listing(names[:2]),
        )


def _grids(names: Sequence[Hashable], forms: Sequence[str], stems: Sequence[str]) -> Iterator[Wide]:
    for form in forms:
        found = ((re.fullmatch(form, name), name) for name in names if isinstance(name, str))
        columns: dict[tuple[str, Any], Hashable] = {
            (x["stem"], int(x["wave"]) if x["wave"].isdigit() else x["wave"].lower()): name
            for x, name in found
            if x and (not stems or x["stem"] in stems)
        }
        counts = Counter(stem for stem, _ in columns)
        if columns := {key: name for key, name in columns.items() if counts[key[0]] > 1}:
            waves = list(dict.fromkeys(wave for _, wave in columns))
            waves = sorted(waves) if isinstance(waves[0], int) else text_order(waves) or waves
            yield Wide([stem for stem in counts if counts[stem] > 1], waves, columns)


def _behaves_as_panel(wide: Wide, frame: pd.DataFrame, entries: Mapping[Hashable, Entry]) -> bool:
    """The second items of two scales have no special link. In a panel they share an occasion."""
    numbers = {}
    for key, name in list(wide.columns.items())[:_MOST_COLUMNS]:
        entry, column = entries[name], frame[name].iloc[:: 1 + len(frame) // _MOST_ROWS]
        if entry.kind == "continuous" and column.dtype.kind in "iuf":
            numbers[key] = measured(column, entry.missing_values)
        elif entry.levels:
            item = Item(name, tuple(entry.levels), (), tuple(entry.missing_values))
            numbers[key] = np.where(
                (codes := item.codes_of(column, lenient=True)) < 0, np.nan, codes
            )
    if len(numbers) < 4:
        return False
    values = np.array([*numbers.values()], float)
    links, counts = correlations(*[values - np.nan_to_num(values).mean(axis=1, keepdims=True)] * 2)
    links = np.where(counts < 30, np.nan, np.abs(links))
    stems, waves = (
        np.equal.outer(*[pd.factorize(pd.Series(x))[0]] * 2) for x in zip(*numbers, strict=True)
    )
    same_wave, same_item, neither = (
        pd.Series(links[pairs]).mean()
        for pairs in (waves & ~stems, stems & ~waves, ~stems & ~waves)
    )
    by_chance = 2 / np.sqrt(min(len(frame), _MOST_ROWS) * len(numbers) / 2)
    return bool(same_wave > neither + _SAME_WAVE + by_chance and same_item > neither + _SAME_ITEM)


def find_wide(
    frame: pd.DataFrame, entries: Mapping[Hashable, Entry], names: Sequence[Hashable]
) -> Wide | None:
    """The reading that takes in the most of these columns."""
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
    grids = _grids(list(frame.columns), _FORMS, stems)
    wide = max(grids, key=lambda x: len(x.columns), default=Wide([], [], {}))
    if absent := [stem for stem in stems if stem not in wide.stems]:
        raise DataError(
            f"No two columns are named as waves of {absent[0]!r}, as {absent[0]}_1 and "
            f"{absent[0]}_2 would be. All the names must mark the wave in the same way."
        )
    return wide


def _stacked(parts: list[pd.Series]) -> pd.Series:
    """Categories keep their order, if one wave has them all."""
    kinds = [part.dtype for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    widest = max(kinds, key=lambda kind: len(kind.categories), default=None)
    if widest and all(part.dropna().isin(widest.categories).all() for part in parts):
        parts = [part.astype(object).astype(widest) for part in parts]
    return pd.concat(parts)


def lengthened(frame: pd.DataFrame, wide: Wide, person: Hashable, wave: Hashable) -> pd.DataFrame:
    """Each person's waves stand together, in order. Other columns are repeated."""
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

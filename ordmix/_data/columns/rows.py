"""Rows that are no respondents, and identifiers that come more than once.

`Evidence` is what is known of a column, and its ``hint`` what its name suggests.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Ints
from ordmix._data.answers.keys import answer_key
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Absence, Doubt, Flaw, Reason
from ordmix._data.columns.names import spaced

# Qualtrics' response types and channels. The codes count only in its export.
_WORDS = {
    Absence.PREVIEW: {"survey preview", "survey test", "offline survey preview", "preview", "test"},
    Absence.SPAM: {"spam", "survey preview spam", "imported spam"},
}
_CODES = {Absence.PREVIEW: {1.0, 2.0, 17.0}, Absence.SPAM: {8.0, 9.0, 12.0}}
_MOST_COMPARED = 150


def trial_rows(frame: pd.DataFrame, platforms: Mapping[Hashable, str]) -> dict[Absence, Bools]:
    """Return the rows that a column of response types marks as previews or as spam.

    ``platforms`` names the survey tool that added each column, where that is known.
    """
    masks = {absence: np.zeros(len(frame), bool) for absence in _WORDS}
    for name in frame.columns:
        if spaced(name) not in ("status", "response type", "distribution channel"):
            continue
        places, values = pd.factorize(frame[name])
        keys = list(map(answer_key, values))
        is_export = platforms.get(name) == "Qualtrics"
        if is_export or {"ip address", "survey preview"}.intersection(keys):
            for absence, words in _WORDS.items():
                signs = words | _CODES[absence] if is_export else words
                masks[absence] |= np.array([*(key in signs for key in keys), False])[places]
    return {absence: rows for absence, rows in masks.items() if rows.any()}


def _first_wave(people: Ints, column: pd.Series) -> list[Any]:
    """Return the column's first value, as a list, if it tells apart every person's rows."""
    turns, labels = pd.factorize(column)
    cells = people * len(labels) + turns
    return labels.tolist()[:1] if turns.min() >= 0 and len(np.unique(cells)) == len(cells) else []


def repeated_people(frame: pd.DataFrame, counted: Bools, others: Sequence[Evidence]) -> list[Doubt]:
    """Return a doubt if the rows are imputed copies, or if an identifier comes more than once.

    ``others`` are the columns that are no items. If one of them tells an identifier's rows apart,
    as a wave does, the doubt names it too. An "identifier" with few values is a site or a group.
    """
    for column in others:
        if column.hint is Reason.IMPUTATION and len(set(column.counts.values())) == 1:
            first = next(filter(None, column.order), column.keys[0])  # 0 is the original
            return [Doubt(Flaw.STACKED_IMPUTATIONS, [column.name], [column.labels[first]])]
    possible_waves = [x.name for x in others if not x.unfit and x.hint is not Reason.IDENTIFIER]
    for column in others:
        if column.hint is not Reason.IDENTIFIER or column.unfit is Reason.CONTAINERS:
            continue
        given = counted & frame[column.name].notna().to_numpy()
        people, values = pd.factorize(frame[column.name][given])
        counts = [len(values), len(people)]
        if not max(10, len(people) / 30) < len(values) < len(people):
            continue
        many_repeat = len(values) < 0.9 * len(people)
        for wave in possible_waves[:_MOST_COMPARED] if many_repeat else ():
            if first_wave := _first_wave(people, frame[wave][given]):
                return [Doubt(Flaw.REPEATED_IDENTIFIER, [column.name, wave], counts + first_wave)]
        return [Doubt(Flaw.REPEATED_IDENTIFIER, [column.name], counts)]
    return []

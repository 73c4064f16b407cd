"""Rows that are no respondents, and identifiers that come more than once."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Bools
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
    masks = {absence: np.zeros(len(frame), bool) for absence in _WORDS}
    for name in frame.columns:
        if spaced(name) in ("status", "response type", "distribution channel"):
            places, values = pd.factorize(frame[name])
            keys, exported = list(map(answer_key, values)), platforms.get(name) == "Qualtrics"
            if exported or {"ip address", "survey preview"}.intersection(keys):
                for absence, words in _WORDS.items():
                    signs = words | _CODES[absence] if exported else words
                    masks[absence] |= np.array([*(key in signs for key in keys), False])[places]
    return {absence: rows for absence, rows in masks.items() if rows.any()}


def repeated_people(frame: pd.DataFrame, counted: Bools, others: Sequence[Evidence]) -> list[Doubt]:
    """With the column that tells an identifier's rows apart, as a wave does, if there is one."""
    for column in others:
        if column.hint is Reason.IMPUTATION and len(set(column.counts.values())) == 1:
            first = next(filter(None, column.order), column.keys[0])  # 0 is the original
            return [Doubt(Flaw.STACKED_IMPUTATIONS, [column.name], [column.labels[first]])]
    few = [x.name for x in others if not x.unfit and x.hint is not Reason.IDENTIFIER]
    others = [x for x in others if x.unfit is not Reason.CONTAINERS]
    for name in (x.name for x in others if x.hint is Reason.IDENTIFIER):
        given = counted & frame[name].notna().to_numpy()
        places, values = pd.factorize(frame[name][given])
        if max(10, len(places) / 30) < len(values) < len(places):
            for wave in few[:_MOST_COMPARED] if len(values) < 0.9 * len(places) else ():
                turns, labels = pd.factorize(frame[wave][given])
                cells = places * len(labels) + turns
                if turns.min() >= 0 and len(np.unique(cells)) == len(cells):
                    counts = [len(values), len(places), labels.tolist()[0]]
                    return [Doubt(Flaw.REPEATED_IDENTIFIER, [name, wave], counts)]
            return [Doubt(Flaw.REPEATED_IDENTIFIER, [name], [len(values), len(places)])]
    return []

"""The table of evidence: all that the rules ask of each column, worked out once."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.keys import Label, answer_key, spellings, without
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_ITEMS
from ordmix._data.answers.ordering import word_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns import names as naming
from ordmix._data.columns.batteries import LEAST_BATTERY, Batteries
from ordmix._data.columns.derived import find_bands, find_copies, find_totals
from ordmix._data.columns.evidence import Evidence, find_typed_answers, look_at
from ordmix._data.columns.judgement import ASIDE, Absence, Doubt, Reason, Request
from ordmix._data.columns.links import Links, sample_rows
from ordmix._data.columns.rows import trial_rows
from ordmix._data.columns.scales import settle_scale, sibling_groups

_BESIDE_RATINGS = {*ASIDE, Reason.CONSTANT, Reason.EMPTY, Reason.DATE}
_MOST_TOTALS = 200


def fitting_scale(
    series: pd.Series, scales: Sequence[list[Label]], missing: Sequence[Label]
) -> list[Label]:
    """The list of levels that holds most of its answers, unless they are another scale's."""
    texts = pd.unique(series.dropna().head(5000).astype(str))[: 4 * MAX_CATEGORIES]
    keys = set(map(answer_key, texts)) - {None, *map(answer_key, missing)}
    answers = [key for key in keys if key is not None and not is_non_answer(key)]
    scale = max(scales, key=lambda levels: len(keys.intersection(map(answer_key, levels))))
    listed = set(map(answer_key, scale))
    another = min(len(set(answers) - listed), len(listed - keys)) > 1 and word_order(answers)
    return scale if 2 * len(keys & listed) >= max(len(answers), 1) and not another else []


class Table:
    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        self.frame, self.request = frame, request
        self.named = dict.fromkeys([*request.items, *request.kinds])
        self.measures = frame.attrs.get("measures", {})
        self._platforms = naming.metadata([x for x in frame.columns if x not in self.named])
        self.absent = {} if request.where is None else {Absence.WHERE: ~request.where}
        self.absent |= trial_rows(frame.drop(columns=list(self.named)), self._platforms)
        counted = request.frequencies * ~np.any([*self.absent.values()], axis=0)
        self.counted = counted if counted.any() else np.ones(len(frame))  # coding says why not
        self._weights = None if (self.counted == 1).all() else self.counted
        self.links = Links(sample_rows(self.counted))
        self.columns = {name: self._look(series) for name, series in frame.items()}
        answered = [x for x in self.columns.values() if not (x.unfit or x.platform)]
        families = naming.families([x.name for x in answered], [x.question for x in answered])
        for column, family in zip(answered, families, strict=True):
            column.family = family
        find_typed_answers(answered)
        self.odd_orders: list[Doubt] = []
        for group in sibling_groups(answered):
            self.odd_orders += settle_scale(group, self.links.rows, self.measures, request.settle)
        taken = {*request.outside, *request.kinds}
        free = [x for x in answered if x.name not in taken and len(x.labels) > len(x.suspects) + 1]
        self.open = dict.fromkeys(free if len(self.named) < frame.shape[1] else [])
        self.labelled = any(x.coded or x.name in self.measures for x in self.open)
        others = [x for x in self.columns.values() if x not in self.open and x.name not in taken]
        kinds = {x.hint if x.hint in ASIDE else x.unfit or Reason.CONSTANT for x in others}
        plain = kinds <= _BESIDE_RATINGS and not (self.labelled or self._platforms)
        self.batteries = Batteries(list(self.open), self.links, plain)
        self.only_ratings = self.batteries.only_ratings
        self.core = [column for run in self.batteries.chosen for column in run]
        loose = (None, Reason.UNRELATED)
        self.rest = dict.fromkeys(x for x in self.open if x.run in loose and not x.hint)
        self.usual_answers = min(sorted(x.n_answers for x in self.core)[-LEAST_BATTERY:], default=0)
        self._relate_to_batteries()

    def _look(self, series: pd.Series) -> Evidence:
        name, request = series.name, self.request
        levels, missing = request.levels.get(name, []), request.missing.get(name, [])
        missing = missing and spellings(series, missing)
        if request.scales and not levels:
            sole = request.scales[0] if name in self.named and request.scales_for_all else []
            levels = sole or fitting_scale(series, request.scales, missing)
        column = look_at(series, self._weights, missing, levels)
        question = str(self.frame.attrs.get("questions", {}).get(name, ""))
        column.missing, column.question = missing, question
        if name not in self.named and name not in request.levels:
            text = f"{question} {column.keys}"
            box = column.size == 2 and naming.is_tick_box(str(name), text, self.frame)
            column.hint = Reason.TICK_BOX if box else naming.hint(name, question)
            column.platform = self._platforms.get(name, "")
        return column

    def _relate_to_batteries(self) -> None:
        places, core = {column: k for k, column in enumerate(self.open)}, set(self.core)
        beside = {places[column] + step for column in core for step in (-1, 1)}
        families, rest = {column.family for column in core} - {""}, list(self.rest)
        for column in rest:
            answers = {key for other in core.intersection(column.siblings) for key in other.keys}
            column.on_scale = not answers.isdisjoint(column.keys)
            column.akin, column.beside = column.family in families, places[column] in beside
        for column, company in zip(rest, self.links.company(rest, self.core), strict=True):
            column.company = company

    def _numbers(self, column: Evidence) -> Floats:
        if not column.unfit:
            return self.links.places(column)
        values = without(self.frame[column.name].iloc[self.links.rows], column.missing)
        return pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)

    def find_derived(self, items: Sequence[Evidence]) -> None:
        """Mark their copies and totals. Of a code and its label, the one with an order stays."""
        answered = sorted((x for x in items if not x.unfit), key=lambda x: not x.order)
        find_copies(answered[: 4 * MAX_ITEMS], self.links)
        terms = [x for x in items if (x.order or x.unfit is Reason.MEASURE) and not x.terms]
        usual = np.median([x.size for x in terms]) if terms else 0
        candidates = [
            x
            for name, x in self.columns.items()
            if name not in self.request.outside and not (x.terms or x.platform or x.hint in ASIDE)
            if x.unfit is Reason.MEASURE or (x.numbers and x.size > (usual if x in terms else 3))
        ]
        if len(terms) <= MAX_ITEMS:
            find_totals(candidates[-_MOST_TOTALS:], terms, self._numbers)
            totals = [x for x in candidates if len(x.terms) > 1]
            find_bands([x for x in terms if x.name not in self.named], totals, cache(self._numbers))

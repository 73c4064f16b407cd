"""The table of evidence: all that the rules ask of each column, worked out once.

The `Request` is what the user has said already, and `Evidence` what is known of one column. A
column is *unfit* if it can be no ordinal item. Its *siblings* are the nearby columns with the same
scale, and its *family* is what its name shares with others. A *battery* is a run of neighbouring
ratings.
"""

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.keys import Key, Label, answer_key, file_codes, spellings, without
from ordmix._data.answers.limits import MAX_CATEGORIES, MAX_ITEMS
from ordmix._data.answers.ordering import word_order
from ordmix._data.answers.sliders import Ends, nearest_point, rounded
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns import names as naming
from ordmix._data.columns.batteries import Batteries
from ordmix._data.columns.derived import find_bands, find_copies, find_recodes, find_totals
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import ASIDE, Absence, Doubt, Reason, Request, Sign
from ordmix._data.columns.links import Links, sample_rows
from ordmix._data.columns.policies import COPIES
from ordmix._data.columns.rows import trial_rows
from ordmix._data.columns.scales import settle_scale, sibling_groups
from ordmix._data.columns.sliders import Sliders, find_sliders
from ordmix._data.columns.tally import find_odd_answers, look_at

# A frame that a user has cut down to its items may still have these. An export has more.
_BESIDE_RATINGS = {Reason.WEIGHT, Reason.DESIGN, Reason.IMPUTATION, Reason.CONSTANT, Reason.EMPTY}
_SAMPLE_ROWS = 5000


def _as_labelled(levels: Sequence[Label], series: pd.Series) -> list[Label]:
    """Return the user's levels with a file's labels in place of its codes, if they are codes."""
    label_of_code: dict[Key | None, Label] = {
        code: label for label, code in file_codes(series).items()
    }
    labels = set(map(answer_key, label_of_code.values()))
    if series.dtype.kind in "iuf" or not labels.isdisjoint(map(answer_key, levels)):
        return list(levels)
    return [label_of_code.get(answer_key(level), level) for level in levels]


def fitting_scale(
    series: pd.Series, scales: Sequence[list[Label]], missing: Sequence[Label]
) -> list[Label]:
    """Return the list of levels that holds most of its answers, unless they are another scale's."""
    texts = pd.unique(series.dropna().head(_SAMPLE_ROWS).astype(str))[: 4 * MAX_CATEGORIES]
    keys = set(map(answer_key, texts)) - {None, *map(answer_key, missing)}
    answers = [key for key in keys if key is not None and not is_non_answer(key)]
    scales = [_as_labelled(levels, series) for levels in scales]
    scale = max(scales, key=lambda levels: len(keys.intersection(map(answer_key, levels))))
    listed = set(map(answer_key, scale))
    holds_most = 2 * len(keys & listed) >= max(len(answers), 1)
    both_differ = min(len(set(answers) - listed), len(listed - keys)) > 1
    return scale if holds_most and not (both_differ and word_order(answers)) else []


class Table:
    """The evidence on every column of a frame."""

    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        """Look at each column alone, then at those that share a scale, and then at the layout."""
        self.frame = frame
        self.request = request
        self.named = dict.fromkeys([*request.items, *request.kinds])
        self.measures = frame.attrs.get("measures", {})  # "nominal", "ordinal" or "scale"
        self._platforms = naming.metadata([x for x in frame.columns if x not in self.named])
        self._count_rows()
        self.links = Links(sample_rows(self.counted))
        self.columns = {name: self._look(series) for name, series in frame.items()}
        for sliders in list(find_sliders(frame, list(self.columns.values()))):
            self._round(sliders)

        answered = [x for x in self.columns.values() if not (x.unfit or x.platform)]
        families = naming.families([x.name for x in answered], [x.question for x in answered])
        for column, family in zip(answered, families, strict=True):
            column.family = family
        find_odd_answers(answered)
        self.odd_orders: list[Doubt] = []
        for group in sibling_groups(answered):
            self.odd_orders += settle_scale(group, self.links.rows, self.measures, request.settle)
        self._find_batteries(answered)

    def _count_rows(self) -> None:
        """Set the rows that are ``absent`` from the fit, and how much each row is ``counted``."""
        request = self.request
        self.absent = {} if request.where is None else {Absence.WHERE: ~request.where}
        self.absent |= trial_rows(self.frame.drop(columns=list(self.named)), self._platforms)
        counted = request.frequencies * ~np.any([*self.absent.values()], axis=0)
        self.counted = counted if counted.any() else np.ones(len(self.frame))  # coding says why
        self._frequencies = None if (self.counted == 1).all() else self.counted

    def _levels(self, series: pd.Series, missing: Sequence[Label]) -> list[Label]:
        """Return the user's levels for a column: its own, those for all items, or some that fit."""
        request = self.request
        levels = request.levels.get(series.name, [])
        if not levels and request.scales:
            if not (series.name in self.named and request.scales_for_all):
                return fitting_scale(series, request.scales, missing)
            levels = request.scales[0]
        return _as_labelled(levels, series) if levels else []

    def _look(self, series: pd.Series) -> Evidence:
        """Return what a column shows by itself, and what its name suggests unless it was named."""
        name = series.name
        missing = spellings(series, self.request.missing.get(name, []))
        column = look_at(series, self._frequencies, missing, self._levels(series, missing))
        column.missing = missing
        column.question = str(self.frame.attrs.get("questions", {}).get(name, ""))
        if name not in self.named and name not in self.request.levels:
            text = f"{column.question} {column.keys}"
            is_box = column.size == 2 and naming.is_tick_box(str(name), text, self.frame)
            column.hint = Reason.TICK_BOX if is_box else naming.hint(name, column.question)
            column.platform = self._platforms.get(name, "")
        return column

    def _may_round(self, name: Hashable, sliders: Sliders) -> bool:
        """Return whether a slider is rounded, given what the user has said of it.

        Named items with few enough values keep them all. Named measurements are rounded only when
        suspects are settled, as `analyze` does, since their piles at the ends would feign types.
        """
        request = self.request
        kind = request.kinds.get(name, request.shared_kind)
        if name in request.outside or kind == "nominal":
            return False
        if kind == "continuous":
            return request.settle and not request.listed
        if levels := list(map(answer_key, request.levels.get(name, []))):
            return all(nearest_point(key, sliders.ends) == key for key in levels)
        return name not in self.named or any(column.unfit for column in sliders.columns)

    def _round(self, sliders: Sliders) -> None:
        """Replace these sliders' evidence by that of their nearest points."""
        for before in sliders.columns:
            name = before.name
            if not self._may_round(name, sliders):
                continue
            points = rounded(without(self.frame[name], before.missing), sliders.ends)
            column = look_at(points, self._frequencies, (), self.request.levels.get(name, []))
            column.add_strays(_beyond(column, sliders.ends))
            column.ends = sliders.ends
            column.missing = before.missing
            column.question = before.question
            self.columns[name] = column
            if self.request.kinds.get(name, self.request.shared_kind) == "continuous":
                self.named[name] = None
                self.request = self.request._replace(kinds={**self.request.kinds, name: "ordinal"})

    def _find_batteries(self, answered: Sequence[Evidence]) -> None:
        """Judge the layout of the ``open`` columns, which are those left to be chosen from."""
        spoken_for = {*self.request.outside, *self.request.kinds}
        varied = (x for x in answered if len(x.labels) > len(x.suspects) + 1)
        free = [x for x in varied if x.name not in spoken_for]
        self.open = dict.fromkeys(free if len(self.named) < self.frame.shape[1] else [])
        self.labelled = any(x.coded or x.name in self.measures for x in self.open)
        others = [x for x in self.columns.values() if x not in self.open]
        kinds_of_others = {
            x.hint if x.hint in ASIDE else x.unfit or Reason.CONSTANT
            for x in others
            if x.name not in spoken_for
        }
        is_plain = kinds_of_others <= _BESIDE_RATINGS and not (self.labelled or self._platforms)
        self.batteries = Batteries(list(self.open), self.links, is_plain)
        self.only_ratings = self.batteries.only_ratings
        self.core = [column for run in self.batteries.chosen for column in run.columns]
        self._core_families = {column.family for column in self.core} - {""}
        in_no_run = (x for x in self.open if x.run in (None, Reason.UNRELATED))
        self.singles = dict.fromkeys(x for x in in_no_run if not x.hint)

    def is_on_their_scale(self, column: Evidence) -> bool:
        """Return whether it shares its answers with a sibling that is in a battery."""
        members = set(self.core).intersection(column.siblings)
        return any(not set(member.keys).isdisjoint(column.keys) for member in members)

    def is_like_the_core(self, column: Evidence) -> bool:
        return column.family in self._core_families or self.is_on_their_scale(column)

    def _numbers(self, column: Evidence) -> Floats:
        """Return the sampled rows' answers as numbers. Those of a slider are not rounded."""
        if not (column.unfit or column.ends):
            return self.links.places(column)
        values = without(self.frame[column.name].iloc[self.links.rows], column.missing)
        return pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)

    def _may_be_total(self, column: Evidence, fewest_values: float) -> bool:
        if column.name in self.request.outside or column.terms or column.platform:
            return False
        has_many_values = bool(column.numbers) and column.size > fewest_values
        return column.hint not in ASIDE and (column.unfit is Reason.MEASURE or has_many_values)

    def find_derived(self, items: Sequence[Evidence]) -> None:
        """Mark the copies and totals of these items, which may be among the items themselves.

        Of a code and its label, the one with an order stays.
        """
        answered = sorted((x for x in items if not x.unfit), key=lambda x: not x.order)
        find_copies(answered[: 4 * MAX_ITEMS], self.links)
        if not self.request.items:
            runs = [run.columns for run in self.batteries.chosen]
            find_recodes([x for x in answered[: 4 * MAX_ITEMS] if x in self.open], runs, self.links)
        terms = [x for x in items if (x.order or x.unfit is Reason.MEASURE) and not x.terms]
        if len(terms) > MAX_ITEMS:
            return
        usual_size = float(np.median([x.size for x in terms])) if terms else 0
        candidates = [
            x
            for x in self.columns.values()
            if self._may_be_total(x, usual_size if x in terms else 3)
        ]
        find_totals(candidates[-COPIES.most_totals :], terms, self._numbers)
        totals = [x for x in candidates if len(x.terms) > 1]
        find_bands([x for x in terms if x.name not in self.named], totals, cache(self._numbers))


def _beyond(slider: Evidence, ends: Ends) -> dict[Key, Sign]:
    numbers = (key for key in slider.labels if isinstance(key, float))
    return {key: Sign.BEYOND for key in numbers if not ends[0] <= key <= ends[1]}

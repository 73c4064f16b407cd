"""Runs of columns that share a scale, and the rules that say which of them are batteries."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ordmix._data.answers.ordering import is_amount
from ordmix._data.columns.evidence import LONGEST_SCALE, Evidence
from ordmix._data.columns.judgement import ITEM_REASONS, Reason, Rules, first_match
from ordmix._data.columns.links import CLEAR, CLOSE, SURE, Links

LEAST_BATTERY, FEW_ANSWERS = 3, 0.3
_MOST_UNKNOWN_WORDS, _THIN_END = 7, 0.005


class Run:
    """The evidence on some siblings that lie together."""

    def __init__(self, columns: list[Evidence], links: Links) -> None:
        self.columns, self.links = columns, links
        self.widest = max(columns, key=lambda column: column.size)
        self.graded = self.widest.size > 2
        self.objection = first_match(self._objections())

    @cached_property
    def strength(self) -> float:
        """The sum of its columns' best links; 0 if together they could be chance."""
        sizes, counts = self.links.between(self.columns, self.columns)
        n_pairs, best = len(sizes) * (len(sizes) - 1) / 2, sizes.max(axis=1)
        excess = ((counts * sizes**2).sum() / 2 - n_pairs) / np.sqrt(2 * n_pairs)
        # A few of the ratings may be noise, but yes/no facts often lie side by side.
        typical = best.max() if self.graded else np.median(best)
        total = float(best[best >= CLEAR].sum()) * (1 if self.graded else 0.5)
        return total if excess > SURE and typical >= CLEAR else 0.0

    def _objections(self) -> Rules:
        """What it is, whatever else the file holds."""
        columns, widest, links = self.columns, self.widest, self.links
        yield Reason.MEASURE, min(column.size for column in columns) > LONGEST_SCALE
        yield Reason.TICK_BOX, not self.graded and links.are_exclusive(columns)
        yield Reason.RANKING, self.graded and links.is_ranking(columns)
        numbered = any(map(is_amount, widest.keys)) or (widest.numbers and not widest.coded)
        if self.graded and not (numbered or widest.worded):  # no text says that it is a scale
            asked = [column.n_answers for column in columns]
            dwindling = np.mean(np.diff(asked) < 0) > 0.8 and asked[-1] < FEW_ANSWERS * asked[0]
            yield Reason.ROSTER, dwindling
            yield Reason.CHOICES, widest.size > _MOST_UNKNOWN_WORDS
            yield Reason.CHOICES, len(widest.order) > 3 and links.only_repeat(columns)

    @cached_property
    def counts(self) -> bool:
        """The largest is one of a kind, or they share out a total; ratings do neither."""
        if not all(x.order and isinstance(x.order[-1], float) for x in self.columns):
            return False
        tops = [x.counts.get(max(x.keys), 0) / x.n_answers for x in self.columns if not x.listed]
        if not (tops and any(0 in column.counts for column in self.columns)):
            return False
        totals = np.sum(list(map(self.links.places, self.columns)), axis=0)
        fixed = np.isfinite(totals).sum() > 20 and np.nanmin(totals) == np.nanmax(totals)
        return bool(fixed or np.median(tops) < _THIN_END)


def _runs(group: Sequence[Evidence], places: dict[Evidence, int], links: Links) -> list[Run]:
    """Siblings that are neighbours or linked, split by their stem or prefix."""
    sizes, counts = links.between(group, group)
    linked = (sizes >= CLEAR) & (sizes * np.sqrt(counts) > SURE)
    plain, families = [not x.hint for x in group], np.array([x.family for x in group])
    stretches: list[list[int]] = []
    for k, column in enumerate(group):
        # Whatever its name, a column is a rating if it goes with ratings, or with its own family.
        kin = linked[k] & (sizes[k] >= CLOSE) & (families == column.family) & bool(column.family)
        rating = column.size > 2 and (column.worded or linked[k, plain].any() or kin.sum() > 1)
        if rating or column.hint in (None, Reason.TICK_BOX):
            last = stretches[-1] if stretches else []
            near = last and (places[column] - places[group[last[-1]]] < 3 or any(linked[k, last]))
            if not near:
                stretches.append([])
            stretches[-1].append(k)
    runs: dict[tuple[int, str, bool], list[Evidence]] = {}
    for stretch in stretches:
        n_kin = Counter(families[stretch])
        for k in stretch:
            family = group[k].family if n_kin[families[k]] >= LEAST_BATTERY else ""
            boxes = group[k].hint is Reason.TICK_BOX
            runs.setdefault((stretch[0], family, boxes), []).append(group[k])
    return [Run(run, links) for run in runs.values() if len(run) >= LEAST_BATTERY]


class Batteries:
    """``plain`` says whether all the file's other columns could stand beside mere ratings."""

    def __init__(self, columns: Sequence[Evidence], links: Links, plain: bool) -> None:
        places = {column: k for k, column in enumerate(columns)}
        groups = {id(x.siblings): x.siblings for x in columns}.values()
        kept = ([x for x in group if x in places] for group in groups)
        self.runs = [run for x in kept if x[2:] for run in _runs(x, places, links)]
        rated = {x for run in self.runs if run.graded for x in run.columns}
        self.only_ratings = plain and all(x in rated or not x.hint for x in columns)
        fit = [x for x in self.runs if not x.objection and (self.only_ratings or not x.counts)]
        self.sound = [x for x in fit if x.strength or any(column.worded for column in x.columns)]
        self.ratings = [run for run in self.sound if run.graded]
        for run in self.runs:
            verdict = first_match(self._rules(run)) or Reason.UNRELATED
            for column in run.columns:
                column.run = verdict
        ranked = sorted(self.runs, key=lambda run: -run.strength if run in self.sound else 1)
        self.chosen = [run.columns for run in ranked if run.columns[0].run in ITEM_REASONS]

    def _stands_apart(self, run: Run) -> bool:
        """Of yes/no columns: whether they are weaker than the ratings, and do not go with them."""
        first, ratings = run.columns[0], [x for other in self.ratings for x in other.columns]
        long = first.family and first.numbers and len(run.columns) >= 2 * LEAST_BATTERY
        weaker = any(other.strength > run.strength for other in self.ratings)
        return weaker and not long and not np.median(run.links.company(run.columns, ratings)[:, 2])

    def _rules(self, run: Run) -> Rules:
        sound, boxes = run in self.sound, run.columns[0].hint is Reason.TICK_BOX
        yield run.objection, True
        yield Reason.TICK_BOX, boxes and (self.ratings or not sound)
        yield Reason.BATTERY, sound and (run.graded or self.only_ratings)
        yield Reason.BATTERY, sound and not self._stands_apart(run)
        yield Reason.ONLY_ITEMS, run.graded and self.only_ratings
        yield Reason.NO_BATTERY, run.graded and not self.sound
        yield Reason.COUNTS, run.counts and not self.only_ratings

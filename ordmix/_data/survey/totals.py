"""The totals among a frequency table's cells, found by their arithmetic and by their names.

Every form of table is first written as cells, each with a label for each item. A label stands for
a total if, wherever it occurs, its count is the sum of those of the item's other labels.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.answers.keys import Key, answer_key
from ordmix._data.answers.ordering import text_order
from ordmix._messages import Advice, Message
from ordmix.exceptions import DataError

_TOTAL_WORDS = (
    "totals?|totale|totaal|totalt|sum|summe|suma|soma|gesamt|insgesamt|gesamtergebnis|razem|"
    "toplam|итого|всего|合计|总计|合計|総計|합계"
)
# "Grand total", "Row total", "Total (n)" and Excel's "North Total"; but not "total agreement".
_TOTAL = re.compile(
    rf"(sub-?|(grand|sub|row|column|col)[ _.])?({_TOTAL_WORDS})(\W.{{0,3}}| g[eé]n[eé]ral)?"
)
_SUBTOTAL = re.compile(r".+ (sub)?total")
_PERHAPS_TOTAL = ("all", "(all)", "n", "overall", "everyone", "base", "margin")  # or an answer
# A label without such a name is a total only if chance would seldom give so close a match.
_BY_CHANCE = 1e-3
_MOST_ITEMS = 20


class Totals(NamedTuple):
    """What was found in a table."""

    cells: Bools  # which are totals
    named: list[tuple[Hashable, Any]]  # the item and the label of each that is called a total
    unnamed: list[tuple[Hashable, Any]]  # and of each that only its arithmetic shows


class _Sums(NamedTuple):
    """A label's counts, beside the sums that they would be if it stood for a total."""

    counts: Floats
    sums: Floats
    rounding: Floats  # how far apart the two can be if each cell was rounded on its own

    @property
    def agree(self) -> bool:
        return bool((np.abs(self.counts - self.sums) <= self.rounding).all())

    def could_include_blanks(self, most: float) -> bool:
        """Whether the counts could be totals that add people with missing answers.

        ``most`` is the highest plausible ratio of all people to those who answered.
        """
        at_least_sums = (self.counts >= 0.9 * self.sums - self.rounding).all()  # or nearly
        return bool(at_least_sums and self.counts.sum() / most <= self.sums.sum())

    @property
    def chance(self) -> float:
        """Return about how often independent Poisson counts of equal means would be this close."""
        width = 2 * np.abs(self.counts - self.sums).max() + 1
        spreads = np.sqrt(2 * np.pi * (self.counts + self.sums))
        return float(np.prod(width / np.maximum(spreads, width)))


def _last_digit(counts: Floats) -> float:
    """Return the unit that the counts were rounded to."""
    for unit in (1.0, 0.1, 0.01):
        if np.allclose(counts / unit, np.rint(counts / unit), rtol=0, atol=1e-6):
            return unit
    return 1e-9 * float(counts.max())


def _sums_for(codes: Ints, counts: Floats, item: int, code: int, filled: bool) -> _Sums:
    """Compare one label of one item with the rest, within each combination of the other items.

    A label that occurs only beside this one, such as the blank in pandas' ("All", ""), fills the
    place of an item that the total runs over too. With ``filled`` so does an item's only label
    there, which pandas copies from the row above when it reads such a blank.
    """
    own = codes[:, item] == code
    fillers = [not np.isin(column[own], column[~own]).any() for column in codes.T]
    if filled:
        fillers = [len(np.unique(column[own])) == 1 for column in codes.T]
    combinations = np.unique(codes[:, ~np.array(fillers)], axis=0, return_inverse=True)[1].ravel()
    n_combinations = combinations.max() + 1
    present = np.unique(combinations[own])
    own_counts, sums, n_terms = (
        group_sums(combinations, values, n_combinations)[present]
        for values in (counts * own, counts * ~own, 1.0 * ~own)
    )
    return _Sums(own_counts, sums, _last_digit(counts) * (n_terms + 1) / 2)


def _is_inside_scale(key: Key | None, keys: list[Key | None]) -> bool:
    """Whether the label lies between others of an evident order, where no total is written."""
    return key in text_order([other for other in keys if other is not None])[1:-1]


def _listed(levels: Any, name: Hashable) -> set[Key | None]:
    """Return the labels that the user's ``levels`` declare to be answers of an item."""
    own = levels.get(name) if isinstance(levels, Mapping) else levels
    return set(map(answer_key, own)) if np.iterable(own) else set()


def _not_a_sum(name: Hashable, label: Any) -> DataError:
    return DataError(
        Message(
            "total_is_no_sum",
            "In the table, {label!r} of {item!r} looks like a total, but it is not the sum of the "
            "other cells. Correct the table, or remove it.",
            Advice("If it is an answer, list it in {levels}."),
            label=label,
            item=name,
        )
    )


class _Search:
    """The cells that are still taken for answers, and the labels among them."""

    def __init__(self, cells: pd.DataFrame, counts: Floats, levels: Any) -> None:
        factored = [pd.factorize(column, use_na_sentinel=False) for _, column in cells.items()]
        self.codes = np.column_stack([codes for codes, _ in factored])
        self.labels = [labels.tolist() for _, labels in factored]
        self.keys = [list(map(answer_key, labels)) for labels in self.labels]
        self.listed = [_listed(levels, name) for name in cells.columns]
        self.counts = counts
        self.kept = np.ones(len(cells), bool)

    def candidates(self) -> Iterator[tuple[int, int]]:
        """Yield the item and the code of each label that may be a total."""
        for item, column in enumerate(self.codes[self.kept].T):
            present = np.unique(column)
            for code in present if len(present) > 2 else ():
                if self.keys[item][code] not in self.listed[item]:
                    yield item, code

    def sums(self, item: int, code: int) -> _Sums:
        sums_for = partial(_sums_for, self.codes[self.kept], self.counts[self.kept], item, code)
        sums = sums_for(filled=False)
        if not sums.agree and self.is_named(item, code) and (other := sums_for(filled=True)).agree:
            return other
        return sums

    def is_named(self, item: int, code: int) -> bool:
        key = self.keys[item][code]
        return bool(_TOTAL.fullmatch(str(key))) or key in _PERHAPS_TOTAL

    def is_total(self, item: int, code: int) -> bool:
        key, counts = self.keys[item][code], self.counts[self.kept]
        # It holds as many people as all the rest, unless those have totals of their own.
        if counts @ (self.codes[self.kept, item] == code) < counts.sum() / 4:
            return False
        sums = self.sums(item, code)
        if not sums.agree:
            return False
        if _TOTAL.fullmatch(str(key)):
            return True
        if key in _PERHAPS_TOTAL and np.allclose(sums.counts, sums.sums):
            return True
        return sums.chance < _BY_CHANCE and not _is_inside_scale(key, self.keys[item])

    def is_faulty_total(self, item: int, code: int) -> bool:
        """Whether a label that does not add up cannot be taken for an answer either."""
        key, keys = self.keys[item][code], self.keys[item]
        if _TOTAL.fullmatch(str(key)) or _SUBTOTAL.fullmatch(str(key)):
            return True
        if key not in _PERHAPS_TOTAL:
            return False
        on_scale = key in text_order([x for x in keys if x is not None])  # as in none, some, all
        return self.sums(item, code).could_include_blanks(1.5 if on_scale else np.inf)


def find_totals(cells: pd.DataFrame, counts: Floats, levels: Any = None) -> Totals:
    """Find the totals among ``cells``, which has a column of labels for each item.

    A label that is listed in the user's ``levels`` is an answer. It is an error if one is called a
    total and does not add up. Totals are taken out one at a time, since a grand total is the sum of
    the other cells only once their subtotals are gone.
    """
    named: list[tuple[Hashable, Any]] = []
    unnamed: list[tuple[Hashable, Any]] = []
    if not 0 < cells.shape[1] <= _MOST_ITEMS:
        return Totals(np.zeros(len(cells), bool), named, unnamed)
    search = _Search(cells, counts, levels)
    while found := next((x for x in search.candidates() if search.is_total(*x)), None):
        item, code = found
        search.kept &= search.codes[:, item] != code
        kind = named if search.is_named(item, code) else unnamed
        kind.append((cells.columns[item], search.labels[item][code]))
    for item, code in search.candidates():
        if search.is_faulty_total(item, code):
            raise _not_a_sum(cells.columns[item], search.labels[item][code])
    return Totals(~search.kept, named, unnamed)


def taken_as_totals(totals: Totals) -> list[str]:
    """Return the warning for those that were left out on their arithmetic alone."""
    if not totals.unnamed:
        return []
    return [
        Message(
            "taken_as_total",
            "Left out as totals, since their counts are the sums of the others: {labels}.",
            Advice("If one is an answer, list it in {levels}."),
            labels=_in_words(totals.unnamed),
        )
    ]


def totals_as_answers(totals: Totals) -> list[str]:
    """Refuse the named totals of rows that are fitted as they stand, and warn of the others."""
    advice = Advice("Remove those rows, or use {from_table}, which leaves totals out.")
    if totals.named:
        template = "The counts include totals, which would count people twice: {labels}."
        raise DataError(Message("totals_in_rows", template, advice, labels=_in_words(totals.named)))
    if not totals.unnamed:
        return []
    template = "These look like totals, but were fitted as answers: {labels}."
    return [Message("totals_as_answers", template, advice, labels=_in_words(totals.unnamed))]


def _in_words(labels: list[tuple[Hashable, Any]]) -> str:
    return ", ".join(f"{label!r} of {name!r}" for name, label in labels)

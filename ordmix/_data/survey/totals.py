"""The totals among a frequency table's cells, found by their arithmetic and by their names.

Every form of table is first written as cells, each with a count and with a label for each item
(a classifying variable). A label stands for a total if, wherever it occurs, its count is the sum
of those of the item's other labels. Left in, it would count people twice.

A label's *code* is its number within its item. Its *key* is the label in lower case with tidy
spacing, or as a float if it is a number.
"""

import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.answers.keys import Key, answer_key
from ordmix._data.answers.ordering import text_order
from ordmix._data.survey.policies import TABLES
from ordmix._messages import Advice, Message
from ordmix.exceptions import DataError

_TOTAL_WORDS = (
    "totals?|totale|totaal|totalt|sum|summe|suma|soma|gesamt|insgesamt|gesamtergebnis|razem|"
    "toplam|итого|всего|合计|总计|合計|総計|합계"
)
# "Grand total", "Row total" and "Total (n)"; but not "total agreement".
_TOTAL = re.compile(
    rf"(sub-?|(grand|sub|row|column|col)[ _.])?({_TOTAL_WORDS})(\W.{{0,3}}| g[eé]n[eé]ral)?"
)
_SUBTOTAL = re.compile(r".+ (sub)?total")  # as in Excel's "North Total"
_TOTAL_OR_ANSWER = ("all", "(all)", "n", "overall", "everyone", "base", "margin")


class Totals(NamedTuple):
    """What was found in a table."""

    cells: Bools  # which are totals
    named: list[tuple[Hashable, Any]]  # the item and the label of each that is called a total
    unnamed: list[tuple[Hashable, Any]]  # and of each that only its arithmetic shows


class _Sums(NamedTuple):
    """A label's counts, beside the sums that they would be if it stood for a total.

    Each array has an entry for each combination of the other items with which the label occurs.
    """

    counts: Floats
    sums: Floats
    rounding: Floats  # how far apart the two can be if each cell was rounded on its own

    @property
    def agree(self) -> bool:
        return bool((np.abs(self.counts - self.sums) <= self.rounding).all())

    def could_include_blanks(self, most_ratio: float) -> bool:
        """Return whether the counts could be totals that add people with missing answers.

        ``most_ratio`` is the highest plausible ratio of all people to those who answered.
        """
        cover_the_sums = (self.counts >= TABLES.least_sum_ratio * self.sums - self.rounding).all()
        return bool(cover_the_sums and self.counts.sum() / most_ratio <= self.sums.sum())

    @property
    def chance(self) -> float:
        """Return about how often independent Poisson counts of equal means would be this close.

        The difference of two such counts is about normal, with their sum as its variance. So it
        falls in a narrow window around 0 with probability width / sqrt(2 pi variance), at most 1.
        """
        width = 2 * np.abs(self.counts - self.sums).max() + 1
        spreads = np.sqrt(2 * np.pi * (self.counts + self.sums))
        return float(np.prod(width / np.maximum(spreads, width)))


def _rounding_unit(counts: Floats) -> float:
    """Return the unit that the counts were rounded to, or a tiny one if they were not rounded."""
    for unit in (1.0, 0.1, 0.01):
        if np.allclose(counts / unit, np.rint(counts / unit), rtol=0, atol=1e-6):
            return unit
    return 1e-9 * float(counts.max())


def _sums_for(codes: Ints, counts: Floats, item: int, code: int, *, filled_down: bool) -> _Sums:
    """Compare one label of one item with the rest, within each combination of the other items.

    ``codes`` is (cells, items). A total may run over other items too, which are then not held
    fixed. Such an item shows itself by a label that occurs only beside this one, as the blank in
    pandas' ("All", "") does. When pandas reads such a blank from a file, it copies the label from
    the row above. So with ``filled_down``, any item that has only one label there is summed over.
    """
    has_label = codes[:, item] == code
    if filled_down:
        summed_over = [len(np.unique(column[has_label])) == 1 for column in codes.T]
    else:
        summed_over = [
            not np.isin(column[has_label], column[~has_label]).any() for column in codes.T
        ]
    fixed_codes = codes[:, ~np.array(summed_over)]
    _, combination_of_cell = np.unique(fixed_codes, axis=0, return_inverse=True)
    combination_of_cell = combination_of_cell.ravel()
    with_label = np.unique(combination_of_cell[has_label])

    def by_combination(values: Floats) -> Floats:
        return group_sums(combination_of_cell, values)[with_label]

    n_terms = by_combination(np.where(has_label, 0.0, 1.0))
    return _Sums(
        counts=by_combination(np.where(has_label, counts, 0.0)),
        sums=by_combination(np.where(has_label, 0.0, counts)),
        # Each term, and the total itself, may be off by half a unit.
        rounding=_rounding_unit(counts) * (n_terms + 1) / 2,
    )


def _evident_scale(keys: list[Key | None]) -> list[Key]:
    """Return an item's labels from low to high, or nothing if they have no evident order."""
    return text_order([key for key in keys if key is not None])


def _declared_answers(levels: Any, name: Hashable) -> set[Key | None]:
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
    """A table during the search for its totals. ``kept`` flags the cells still taken as answers."""

    def __init__(self, cells: pd.DataFrame, counts: Floats, levels: Any) -> None:
        factored = [pd.factorize(column, use_na_sentinel=False) for _, column in cells.items()]
        self.codes = np.column_stack([codes for codes, _ in factored])
        self.labels = [labels.tolist() for _, labels in factored]
        self.keys = [list(map(answer_key, labels)) for labels in self.labels]
        self.declared = [_declared_answers(levels, name) for name in cells.columns]
        self.counts = counts
        self.kept = np.ones(len(cells), bool)

    def candidates(self) -> Iterator[tuple[int, int]]:
        """Yield the item and the code of each label that may be a total."""
        for item, column in enumerate(self.codes[self.kept].T):
            present = np.unique(column)
            if len(present) < 3:  # a total needs two other labels to add up
                continue
            for code in present:
                if self.keys[item][code] not in self.declared[item]:
                    yield item, code

    def next_total(self) -> tuple[int, int] | None:
        """Return the item and the code of the first total among the kept cells, if any is left."""
        for item, code in self.candidates():
            if self.is_total(item, code):
                return item, code
        return None

    def sums(self, item: int, code: int) -> _Sums:
        """Return a label's sums. One that is called a total may also be read as filled down."""
        codes = self.codes[self.kept]
        counts = self.counts[self.kept]
        sums = _sums_for(codes, counts, item, code, filled_down=False)
        if sums.agree or not self.is_named(item, code):
            return sums
        filled = _sums_for(codes, counts, item, code, filled_down=True)
        return filled if filled.agree else sums

    def is_named(self, item: int, code: int) -> bool:
        """Return whether the label is a word that can mean a total."""
        key = self.keys[item][code]
        return bool(_TOTAL.fullmatch(str(key))) or key in _TOTAL_OR_ANSWER

    def is_total(self, item: int, code: int) -> bool:
        """Return whether a label stands for a total. The vaguer its name, the more is asked.

        "Total" must match its sums to within rounding, and "All" exactly. Any label also counts if
        chance would seldom give so close a match, unless it lies in the middle of a rating scale.
        """
        key = self.keys[item][code]
        counts = self.counts[self.kept]
        has_label = self.codes[self.kept, item] == code
        # A total holds half of all the counts, or less while other totals are still among them.
        if counts @ has_label < TABLES.least_total_share * counts.sum():
            return False
        sums = self.sums(item, code)
        if not sums.agree:
            return False
        if _TOTAL.fullmatch(str(key)):
            return True
        if key in _TOTAL_OR_ANSWER and np.allclose(sums.counts, sums.sums):
            return True
        return sums.chance < TABLES.by_chance and key not in _evident_scale(self.keys[item])[1:-1]

    def is_faulty_total(self, item: int, code: int) -> bool:
        """Return whether a label that does not add up cannot be taken for an answer either."""
        key = self.keys[item][code]
        if _TOTAL.fullmatch(str(key)) or _SUBTOTAL.fullmatch(str(key)):
            return True
        if key not in _TOTAL_OR_ANSWER:
            return False
        on_scale = key in _evident_scale(self.keys[item])  # as in none, some, all
        most_ratio = TABLES.most_ratio_on_scale if on_scale else np.inf
        return self.sums(item, code).could_include_blanks(most_ratio)


def find_totals(cells: pd.DataFrame, counts: Floats, levels: Any = None) -> Totals:
    """Find the totals among ``cells``, which has a column of labels for each item.

    A label that is listed in the user's ``levels`` is an answer. It is an error if one is called a
    total and does not add up. Totals are taken out one at a time, since a grand total is the sum of
    the other cells only once their subtotals are gone.
    """
    named: list[tuple[Hashable, Any]] = []
    unnamed: list[tuple[Hashable, Any]] = []
    if not 0 < cells.shape[1] <= TABLES.most_items:
        return Totals(np.zeros(len(cells), bool), named, unnamed)
    search = _Search(cells, counts, levels)
    while total := search.next_total():
        item, code = total
        search.kept &= search.codes[:, item] != code
        found = named if search.is_named(item, code) else unnamed
        found.append((cells.columns[item], search.labels[item][code]))
    for item, code in search.candidates():
        if search.is_faulty_total(item, code):
            raise _not_a_sum(cells.columns[item], search.labels[item][code])
    return Totals(~search.kept, named, unnamed)


def taken_as_totals(totals: Totals) -> list[str]:
    """Return the warning for the labels that were left out on their arithmetic alone."""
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

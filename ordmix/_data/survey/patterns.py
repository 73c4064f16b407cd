"""Distinct answer patterns, and the two-way tables made from them.

An answer's *code* is the number of its category, from 0, or NO_ANSWER. A *pattern* is one row of
codes. Respondents with the same pattern have the same likelihood, so each distinct pattern is kept
once, with their total weight.

There are P items: first the ordinal, then the continuous, then the nominal. ``sizes`` (P,) are
their numbers of categories, and C is the largest. A continuous item has both its value and a code,
which says whether that value is low, middling or high.

The *arrangement* is an order and a direction of the items that the data alone decide. Work that is
done under it does not depend on how the user ordered the columns or coded the scales.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._kernels.counting import tabulate

NO_ANSWER = -1
_KEY_BITS = 62  # of an int64, which a sort key shares with a row number


class Arrangement(NamedTuple):
    """An order and a direction for the items."""

    items: Ints  # (P,) the arranged item k is the original ``items[k]``
    reversed_: Bools  # (P,) whether the arranged item k has its scale reversed

    def inverse(self) -> "Arrangement":
        """Return the arrangement that undoes this one."""
        back = np.argsort(self.items)
        return Arrangement(back, self.reversed_[back])


class Answers(NamedTuple):
    """Rows of answers, without weights."""

    codes: Ints  # (n, P) int8
    values: Floats  # (n, continuous items); NaN for no answer

    @classmethod
    def of(cls, codes: Ints) -> "Answers":
        """Return the answers to items of which none is continuous."""
        return cls(codes, np.zeros((len(codes), 0)))

    def take(self, rows: Any) -> "Answers":
        return Answers(self.codes[rows], self.values[rows])


class PairTables(NamedTuple):
    """The two-way tables of all pairs of items: all that the pairwise likelihood needs.

    ``counts[i, j, a, b]`` is the weight of those who gave answer a to item i and b to item j. The
    diagonal of ``counts[i, i]`` holds those who answered item i and no other.
    """

    counts: Floats  # (P, P, C, C)
    sizes: Ints
    nobs: float  # the total weight of the respondents

    def margins(self) -> Floats:
        """Return the share of each answer to each item, (P, C).

        As in the pairwise likelihood, an answer counts once for each pair that it is part of.
        """
        totals = self.counts.sum(axis=(1, 3))
        return totals / totals.sum(axis=1, keepdims=True)

    def _original_codes(self, arrangement: Arrangement) -> Ints:
        """Return the original code of each category of each arranged item, (P, C)."""
        sizes = self.sizes[arrangement.items]
        codes = np.arange(self.counts.shape[2])
        is_reversed = arrangement.reversed_[:, None] & (codes < sizes[:, None])
        return np.where(is_reversed, sizes[:, None] - 1 - codes, codes)

    def arranged_margins(self, arrangement: Arrangement) -> Floats:
        return self.margins()[arrangement.items[:, None], self._original_codes(arrangement)]

    def rearranged(self, arrangement: Arrangement) -> "PairTables":
        """Return the same tables, with the items reordered and reversed by ``arrangement``."""
        items = arrangement.items
        codes = self._original_codes(arrangement)
        counts = self.counts[
            items[:, None, None, None],
            items[None, :, None, None],
            codes[:, None, :, None],
            codes[None, :, None, :],
        ]
        return PairTables(np.ascontiguousarray(counts), self.sizes[items], self.nobs)


class Patterns(NamedTuple):
    """Distinct rows of codes with their total weights.

    The columns are in the original order, but the rows are sorted under ``arrangement``. So neither
    the order of the data's rows, nor that of the items, nor the direction of a scale changes which
    pattern comes first.
    """

    codes: Ints  # (n, P) int8
    weights: Floats  # (n,)
    sizes: Ints
    arrangement: Arrangement
    values: Floats  # (n, continuous items)
    n_ordinal: int  # only the ordinal items are arranged

    @property
    def answers(self) -> Answers:
        return Answers(self.codes, self.values)

    def _take(self, rows: Any, weights: Floats) -> "Patterns":
        return self._replace(codes=self.codes[rows], weights=weights, values=self.values[rows])

    def take(self, rows: slice) -> "Patterns":
        return self._take(rows, self.weights[rows])

    def collapsed(self, answers: Answers, weights: Floats) -> "Patterns":
        """Return the patterns of other answers to the same items."""
        patterns, _ = collapse(answers.codes, weights, self.sizes, answers.values, self.n_ordinal)
        return patterns

    def tables(self) -> PairTables:
        counts = tabulate(self.codes, self.weights, int(self.sizes.max()))
        return PairTables(counts, self.sizes, float(self.weights.sum()))

    def observed(self) -> "Patterns":
        """Return the patterns that somebody in the fit gave: those with a positive weight."""
        kept = self.weights > 0
        if kept.all():
            return self
        return self._take(kept, self.weights[kept])

    def thinned(self, most: int) -> "Patterns":
        """Return a systematic sample of at most ``most`` patterns, weighted to stand for all."""
        if len(self.weights) <= most:
            return self
        rows, weights = even_sample(self.weights, most)
        return self._take(rows, weights)

    def arranged(self) -> Answers:
        """Return the answers with the items reordered and reversed by the arrangement."""
        items, reversed_ = self.arrangement
        codes = self.codes[:, items]
        highest = (self.sizes[items] - 1).astype(np.int8)
        codes = np.where(reversed_ & (codes != NO_ANSWER), highest - codes, codes)
        return Answers(codes, self.values)

    def reweighted(self, weights: Floats) -> "Patterns":
        """Return the same patterns under the weights of a bootstrap sample or a training fold.

        A category that the resample lost gets half a respondent who answered nothing else, so
        that it keeps its place on the scale and a probability above zero.
        """
        kept = self._replace(weights=weights).observed()
        n_continuous = self.values.shape[1]
        totals = answer_totals(kept.codes, kept.weights, self.sizes)
        is_category = np.arange(totals.shape[1]) < self.sizes[:, None]
        # The ranges of a continuous item have no parameters, so they may be empty.
        is_category[self.n_ordinal : self.n_ordinal + n_continuous] = False
        items, lost_codes = np.nonzero(is_category & (totals == 0))

        n_lost = len(items)
        added_codes = np.full((n_lost, len(self.sizes)), NO_ANSWER, np.int8)
        added_codes[np.arange(n_lost), items] = lost_codes
        return self._replace(
            codes=np.concatenate([kept.codes, added_codes]),
            weights=np.concatenate([kept.weights, np.full(n_lost, 0.5)]),
            values=np.concatenate([kept.values, np.full((n_lost, n_continuous), np.nan)]),
        )


def even_sample(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """Return the indices and weights of a systematic sample of at most ``most`` entries.

    The total weight is cut into ``most`` equal steps. The entry at the middle of each step is
    taken, and gets that step's weight. So entries are drawn in proportion to their weights, and
    the total is unchanged.
    """
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    cumulative = np.cumsum(weights)
    step = cumulative[-1] / most
    drawn = np.searchsorted(cumulative, (np.arange(most) + 0.5) * step)
    rows, times_drawn = np.unique(drawn, return_counts=True)
    return rows, times_drawn * step


def answer_totals(codes: Ints, weights: Floats, sizes: Ints) -> Floats:
    """Return the total weight of each answer to each item, (P, C)."""
    n_bins = int(sizes.max()) + 1  # the first bin collects the missing answers
    totals = [group_sums(column + 1, weights, n_bins)[1:] for column in codes.T]
    return np.array(totals, dtype=float)


def _arrange(totals: Floats, sizes: Ints, n_ordinal: int) -> Arrangement:
    """Return the arrangement that the items' margins decide, from their `answer_totals`.

    Each ordinal item takes the direction in which its shares come first lexicographically. These
    items are then sorted by their numbers of categories, and by those shares. The others stay put.
    """
    sort_keys = []
    is_reversed = np.zeros(len(sizes), bool)
    for i in range(n_ordinal):
        shares = totals[i, : sizes[i]] / max(totals[i].sum(), 1e-300)
        # Rounded, because sums of fractional weights depend on the order of the rows.
        forward = tuple(np.round(shares, 10))
        backward = forward[::-1]
        is_reversed[i] = backward < forward
        sort_keys.append((sizes[i], min(forward, backward)))
    ordinal_items = sorted(range(n_ordinal), key=sort_keys.__getitem__)
    items = np.array([*ordinal_items, *range(n_ordinal, len(sizes))])
    return Arrangement(items, is_reversed[items])


def _sort_keys(codes: Ints, sizes: Ints, arrangement: Arrangement) -> list[Ints]:
    """Pack each row of codes into a few integers, which sort as the arranged rows would.

    Each item is one digit of a mixed-radix number: 0 for no answer, or else its arranged code plus
    1. When an integer is full, another is begun, so the first key is the most significant. Each
    leaves enough bits free for `_stable_argsort` to append a row number.
    """
    keys: list[Ints] = []
    room = 0  # the factor by which the last key can still grow
    for i, is_reversed in zip(arrangement.items, arrangement.reversed_, strict=True):
        base = int(sizes[i]) + 1
        if room < base:
            keys.append(np.zeros(len(codes), np.int64))
            room = 2 ** (_KEY_BITS - len(codes).bit_length())
        column = codes[:, i]
        digits = np.where(column == NO_ANSWER, 0, base - 1 - column) if is_reversed else column + 1
        keys[-1] *= base
        keys[-1] += digits
        room //= base
    return keys


def _stable_argsort(key: Ints) -> Ints:
    """Return ``np.argsort(key, kind="stable")``, three times as fast.

    Each value is given its row number as its lowest bits, which are read off after a plain sort.
    """
    n_bits = len(key).bit_length()
    numbered = key << n_bits
    numbered |= np.arange(len(key))
    numbered.sort()
    numbered &= 2**n_bits - 1
    return numbered


def collapse(
    codes: Ints,
    weights: Floats,
    sizes: Ints,
    values: Floats | None = None,
    n_ordinal: int | None = None,
) -> tuple[Patterns, Ints]:
    """Return the distinct patterns of ``codes`` (rows, P), and each row's index among them.

    This is a fast ``np.unique(codes, axis=0, return_inverse=True)`` that sums the rows' ``weights``
    and sorts under the arrangement. Rows must agree in their continuous ``values`` too. By default
    all the items are ordinal.
    """
    if values is None:
        values = np.zeros((len(codes), 0))
    if n_ordinal is None:
        n_ordinal = len(sizes)
    arrangement = _arrange(answer_totals(codes, weights, sizes), sizes, n_ordinal)
    keys = _sort_keys(codes, sizes, arrangement)
    for column in values.T:
        _, ranks = np.unique(column, return_inverse=True)
        keys.append(ranks.astype(np.int64))

    # Stable sorts, from the least significant key to the most, give the lexicographic order.
    order = _stable_argsort(keys[-1])
    for key in reversed(keys[:-1]):
        order = order[_stable_argsort(key[order])]

    starts_pattern = np.zeros(len(codes), bool)
    starts_pattern[:1] = True
    for key in keys:
        sorted_key = key[order]
        starts_pattern[1:] |= sorted_key[1:] != sorted_key[:-1]
    pattern_of_row = np.empty(len(codes), np.intp)
    pattern_of_row[order] = np.cumsum(starts_pattern) - 1

    first_rows = order[starts_pattern]
    patterns = Patterns(
        codes=np.ascontiguousarray(codes).take(first_rows, axis=0),
        weights=group_sums(pattern_of_row, weights),
        sizes=sizes,
        arrangement=arrangement,
        values=values[first_rows],
        n_ordinal=n_ordinal,
    )
    return patterns, pattern_of_row

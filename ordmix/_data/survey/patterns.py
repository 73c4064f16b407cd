"""Distinct answer patterns, and the two-way tables made from them."""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._kernels.counting import tabulate

NO_ANSWER = -1


class Arrangement(NamedTuple):
    """An order and a direction for the items: item k is the old ``items[k]``."""

    items: Ints
    reversed_: Bools

    def inverse(self) -> "Arrangement":
        back = np.argsort(self.items)
        return Arrangement(back, self.reversed_[back])


class Answers(NamedTuple):
    """Rows of answers. A continuous item has the code of its range, and its value as well."""

    codes: Ints  # (n, P) int8
    values: Floats  # (n, continuous items); NaN for no answer

    @classmethod
    def of(cls, codes: Ints) -> "Answers":
        return cls(codes, np.zeros((len(codes), 0)))

    def take(self, rows: Any) -> "Answers":
        return Answers(self.codes[rows], self.values[rows])


class PairTables(NamedTuple):
    """All that the pairwise likelihood needs of the data."""

    counts: Floats  # (P, P, C, C), laid out as `_kernels.pairwise` says
    sizes: Ints
    nobs: float

    def margins(self) -> Floats:
        """Each item's answer frequencies, (P, C), weighted as the pairwise likelihood does."""
        totals = self.counts.sum(axis=(1, 3))
        return totals / totals.sum(axis=1, keepdims=True)

    def _arranged_codes(self, arrangement: Arrangement) -> Ints:
        sizes, codes = self.sizes[arrangement.items], np.arange(self.counts.shape[2])
        turned = arrangement.reversed_[:, None] & (codes < sizes[:, None])
        return np.where(turned, sizes[:, None] - 1 - codes, codes)

    def arranged_margins(self, arrangement: Arrangement) -> Floats:
        return self.margins()[arrangement.items[:, None], self._arranged_codes(arrangement)]

    def rearranged(self, arrangement: Arrangement) -> "PairTables":
        items, sizes = arrangement.items, self.sizes[arrangement.items]
        codes = self._arranged_codes(arrangement)
        counts = self.counts[
            items[:, None, None, None],
            items[None, :, None, None],
            codes[:, None, :, None],
            codes[None, :, None, :],
        ]
        return PairTables(np.ascontiguousarray(counts), sizes, self.nobs)


class Patterns(NamedTuple):
    """Distinct rows of codes with their total weights.

    They are sorted under ``arrangement``, which the data alone decide. So neither the order of the
    rows, nor that of the items, nor the direction of a scale changes what comes first.
    """

    codes: Ints  # (n, P) int8
    weights: Floats
    sizes: Ints
    arrangement: Arrangement
    values: Floats
    n_ordinal: int  # they come first, and they alone are arranged

    @property
    def answers(self) -> Answers:
        return Answers(self.codes, self.values)

    def _take(self, rows: Any, weights: Floats) -> "Patterns":
        return self._replace(codes=self.codes[rows], weights=weights, values=self.values[rows])

    def collapsed(self, answers: Answers, weights: Floats) -> "Patterns":
        """The patterns of other answers to the same items."""
        return collapse(answers.codes, weights, self.sizes, answers.values, self.n_ordinal)[0]

    def tables(self) -> PairTables:
        counts = tabulate(self.codes, self.weights, int(self.sizes.max()))
        return PairTables(counts, self.sizes, float(self.weights.sum()))

    def observed(self) -> "Patterns":
        """Without the patterns that nobody in the fit gave."""
        kept = self.weights > 0
        if kept.all():
            return self
        return self._take(kept, self.weights[kept])

    def thinned(self, most: int) -> "Patterns":
        """An evenly spaced sample of at most ``most`` patterns, weighted to stand for them all."""
        if len(self.weights) <= most:
            return self
        return self._take(*even_sample(self.weights, most))

    def arranged(self) -> Answers:
        items, reversed_ = self.arrangement
        codes, highest = self.codes[:, items], (self.sizes[items] - 1).astype(np.int8)
        return Answers(
            np.where(reversed_ & (codes != NO_ANSWER), highest - codes, codes), self.values
        )

    def reweighted(self, weights: Floats) -> "Patterns":
        """The same patterns under resampled weights.

        A category that the resample lost gets half a respondent who answered nothing else, so
        that it keeps its place on the scale and a probability above zero.
        """
        codes, weights, _, _, values, _ = self._replace(weights=weights).observed()
        totals = answer_totals(codes, weights, self.sizes)
        totals[self.n_ordinal : self.n_ordinal + values.shape[1]] = 1.0
        items, lost = np.nonzero((totals == 0) & (np.arange(totals.shape[1]) < self.sizes[:, None]))
        extra = np.full((len(items), len(self.sizes)), NO_ANSWER, np.int8)
        extra[np.arange(len(items)), items] = lost
        return self._replace(
            codes=np.concatenate([codes, extra]),
            weights=np.concatenate([weights, np.full(len(items), 0.5)]),
            values=np.concatenate([values, np.full((len(items), values.shape[1]), np.nan)]),
        )


def even_sample(weights: Floats, most: int) -> tuple[Ints, Floats]:
    """The places of at most ``most`` evenly spaced entries, and weights that stand for them all."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    running = np.cumsum(weights)
    step = running[-1] / most
    places = np.searchsorted(running, (np.arange(most) + 0.5) * step)
    rows, repeats = np.unique(places, return_counts=True)
    return rows, repeats * step


def answer_totals(codes: Ints, weights: Floats, sizes: Ints) -> Floats:
    """The weight of each answer to each item, (P, C)."""
    width = int(sizes.max()) + 1
    totals = [group_sums(column + 1, weights, width)[1:] for column in codes.T]
    return np.array(totals, dtype=float)


def _arrange(totals: Floats, sizes: Ints, n_ordinal: int) -> Arrangement:
    """Turn each scale and sort the items by their margins."""
    keys, turned = [], list[bool]()
    for row, size in zip(totals, sizes, strict=True):
        # Rounded, because sums of fractional weights depend on the order of the rows.
        forward = tuple(np.round(row[:size] / max(row.sum(), 1e-300), 10))
        turned.append(forward[::-1] < forward and len(turned) < n_ordinal)
        keys.append((size, min(forward, forward[::-1])))
    items = np.array(
        [*sorted(range(n_ordinal), key=keys.__getitem__), *range(n_ordinal, len(sizes))]
    )
    return Arrangement(items, np.array(turned)[items])


def _sort_keys(codes: Ints, sizes: Ints, arrangement: Arrangement) -> list[Ints]:
    """Each row as a few integers, the most significant first, with room for a row number."""
    keys: list[Ints] = []
    room = 0
    for i, turned in zip(*arrangement, strict=True):
        base = int(sizes[i]) + 1
        if room < base:
            keys.append(np.zeros(len(codes), np.int64))
            room = 2 ** (62 - len(codes).bit_length())
        column = codes[:, i]
        digits = np.where(column == NO_ANSWER, 0, base - 1 - column) if turned else column + 1
        keys[-1] *= base
        keys[-1] += digits
        room //= base
    return keys


def _ranking(key: Ints) -> Ints:
    """A stable argsort. Sorting values that carry their row numbers is three times as fast."""
    bits = len(key).bit_length()
    numbered = key << bits
    numbered |= np.arange(len(key))
    numbered.sort()
    numbered &= 2**bits - 1
    return numbered


def collapse(
    codes: Ints,
    weights: Floats,
    sizes: Ints,
    values: Floats | None = None,
    n_ordinal: int | None = None,
) -> tuple[Patterns, Ints]:
    """The distinct patterns of ``codes`` (rows, P), and each row's place among them."""
    values = np.zeros((len(codes), 0)) if values is None else values
    n_ordinal = len(sizes) if n_ordinal is None else n_ordinal
    arrangement = _arrange(answer_totals(codes, weights, sizes), sizes, n_ordinal)
    keys = _sort_keys(codes, sizes, arrangement)
    keys += [np.unique(column, return_inverse=True)[1].astype(np.int64) for column in values.T]
    order = _ranking(keys[-1])
    for key in keys[-2::-1]:
        order = order[_ranking(key[order])]
    opens = np.zeros(len(codes), bool)
    opens[:1] = True
    for key in keys:
        ranked = key[order]
        opens[1:] |= ranked[1:] != ranked[:-1]
    places = np.empty(len(codes), np.intp)
    places[order] = np.cumsum(opens) - 1
    distinct = np.ascontiguousarray(codes).take(order[opens], axis=0)
    totals = group_sums(places, weights)
    return Patterns(distinct, totals, sizes, arrangement, values[order[opens]], n_ordinal), places

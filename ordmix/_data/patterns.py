"""Distinct answer patterns, and the two-way tables made from them."""

from typing import NamedTuple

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


class PairTables(NamedTuple):
    """All that the pairwise likelihood needs of the data."""

    counts: Floats  # (P, P, C, C), laid out as `_kernels.pairwise` says
    sizes: Ints
    nobs: float

    def margins(self) -> Floats:
        """Each item's answer frequencies, (P, C), weighted as the pairwise likelihood does."""
        totals = self.counts.sum(axis=(1, 3))
        return totals / totals.sum(axis=1, keepdims=True)

    def rearranged(self, arrangement: Arrangement) -> "PairTables":
        items, sizes = arrangement.items, self.sizes[arrangement.items]
        codes = np.arange(self.counts.shape[2])
        turned = arrangement.reversed_[:, None] & (codes < sizes[:, None])
        codes = np.where(turned, sizes[:, None] - 1 - codes, codes)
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

    def tables(self) -> PairTables:
        counts = tabulate(self.codes, self.weights, int(self.sizes.max()))
        return PairTables(counts, self.sizes, float(self.weights.sum()))

    def observed(self) -> "Patterns":
        """Without the patterns that nobody in the fit gave."""
        kept = self.weights > 0
        if kept.all():
            return self
        return self._replace(codes=self.codes[kept], weights=self.weights[kept])

    def thinned(self, most: int) -> "Patterns":
        """An evenly spaced sample of at most ``most`` patterns, weighted to stand for them all."""
        if len(self.weights) <= most:
            return self
        running = np.cumsum(self.weights)
        step = running[-1] / most
        rows, repeats = np.unique(
            np.searchsorted(running, (np.arange(most) + 0.5) * step), return_counts=True
        )
        return self._replace(codes=self.codes[rows], weights=repeats * step)

    def arranged_codes(self) -> Ints:
        items, reversed_ = self.arrangement
        codes = self.codes[:, items]
        return np.where(reversed_ & (codes != NO_ANSWER), self.sizes[items] - 1 - codes, codes)

    def reweighted(self, weights: Floats) -> "Patterns":
        """The same patterns under resampled weights.

        A category that the resample lost gets half a respondent who answered nothing else, so
        that it keeps its place on the scale and a probability above zero.
        """
        codes, weights = self._replace(weights=weights).observed()[:2]
        totals = answer_totals(codes, weights, self.sizes)
        items, lost = np.nonzero((totals == 0) & (np.arange(totals.shape[1]) < self.sizes[:, None]))
        extra = np.full((len(items), len(self.sizes)), NO_ANSWER, np.int8)
        extra[np.arange(len(items)), items] = lost
        return self._replace(
            codes=np.concatenate([codes, extra]),
            weights=np.concatenate([weights, np.full(len(items), 0.5)]),
        )


def answer_totals(codes: Ints, weights: Floats, sizes: Ints) -> Floats:
    """The weight of each answer to each item, (P, C)."""
    width = int(sizes.max()) + 1
    totals = [group_sums(column + 1, weights, width)[1:] for column in codes.T]
    return np.array(totals, dtype=float)


def _arrange(totals: Floats, sizes: Ints) -> Arrangement:
    """Turn each scale and sort the items by their margins."""
    keys, turned = [], []
    for row, size in zip(totals, sizes, strict=True):
        # Rounded, because sums of fractional weights depend on the order of the rows.
        forward = tuple(np.round(row[:size] / max(row.sum(), 1e-300), 10))
        turned.append(forward[::-1] < forward)
        keys.append((size, min(forward, forward[::-1])))
    items = np.array(sorted(range(len(sizes)), key=keys.__getitem__))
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


def collapse(codes: Ints, weights: Floats, sizes: Ints) -> tuple[Patterns, Ints]:
    """The distinct patterns of ``codes`` (rows, P), and each row's place among them."""
    arrangement = _arrange(answer_totals(codes, weights, sizes), sizes)
    keys = _sort_keys(codes, sizes, arrangement)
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
    return Patterns(distinct, group_sums(places, weights), sizes, arrangement), places

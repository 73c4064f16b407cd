"""How the columns go together, on a sample of the rows.

A *link* is the size of a rank correlation. Answers without an order have no ranks, so their link is
the largest among the indicators of their commonest answers. `Evidence` is what is known of a
column, and a *run* is some neighbouring columns with the same answers.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.policies import BATTERIES, LINKS

_MOST_INDICATORS = 5
_MOST_COMPARED = 30  # of a run's columns, which suffice to tell its kind
_MOST_ITEMS = 1000


def sample_rows(frequencies: Floats) -> Ints:
    """Return rows that are evenly spread, each as often as it counts."""
    ends = np.cumsum(frequencies)
    n_rows = min(max(round(ends[-1]), np.count_nonzero(frequencies)), LINKS.most_rows)
    return np.searchsorted(ends, (np.arange(n_rows) + 0.5) * ends[-1] / max(n_rows, 1))


def correlations(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Return the correlation of each row of the first with each of the second, and their counts.

    Each is Pearson's, over the n pairs without a NaN, and 0 where those are too few or constant:

        (n Sxy - Sx Sy) / sqrt((n Sxx - Sx^2) (n Syy - Sy^2))

    The rows should be roughly centred, or rounding spoils those differences.
    """
    x = np.nan_to_num(first)
    y = np.nan_to_num(second)
    has_x = np.isfinite(first).astype(np.float32)
    has_y = np.isfinite(second).astype(np.float32)
    if has_y.all() and has_x.all():  # the sums are then the same for every partner
        has_x = has_x[:1]
        has_y = has_y[:1]
    counts = np.broadcast_to(has_x @ has_y.T, (len(x), len(y)))
    sum_x = x @ has_y.T
    sum_y = has_x @ y.T
    products = counts * (x @ y.T) - sum_x * sum_y
    spreads = (counts * (x**2 @ has_y.T) - sum_x**2) * (counts * (has_x @ (y**2).T) - sum_y**2)
    known = (counts >= LINKS.fewest_pairs) & (spreads > 1e-6 * counts**2)
    return products * known / np.sqrt(np.where(known, spreads, 1)), counts


class Links:
    """The links between columns. Each column's ranks are worked out once."""

    def __init__(self, rows: Ints) -> None:
        self.rows = rows
        self._features = cache(self._read)

    def _read(self, column: Evidence) -> Floats:
        """Return its centred midranks as one row; or without an order, a row for each indicator."""
        keys = [key for key in column.order if key in column.counts]
        if keys:
            counts = np.array([column.counts[key] for key in keys])
            scores = [(counts.cumsum() - counts / 2) / counts.sum() - 0.5]
        else:
            keys = sorted(column.keys, key=lambda key: -column.counts[key])
            scores = list(np.eye(len(keys))[:_MOST_INDICATORS])
        features = [column.valued(dict(zip(keys, x, strict=True)), self.rows) for x in scores]
        return np.array(features, np.float32)

    def places(self, column: Evidence) -> Floats:
        """Return each row's answer as its number, or else as its place on the scale."""
        keys = column.order or sorted({k for other in column.siblings for k in other.keys}, key=str)
        numbers = {key: column.numbers.get(key, k) for k, key in enumerate(keys)}
        return column.valued(numbers, self.rows)

    def between(
        self, first: Sequence[Evidence], second: Sequence[Evidence]
    ) -> tuple[Floats, Floats]:
        """Return each pair's link, which is 0 for a column with itself, and its number of rows."""
        down = list(map(self._features, first))
        across = list(map(self._features, second))
        values, counts = correlations(np.vstack(down), np.vstack(across))
        row_starts = np.cumsum([0, *map(len, down[:-1])])
        column_starts = np.cumsum([0, *map(len, across[:-1])])

        def largest_by_pair(by_feature: Floats) -> Floats:
            by_row = np.maximum.reduceat(by_feature, row_starts)
            return np.maximum.reduceat(by_row, column_starts, axis=1)

        sizes = largest_by_pair(np.abs(values))
        sizes[np.equal.outer(list(map(id, first)), list(map(id, second)))] = 0
        return sizes, largest_by_pair(counts)

    def n_linked(self, column: Evidence, others: Sequence[Evidence], least: float) -> int:
        """Return with how many of the others it has a link of this size that is likely real."""
        (sizes,), (counts,) = self.between([column], others[:_MOST_ITEMS])
        return int(((sizes >= least) & (sizes * np.sqrt(counts) > LINKS.likely)).sum())

    def are_mostly_linked(self, run: Sequence[Evidence]) -> bool:
        """Return whether most of these columns surely go with some other of them."""
        return bool(self.surely_linked(run[:_MOST_COMPARED], run).mean() > 0.5)

    def surely_linked(self, columns: Sequence[Evidence], items: Sequence[Evidence]) -> Bools:
        """Return which columns have a link with some item that so many chances do not explain."""
        if not columns or not items:
            return np.zeros(len(columns), bool)
        sizes, counts = self.between(columns, items[:_MOST_ITEMS])
        return (sizes * np.sqrt(counts) > np.sqrt(LINKS.sure**2 + np.log(len(items)))).any(axis=1)

    def is_ranking(self, run: Sequence[Evidence]) -> bool:
        """Return whether hardly anybody gives one answer twice."""
        rows = np.sort(np.transpose([self.places(x) for x in run[:_MOST_COMPARED]]), axis=1)
        rows = rows[np.isfinite(rows).sum(axis=1) > 2]  # some rank only their first few
        return len(rows) >= 10 and (np.diff(rows) != 0).all(axis=1).mean() > BATTERIES.ranked

    def are_exclusive(self, run: Sequence[Evidence]) -> bool:
        """Return whether yes/no columns indicate one choice: most tick one, and few tick two."""
        ticks = [places > np.nanmin(places, initial=np.inf) for places in map(self.places, run)]
        n_ticked = np.sum(ticks, axis=0)
        return bool((n_ticked > 1).mean() < BATTERIES.slips and n_ticked.mean() > 0.5)

    def only_repeat(self, run: Sequence[Evidence]) -> bool:
        """Return whether people repeat an answer, and otherwise choose none nearer than by chance.

        That is so of a list of choices, whereas ratings that differ tend to be neighbours. Chance
        is the distance between two different people's answers.
        """
        places = np.array([self.places(column) for column in run[:_MOST_COMPARED]])
        values, _ = correlations(places, places)
        first, second = places[np.argwhere(np.triu(values > 0, 1)).T]
        own = abs(first - second)
        chance = abs(first - np.roll(second, 97, axis=1))
        if np.count_nonzero(own > 0) < 200 or np.mean(chance[chance > 0]) < 1.5:
            return False  # too few differ, or nearly all that do are neighbours anyway
        kappa = 1 - np.nanmean(np.sign(own)) / np.nanmean(np.sign(chance))
        are_no_nearer = own[own > 0].mean() > 0.95 * chance[chance > 0].mean()
        return bool(kappa > BATTERIES.repeating and are_no_nearer)

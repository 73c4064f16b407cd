"""How the columns go together, on a sample of the rows."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.columns.evidence import Evidence

_MOST_ROWS, _FEWEST_PAIRS, _SLIPS = 3000, 8, 0.05
CLEAR, CLOSE, SURE = 0.2, 0.3, 3.0  # two rank correlations, and a number of standard errors


def sample_rows(frequencies: Floats) -> Ints:
    """Evenly spread, and as often as each row counts."""
    ends = np.cumsum(frequencies)
    n_rows = min(max(round(ends[-1]), np.count_nonzero(frequencies)), _MOST_ROWS)
    return np.searchsorted(ends, (np.arange(n_rows) + 0.5) * ends[-1] / max(n_rows, 1))


def correlations(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Of roughly centred rows with gaps; and the number of complete pairs."""
    x, y = np.nan_to_num(first), np.nan_to_num(second)
    has_x, has_y = (np.isfinite(part).astype(np.float32) for part in (first, second))
    if has_y.all() and has_x.all():  # the sums are then the same for every partner
        has_x, has_y = has_x[:1], has_y[:1]
    counts = np.broadcast_to(has_x @ has_y.T, (len(x), len(y)))
    sum_x, sum_y = x @ has_y.T, has_x @ y.T
    products = counts * (x @ y.T) - sum_x * sum_y
    spreads = (counts * (x**2 @ has_y.T) - sum_x**2) * (counts * (has_x @ (y**2).T) - sum_y**2)
    known = (counts >= _FEWEST_PAIRS) & (spreads > 1e-6 * counts**2)
    return products * known / np.sqrt(np.where(known, spreads, 1)), counts


class Links:
    def __init__(self, rows: Ints) -> None:
        self.rows = rows
        self._features = cache(self._read)

    def _read(self, column: Evidence) -> Floats:
        """Its ranks, or without an order an indicator of each of its commonest answers."""
        if keys := [key for key in column.order if key in column.counts]:
            shares = np.array([column.counts[key] for key in keys])
            scores = [(shares.cumsum() - shares / 2) / shares.sum() - 0.5]
        else:
            keys = sorted(column.keys, key=lambda key: -column.counts[key])
            scores = list(np.eye(len(keys))[:5])
        features = [column.valued(dict(zip(keys, s, strict=True)), self.rows) for s in scores]
        return np.array(features, np.float32)

    def places(self, column: Evidence) -> Floats:
        """Each row's answer as its number, or else its place on the scale."""
        keys = column.order or sorted({k for other in column.siblings for k in other.keys}, key=str)
        numbers = {key: column.numbers.get(key, k) for k, key in enumerate(keys)}
        return column.valued(numbers, self.rows)

    def between(
        self, first: Sequence[Evidence], second: Sequence[Evidence]
    ) -> tuple[Floats, Floats]:
        """The size of each rank correlation, 0 for a column with itself, and its sample's."""
        parts = [list(map(self._features, side)) for side in (first, second)]
        pair_sizes = map(np.abs, correlations(np.vstack(parts[0]), np.vstack(parts[1])))
        starts = [np.cumsum([0, *map(len, side[:-1])]) for side in parts]
        sizes, counts = (
            np.maximum.reduceat(np.maximum.reduceat(x, starts[0]), starts[1], axis=1)
            for x in pair_sizes
        )
        sizes[np.equal.outer(list(map(id, first)), list(map(id, second)))] = 0
        return sizes, counts

    def company(self, columns: Sequence[Evidence], items: Sequence[Evidence]) -> Ints:
        """With how many of the items each column is linked: at all, clearly and closely."""
        if not columns or not items:
            return np.zeros((len(columns), 3), int)
        sizes, counts = self.between(columns, items[:1000])
        sure = sizes * np.sqrt(counts) > np.sqrt(SURE**2 + np.log(len(items)))  # of many chances
        return np.transpose([(sure & (sizes >= least)).sum(axis=1) for least in (0, CLEAR, CLOSE)])

    def is_ranking(self, run: Sequence[Evidence]) -> bool:
        rows = np.sort(np.transpose([self.places(column) for column in run[:30]]), axis=1)
        rows = rows[np.isfinite(rows).sum(axis=1) > 2]  # some rank only their first few
        return len(rows) > 9 and (np.diff(rows) != 0).all(axis=1).mean() > 0.95

    def are_exclusive(self, run: Sequence[Evidence]) -> bool:
        """Of yes/no columns: whether they are the indicators of one choice."""
        ticks = [places > np.nanmin(places, initial=np.inf) for places in map(self.places, run)]
        return bool((np.sum(ticks, axis=0) > 1).mean() < _SLIPS and np.mean(ticks) * len(run) > 0.5)

    def only_repeat(self, run: Sequence[Evidence]) -> bool:
        """Whether people repeat an answer, and otherwise choose no nearer one than chance has."""
        places = np.array([self.places(column) for column in run[:30]])
        first, second = places[np.argwhere(np.triu(correlations(places, places)[0] > 0, 1)).T]
        seen, chance = (abs(first - np.roll(second, shift, axis=1)) for shift in (0, 97))
        if np.count_nonzero(seen > 0) < 200 or np.mean(chance[chance > 0]) < 1.5:
            return False
        kappa = 1 - np.nanmean(np.sign(seen)) / np.nanmean(np.sign(chance))
        return bool(kappa > 0.2 and seen[seen > 0].mean() > 0.95 * chance[chance > 0].mean())

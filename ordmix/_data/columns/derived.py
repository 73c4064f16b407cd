"""Columns that are copies or totals of the items."""

import warnings
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.links import CLOSE, Links, correlations

_EXACT, _TOTAL_FIT, _FEWEST_DIFFERING, _MOST_BANDED = 0.98, 0.998, 15, 20

Numbers = Callable[[Evidence], Floats]


def _cells(first: Floats, second: Floats) -> tuple[Floats, Ints]:
    pairs = np.transpose([first, second])
    return np.unique(pairs[~np.isnan(pairs).any(axis=1)], axis=0, return_counts=True)


def find_copies(items: Sequence[Evidence], links: Links) -> None:
    """Those whose answers stand one for one for an earlier column's."""
    least = [_EXACT if item.order else 2 * CLOSE for item in items]  # an indicator shows less
    for i, j in np.argwhere(np.triu(links.between(items, items)[0] > least)) if items else ():
        if not (items[i].terms or items[j].terms):
            cells, counts = _cells(links.places(items[i]), links.places(items[j]))
            one_for_one = all(len(set(side)) == len(cells) for side in cells.T)
            if one_for_one and counts.sum() - counts.max() >= _FEWEST_DIFFERING:  # else, chance
                items[j].terms = [items[i].name]


def _slopes(values: Floats, terms: Floats, exactly: bool) -> Floats | None:
    """If the values are a weighted sum of the terms: nearly, or ``exactly`` but for rounding."""
    rows = np.flatnonzero(np.isfinite(values + terms.sum(axis=0)))[: 3 * len(terms) + 100]
    if not len(terms) or len(rows) < len(terms) + 15:
        return None
    design, spread = np.vstack([np.ones(len(rows)), terms[:, rows]]).T, values[rows].std()
    slopes = np.linalg.lstsq(design, values[rows])[0]
    errors = values[rows] - design @ slopes
    near = errors @ errors < (1 - _TOTAL_FIT) * (len(rows) - len(terms)) * spread**2
    step = np.diff(np.unique(values[np.isfinite(values)])).min(initial=np.inf)
    rounded = abs(errors).max() <= max(1e-6 * spread, min(0.55 * step, 0.02 * spread))
    return slopes[1:] if near and (rounded or not exactly) else None


def find_totals(candidates: list[Evidence], items: list[Evidence], numbers: Numbers) -> None:
    """A candidate may be one of the items itself."""
    if not candidates or len(items) < 2:
        return
    rows = np.array([numbers(column) for column in (*items, *candidates)])
    with warnings.catch_warnings(action="ignore"):  # of a column without a value in these rows
        rows = (rows - np.nanmean(rows, 1, keepdims=True)) / np.nanstd(rows, 1, keepdims=True)
    answers, sums = rows[: len(items)], rows[len(items) :]
    sizes = abs(correlations(sums, answers)[0])
    for column, values, links in reversed(list(zip(candidates, sums, sizes, strict=True))):
        free = np.array([item is not column and not item.terms for item in items])
        for part in (free & (links > CLOSE), free) if any(free & (links > 1.5 * CLOSE)) else ():
            slopes = None if column.terms else _slopes(values, answers[part], column in items)
            # In standard units, a total has the largest part in its relation with its terms.
            if slopes is not None and abs(slopes).max() < 1.001:
                column.terms = [items[k].name for k in np.flatnonzero(part)[abs(slopes) > 0.01]]


def find_bands(items: Sequence[Evidence], totals: Sequence[Evidence], numbers: Numbers) -> None:
    """Those that only say in which range a total lies."""
    for total, item in product(totals[:_MOST_BANDED], items):
        if item.name not in total.terms and not item.terms:
            bands = _cells(numbers(total), numbers(item))[0][:, 1]
            if len(bands) > 9 and 0 < np.count_nonzero(np.diff(bands)) == len(set(bands)) - 1:
                item.terms = total.terms

"""Columns that are copies, recodes or totals of the items.

`Evidence` is what is known of a column. One that is derived gets the names of the columns that it
comes from, as its ``terms``. A *link* is the size of a rank correlation.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.links import Links, correlations
from ordmix._data.columns.policies import COPIES, LINKS

Numbers = Callable[[Evidence], Floats]  # gives a column's answers in a sample of the rows


def _cells(first: Floats, second: Floats) -> tuple[Floats, Ints]:
    """Return the distinct pairs of two columns' answers, in rising order, and their counts."""
    pairs = np.transpose([first, second])
    return np.unique(pairs[~np.isnan(pairs).any(axis=1)], axis=0, return_counts=True)


def _linked_pairs(
    items: Sequence[Evidence], links: Links, least: float
) -> list[tuple[Evidence, Evidence]]:
    """Return the pairs with a link above ``least``, the earlier first.

    Answers without an order are linked through single indicators, which show less.
    """
    if not items:
        return []
    bounds = [least if item.order else 2 * LINKS.close for item in items]
    sizes, _ = links.between(items, items)
    return [(items[i], items[j]) for i, j in np.argwhere(np.triu(sizes > bounds))]


def find_copies(items: Sequence[Evidence], links: Links) -> None:
    """Mark the items whose answers stand one for one for an earlier item's."""
    for earlier, later in _linked_pairs(items, links, COPIES.exact_link):
        if earlier.terms or later.terms:
            continue
        cells, counts = _cells(links.places(earlier), links.places(later))
        is_one_for_one = all(len(set(side)) == len(cells) for side in cells.T)
        if is_one_for_one and counts.sum() - counts.max() >= COPIES.fewest_differing:
            later.terms = [earlier.name]


def _predictability(target: Floats, given: Floats) -> float:
    """Return Goodman and Kruskal's lambda: the share of wrong guesses that ``given`` prevents.

    It is 0 if too few rows differ from the target's commonest answer to tell.
    """
    cells, counts = _cells(given, target)
    most_alike = max((counts[cells[:, 1] == x].sum() for x in set(cells[:, 1])), default=0)
    n_wrong = counts.sum() - most_alike
    n_right_given = sum(counts[cells[:, 0] == x].max() for x in set(cells[:, 0]))
    return (
        float((n_right_given - most_alike) / n_wrong) if n_wrong >= COPIES.fewest_differing else 0
    )


def find_recodes(
    items: Sequence[Evidence], batteries: Sequence[Sequence[Evidence]], links: Links
) -> None:
    """Mark the items that nearly follow from an item of another battery, as a coder's copy does.

    Within one battery, two questions may well get the same answers. Of two with different numbers
    of answers, the coarser is the recode.
    """
    battery_of = {column: k for k, battery in enumerate(batteries) for column in battery}
    for pair in _linked_pairs(items, links, COPIES.near_link):
        original, recode = sorted(pair, key=lambda column: -column.size)
        is_in_another = original in battery_of and battery_of[original] != battery_of.get(recode)
        if original.terms or recode.terms or not is_in_another:
            continue
        if _predictability(links.places(recode), links.places(original)) >= COPIES.near_lambda:
            recode.terms = [original.name]
            recode.is_recode = True


def _slopes(values: Floats, terms: Floats, exactly: bool) -> Floats | None:
    """Return the weights, if the values are a weighted sum of the ``terms``, given as rows.

    The regression must fit nearly perfectly. If ``exactly``, no residual may exceed a rounding.
    """
    rows = np.flatnonzero(np.isfinite(values + terms.sum(axis=0)))[: 3 * len(terms) + 100]
    if not len(terms) or len(rows) < len(terms) + COPIES.fewest_differing:
        return None
    design = np.vstack([np.ones(len(rows)), terms[:, rows]]).T
    coefficients = np.linalg.lstsq(design, values[rows])[0]
    residuals = values[rows] - design @ coefficients
    spread = values[rows].std()
    fits = residuals @ residuals < (1 - COPIES.total_fit) * (len(rows) - len(terms)) * spread**2
    step = np.diff(np.unique(values[np.isfinite(values)])).min(initial=np.inf)
    is_rounding = abs(residuals).max() <= max(1e-6 * spread, min(0.55 * step, 0.02 * spread))
    return coefficients[1:] if fits and (is_rounding or not exactly) else None


def find_totals(candidates: list[Evidence], items: list[Evidence], numbers: Numbers) -> None:
    """Mark the candidates that are sums or means of the items. One may be an item itself.

    Each is regressed on the items that go closely with it, and failing that on all. The last
    columns are tried first, since totals are added after their terms.
    """
    if not candidates or len(items) < 2:
        return
    rows = np.array([numbers(column) for column in (*items, *candidates)])
    with warnings.catch_warnings(action="ignore"):  # of a column without a value in these rows
        rows = (rows - np.nanmean(rows, 1, keepdims=True)) / np.nanstd(rows, 1, keepdims=True)
    answers = rows[: len(items)]
    sums = rows[len(items) :]
    all_links = abs(correlations(sums, answers)[0])
    for column, values, links in reversed(list(zip(candidates, sums, all_links, strict=True))):
        is_free = np.array([item is not column and not item.terms for item in items])
        if not any(is_free & (links > 1.5 * LINKS.close)):
            continue
        for tried in (is_free & (links > LINKS.close), is_free):
            slopes = _slopes(values, answers[tried], exactly=column in items)
            # In standard units, a total has the largest part in its relation with its terms.
            if slopes is not None and abs(slopes).max() < 1.001:
                column.terms = [items[k].name for k in np.flatnonzero(tried)[abs(slopes) > 0.01]]
            if column.terms:
                break


def find_bands(items: Sequence[Evidence], totals: Sequence[Evidence], numbers: Numbers) -> None:
    """Mark the items that only say in which range a total lies: as it rises, none recurs."""
    for total, item in product(totals[: COPIES.most_banded], items):
        if item.name not in total.terms and not item.terms:
            cells, _ = _cells(numbers(total), numbers(item))
            bands = cells[:, 1]
            if len(bands) >= 10 and 0 < np.count_nonzero(np.diff(bands)) == len(set(bands)) - 1:
                item.terms = total.terms

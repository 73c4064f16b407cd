"""Numbers that are likely to stand for no answer.

Surveys often write a refusal or a "don't know" as a *missing code*: a negative number, or a
*sentinel* such as 9, 98 or 999. Such a number is suspected only if it also stands apart from the
column's real values.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.answers.policies import MISSING_CODES

_SENTINEL = re.compile(r"9+[4-9]|66+|77+|88+")  # 94 to 99, 994 to 999, 66, 777 and so on


def is_sentinel(value: float) -> bool:
    return value in (7, 8, 9) or bool(_SENTINEL.fullmatch(f"{value:.0f}"))


def _stand_apart(below: list[float], scale: list[float], above: list[float]) -> bool:
    """Return whether the values ``below`` and ``above`` a scale are clearly no points of it.

    All three lists are sorted. Each side must be separated from the scale by a gap well beyond the
    scale's own widest step, and one that an unchosen point would not explain.
    """
    # Nobody may have chosen the 6 of 1..7, the 8 of 1..9, or the 0 of -2..2.
    if [scale[-1], *below, *above] in ([5, 7], [7, 9]):
        return False
    if below and below[0] == -scale[-1]:
        return False
    widest_step = max(high - low for low, high in pairwise(scale))
    gap_below = scale[0] - below[-1] if below else math.inf
    gap_above = above[0] - scale[-1] if above else math.inf
    return min(gap_below, gap_above) >= MISSING_CODES.least_gap_in_steps * widest_step


def likely_missing_codes(values: Sequence[float]) -> list[float]:
    """Return the codes, such as 99 or -9, among the distinct ``values`` of a rating scale.

    The candidates are the negative values at the bottom, and the sentinels at the top. The scale
    itself may hold negative numbers or a 9, so every way of trimming candidates from its two ends
    is tried. The largest set that stands apart from what is left is returned.
    """
    ordered = sorted(values)
    n_values = len(ordered)
    n_negative = sum(value < 0 for value in ordered)
    n_sentinels = 0
    while n_sentinels < n_values and is_sentinel(ordered[-1 - n_sentinels]):
        n_sentinels += 1

    likely: list[float] = []
    for start in range(n_negative + 1):
        for stop in range(n_values - n_sentinels, n_values + 1):
            below = ordered[:start]
            scale = ordered[start:stop]
            above = ordered[stop:]
            trims_more = len(below) + len(above) > len(likely)
            if len(scale) >= 2 and trims_more and _stand_apart(below, scale, above):
                likely = below + above
    return likely


def _looks_like_a_code(value: float) -> bool:
    """Return whether a measurement is one of -9 to -1, or a longer sentinel of either sign."""
    return value % 1 == 0 and (-10 < value < 0 or (abs(value) > 9 and is_sentinel(abs(value))))


def _beyond_a_gap(
    candidates: list[float], edge: float, deviation: float, counts: dict[float, int]
) -> list[float]:
    """Return the candidates that lie past the first clear gap, going outwards from the data.

    ``candidates`` run outwards from ``edge``, the most extreme of the other values, whose standard
    deviation is ``deviation``. A gap is clear if it is huge, or if it is modest and the value after
    it recurs, as a code does and an outlier does not. ``counts`` say how often each one occurs.
    """
    for k, code in enumerate(candidates):
        gap = abs(code - edge)
        is_far = gap > MISSING_CODES.far_in_sds * max(deviation, 1.0)
        # A negative code may stand close: -1 is far from any income, though not in deviations.
        modest_gap = 1.0 if code < 0 <= edge else max(deviation, MISSING_CODES.least_gap)
        recurs = counts[code] >= MISSING_CODES.fewest_repeats
        if is_far or (recurs and gap > modest_gap):
            return candidates[k:]
        edge = code
    return []


def codes_among_measurements(values: Floats) -> list[float]:
    """Return the codes, such as -99 or 999, among the finite ``values`` of a continuous column.

    A code is one of the most extreme values, looks like a code, and lies beyond a clear gap.
    """
    distinct, n_rows = np.unique(values, return_counts=True)
    extremes = {*distinct[: MISSING_CODES.most_codes], *distinct[-MISSING_CODES.most_codes :]}
    candidates = [value for value in sorted(extremes) if _looks_like_a_code(value)]
    rest = values[~np.isin(values, candidates)]
    if len(np.unique(rest)) < 3:
        return []
    counts = {code: n_rows[distinct == code].item() for code in candidates}
    lowest = rest.min()
    highest = rest.max()
    deviation = rest.std()
    below = [code for code in reversed(candidates) if code < lowest]
    above = [code for code in candidates if code > highest]
    suspects = _beyond_a_gap(below, lowest, deviation, counts)
    suspects += _beyond_a_gap(above, highest, deviation, counts)
    return sorted(map(int, suspects))

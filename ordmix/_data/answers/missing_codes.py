"""Numbers that are likely to stand for no answer."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ordmix._arrays import Floats

_MOST_CODES, _FAR = 6, 5.0  # at each end; in standard deviations


def is_sentinel(value: float) -> bool:
    return value in (7, 8, 9) or bool(re.fullmatch(r"9+[4-9]|66+|77+|88+", f"{value:.0f}"))


def likely_missing_codes(values: Sequence[float]) -> list[float]:
    """Codes such as 99 or -9 that stand apart from the scale beside them."""
    ordered = sorted(values)
    likely: list[float] = []
    below = sum(value < 0 for value in ordered)
    sentinels = 0
    while sentinels < len(ordered) and is_sentinel(ordered[-1 - sentinels]):
        sentinels += 1
    # The scale itself may hold negative numbers or a 9, so try every extent of it.
    for low in range(below + 1):
        for high in range(len(ordered) - sentinels, len(ordered) + 1):
            scale = ordered[low:high]
            if len(scale) < 2:
                continue
            step = max(b - a for a, b in pairwise(scale))
            gaps = [scale[0] - ordered[low - 1] if low else math.inf]
            gaps.append(ordered[high] - scale[-1] if high < len(ordered) else math.inf)
            outside = ordered[:low] + ordered[high:]
            # Nobody may have chosen the 0 of -2..2, or the 6 of 1..7 or the 8 of 1..9.
            unchosen = [scale[-1], *outside] in ([5, 7], [7, 9])
            unchosen |= low > 0 and ordered[0] == -scale[-1]
            if min(gaps) >= 2 * step and not unchosen and len(outside) > len(likely):
                likely = outside
    return likely


def codes_among_measurements(values: Floats) -> list[float]:
    """Codes such as -99 or 999 that lie beyond the finite ``values`` beside them."""
    distinct, counts = np.unique(values, return_counts=True)
    ends = {*distinct[:_MOST_CODES], *distinct[-_MOST_CODES:]}
    likely = [
        code
        for code in sorted(ends)
        if code % 1 == 0 and (-10 < code < 0 or (abs(code) > 9 and is_sentinel(abs(code))))
    ]
    rest = values[~np.isin(values, likely)]
    if len(np.unique(rest)) < 3:
        return []
    suspects: list[float] = []
    for sign, edge in ((-1, rest.min()), (1, rest.max())):
        beyond = sorted((c for c in likely if sign * (c - edge) > 0), key=lambda c: sign * c)
        for k, code in enumerate(beyond):
            gap, repeated = abs(code - edge), counts[distinct == code][0] > 2
            # A code may stand close to the values: -1 is far from an income, though not in SDs.
            least = 1.0 if code < 0 <= edge else max(rest.std(), 2.0)
            if gap > _FAR * max(rest.std(), 1.0) or (repeated and gap > least):
                suspects += beyond[k:]
                break
            edge = code
    return sorted(map(int, suspects))

"""Numbers that are likely to stand for no answer."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise


def is_sentinel(value: float) -> bool:
    return value in (7, 8, 9) or bool(re.fullmatch(r"9+[4-9]|66+|77+|88+", f"{value:.0f}"))


def likely_missing_codes(values: Sequence[float]) -> list[float]:
    """Codes such as 99 or -9 that stand apart from the scale beside them."""
    ordered = sorted(values)
    found: list[float] = []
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
            unchosen = (
                outside == [7]
                or (outside == [9] and scale[-1] == 7)
                or (low and ordered[0] == -scale[-1])
            )
            if min(gaps) >= 2 * step and not unchosen and len(outside) > len(found):
                found = outside
    return found

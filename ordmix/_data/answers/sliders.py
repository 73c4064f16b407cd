"""A slider's positions as ordered categories: eleven evenly spaced points from end to end.

Respondents pile up at a slider's ends and at round numbers. A normal mixture would take those piles
for clusters, whereas thresholds absorb them.
"""

import math

import pandas as pd

from ordmix._data.answers.keys import Key, answer_key

Ends = tuple[float, ...]  # the lowest and the highest position; empty for anything but a slider
N_STEPS = 10


def step_of(ends: Ends) -> float:
    low, high = ends
    return (high - low) / N_STEPS


def nearest_point(key: Key | None, ends: Ends) -> Key | None:
    """Return the point nearest to a position, with halves rounded up. Any other answer stays."""
    if not (ends and isinstance(key, float) and ends[0] <= key <= ends[1]):
        return key
    step = step_of(ends)
    return float(ends[0] + step * math.floor((key - ends[0]) / step + 0.5))


def rounded(series: pd.Series, ends: Ends) -> pd.Series:
    """Return a slider's column with each position at its nearest point."""
    points = {}
    for value in series.dropna().unique():
        point = nearest_point(answer_key(value), ends)
        points[value] = point if isinstance(point, float) else value
    return series.map(points)

"""Telling sliders from measurements.

A slider gives whole numbers between two *ends*, such as 0 and 100. Ages and test scores do too. But
sliders come in runs, and some people push them all the way. `Evidence` is what is known of a
column.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats
from ordmix._data.answers.keys import without
from ordmix._data.answers.missing_codes import is_sentinel
from ordmix._data.answers.sliders import Ends
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Reason
from ordmix._data.columns.policies import ANSWERS, LAYOUT, SLIDERS


class Sliders(NamedTuple):
    """Neighbouring sliders with the same ends."""

    columns: list[Evidence]
    ends: Ends


def _may_be_slider(column: Evidence) -> bool:
    if column.hint:
        return False
    if column.unfit:
        return column.unfit is Reason.MEASURE
    is_wide = max(column.numbers.values(), default=0) > ANSWERS.longest_scale
    return column.bare and is_wide and column.size >= SLIDERS.fewest_values


def _positions(series: pd.Series, column: Evidence) -> Floats:
    numbers = pd.to_numeric(without(series, column.missing), errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan)


def _lies_between(positions: Floats, ends: Ends) -> bool:
    """Return whether these are whole numbers between the ends, but for codes such as -9 or 999."""
    given = positions[np.isfinite(positions)]
    outside = given[(given < ends[0]) | (given > ends[1])]
    if not len(given) or len(outside) > SLIDERS.most_outside * len(given) or (given % 1).any():
        return False
    return all(-10 < x < 0 or is_sentinel(abs(x)) for x in np.unique(outside))


def _are_pushed_to_the_ends(positions: Floats, ends: Ends) -> bool:
    """Return whether these columns, given as rows, are used as sliders are.

    One reaches the top, half of them reach an end, and most have more values than a rating scale.
    """
    reaches_bottom, reaches_top = ((positions == end).any(axis=1) for end in ends)
    n_values = [len(np.unique(column[np.isfinite(column)])) for column in positions]
    return bool(
        reaches_top.any()
        and (reaches_bottom | reaches_top).mean() >= 0.5
        and np.median(n_values) > ANSWERS.longest_scale
    )


def _shared_out(positions: Floats, total: int) -> Bools:
    """Return which of these columns, given as rows, share out a total with their neighbours."""
    answered = positions[:, np.isfinite(positions).any(axis=0)][:, : SLIDERS.rows_for_total]
    sums = np.vstack([np.zeros(answered.shape[1]), np.nancumsum(answered, axis=0)])
    is_part = np.zeros(len(positions), bool)
    for start in range(len(positions)):
        stretch_sums = sums[start + 1 :] - sums[start]
        n_with_total = (stretch_sums == total).sum(axis=1)
        n_with_any = (stretch_sums > 0).sum(axis=1)
        for last in np.flatnonzero(n_with_total > SLIDERS.fixed_total * n_with_any)[:1]:
            is_part[start : start + last + 1] = True
    return is_part


def find_sliders(frame: pd.DataFrame, columns: Sequence[Evidence]) -> Iterator[Sliders]:
    """Yield the runs of sliders. Comment boxes and a platform's timings may lie between them."""
    positions = {x: _positions(frame[x.name], x) for x in columns if _may_be_slider(x)}
    questions = [
        x for x in columns if not x.platform and x.unfit not in (Reason.TEXT, Reason.EMPTY)
    ]
    for ends in SLIDERS.ends:
        within = [x for x in positions if _lies_between(positions[x], ends)]
        if len(within) < LAYOUT.least_battery:
            continue
        is_share = _shared_out(np.array([positions[x] for x in within]), ends[1])
        fitting = set(compress(within, ~is_share))
        for fits, neighbours in groupby(questions, fitting.__contains__):
            run = list(neighbours)
            if not fits or len(run) < LAYOUT.least_battery:
                continue
            if _are_pushed_to_the_ends(np.array([positions[x] for x in run]), ends):
                yield Sliders(run, ends)
                for column in run:
                    del positions[column]

"""An item's answers as running text, in words that do not depend on which way its codes run.

A *code* is an answer's place in the order that was fitted, from 0. A *run* is some neighbouring
answers, as in "4 or above".
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ordmix._analyses.common.policies import PHRASES
from ordmix._arrays import Floats
from ordmix._data.survey.codebook import Item

_TICKS = {"1", "true", "checked", "selected"}  # the labels of a box that was ticked


def quoted(label: object) -> str:
    """Return text whole in quotation marks, and a number as it is."""
    return f"\u201c{label}\u201d" if isinstance(label, str) else str(label)


def running_list(parts: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def numeric_direction(item: Item) -> int:
    """Return 1 if the answers are numbers that rise with the codes, -1 if they fall, or else 0."""
    if item.kind == "continuous":
        return 1
    if any(isinstance(label, str) for label in item.labels):
        return 0
    signs = {int(np.sign(float(b) - float(a))) for a, b in pairwise(item.labels)}
    return signs.pop() if len(signs) == 1 else 0


def _is_tick_box(item: Item) -> bool:
    return item.is_yes_or_no and str(item.labels[item.yes_code]).lower() in _TICKS


def towards(item: Item, is_upwards: bool) -> str:
    """Return the words before a question that name the end of its highest or its lowest code."""
    if item.kind == "continuous":
        return f"towards {'high' if is_upwards else 'low'} values of"
    end = len(item.labels) - 1 if is_upwards else 0
    if _is_tick_box(item):
        return "towards choosing" if end == item.yes_code else "towards not choosing"
    return f"towards {quoted(item.labels[end])} on"


def giving(item: Item, first: int, last: int) -> str:
    """Return what people do who give the codes ``first`` to ``last``: "answer 4 or 5".

    Numbers are named from the smallest. Words are named from the scale's end if the run has one,
    and otherwise in alphabetical order.
    """
    if first == last:
        is_ticked = _is_tick_box(item) and first == item.yes_code
        return "chose it" if is_ticked else f"answer {quoted(item.labels[first])}"
    scale_ends = (item.labels[0], item.labels[-1])
    run_ends = [item.labels[first], item.labels[last]]
    is_numbered = bool(numeric_direction(item))
    if is_numbered:
        start, stop = sorted(run_ends, key=float)
    else:
        start, stop = sorted(run_ends, key=lambda label: (label not in scale_ends, str(label)))
    if last - first == 1:
        return f"answer {quoted(start)} or {quoted(stop)}"
    if is_numbered and stop in scale_ends:
        return f"answer {start} or above"
    if is_numbered and start in scale_ends:
        return f"answer {stop} or below"
    return f"answer {quoted(start)} to {quoted(stop)}"


class Excess(NamedTuple):
    """The answers to one item by which some people differ most from a reference."""

    gap: float  # the difference between the two shares who give them
    text: str
    direction: int  # 1 if more of them give the answers that are named, and -1 if fewer do


class _Run(NamedTuple):
    first: int
    last: int
    is_inside: bool = False  # whether it reaches neither end of an ordered scale


def _runs(item: Item) -> list[_Run]:
    """Return the runs that may describe an item: single answers, or up to half of a scale.

    Nearly everybody gives one of the answers in a wider run, so that would say nothing.
    """
    size = len(item.labels)
    if item.is_yes_or_no:  # a reader thinks of those who said yes, however few
        return [_Run(item.yes_code, item.yes_code)]
    if item.kind != "ordinal":
        return [_Run(code, code) for code in range(size)]
    widest = math.ceil(size / 2)
    return [
        _Run(first, last, is_inside=first > 0 and last < size - 1)
        for first in range(size)
        for last in range(first, min(first + widest, size))
    ]


def excess_answers(item: Item, own: Floats, reference: Floats, who: str) -> Excess:
    """Return the run of answers in which the probabilities ``own`` differ most from a reference.

    ``who`` names the reference. Answers that are given less often are named only at an end of a
    scale, where they stand for the wide run of all the other answers.
    """
    candidates = []
    for first, last, is_inside in _runs(item):
        own_share = round(float(own[first : last + 1].sum()), 10)
        other_share = round(float(reference[first : last + 1].sum()), 10)
        difference = own_share - other_share
        if is_inside:
            gap = PHRASES.middle_weight * difference
        else:
            gap = abs(difference) if item.kind == "ordinal" or item.is_yes_or_no else difference
        rank = (round(gap, 8), 1 if difference >= 0 else -1, first - last)
        candidates.append((rank, first, last, own_share, other_share))
    # Ties go to what is given more, then to the narrower run, and never by the order of the codes.
    best_rank = max(rank for rank, *_ in candidates)
    texts = [
        f"{own_share:.0%} {giving(item, first, last)} ({who} {other_share:.0%})"
        for rank, first, last, own_share, other_share in candidates
        if rank == best_rank
    ]
    gap, direction, _ = best_rank
    return Excess(gap, max(texts), direction)

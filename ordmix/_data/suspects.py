"""The answers on a battery's scale that are probably codes for no answer."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats
from ordmix._data.answers import Label, answer_key
from ordmix._data.sentinels import likely_missing_codes
from ordmix._data.siblings import Tally, places_among
from ordmix._data.vocabulary import is_scale_word, without_code

FAR = "far from the other answers"
_MOST_COLUMNS, _MOST_ROWS = 60, 5000


class Suspect(NamedTuple):
    code: float
    label: Label
    why: str


def _numbers(group: Sequence[Tally]) -> Floats:
    """Some rows of the siblings' codes; NaN for no answer."""
    columns = []
    for tally in group[:_MOST_COLUMNS]:
        codes = tally.codes() or {}
        columns.append(
            np.array([*codes.values(), np.nan])[places_among(tally, list(codes), _MOST_ROWS)]
        )
    return np.transpose(columns)


def _is_no_end(numbers: Floats, end: float, rest: Sequence[float]) -> bool:
    """Whether, on the nearest item, ``end`` goes with far milder answers than its neighbour."""
    inside = np.isin(numbers, rest)
    given = (numbers == end).sum(axis=0)
    # A code for no answer is rarer than the answers, and is found on most of the items.
    if (
        inside.sum(axis=0).min() < 20
        or given.sum() > 0.6 * inside.sum() / len(rest)
        or (given > 0).mean() < 0.7
    ):
        return False
    means = np.where(inside, numbers, 0).sum(axis=0) / inside.sum(axis=0)
    centred = np.where(inside, numbers - means, 0)
    scaled = centred / (np.sqrt((centred**2).sum(axis=0) / inside.sum(axis=0)) + 1e-9)
    links = scaled.T @ scaled * (1 - np.eye(len(means)))
    partners, side = np.abs(links).argmax(axis=0), 1 if end > rest[-1] else -1
    leanings = side * scaled[:, partners] * np.sign(links[partners, np.arange(len(means))])
    own, next_ = (
        leanings[(numbers == code) & inside[:, partners]]
        for code in (end, rest[-1] if side > 0 else rest[0])
    )
    if min(len(own), len(next_)) < 10:
        return False
    gap = (next_.mean() - own.mean()) / np.sqrt(1 / len(own) + 1 / len(next_))
    return bool(next_.mean() > 0.2 and abs(own.mean()) < 0.5 * next_.mean() and gap > 4)


def _zero_is_no_answer(numbers: Floats, counts: Counter[float]) -> bool:
    """A 0 that is far rarer than the scale's shape predicts, or that comes in whole rows."""
    if not 2 <= max(counts) <= 9 or 4 * counts[0] > counts[1]:
        return False
    whole_rows, n_items = (numbers == 0).all(axis=1).sum(), numbers.shape[1]
    cliff = counts[1] >= 100 and counts[0] / counts[1] < 0.06 * min(
        counts[1] / max(counts[2], 1), 1
    )
    clumped = whole_rows > (n_items < 5) and whole_rows * n_items >= 0.15 * (numbers == 0).sum()
    # Of three answers, honest people give the lowest throughout too often to tell.
    return bool(cliff or (clumped and max(counts) > 2 and 2 * counts[1] > counts[2]))


def _false_ends(group: Sequence[Tally], counts: Counter[float]) -> dict[float, str]:
    """Of a scale of bare numbers, where only the answers themselves can tell."""
    numbers, scale, found = _numbers(group), sorted(counts), {}
    rest = [code for code in scale if code >= 1]
    if len(rest) >= 2 and rest[0] == 1 and scale[0] != -scale[-1]:
        for code in scale[: -len(rest)]:
            if (
                (code == 0 and _zero_is_no_answer(numbers, counts))
                or _is_no_end(numbers, code, rest)
                or (scale[0] < 0 and 4 * counts[0] <= counts[1])
            ):
                found[code] = (
                    f"which does not behave as the low end of a scale of 1 to {rest[-1]:g}"
                )
    rest = [code for code in scale[:-1] if code not in found]
    if len(rest) >= 2 and _is_no_end(numbers, scale[-1], rest):
        found[scale[-1]] = "which does not behave as the high end of the scale"
    return found


def suspects(group: Sequence[Tally]) -> list[Suspect]:
    counts, labels = Counter[float](), dict[float, Label]()
    for tally in group:
        for key, code in (tally.codes() or {}).items():
            counts[code] += round(tally.counts[key])
            labels[code] = tally.labels[key]
    rated = {
        code
        for code, label in labels.items()
        if is_scale_word(str(without_code(answer_key(label) or "")))
    }
    found = {code: FAR for code in likely_missing_codes(list(counts)) if code not in rated}
    scale = sorted(set(counts) - set(found))
    worded = [code for code in scale if re.search(r"[^\W\d]", str(labels[code]))]
    if len(worded) > 1 and worded[0] == scale[0] and worded[-1] - worded[0] >= 3:
        beyond = [code for code in scale if code > worded[-1]]
        found |= dict.fromkeys(
            beyond * (len(beyond) < 3), f"beyond the scale's end, {labels[worded[-1]]!r}"
        )
    elif not worded and len(group) >= 3 and 3 <= len(scale) <= 13:
        found |= _false_ends(group, Counter({code: counts[code] for code in scale}))
    return [Suspect(code, labels[code], why) for code, why in found.items()]

"""The answers on a scale that are probably codes for no answer."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import is_amount
from ordmix._data.answers.vocabulary import is_scale_word, without_code
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Sign

_MOST_COLUMNS = 60
# Of real scales, true ends had 0.3 or more, since the firmest respondents give them throughout.
_NO_END = 0.2


def _strength_of_end(numbers: Floats, end: float, rest: list[float], labelled: bool) -> float:
    """The nearest item's leaning among those who gave ``end``, over that of its neighbour's.

    It is 0 for a code that means nothing, and NaN where the answers cannot tell.
    """
    inside = np.isin(numbers, rest)
    if inside.sum(axis=0).min() < 20:
        return np.nan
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
    if min(len(own), len(next_)) < 10 or next_.mean() < 0.2:
        return np.nan
    if own.mean() > max(0.8 * next_.mean(), 3 / np.sqrt(len(own))):
        return 1.0
    # A code for no answer is found on most of the items, and if bare is rarer than the answers.
    given = (numbers == end).sum(axis=0)
    rare = labelled or given.sum() < 0.6 * inside.sum() / len(rest)
    codelike = rare and (given > 0).mean() >= 0.7
    gap = (next_.mean() - own.mean()) / np.sqrt(1 / len(own) + 1 / len(next_))
    return abs(own.mean()) / next_.mean() if codelike and gap > 4 else np.nan


def _zero_is_out_of_place(numbers: Floats, counts: Counter[float]) -> bool:
    """A 0 that is far rarer than the scale's shape predicts, or that comes in whole rows."""
    if not 2 <= max(counts) <= 9 or 4 * counts[0] > counts[1]:
        return False
    whole_rows, n_items = (numbers == 0).all(axis=1).sum(), numbers.shape[1]
    expected = counts[1] * min(counts[1] / max(counts[2], 1), 1)
    cliff = counts[1] >= 100 and counts[0] < 0.06 * expected
    clumped = whole_rows > (n_items < 5) and whole_rows * n_items >= 0.15 * (numbers == 0).sum()
    # Of three answers, honest people give the lowest throughout too often to tell.
    return bool(cliff or (clumped and max(counts) > 2 and 2 * counts[1] > counts[2]))


def _false_ends(numbers: Floats, counts: Counter[float], worded: set[float]) -> list[float]:
    """Where only the answers themselves can tell."""
    scale, strengths = sorted(counts), {}
    rest = [code for code in scale if code >= 1]
    if len(rest) >= 2 and rest[0] == 1 and scale[0] != -scale[-1]:
        for code in set(scale[: -len(rest)]) - worded:
            odd = code == 0 and _zero_is_out_of_place(numbers, counts)
            odd = odd or (scale[0] < 0 and 4 * counts[0] <= counts[1])
            strength = _strength_of_end(numbers, code, rest, False)
            strengths[code] = 0.0 if odd and strength != 1 else strength
    rest = [code for code in scale[:-1] if not strengths.get(code, 1) < _NO_END]
    if len(rest) >= 2:
        strengths[scale[-1]] = _strength_of_end(numbers, scale[-1], rest, scale[-1] in worded)
    return [code for code, strength in strengths.items() if strength < _NO_END]


def suspect_codes(siblings: Sequence[Evidence], rows: Ints) -> dict[float, Sign]:
    counts, worded, rated = Counter[float](), set(), set()
    for column in siblings:
        for key, code in column.numbers.items():
            counts[code] += round(column.counts[key])
            if re.search(r"[^\W\d]", key) if isinstance(key, str) else key != code:
                worded.add(code)
                if is_scale_word(str(without_code(key))) or is_amount(without_code(key)):
                    rated.add(code)
    declared = {code for x in siblings if x.coded for code in x.source.codes.values()}
    far = likely_missing_codes(list(counts))
    far += likely_missing_codes(list(declared | set(counts))) if 0 < len(declared) < 30 else []
    suspects = {code: Sign.FAR for code in far if code not in rated}
    scale = sorted(set(counts) - set(suspects))
    ends = sorted(worded - set(suspects))
    if len(ends) > 1 and ends[0] == scale[0] and ends[-1] - ends[0] >= 3:
        beyond = [code for code in scale if code > ends[-1]]
        suspects |= dict.fromkeys(beyond if len(beyond) < 3 else (), Sign.BEYOND)
    scale = [code for code in scale if code not in suspects]
    if len(siblings) >= 3 and 3 <= len(scale) <= 13 and not rated.issuperset(scale):
        numbers = np.transpose([t.valued(t.numbers, rows) for t in siblings[:_MOST_COLUMNS]])
        false = _false_ends(numbers, Counter({code: counts[code] for code in scale}), worded)
        suspects |= {code: Sign.NO_END for code in false if code not in rated}
    return suspects

"""The answers on a scale that are probably codes for no answer.

*Siblings* are the columns that share the scale, and `Evidence` is what is known of each.
``numbers`` holds their codes in a sample of the rows, (rows, columns). A code may lie far from the
others, or beyond the labelled ends. Or it may sit next to the scale, as a 0 or a 6 does beside 1 to
5, where only the answers can tell: those who give a true end *lean* the same way on the other
items.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.keys import Key
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import is_amount
from ordmix._data.answers.vocabulary import is_scale_word, without_code
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Sign
from ordmix._data.columns.policies import ANSWERS, ENDS, LAYOUT


def _leanings(numbers: Floats, rest: list[float]) -> Floats:
    """Return each cell's standardised answer to its column's closest partner; NaN if it has none.

    Only the codes in ``rest`` count, and a partner that runs the other way is turned.
    """
    is_inside = np.isin(numbers, rest)
    n_inside = is_inside.sum(axis=0)
    means = np.where(is_inside, numbers, 0).sum(axis=0) / n_inside
    centred = np.where(is_inside, numbers - means, 0)
    scaled = centred / (np.sqrt((centred**2).sum(axis=0) / n_inside) + 1e-9)
    products = scaled.T @ scaled * (1 - np.eye(len(means)))
    partners = np.abs(products).argmax(axis=0)
    signs = np.sign(products[partners, np.arange(len(means))])
    return np.where(is_inside[:, partners], scaled[:, partners] * signs, np.nan)


def _strength_of_end(numbers: Floats, end: float, rest: list[float], is_labelled: bool) -> float:
    """Return how far those who give ``end`` lean its way, over those who give the point beside it.

    It is about 1 for a true end, 0 for a code that means nothing, and NaN where the answers cannot
    tell. ``rest`` are the scale's other codes.
    """
    is_inside = np.isin(numbers, rest)
    if is_inside.sum(axis=0).min() < ENDS.fewest_answers:
        return np.nan
    is_top = end > rest[-1]
    leanings = _leanings(numbers, rest) * (1 if is_top else -1)
    is_known = np.isfinite(leanings)
    own = leanings[(numbers == end) & is_known]
    beside = leanings[(numbers == (rest[-1] if is_top else rest[0])) & is_known]
    if min(len(own), len(beside)) < ENDS.fewest_at_end or beside.mean() < ENDS.least_leaning:
        return np.nan
    if own.mean() > max(ENDS.true_end * beside.mean(), 3 / np.sqrt(len(own))):
        return 1.0
    n_given = (numbers == end).sum(axis=0)
    is_rare = is_labelled or n_given.sum() < ENDS.rare_code * is_inside.sum() / len(rest)
    is_like_a_code = is_rare and (n_given > 0).mean() >= ENDS.widespread
    gap = (beside.mean() - own.mean()) / np.sqrt(1 / len(own) + 1 / len(beside))
    return abs(own.mean()) / beside.mean() if is_like_a_code and gap > ENDS.least_gap else np.nan


def _zero_is_out_of_place(numbers: Floats, counts: Counter[float]) -> bool:
    """Return whether 0 is far rarer than the counts of 1 and 2 predict, or comes in whole rows."""
    if not 2 <= max(counts) <= 9 or 4 * counts[0] > counts[1]:
        return False
    predicted = counts[1] * min(counts[1] / max(counts[2], 1), 1)
    if counts[1] >= 100 and counts[0] < ENDS.cliff * predicted:
        return True
    n_items = numbers.shape[1]
    n_whole_rows = (numbers == 0).all(axis=1).sum()
    fewest_rows = 2 if n_items < 5 else 1
    n_zeros = (numbers == 0).sum()
    is_clumped = n_whole_rows >= fewest_rows and n_whole_rows * n_items >= ENDS.clumped * n_zeros
    # Of three answers, honest people give the lowest throughout too often to tell.
    return bool(is_clumped and max(counts) > 2 and 2 * counts[1] > counts[2])


def _false_ends(numbers: Floats, counts: Counter[float], labelled: set[float]) -> list[float]:
    """Return the codes below 1, and the highest, if they do not behave as the scale's ends."""
    scale = sorted(counts)
    strengths = {}
    from_one = [code for code in scale if code >= 1]
    is_symmetric = scale[0] == -scale[-1]
    if len(from_one) >= 2 and from_one[0] == 1 and not is_symmetric:
        skips_zero = scale[0] < 0 and 4 * counts[0] <= counts[1]
        for code in set(scale) - set(from_one) - labelled:
            is_odd = skips_zero or (code == 0 and _zero_is_out_of_place(numbers, counts))
            strength = _strength_of_end(numbers, code, from_one, is_labelled=False)
            strengths[code] = 0.0 if is_odd and strength != 1 else strength
    rest = [code for code in scale[:-1] if not strengths.get(code, 1) < ENDS.no_end]
    if len(rest) >= 2:
        strengths[scale[-1]] = _strength_of_end(numbers, scale[-1], rest, scale[-1] in labelled)
    return [code for code, strength in strengths.items() if strength < ENDS.no_end]


class _Codes(NamedTuple):
    counts: Counter[float]
    labelled: set[float]  # those that have words
    rated: set[float]  # those whose words are a scale's, or an amount, so that they are answers


def _with_kindred_words(keys: Collection[Key]) -> list[Key]:
    """Return the labels that are made of the others' words, as "Definitely false" may be."""
    words = {key: set(re.findall(r"[^\W\d]+", key)) for key in keys if isinstance(key, str)}
    uses = Counter(word for own in words.values() for word in own)
    return [key for key, own in words.items() if len(own) > 1 and all(uses[x] > 1 for x in own)]


def _pooled_codes(siblings: Sequence[Evidence]) -> _Codes:
    codes = _Codes(Counter(), set(), set())
    for column in siblings:
        for key, code in column.numbers.items():
            codes.counts[code] += round(column.counts[key])
            has_words = re.search(r"[^\W\d]", key) if isinstance(key, str) else key != code
            if has_words:
                codes.labelled.add(code)
                if is_scale_word(str(without_code(key))) or is_amount(without_code(key)):
                    codes.rated.add(code)
        codes.rated.update(column.numbers[key] for key in _with_kindred_words(column.numbers))
    return codes


def suspect_codes(siblings: Sequence[Evidence], rows: Ints) -> dict[float, Sign]:
    """Return the scale's codes that seem to mean no answer, each with what shows it."""
    if any(column.ends for column in siblings):  # a slider's ends are known
        return {}
    counts, labelled, rated = _pooled_codes(siblings)
    far = likely_missing_codes(list(counts))
    declared = {code for x in siblings if x.coded for code in x.source.codes.values()}
    if 0 < len(declared) < 30:  # points that nobody chose help to show the gap
        far += likely_missing_codes(list(declared | set(counts)))
    suspects = {code: Sign.FAR for code in far if code not in rated}

    # If words label the lowest code and a high one, one or two codes beyond that are no answers.
    scale = sorted(set(counts) - set(suspects))
    ends = sorted(labelled - set(suspects))
    if len(ends) > 1 and ends[0] == scale[0] and ends[-1] - ends[0] >= 3:
        beyond = [code for code in scale if code > ends[-1]]
        suspects |= dict.fromkeys(beyond if len(beyond) < 3 else (), Sign.BEYOND)

    scale = [code for code in scale if code not in suspects]
    is_a_scale = (
        len(siblings) >= LAYOUT.least_battery and 3 <= len(scale) <= ANSWERS.longest_scale + 1
    )
    if is_a_scale and not rated.issuperset(scale):
        numbers = np.transpose([x.valued(x.numbers, rows) for x in siblings[: ENDS.most_columns]])
        false = _false_ends(numbers, Counter({code: counts[code] for code in scale}), labelled)
        suspects |= {code: Sign.NO_END for code in false if code not in rated}
    return suspects

"""What a column shows by itself: its answers with their counts, or why it can be no item.

A *key* is the form by which answers are compared: a float for a number, or else text in lower case.
A *stray* is an answer that is no point of any scale, such as "Don't know", and its `Sign` says why.
A column is *unfit* to be an ordinal item if it is free text, a measurement, a date or a constant.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.columns import Column
from ordmix._data.answers.keys import Key, Label, answer_key, as_label, file_codes
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.missing_codes import codes_among_measurements, is_sentinel
from ordmix._data.answers.ordering import is_amount, leading_code, text_order
from ordmix._data.answers.vocabulary import is_doubt, is_non_answer, is_scale_word, low_ends
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Reason, Sign
from ordmix._data.columns.policies import ANSWERS
from ordmix.exceptions import DataError

_MOST_NUMBERS = 2 * MAX_CATEGORIES  # a column with more distinct ones is not even counted
_MOST_SPELLINGS = 40 * MAX_CATEGORIES  # likewise for texts


def _midpoints(column: Column, keys: list[Key | None]) -> set[Key | None]:
    """Return any "Not sure" that a declared order puts among the answers, with no jump in codes."""
    real = [k for k, key in enumerate(keys) if key is not None and not is_non_answer(key)]
    if not (column.ordered or column.codes) or not real:
        return set()
    codes = [column.codes.get(value, k) for k, value in enumerate(column.values)]
    midpoints = set()
    for k in range(real[0] + 1, real[-1]):
        is_evenly_placed = not column.codes or codes[k] - codes[k - 1] == codes[k + 1] - codes[k]
        if is_doubt(keys[k]) and is_evenly_placed:
            midpoints.add(keys[k])
    return midpoints


_EXPERIENCE = re.compile(r"\b(?:heard|used|tried)\b")


def _strays(counts: dict[Key, float], is_ordered: bool) -> dict[Key, Sign]:
    """Return the answers that are no point of a scale.

    They are words such as "Don't know". Unless the order is declared, they are also a code such as
    -9 among words, and a few fractions among whole numbers. Common halves and quarters are points.
    """
    strays = {key: Sign.WORDS for key in counts if is_non_answer(key)}
    # "Have not heard of it" is the bottom of a scale whose other answers are about having heard.
    experiences = {x for key in counts.keys() - strays for x in _EXPERIENCE.findall(str(key))}
    strays = {
        key: sign
        for key, sign in strays.items()
        if experiences.isdisjoint(_EXPERIENCE.findall(str(key)))
    }
    if is_ordered:
        return strays
    numbers = [key for key in counts if isinstance(key, float)]
    words = [key for key in counts if isinstance(key, str) and key not in strays]
    if len(words) > 1 and len(numbers) < 4 and all(leading_code(key) is None for key in words):
        codes = [x for x in numbers if x < 0 or (x >= ANSWERS.longest_scale and is_sentinel(x))]
        return strays | dict.fromkeys(codes, Sign.WORDS)
    fractions = [x for x in numbers if x % 1 > 0]
    are_rare = sum(counts[x] for x in fractions) < ANSWERS.rare_fractions * sum(counts.values())
    odd = fractions if are_rare else [x for x in fractions if (4 * x) % 1]
    are_few = are_rare or len(numbers) >= 4 * len(odd)
    return strays | dict.fromkeys(odd if are_few and not words else (), Sign.FRACTION)


def _counted(
    column: Column, totals: Floats, missing: Sequence[Label], levels: Sequence[Label]
) -> Evidence:
    """Return the column's answers, with the spellings of each counted together.

    ``totals`` counts each of its values. The user's ``levels`` are never strays.
    """
    skipped = {None, *map(answer_key, missing)}
    keys = list(map(answer_key, column.values))
    labels: dict[Key, Label] = {}
    counts: dict[Key, float] = {}
    for key, value, total in zip(keys, column.values, totals.tolist(), strict=True):
        if total and key is not None and key not in skipped:
            label = as_label(value)
            labels[key] = min(label, labels.get(key, label), key=str)  # whatever the rows' order
            counts[key] = counts.get(key, 0.0) + total
    placed = {*map(answer_key, levels), *_midpoints(column, keys), *low_ends(labels)}
    strays = {key: x for key, x in _strays(counts, column.ordered).items() if key not in placed}
    return Evidence(column, labels, counts, strays, levels=levels)


def _unfit(series: pd.Series, kind: str, reason: Reason) -> Evidence:
    return Evidence(Column(series.name, [], np.zeros(0, int)), unfit=reason, kind=kind)


def _many_valued(series: pd.Series, is_numeric: bool) -> Evidence:
    """Return a column with too many values: free text, a measurement, or the rows' numbers."""
    if not is_numeric:
        return _unfit(series, "text", Reason.TEXT)
    is_sorted = series.is_monotonic_increasing or series.is_monotonic_decreasing
    is_steady = len(series) > 30 and is_sorted and series.is_unique
    numbers_rows = series.dtype.kind in "iuf" and is_steady and not any(series % 1)
    return _unfit(series, "continuous", Reason.IDENTIFIER if numbers_rows else Reason.MEASURE)


def _has_too_many_answers(column: Evidence) -> bool:
    """Return whether its values are too many, too fine or too long to be a question's answers."""
    keys = column.keys
    if len(keys) > MAX_CATEGORIES:
        return True
    if column.levels or column.listed:
        return False
    n_fine = sum(isinstance(key, float) and not (2 * key).is_integer() for key in keys)
    mostly_distinct = ANSWERS.most_distinct_share * sum(column.counts.values())
    return (
        n_fine > ANSWERS.longest_scale
        or len(keys) > max(ANSWERS.longest_scale, mostly_distinct)
        or any(len(str(key)) > ANSWERS.longest_answer for key in keys)
    )


def look_at(
    series: pd.Series, frequencies: Floats | None, missing: Sequence[Label], levels: Sequence[Label]
) -> Evidence:
    """Return a column's answers, or why it is unfit. The cheapest checks come first."""
    is_numeric = series.dtype.kind in "iuf"
    if series.dtype.kind in "mMc":
        return _unfit(series, "date", Reason.DATE)
    if is_numeric and len(pd.unique(series.to_numpy()[: ANSWERS.sample_rows])) > _MOST_NUMBERS:
        return _many_valued(series, is_numeric)
    try:
        source = Column.of(series)
    except DataError:
        return _unfit(series, "text", Reason.CONTAINERS)
    totals = source.totals(frequencies)
    if np.count_nonzero(totals) > (_MOST_NUMBERS if is_numeric else _MOST_SPELLINGS):
        return _many_valued(series, is_numeric)

    column = _counted(source, totals, missing, levels)
    if not column.keys:
        return _unfit(series, "constant", Reason.EMPTY)
    if len(column.labels) < 2:
        n_rows = len(series) if frequencies is None else frequencies.sum()
        has_gaps = sum(column.counts.values()) < n_rows
        return _unfit(series, "constant", Reason.ONE_ANSWER if has_gaps else Reason.CONSTANT)
    numbers = [key for key in column.keys if isinstance(key, float)]
    if not np.isfinite(numbers).all():
        return _unfit(series, "continuous", Reason.INFINITE)
    if _has_too_many_answers(column):
        return _many_valued(series, len(numbers) == len(column.keys))
    return column


def _odd_answers(column: Evidence, n_columns_with: Counter[Key]) -> list[Key]:
    """Return a column's rare answers that somebody typed, or gave on another language's scale.

    A typed answer reads as no answer to a scale, and is among numbers or in hardly any other
    column. A known word from another language, or a numeral such as "3-4" among 1 to 5, is odd if
    it has no place in the order of the common answers.
    """
    few = max(2, ANSWERS.rare_answer * column.n_answers)
    levels = set(map(answer_key, column.levels))
    rare = [k for k in column.keys if isinstance(k, str) and column.counts[k] <= few]
    common = [key for key in column.keys if key not in rare]
    has_a_scale = len(common) > 2 and text_order(common)
    is_among_numbers = all(isinstance(key, float) for key in common)
    odd: list[Key] = []
    for key in rare:
        is_numeral = is_amount(key) or leading_code(key)
        if key in levels or (is_numeral and not is_among_numbers):
            continue
        if is_numeral or is_scale_word(key):
            is_odd = bool(has_a_scale) and not text_order([*common, key])
        else:
            is_odd = is_among_numbers or n_columns_with[key] < 3
        if is_odd:
            odd.append(key)
    return odd


def find_odd_answers(columns: Sequence[Evidence]) -> None:
    """Mark as strays the few answers that alone keep a column from being on a scale."""
    n_columns_with = Counter(key for column in columns for key in column.keys)
    for column in columns:
        odd = _odd_answers(column, n_columns_with)
        most = max(1, ANSWERS.most_strays * column.n_answers)
        if not 0 < sum(column.counts[key] for key in odd) <= most:
            continue
        if column.listed or text_order(column.keys):
            continue
        rest = [key for key in column.keys if key not in odd]
        rest_is_shared = len(rest) > 2 and all(n_columns_with[key] > 2 for key in rest)
        if rest_is_shared or text_order(rest):
            column.add_strays(dict.fromkeys(odd, Sign.WORDS))


def _labelled_as_no_value(series: pd.Series, values: Floats) -> list[Label]:
    """Return the codes among these values that the file labels as no answer.

    A labelled negative code is one too, unless the column has other negative values.
    """
    codes = file_codes(series)
    is_signed = bool(codes) and not np.isin(values[values < 0], list(codes.values())).all()
    return [
        as_label(code)
        for label, code in codes.items()
        if (is_non_answer(answer_key(label)) or (code < 0 and not is_signed)) and code in values
    ]


def _suspect_extremes(values: Floats) -> dict[Label, Sign]:
    """Return a typing error at either end of some measurements, and codes such as -9 or 999."""
    if len(values) <= 20:
        return {}
    ends = values.min(), values.max()
    low, high = np.quantile(values[:: len(values) // ANSWERS.sample_rows + 1], [0.03, 0.97])
    wild = ANSWERS.wild_ranges * (high - low)
    suspects = {as_label(x): Sign.OUTLYING for x in ends if abs(x - low) > wild > 0}
    if any(x % 1 == 0 and (-10 < x < 0 or is_sentinel(abs(x))) for x in ends):
        suspects |= dict.fromkeys(codes_among_measurements(values), Sign.FAR)
    return suspects


def measure_suspects(series: pd.Series, missing: Sequence[Label]) -> dict[Label, Sign]:
    """Return a measurement's values that seem to be none, apart from those declared ``missing``."""
    suspects: dict[Label, Sign] = {}
    if series.dtype.kind not in "iuf":
        words = (value for value in series.dropna().unique() if is_non_answer(answer_key(value)))
        suspects = dict.fromkeys(map(as_label, words), Sign.WORDS)
        series = pd.to_numeric(series.astype(object), errors="coerce")
    values = series.to_numpy(float, na_value=np.nan)
    values = values[np.isfinite(values)]
    suspects |= dict.fromkeys(_labelled_as_no_value(series, values), Sign.WORDS)
    known_codes = [key for key in map(answer_key, [*missing, *suspects]) if isinstance(key, float)]
    suspects |= _suspect_extremes(values[~np.isin(values, known_codes)])
    declared = set(map(answer_key, missing))
    return {label: sign for label, sign in suspects.items() if answer_key(label) not in declared}

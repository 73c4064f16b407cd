"""A row of the table of evidence, and what a column shows by itself."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._data.answers import missing_codes
from ordmix._data.answers.columns import Column
from ordmix._data.answers.keys import Key, Label, answer_key, as_label
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.ordering import is_amount, leading_code, text_order, word_order
from ordmix._data.answers.vocabulary import (
    is_doubt,
    is_non_answer,
    is_scale_word,
    low_ends,
    without_code,
)
from ordmix._data.columns.judgement import Reason, Sign
from ordmix.exceptions import DataError

LONGEST_SCALE = 12  # a column with more answers must show that it is no measurement
_MOST_SPELLINGS = 40 * MAX_CATEGORIES
_LONGEST_ANSWER, _SAMPLE, _RARE_FRACTIONS, _WILD, _RARE_ANSWER = 360, 400, 0.03, 100, 0.01


@dataclass(eq=False)
class Evidence:
    """All that is known of one column. Its answers are without those declared missing."""

    # What it shows by itself:
    source: Column
    labels: dict[Key, Label] = field(default_factory=dict)  # in the column's order
    counts: dict[Key, float] = field(default_factory=dict)
    strays: dict[Key, Sign] = field(default_factory=dict)  # no point of any scale
    unfit: Reason | None = None  # why it can be no ordinal item, in which case it has no answers
    kind: str = "nominal"  # if it is unfit
    # What the user and its name say:
    levels: Sequence[Label] = ()
    missing: Sequence[Label] = ()
    question: str = ""
    family: str = ""
    hint: Reason | None = None
    platform: str = ""
    # What its scale settles:
    siblings: Sequence["Evidence"] = ()
    order: list[Key] = field(default_factory=list)  # whatever the user's levels say
    suspects: dict[Key, Sign] = field(default_factory=dict)  # with the strays
    unchosen: set[Key | None] = field(default_factory=set)  # points of its declared scale
    # How it stands to the others:
    run: Reason | None = None  # what its run of siblings is
    on_scale: bool = False  # whether it has the answers of a battery among its siblings
    akin: bool = False  # whether it has a battery's stem or prefix
    beside: bool = False  # whether it lies next to a battery
    company: Sequence[int] = (0, 0, 0)  # the items that it goes with: at all, clearly and closely
    terms: Sequence[Hashable] = ()  # the columns that it is a copy or a total of

    @property
    def name(self) -> Hashable:
        return self.source.name

    def valued(self, numbers: Mapping[Any, float], rows: Ints) -> Floats:
        """These rows' answers as the numbers given for them; NaN for any other."""
        by_value = [numbers.get(answer_key(value), np.nan) for value in self.source.values]
        return np.array([*by_value, np.nan])[self.source.places[rows]]

    @cached_property
    def n_answers(self) -> float:
        return sum(self.counts[key] for key in self.keys)

    @cached_property
    def worded(self) -> bool:
        """Whether its answers are those of a known rating scale."""
        return len(self.order) > 2 and bool(word_order(list(map(without_code, self.order))))

    @cached_property
    def keys(self) -> list[Key]:
        return [key for key in self.labels if key not in self.strays]

    @cached_property
    def numbers(self) -> dict[Key, float]:
        """Each answer's own, its file's, or the one that it opens with; if all have one."""
        coded = {answer_key(label): code for label, code in self.source.codes.items()}
        strays = {key: leading_code(coded.get(key, key)) for key in self.keys}
        numbers = {key: number for key, number in strays.items() if number is not None}
        return numbers if len(numbers) == len(strays) else {}

    @cached_property
    def size(self) -> int:
        numbers = list(self.numbers.values()) if len(self.keys) <= 25 else []
        return len(self.keys) - len(missing_codes.likely_missing_codes(numbers))

    @property
    def listed(self) -> bool:
        """Whether its values come in the order that its file or its type declares."""
        return self.source.ordered or (self.coded and isinstance(self.source.values[0], str))

    @cached_property
    def coded(self) -> bool:
        return bool(self.source.codes) and set(self.source.values) <= set(self.source.codes)


def _midpoints(column: Column, keys: list[Key | None]) -> set[Key | None]:
    """The doubts that a declared order puts between two answers, with no jump in the codes."""
    real = [k for k, key in enumerate(keys) if key is not None and not is_non_answer(key)]
    if not (column.ordered or column.codes) or not real:
        return set()
    codes = [column.codes.get(value, k) for k, value in enumerate(column.values)]
    return {
        keys[k]
        for k in range(real[0] + 1, real[-1])
        if is_doubt(keys[k])
        and (not column.codes or codes[k] - codes[k - 1] == codes[k + 1] - codes[k])
    }


def _strays(counts: dict[Key, float], ordered: bool) -> dict[Key, Sign]:
    suspects = {key: Sign.WORDS for key in counts if is_non_answer(key)}
    numbers = [key for key in counts if isinstance(key, float)]
    words = [key for key in counts if isinstance(key, str) and key not in suspects]
    if ordered:
        return suspects
    if len(words) > 1 and len(numbers) < 4 and all(leading_code(key) is None for key in words):
        return suspects | {
            x: Sign.WORDS for x in numbers if x < 0 or (x > 11 and missing_codes.is_sentinel(x))
        }
    fractions = [x for x in numbers if x % 1 > 0]
    rare = sum(counts[x] for x in fractions) < _RARE_FRACTIONS * sum(counts.values())
    odd = fractions if rare else [x for x in fractions if (4 * x) % 1]
    few = rare or len(numbers) >= 4 * len(odd)
    return suspects | dict.fromkeys(odd if few and not words else (), Sign.FRACTION)


def _tally(
    column: Column, totals: Floats, missing: Sequence[Label], levels: Sequence[Label]
) -> Evidence:
    skipped, keys = {None, *map(answer_key, missing)}, list(map(answer_key, column.values))
    labels: dict[Key, Label] = {}
    counts: dict[Key, float] = {}
    for key, value, total in zip(keys, column.values, totals.tolist(), strict=True):
        if total and key is not None and key not in skipped:
            # Of several spellings, always the same one.
            labels[key] = min(as_label(value), labels.get(key, as_label(value)), key=str)
            counts[key] = counts.get(key, 0.0) + total
    placed = {*map(answer_key, levels), *_midpoints(column, keys), *low_ends(labels)}
    strays = {k: sign for k, sign in _strays(counts, column.ordered).items() if k not in placed}
    return Evidence(column, labels, counts, strays, levels=levels)


def measure_suspects(series: pd.Series, missing: Sequence[Label]) -> dict[Label, Sign]:
    """Of a measurement: words, values labelled as no answer, codes, and a typo at either end."""
    suspects: dict[Label, Sign] = {}
    if series.dtype.kind not in "iuf":
        words = filter(lambda value: is_non_answer(answer_key(value)), series.dropna().unique())
        suspects = dict.fromkeys(map(as_label, words), Sign.WORDS)
        series = pd.to_numeric(series.astype(object), errors="coerce")
    values = series.to_numpy(float, na_value=np.nan)
    values = values[np.isfinite(values)]
    labels = series.attrs.get("codes", {}).get(series.name, {})
    signed = bool(labels) and not np.isin(values[values < 0], list(labels.values())).all()
    for label, code in labels.items():
        if (is_non_answer(answer_key(label)) or (code < 0 and not signed)) and code in values:
            suspects[as_label(code)] = Sign.WORDS
    keys = set(map(answer_key, [*missing, *suspects]))
    if codes := [key for key in keys if isinstance(key, float)]:
        values = values[~np.isin(values, codes)]
    if len(values) > 20:
        ends = values.min(), values.max()
        low, high = np.quantile(values[:: len(values) // _SAMPLE + 1], [0.03, 0.97])
        suspects |= {
            as_label(x): Sign.OUTLYING for x in ends if abs(x - low) > _WILD * (high - low) > 0
        }
        if any(x % 1 == 0 and (-10 < x < 0 or missing_codes.is_sentinel(abs(x))) for x in ends):
            suspects |= dict.fromkeys(missing_codes.codes_among_measurements(values), Sign.FAR)
    declared = set(map(answer_key, missing))
    return {label: sign for label, sign in suspects.items() if answer_key(label) not in declared}


def _unfit(series: pd.Series, kind: str, reason: Reason) -> Evidence:
    return Evidence(Column(series.name, [], np.zeros(0, int)), unfit=reason, kind=kind)


def _many_valued(series: pd.Series, numeric: bool) -> Evidence:
    if not numeric:
        return _unfit(series, "text", Reason.TEXT)
    steady = len(series) > 30 and (series.is_monotonic_increasing or series.is_monotonic_decreasing)
    counts_rows = series.dtype.kind in "iuf" and steady and series.is_unique and not any(series % 1)
    return _unfit(series, "continuous", Reason.IDENTIFIER if counts_rows else Reason.MEASURE)


def look_at(
    series: pd.Series, counted: Floats | None, missing: Sequence[Label], levels: Sequence[Label]
) -> Evidence:
    numeric = series.dtype.kind in "iuf"
    if series.dtype.kind in "mMc":
        return _unfit(series, "date", Reason.DATE)
    if numeric and len(pd.unique(series.to_numpy()[:_SAMPLE])) > 2 * MAX_CATEGORIES:
        return _many_valued(series, True)
    try:
        source = Column.of(series)
    except DataError:
        return _unfit(series, "text", Reason.CONTAINERS)
    totals = source.totals(counted)
    if np.count_nonzero(totals) > (2 * MAX_CATEGORIES if numeric else _MOST_SPELLINGS):
        return _many_valued(series, numeric)
    column = _tally(source, totals, missing, levels)
    keys, n_given = column.keys, sum(column.counts.values())
    numbers = [key for key in keys if isinstance(key, float)]
    if len(column.labels) < 2 or not keys:
        n_rows = len(series) if counted is None else counted.sum()
        reason = Reason.CONSTANT if n_given >= n_rows else Reason.ONE_ANSWER
        return _unfit(series, "constant", reason if keys else Reason.EMPTY)
    if not np.isfinite(numbers).all():
        return _unfit(series, "continuous", Reason.INFINITE)
    fine = sum(not (2 * x).is_integer() for x in numbers) > LONGEST_SCALE
    distinct = len(keys) > max(LONGEST_SCALE, 0.6 * n_given)
    long = any(len(str(key)) > _LONGEST_ANSWER for key in keys)
    if len(keys) > MAX_CATEGORIES or (not (levels or column.listed) and (fine or distinct or long)):
        return _many_valued(series, len(numbers) == len(keys))
    return column


def find_typed_answers(columns: Sequence[Evidence]) -> None:
    """Mark as strays the few answers that no other column has, beside a scale's."""
    uses = Counter(key for column in columns for key in column.keys)
    for column in columns:
        few = max(2, _RARE_ANSWER * column.n_answers)
        rare = [k for k in column.keys if isinstance(k, str) and column.counts[k] <= few]
        odd = [k for k in rare if uses[k] < 3 and k not in map(answer_key, column.levels)]
        typed = [k for k in odd if not (is_scale_word(k) or is_amount(k) or leading_code(k))]
        rest = [key for key in column.keys if key not in typed]
        slight = 0 < sum(column.counts[k] for k in typed) <= max(1, 0.05 * column.n_answers)
        shared = len(rest) > 2 and all(uses[key] > 2 for key in rest)
        unordered = slight and not (column.listed or text_order(column.keys))
        if unordered and (shared or text_order(rest)):
            column.strays, column.keys = column.strays | dict.fromkeys(typed, Sign.WORDS), rest

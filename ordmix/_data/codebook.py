"""Each item's categories in order, learnt once from the data and then frozen."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints, group_sums
from ordmix._data.answers import (
    Key,
    Label,
    answer_key,
    as_label,
    is_non_answer,
    likely_missing_codes,
)
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.ordering import text_order
from ordmix._data.patterns import NO_ANSWER
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

# With more categories than this, a column must show that it is not an identifier or a measurement.
PLAUSIBLE_CATEGORIES = 12
_MOST_SPELLINGS = 40 * MAX_CATEGORIES  # more distinct values are refused without being read
_UNKNOWN = -2


class NotAnItemError(DataError):
    """The column cannot be an item, whatever options are given."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class UnorderedError(DataError):
    """The column is text with no evident order."""


class Column(NamedTuple):
    """A column as its distinct values, and each row's place among them: -1 for an empty cell."""

    name: Hashable
    values: list[Any]
    places: Ints
    ordered: bool

    @classmethod
    def of(cls, series: pd.Series) -> "Column":
        name, dtype = series.name, series.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            if len(dtype.categories) > _MOST_SPELLINGS:
                series = series.cat.remove_unused_categories()
            if len(values := series.cat.categories) <= _MOST_SPELLINGS:
                return cls(name, values.tolist(), series.cat.codes.to_numpy(), bool(dtype.ordered))
        if dtype.kind in "mMc":
            raise _not_an_item(
                name, "it holds complex numbers" if dtype.kind == "c" else "a date or time"
            )
        if isinstance(dtype, np.dtype) and dtype.kind == "i" and len(series):
            numbers = series.to_numpy()
            low, high = int(numbers.min()), int(numbers.max())
            if high - low < 2 * MAX_CATEGORIES:  # the usual case, which needs no hashing
                return cls(name, list(range(low, high + 1)), (numbers - low).astype(np.int8), False)
        try:
            places, distinct = pd.factorize(series)
        except TypeError:
            raise _not_an_item(name, "its cells hold lists or other containers") from None
        if len(distinct) > _MOST_SPELLINGS:
            raise _too_many(name, len(distinct), distinct[:20].tolist())
        return cls(name, distinct.tolist(), places, False)

    def totals(self, frequencies: Floats | None) -> Floats:
        return group_sums(self.places + np.intp(1), frequencies, len(self.values) + 1)[1:]


def _not_an_item(name: Hashable, reason: str, advice: str = "") -> NotAnItemError:
    return NotAnItemError(
        f"Column {name!r} cannot be an item: {reason}. {advice or 'Leave it out.'}", reason
    )


def _too_many(name: Hashable, n_values: int, examples: Sequence[Any]) -> NotAnItemError:
    keys = [key for key in map(answer_key, examples) if key is not None]
    if any(isinstance(key, str) for key in keys):
        kind = "free text, a timestamp or an identifier"
    elif all(float(key).is_integer() for key in keys):
        kind = "an identifier or a continuous measure"
    else:
        kind = "a continuous measure"
    reason = (
        f"it has {n_values:,} distinct values, such as {listing(examples[:3])}, so it looks like "
        f"{kind}"
    )
    advice = (
        f"An item has at most {MAX_CATEGORIES} categories. Leave it out, or group it with "
        "pandas.cut. If it holds counts, name it in freq_weights=."
    )
    if n_values <= MAX_CATEGORIES:
        advice += " If it is an ordinal item after all, declare its categories with levels=."
    return _not_an_item(name, reason, advice)


class Item(NamedTuple):
    name: Hashable
    labels: tuple[Label, ...]  # from low to high
    unused: tuple[Label, ...] = ()  # declared, but chosen by nobody in the fit
    missing: tuple[Label, ...] = ()

    def encode(self, column: Column, *, lenient: bool = False) -> Ints:
        """Codes from 0. If ``lenient``, an unknown answer counts as no answer."""
        lookup: dict[Any, int] = {answer_key(label): code for code, label in enumerate(self.labels)}
        lookup |= dict.fromkeys([None, *map(answer_key, self.missing)], NO_ANSWER)
        # Declared categories that differ only in case stay apart.
        exact: dict[Label, int] = {
            label: code for code, label in enumerate(self.labels) if isinstance(label, str)
        }
        fallback = NO_ANSWER if lenient else _UNKNOWN
        by_value = [
            exact.get(as_label(v), lookup.get(answer_key(v), fallback)) for v in column.values
        ]
        codes = np.array([*by_value, NO_ANSWER], np.int8)[column.places]
        if _UNKNOWN in by_value and (codes == _UNKNOWN).any():
            unknown = [
                as_label(column.values[k]) for k in np.unique(column.places[codes == _UNKNOWN])
            ]
            raise DataError(
                f"Item {self.name!r} has the unknown answer {listing(unknown)}; the model was "
                f"fitted with the categories {listing(self.labels, MAX_CATEGORIES)}. Recode it, "
                "or set it to NaN."
            )
        return codes


def per_item(option: Any, what: str, names: Sequence[Hashable]) -> list[list[Label] | None]:
    """An option given as one list for all items, or as a dict by item."""

    def as_list(values: Any) -> list[Label] | None:
        if values is None:
            return None
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        if what == "levels" and isinstance(values, set | frozenset):
            raise DataError("levels must be a list from low to high; a set has no order.")
        return [as_label(value) for value in values if answer_key(value) is not None]

    if not isinstance(option, Mapping):
        return [as_list(option)] * len(names)
    for name in option:
        if name not in names:
            raise DataError(
                f"{what} names {name!r}, which is not an item. {suggestion(name, names)}"
            )
    return [as_list(option.get(name)) for name in names]


def _distinct_answers(column: Column, chosen: Bools, missing: list[Label]) -> dict[Key, Label]:
    """The label of each answer that somebody gave; of several spellings, always the same one."""
    skipped = {None, *map(answer_key, missing)}
    answers: dict[Key, Label] = {}
    for value in sorted((column.values[k] for k in np.flatnonzero(chosen)), key=str):
        key = answer_key(value)
        if key is not None and key not in skipped:
            answers.setdefault(key, as_label(value))
    return answers


def _check_plausible(column: Column, answers: dict[Key, Label], n_answers: float) -> None:
    numbers = [key for key in answers if not isinstance(key, str)]
    if not np.isfinite(numbers).all():
        raise DataError(f"Item {column.name!r} has the value inf. Recode it, or set it to NaN.")
    finely_graded = sum(not (2 * number).is_integer() for number in numbers) > PLAUSIBLE_CATEGORIES
    mostly_unique = len(answers) > PLAUSIBLE_CATEGORIES and len(answers) > 0.6 * n_answers
    if len(answers) > MAX_CATEGORIES or finely_graded or mostly_unique:
        raise _too_many(column.name, len(answers), list(answers.values()))


def _evident_order(column: Column, answers: dict[Key, Label]) -> list[Label]:
    if not any(isinstance(key, str) for key in answers):
        return [
            answers[key] if isinstance(answers[key], bool) else as_label(key)
            for key in sorted(answers)
        ]
    order = text_order(list(answers))
    if order is None:
        labels = list(answers.values())
        raise UnorderedError(
            f"Item {column.name!r} has text answers with no evident order: "
            f"{listing(labels, MAX_CATEGORIES)}. Put them from low to high, and pass "
            f"levels={ {column.name: labels}!r}."
        )
    return [answers[key] for key in order]


def _declared_order(name: Hashable, levels: list[Label], answers: dict[Key, Label]) -> list[Label]:
    keys = [answer_key(level) for level in levels]
    if len(set(levels)) < len(levels):
        raise DataError(f"The levels of item {name!r} repeat a category: {listing(levels)}.")
    strays = [label for key, label in answers.items() if key not in keys]
    if strays:
        raise DataError(
            f"Item {name!r} has the answer {listing(strays)}, which is not among its levels "
            f"{listing(levels, MAX_CATEGORIES)}. Add it to levels=, or if it means no answer, "
            f"pass missing_values={strays[:12]!r}."
        )
    return levels


def non_answers(
    column: Column, totals: Floats, levels: list[Label] | None, missing: list[Label]
) -> list[Label]:
    """Answers such as "Don't know" that the user has declared neither missing nor a level."""
    answers = _distinct_answers(column, totals > 0, [*missing, *(levels or [])])
    return [label for key, label in answers.items() if is_non_answer(key)]


def learn_item(
    column: Column, totals: Floats, levels: list[Label] | None, missing: list[Label]
) -> Item:
    """The item that a column holds; ``totals`` counts the respondents with each of its values."""
    name, answers = column.name, _distinct_answers(column, totals > 0, missing)
    if levels is not None:
        order = _declared_order(name, levels, answers)
    elif column.ordered:
        order = list(dict.fromkeys(as_label(v) for v in column.values if answer_key(v) is not None))
    else:
        _check_plausible(column, answers, totals.sum())
        order = _evident_order(column, answers) if len(answers) > 1 else list(answers.values())
    missing_keys = set(map(answer_key, missing))
    order = [label for label in order if answer_key(label) not in missing_keys]
    if len(answers) > MAX_CATEGORIES:
        raise _too_many(name, len(answers), list(answers.values()))
    given = [label for label in order if answer_key(label) in answers]
    own_places = column._replace(places=np.flatnonzero(totals > 0))
    codes = Item(name, tuple(given), (), tuple(missing)).encode(own_places, lenient=True)
    labels = tuple(given[code] for code in np.unique(codes[codes >= 0]))
    if len(labels) < 2:
        reason = f"it is constant, always {labels[0]!r}" if labels else "it has no answers"
        raise _not_an_item(name, reason)
    unused = tuple(label for label in order if label not in labels)
    return Item(name, labels, unused, tuple(missing))


def doubts_about(item: Item) -> list[str]:
    """What looks like a mistake in the codes of an item whose levels were not declared."""
    keys = {key: label for label in item.labels if isinstance(key := answer_key(label), float)}
    if len(keys) < len(item.labels):
        codes = [str(label).split()[0].rstrip(".:)=") for label in item.labels]
        keys = {
            k: label
            for code, label in zip(codes, item.labels, strict=True)
            if isinstance(k := answer_key(code), float)
        }
        keys = keys if len(keys) == len(item.labels) else {}
    doubts = []
    if suspects := [keys[code] for code in likely_missing_codes(list(keys))]:
        doubts.append(
            f"Item {item.name!r} has the code {listing(suspects)}, far from its other answers, "
            "and it was fitted as a category. If it means no answer, pass "
            f"missing_values={suspects!r}."
        )
    odd = [label for key, label in keys.items() if not (4 * key).is_integer()]
    if odd and len(keys) - len(odd) >= 3 * len(odd):
        doubts.append(
            f"Item {item.name!r} has the value {listing(odd)} among whole numbers, and it was "
            f"fitted as a category. If it is an imputed mean, pass missing_values={odd!r}."
        )
    return doubts


class Codebook(NamedTuple):
    items: tuple[Item, ...]

    @property
    def names(self) -> list[Hashable]:
        return [item.name for item in self.items]

    @property
    def sizes(self) -> Ints:
        return np.array([len(item.labels) for item in self.items], np.int64)

    def frame_of(self, data: Any) -> pd.DataFrame:
        """New data as a frame: it may be a frame, one row as a Series or dict, or an array."""
        if isinstance(data, pd.DataFrame):
            return data
        if isinstance(data, pd.Series):
            return data.to_frame(0 if data.name is None else data.name).T
        if isinstance(data, Mapping):
            return pd.DataFrame(data if any(np.ndim(v) for v in data.values()) else [data])
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return pd.DataFrame(data)
        array = np.atleast_2d(data if isinstance(data, np.ndarray) else np.array(data, object))
        if array.ndim != 2 or array.shape[1] != len(self.items):
            raise DataError(
                f"New data must be a DataFrame, or an array with a column for each of the "
                f"{len(self.items)} items; got {type(data).__name__} of shape {np.shape(data)}."
            )
        return pd.DataFrame(array, columns=self.names)

    def encode(self, frame: pd.DataFrame, *, lenient: bool = False) -> Ints:
        codes = np.empty((len(frame), len(self.items)), np.int8, order="F")
        absent = [name for name in self.names if name not in frame.columns]
        if absent:
            raise DataError(
                f"The data lack the item {listing(absent)}. {suggestion(absent[0], frame.columns)}"
            )
        for i, item in enumerate(self.items):
            series = frame[item.name]
            if isinstance(series, pd.DataFrame):
                raise DataError(f"The column name {item.name!r} is duplicated. Rename or drop one.")
            codes[:, i] = item.encode(Column.of(series), lenient=lenient)
        return codes

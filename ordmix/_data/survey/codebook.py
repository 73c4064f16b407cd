"""Each item's categories in order, frozen at the fit, and the coding of answers by them.

An *item* is a question, or a column of the data. A category's *label* is the answer as the user
wrote it, and its *code* is its number from 0; NO_ANSWER is -1. Cells are matched with labels by
their *keys*, which are equal for 3, 3.0 and "3", and for text that differs in case or spacing.

A continuous item keeps its values. Its categories are three ranges: low, middle and high.
"""

import re
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.columns import Column
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import Key, Label, answer_key, as_label, key_codes
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.sliders import Ends, nearest_point
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.survey.exogenous import Exogenous
from ordmix._data.survey.measures import measured, ranges_of
from ordmix._data.survey.panel import Panel
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns, collapse
from ordmix._messages import Message, warn
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError, DataWarning

KINDS = ("ordinal", "continuous", "nominal")
_UNKNOWN = -2  # the code of an answer that is none of the item's categories
# "0", "No", "2 - never", "Unchecked" and their like.
_NEGATIVE = re.compile(
    r"\W*(\d\W+)?(0$|(no|not|non|nein|nee|false|never|un(checked|selected))\b)", re.I
)


def _is_negative(label: Label) -> bool:
    return bool(_NEGATIVE.match(str(label)))


class Item(NamedTuple):
    """One question and its categories. The fields' names are keys of saved models."""

    name: Hashable
    labels: tuple[Label, ...]  # from low to high
    unused: tuple[Label, ...] = ()  # declared, but chosen by nobody in the fit
    missing: tuple[Label, ...] = ()  # the values that mean no answer
    kind: str = "ordinal"  # one of KINDS
    marks: tuple[float, ...] = ()  # of a continuous item: the two values between its ranges
    question: str = ""
    points: tuple[int, ...] = ()  # the labels' places on their scale, from 1, if some are unused
    ends: Ends = ()  # of a slider, whose positions are rounded to its labels
    file_codes: tuple[tuple[Label, Label], ...] = ()  # each label with its number in the file

    @property
    def cuts(self) -> list[str]:
        """The names of the thresholds between the categories, such as "never/seldom"."""
        return [f"{low}/{high}" for low, high in pairwise(self.labels)]

    @property
    def scale_points(self) -> Floats:
        """A number for each category: its label if the labels are rising numbers, or its place."""
        if not any(isinstance(label, str) for label in self.labels):
            points = np.array(self.labels, float)
            if (np.diff(points) > 0).all():
                return points
        return np.array(self.points or range(1, len(self.labels) + 1), float)

    @property
    def yes_code(self) -> int:
        """The code of a binary item's affirmative answer, or of its second if that is unclear."""
        first, second = self.labels
        return 0 if _is_negative(second) and not _is_negative(first) else 1

    @property
    def is_yes_or_no(self) -> bool:
        return len(self.labels) == 2 and _is_negative(self.labels[1 - self.yes_code])

    @property
    def expected_points(self) -> Floats:
        """The scores whose mean is reported: the scale points, or of two answers, 1 for yes."""
        return np.eye(2)[self.yes_code] if len(self.labels) == 2 else self.scale_points

    def codes_of(self, series: pd.Series, *, lenient: bool = False) -> Ints:
        """Return the code of each answer in a column, as `encode` does, for any kind of item."""
        if self.kind == "continuous":
            return ranges_of(measured(series, self.missing), self.marks)
        return self.encode(Column.of(series), lenient=lenient)

    def _nearest_code(self, key: Key | None) -> int | None:
        """Return the nearest category to a point of the scale that nobody in the fit chose.

        Such a point is a declared level, or a whole number within one step of the fitted ones. The
        model has no threshold for it, so it falls in a neighbour's range. Anything else gives None.
        """
        if self.kind != "ordinal":
            return None
        points = self.scale_points
        is_numbered = list(points) == list(self.labels)
        unused = [answer_key(x) for x in self.unused if not is_non_answer(answer_key(x))]
        if is_numbered and isinstance(key, float):
            is_next_to_them = points[0] - 1 <= key <= points[-1] + 1 and key % 1 == 0
            is_on_slider = bool(self.ends) and self.ends[0] <= key <= self.ends[1]
            place = key if is_next_to_them or is_on_slider or key in unused else None
        elif key in unused and self.points:
            free_places = sorted(set(range(1, len(points) + len(unused) + 1)) - set(self.points))
            place = free_places[unused.index(key)]
        else:
            place = None
        return None if place is None else int(np.abs(points - place).argmin())

    def _value_codes(self, values: list[Any]) -> list[int]:
        """Return the code of each distinct value: a category's, NO_ANSWER or _UNKNOWN."""
        code_of_key = key_codes(self.labels)
        missing = {None, *map(answer_key, self.missing)}
        # The exact text comes first, so that declared categories that differ in case stay apart.
        code_of_text: dict[Label, int] = {
            x: code for code, x in enumerate(self.labels) if isinstance(x, str)
        }
        codes = []
        for value in values:
            key = answer_key(value)
            by_key = code_of_key.get(nearest_point(key, self.ends), _UNKNOWN)
            codes.append(code_of_text.get(as_label(value), NO_ANSWER if key in missing else by_key))
        return codes

    def _placed(self, column: Column, codes: list[int]) -> list[int]:
        """Return the values' codes, with a warning for unseen points and an error for the rest."""
        given = [k for k in np.unique(column.places) if k >= 0 and codes[k] == _UNKNOWN]
        nearest = {k: self._nearest_code(answer_key(column.values[k])) for k in given}
        if unknown := [as_label(column.values[k]) for k in given if nearest[k] is None]:
            raise DataError(
                f"Item {self.name!r} has the unknown answer {listing(unknown)}; the model was "
                f"fitted with the categories {listing(self.labels, MAX_CATEGORIES)}. Recode it, "
                "or set it to NaN."
            )
        placed = {k: code for k, code in nearest.items() if code is not None}
        if placed and not self.ends:
            pairs = (
                f"{as_label(column.values[k])!r} as {self.labels[x]!r}" for k, x in placed.items()
            )
            text = (
                "Item {column!r} has an answer that nobody gave in the fit, which was counted as "
                "the nearest: {pairs}. If it means no answer, set it to NaN."
            )
            warn(
                Message("unseen_answer", text, column=self.name, pairs=", ".join(pairs)),
                DataWarning,
            )
        return [placed.get(k, code) for k, code in enumerate(codes)]

    def encode(self, column: Column, *, lenient: bool = False) -> Ints:
        """Return each row's code. An unknown answer is an error, or if ``lenient``, no answer.

        ``column`` holds its distinct values and each row's index among them, so each value is
        looked up only once.
        """
        codes = self._value_codes(column.values)
        if _UNKNOWN in codes and not lenient:
            codes = self._placed(column, codes)
        # An empty cell has the index -1, which picks the last entry.
        return np.maximum(np.array([*codes, NO_ANSWER], np.int8), NO_ANSWER).take(column.places)


class Codebook(NamedTuple):
    """A model's items, grouped by kind in the order of KINDS."""

    items: tuple[Item, ...]
    given_order: tuple[int, ...] = ()  # their indices in the user's order, if that differs
    panel: Panel | None = None  # if the items are one outcome's waves
    exogenous: Exogenous = Exogenous()  # the predictors, which are the last continuous items

    def of_kind(self, *kinds: str) -> list[Item]:
        return [item for item in self.items if item.kind in kinds]

    @property
    def latent(self) -> list[Item]:
        """The items that the model gives a latent normal value."""
        return self.of_kind("ordinal", "continuous")

    @property
    def responses(self) -> list[Item]:
        """The items that the model explains: all but the predictors."""
        return [item for item in self.items if item.name not in self.exogenous.names]

    @property
    def names(self) -> list[Hashable]:
        return [item.name for item in self.items]

    @property
    def given_names(self) -> list[Hashable]:
        """The names in the user's order."""
        return [self.items[i].name for i in self.given_order] or self.names

    @property
    def sizes(self) -> Ints:
        """Each item's number of categories."""
        return np.array([len(item.labels) for item in self.items], np.int64)

    def with_items(self, items: Mapping[int, Item]) -> tuple["Codebook", list[int]]:
        """Return the codebook of some changed items, and the index that each of them had here.

        ``items`` maps the present index of each item that stays to what it becomes. Its kind may
        have changed, so the items are grouped afresh.
        """
        old_indices = sorted(items, key=lambda i: KINDS.index(items[i].kind))
        users_order = self.given_order or range(len(self.items))
        codebook = Codebook(
            items=tuple(items[i] for i in old_indices),
            given_order=tuple(old_indices.index(i) for i in users_order if i in items),
            panel=self.panel.of_waves(old_indices) if self.panel else None,
            exogenous=self.exogenous,
        )
        return codebook, old_indices

    def collapse(self, answers: Answers, weights: Floats) -> tuple[Patterns, Ints]:
        """Return the distinct rows of answers with their weights, and each row's index in them."""
        n_ordinal = len(self.of_kind("ordinal"))
        return collapse(answers.codes, weights, self.sizes, answers.values, n_ordinal)

    def frame_of(self, data: Any) -> pd.DataFrame:
        """Return answers that are to be classified as a frame, with a row for each respondent.

        They may be a frame, one row as a Series or dict, a dict of columns, a list of dicts, or an
        array with the items in the user's order. A growth model also takes long rows, one a wave.
        """
        frame = self._as_frame(as_pandas(data))
        if self.panel and self.panel.is_long(frame):
            wide = self.panel.widened(frame)
            by_wave = self.exogenous.by_wave(frame, self.panel, wide.index)
            wide[list(by_wave)] = by_wave
            frame = wide
        return self.exogenous.added_to(frame)

    def _as_frame(self, data: Any) -> pd.DataFrame:
        if isinstance(data, pd.DataFrame):
            return data
        if isinstance(data, pd.Series):
            return data.to_frame(0 if data.name is None else data.name).T
        if isinstance(data, Mapping):
            holds_columns = any(np.ndim(value) for value in data.values())
            return pd.DataFrame(data if holds_columns else [data])
        if isinstance(data, list) and data and isinstance(data[0], Mapping):
            return pd.DataFrame(data)
        array = np.atleast_2d(data if isinstance(data, np.ndarray) else np.array(data, object))
        if array.ndim != 2 or array.shape[1] != len(self.items):
            raise DataError(
                f"New data must be a DataFrame, or an array with a column for each of the "
                f"{len(self.items)} items; got {type(data).__name__} of shape {np.shape(data)}."
            )
        return pd.DataFrame(array, columns=self.given_names)

    def distinct(self, frame: pd.DataFrame) -> tuple[Answers, Ints]:
        """Code a frame's answers; return the distinct rows, and each row's index among them."""
        absent = [name for name in self.names if name not in frame.columns]
        if absent:
            raise DataError(
                f"The data lack the item {listing(absent)}. {suggestion(absent[0], frame.columns)}"
            )
        codes = np.empty((len(frame), len(self.items)), np.int8, order="F")
        for i, item in enumerate(self.items):
            series = frame[item.name]
            if isinstance(series, pd.DataFrame):
                raise DataError(f"The column name {item.name!r} is duplicated. Rename or drop one.")
            codes[:, i] = item.codes_of(series)
        answers = Answers(codes, self.values_in(frame))
        patterns, pattern_of_row = self.collapse(answers, np.ones(len(codes)))
        return patterns.answers, pattern_of_row

    def n_answers(self, answers: Answers) -> Ints:
        """Return how many items each row has answered. Predictors are no answers."""
        is_response = [name not in self.exogenous.names for name in self.names]
        return (answers.codes != NO_ANSWER)[:, is_response].sum(axis=1)

    def numbers_of(self, answers: Answers) -> Floats:
        """Return the answers as numbers, in the user's order of the items; NaN for no answer."""
        measurements = iter(answers.values.T)
        columns = []
        for item, codes in zip(self.items, answers.codes.T, strict=True):
            if item.kind == "continuous":
                columns.append(next(measurements))
            else:
                columns.append(np.where(codes == NO_ANSWER, np.nan, item.scale_points[codes]))
        if self.given_order:
            columns = [columns[i] for i in self.given_order]
        return np.column_stack(columns)

    def values_in(self, frame: pd.DataFrame) -> Floats:
        """Return the continuous items' values, (rows, continuous items); NaN for no answer."""
        columns = [measured(frame[item.name], item.missing) for item in self.of_kind("continuous")]
        return np.array(columns).reshape(len(columns), len(frame)).T

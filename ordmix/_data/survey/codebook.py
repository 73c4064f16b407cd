"""Each item's categories in order, frozen at the fit, and the coding of answers by them."""

import re
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Floats, Ints
from ordmix._data.answers.columns import Column
from ordmix._data.answers.frames import as_pandas
from ordmix._data.answers.keys import (
    Label,
    answer_key,
    as_label,
    key_codes,
)
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.survey.measures import measured, ranges_of
from ordmix._data.survey.panel import Panel
from ordmix._data.survey.patterns import NO_ANSWER, Answers, Patterns, collapse
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

KINDS = ("ordinal", "continuous", "nominal")
_UNKNOWN = -2
_NEGATIVE = re.compile(
    r"\W*(\d\W+)?(0$|(no|not|non|nein|nee|false|never|un(checked|selected))\b)", re.I
)


class Item(NamedTuple):
    name: Hashable
    labels: tuple[Label, ...]  # from low to high
    unused: tuple[Label, ...] = ()  # declared, but chosen by nobody in the fit
    missing: tuple[Label, ...] = ()
    kind: str = "ordinal"  # one of KINDS
    marks: tuple[float, ...] = ()  # of a continuous item, between its three ranges
    question: str = ""
    points: tuple[int, ...] = ()  # the labels' places on their scale, from 1, if some are unused

    @property
    def cuts(self) -> list[str]:
        return [f"{low}/{high}" for low, high in pairwise(self.labels)]

    @property
    def scale_points(self) -> Floats:
        """An ordinal item's own numbers if they rise, and otherwise 1, 2, 3 and so on."""
        if not any(isinstance(label, str) for label in self.labels):
            points = np.array(self.labels, float)
            if (np.diff(points) > 0).all():
                return points
        return np.array(self.points or range(1, len(self.labels) + 1), float)

    @property
    def yes_code(self) -> int:
        """Of an item with two answers: the affirmative one, or else the second."""
        first, second = (bool(_NEGATIVE.match(str(label))) for label in self.labels)
        return int(first or not second)

    @property
    def is_yes_or_no(self) -> bool:
        return len(self.labels) == 2 and bool(_NEGATIVE.match(str(self.labels[1 - self.yes_code])))

    @property
    def expected_points(self) -> Floats:
        """Their mean is the mean answer; of two answers, the share of yes."""
        return np.eye(2)[self.yes_code] if len(self.labels) == 2 else self.scale_points

    def codes_of(self, series: pd.Series, *, lenient: bool = False) -> Ints:
        if self.kind == "continuous":
            return ranges_of(measured(series, self.missing), self.marks)
        return self.encode(Column.of(series), lenient=lenient)

    def encode(self, column: Column, *, lenient: bool = False) -> Ints:
        """Codes from 0. If ``lenient``, an unknown answer counts as no answer."""
        lookup = key_codes(self.labels)
        lookup |= dict.fromkeys([None, *map(answer_key, self.missing)], NO_ANSWER)
        # Declared categories that differ only in case stay apart.
        exact: dict[Label, int] = {
            label: code for code, label in enumerate(self.labels) if isinstance(label, str)
        }
        fallback = NO_ANSWER if lenient else _UNKNOWN
        by_value = [
            exact.get(as_label(v), lookup.get(answer_key(v), fallback)) for v in column.values
        ]
        codes = np.array([*by_value, NO_ANSWER], np.int8).take(column.places)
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


class Codebook(NamedTuple):
    """The items are grouped by kind, in the order of KINDS."""

    items: tuple[Item, ...]
    given_order: tuple[int, ...] = ()  # their places as the user had them, if that differs
    panel: Panel | None = None  # if the items are one outcome's waves

    def of_kind(self, *kinds: str) -> list[Item]:
        return [item for item in self.items if item.kind in kinds]

    @property
    def latent(self) -> list[Item]:
        return self.of_kind("ordinal", "continuous")

    @property
    def given_names(self) -> list[Hashable]:
        return [self.items[i].name for i in self.given_order] or self.names

    def collapse(self, answers: Answers, weights: Floats) -> tuple[Patterns, Ints]:
        n_ordinal = len(self.of_kind("ordinal"))
        return collapse(answers.codes, weights, self.sizes, answers.values, n_ordinal)

    @property
    def names(self) -> list[Hashable]:
        return [item.name for item in self.items]

    @property
    def sizes(self) -> Ints:
        return np.array([len(item.labels) for item in self.items], np.int64)

    def frame_of(self, data: Any) -> pd.DataFrame:
        """New data as a frame: it may be a frame, one row as a Series or dict, or an array."""
        if isinstance(data := as_pandas(data), pd.DataFrame):
            return self.panel.widened(data) if self.panel else data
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
        return pd.DataFrame(array, columns=self.given_names)

    def distinct(self, frame: pd.DataFrame) -> tuple[Answers, Ints]:
        """The distinct patterns of codes in a frame, and each row's place among them."""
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
            codes[:, i] = item.codes_of(series)
        patterns, places = self.collapse(Answers(codes, self.values_in(frame)), np.ones(len(codes)))
        return patterns.answers, places

    def numbers_of(self, answers: Answers) -> Floats:
        """Return the answers as numbers, in the user's order of the items; NaN for no answer."""
        measurements = iter(answers.values.T)
        columns = [
            next(measurements)
            if item.kind == "continuous"
            else np.where(codes == NO_ANSWER, np.nan, item.scale_points[codes])
            for item, codes in zip(self.items, answers.codes.T, strict=True)
        ]
        return np.column_stack([columns[i] for i in self.given_order] or columns)

    def values_in(self, frame: pd.DataFrame) -> Floats:
        """Those of the continuous items."""
        columns = [measured(frame[item.name], item.missing) for item in self.of_kind("continuous")]
        return np.array(columns).reshape(len(columns), len(frame)).T

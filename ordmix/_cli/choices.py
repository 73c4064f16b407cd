"""All of a user's choices as one value, which the app edits, saves, undoes and runs.

They are held in full, and never as differences from what ordmix would suggest.
"""

import math
from collections.abc import Collection, Mapping
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import pandas as pd

from ordmix._data.answers.keys import Label, answer_key
from ordmix.exceptions import DataError

READING = ("sheet", "header", "encoding", "sep", "decimal")
ROLES = ("freq_weights", "weights", "psu", "strata", "group", "person", "wave", "outcome")
_GROWTH_LISTS = ("predictors", "time_varying")
LISTS = ("covariates", "outcomes", *_GROWTH_LISTS)
CODING = ("kind", "answers", "ordered", "missing_values", "merged")  # the fields of a `Column`
# These need no new fit.
FOLLOW_UPS = ("segments", "segment_by", "names", "typing_items", "title", "background")


class Column(NamedTuple):
    """What was chosen for one column. It is an item if it is ``ticked`` and has no other use."""

    ticked: bool
    kind: Literal["ordinal", "nominal", "continuous"]
    answers: tuple[Label, ...] = ()  # of its whole battery; from low to high, if ``ordered``
    ordered: bool = False
    missing_values: tuple[Label, ...] = ()
    merged: tuple[tuple[Label, ...], ...] = ()  # pairs: an answer, and the one that it counts as
    unused: tuple[Label, ...] = ()  # the battery's answers that this column lacks
    background: bool = False  # whether a report may show it, when it is no item
    question: str = ""
    scale: str = ""

    @property
    def kept_answers(self) -> list[Label]:
        gone = {*map(answer_key, self.missing_values), *(answer_key(x) for x, _ in self.merged)}
        return [answer for answer in self.answers if answer_key(answer) not in gone]

    @property
    def awaits_order(self) -> bool:
        return self.kind == "ordinal" and not self.ordered and bool(self.answers)

    @property
    def levels(self) -> list[Label]:
        if not self.ordered or self.kind == "continuous":
            return []
        lacking = set(self.unused) - {target for _, target in self.merged}
        return [answer for answer in self.kept_answers if answer not in lacking]


class RowFilter(NamedTuple):
    """The rows that one column keeps. As it is first made, that is all of them."""

    answers: tuple[Label, ...] | None = None  # None for any
    low: float | None = None
    high: float | None = None
    keeps_blanks: bool = True

    @property
    def has_range(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def ends(self) -> tuple[float, float]:
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        return low, high

    def kept_of(self, column: Column) -> list[Label]:
        return column.kept_answers if self.answers is None else list(self.answers)


class Naming(NamedTuple):
    """Names, with a profile of what each stood for, so that they pass only to its like."""

    of: Literal["clusters", "dimensions"]
    names: tuple[str, ...]
    profiles: tuple[Mapping[str, float], ...]  # by item


class Choices(NamedTuple):
    """The settings have the names of the library's options."""

    file: str
    columns: Mapping[str, Column] = {}
    sheet: str | None = None
    header: int | None = None  # 0 if there is none
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    wide: tuple[str, ...] = ()  # the stems, if the file is reshaped
    freq_weights: str | None = None
    weights: str | None = None
    psu: str | None = None
    strata: str | None = None
    group: str | None = None
    person: str | None = None
    wave: str | None = None
    where: Mapping[str, RowFilter] = {}
    covariates: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    response_style: Literal["none", "both", "extreme", "straight"] | None = None
    n_clusters: int | None = None
    outcome: str | None = None  # of growth classes, which then take the place of the questions
    degree: int = 1
    random: Literal["all", "slope", "intercept", "none"] = "all"
    segments: int | None = None
    segment_by: Literal["answers", "priorities"] = "answers"
    names: tuple[Naming, ...] = ()  # the latest first
    typing_items: int | None = None
    use_scales: bool = False  # without it, the columns' scales are kept but have no effect
    predictors: tuple[str, ...] = ()  # of a growth curve, as are the next
    time_varying: tuple[str, ...] = ()
    title: str = ""
    background: tuple[str, ...] = ()  # for the report; if there are none, ordmix chooses

    def setting(self, **values: Any) -> "Choices":
        """Return a copy with these values, each checked against its field's type."""
        return self._replace(**{name: typed(x, _HINTS[name], name) for name, x in values.items()})

    def taking(self, other: "Choices", names: Collection[str]) -> "Choices":
        """Return a copy that has the ``other`` choices' values of these fields."""
        return self._replace(**{name: getattr(other, name) for name in names})

    @property
    def of_the_fit(self) -> "Choices":
        """These choices without those that need no new fit."""
        return self.taking(Choices(""), FOLLOW_UPS)

    @property
    def is_growth(self) -> bool:
        return self.outcome is not None

    @property
    def growth_columns(self) -> tuple[str, ...]:
        return (*self.predictors, *self.time_varying) if self.is_growth else ()

    @property
    def number(self) -> int | None:
        """The number of clusters that the page's one control shows."""
        return self.n_clusters if self.is_growth else self.segments or self.n_clusters

    @property
    def shown_background(self) -> list[str]:
        items = set(self.items)
        return [name for name in self.background if name not in items]

    @property
    def used(self) -> list[str]:
        """The columns that have another use than as questions."""
        named = [getattr(self, role) for role in ROLES]
        named += [*self.covariates, *self.outcomes, *self.growth_columns]
        return [name for name in named if name is not None]

    @property
    def items(self) -> list[str]:
        if self.outcome is not None:
            return [self.outcome]
        used = set(self.used)
        return [name for name, column in self.columns.items() if column.ticked and name not in used]

    def within(self, names: Collection[str]) -> "Choices":
        """Return a copy without the settings that name any column but these."""
        changes: dict[str, Any] = {x: None for x in ROLES if getattr(self, x) not in names}
        for role in (*LISTS, "background"):
            changes[role] = tuple(name for name in getattr(self, role) if name in names)
        changes["where"] = {name: kept for name, kept in self.where.items() if name in names}
        return self._replace(**changes)

    def codebook_rows(self) -> list[dict[str, Any]]:
        """Return the rows of a codebook, with what else the app needs under further headings."""
        items = set(self.items)
        rows = []
        for name, column in self.columns.items():
            role = "background" if column.background else "other"
            row: dict[str, Any] = {"column": name, "role": "item" if name in items else role}
            row |= {"levels": column.levels, **column._asdict(), "own_scale": column.scale}
            if not self.use_scales:
                row["scale"] = ""
            if name == self.outcome and len(column.kept_answers) == 2:  # yes or no needs no order
                row["kind"] = "ordinal"
            rows.append(row)
        return rows

    def codebook(self) -> pd.DataFrame:
        return pd.DataFrame(self.codebook_rows())


_HINTS = get_type_hints(Choices)


def typed(value: Any, hint: Any, name: str) -> Any:
    """Return a value that JSON gave as the type ``hint``, or refuse it in the name of its field.

    Lists become tuples, and objects become the records that the hint declares.
    """
    origin = get_origin(hint)
    parts = get_args(hint)
    if origin in (Union, UnionType):
        plain = (x for x in parts if value in get_args(x) or type(value) is x)
        return typed(value, next(plain, parts[0]), name)
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(typed(x, parts[0], name) for x in value)
    if origin is Mapping and isinstance(value, dict):
        return {key: typed(x, parts[1], name) for key, x in value.items()}
    if hint in (Column, Naming, RowFilter) and isinstance(value, dict):
        hints = get_type_hints(hint)
        return hint(**{x: typed(value[x], hints[x], x) for x in hints if x in value})
    if (origin is Literal and value in parts) or type(value) is hint:
        return value
    raise DataError(f"{value!r} is no value for {name}.")

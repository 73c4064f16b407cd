"""All of a user's choices as one value, which the app edits, saves, undoes and runs."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import pandas as pd

from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.files.writing import atomic_text
from ordmix.exceptions import DataError

_FORMAT = "ordmix choices"
_VERSION = 1
READING = ("sheet", "header", "encoding", "sep", "decimal")
ROLES = ("freq_weights", "weights", "psu", "strata", "group", "person", "wave", "outcome")
LISTS = ("covariates", "outcomes")
FOLLOW_UPS = ("segments", "segment_by", "names", "typing_items")  # they need no new fit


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
    def levels(self) -> list[Label]:
        if not self.ordered or self.kind == "continuous":
            return []
        lacking = set(self.unused) - {target for _, target in self.merged}
        return [answer for answer in self.kept_answers if answer not in lacking]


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
    where: Mapping[str, tuple[Label, ...]] = {}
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
    def used(self) -> list[str]:
        """The columns that have another use than as questions."""
        named = [getattr(self, role) for role in ROLES]
        return [x for x in (*named, *self.covariates, *self.outcomes) if x is not None]

    @property
    def items(self) -> list[str]:
        if self.outcome is not None:
            return [self.outcome]
        used = set(self.used)
        return [name for name, column in self.columns.items() if column.ticked and name not in used]

    def within(self, names: Collection[str]) -> "Choices":
        """Return a copy without the settings that name any column but these."""
        gone: dict[str, Any] = {role: None for role in ROLES if getattr(self, role) not in names}
        gone |= {role: tuple(x for x in getattr(self, role) if x in names) for role in LISTS}
        return self._replace(
            where={x: kept for x, kept in self.where.items() if x in names}, **gone
        )

    def _records(self) -> list[dict[str, Any]]:
        """Return the rows of a codebook, with what else the app needs under further headings."""
        items = set(self.items)
        return [
            {
                "column": name,
                "role": "item" if name in items else "background" if column.background else "other",
                "levels": column.levels,
                **column._asdict(),
            }
            for name, column in self.columns.items()
        ]

    def codebook(self) -> pd.DataFrame:
        return pd.DataFrame(self._records())

    def save(self, path: Path) -> None:
        content = {"format": _FORMAT, "format_version": _VERSION, **self._asdict()}
        del content["columns"]
        content |= {"names": [x._asdict() for x in self.names], "columns": self._records()}
        with atomic_text(path) as file:
            json.dump(content, file, ensure_ascii=False, indent=1)


_HINTS = get_type_hints(Choices)


def typed(value: Any, hint: Any, name: str) -> Any:
    """Return a value that JSON gave as the type ``hint``, or refuse it in the name of its field.

    Lists become tuples, and objects become the records that the hint declares.
    """
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        plain = (x for x in parts if value in get_args(x) or type(value) is x)
        return typed(value, next(plain, parts[0]), name)
    if origin is tuple and isinstance(value, list | tuple):
        return tuple(typed(x, parts[0], name) for x in value)
    if origin is Mapping and isinstance(value, dict):
        return {key: typed(x, parts[1], name) for key, x in value.items()}
    if hint in (Column, Naming) and isinstance(value, dict):
        hints = get_type_hints(hint)
        return hint(**{x: typed(value[x], hints[x], x) for x in hints if x in value})
    if (origin is Literal and value in parts) or type(value) is hint:
        return value
    raise DataError(f"{value!r} is no value for {name}.")


def holds_choices(path: Path) -> bool:
    with path.open("rb") as file:
        return f'"{_FORMAT}"'.encode() in file.read(100)


def read_choices(path: Path) -> Choices:
    """Return the choices that `Choices.save` wrote."""
    if not holds_choices(path):
        raise DataError(f"{path.name} does not hold choices that ordmix's app saved.")
    try:
        content = json.loads(path.read_bytes())
        if content.pop("format_version") > _VERSION:
            raise DataError("A newer ordmix saved them. Upgrade ordmix.")
        del content["format"]
        content["columns"] = {record["column"]: record for record in content["columns"]}
        return Choices(content["file"]).setting(**content)
    except (ValueError, TypeError, KeyError) as error:
        cause = error if isinstance(error, DataError) else f"They are damaged ({error!r})."
        raise DataError(f"Cannot use the choices in {path.name}. {cause}") from None

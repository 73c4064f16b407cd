"""From the flags that name columns and answers to the library's options."""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.columns.table import fitting_scale
from ordmix._data.files.delimited import decode
from ordmix._data.intake.selectors import named_columns, split_list
from ordmix._data.survey.tables import count_columns
from ordmix._messages import Message
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError


def _column(name: str, frame: pd.DataFrame, flag: str) -> Hashable:
    columns = {str(column): column for column in frame.columns}
    if name not in columns:
        raise DataError(
            f"{flag} names {name!r}, which is not a column. {suggestion(name, columns)}"
        )
    return columns[name]


def _owners(text: str, columns: Sequence[Hashable]) -> list[Hashable]:
    """The columns named before an equals sign; none if it is part of an answer."""
    try:
        return named_columns([text], columns, "")
    except DataError:
        return []


class Lists(NamedTuple):
    """The values of a flag that holds for all items, or for some."""

    shared: list[list[str]]  # one for each use
    own: dict[Hashable, list[str]]

    @classmethod
    def parse(cls, uses: list[list[str]] | None, frame: pd.DataFrame) -> "Lists":
        lists, columns = cls([], {}), list(frame.columns)
        for words in uses or []:
            groups: list[tuple[list[Hashable], list[str]]] = [([], [])]
            for word in words:
                signs = [
                    k
                    for k, letter in enumerate(word)
                    if letter == "=" and _owners(word[:k], columns)
                ]
                if signs:
                    groups.append((_owners(word[: signs[-1]], columns), [word[signs[-1] + 1 :]]))
                else:
                    groups[-1][1].append(word)
            for owners, parts in groups:
                # One word is a list with commas; several words are taken as they are.
                values = (
                    split_list(parts[0])
                    if len(parts) == 1
                    else [part.strip() for part in parts if part.strip()]
                )
                lists.shared.extend([values] if values and not owners else [])
                for owner in owners:
                    lists.own.setdefault(owner, []).extend(values)
        return lists

    @property
    def joined(self) -> list[str]:
        return [value for values in self.shared for value in values]

    def both(self, name: Hashable) -> list[str]:
        return self.joined + self.own.get(name, [])


def _scales(frame: pd.DataFrame, levels: Lists, missing: Lists) -> list[list[Any]]:
    """The lists without an item, each of which goes to the columns whose answers it holds."""
    scales: list[list[Any]] = [*levels.shared, levels.joined] if levels.shared else []
    if scales and not any(
        fitting_scale(x, scales, missing.both(name)) for name, x in frame.items()
    ):
        raise DataError(f"--levels {listing(levels.joined)} fits the answers of no column.")
    return scales


def find_count(frame: pd.DataFrame, items: Sequence[Hashable]) -> Hashable | None:
    """A column named as counts are, in a file whose rows are distinct, as a table's cells are."""
    candidates = [name for name in count_columns(frame) if name not in items]
    if len(candidates) != 1 or frame.shape[1] < 3:
        return None
    counts = frame[candidates[0]]
    plainly = str(candidates[0]).strip().lower() == "count"
    return (
        candidates[0]
        if plainly
        or (counts.dtype.kind in "iuf" and not frame.drop(columns=candidates).duplicated().any())
        else None
    )


def data_options(frame: pd.DataFrame, flags: Namespace) -> tuple[dict[str, Any], list[str]]:
    """The options of an `Intake`, and remarks on what was guessed."""
    columns, remarks = list(frame.columns), list[str]()
    roles = {"freq_weights": "count", "weights": "weights", "psu": "psu", "strata": "strata"}
    roles |= {role: role for role in ("group", "person", "wave")}
    options: dict[str, Any] = {
        role: _column(name, frame, f"--{flag}")
        for role, flag in roles.items()
        if (name := getattr(flags, flag))
    }
    design = list(options.values())
    for name in ("items", "exclude", "nominal", "continuous", "outcomes", "replicate_weights"):
        if words := getattr(flags, name):
            options[name] = named_columns(words, columns, f"--{name.replace('_', '-')}")
    items = options.get("items", [])
    if not flags.count and (count := find_count(frame, [*items, *design])) is not None:
        options["freq_weights"] = count
        remarks.append(
            Message(
                "counts_found",
                "Column {column!r} is taken as the counts. If it is an item, name it in --items.",
                column=count,
            )
        )
    levels, missing = Lists.parse(flags.levels, frame), Lists.parse(flags.missing_values, frame)
    scale = flags.replicate_scale
    where = Lists.parse(flags.where, frame)
    if where.shared:
        column = where.joined[0].partition("=")[0]
        raise DataError(f"--where takes COLUMN=LIST. {suggestion(column, columns)}")
    rest = {
        "where": where.own or None,
        "factors": flags.model and decode(Path(flags.model).expanduser().read_bytes(), None),
        "levels": levels.own or None,
        "scales": _scales(frame, levels, missing),
        "missing_values": {name: missing.both(name) for name in columns}
        if missing.own
        else missing.joined or None,
        "replicate_scale": scale[0] if scale and len(scale) == 1 else scale,
        **{name: getattr(flags, name) for name in ("covariates", "codebook", "replicate_method")},
    }
    return options | {name: value for name, value in rest.items() if value is not None}, remarks


def search_options(flags: Namespace) -> dict[str, Any]:
    """Those of `fit` that were given."""
    names = ("penalty", "maxiter", "seed", "information", "likelihood")
    chosen = {"n_starts": flags.starts} | {name: getattr(flags, name, None) for name in names}
    return {name: value for name, value in chosen.items() if value is not None}

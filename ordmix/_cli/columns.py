"""From the flags that name columns and answers to the library's options.

A flag such as --levels lists answers for all the items, as in ``no,yes``, or for the columns before
an equals sign, its *owners*, as in ``q1:q5=no,yes``. It may be used several times.
"""

from argparse import Namespace
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.files.delimited import decode
from ordmix._data.intake.selectors import named_columns, split_list
from ordmix._data.survey.tables import count_columns
from ordmix._messages import Message
from ordmix._options import suggestion
from ordmix.exceptions import DataError

_FLAG_OF_ROLE = {
    "freq_weights": "count",
    **{role: role for role in ("weights", "psu", "strata", "group", "person", "wave")},
}


def _column(name: str, frame: pd.DataFrame, flag: str) -> Hashable:
    columns = {str(column): column for column in frame.columns}
    if name not in columns:
        raise DataError(
            f"{flag} names {name!r}, which is not a column. {suggestion(name, columns)}"
        )
    return columns[name]


def _owners(text: str, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns named before an equals sign; none if the sign is part of an answer."""
    try:
        return named_columns([text], columns, "")
    except DataError:
        return []


def _owned_words(
    words: Sequence[str], columns: Sequence[Hashable]
) -> list[tuple[list[Hashable], list[str]]]:
    """Split one use of a flag into its owners, each with the words that follow them.

    The words before any owner have none. An answer may hold an equals sign too, so a word is split
    at the last one that has columns before it.
    """
    groups: list[tuple[list[Hashable], list[str]]] = [([], [])]
    for word in words:
        signs = [k for k, letter in enumerate(word) if letter == "=" and _owners(word[:k], columns)]
        if signs:
            sign = signs[-1]
            groups.append((_owners(word[:sign], columns), [word[sign + 1 :]]))
        else:
            _, latest_words = groups[-1]
            latest_words.append(word)
    return groups


def _values(words: Sequence[str]) -> list[str]:
    """Return the answers in these words. One word is a list with commas; several are one each."""
    if len(words) == 1:
        return split_list(words[0])
    return [word.strip() for word in words if word.strip()]


class Lists(NamedTuple):
    """The values of a flag that holds for all items, or for some."""

    shared: list[list[str]]  # one for each use
    own: dict[Hashable, list[str]]

    @classmethod
    def parse(cls, uses: list[list[str]] | None, frame: pd.DataFrame) -> "Lists":
        lists = cls([], {})
        for use in uses or []:
            for owners, words in _owned_words(use, list(frame.columns)):
                values = _values(words)
                if values and not owners:
                    lists.shared.append(values)
                for owner in owners:
                    lists.own.setdefault(owner, []).extend(values)
        return lists

    @property
    def joined(self) -> list[str]:
        return [value for values in self.shared for value in values]

    def both(self, name: Hashable) -> list[str]:
        return self.joined + self.own.get(name, [])


def _scales(levels: Lists) -> list[list[Any]]:
    """Return the levels without an owner. Each list goes to the columns whose answers it holds."""
    return [*levels.shared, levels.joined] if levels.shared else []


def find_count(frame: pd.DataFrame, items: Sequence[Hashable]) -> Hashable | None:
    """Return the column of counts, if the file is plainly a frequency table.

    It is called "count"; or it has another such name, holds numbers, and the other columns never
    repeat a row, as a table's cells do not.
    """
    candidates = [name for name in count_columns(frame) if name not in items]
    if len(candidates) != 1 or frame.shape[1] < 3:
        return None
    (name,) = candidates
    if str(name).strip().lower() == "count":
        return name
    is_numeric = frame[name].dtype.kind in "iuf"
    return name if is_numeric and not frame.drop(columns=candidates).duplicated().any() else None


def _answer_options(frame: pd.DataFrame, flags: Namespace) -> dict[str, Any]:
    """Return the options of the flags that list answers: --where, --levels, --missing-values."""
    levels = Lists.parse(flags.levels, frame)
    missing = Lists.parse(flags.missing_values, frame)
    where = Lists.parse(flags.where, frame)
    if where.shared:
        column = where.joined[0].partition("=")[0]
        raise DataError(f"--where takes COLUMN=LIST. {suggestion(column, list(frame.columns))}")
    codes = {name: missing.both(name) for name in frame.columns} if missing.own else missing.joined
    return {
        "where": where.own or None,
        "levels": levels.own or None,
        "scales": _scales(levels),
        "missing_values": codes or None,
    }


def data_options(frame: pd.DataFrame, flags: Namespace) -> tuple[dict[str, Any], list[str]]:
    """Return the `DataOptions` that the flags give, by name, and remarks on what was guessed."""
    options: dict[str, Any] = {}
    for role, flag in _FLAG_OF_ROLE.items():
        if name := getattr(flags, flag):
            options[role] = _column(name, frame, f"--{flag}")
    with_a_role = list(options.values())
    for option in ("items", "exclude", "nominal", "continuous", "outcomes", "replicate_weights"):
        if words := getattr(flags, option):
            flag = "--" + option.replace("_", "-")
            options[option] = named_columns(words, list(frame.columns), flag)

    remarks: list[str] = []
    count = None if flags.count else find_count(frame, [*options.get("items", []), *with_a_role])
    if count is not None:
        options["freq_weights"] = count
        text = "Column {column!r} is taken as the counts. If it is an item, name it in --items."
        remarks.append(Message("counts_found", text, column=count))

    options |= _answer_options(frame, flags)
    if flags.model:
        options["factors"] = decode(Path(flags.model).expanduser().read_bytes(), None)
    if flags.dependent:
        columns = list(frame.columns)
        options["dependent"] = [named_columns([x], columns, "--dependent") for x in flags.dependent]
    scale = flags.replicate_scale
    options["replicate_scale"] = scale[0] if scale and len(scale) == 1 else scale
    for option in ("covariates", "codebook", "replicate_method"):
        options[option] = getattr(flags, option)
    return {name: value for name, value in options.items() if value is not None}, remarks


def search_options(flags: Namespace) -> dict[str, Any]:
    """Return the options of `fit` that were given."""
    names = ("penalty", "maxiter", "seed", "information", "likelihood")
    chosen = {"n_starts": flags.starts} | {name: getattr(flags, name, None) for name in names}
    return {name: value for name, value in chosen.items() if value is not None}

"""Which columns of a file are the items, and which holds the counts."""

import csv
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ordmix._data.answers import answer_key
from ordmix._data.categories import UnorderedError, learn_item, non_answers
from ordmix._data.columns import PLAUSIBLE_CATEGORIES, Column, NotAnItemError
from ordmix._data.limits import MAX_ITEMS, check_n_items
from ordmix._data.ordering import is_scale_word
from ordmix._data.tables import count_columns
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError

_NAMED_AS = {
    "an identifier": re.compile(
        r"(.*[ _.-])?id|(respondent|response|case|user)id|respondent|column1", re.IGNORECASE
    ),
    "a weight (see --weights)": re.compile(r"(.*[ _.-])?(weights?|wt|wgt)", re.IGNORECASE),
}


def _split(words: Sequence[str]) -> list[str]:
    """One word is a list with commas; several words are taken as they are."""
    parts = next(csv.reader(words, skipinitialspace=True), []) if len(words) == 1 else words
    return [part.strip() for part in parts if part.strip()]


def find_column(name: str, frame: pd.DataFrame, flag: str) -> Hashable:
    columns = {str(column): column for column in frame.columns}
    if name not in columns:
        raise DataError(
            f"{flag} names {name!r}, which is not a column. {suggestion(name, columns)}"
        )
    return columns[name]


def named_items(words: Sequence[str], frame: pd.DataFrame) -> list[Hashable]:
    known = set(map(str, frame.columns))
    names = [name for word in words for name in ([word] if word in known else _split([word]))]
    return [find_column(name, frame, "--items") for name in names]


class Lists(NamedTuple):
    """The values of a flag that holds for all items, or for single ones."""

    shared: list[Any]
    own: dict[Hashable, list[Any]]

    @classmethod
    def parse(cls, uses: list[list[str]] | None, frame: pd.DataFrame) -> "Lists":
        lists = cls([], {})
        for words in uses or []:
            groups: list[tuple[Hashable, list[str]]] = [(None, [])]
            for word in words:
                owner = max(
                    (name for name in frame.columns if word.startswith(f"{name}=")),
                    key=lambda name: len(str(name)),
                    default=None,
                )
                if owner is None:
                    groups[-1][1].append(word)
                else:
                    groups.append((owner, [word[len(str(owner)) + 1 :]]))
            for owner, parts in groups:
                (lists.shared if owner is None else lists.own.setdefault(owner, [])).extend(
                    _split(parts)
                )
        return lists

    def both(self, name: Hashable) -> list[Any]:
        return self.shared + self.own.get(name, [])

    def either(self, name: Hashable) -> list[Any] | None:
        return self.own.get(name) or self.shared or None


def find_count(frame: pd.DataFrame, items: Sequence[Hashable]) -> Hashable | None:
    """A column named as counts are, in a file whose rows are distinct, as a table's cells are."""
    found = [name for name in count_columns(frame) if name not in items]
    if len(found) != 1 or frame.shape[1] < 3:
        return None
    counts = frame[found[0]]
    plainly = str(found[0]).strip().lower() == "count"
    return (
        found[0]
        if plainly
        or (counts.dtype.kind in "iuf" and not frame.drop(columns=found).duplicated().any())
        else None
    )


class Choice(NamedTuple):
    levels: dict[Hashable, list[Any] | None]  # of each item
    left_out: dict[Hashable, str]  # with the reason


def choose_items(frame: pd.DataFrame, levels: Lists, missing: Lists) -> Choice:
    """The columns that can be items. Text without an order is an error if it looks like one."""
    choice, unordered, answers = Choice({}, {}), {}, {}
    for name, series in frame.items():
        try:
            column = Column.of(series)
            totals, keys = column.totals(None), set(map(answer_key, column.values))
            shared = (
                levels.shared
                if 2 * len(keys & set(map(answer_key, levels.shared))) >= len(keys)
                else None
            )
            declared = levels.own.get(name) or shared or None
            skipped = missing.both(name) + non_answers(column, totals, declared, missing.both(name))
            answers[name] = keys - {None, *map(answer_key, skipped)}
            n_categories = len(learn_item(column, totals, declared, skipped).labels)
        except NotAnItemError as error:
            choice.left_out[name] = error.reason
        except UnorderedError as error:
            unordered[name] = error
            choice.left_out[name] = (
                f"it is free text, or its answers ({listing(column.values, 3)}) need --levels to "
                "order them"
            )
        else:
            kinds = [kind for kind, pattern in _NAMED_AS.items() if pattern.fullmatch(str(name))]
            if kinds and name not in levels.own:
                choice.left_out[name] = f"by its name it is {kinds[0]}"
            elif n_categories > PLAUSIBLE_CATEGORIES and not (declared or column.ordered):
                choice.left_out[name] = (
                    f"it has {n_categories} distinct values, more than a rating scale; name it in "
                    "--items to use it"
                )
            else:
                choice.levels[name] = declared
        if len(choice.levels) > MAX_ITEMS:
            check_n_items(frame.shape[1] - len(choice.left_out))
    for name, unknown_order in unordered.items():
        alike = (
            len(answers[name] & answers[other])
            for other in (*choice.levels, *unordered)
            if other != name
        )
        on_a_scale = sum(not isinstance(key, str) or is_scale_word(key) for key in answers[name])
        like_an_item = 2 * max([on_a_scale, *alike]) > len(answers[name]) or len(choice.levels) < 2
        if like_an_item and len(answers[name]) <= PLAUSIBLE_CATEGORIES:
            raise unknown_order
    if len(choice.levels) < 2:
        reasons = "".join(
            f" {name!r}: {reason}." for name, reason in list(choice.left_out.items())[:8]
        )
        raise DataError(
            f"The model needs at least 2 items, and {len(choice.levels)} of the columns can be "
            f"one.{reasons}"
        )
    return choice

"""Naming columns by list, range or pattern, and writing lists of answers as one line."""

import csv
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from ordmix._options import suggestion
from ordmix.exceptions import DataError


def split_list(line: str) -> list[str]:
    return [
        part.strip() for part in next(csv.reader([line], skipinitialspace=True), []) if part.strip()
    ]


def _matching(word: Hashable, places: Mapping[Hashable, int]) -> Sequence[int]:
    """Return the places of this name, of those from one to another (a:b), or that fit * and ?."""
    text = str(word)
    if text in places:
        return [places[text]]
    for colon in re.finditer(":", text):
        first = places.get(text[: colon.start()].strip())
        last = places.get(text[colon.end() :].strip())
        if first is not None and last is not None:
            return range(min(first, last), max(first, last) + 1)
    pattern = re.compile(re.escape(text).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
    return [k for name, k in places.items() if pattern.fullmatch(str(name))]


def named_columns(words: Any, columns: Sequence[Hashable], option: str) -> list[Hashable]:
    """Return the columns that one word or several name, each once, for the option of this name.

    A word that names nothing as it stands is taken as a list with commas.
    """
    if words is None:
        return []
    if isinstance(words, str) or not isinstance(words, Iterable):
        words = [words]
    places: dict[Hashable, int] = {str(column): k for k, column in enumerate(columns)}
    chosen: list[int] = []
    for word in words:
        is_whole = not isinstance(word, str) or _matching(word, places)
        for part in [word] if is_whole else split_list(word):
            matches = _matching(part, places)
            if not matches:
                raise DataError(
                    f"{option} names {part!r}, which is not a column. {suggestion(part, columns)}"
                )
            chosen += matches
    return [columns[k] for k in dict.fromkeys(chosen)]


def as_ranges(names: Sequence[Hashable], columns: Sequence[Hashable]) -> list[Hashable]:
    """Return words that `named_columns` turns back into these names, with neighbours as a:b."""
    place = {column: k for k, column in enumerate(columns)}
    runs: list[list[Hashable]] = []
    for name in names:
        if runs and place[name] == place[runs[-1][-1]] + 1:
            runs[-1].append(name)
        else:
            runs.append([name])
    return [word for run in runs for word in (run if len(run) < 3 else [f"{run[0]}:{run[-1]}"])]

"""Columns answered on one scale. Their order and missing codes are judged together."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers import Key, Label, answer_key, as_label
from ordmix._data.columns import Column
from ordmix._data.ordering import leading_code, text_order
from ordmix._data.sentinels import is_sentinel, likely_missing_codes
from ordmix._data.stems import split_stems
from ordmix._data.vocabulary import is_doubt, is_non_answer, low_ends

_DENIAL = re.compile(r"(not?|never|none|nicht|nie|pas|jamais|nada|nunca|per niente|mai)\b")
_NUMBERED = re.compile(r"(.*?[^\W\d_].*?)[ _.#-]*(?:\d+[a-z]?(?:_?r)?|\[.*\])", re.IGNORECASE)


class Tally(NamedTuple):
    """A column's answers, without those that are declared missing."""

    column: Column
    labels: dict[Key, Label]  # of the answers given, in the column's order
    counts: dict[Key, float]
    strays: list[Label]  # those among them that are no point of a scale

    @classmethod
    def of(
        cls,
        column: Column,
        totals: Floats,
        missing: Sequence[Label],
        levels: Sequence[Label] | None = None,
    ) -> "Tally":
        skipped, keys = {None, *map(answer_key, missing)}, list(map(answer_key, column.values))
        labels: dict[Key, Label] = {}
        counts: dict[Key, float] = {}
        for key, value, total in zip(keys, column.values, totals.tolist(), strict=True):
            if total and key is not None and key not in skipped:
                labels[key] = min(as_label(value), labels.get(key, as_label(value)), key=str)
                counts[key] = counts.get(key, 0.0) + total
        placed = set(map(answer_key, levels or ())) | _midpoints(column, keys) | low_ends(labels)
        strays = [key for key in labels if is_non_answer(key) and key not in placed]
        words = [key for key in labels if isinstance(key, str) and key not in strays]
        if (
            len(words) > 1
            and not column.ordered
            and all(leading_code(key) is None for key in words)
        ):
            strays += [
                key
                for key in labels
                if isinstance(key, float)
                and (key < 0 or (key > 11 and is_sentinel(key)))
                and key not in placed
                and len(labels) - len(words) < 4
            ]
        return cls(column, labels, counts, [labels[key] for key in strays])

    @property
    def keys(self) -> list[Key]:
        return [key for key, label in self.labels.items() if label not in self.strays]

    def codes(self) -> dict[Key, float] | None:
        """Each answer's number: its own, its file's, or the one that it opens with."""
        declared = {answer_key(label): code for label, code in self.column.codes.items()}
        found = {
            key: declared.get(key, key) if self.column.ordered or isinstance(key, str) else key
            for key in self.keys
        }
        numbers = {key: leading_code(code) for key, code in found.items()}
        return (
            None
            if None in numbers.values()
            else {key: code for key, code in numbers.items() if code is not None}
        )


def _midpoints(column: Column, keys: list[Key | None]) -> set[Key | None]:
    """The doubts that a declared order puts between two answers, with no jump in the codes."""
    real = [k for k, key in enumerate(keys) if key is not None and not is_non_answer(key)]
    if not column.ordered or not real:
        return set()
    codes = [column.codes.get(value, k) for k, value in enumerate(column.values)]
    return {
        keys[k]
        for k in range(real[0] + 1, real[-1])
        if is_doubt(keys[k])
        and (not column.codes or codes[k] - codes[k - 1] == codes[k + 1] - codes[k])
    }


def families(names: Sequence[Hashable], questions: Sequence[str]) -> list[str]:
    """Each column's stem, or the prefix of its numbered name; "" if no other shares it."""
    stems = [
        stem
        for stem, _ in split_stems(
            [q or str(name) for name, q in zip(names, questions, strict=True)]
        )
    ]
    prefixes = [found[1] if (found := _NUMBERED.fullmatch(str(name))) else "" for name in names]
    counts = Counter(prefixes)
    return [
        stem or prefix * (counts[prefix] > 1) for stem, prefix in zip(stems, prefixes, strict=True)
    ]


def _core(tally: Tally) -> frozenset[Key]:
    keys = tally.keys
    numbers = [key for key in keys if isinstance(key, float)]
    return frozenset(keys) - set(likely_missing_codes(numbers) if len(numbers) == len(keys) else ())


def _span(core: frozenset[Key]) -> tuple[float, float] | None:
    numbers = [key for key in core if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers and len(numbers) == len(core) else None


def sibling_groups(tallies: Sequence[Tally], kin: Sequence[str]) -> list[list[int]]:
    """The places of the columns on each scale. ``kin`` are their `families`."""
    cores, homes = list(map(_core, tallies)), dict[frozenset[Key], list[int]]()
    for k in sorted(range(len(cores)), key=lambda k: -len(cores[k])):
        core, span = cores[k], _span(cores[k])
        home = core
        for scale, members in homes.items() if core not in homes else ():
            wider, shared = _span(scale), len(core & scale)
            # 1 to 4 may be a scale of its own, unless its name or place says not.
            if span and wider:
                related = (kin[k] and any(kin[j] == kin[k] for j in members)) or (
                    k - 1 in members and k + 1 in members
                )
                graded = len(core) > 2 or scale - core == {0.0}
                alike = span == wider or (
                    related and graded and len(core - scale) <= 1 and 2 * shared > len(scale)
                )
            else:
                words = sum(isinstance(key, str) for key in core & scale)
                alike = (
                    not span
                    and not wider
                    and words > 0
                    and (core <= scale or shared >= max(3, len(core) - 1))
                )
                alike = alike and (len(core) > 2 or len(scale) > 3)
            if alike:
                home = scale
                break
        homes.setdefault(home, []).append(k)
    return sorted((sorted(members) for members in homes.values()), key=min)


def shared_labels(group: Sequence[Tally]) -> dict[Key, Label]:
    return {key: tally.labels[key] for tally in reversed(group) for key in tally.keys}


def shared_order(group: Sequence[Tally]) -> list[Key] | None:
    """The evident order of all the group's answers."""
    keys = list(shared_labels(group))
    return sorted(keys) if _span(frozenset(keys)) else text_order(keys)


def places_among(tally: Tally, keys: Sequence[Key], most: int = 20_000) -> Ints:
    lookup: dict[Key | None, int] = {key: k for k, key in enumerate(keys)}
    return np.array([*(lookup.get(answer_key(v), -1) for v in tally.column.values), -1])[
        tally.column.places[:most]
    ]


def guessed_order(group: Sequence[Tally]) -> list[Key]:
    """For advice only: a scale's order follows the first axis of the siblings' two-way tables."""
    keys = sorted(shared_labels(group), key=str)
    inertia = np.zeros((len(keys), len(keys)))
    indicators = [
        places_among(tally, keys)[:, None] == np.arange(len(keys)) for tally in group[:12]
    ]
    margins = sum(part.sum(axis=0) for part in indicators) + 1e-9
    for first, second in combinations(indicators, 2):
        table = first.T @ second.astype(float)
        gaps = (
            table - np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1)
        ) / np.sqrt(np.outer(margins, margins))
        inertia += gaps @ gaps.T + gaps.T @ gaps
    if not inertia.any():
        return keys
    axis = np.linalg.eigh(inertia)[1][:, -1] / np.sqrt(margins)
    order = [keys[k] for k in np.argsort(axis * (1 if axis[0] <= axis[-1] else -1), kind="stable")]
    return order[::-1] if _DENIAL.match(str(order[-1])) else order

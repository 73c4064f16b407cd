"""Columns that are answered on one scale. Their order and their missing codes are judged together."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers import Key, Label, answer_key, as_label
from ordmix._data.columns import Column
from ordmix._data.ordering import leading_code, text_order
from ordmix._data.stems import split_stems
from ordmix._data.vocabulary import is_doubt, is_non_answer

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
        placed = set(map(answer_key, levels or ())) | _midpoints(column, keys)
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
        return [
            key
            for key, label in self.labels.items()
            if not any(label is stray for stray in self.strays)
        ]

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


def is_sentinel(value: float) -> bool:
    return value in (7, 8, 9) or bool(re.fullmatch(r"9+[4-9]|66+|77+|88+", f"{value:.0f}"))


def likely_missing_codes(values: Sequence[float]) -> list[float]:
    """Codes such as 99 or -9 that stand apart from the scale beside them."""
    ordered = sorted(values)
    found: list[float] = []
    below = sum(value < 0 for value in ordered)
    sentinels = 0
    while sentinels < len(ordered) and is_sentinel(ordered[-1 - sentinels]):
        sentinels += 1
    # The scale itself may hold negative numbers or a 9, so try every extent of it.
    for low in range(below + 1):
        for high in range(len(ordered) - sentinels, len(ordered) + 1):
            scale = ordered[low:high]
            if len(scale) < 2:
                continue
            step = max(b - a for a, b in pairwise(scale))
            gaps = [scale[0] - ordered[low - 1] if low else math.inf]
            gaps.append(ordered[high] - scale[-1] if high < len(ordered) else math.inf)
            outside = ordered[:low] + ordered[high:]
            # Nobody may have chosen the 0 of -2..2, or the 6 of 1..7 or the 8 of 1..9.
            unchosen = (
                outside == [7]
                or (outside == [9] and scale[-1] == 7)
                or (low and ordered[0] == -scale[-1])
            )
            if min(gaps) >= 2 * step and not unchosen and len(outside) > len(found):
                found = outside
    return found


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
            if (
                span and wider
            ):  # 1 to 4 may be a scale of its own, unless its name or place says not
                related = (kin[k] and any(kin[j] == kin[k] for j in members)) or (
                    k - 1 in members and k + 1 in members
                )
                alike = span == wider or (
                    related and len(core) > 2 and len(core - scale) <= 1 and 2 * shared > len(scale)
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


def _places(tally: Tally, keys: Sequence[Key], most: int = 20_000) -> Ints:
    lookup: dict[Key | None, int] = {key: k for k, key in enumerate(keys)}
    return np.array([*(lookup.get(answer_key(v), -1) for v in tally.column.values), -1])[
        tally.column.places[:most]
    ]


def guessed_order(group: Sequence[Tally]) -> list[Key]:
    """For advice only: the first axis of the siblings' two-way tables, which a scale's order follows."""
    keys = sorted(shared_labels(group), key=str)
    inertia = np.zeros((len(keys), len(keys)))
    indicators = [_places(tally, keys)[:, None] == np.arange(len(keys)) for tally in group[:12]]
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
    return [keys[k] for k in np.argsort(axis * (1 if axis[0] <= axis[-1] else -1), kind="stable")]


def _zero_is_no_answer(group: Sequence[Tally], counts: Counter[float]) -> bool:
    """A 0 that is far rarer than the scale's shape predicts, or that comes in whole rows."""
    if len(group) < 3 or min(counts) != 0 or not 3 <= max(counts) <= 9 or 4 * counts[0] > counts[1]:
        return False
    whole_rows = np.all([_places(tally, [0.0], 10**9) == 0 for tally in group], axis=0).sum()
    cliff = counts[1] >= 100 and counts[0] / counts[1] < 0.06 * min(
        counts[1] / max(counts[2], 1), 1
    )
    return bool(
        cliff
        or (
            whole_rows > (len(group) < 5)
            and whole_rows * len(group) >= 0.15 * counts[0]
            and 2 * counts[1] > counts[2]
        )
    )


class Suspect(NamedTuple):
    """An answer that is probably a code for no answer."""

    code: float
    label: Label
    why: str


def suspects(group: Sequence[Tally]) -> list[Suspect]:
    counts, labels = Counter[float](), dict[float, Label]()
    for tally in group:
        for key, code in (tally.codes() or {}).items():
            counts[code] += round(tally.counts[key])
            labels[code] = tally.labels[key]
    found = dict.fromkeys(likely_missing_codes(list(counts)), "far from the other answers")
    scale = sorted(set(counts) - set(found))
    worded = [code for code in scale if re.search(r"[^\W\d]", str(labels[code]))]
    if (
        len(worded) > 1
        and worded[0] == scale[0]
        and 0 < len(beyond := [c for c in scale if c > worded[-1]]) < 3
        and worded[-1] - worded[0] >= 3
    ):
        found |= dict.fromkeys(beyond, f"beyond the scale's end, {labels[worded[-1]]!r}")
    if (
        not worded
        and scale
        and _zero_is_no_answer(group, Counter({code: counts[code] for code in scale}))
    ):
        found[0.0] = f"which is rare beside a scale of 1 to {scale[-1]:g}"
    return [Suspect(code, labels[code], why) for code, why in found.items()]

"""What is decided for columns on one scale together: their order, codes and batteries."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ordmix._data.answers import Label, answer_key
from ordmix._data.ordering import is_amount, leading_code, word_order
from ordmix._data.siblings import Tally, shared_labels, shared_order
from ordmix._data.suspects import FAR, suspects
from ordmix._options import plural

LEAST_BATTERY = 3  # columns
_MOST_UNKNOWN_WORDS = 7
_WIDEST_STRIDE = 6  # Qualtrics writes four columns of timing


def _is_ranking(group: Sequence[Tally]) -> bool:
    if not 2 < len(group) <= len(shared_labels(group)):
        return False
    keys = [
        np.array([*(hash(answer_key(value)) for value in t.column.values), 0])[
            t.column.places[:500]
        ]
        for t in group
    ]
    rows = np.sort(np.transpose(keys), axis=1)[
        np.all([t.column.places[:500] >= 0 for t in group], axis=0)
    ]
    return len(rows) > 9 and bool((np.diff(rows) != 0).all(axis=1).mean() > 0.95)


class Scale(NamedTuple):
    """What is decided for siblings together."""

    levels: dict[Hashable, list[Label]]
    missing: list[Label]
    doubted: list[Label]
    worded: bool  # its words are those of a known rating scale
    size: int

    @classmethod
    def of(cls, group: Sequence[Tally], given: Mapping[Hashable, Sequence[Label]]) -> "Scale":
        odd, labels = suspects(group), shared_labels(group)
        coded = {
            label
            for tally in group
            for label in tally.column.codes
            if isinstance(label, str) and not label.lstrip("-").isdigit()
        }
        skipped = {answer_key(found.label) for found in odd}
        strays = list(dict.fromkeys(label for tally in group for label in tally.strays))
        keys = [key for key in labels if key not in skipped]
        known, evident, levels = word_order(keys), shared_order(group), {}
        for tally in group:
            own = [key for key in tally.keys if key not in skipped]
            order = (
                own
                if tally.column.ordered
                else evident or (shared_order([tally]) if len(group) > 1 else None) or []
            )
            if (
                known
                and tally.column.ordered
                and [k for k in known if k in own] not in (own, own[::-1])
            ):
                order = known
            name = tally.column.name
            levels[name] = list(
                given.get(name) or [labels[key] for key in order if key not in skipped]
            )
        doubted = [found.label for found in odd if found.label not in coded and found.why != FAR]
        return cls(
            levels, strays + [found.label for found in odd], doubted, known is not None, len(keys)
        )


def _interleaved(places: Sequence[int], kin: Sequence[str]) -> set[int]:
    """Those that follow a sibling at a steady stride, as items do between their timings."""
    found: set[int] = set()
    for run in zip(*(places[k:] for k in range(LEAST_BATTERY + 1)), strict=False):
        strides, families = set(np.diff(run)), {kin[k] for k in run}
        if len(strides) == len(families) == 1 and kin[run[0]] and max(strides) <= _WIDEST_STRIDE:
            found.update(run[1:])
    return found


def battery_runs(places: Sequence[int], kin: Sequence[str]) -> list[list[int]]:
    """Siblings in batteries: those that lie side by side, split by their stem or prefix."""
    stretches, steady = list[list[int]](), _interleaved(places, kin)
    for k in places:
        # A battery can have holes where an item has another scale, or no variance.
        near = stretches and k - stretches[-1][-1] <= (
            2 if not kin[k] else 1 + 4 * (len(kin[k]) > 1)
        )
        stretches += [] if near or k in steady else [[]]
        stretches[-1].append(k)
    runs: dict[tuple[int, str], list[int]] = {}
    for stretch in stretches:
        counts = Counter(kin[k] for k in stretch)
        for k in stretch:
            runs.setdefault((stretch[0], kin[k] * (counts[kin[k]] >= LEAST_BATTERY)), []).append(k)
    return list(runs.values())


def judge_run(
    run: Sequence[Tally], scale: Scale, n_siblings: int, related: bool
) -> tuple[bool, str]:
    """Whether these columns are items, and why."""
    worded_only = any(isinstance(key, str) for key in run[0].keys)
    if _is_ranking(run):
        return False, "it is part of a ranking, whose ranks are not independent ratings"
    if (
        scale.size > _MOST_UNKNOWN_WORDS
        and not scale.worded
        and all(leading_code(key) is None and not is_amount(key) for key in run[0].keys)
    ):
        return False, "its many answers look like a list of choices, not like a scale"
    # Unrelated yes/no facts often lie side by side.
    if len(run) >= (LEAST_BATTERY if scale.size > 2 or related else 2 * LEAST_BATTERY):
        return True, f"it is one of {len(run)} columns on the same {scale.size}-point scale"
    if scale.worded and scale.size > 2:
        return True, "its answers are those of a known rating scale"
    if (
        n_siblings >= LEAST_BATTERY
        and scale.size > 2
        and worded_only
        and all(scale.levels[t.column.name] for t in run)
    ):
        return True, f"it shares its scale with {plural(n_siblings - 1, 'other column')}"
    return False, "it shares no rating scale with a battery"

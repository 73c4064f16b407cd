"""What is usable in the data, but looks like a mistake or is worth a note."""

import math
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers import Key, Label, answer_key, is_non_answer
from ordmix._data.codebook import Codebook, Item
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.patterns import PairTables
from ordmix._options import listing
from ordmix.exceptions import DataError

_FEWEST_DESIGN_DF = 30


def _is_sentinel(value: float) -> bool:
    return value in (7, 8, 9) or bool(re.fullmatch(r"9+[6-9]|66+|77+|88+", f"{value:.0f}"))


def _likely_missing_codes(values: list[float]) -> list[float]:
    """Codes such as 99 or -9 that stand apart from the scale beside them."""
    ordered = sorted(values)
    found: list[float] = []
    below = sum(value < 0 for value in ordered)
    sentinels = 0
    while sentinels < len(ordered) and _is_sentinel(ordered[-1 - sentinels]):
        sentinels += 1
    # The scale itself may hold negative numbers or a 9, so try every extent of it.
    for low in range(below + 1):
        for high in range(len(ordered) - sentinels, len(ordered) + 1):
            scale = ordered[low:high]
            if len(scale) < 2:
                continue
            step = max(np.diff(scale))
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


def _leading_code(label: Label) -> Key | None:
    """Of 3, and of "3 - often"."""
    return answer_key(label.split()[0].rstrip(".:)=") if isinstance(label, str) else label)


def code_doubts(item: Item) -> list[str]:
    """For an item whose levels were not declared."""
    codes = {
        code: label for label in item.labels if isinstance(code := _leading_code(label), float)
    }
    if len(codes) < len(item.labels):
        return []
    doubts = []
    if suspects := [codes[code] for code in _likely_missing_codes(list(codes))]:
        doubts.append(
            f"Item {item.name!r} has the code {listing(suspects)}, far from its other answers, "
            "and it was fitted as a category. If it means no answer, pass "
            f"missing_values={suspects!r}."
        )
    odd = [label for code, label in codes.items() if not (4 * code).is_integer()]
    if odd and len(codes) - len(odd) >= 3 * len(odd):
        doubts.append(
            f"Item {item.name!r} has the value {listing(odd)} among whole numbers, and it was "
            f"fitted as a category. If it is an imputed mean, pass missing_values={odd!r}."
        )
    return doubts


def item_notes(item: Item) -> list[str]:
    notes = []
    if unused := [label for label in item.unused if not is_non_answer(answer_key(label))]:
        notes.append(
            f"Nobody chose {listing(unused)} on item {item.name!r}; it is left out of the fit."
        )
    if placed := [label for label in item.labels if is_non_answer(answer_key(label))]:
        notes.append(f"Item {item.name!r} has {listing(placed)} on its scale, as levels= asked.")
    return notes


def pair_doubts(codebook: Codebook, tables: PairTables) -> list[str]:
    """Pairs of items that agree, or disagree, perfectly, and pairs that nobody answered."""
    filled, sizes, names = tables.counts > 0, tables.sizes, codebook.names
    candidates = (filled.sum(axis=(2, 3)) == sizes[:, None]) & (sizes == sizes[:, None])
    candidates[[item.kind == "continuous" for item in codebook.items]] = False
    doubts = []
    for i, j in np.argwhere(np.triu(candidates, 1)):
        table = filled[i, j, : sizes[i], : sizes[j]]
        if table.diagonal().all() or table[::-1].diagonal().all():
            kind = "identical" if table.diagonal().all() else "identical once one is reversed"
            doubts.append(
                f"Items {names[i]!r} and {names[j]!r} are {kind}, which counts one answer twice "
                "and puts their correlation on its boundary. Leave one out."
            )
    apart = np.argwhere(np.triu(~filled.any(axis=(2, 3)), 1))
    if len(apart):
        pairs = listing(((names[i], names[j]) for i, j in apart), 4)
        doubts.append(
            f"Nobody answered both items of {pairs}, so their correlation is not determined."
        )
    return doubts


def count_doubts(
    frequencies: Floats | None, frame: pd.DataFrame, names: list[Hashable]
) -> list[str]:
    if (
        frequencies is None
        and len(frame) <= MAX_CATEGORIES
        and None not in [*frame.index.names, *frame.columns.names]
    ):
        return [
            "The data look like a cross-table, but each row was fitted as one respondent. For "
            "counts, use from_table."
        ]
    if frequencies is None or np.abs(frequencies - np.rint(frequencies)).max() < 1e-9:
        return [
            f"Column {name!r} was fitted as an item. If it holds counts, pass "
            f"freq_weights={name!r}."
            for name in names
            if str(name).lower() == "count"
        ]
    advice = "Give counts of respondents; sampling weights belong in weights=."
    if frequencies.sum() < 1.001:
        raise DataError(
            f"The counts add up to {frequencies.sum():.3g}, so they are proportions. {advice}"
        )
    return [
        "The counts are not whole numbers; errors and criteria take their sum, "
        f"{frequencies.sum():,.6g}, as the sample size. {advice}"
    ]


def design_notes(df: float) -> list[str]:
    if df >= _FEWEST_DESIGN_DF:
        return []
    return [
        f"The design has only {df:.0f} degrees of freedom (sampling units less strata). Intervals "
        "and tests allow for that, but errors and C-BIC are rough."
    ]

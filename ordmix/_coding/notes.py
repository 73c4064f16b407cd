"""What the coded data show that is worth a note."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ordmix._answers.keys import Label, answer_key, as_label, spellings
from ordmix._answers.limits import MAX_CATEGORIES
from ordmix._answers.ordering import leading_code
from ordmix._answers.vocabulary import is_non_answer
from ordmix._arrays import Floats
from ordmix._coding.codebook import Codebook, Item
from ordmix._coding.design import Design
from ordmix._coding.patterns import PairTables
from ordmix._options import listing, shortened
from ordmix.exceptions import DataError

_FEWEST_DESIGN_DF = 30


def item_notes(items: Sequence[Item], undeclared: Sequence[Hashable]) -> list[str]:
    """Items with the same remark share a note."""
    found: dict[str, list[Hashable]] = {}
    for item in items:
        if unused := [label for label in item.unused if not is_non_answer(answer_key(label))]:
            found.setdefault(
                f"Nobody chose {listing(unused)} on item \0; it is left out of the fit.", []
            ).append(item.name)
        if placed := [label for label in item.labels if is_non_answer(answer_key(label))]:
            found.setdefault(
                f"Item \0 has {listing(placed)} on its scale, where levels= or its file put it.", []
            ).append(item.name)
        keys = [answer_key(label) for label in item.labels]
        if (
            item.name in undeclared
            and len(keys) > 3
            and isinstance(keys[1], float)
            and all(
                isinstance(key, str) and leading_code(key) is None for key in (keys[0], keys[-1])
            )
        ):
            found.setdefault(
                (
                    f"The numbers of item \0 were taken to rise from {item.labels[0]!r} to "
                    f"{item.labels[-1]!r}."
                ),
                [],
            ).append(item.name)
    return [
        text.replace("\0", listing(map(shortened, names), 12 if len(str(names[0])) < 25 else 2))
        for text, names in found.items()
    ]


def pair_doubts(codebook: Codebook, tables: PairTables) -> list[str]:
    """Pairs of items that nobody answered."""
    filled, names, doubts = tables.counts > 0, codebook.names, []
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


def design_words(design: Design) -> str:
    parts = [] if design.weights is None else ["sampling weights"]
    for groups, noun in ((design.psu, "sampling units"), (design.strata, "strata")):
        if groups is not None:
            parts.append(f"{groups.max() + 1:,} {noun}")
    if design.replicates is not None:
        parts.append(f"{len(design.replicates)} replicate weights")
    return ", ".join(parts)


def design_notes(df: float) -> list[str]:
    if df >= _FEWEST_DESIGN_DF:
        return []
    return [
        f"The design has only {df:.0f} degrees of freedom (by units or replicates). Intervals "
        "and tests allow for that, but errors and C-BIC are rough."
    ]


def labelled_number_doubts(series: pd.Series, missing: Sequence[Label]) -> list[str]:
    """For a number in use, some of whose values its file labels as no answer."""
    labels = (
        series.attrs.get("codes", {}).get(series.name, {}) if series.dtype.kind in "iuf" else {}
    )
    skipped = set(map(answer_key, spellings(series, missing)))
    found = {
        as_label(code): label
        for label, code in labels.items()
        if (is_non_answer(answer_key(label)) or code < 0)
        and code not in skipped
        and (series == code).any()
    }
    return [
        f"Column {series.name!r} was used as numbers, among them {listing(found.items(), 4)}. If "
        f"they mean no answer, pass missing_values={list(found)!r}."
    ] * bool(found)

"""What the coded data show that is worth a note."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.keys import Label, answer_key, as_label, spellings
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.ordering import leading_code, text_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns.evidence import LONGEST_SCALE
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.design import Design
from ordmix._data.survey.patterns import PairTables
from ordmix._data.survey.tables import count_columns
from ordmix._messages import Advice, Message
from ordmix._options import listing, shortened
from ordmix.exceptions import DataError

_FEWEST_DESIGN_DF = 30
_MOST_TABLE_ITEMS = 10
_MOST_LISTED_CELLS = 5000
_ITEM_NOTES = {
    "unchosen_answer": "Nobody chose {answers} on item {columns}; it is left out of the fit.",
    "non_answer_on_scale": (
        "Item {columns} has {answers} on its scale, where {levels} or its file put it."
    ),
    "assumed_direction": "The numbers of item {columns} were taken to rise from {answers}.",
    "arbitrary_direction": (
        "The two answers of item {columns} have no evident order, and were taken as {answers}. "
        "The other order would change only signs."
    ),
}


def item_notes(items: Sequence[Item], undeclared: Sequence[Hashable]) -> list[str]:
    """Items with the same remark share a note."""
    owners: dict[tuple[str, str], list[Hashable]] = {}
    for item in items:
        keys, answers = [answer_key(label) for label in item.labels], {}
        answers["unchosen_answer"] = listing(
            x for x in item.unused if not is_non_answer(answer_key(x))
        )
        answers["non_answer_on_scale"] = listing(
            x for x in item.labels if is_non_answer(answer_key(x))
        )
        ends = all(
            isinstance(key, str) and leading_code(key) is None for key in keys[:: len(keys) - 1]
        )
        if item.name in undeclared and len(keys) > 3 and isinstance(keys[1], float) and ends:
            answers["assumed_direction"] = f"{item.labels[0]!r} to {item.labels[-1]!r}"
        if (
            item.name in undeclared
            and len(keys) == 2
            and not text_order([key for key in keys if key is not None])
        ):
            answers["arbitrary_direction"] = f"{item.labels[0]!r} below {item.labels[1]!r}"
        for code, text in answers.items():
            if text:
                owners.setdefault((code, text), []).append(item.name)
    notes: list[str] = []
    for (code, text), names in owners.items():
        columns = listing(map(shortened, names), 12 if len(str(names[0])) < 25 else 2)
        notes.append(Message(code, _ITEM_NOTES[code], columns=columns, answers=text))
    return notes


def pair_doubts(codebook: Codebook, tables: PairTables) -> list[str]:
    """Pairs of items that nobody answered."""
    filled, names, doubts = tables.counts > 0, codebook.names, list[str]()
    apart = np.argwhere(np.triu(~filled.any(axis=(2, 3)), 1))
    if len(apart):
        pairs = listing(((names[i], names[j]) for i, j in apart), 4)
        doubts.append(
            Message(
                "never_asked_together",
                "Nobody answered both items of {pairs}, so their correlation is not determined.",
                pairs=pairs,
            )
        )
    return doubts


def _counts_cells(frame: pd.DataFrame, items: list[Hashable], name: Hashable) -> bool:
    """Whether an item looks like the counts of a table, whose cells the other items list.

    Under a name such as Freq, it is enough that each cell comes equally often, or that the item
    has too many values for a rating. Under any other, every possible cell must come just once.
    """
    others = [other for other in items if other != name]
    if not 1 < len(others) <= _MOST_TABLE_ITEMS or frame[name].dtype.kind not in "iuf":
        return False
    if name in count_columns(frame):
        repeats = frame.groupby(others, observed=True).size()
        return repeats.nunique() == 1 or frame[name].nunique() > LONGEST_SCALE
    if len(frame) > _MOST_LISTED_CELLS:
        return False
    n_cells = math.prod(frame[other].nunique() for other in others)
    return n_cells == len(frame) and not frame.duplicated(others).any()


def count_doubts(
    frequencies: Floats | None, frame: pd.DataFrame, names: list[Hashable]
) -> list[str]:
    if (
        frequencies is None
        and len(frame) <= MAX_CATEGORIES
        and None not in [*frame.index.names, *frame.columns.names]
    ):
        return [
            Message(
                "cross_table",
                "The data look like a cross-table, but each row was fitted as one respondent.",
                Advice("For counts, use {from_table}."),
            )
        ]
    if frequencies is None or np.abs(frequencies - np.rint(frequencies)).max() < 1e-9:
        return [
            Message(
                "counts_as_item",
                "Column {column!r} was fitted as an item.",
                Advice("If it holds counts, pass {freq_weights}.", freq_weights=name),
                column=name,
            )
            for name in names
            if str(name).lower() == "count"
            or (frequencies is None and _counts_cells(frame, names, name))
        ]
    advice = Advice("Give counts of respondents; sampling weights belong in {weights}.")
    if frequencies.sum() < 1.001:
        raise DataError(
            Message(
                "proportions",
                "The counts add up to {total:.3g}, so they are proportions.",
                advice,
                total=frequencies.sum(),
            )
        )
    return [
        Message(
            "fractional_counts",
            "The counts are not whole numbers; errors and criteria take their sum, {total:,.6g}, "
            "as the sample size.",
            advice,
            total=frequencies.sum(),
        )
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
        Message(
            "few_design_df",
            "The design has only {df:.0f} degrees of freedom (by units or replicates). Intervals "
            "and tests allow for that, but errors and C-BIC are rough.",
            df=df,
        )
    ]


def labelled_number_doubts(series: pd.Series, missing: Sequence[Label]) -> list[str]:
    """For a number in use, some of whose values its file labels as no answer."""
    labels = (
        series.attrs.get("codes", {}).get(series.name, {}) if series.dtype.kind in "iuf" else {}
    )
    skipped = set(map(answer_key, spellings(series, missing)))
    by_item = {
        as_label(code): label
        for label, code in labels.items()
        if (is_non_answer(answer_key(label)) or code < 0)
        and code not in skipped
        and (series == code).any()
    }
    return (
        [
            Message(
                "labelled_codes_as_numbers",
                "Column {column!r} was used as numbers, among them {codes}.",
                Advice(
                    "If they mean no answer, pass {missing_values}.",
                    missing_values=list(by_item),
                ),
                column=series.name,
                codes=listing(by_item.items(), 4),
            )
        ]
        if by_item
        else []
    )

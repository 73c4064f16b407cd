"""What the coded data show that the user should be told.

A *note* is shown in the summary, and a *doubt* is raised as a warning too. Each function returns a
list of them, which is empty if there is nothing to say. An *item* is a question, and its *labels*
are its answers from low to high. A label's *key* is a float if it is a number, and otherwise its
text in a standard form. A *non-answer* is a label such as "Don't know".
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ordmix._arrays import Floats
from ordmix._data.answers.keys import Label, answer_key, as_label, file_codes, spellings
from ordmix._data.answers.limits import MAX_CATEGORIES
from ordmix._data.answers.ordering import leading_code, text_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns.policies import ANSWERS
from ordmix._data.survey.codebook import Codebook, Item
from ordmix._data.survey.design import Design
from ordmix._data.survey.patterns import PairTables
from ordmix._data.survey.policies import INPUT, TABLES
from ordmix._data.survey.tables import count_columns
from ordmix._messages import Advice, Message
from ordmix._options import listing
from ordmix.exceptions import DataError

_LONG_NAME = 25  # characters; a note lists only two items with such names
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


def _remarks(item: Item, *, order_was_inferred: bool) -> dict[str, str]:
    """Return the codes of the _ITEM_NOTES that an item needs, each with the answers to name."""
    remarks = {}
    unchosen = [label for label in item.unused if not is_non_answer(answer_key(label))]
    if unchosen:
        remarks["unchosen_answer"] = listing(unchosen)
    non_answers = [label for label in item.labels if is_non_answer(answer_key(label))]
    if non_answers:
        remarks["non_answer_on_scale"] = listing(non_answers)
    if not order_was_inferred:
        return remarks

    keys = [answer_key(label) for label in item.labels]
    # In "never, 2, 3, always", nothing but convention says that "never" is next to 2.
    ends_are_words = all(
        isinstance(key, str) and leading_code(key) is None for key in (keys[0], keys[-1])
    )
    if len(keys) > 3 and isinstance(keys[1], float) and ends_are_words:
        remarks["assumed_direction"] = f"{item.labels[0]!r} to {item.labels[-1]!r}"
    if len(keys) == 2 and not text_order([key for key in keys if key is not None]):
        remarks["arbitrary_direction"] = f"{item.labels[0]!r} below {item.labels[1]!r}"
    return remarks


def item_notes(items: Sequence[Item], undeclared: Sequence[Hashable]) -> list[str]:
    """Return the notes on how the items' scales were read. Items with the same remark share one.

    ``undeclared`` names the items whose order was inferred from their labels.
    """
    names_by_remark: dict[tuple[str, str], list[Hashable]] = {}
    for item in items:
        remarks = _remarks(item, order_was_inferred=item.name in undeclared)
        for code, answers in remarks.items():
            names_by_remark.setdefault((code, answers), []).append(item.name)
    notes: list[str] = []
    for (code, answers), names in names_by_remark.items():
        are_short = len(str(names[0])) < _LONG_NAME
        columns = listing(names, 12 if are_short else 2)
        notes.append(Message(code, _ITEM_NOTES[code], columns=columns, answers=answers))
    return notes


def pair_doubts(codebook: Codebook, tables: PairTables) -> list[str]:
    """Return a doubt about the pairs of items whose two-way tables are empty."""
    is_empty = ~(tables.counts > 0).any(axis=(2, 3))
    empty_pairs = np.argwhere(np.triu(is_empty, 1))
    if not len(empty_pairs):
        return []
    names = codebook.names
    doubt = Message(
        "never_asked_together",
        "Nobody answered both items of {pairs}, so their correlation is not determined.",
        pairs=listing(((names[i], names[j]) for i, j in empty_pairs), 4),
    )
    return [doubt]


def _looks_like_counts(frame: pd.DataFrame, items: list[Hashable], name: Hashable) -> bool:
    """Return whether an item looks like the counts of a table, whose cells the other items list.

    Under a name such as Freq, it is enough that each cell comes equally often, or that the item
    has too many values for a rating. Under any other, every possible cell must come just once.
    """
    others = [other for other in items if other != name]
    if not 1 < len(others) <= TABLES.most_items_beside_counts:
        return False
    if frame[name].dtype.kind not in "iuf":
        return False
    if name in count_columns(frame):
        rows_per_cell = frame.groupby(others, observed=True).size()
        return rows_per_cell.nunique() == 1 or frame[name].nunique() > ANSWERS.longest_scale
    if len(frame) > TABLES.most_listed_cells:
        return False
    n_cells = math.prod(frame[other].nunique() for other in others)
    return n_cells == len(frame) and not frame.duplicated(others).any()


def _counts_as_item(name: Hashable) -> Message:
    return Message(
        "counts_as_item",
        "Column {column!r} was fitted as an item.",
        Advice("If it holds counts, pass {freq_weights}.", freq_weights=name),
        column=name,
    )


def _fractional_counts(total: float) -> Message:
    """Return the doubt about counts that are not whole, or refuse them if they are proportions."""
    advice = Advice("Give counts of respondents; sampling weights belong in {weights}.")
    if total < 1.001:  # 1, but for rounding
        template = "The counts add up to {total:.3g}, so they are proportions."
        raise DataError(Message("proportions", template, advice, total=total))
    return Message(
        "fractional_counts",
        "The counts are not whole numbers; errors and criteria take their sum, {total:,.6g}, "
        "as the sample size.",
        advice,
        total=total,
    )


def count_doubts(
    frequencies: Floats | None, frame: pd.DataFrame, names: list[Hashable]
) -> list[str]:
    """Return the doubts about how many respondents each row stands for.

    ``frequencies`` are the user's counts, if any were given, and ``names`` are the items. Without
    counts, the doubt is that the data are really a frequency table. With them, it is that they are
    not whole numbers.
    """
    called_count = [name for name in names if str(name).lower() == "count"]
    if frequencies is not None:
        are_whole = np.abs(frequencies - np.rint(frequencies)).max() < 1e-9
        if not are_whole:
            return [_fractional_counts(frequencies.sum())]
        return [_counts_as_item(name) for name in called_count]

    both_axes_are_named = None not in [*frame.index.names, *frame.columns.names]
    if both_axes_are_named and len(frame) <= MAX_CATEGORIES:
        doubt = Message(
            "cross_table",
            "The data look like a cross-table, but each row was fitted as one respondent.",
            Advice("For counts, use {from_table}."),
        )
        return [doubt]
    return [
        _counts_as_item(name)
        for name in names
        if name in called_count or _looks_like_counts(frame, names, name)
    ]


def design_words(design: Design) -> str:
    """Describe the sampling design, as in "sampling weights, 30 sampling units, 15 strata"."""
    parts = [] if design.weights is None else ["sampling weights"]
    for groups, noun in ((design.psu, "sampling units"), (design.strata, "strata")):
        if groups is not None:
            parts.append(f"{groups.max() + 1:,} {noun}")
    if design.replicates is not None:
        parts.append(f"{len(design.replicates)} replicate weights")
    return ", ".join(parts)


def design_notes(df: float) -> list[str]:
    """Return a note if the design has too few degrees of freedom for a stable variance."""
    if df >= INPUT.fewest_design_df:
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
    """Return a doubt if a numeric column holds values that its file labels as no answer.

    An example is an age of 99 that an SPSS file labels "Refused". Any labelled negative value is
    suspect too. Those that the user has declared ``missing`` are not.
    """
    if series.dtype.kind not in "iuf":
        return []
    declared = set(map(answer_key, spellings(series, missing)))
    suspects = {
        as_label(code): label
        for label, code in file_codes(series).items()
        if (is_non_answer(answer_key(label)) or code < 0)
        and code not in declared
        and (series == code).any()
    }
    if not suspects:
        return []
    doubt = Message(
        "labelled_codes_as_numbers",
        "Column {column!r} was used as numbers, among them {codes}.",
        Advice("If they mean no answer, pass {missing_values}.", missing_values=list(suspects)),
        column=series.name,
        codes=listing(suspects.items(), 4),
    )
    return [doubt]

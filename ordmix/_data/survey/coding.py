"""From a frame and its judgement to coded patterns and a design."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers.columns import Column
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns.judgement import Absence, Entry, Flaw, Judgement, Reason
from ordmix._data.columns.names import hint
from ordmix._data.survey import notes as noting
from ordmix._data.survey.codebook import KINDS, Codebook, Item
from ordmix._data.survey.measures import RANGES, marks_of, measured, ranges_of, spike_doubts
from ordmix._data.survey.patterns import Answers
from ordmix._data.survey.repeats import repeats
from ordmix._data.survey.replicates import read_replicates, stray_replicate_notes
from ordmix._data.survey.skips import filter_items
from ordmix._data.survey.survey import Facts, Rows, Survey
from ordmix._data.survey.totals import find_totals, totals_as_answers
from ordmix._data.survey.weights import (
    DESIGN_OPTIONS,
    amounts,
    column_of,
    first_row,
    make_design,
    names_column,
)
from ordmix._messages import Advice, Message
from ordmix._options import check_choice, listing, plural
from ordmix.exceptions import DataError


class Coded(NamedTuple):
    survey: Survey | None  # if any row is left
    absent: dict[Absence, tuple[Bools, int]]  # with their number of respondents


def _item(column: Column, entry: Entry, totals: Floats) -> Item:
    """Its categories are those of its levels that somebody in the fit gave."""
    missing = tuple(entry.missing_values)
    skipped = set(map(answer_key, missing))
    order = entry.levels or sorted(entry.answers, key=lambda label: str(label).casefold())
    order = [label for label in order if answer_key(label) not in skipped]
    given = column._replace(places=np.flatnonzero(totals > 0))
    codes = Item(column.name, tuple(order), (), missing).encode(given, lenient=True)
    labels = tuple(order[code] for code in np.unique(codes[codes >= 0]))
    if len(labels) < 2:
        reason = f"it is constant, always {labels[0]!r}" if labels else "it has no answers"
        raise DataError(f"Column {column.name!r} cannot be an item: {reason}. Leave it out.")
    order = order if entry.declared else list(labels)
    unused = tuple(label for label in order if label not in labels)
    scale = [label for label in order if label in labels or not is_non_answer(answer_key(label))]
    points = tuple(scale.index(label) + 1 for label in labels) if len(scale) > len(labels) else ()
    return Item(column.name, labels, unused, missing, entry.kind, (), entry.question, points)


def _count_blanks(
    columns: Sequence[Column], entries: Mapping[Hashable, Entry], index: pd.Index, refused: Bools
) -> Ints:
    """Each row's missing answers. It is an error if one of the ``refused`` rows has any."""
    n_blank = np.zeros(len(index), np.uint16)
    for column in columns:
        skipped = {None, *map(answer_key, entries[column.name].missing_values)}
        by_value = np.array([*(answer_key(value) in skipped for value in column.values), True])
        # Most columns have no missing-value code, and a comparison is faster than a look-up.
        blank = by_value.take(column.places) if by_value[:-1].any() else column.places < 0
        if (faulty := blank & refused).any():
            raise DataError(
                f"Item {column.name!r} has {faulty.sum():,} missing answers, the first in "
                f'{first_row(index, faulty)}. Pass missing="available" to use the '
                'answers that were given, or missing="drop" to leave out incomplete rows.'
            )
        n_blank += blank
    return n_blank


def code(frame: pd.DataFrame, judgement: Judgement, options: Mapping[str, Any]) -> Coded:
    """``options`` hold the design, and what to do about missing answers."""
    entries, missing = judgement.entries, options.get("missing", "available")
    check_choice("missing", missing, ("available", "drop", "raise"))
    counts, sampling, psu, strata = (column_of(options.get(r), r, frame) for r in DESIGN_OPTIONS)
    replicated = options.get("replicate_weights")
    if replicated is not None and (psu is not None or strata is not None):
        raise DataError(
            Message(
                "replicates_with_design",
                "Replicate weights stand for the design.",
                Advice("Leave out {psu} and {strata}."),
            )
        )
    names = sorted(judgement.items, key=lambda name: KINDS.index(entries[name].kind))
    given = None if counts is None else amounts(counts, "counts")
    doubts = noting.count_doubts(given, frame, names)
    if given is not None:
        discrete = [name for name in names if entries[name].kind != "continuous"]
        doubts += totals_as_answers(find_totals(frame[discrete], given, options.get("levels")))
    frequencies = np.ones(len(frame)) if given is None else given
    wanted = ~np.any([frequencies == 0, *judgement.absent.values()], axis=0)
    weights = None
    if sampling is not None:  # a preview has no weight
        weights = amounts(sampling.mask(sampling.isna() & ~wanted, 0), "sampling weights")

    columns, items, measurements = [], {}, {}
    for name in names:
        entry, blanks = entries[name], tuple(entries[name].missing_values)
        if entry.kind == "continuous":
            values = measured(frame[name], blanks)
            marks = marks_of(name, values, frequencies * wanted)
            items[name] = Item(name, RANGES, (), blanks, entry.kind, marks, entry.question)
            columns.append(Column(name, list(RANGES), ranges_of(values, marks), True))
            measurements[name] = values
        else:
            columns.append(Column.of(frame[name]))
            doubts += noting.labelled_number_doubts(frame[name], blanks)
    doubts += spike_doubts(measurements, frequencies * wanted)
    n_blank = _count_blanks(columns, entries, frame.index, wanted & (missing == "raise"))
    exclusions = {**judgement.absent, Absence.NO_ANSWERS: n_blank == len(names)}
    if missing == "drop":
        exclusions[Absence.INCOMPLETE] = n_blank > 0
    if weights is not None:
        exclusions[Absence.WEIGHTLESS] = weights == 0
    in_fit, absent = frequencies > 0, {}
    for absence, excluded in exclusions.items():
        if (rows := excluded & in_fit).any():
            absent[absence] = rows, round(frequencies[rows].sum())
            in_fit &= ~rows
    if not in_fit.any():
        return Coded(None, absent)

    method, scale = options.get("replicate_method"), options.get("replicate_scale")
    replicates = read_replicates(replicated, method, scale, frame, weights)
    design = make_design(frequencies, in_fit, weights, psu, strata, replicates)
    counted = None if given is None and in_fit.all() else design.frequencies
    codes = np.empty((len(frame), len(names)), np.int8, order="F")
    for i, column in enumerate(columns):
        if column.name not in items:
            items[column.name] = _item(column, entries[column.name], column.totals(counted))
        # Only rows outside the fit can have unknown answers.
        codes[:, i] = items[column.name].encode(column, lenient=True)
    codebook = Codebook(
        tuple(items[name] for name in names),
        () if names == judgement.items else tuple(map(names.index, judgement.items)),
    )
    answers = Answers(codes, codebook.values_in(frame))
    patterns, places = codebook.collapse(answers, design.row_weights())
    tables, df = patterns.tables(), design.degrees_of_freedom()
    notes = [
        *stray_replicate_notes(replicated, frame, names_column(options.get("weights"), frame)),
        *noting.item_notes(
            codebook.of_kind("ordinal"), [n for n in names if not entries[n].declared]
        ),
        *noting.design_notes(df),
    ]
    doubts += noting.pair_doubts(codebook, tables)
    n_missing = float(design.frequencies @ n_blank)
    facts = Facts(n_missing, noting.design_words(design), tuple(notes), df, (), tuple(doubts))
    if n_missing:
        filters = filter_items(patterns, tables, design.effective_share())
        skipped = {name: names[i] for name, i in zip(names, filters, strict=True) if i >= 0}
        facts = facts._replace(skipped=tuple(skipped), filters=tuple(skipped.values()))
    files = (str(frame.attrs["path"]),) if "path" in frame.attrs else ()
    derived = {x.columns[0]: x.values for x in judgement.doubts if x.flaw is Flaw.DERIVED}
    rows = Rows(frame.index.copy(), patterns, places, design, files, derived)
    telling = [
        name
        for name, entry in entries.items()
        if entry.role == "background" or entry.reason in (Reason.DATE, Reason.TEXT)
        if hint(name, "") is not Reason.IDENTIFIER
    ]
    if (
        1 < len(names) < frame.shape[1]
        and given is None
        and (copies := np.flatnonzero(repeats(rows, frame[telling]).copies)).size
    ):
        doubt = Message(
            "repeated_rows",
            "An earlier row is repeated in {rows} of the data: {places}, counting from 1. They "
            "were fitted; remove any copies.",
            rows=plural(len(copies), "row"),
            places=listing((copies + 1).tolist(), 8),
        )
        facts = facts._replace(doubts=(*facts.doubts, doubt))
    return Coded(Survey(codebook, tables, facts, rows), absent)

"""From a frame and its judgement to coded patterns and a design.

The *judgement* says which columns are items, and has an `Entry` for each with its kind, levels and
missing values. An answer's *code* is its category's place, from 0, or -1 for no answer. A *pattern*
is a distinct row of codes. A `Column` holds a column's distinct ``values``, and each row's place
among them. A row's *frequency* is the number of respondents that it stands for. *Notes* go into
the summary, and *doubts* are notes that are also raised as warnings.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers.columns import Column
from ordmix._data.answers.keys import answer_key, as_label
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns.judgement import Absence, Entry, Flaw, Judgement, Reason
from ordmix._data.columns.names import hint
from ordmix._data.survey import notes as noting
from ordmix._data.survey.codebook import KINDS, Codebook, Item
from ordmix._data.survey.design import Design
from ordmix._data.survey.measures import RANGES, marks_of, measured, ranges_of, spike_doubts
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.patterns import Answers
from ordmix._data.survey.repeats import repeats
from ordmix._data.survey.replicates import read_replicates, stray_replicate_notes
from ordmix._data.survey.skips import filter_items
from ordmix._data.survey.survey import Facts, Rows, Survey
from ordmix._data.survey.totals import find_totals, totals_as_answers
from ordmix._data.survey.weights import (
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


class _ReadItems(NamedTuple):
    columns: list[Column]
    continuous: dict[Hashable, Item]  # the others' categories depend on which rows are in the fit
    doubts: list[str]


def _discrete_item(column: Column, entry: Entry, totals: Floats) -> Item:
    """Return an ordinal or nominal item, whose categories are the levels that somebody gave.

    ``totals`` counts the respondents in the fit who gave each of the column's values. Declared
    levels that nobody gave are kept as unused, and the others keep their points on the scale.
    """
    missing = tuple(entry.missing_values)
    missing_keys = set(map(answer_key, missing))
    order = entry.levels or sorted(entry.answers, key=lambda label: str(label).casefold())
    # A slider's point also stands for the positions around it, so it stays even if declared
    # missing.
    order = [label for label in order if entry.ends or answer_key(label) not in missing_keys]
    given = column._replace(places=np.flatnonzero(totals > 0))
    codes = Item(column.name, tuple(order), (), missing, ends=entry.ends).encode(
        given, lenient=True
    )
    labels = tuple(order[code] for code in np.unique(codes[codes >= 0]))
    if len(labels) < 2:
        reason = f"it is constant, always {labels[0]!r}" if labels else "it has no answers"
        raise DataError(f"Column {column.name!r} cannot be an item: {reason}. Leave it out.")
    order = order if entry.declared else list(labels)
    unused = tuple(label for label in order if label not in labels)
    scale = [label for label in order if label in labels or not is_non_answer(answer_key(label))]
    points = tuple(scale.index(label) + 1 for label in labels) if len(scale) > len(labels) else ()
    file_codes = tuple((x, as_label(column.codes[x])) for x in labels if x in column.codes)
    return Item(
        column.name,
        labels,
        unused,
        missing,
        entry.kind,
        question=entry.question,
        points=points,
        ends=entry.ends,
        file_codes=file_codes,
    )


def _read_items(
    frame: pd.DataFrame,
    names: Sequence[Hashable],
    entries: Mapping[Hashable, Entry],
    frequencies: Floats,
) -> _ReadItems:
    """Return the items' columns. A continuous one is cut into ranges, for the two-way tables."""
    read = _ReadItems([], {}, [])
    measurements = {}
    for name in names:
        entry = entries[name]
        missing = tuple(entry.missing_values)
        if entry.kind == "continuous":
            values = measured(frame[name], missing)
            cuts = marks_of(name, values, frequencies)
            item = Item(name, RANGES, (), missing, entry.kind, cuts, entry.question)
            read.continuous[name] = item
            read.columns.append(Column(name, list(RANGES), ranges_of(values, cuts), True))
            measurements[name] = values
        else:
            read.columns.append(Column.of(frame[name]))
            read.doubts.extend(noting.labelled_number_doubts(frame[name], missing))
    read.doubts.extend(spike_doubts(measurements, frequencies))
    return read


def _count_blanks(
    columns: Sequence[Column], entries: Mapping[Hashable, Entry], index: pd.Index, refused: Bools
) -> Ints:
    """Count each row's missing answers. It is an error if one of the ``refused`` rows has any."""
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


def _rows_in_fit(
    frequencies: Floats, exclusions: Mapping[Absence, Bools]
) -> tuple[Bools, dict[Absence, tuple[Bools, int]]]:
    """Return the rows that stay, and those that go, each under the first reason that applies."""
    in_fit = frequencies > 0
    absent = {}
    for absence, excluded in exclusions.items():
        rows = excluded & in_fit
        if rows.any():
            absent[absence] = rows, round(frequencies[rows].sum())
            in_fit &= ~rows
    return in_fit, absent


def _encode(
    frame: pd.DataFrame, read: _ReadItems, judgement: Judgement, frequencies: Floats | None
) -> tuple[Codebook, Answers]:
    """Return the items, and every row's codes. Without ``frequencies`` each row counts once."""
    codes = np.empty((len(frame), len(read.columns)), np.int8, order="F")
    items = []
    for i, column in enumerate(read.columns):
        if column.name in read.continuous:
            item = read.continuous[column.name]
        else:
            entry = judgement.entries[column.name]
            item = _discrete_item(column, entry, column.totals(frequencies))
        # Only rows outside the fit can have unknown answers.
        codes[:, i] = item.encode(column, lenient=True)
        items.append(item)
    names = [column.name for column in read.columns]
    given_order = () if names == judgement.items else tuple(map(names.index, judgement.items))
    codebook = Codebook(tuple(items), given_order)
    return codebook, Answers(codes, codebook.values_in(frame))


def _repeated_row_doubts(
    rows: Rows, frame: pd.DataFrame, entries: Mapping[Hashable, Entry]
) -> list[str]:
    """Return a doubt if some rows seem to be copies of earlier ones.

    Two people may well give the same answers, so their background, dates and texts are compared
    too. Identifiers are not, since a copy may have been given one of its own.
    """
    telling = [
        name
        for name, entry in entries.items()
        if entry.role == "background" or entry.reason in (Reason.DATE, Reason.TEXT)
        if hint(name, "") is not Reason.IDENTIFIER
    ]
    copies = np.flatnonzero(repeats(rows, frame[telling]).copies)
    if not copies.size:
        return []
    doubt = Message(
        "repeated_rows",
        "An earlier row's answers and background are repeated, too exactly for chance, in {rows} "
        "of the data: {places}, counting from 1. They were fitted; remove any copies.",
        rows=plural(len(copies), "row"),
        places=listing((copies + 1).tolist(), 8),
    )
    return [doubt]


def _survey(
    frame: pd.DataFrame,
    judgement: Judgement,
    options: DataOptions,
    design: Design,
    codebook: Codebook,
    answers: Answers,
    n_missing: float,
    doubts: Sequence[str],
) -> Survey:
    """Collapse the answers to patterns and two-way tables, and gather what is said of them.

    Where gaps depend on another item's answer, as in a skip pattern, that filter item is recorded.
    """
    names = codebook.names
    patterns, places = codebook.collapse(answers, design.row_weights())
    tables = patterns.tables()
    df = design.degrees_of_freedom()
    weight_name = names_column(options.weights, frame)
    undeclared = [name for name in names if not judgement.entries[name].declared]
    notes = [
        *stray_replicate_notes(options.replicate_weights, frame, weight_name),
        *noting.item_notes(codebook.of_kind("ordinal"), undeclared),
        *noting.design_notes(df),
    ]
    doubts = [*doubts, *noting.pair_doubts(codebook, tables)]
    filter_of = {}
    if n_missing:
        filters = filter_items(patterns, tables, design.effective_share())
        filter_of = {name: names[i] for name, i in zip(names, filters, strict=True) if i >= 0}
    files = (str(frame.attrs["path"]),) if "path" in frame.attrs else ()
    derived = {x.columns[0]: x.values for x in judgement.doubts if x.flaw is Flaw.DERIVED}
    rows = Rows(frame.index.copy(), patterns, places, design, files, derived)
    if 1 < len(names) < frame.shape[1] and options.freq_weights is None:
        doubts += _repeated_row_doubts(rows, frame, judgement.entries)
    facts = Facts(
        n_missing,
        noting.design_words(design),
        tuple(notes),
        df,
        doubts=tuple(doubts),
        skipped=tuple(filter_of),
        filters=tuple(filter_of.values()),
    )
    return Survey(codebook, tables, facts, rows)


def code(frame: pd.DataFrame, judgement: Judgement, options: DataOptions) -> Coded:
    """Return the judged items as a survey, and the rows that are left out of the fit.

    The design's columns are read first, and then the items. These decide which rows are in the
    fit, and those rows decide which categories each item has. A row that is left out stays in the
    design with a frequency of 0, as a subpopulation's errors require.
    """
    check_choice("missing", options.missing, ("available", "drop", "raise"))
    count_column, weight_column, psu, strata = (
        column_of(option, role, frame) for role, option in options.design_columns.items()
    )
    if options.replicate_weights is not None and (psu is not None or strata is not None):
        text = "Replicate weights stand for the design."
        advice = Advice("Leave out {psu} and {strata}.")
        raise DataError(Message("replicates_with_design", text, advice))
    entries = judgement.entries
    names = sorted(judgement.items, key=lambda name: KINDS.index(entries[name].kind))
    counts = None if count_column is None else amounts(count_column, "counts")
    doubts = noting.count_doubts(counts, frame, names)
    if counts is not None:
        discrete = [name for name in names if entries[name].kind != "continuous"]
        doubts += totals_as_answers(find_totals(frame[discrete], counts, options.levels))
    frequencies = np.ones(len(frame)) if counts is None else counts
    wanted = ~np.any([frequencies == 0, *judgement.absent.values()], axis=0)
    weights = None
    if weight_column is not None:  # a row that is not wanted, such as a preview, needs no weight
        weights = amounts(weight_column.mask(weight_column.isna() & ~wanted, 0), "sampling weights")

    read = _read_items(frame, names, entries, np.where(wanted, frequencies, 0.0))
    doubts += read.doubts
    must_be_complete = wanted & (options.missing == "raise")
    n_blank = _count_blanks(read.columns, entries, frame.index, must_be_complete)
    exclusions = {**judgement.absent, Absence.NO_ANSWERS: n_blank == len(names)}
    if options.missing == "drop":
        exclusions[Absence.INCOMPLETE] = n_blank > 0
    if weights is not None:
        exclusions[Absence.WEIGHTLESS] = weights == 0
    in_fit, absent = _rows_in_fit(frequencies, exclusions)
    if not in_fit.any():
        return Coded(None, absent)

    replicates = read_replicates(
        options.replicate_weights, options.replicate_method, options.replicate_scale, frame, weights
    )
    design = make_design(frequencies, in_fit, weights, psu, strata, replicates)
    each_counts_once = counts is None and in_fit.all()
    codebook, answers = _encode(
        frame, read, judgement, None if each_counts_once else design.frequencies
    )
    n_missing = float(design.frequencies @ n_blank)
    survey = _survey(frame, judgement, options, design, codebook, answers, n_missing, doubts)
    return Coded(survey, absent)

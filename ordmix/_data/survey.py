"""From the user's frame to coded patterns, with a record of everything done on the way."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers import answer_key, is_non_answer
from ordmix._data.codebook import (
    Codebook,
    Column,
    Item,
    doubts_about,
    learn_item,
    non_answers,
    per_item,
)
from ordmix._data.design import Design, Units
from ordmix._data.limits import MAX_CATEGORIES, check_n_items
from ordmix._data.patterns import PairTables, Patterns, collapse
from ordmix._data.weights import aligned, amounts, column_of, is_name, make_design
from ordmix._options import check_choice, listing, warn
from ordmix.exceptions import DataError, DataWarning, RowsNotSavedError

_FEWEST_DESIGN_DF = 30


@dataclass(frozen=True)
class Rows:
    """The respondents: all that a saved model leaves out by default."""

    index: pd.Index
    patterns: Patterns
    places: Ints  # each row's pattern
    design: Design

    @cached_property
    def units(self) -> Units:
        return self.design.units(self.places, len(self.patterns.weights))


class Facts(NamedTuple):
    """What a summary says about the data."""

    n_missing: float  # answers, of respondents in the fit
    design: str  # empty for a simple random sample
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    codebook: Codebook
    tables: PairTables
    facts: Facts
    kept_rows: Rows | None

    def rows(self, purpose: str) -> Rows:
        if self.kept_rows is None:
            raise RowsNotSavedError(
                f"{purpose} needs the respondents' rows, and this model was saved without them. "
                "Pass the data where the call takes it, or save with include_data=True."
            )
        return self.kept_rows

    def same_rows(self, data: Any, purpose: str) -> pd.DataFrame:
        """Other columns of the fitted rows, in their order."""
        rows = self.rows(purpose)
        if not isinstance(data, pd.DataFrame):
            raise DataError(f"{purpose} needs a DataFrame; got {type(data).__name__}.")
        frame = aligned(as_frame(data), rows.index, "data")
        # A frame that was sorted and renumbered has the right index, but its answers give it away.
        for i, item in enumerate(self.codebook.items):
            if item.name in frame.columns:
                codes = item.encode(Column.of(frame[item.name]), lenient=True)
                fitted = rows.patterns.codes[rows.places, i]
                if ((codes != fitted) & (codes >= 0) & (fitted >= 0)).any():
                    raise DataError(
                        f"Item {item.name!r} has other answers in data than in the fit, so these "
                        "are not the fitted rows in their order. If it was only recoded, leave "
                        "it out of data."
                    )
        return frame

    def same_data(self, other: "Survey") -> bool:
        """The same answers under the same design, in whatever order the items come."""
        names, other_names = self.codebook.names, other.codebook.names
        if set(names) != set(other_names) or self.facts.design != other.facts.design:
            return False
        order = [other_names.index(name) for name in names]
        mine, theirs = self.tables.counts, other.tables.counts[order][:, order]
        return mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=1e-9, atol=0)


def as_frame(endog: Any) -> pd.DataFrame:
    if isinstance(endog, str | PathLike):
        raise DataError(
            "The answers must be a DataFrame or a 2-D array. Read the file first: "
            f"ordmix.read({str(endog)!r})."
        )
    if not isinstance(endog, pd.DataFrame | dict):
        array = endog if isinstance(endog, np.ndarray) else np.array(endog, object)
        if array.ndim != 2:
            raise DataError(
                "The answers must be a DataFrame or a 2-D array with a row for each respondent; "
                f"got {type(endog).__name__} of shape {array.shape}. For counts, use from_table."
            )
        if array.shape[1] > 10_000:
            check_n_items(array.shape[1])
        return pd.DataFrame(array, columns=item_names(array.shape[1]), copy=False)
    frame = pd.DataFrame(endog) if isinstance(endog, dict) else endog
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique().tolist()
        raise DataError(f"The column name {listing(repeated)} is duplicated. Rename or drop one.")
    return frame


def item_names(n_items: int) -> list[Hashable]:
    return [f"x{k + 1}" for k in range(n_items)]


def _learn(
    columns: list[Column], frequencies: Floats | None, levels: Any, missing_values: Any
) -> tuple[Codebook, Ints]:
    names = [column.name for column in columns]
    blanks = [codes or [] for codes in per_item(missing_values, "missing_values", names)]
    totals = [column.totals(frequencies) for column in columns]
    options = list(zip(columns, totals, per_item(levels, "levels", names), blanks, strict=True))
    if found := {option[0].name: labels for option in options if (labels := non_answers(*option))}:
        labels = list(dict.fromkeys(label for labels in found.values() for label in labels))
        paste: Any = [*blanks[0], *labels]
        if any(codes != blanks[0] for codes in blanks):
            merged = {
                name: codes + found.get(name, []) for name, codes in zip(names, blanks, strict=True)
            }
            paste = {name: codes for name, codes in merged.items() if codes}
        raise DataError(
            f"Item {listing(found)} has the answer {listing(labels)}, which is not a point on a "
            f"scale. To treat it as no answer, pass missing_values={paste!r}."
        )
    items = tuple(learn_item(*option) for option in options)
    codes = np.empty((len(columns[0].places), len(items)), np.int8, order="F")
    for i, (item, column) in enumerate(zip(items, columns, strict=True)):
        codes[:, i] = item.encode(column, lenient=True)  # only rows outside the fit can be unknown
    return Codebook(items), codes


def _blank(column: Column, missing: list[Any] | None) -> Bools:
    skipped = {None, *map(answer_key, missing or [])}
    return np.array([*(answer_key(value) in skipped for value in column.values), True])[
        column.places
    ]


def _twins(codebook: Codebook, tables: PairTables) -> list[str]:
    """Pairs of items that agree, or disagree, perfectly."""
    filled, sizes, names = tables.counts > 0, tables.sizes, codebook.names
    candidates = (filled.sum(axis=(2, 3)) == sizes[:, None]) & (sizes == sizes[:, None])
    doubts = []
    for i, j in np.argwhere(np.triu(candidates, 1)):
        table = filled[i, j, : sizes[i], : sizes[j]]
        if table.diagonal().all() or table[::-1].diagonal().all():
            kind = "identical" if table.diagonal().all() else "identical once one is reversed"
            doubts.append(
                f"Items {names[i]!r} and {names[j]!r} are {kind}, which counts one answer twice "
                "and puts their correlation on its boundary. Leave one out."
            )
    return doubts


def _item_notes(item: Item) -> list[str]:
    unused = [label for label in item.unused if not is_non_answer(answer_key(label) or "")]
    placed = [label for label in item.labels if is_non_answer(answer_key(label) or "")]
    notes = [
        f"Nobody chose {listing(unused)} on item {item.name!r}; it is left out of the fit."
    ] * bool(unused)
    return notes + [
        f"Item {item.name!r} has {listing(placed)} on its scale, as levels= asked."
    ] * bool(placed)


def _describe(design: Design) -> str:
    parts = ["sampling weights"] * (design.weights is not None)
    for groups, noun in ((design.psu, "sampling units"), (design.strata, "strata")):
        if groups is not None:
            parts.append(f"{groups.max() + 1:,} {noun}")
    return ", ".join(parts)


def _design_notes(design: Design) -> list[str]:
    n_strata = 1 if design.strata is None else design.strata.max() + 1
    if design.psu is None or (df := design.psu.max() + 1 - n_strata) >= _FEWEST_DESIGN_DF:
        return []
    return [
        f"The design has only {df} degrees of freedom (sampling units less strata), so errors and "
        "C-BIC are rough, and intervals too narrow."
    ]


def _count_doubts(
    frequencies: Floats | None, frame: pd.DataFrame, names: list[Hashable]
) -> list[str]:
    if frequencies is None:
        if len(frame) <= MAX_CATEGORIES and None not in [*frame.index.names, *frame.columns.names]:
            return [
                "The data look like a cross-table, but each row was fitted as one respondent. "
                "For counts, use from_table."
            ]
        return [
            f"Column {name!r} was fitted as an item. If it holds counts, pass "
            f"freq_weights={name!r}."
            for name in names
            if str(name).lower() == "count" or (str(name).lower() == "freq" and name == names[-1])
        ]
    if np.abs(frequencies - np.rint(frequencies)).max() < 1e-9:
        return []
    advice = "Give counts of respondents; sampling weights belong in weights=."
    if frequencies.sum() < 1.001:
        raise DataError(
            f"The counts add up to {frequencies.sum():.3g}, so they are proportions. {advice}"
        )
    return [
        "The counts are not whole numbers; errors and criteria take their sum, "
        f"{frequencies.sum():,.6g}, as the sample size. {advice}"
    ]


def make_survey(
    endog: Any,
    *,
    freq_weights: Any = None,
    levels: Any = None,
    missing: str = "available",
    missing_values: Any = None,
    weights: Any = None,
    psu: Any = None,
    strata: Any = None,
) -> Survey:
    check_choice("missing", missing, ("available", "drop", "raise"))
    frame = as_frame(endog)
    roles = {"freq_weights": freq_weights, "weights": weights, "psu": psu, "strata": strata}
    counts, sampling, units, layers = (
        column_of(option, what, frame) for what, option in roles.items()
    )
    taken = [option for option in roles.values() if is_name(option)]
    check_n_items(frame.shape[1] - len(set(taken)))
    if not len(frame):
        raise DataError("The data have no rows.")
    names = [name for name in frame.columns.tolist() if name not in taken]
    given = None if counts is None else amounts(counts, "counts")
    doubts, notes = _count_doubts(given, frame, names), []
    frequencies = np.ones(len(frame)) if given is None else given
    sampling_weights = None if sampling is None else amounts(sampling, "sampling weights")
    columns = [Column.of(frame[name]) for name in names]

    n_blank = np.zeros(len(frame), np.uint8)
    for column, skipped in zip(
        columns, per_item(missing_values, "missing_values", names), strict=True
    ):
        blank = _blank(column, skipped)
        if missing == "raise" and (blank := blank & (frequencies > 0)).any():
            raise DataError(
                f"Item {column.name!r} has {blank.sum():,} missing answers, the first in row "
                f'{listing(frame.index[blank].tolist()[:1])}. Pass missing="available" to use the '
                'answers that were given, or missing="drop" to leave out incomplete rows.'
            )
        n_blank += blank
    in_fit = frequencies > 0
    exclusions = (
        (n_blank == len(names), "gave no answer at all"),
        (n_blank > 0 if missing == "drop" else None, 'have a missing answer (missing="drop")'),
        (
            None if sampling_weights is None else sampling_weights == 0,
            "have a sampling weight of 0",
        ),
    )
    for rows, reason in exclusions:
        if rows is not None and (rows := rows & in_fit).any():
            notes.append(
                f"Left out of the fit, but still classified: {frequencies[rows].sum():,.0f} "
                f"respondents who {reason}."
            )
            in_fit &= ~rows
    if not in_fit.any():
        raise DataError(f"No row is left to fit. {' '.join(notes)}")

    design = make_design(frequencies, in_fit, sampling_weights, units, layers)
    counted = None if given is None and in_fit.all() else design.frequencies
    codebook, codes = _learn(columns, counted, levels, missing_values)
    patterns, places = collapse(codes, design.row_weights(), codebook.sizes)
    tables = patterns.tables()
    for item, declared in zip(codebook.items, per_item(levels, "levels", names), strict=True):
        doubts += doubts_about(item) if declared is None else []
        notes += _item_notes(item)
    doubts += _twins(codebook, tables)
    apart = np.argwhere(np.triu(~tables.counts.any(axis=(2, 3)), 1))
    if len(apart):
        pairs = listing(((names[i], names[j]) for i, j in apart), 4)
        doubts.append(
            f"Nobody answered both items of {pairs}, so their correlation is not determined."
        )
    for doubt in doubts:
        warn(doubt, DataWarning)
    facts = Facts(
        float(design.frequencies @ n_blank),
        _describe(design),
        (*doubts, *notes, *_design_notes(design)),
    )
    return Survey(codebook, tables, facts, Rows(frame.index.copy(), patterns, places, design))

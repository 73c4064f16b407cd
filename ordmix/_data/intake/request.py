"""Resolving the user's `DataOptions` against a frame.

Ranges and patterns become column names, and answers become labels. The result is the `Request`,
from which `_data/columns` judges what each column is. An *item* is a question in the model, its
*levels* are its answers from low to high, and its *kind* is ordinal, nominal or continuous.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ordmix._arrays import Bools, Floats
from ordmix._data.answers.keys import Label, answer_key, as_label, spellings
from ordmix._data.answers.limits import check_n_items
from ordmix._data.columns.judgement import Entry, Reason, Request
from ordmix._data.intake.selectors import named_columns
from ordmix._data.survey.formula import formula_columns
from ordmix._data.survey.options import DataOptions
from ordmix._data.survey.replicates import replicate_names
from ordmix._data.survey.weights import amounts, column_of, names_column
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError


def as_labels(values: Any, what: str) -> list[Label]:
    """Return one value or several of the option ``what`` as labels, without any blanks."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if what == "levels" and isinstance(values, set | frozenset):
        raise DataError("levels must be a list from low to high; a set has no order.")
    return [as_label(value) for value in values if answer_key(value) is not None]


def _by_column(option: Any, what: str, names: Sequence[Hashable]) -> dict[Hashable, list[Label]]:
    """Return each column's labels, from one list for all or from a dict by column."""
    if not isinstance(option, Mapping):
        return dict.fromkeys(names, as_labels(option, what))
    for name in set(option).difference(names):
        raise DataError(f"{what} names {name!r}, which is not an item. {suggestion(name, names)}")
    return {name: as_labels(values, what) for name, values in option.items()}


def covariate_formula(
    option: Any, columns: Sequence[Hashable], name: str = "covariates"
) -> tuple[str | None, list[Hashable]]:
    """Return the covariates that the option of this ``name`` gives as a formula, and its columns.

    Names of columns are joined by "+". Text that names no column is taken as a formula already, if
    it looks like one. In ``covariates``, a:b is a range of columns, and elsewhere an interaction.
    """
    if option is None or not len(option):
        return None, []
    text = option if isinstance(option, str) else " ".join(map(str, option))
    parts = re.split(r"\s*[*]\s*" if name == "covariates" else r"\s*[*:]\s*", text.strip())
    if len(parts) > 1 and text not in columns and all(part in columns for part in parts):
        return text, formula_columns(text)
    try:
        names = named_columns(option, columns, name)
    except DataError:
        if not any(sign in text for sign in "+("):
            raise
        return text, formula_columns(text)
    terms = (n if isinstance(n, str) and n.isidentifier() else f"Q({n!r})" for n in names)
    return " + ".join(terms), names


def _rows_with(series: pd.Series, name: Hashable, values: Any) -> Bools:
    """Return which rows of the column ``name`` hold one of these values. Each must occur."""
    places, distinct = pd.factorize(series)
    # A text file's flag is typed as True, and a label may be named by its code.
    keys = [{answer_key(value), answer_key(str(value))} for value in distinct]
    is_wanted = np.zeros(len(keys) + 1, bool)  # the last is for blanks, whose place is -1
    for value in as_labels(values, "where"):
        wanted = {*map(answer_key, spellings(series, [value])), answer_key(str(value))}
        matches = [k for k, own in enumerate(keys) if own & wanted]
        if not matches:
            raise DataError(
                f"where asks for {value!r}, which {name!r} never is. "
                f"{suggestion(value, map(as_label, distinct[:200]))}"
            )
        is_wanted[matches] = True
    return is_wanted[places]


def _kept_rows(where: Any, frame: pd.DataFrame) -> Bools:
    """Return the rows that ``where`` chooses: a mask, or {column: values} that must all hold."""
    if isinstance(where, Mapping):
        kept = np.ones(len(frame), bool)
        for name, values in where.items():
            series = column_of(name, "where", frame)
            if series is not None:
                kept &= _rows_with(series, name, values)
    else:
        mask = None if isinstance(where, str) else column_of(where, "where", frame)
        if mask is None or not pd.api.types.is_bool_dtype(mask):
            raise DataError("where must be True or False for each row, or {column: values}.")
        kept = mask.to_numpy(bool, na_value=False)
    if not kept.any():
        raise DataError("where keeps no row.")
    return kept


def _check_filter(where: Any, missing: Any, listed: Mapping[Hashable, Entry]) -> None:
    """Refuse a filter that asks for a value which is declared missing in that very column."""
    for name, values in where.items() if isinstance(where, Mapping) else ():
        own = as_labels(missing.get(name), "missing_values") if isinstance(missing, Mapping) else []
        codes = {*map(answer_key, [*own, *(listed[name].missing_values if name in listed else ())])}
        if both := [x for x in as_labels(values, "where") if answer_key(x) in codes]:
            raise DataError(f"where asks for {listing(both)}, which in {name!r} means no answer.")


def _frequencies(frame: pd.DataFrame, options: DataOptions) -> Floats:
    """Return how many respondents each row stands for: none, if its sampling weight is 0."""
    counts = column_of(options.freq_weights, "freq_weights", frame)
    weights = column_of(options.weights, "weights", frame)
    frequencies = np.ones(len(frame)) if counts is None else amounts(counts, "counts")
    if weights is None:
        return frequencies
    return np.where((weights != 0).to_numpy(bool, na_value=True), frequencies, 0.0)


def _named_kinds(options: DataOptions, columns: Sequence[Hashable]) -> dict[Hashable, str]:
    """Return the kind of each column that is named as nominal or continuous."""
    kinds: dict[Hashable, str] = {}
    for kind, option in (("nominal", options.nominal), ("continuous", options.continuous)):
        if isinstance(option, bool):  # True is for all the items, and names none
            continue
        for name in named_columns(option, columns, kind):
            if kinds.get(name, kind) != kind or options.nominal is True:
                raise DataError(f"Item {name!r} is declared both nominal and continuous.")
            kinds[name] = kind
    if options.continuous is True and (kinds or options.nominal is True):
        raise DataError("continuous=True leaves no item to be nominal.")
    return kinds


def _shared_kind(options: DataOptions) -> str | None:
    if options.nominal is True:
        return "nominal"
    return "continuous" if options.continuous is True else None


def request_of(
    frame: pd.DataFrame,
    options: DataOptions,
    used: Sequence[Hashable],
    listed: Mapping[Hashable, Entry],
    *,
    settle: bool,
    every: bool,
    panel: bool = False,
) -> Request:
    """Return what the user has already said about each column and row of this frame.

    ``used`` are the columns with another use, such as covariates. ``listed`` holds a codebook's
    entries, which fill in whatever the options leave open. With ``every``, all other columns are
    items. With ``settle``, what seems to be no answer is to be taken as none. A ``panel`` has one
    item, and several rows for each person.
    """
    columns = list(frame.columns)
    design = [names_column(option, frame) for option in options.design_columns.values()]
    design += replicate_names(options.replicate_weights, frame)
    frequencies = _frequencies(frame, options)
    kinds = _named_kinds(options, columns)
    excluded = named_columns(options.exclude, columns, "exclude")
    items = named_columns(options.items, columns, "items")
    if clash := [name for name in (*items, *kinds) if name in used]:
        raise DataError(f"Column {listing(clash)} is an item, and has another use as well.")
    outside = dict.fromkeys(excluded, Reason.EXCLUDED)
    outside |= dict.fromkeys([*used, *design], Reason.USED)

    are_items_named = bool(items or every or listed)
    if every:
        items = columns
    elif listed and not items:
        items = [name for name in columns if listed[name].role == "item"]
    items = [name for name in items if name not in outside]
    kinds = {name: kind for name, kind in kinds.items() if name not in outside}
    if are_items_named:
        check_n_items(len({*items, *kinds}), 1 if panel else 2)

    if isinstance(options.levels, Mapping):
        levels = _by_column(options.levels, "levels", columns)
        shared_levels = []
    else:
        levels = {}
        shared_levels = as_labels(options.levels, "levels")
    missing = _by_column(options.missing_values, "missing_values", columns)
    if listed:
        for name in items:
            entry = listed[name]
            missing[name] = [*missing.get(name, ()), *entry.missing_values]
            if entry.kind in ("nominal", "continuous"):
                kinds.setdefault(name, entry.kind)
            levels.setdefault(name, list(entry.levels))

    _check_filter(options.where, options.missing_values, listed)

    replicated = options.replicate_weights is not None
    return Request(
        items=list(kinds) if are_items_named and not items else items,
        kinds=kinds,
        levels={name: order for name, order in levels.items() if order},
        missing=missing,
        scales=[scale for scale in (shared_levels, *options.scales) if scale],
        scales_for_all=bool(shared_levels),
        shared_kind=_shared_kind(options),
        outside=outside,
        listed=listed,
        frequencies=frequencies,
        where=None if options.where is None else _kept_rows(options.where, frame),
        weighted=replicated or options.freq_weights is not None or options.weights is not None,
        clustered=panel or replicated or options.psu is not None or options.person is not None,
        settle=settle,
    )

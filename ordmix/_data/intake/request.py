"""From the user's options to what judging is told."""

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
from ordmix._data.survey.replicates import replicate_names
from ordmix._data.survey.weights import DESIGN_OPTIONS, amounts, column_of, names_column
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError


def as_labels(values: Any, what: str) -> list[Label]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    if what == "levels" and isinstance(values, set | frozenset):
        raise DataError("levels must be a list from low to high; a set has no order.")
    return [as_label(value) for value in values if answer_key(value) is not None]


def _by_column(option: Any, what: str, names: Sequence[Hashable]) -> dict[Hashable, list[Label]]:
    """An option given as one list for all, or as a dict by column."""
    if not isinstance(option, Mapping):
        return dict.fromkeys(names, as_labels(option, what))
    for name in set(option).difference(names):
        raise DataError(f"{what} names {name!r}, which is not an item. {suggestion(name, names)}")
    return {name: as_labels(values, what) for name, values in option.items()}


def covariate_formula(
    option: Any, columns: Sequence[Hashable]
) -> tuple[str | None, list[Hashable]]:
    """With its columns. Names become a formula; anything else is one already."""
    if option is None or not len(option):
        return None, []
    try:
        names = named_columns(option, columns, "covariates")
    except DataError:
        text = option if isinstance(option, str) else " ".join(map(str, option))
        if not any(sign in text for sign in "+("):
            raise
        return text, formula_columns(text)
    terms = (n if isinstance(n, str) and n.isidentifier() else f"Q({n!r})" for n in names)
    return " + ".join(terms), names


def _kept_rows(where: Any, frame: pd.DataFrame) -> Bools:
    if not isinstance(where, Mapping):
        mask = None if isinstance(where, str) else column_of(where, "where", frame)
        if mask is None or not pd.api.types.is_bool_dtype(mask):
            raise DataError("where must be True or False for each row, or {column: values}.")
        kept = mask.to_numpy(bool, na_value=False)
    else:
        kept = np.ones(len(frame), bool)
        for name, values in where.items():
            if (series := column_of(name, "where", frame)) is None:
                continue
            places, distinct = pd.factorize(series)
            # A text file's flag is typed as True, and a label may be named by its code.
            keys = [{answer_key(value), answer_key(str(value))} for value in distinct]
            matches = np.zeros(len(keys) + 1, bool)
            for value in as_labels(values, "where"):
                wanted = {*map(answer_key, spellings(series, [value])), answer_key(str(value))}
                if not (matched := [k for k, own in enumerate(keys) if own & wanted]):
                    raise DataError(
                        f"where asks for {value!r}, which {name!r} never is. "
                        f"{suggestion(value, map(as_label, distinct[:200]))}"
                    )
                matches[matched] = True
            kept &= matches[places]
    if not kept.any():
        raise DataError("where keeps no row.")
    return kept


def _frequencies(frame: pd.DataFrame, given: Mapping[str, Any]) -> Floats:
    counts, weights = (column_of(given.get(role), role, frame) for role in DESIGN_OPTIONS[:2])
    frequencies = np.ones(len(frame)) if counts is None else amounts(counts, "counts")
    return (
        frequencies if weights is None else frequencies * (weights != 0).to_numpy(bool, True, True)
    )


def _kinds(given: Mapping[str, Any], columns: Sequence[Hashable]) -> dict[Hashable, str]:
    kinds: dict[Hashable, str] = {}
    for kind in ("nominal", "continuous"):
        option = given.get(kind)
        for name in [] if isinstance(option, bool) else named_columns(option, columns, kind):
            if kinds.setdefault(name, kind) != kind or given.get("nominal") is True:
                raise DataError(f"Item {name!r} is declared both nominal and continuous.")
    if given.get("continuous") is True and (kinds.keys() - {} or given.get("nominal") is True):
        raise DataError("continuous=True leaves no item to be nominal.")
    return kinds


def request_of(
    frame: pd.DataFrame,
    given: Mapping[str, Any],
    used: Sequence[Hashable],
    listed: Mapping[Hashable, Entry],
    *,
    settle: bool,
    every: bool,
    panel: bool = False,
) -> Request:
    """``used`` are covariates and their like. With ``every``, all other columns are items."""
    columns = list(frame.columns)
    design = [names_column(given.get(role), frame) for role in DESIGN_OPTIONS]
    design += replicate_names(given.get("replicate_weights"), frame)
    frequencies, kinds = _frequencies(frame, given), _kinds(given, columns)
    excluded = named_columns(given.get("exclude"), columns, "exclude")
    items = named_columns(given.get("items"), columns, "items")
    if clash := [name for name in (*items, *kinds) if name in used]:
        raise DataError(f"Column {listing(clash)} is an item, and has another use as well.")
    outside = dict.fromkeys(excluded, Reason.EXCLUDED)
    outside |= dict.fromkeys([*used, *design], Reason.USED)
    if every or (listed and not items):
        items = [name for name in columns if every or listed[name].role == "item"]
    named, items = bool(items) or every or bool(listed), [n for n in items if n not in outside]
    kinds = {name: kind for name, kind in kinds.items() if name not in outside}
    if named:
        check_n_items(len({*items, *kinds}), 1 if panel else 2)
    orders = given.get("levels")
    levels = _by_column(orders, "levels", columns) if isinstance(orders, Mapping) else {}
    shared = [] if isinstance(orders, Mapping) else as_labels(orders, "levels")
    missing = _by_column(given.get("missing_values"), "missing_values", columns)
    for name in items if listed else ():
        entry = listed[name]
        missing[name] = [*missing.get(name, ()), *entry.missing_values]
        if entry.kind in ("nominal", "continuous"):
            kinds.setdefault(name, entry.kind)
        levels.setdefault(name, list(entry.levels))
    replicated = given.get("replicate_weights") is not None
    return Request(
        items or (list(kinds) if named else []),
        kinds,
        {name: order for name, order in levels.items() if order},
        missing,
        [scale for scale in (shared, *given.get("scales", ())) if scale],
        bool(shared),
        next((kind for kind in ("nominal", "continuous") if given.get(kind) is True), None),
        outside,
        listed,
        frequencies,
        None if given.get("where") is None else _kept_rows(given["where"], frame),
        replicated or any(given.get(role) is not None for role in DESIGN_OPTIONS[:2]),
        panel or replicated or any(given.get(role) is not None for role in ("psu", "person")),
        settle,
    )

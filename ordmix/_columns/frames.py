"""From a whole file's frame and the user's options to the arguments of a model."""

from collections.abc import Hashable, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import pandas as pd

from ordmix._columns.entries import TICK_BOX, Entry
from ordmix._columns.roles import NO_BATTERY, judge_columns
from ordmix._columns.selectors import as_ranges, named_columns
from ordmix._columns.sheet import read_codebook
from ordmix._data.answers import Annotations, Label, answer_key, codes_seen, without
from ordmix._data.categories import per_item
from ordmix._data.columns import as_frame
from ordmix._data.formula import formula_columns
from ordmix._data.limits import MAX_ITEMS, check_n_respondents
from ordmix._data.replicates import replicate_names
from ordmix._data.weights import names_column
from ordmix._options import listing, plural
from ordmix.exceptions import DataError

_DESIGN = ("freq_weights", "weights", "psu", "strata")
_MOST_LOOSE_SCALES = 5
_MOST_UNASKED, _MOST_BACKGROUND, _MOST_GROUPS = 100, 20, 15


class Sorted(NamedTuple):
    frame: pd.DataFrame  # the items and the design
    options: dict[str, Any]  # of the model
    items: list[Hashable]
    left_out: dict[Hashable, str]  # with the reason
    remarks: list[str]  # on what was decided about the items' answers
    whole: pd.DataFrame  # every column, with NaN for the missing values of those that are not items
    formula: str | None
    background: pd.DataFrame
    outcomes: pd.DataFrame


def _too_many(entries: Mapping[Hashable, Entry], items: Sequence[Hashable]) -> DataError:
    batteries: dict[tuple[str, int], list[Hashable]] = {}
    for name in items:
        batteries.setdefault((entries[name].battery, len(entries[name].levels)), []).append(name)
    largest = sorted(
        (names for (battery, _), names in batteries.items() if battery), key=len, reverse=True
    )
    lines = [
        f"  {', '.join(as_ranges(names, list(entries))[:4])[:100]}: {plural(len(names), 'item')}, "
        f"{listing(entries[names[0]].levels, 3) or 'with no evident order'}"
        for names in largest[:25]
    ]
    ready = (names for names in largest if entries[names[0]].levels and len(names) <= MAX_ITEMS)
    usable = next(ready, list(items[:20]))
    return DataError(
        f"{len(items):,} columns could be items, too many to analyse unasked. The largest "
        "batteries are:\n"
        + "\n".join(lines)
        + (
            "\nChoose among them, or edit the codebook that inspect writes. For example, pass "
            f"items={as_ranges(usable, list(entries))!r}."
        )
    )


def _check_enough(entries: Mapping[Hashable, Entry], items: Sequence[Hashable]) -> None:
    if len(items) < 2 and 2 * sum(e.reason == TICK_BOX for e in entries.values()) > len(entries):
        raise DataError(
            "Most columns hold one answer or none, so the file has a column for each answer "
            'choice. Export it with one for each question, which SurveyMonkey calls "condensed".'
        )
    if len(items) < 2:
        reasons = "".join(
            f" {name!r}: {entry.reason}."
            for name, entry in list(entries.items())[:8]
            if name not in items
        )
        raise DataError(
            f"The model needs at least 2 items, and {len(items)} of the columns can be "
            f"one.{reasons} Name the columns to use with items=, nominal= or continuous=."
        )
    scales = {len(entries[name].levels) for name in items}
    if len(items) > MAX_ITEMS or (
        len(items) > _MOST_UNASKED
        and len(scales) > 1
        and len({entries[name].battery for name in items}) > 3
    ):
        raise _too_many(entries, items)


def _doubt_of_loose_items(entries: Sequence[Entry]) -> list[str]:
    """Without a battery, any ordered column is taken; only in a plain table is that safe.

    A file's value labels give every variable an order, whether or not it has one.
    """
    scales = {tuple(entry.levels) for entry in entries if entry.reason == NO_BATTERY}
    worded = [levels for levels in scales if len(levels) > 2 and isinstance(levels[0], str)]
    mixed = any(entry.role == "background" for entry in entries)
    return [
        "These columns share no rating scale, so some may be unordered choices or background "
        "facts. Check them: name the items in items=, or edit the codebook that inspect writes."
    ] * (len(worded) > _MOST_LOOSE_SCALES or bool(scales and mixed))


def _formula(covariates: Any, columns: Sequence[Hashable]) -> tuple[str | None, list[Hashable]]:
    """Column names become a formula; anything else is one already."""
    if covariates is None or not len(covariates):
        return None, []
    try:
        names = named_columns(covariates, columns, "covariates")
    except DataError:
        text = covariates if isinstance(covariates, str) else " ".join(map(str, covariates))
        if not any(sign in text for sign in "+("):
            raise
        return text, formula_columns(text)
    return " + ".join(
        name if isinstance(name, str) and name.isidentifier() else f"Q({name!r})" for name in names
    ), names


def _prepared(series: pd.Series, entry: Entry, codes: Sequence[Label]) -> pd.Series:
    """A column outside the fit, as a covariate or an outcome."""
    series = without(series, codes)
    if entry.kind == "nominal" and series.dtype.kind in "iuf":
        return series.astype("category")
    if (
        entry.levels
        and series.dtype.kind not in "biuf"
        and set(series.dropna().unique()) <= set(entry.levels)
    ):
        return pd.Series(
            pd.Categorical(series.astype(object), entry.levels, ordered=True),
            series.index,
            name=series.name,
        )
    return series


def _background(
    whole: pd.DataFrame, names: Sequence[Hashable], entries: Mapping[Hashable, Entry]
) -> list[Hashable]:
    """Those that a table by cluster can show, the personal ones first."""

    def showable(name: Hashable) -> bool:
        column = whole[name]
        numeric = column.dtype.kind in "iuf"
        return column.notna().mean() > 0.3 and 1 < column.nunique() <= (
            len(column) if numeric else _MOST_GROUPS
        )

    ranked = sorted(names, key=lambda name: "background variable" not in entries[name].reason)
    chosen = {name for name in ranked[: 3 * _MOST_BACKGROUND] if showable(name)}
    return [name for name in names if name in [n for n in ranked if n in chosen][:_MOST_BACKGROUND]]


def sort_frame(
    data: Any, given: Mapping[str, Any], *, settle: bool = True, every: bool = False
) -> Sorted:
    """Take out ``items``, ``covariates``, ``outcomes`` and ``codebook``; the rest are the model's.

    With ``settle``, answers such as "Don't know" are declared missing. With ``every``, a column
    is an item unless its name shows that it is not.
    """
    frame, options = as_frame(data), dict(given)
    check_n_respondents(len(frame), options.get("freq_weights"))
    columns, codebook = list(frame.columns), options.pop("codebook", None)
    design = [
        name
        for role in _DESIGN
        if (name := names_column(options.get(role), frame)) is not None and name in columns
    ]
    design += replicate_names(options.get("replicate_weights"), frame)
    formula, covariates = _formula(options.pop("covariates", None), columns)
    outcomes, named = (
        named_columns(options.pop(role, None) or [], columns, role)
        for role in ("outcomes", "items")
    )
    kinds = {
        kind: named_columns(options[kind], columns, kind)
        for kind in ("nominal", "continuous")
        if options.get(kind) is not None and not isinstance(options[kind], bool)
    }
    shared = (
        []
        if isinstance(codes := options.get("missing_values"), Mapping)
        else per_item(codes, "missing_values", [0])[0] or []
    )
    declared = dict(zip(columns, per_item(codes, "missing_values", columns), strict=True))
    levels = options.get("levels")
    orders = (
        {
            name: order
            for name, order in zip(columns, per_item(levels, "levels", columns), strict=True)
            if order
        }
        if isinstance(levels, Mapping)
        else {}
    )
    if isinstance(codebook, str | PathLike):
        entries = read_codebook(codebook, frame)
    else:
        rest = frame.drop(columns=design) if design else frame
        entries = judge_columns(
            rest, orders, {name: codes or [] for name, codes in declared.items()}
        )
    if (
        codebook is not None
        and "weights" not in options
        and (
            weights := [
                n for n, e in entries.items() if e.role == "weight" and "codebook" in e.reason
            ]
        )
    ):
        options["weights"], design = weights[0], [*design, weights[0]]
    outside = {*design, *covariates, *outcomes}
    own = [name for names in kinds.values() for name in names]
    found = [
        n
        for n, e in entries.items()
        if n not in outside
        and (e.role == "item" or (every and codebook is None and not _plainly_no_item(e)))
    ]
    items = (
        [name for name in columns if name in {*found, *own}]
        if not named
        else list(dict.fromkeys(named + own))
    )
    if not named and codebook is None and not every:
        _check_enough(entries, items)
    if clash := [name for name in items if name in {*covariates, *outcomes}]:
        raise DataError(f"Column {listing(clash)} is both an item and a covariate or an outcome.")
    extra, remarks = (
        _settled(
            entries,
            frame[[n for n in items if n in entries and n not in kinds.get("nominal", ())]],
            codebook is not None,
        )
        if settle or codebook
        else ({}, [])
    )
    if not named and codebook is None and not every:
        remarks += _doubt_of_loose_items(
            [e for n, e in entries.items() if n not in {*outside, *own}]
        )
    if codebook is not None:
        for kind in ("nominal", "continuous"):
            kinds[kind] = [
                *kinds.get(kind, ()),
                *(n for n in items if entries[n].kind == kind and n not in own),
            ]
        orders = {
            n: list(entries[n].levels)
            for n in items
            if entries[n].levels and entries[n].kind != "continuous"
        } | orders
    if orders or isinstance(levels, Mapping):
        options["levels"] = {name: order for name, order in orders.items() if name in items}
    if any(extra.values()) or isinstance(codes, Mapping):
        options["missing_values"] = {
            name: [*(declared[name] or ()), *extra.get(name, ())] for name in items
        }
    questions = Annotations(
        {
            **frame.attrs.get("questions", {}),
            **{n: e.question for n, e in entries.items() if e.question},
        }
    )
    whole = frame.copy(deep=False)
    others = [n for n in columns if n not in items and n not in design]
    whole.attrs = {**frame.attrs, "questions": questions}
    shown = [
        n for n in others if n in entries and entries[n].role == "background" and n not in outcomes
    ]
    for name in dict.fromkeys([*covariates, *outcomes, *shown[: 5 * _MOST_BACKGROUND]]):
        entry = entries[name]
        sure = [code for code in entry.missing_values if code not in entry.doubted]
        whole[name] = _prepared(frame[name], entry, [*(declared[name] or shared), *sure])
    chosen = whole[list(dict.fromkeys(items + design))]
    chosen.attrs["elsewhere"] = codes_seen(
        frame, [*covariates, *outcomes, *shown[:_MOST_BACKGROUND]], shared
    )
    reasons = {
        n: "it was not named" if named and entries[n].role == "item" else entries[n].reason
        for n in others
        if n not in outside
    }
    background = _background(
        whole, list(dict.fromkeys([*covariates, *shown[: 5 * _MOST_BACKGROUND]])), entries
    )
    return Sorted(
        chosen,
        options | kinds,
        items,
        reasons,
        remarks,
        whole,
        formula,
        whole[background],
        whole[outcomes],
    )


def _plainly_no_item(entry: Entry) -> bool:
    return entry.reason.startswith(("by its name", "it numbers the rows")) or entry.kind in (
        "date",
        "text",
    )


def _settled(
    entries: Mapping[Hashable, Entry], items: pd.DataFrame, edited: bool
) -> tuple[dict[Hashable, list[Label]], list[str]]:
    """The missing values that are sure enough to apply, and a remark on them."""
    extra = {
        name: [code for code in entries[name].missing_values if code not in entries[name].doubted]
        for name in items
    }
    if not edited:  # a scale's codes come from all its columns, and some may not be among these
        given = codes_seen(
            items, list(items), list({c: 0 for codes in extra.values() for c in codes})
        )
        extra = {name: [c for c in codes if c in given] for name, codes in extra.items()}
    labels = list({answer_key(code): code for codes in extra.values() for code in codes}.values())
    remark = (
        f"Taken as no answer: missing_values={labels[:12]!r}. To keep one as an answer, list it in "
        "levels=."
    )
    return extra, [remark] * (bool(labels) and not edited)

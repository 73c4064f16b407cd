"""A role, a kind, an order and missing codes for every column, each with its reason."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ordmix._columns.names import is_personal, named_as
from ordmix._data.answers import Label, answer_key, as_label, spellings
from ordmix._data.columns import PLAUSIBLE_CATEGORIES, Column, NotAnItemError
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.ordering import is_amount, leading_code, word_order
from ordmix._data.sentinels import likely_missing_codes
from ordmix._data.siblings import (
    Tally,
    families,
    shared_labels,
    shared_order,
    sibling_groups,
)
from ordmix._data.suspects import FAR, suspects
from ordmix._data.vocabulary import is_non_answer
from ordmix._options import listing, plural

NO_BATTERY = "it is ordered, and the data have no battery"
_BATTERY = 3  # columns
_MOST_UNKNOWN_WORDS = 7
_TICKED = re.compile(
    r"(select|choose|check|tick|mark) all|all that apply|unchecked|not selected", re.IGNORECASE
)
_LONGEST_ANSWER = 360
_FEW_ANSWERS = 0.3  # of those that the best-answered items have


class Entry(NamedTuple):
    """One row of a codebook."""

    role: str  # "item", "background", "weight" or "other"
    kind: str  # "ordinal", "nominal", "continuous", "text", "date" or "constant"
    reason: str
    battery: str = ""
    levels: Sequence[Label] = ()  # empty where the order is not known
    missing_values: Sequence[Label] = ()
    question: str = ""
    doubted: Sequence[Label] = ()  # the missing values that are only a guess from the numbers


def _as_numbers(series: pd.Series, remark: str) -> Entry:
    codes = series.attrs.get("codes", {}).get(series.name, {})
    least, most = series.min(), series.max()
    missing = [
        as_label(code)
        for label, code in codes.items()
        if is_non_answer(answer_key(label)) or code < 0
    ]
    whole = series.dtype.kind in "iu" or not (series.head(2000).dropna() % 1).any()
    if (
        whole
        and len(series) > 30
        and most - least >= len(series) - 1
        and (series.is_monotonic_increasing or series.is_monotonic_decreasing)
        and series.is_unique
    ):
        return Entry("other", "continuous", "it numbers the rows")
    return Entry("background", "continuous", remark, missing_values=missing)


def _look(
    series: pd.Series, missing: Sequence[Label], levels: Sequence[Label] | None
) -> Tally | Entry:
    """The answers of a column that could be an item; else what it is."""
    numeric = series.dtype.kind in "iuf"
    many = "it has more values than a rating scale"
    if numeric and len(np.unique(series.to_numpy()[:400])) > MAX_CATEGORIES:
        return _as_numbers(series, many)
    try:
        column = Column.of(series)
    except NotAnItemError as error:
        kind = "date" if series.dtype.kind in "mM" else "text"
        return _as_numbers(series, many) if numeric else Entry("other", kind, error.reason)
    tally = Tally.of(column, column.totals(None), missing, levels)
    keys, n_given = tally.keys, sum(tally.counts.values())
    if len(keys) < 2:
        ticked = keys and n_given < len(series)
        reason = (
            "it is a tick box, with one answer or none"
            if ticked
            else "it is constant"
            if keys
            else "it has no answers"
        )
        return Entry("other", "constant", reason)
    numbers = [key for key in keys if isinstance(key, float)]
    size = len(keys) - (
        len(likely_missing_codes(numbers)) if len(numbers) == len(keys) <= 25 else 0
    )
    if len(numbers) == len(keys) and not column.ordered and not levels:
        if size > PLAUSIBLE_CATEGORIES or sum(not (2 * x).is_integer() for x in numbers) > 2:
            return (
                _as_numbers(series, many)
                if numeric
                else Entry("background", "continuous", many, missing_values=tally.strays)
            )
    elif not levels and (
        size > MAX_CATEGORIES
        or (size > 5 and size > 0.5 * n_given)
        or any(len(str(key)) > _LONGEST_ANSWER for key in keys)
    ):
        return Entry("other", "text", "it is free text, a timestamp or an identifier")
    elif not levels and size > PLAUSIBLE_CATEGORIES:
        kind = "ordinal" if column.ordered else "nominal"
        return Entry(
            "background",
            kind,
            "it has more categories than a rating scale",
            missing_values=tally.strays,
        )
    return tally


def _is_ranking(group: Sequence[Tally]) -> bool:
    if not 2 < len(group) <= len(shared_labels(group)):
        return False
    keys = [
        np.array([*(hash(answer_key(value)) for value in t.column.values), 0])[
            t.column.places[:500]
        ]
        for t in group
    ]
    rows = np.sort(np.transpose(keys), axis=1)[
        np.all([t.column.places[:500] >= 0 for t in group], axis=0)
    ]
    return len(rows) > 9 and bool((np.diff(rows) != 0).all(axis=1).mean() > 0.95)


class _Scale(NamedTuple):
    """What is decided for siblings together."""

    levels: dict[Hashable, list[Label]]
    missing: list[Label]
    doubted: list[Label]
    worded: bool  # its words are those of a known rating scale
    size: int

    @classmethod
    def of(cls, group: Sequence[Tally], given: Mapping[Hashable, Sequence[Label]]) -> "_Scale":
        odd, labels = suspects(group), shared_labels(group)
        coded = {
            label
            for tally in group
            for label in tally.column.codes
            if isinstance(label, str) and not label.lstrip("-").isdigit()
        }
        skipped = {answer_key(found.label) for found in odd}
        strays = list(dict.fromkeys(label for tally in group for label in tally.strays))
        keys = [key for key in labels if key not in skipped]
        known, evident, levels = word_order(keys), shared_order(group), {}
        for tally in group:
            own = [key for key in tally.keys if key not in skipped]
            order = (
                own
                if tally.column.ordered
                else evident or (shared_order([tally]) if len(group) > 1 else None) or []
            )
            if (
                known
                and tally.column.ordered
                and [k for k in known if k in own] not in (own, own[::-1])
            ):
                order = known
            name = tally.column.name
            levels[name] = list(
                given.get(name) or [labels[key] for key in order if key not in skipped]
            )
        doubted = [found.label for found in odd if found.label not in coded and found.why != FAR]
        return cls(
            levels, strays + [found.label for found in odd], doubted, known is not None, len(keys)
        )


def _runs(places: Sequence[int], kin: Sequence[str]) -> list[list[int]]:
    """Siblings in batteries: those that lie side by side, split by their stem or prefix."""
    stretches: list[list[int]] = []
    for k in places:
        # A battery can have holes where an item has another scale, or no variance.
        near = stretches and k - stretches[-1][-1] <= (
            2 if not kin[k] else 1 + 4 * (len(kin[k]) > 1)
        )
        stretches += [] if near else [[]]
        stretches[-1].append(k)
    runs: dict[tuple[int, str], list[int]] = {}
    for stretch in stretches:
        counts = Counter(kin[k] for k in stretch)
        for k in stretch:
            runs.setdefault((stretch[0], kin[k] * (counts[kin[k]] >= _BATTERY)), []).append(k)
    return list(runs.values())


def _judge(run: Sequence[Tally], scale: _Scale, n_siblings: int, related: bool) -> tuple[bool, str]:
    """Whether these columns are items, and why."""
    worded_only = any(isinstance(key, str) for key in run[0].keys)
    if _is_ranking(run):
        return False, "it is part of a ranking, whose ranks are not independent ratings"
    if (
        scale.size > _MOST_UNKNOWN_WORDS
        and not scale.worded
        and all(leading_code(key) is None and not is_amount(key) for key in run[0].keys)
    ):
        return False, "its many answers look like a list of choices, not like a scale"
    # Unrelated yes/no facts often lie side by side.
    if len(run) >= (_BATTERY if scale.size > 2 or related else 2 * _BATTERY):
        return True, f"it is one of {len(run)} columns on the same {scale.size}-point scale"
    if scale.worded and scale.size > 2:
        return True, "its answers are those of a known rating scale"
    if (
        n_siblings >= _BATTERY
        and scale.size > 2
        and worded_only
        and all(scale.levels[t.column.name] for t in run)
    ):
        return True, f"it shares its scale with {plural(n_siblings - 1, 'other column')}"
    return False, "it shares no rating scale with a battery"


def _set_aside(name: Hashable, look: Tally | Entry, series: pd.Series) -> Entry | None:
    """By its name, unless it is answered on a rating scale, as a question about one's weight is."""
    kind = named_as(name)
    rating = isinstance(look, Tally) and len(look.keys) > 2 and word_order(look.keys)
    if not kind or rating:
        return None
    found = (
        look.kind
        if isinstance(look, Entry)
        else "ordinal"
        if series.dtype.kind in "biuf"
        else "nominal"
    )
    if kind == "a weight" and series.dtype.kind in "iuf" and series.min() >= 0:
        return Entry(
            "weight",
            "continuous",
            "by its name it is a weight, which is used only when named as one",
        )
    return Entry("other", found, f"by its name it is {kind}")


def judge_columns(
    frame: pd.DataFrame,
    levels: Mapping[Hashable, Sequence[Label]] | None = None,
    missing: Mapping[Hashable, Sequence[Label]] | None = None,
) -> dict[Hashable, Entry]:
    """``levels`` and ``missing`` are what the user has declared already."""
    levels, questions = levels or {}, frame.attrs.get("questions", {})
    entries: dict[Hashable, Entry] = {}
    tallies: dict[int, Tally] = {}
    for k, (name, series) in enumerate(frame.items()):
        look = _look(series, spellings(series, (missing or {}).get(name, ())), levels.get(name))
        aside = None if name in levels else _set_aside(name, look, series)
        if aside or isinstance(look, Entry):
            entries[name] = aside or look  # type: ignore[assignment]
        else:
            tallies[k] = look
    names, places = list(frame.columns), list(tallies)
    kin = families(names, [str(questions.get(name, "")) for name in names])
    personal = {
        k
        for k in places
        if is_personal(names[k], str(questions.get(names[k], ""))) and names[k] not in levels
    }
    for members in sibling_groups(list(tallies.values()), [kin[k] for k in places]):
        group = [places[j] for j in members]
        scale = _Scale.of([tallies[k] for k in group], levels)
        # "religion" or "income" is a rating when it stands among ratings.
        rated = [
            k
            for k in group
            if k not in personal
            or (scale.size > 2 and (scale.worded or (k - 1 in group and k + 1 in group)))
        ]
        verdicts = dict.fromkeys(group, (False, "by its name it is a background variable", ""))
        for run in _runs(rated, kin):
            taken, why = _judge(
                [tallies[k] for k in run],
                scale,
                sum(len(tallies[k].keys) > 2 for k in rated),
                all(kin[k] and kin[k] == kin[run[0]] for k in run),
            )
            # Beside Q2_1 and Q2_2, a Q23 and a Q24 are separate questions, and may be nominal.
            family = kin[run[0]]
            if (
                family[-1:].isalpha()
                and not scale.worded
                and any(
                    other != family and re.match(rf"{re.escape(family)}\d", other) for other in kin
                )
            ):
                taken, why = False, "it is a single question, with no rating scale of its own"
            ends = dict.fromkeys(str(names[k]) for k in (run[0], run[-1]))
            battery = (
                kin[run[0]] if kin[run[0]] and kin[run[0]] == kin[run[-1]] else " to ".join(ends)
            )
            verdicts |= dict.fromkeys(run, (taken, why, battery * (taken and len(run) > 1)))
        for k, (taken, why, battery) in verdicts.items():
            entries[names[k]] = _entry(tallies[k], scale, taken or names[k] in levels, why, battery)
    loose = [
        k
        for k in places
        if k not in personal
        and entries[names[k]].levels
        and "no rating scale" in entries[names[k]].reason
    ]
    _add_loose(
        entries,
        [(names[k], kin[k]) for k in loose],
        [kin[k] for k in places if entries[names[k]].role == "item"],
        bool(questions),
    )
    _drop_tick_boxes(entries, questions)
    answered = {
        k: sum(tallies[k].counts[key] for key in tallies[k].keys)
        for k in places
        if entries[names[k]].role == "item"
    }
    usual = sorted(answered.values())[-_BATTERY:][:1]
    for k, n_answers in answered.items():
        if n_answers < _FEW_ANSWERS * usual[0] and names[k] not in levels:
            entries[names[k]] = entries[names[k]]._replace(
                role="background", reason="far fewer answered it than the other items"
            )
    if sum(entry.role == "item" for entry in entries.values()) < _BATTERY:
        for k in personal:  # a small table, such as schooling by siblings by happiness
            if entries[names[k]].levels and len(places) <= 2 * _BATTERY:
                entries[names[k]] = entries[names[k]]._replace(role="item", reason=NO_BATTERY)
    return {name: entries[name]._replace(question=str(questions.get(name, ""))) for name in names}


def _drop_tick_boxes(entries: dict[Hashable, Entry], questions: Mapping[Hashable, str]) -> None:
    """Beside rating scales, the boxes of a select-all question are not items."""
    graded = [entry for entry in entries.values() if entry.role == "item" and len(entry.levels) > 2]
    blanks = {
        code
        for entry in graded
        for code in entry.missing_values
        if not isinstance(code, str) and code < 0
    }
    for name, entry in entries.items() if len(graded) > _BATTERY else ():
        text = f"{name} {questions.get(name, '')} {entry.levels}"
        if (
            entry.battery
            and len(entry.levels) == 2
            and (entry.levels[0] in blanks or _TICKED.search(text))
        ):
            entries[name] = entry._replace(
                role="background", reason="it is one box of a select-all question"
            )


def _entry(tally: Tally, scale: _Scale, taken: bool, why: str, battery: str) -> Entry:
    order, column = scale.levels[tally.column.name], tally.column
    kind = "ordinal" if order or (taken and battery) else "nominal"
    if column.measure == "nominal" and not scale.worded and scale.size > 2:
        kind, why = (
            (kind, f"{why}, though its file declares it nominal")
            if taken and battery
            else ("nominal", "its file declares it nominal")
        )
        taken, order = taken and bool(battery), order if kind == "ordinal" else []
    elif column.measure == "scale" and not taken and not column.ordered:
        kind, order, why = "continuous", [], "its file declares it a number"
    if taken and not order:
        why += "; its answers have no evident order, so give levels or make it nominal"
    if scale.missing:
        why += f"; {listing(scale.missing, 4)} looks like no answer"
    return Entry(
        "item" if taken else "background",
        kind,
        why,
        battery,
        order,
        scale.missing,
        "",
        scale.doubted,
    )


def _add_loose(
    entries: dict[Hashable, Entry],
    loose: Sequence[tuple[Hashable, str]],
    taken: Sequence[str],
    has_questions: bool,
) -> None:
    """Ordered columns outside batteries are items if there is none, or all are numbered alike."""
    prefixes = {family for _, family in loose} | set(taken)
    for name, family in loose:
        if len(taken) < _BATTERY:
            entries[name] = entries[name]._replace(role="item", reason=NO_BATTERY)
        elif family and family in taken and not has_questions and len(prefixes - {""}) == 1:
            entries[name] = entries[name]._replace(
                role="item", reason="it is ordered, and numbered as the items are"
            )

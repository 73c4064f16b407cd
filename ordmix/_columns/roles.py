"""A role, a kind, an order and missing codes for every column, each with its reason."""

import re
from collections.abc import Container, Hashable, Mapping, Sequence

import pandas as pd

from ordmix._columns.entries import Entry, look_at, set_aside
from ordmix._columns.names import is_personal
from ordmix._columns.scales import LEAST_BATTERY, Scale, battery_runs, judge_run
from ordmix._data.answers import Label, spellings
from ordmix._data.siblings import Tally, families, sibling_groups
from ordmix._options import listing

NO_BATTERY = "it is ordered, and the data have no battery"
DECLARED_NUMBER = "its file declares it a number"
_TICKED = re.compile(
    r"(select|choose|check|tick|mark) all|all that apply|unchecked|not selected", re.IGNORECASE
)
_FEW_ANSWERS = 0.3  # of those that the best-answered items have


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
        look = look_at(series, spellings(series, (missing or {}).get(name, ())), levels.get(name))
        aside = None if name in levels else set_aside(name, look, series)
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
        group = {places[j]: tallies[places[j]] for j in members}
        scale = Scale.of(list(group.values()), levels)
        for k, (taken, why, battery) in _verdicts(group, scale, kin, personal).items():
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
    _drop_seldom_answered(entries, {names[k]: tallies[k] for k in places}, levels)
    if sum(entry.role == "item" for entry in entries.values()) < LEAST_BATTERY:
        for k in personal:  # a small table, such as schooling by siblings by happiness
            if entries[names[k]].levels and len(places) <= 2 * LEAST_BATTERY:
                entries[names[k]] = entries[names[k]]._replace(role="item", reason=NO_BATTERY)
    return {name: entries[name]._replace(question=str(questions.get(name, ""))) for name in names}


def _verdicts(
    group: Mapping[int, Tally], scale: Scale, kin: Sequence[str], personal: set[int]
) -> dict[int, tuple[bool, str, str]]:
    """For the siblings at these places: whether each is an item, why, and its battery."""
    # "religion" or "income" is a rating when it stands among ratings.
    rated = [
        k
        for k in group
        if k not in personal
        or (scale.size > 2 and (scale.worded or (k - 1 in group and k + 1 in group)))
    ]
    n_graded = sum(len(group[k].keys) > 2 for k in rated)
    verdicts = dict.fromkeys(group, (False, "by its name it is a background variable", ""))
    for run in battery_runs(rated, kin):
        family = kin[run[0]]
        related = bool(family) and all(kin[k] == family for k in run)
        taken, why = judge_run([group[k] for k in run], scale, n_graded, related)
        # Beside Q2_1 and Q2_2, a Q23 and a Q24 are separate questions, and may be nominal.
        subfamily = re.compile(rf"{re.escape(family)}\d")
        if family[-1:].isalpha() and not scale.worded and any(map(subfamily.match, kin)):
            taken, why = False, "it is a single question, with no rating scale of its own"
        ends = dict.fromkeys(str(group[k].column.name) for k in (run[0], run[-1]))
        battery = family if family and family == kin[run[-1]] else " to ".join(ends)
        verdicts |= dict.fromkeys(run, (taken, why, battery * (taken and len(run) > 1)))
    return verdicts


def _drop_seldom_answered(
    entries: dict[Hashable, Entry], tallies: Mapping[Hashable, Tally], declared: Container[Hashable]
) -> None:
    """Such as a follow-up question, which few were asked."""
    answered = {
        name: sum(tally.counts[key] for key in tally.keys)
        for name, tally in tallies.items()
        if entries[name].role == "item"
    }
    usual = min(sorted(answered.values())[-LEAST_BATTERY:], default=0)
    for name, n_answers in answered.items():
        if n_answers < _FEW_ANSWERS * usual and name not in declared:
            entries[name] = entries[name]._replace(
                role="background", reason="far fewer answered it than the other items"
            )


def _drop_tick_boxes(entries: dict[Hashable, Entry], questions: Mapping[Hashable, str]) -> None:
    """Beside rating scales, the boxes of a select-all question are not items."""
    graded = [entry for entry in entries.values() if entry.role == "item" and len(entry.levels) > 2]
    blanks = {
        code
        for entry in graded
        for code in entry.missing_values
        if not isinstance(code, str) and code < 0
    }
    for name, entry in entries.items() if len(graded) > LEAST_BATTERY else ():
        text = f"{name} {questions.get(name, '')} {entry.levels}"
        if (
            entry.battery
            and len(entry.levels) == 2
            and (entry.levels[0] in blanks or _TICKED.search(text))
        ):
            entries[name] = entry._replace(
                role="background", reason="it is one box of a select-all question"
            )


def _entry(tally: Tally, scale: Scale, taken: bool, why: str, battery: str) -> Entry:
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
        kind, order, why = "continuous", [], DECLARED_NUMBER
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
        if len(taken) < LEAST_BATTERY:
            entries[name] = entries[name]._replace(role="item", reason=NO_BATTERY)
        elif family and family in taken and not has_questions and len(prefixes - {""}) == 1:
            entries[name] = entries[name]._replace(
                role="item", reason="it is ordered, and numbered as the items are"
            )

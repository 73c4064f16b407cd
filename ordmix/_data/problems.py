"""Learning all the items at once, so that one message can name everything that is wrong."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ordmix._arrays import Floats
from ordmix._data.answers import Label, answer_key, as_label
from ordmix._data.categories import UnorderedError, learn_item
from ordmix._data.codebook import Item
from ordmix._data.columns import Column, NotAnItemError
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.ordering import word_order
from ordmix._data.siblings import (
    Tally,
    families,
    guessed_order,
    shared_labels,
    shared_order,
    sibling_groups,
)
from ordmix._data.suspects import suspects
from ordmix._options import listing, shortened
from ordmix.exceptions import DataError

_MOST_SENTENCES = 12


class Given(NamedTuple):
    """A categorical column with what the user said of it."""

    column: Column
    totals: Floats
    levels: list[Label] | None
    missing: list[Label]
    kind: str


def _subject(names: Sequence[Hashable], verbs: tuple[str, str] = ("has", "have")) -> str:
    return (
        f"Item{'s' * (len(names) > 1)} "
        f"{listing(map(shortened, names), 6 if len(str(names[0])) < 25 else 2)} "
        f"{verbs[len(names) > 1]}"
    )


def _missing_advice(given: Sequence[Given], more: Mapping[Hashable, Sequence[Label]]) -> Any:
    """What to pass so that these codes are missing too: a list if that harms no other item."""
    labels = list(dict.fromkeys(label for found in more.values() for label in found))

    def names_any(column: Column, value: Any, codes: Sequence[Label]) -> bool:
        spelt = {answer_key(value), answer_key(column.codes.get(value, value))}
        return not spelt.isdisjoint(map(answer_key, codes))

    harmed = any(
        total
        and names_any(item.column, value, labels)
        and not names_any(item.column, value, [*item.missing, *more.get(item.column.name, ())])
        for item in given
        for value, total in zip(item.column.values, item.totals, strict=True)
    )
    if not harmed and all(item.missing == given[0].missing for item in given):
        return [*given[0].missing, *labels]
    merged = {item.column.name: [*item.missing, *more.get(item.column.name, ())] for item in given}
    return {name: codes for name, codes in merged.items() if codes}


def _order_doubts(group: Sequence[Tally]) -> list[str]:
    """Declared orders that contradict a known scale or most siblings. Either way up will do."""
    odd = {found.label for found in suspects(group)}
    orders = {
        t.column.name: [key for key in t.keys if t.labels[key] not in odd]
        for t in group
        if t.column.ordered
    }
    if not orders:
        return []
    labels, listed = shared_labels(group), list(orders.values())
    known = word_order(list(dict.fromkeys(key for order in listed for key in order)))
    right = known or max(listed, key=lambda order: (listed.count(order), len(order)))
    wrong = []
    for name, order in orders.items():
        expected = [key for key in right if key in order]
        if [key for key in order if key in right] not in (expected, expected[::-1]):
            wrong.append(name)
    if not wrong:
        return []
    paste = {name: [labels[key] for key in right] for name in wrong}
    return [
        f"{_subject(wrong)} the declared order {listing(labels[key] for key in orders[wrong[0]])}, "
        f"which contradicts {'a known scale' if known else 'the other items'}, and it was fitted "
        f"so. To mend it, pass levels={paste!r}."
    ]


def _code_doubts(groups: Sequence[Sequence[Tally]], given: Sequence[Given]) -> list[str]:
    """One at most: a line for the items that have the same suspect codes, and one remedy."""
    found: dict[tuple[Any, ...], list[Hashable]] = {}
    for group in groups:
        odd = suspects(group)
        names = [
            t.column.name for t in group if any(s.code in (t.codes() or {}).values() for s in odd)
        ]
        if names:
            found.setdefault(tuple(odd), []).extend(names)
    lines, more = [], dict[Hashable, list[Label]]()
    for several, names in found.items():
        codes = [
            as_label(s.code) if s.label in given_codes(given, names) else s.label for s in several
        ]
        shown = ", ".join(
            repr(code) if code == s.label else f"{code} ({s.label!r})"
            for code, s in zip(codes, several, strict=True)
        )
        lines.append(
            f"{_subject(names)} the code {shown}, {several[0].why}, and it was fitted as a "
            "category."
        )
        more |= dict.fromkeys(names, codes)
    if not lines:
        return []
    subject = "they mean" if len(lines) > 1 else "it means"
    remedy = f"If {subject} no answer, pass missing_values={_missing_advice(given, more)!r}."
    return [("\n" if len(lines) > 1 else " ").join([*lines, remedy])]


def given_codes(given: Sequence[Given], names: Sequence[Hashable]) -> set[Label]:
    """The labels for which these items' file has a code."""
    return {label for item in given if item.column.name in names for label in item.column.codes}


def refuse(sentences: Sequence[str], advice: Mapping[str, Any]) -> DataError:
    """All the problems in one error, with all that mends them at its end."""
    shown = [*sentences[:_MOST_SENTENCES]]
    if len(sentences) > len(shown):
        shown.append(f"There are {len(sentences) - len(shown)} more such problems.")
    options = ", ".join(f"{name}={value!r}" for name, value in advice.items())
    ending = [
        f"Check the order from low to high, and pass {options}."
        if "levels" in advice
        else f"To treat it as no answer, pass {options}."
    ] * bool(advice)
    return DataError(("\n" if len(shown) > 1 else " ").join(shown + ending))


def learn_items(
    given: Sequence[Given], questions: Mapping[Hashable, str], faults: Sequence[str]
) -> tuple[list[Item], list[str]]:
    """The items and the doubts about them. ``faults`` are those of unreadable columns."""
    tallies = {
        g.column.name: Tally.of(g.column, g.totals, g.missing, g.levels)
        for g in given
        if g.kind == "ordinal"
    }
    open_ = [
        tallies[g.column.name]
        for g in given
        if g.kind == "ordinal"
        and g.levels is None
        and len(tallies[g.column.name].labels) <= MAX_CATEGORIES
    ]
    names = [tally.column.name for tally in open_]
    kin = families(names, [str(questions.get(name, "")) for name in names])
    groups = [[open_[k] for k in places] for places in sibling_groups(open_, kin)]
    group_of = {tally.column.name: group for group in groups for tally in group}
    orders = {id(group): shared_order(group) for group in groups}
    strays = {name: tally.strays for name, tally in tallies.items() if tally.strays}
    items, sentences, advice, unordered = [], list(faults), {}, dict[int, list[Tally]]()
    if strays:
        labels = list(dict.fromkeys(label for found in strays.values() for label in found))
        sentences.append(
            f"{_subject(list(strays))} the answer {listing(labels)}, which is not a point on a "
            "scale."
        )
        advice["missing_values"] = _missing_advice(given, strays)
    for column, totals, levels, missing, kind in given:
        group = group_of.get(column.name, [])
        try:
            items.append(
                learn_item(
                    column,
                    totals,
                    levels,
                    [*missing, *strays.get(column.name, ())],
                    kind,
                    orders.get(id(group)),
                )
            )
        except UnorderedError:
            unordered[id(group)] = group
        except (NotAnItemError, DataError) as error:
            sentences.append(str(error))
    for group in unordered.values():
        members, spelt = [tally.column.name for tally in group], shared_labels(group)
        order = [spelt[key] for key in guessed_order(group)]
        declared = " Its file declares it nominal." * any(
            tally.column.measure == "nominal" for tally in group
        )
        option = (
            f"use nominal={members!r}" if len(str(members)) < 90 else "name the items in nominal="
        )
        sentences.append(
            f"{_subject(members)} text answers with no evident order: "
            f"{listing(order, MAX_CATEGORIES)}.{declared} If they have none, {option}."
        )
        declared_levels = {g.column.name: g.levels for g in given if g.levels is not None}
        advice["levels"] = (
            declared_levels | advice.get("levels", {}) | dict.fromkeys(members, order)
        )
    if sentences:
        raise refuse(sentences, advice)
    doubts = _code_doubts(groups, given) + [
        doubt for group in groups for doubt in _order_doubts(group)
    ]
    if nominal := [
        t.column.name
        for t in open_
        if t.column.measure == "nominal" and len(t.keys) > 2 and not word_order(t.keys)
    ]:
        doubts.append(
            f"{_subject(nominal, ('is', 'are'))} declared nominal in the file, but fitted as "
            f"ordinal. If the categories have no order, pass nominal={nominal!r}."
        )
    return items, doubts

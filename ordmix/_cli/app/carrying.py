"""Carrying choices over to other data: a new file, the same read anew, or a reshaped one.

Every column keeps all its choices, whether the user or ordmix made them. Whatever cannot be
carried, or is new, is said in a *notice*. In a wide file, a *stem* has a column for each wave.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ordmix._cli.app.suggestions import given_answers, joined
from ordmix._cli.app.table import OpenTable, State
from ordmix._cli.choices import Choices, Column
from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.answers.stems import name_list
from ordmix._data.intake.wide import named_wide
from ordmix._options import listing


class Carried(NamedTuple):
    state: State
    notices: Sequence[str] = ()


def _new_answers(column: Column, table: OpenTable, name: str) -> list[Label]:
    known = set(map(answer_key, (*column.answers, *column.missing_values)))
    return [x for x in given_answers(table.counts[name]) if answer_key(x) not in known]


def _is_another_column(column: Column, table: OpenTable, name: str) -> bool:
    """Return whether none of its answers is left, or measurements have turned into words."""
    if column.kind == "continuous":
        return not table.is_numeric(name) and table.suggested[name].kind != "continuous"
    if not column.answers:
        return table.can_be_item(name)
    return table.counts[name].keys().isdisjoint(map(answer_key, column.answers))


def _renewed(column: Column, table: OpenTable, name: str) -> Column:
    """Return a column's choices for these data. A new answer has no place in the order yet.

    A new code that ordmix takes for no answer is marked so, and leaves the order as it is.
    """
    suggested = table.suggested[name]
    if _is_another_column(column, table, name):
        ticked = column.ticked and table.can_be_item(name)
        return suggested._replace(ticked=ticked, scale=column.scale)
    new = _new_answers(column, table, name)
    known = set(map(answer_key, (*column.answers, *column.missing_values)))
    new_codes = [code for code in suggested.missing_values if answer_key(code) not in known]
    has_new_answer = bool(set(map(answer_key, new)) - set(map(answer_key, new_codes)))
    return column._replace(
        answers=tuple(joined(column.answers, given_answers(table.counts[name]))),
        ordered=column.ordered and not has_new_answer,
        missing_values=(*column.missing_values, *new_codes),
        unused=tuple(x for x in column.unused if answer_key(x) not in table.counts[name]),
    )


def _changes(column: Column, renewed: Column, table: OpenTable, name: str) -> Iterator[str]:
    """Yield what is new among the answers that one column has in these data."""
    if _is_another_column(column, table, name):
        yield "Other answers than before, so their order and codes were not kept"
        return
    # A battery shares its codes for no answer, so a column may meet one of them for the first time.
    seen = set(map(answer_key, column.answers)) - set(map(answer_key, column.unused))
    codes = [x for x in renewed.missing_values if answer_key(x) not in seen]
    if column.kind == "continuous":
        codes = [x for x in codes if x not in column.missing_values]
    else:
        codes = [x for x in codes if answer_key(x) in table.counts[name]]
    if codes:
        yield f"New, and taken as no answer: {listing(codes)}"
    new = [x for x in _new_answers(column, table, name) if x not in renewed.missing_values]
    if new and column.kind != "continuous":
        yield f"New answers to check: {listing(new)}"


def _notices(before: Choices, after: Choices, table: OpenTable) -> Iterator[str]:
    """Yield what differs in the columns that the analysis uses, and which columns are new."""
    in_use = dict.fromkeys([*before.items, *before.used, *before.where, *before.background])
    if gone := [name for name in in_use if name not in after.columns]:
        growth = " Growth classes are switched off." if before.outcome in gone else ""
        yield f"These data lack {name_list(gone)}, so the choices for them were dropped.{growth}"
    by_change: dict[str, list[str]] = {}
    for name in in_use:
        if name in before.columns and name in after.columns:
            for change in _changes(before.columns[name], after.columns[name], table, name):
                by_change.setdefault(change, []).append(name)
    for change, names in by_change.items():
        yield f"{change} (in {name_list(names)})."
    known = {*before.columns, *after.used}
    if arrivals := [name for name in after.columns if name not in known]:
        yield f"New columns, which are not ticked: {name_list(arrivals)}."


def carried(choices: Choices, table: OpenTable) -> Carried:
    """Return the choices for this table. A column that they do not know is not ticked."""
    columns = {
        name: _renewed(choices.columns[name], table, name)
        if name in choices.columns
        else suggested._replace(ticked=False)
        for name, suggested in table.suggested.items()
    }
    after = choices._replace(file=table.source.path.name, columns=columns).within(columns)
    return Carried(State(table, after), list(_notices(choices, after, table)))


def _columns_by_stem(before: State, stems: Sequence[str]) -> dict[str, list[str]]:
    """Return each stem's columns in the wide file."""
    by_stem: dict[str, list[Any]] = {}
    if stems:
        for (stem, _), name in named_wide(before.table.source.file.frame, stems).columns.items():
            by_stem.setdefault(stem, []).append(name)
    return by_stem


def _disagree(waves: Sequence[Column]) -> bool:
    """Return whether the waves differ in their kind, their scale, or the order of any answers."""
    longest = max((wave.answers for wave in waves), key=len)
    shared = (([x for x in longest if x in wave.answers], wave) for wave in waves)
    if any(order != [x for x in wave.answers if x in longest] for order, wave in shared):
        return True
    return len({(wave.kind, wave.scale, frozenset(wave.missing_values)) for wave in waves}) > 1


def _as_one(waves: Sequence[Column]) -> Column:
    """Return a stem's choices: those of its fullest wave, with every wave's codes and merges."""
    fullest = max(waves, key=lambda wave: len(wave.answers))
    answers = joined(fullest.answers, [answer for wave in waves for answer in wave.answers])
    merged = {x: y for wave in (*waves, fullest) for x, y in wave.merged}
    are_numbers = all(isinstance(answer_key(answer), float) for answer in answers)
    is_complete = len(answers) == len(fullest.answers) or (
        are_numbers and answers == sorted(answers)
    )
    return fullest._replace(
        ticked=any(wave.ticked for wave in waves),
        answers=tuple(answers),
        ordered=fullest.ordered and is_complete,
        missing_values=tuple(dict.fromkeys(x for wave in waves for x in wave.missing_values)),
        merged=tuple((x, y) for x, y in merged.items() if y not in merged),
        unused=tuple(x for x in fullest.unused if all(x in wave.unused for wave in waves)),
        scale=fullest.scale or max(wave.scale for wave in waves),
    )


def _regrouped(before: State, stems: Sequence[str]) -> tuple[Mapping[str, Column], list[str]]:
    """Return the columns' choices under the new ``stems``, and the stems whose waves disagreed."""
    columns = dict(before.choices.columns)
    for stem, names in _columns_by_stem(before, before.choices.wide).items():
        columns |= dict.fromkeys(names, columns.pop(stem))
    disagreeing = []
    for stem, names in _columns_by_stem(before, stems).items():
        waves = [columns.pop(name) for name in names]
        columns[stem] = _as_one(waves)
        if _disagree(waves):
            disagreeing.append(stem)
    return columns, disagreeing


def reshaped(before: State, stems: Sequence[str]) -> Carried:
    """Return the state with a row for each person and wave; or without stems, as the file is."""
    source = before.table.source
    choices = before.choices
    keys = {x: f"ordmix_{x}" if x in source.file.frame else x for x in ("person", "wave")}
    columns, disagreeing = _regrouped(before, stems)
    choices = choices._replace(columns=columns)
    choices = choices.setting(wide=stems, **(keys if stems else dict.fromkeys(keys)))
    state, notices = carried(choices, OpenTable(source, choices))
    if disagreeing:
        mixed = (
            f"The waves of {name_list(disagreeing)} had different choices, and now share one set. "
            "Check their order, codes and scale."
        )
        notices = [mixed, *notices]
    return Carried(state, notices)

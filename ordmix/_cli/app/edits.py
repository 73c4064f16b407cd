"""What each control does to the choices.

An action names its columns and its answer, and sets a value. So it can be repeated, or come late.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ordmix._cli.app.table import Table
from ordmix._cli.choices import LISTS, READING, ROLES, Choices, Column, typed
from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.intake.sheet import answer_list
from ordmix.exceptions import DataError

_NOT_SETTINGS = ("file", "columns", "wide", "names", "where", *READING, *LISTS)


class Action(NamedTuple):
    do: str
    file: str | None = None  # the id of the table that the page showed
    result: str | None = None  # and of its result
    columns: Sequence[str] = ()
    name: str = ""  # of a setting, or of a file to download
    answer: Any = None
    value: Any = None


def _others(answers: tuple[Label, ...], answer: Label) -> tuple[Label, ...]:
    return tuple(x for x in answers if answer_key(x) != answer_key(answer))


def _order(column: Column, action: Action) -> dict[str, Any]:
    places = {answer_key(answer): k for k, answer in enumerate(action.value)}
    return {"answers": sorted(column.answers, key=lambda x: places.get(answer_key(x), len(places)))}


def _no_answer(column: Column, action: Action) -> dict[str, Any]:
    others = _others(column.missing_values, action.answer)
    return {"missing_values": sorted([*others, action.answer], key=str) if action.value else others}


def _merge(column: Column, action: Action) -> dict[str, Any]:
    """Whatever counted as the answer follows it. Merged with itself, it is its own again."""
    targets = {answer: target for answer, target in column.merged if answer != action.answer}
    if (target := targets.get(action.value, action.value)) != action.answer:
        targets = {x: target if to == action.answer else to for x, to in targets.items()}
        targets[action.answer] = target
    missing = (
        _others(column.missing_values, action.answer)
        if action.answer in targets
        else column.missing_values
    )
    return {"merged": list(targets.items()), "missing_values": missing}


_FIELDS: dict[str, Callable[[Column, Action], dict[str, Any]]] = {
    "tick": lambda _, action: {"ticked": action.value},
    "kind": lambda _, action: {"kind": action.value},
    "confirm": lambda *_: {"ordered": True},
    "scale": lambda _, action: {"scale": action.value.strip()},
    "no_values": lambda _, action: {"missing_values": answer_list(action.value)},
    "order": _order,
    "no_answer": _no_answer,
    "merge": _merge,
}


def _edited_column(column: Column, action: Action, choices: Choices) -> Column:
    if action.do == "like":
        fields = ("kind", "answers", "ordered", "missing_values", "merged")
        return column._replace(**{x: getattr(choices.columns[action.value], x) for x in fields})
    edited: Column = typed(
        column._asdict() | _FIELDS[action.do](column, action), Column, "a column"
    )
    return edited


def _rows(table: Table, choices: Choices, action: Action) -> Choices:
    """Without an answer, the action adds or removes its column's condition."""
    (name,), where = action.columns, dict(choices.where)
    every = [x for x in choices.columns[name].kept_answers if answer_key(x) in table.counts[name]]
    if action.answer is not None:
        kept = {
            *_others(where.get(name, tuple(every)), action.answer),
            *[action.answer] * action.value,
        }
        where[name] = tuple(x for x in choices.columns[name].answers if x in kept)
    elif action.value:
        where.setdefault(name, tuple(every))
    else:
        where.pop(name, None)
    return choices.setting(where=where)


def edited(table: Table, choices: Choices, action: Action) -> Choices:
    named = [action.value] if action.do == "set" and action.name in ROLES else action.columns
    if unknown := [name for name in named if name is not None and name not in choices.columns]:
        raise DataError(f"The file has no column {unknown[0]!r}.")
    if action.do == "set" and action.name not in _NOT_SETTINGS:
        return choices.setting(**{action.name: action.value})
    if action.do == "use" and action.name in LISTS:
        present = getattr(choices, action.name)
        after = (
            [*present, *action.columns]
            if action.value
            else [x for x in present if x not in action.columns]
        )
        return choices.setting(**{action.name: list(dict.fromkeys(after))})
    if action.do == "rows":
        return _rows(table, choices, action)
    changed = {
        name: _edited_column(choices.columns[name], action, choices)
        for name in action.columns
        if table.can_be_item(name)
    }
    return choices._replace(columns={**choices.columns, **changed})

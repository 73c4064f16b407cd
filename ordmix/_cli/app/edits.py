"""What each control does to the choices.

An action names its columns and its answer, and sets a value. So it can come late, after the page
has changed, and still mean what the user saw.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ordmix._cli.app.table import OpenTable
from ordmix._cli.choices import CODING, LISTS, READING, ROLES, Choices, Column, RowFilter, typed
from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.intake.sheet import answer_list
from ordmix.exceptions import DataError

_COLUMN_LISTS = (*LISTS, "background")
_NOT_SETTINGS = ("file", "columns", "wide", "names", "where", *READING, *_COLUMN_LISTS)


class Action(NamedTuple):
    do: str
    file: str | None = None  # the id of the table that the page showed
    result: str | None = None  # and of its result
    columns: Sequence[str] = ()
    name: str = ""  # of a setting, or of a file to download
    answer: Any = None
    value: Any = None


def _without(answers: Sequence[Label], answer: Label) -> list[Label]:
    return [other for other in answers if answer_key(other) != answer_key(answer)]


def _order(column: Column, action: Action) -> dict[str, Any]:
    """Put the answers in the order of the action's list, with any that it lacks at the end."""
    places = {answer_key(answer): k for k, answer in enumerate(action.value)}
    return {"answers": sorted(column.answers, key=lambda x: places.get(answer_key(x), len(places)))}


def _no_answer(column: Column, action: Action) -> dict[str, Any]:
    others = _without(column.missing_values, action.answer)
    return {"missing_values": sorted([*others, action.answer], key=str) if action.value else others}


def _merge(column: Column, action: Action) -> dict[str, Any]:
    """Count the answer as the value. Merged with itself, it is an answer of its own again."""
    targets = {answer: target for answer, target in column.merged if answer != action.answer}
    target = targets.get(action.value, action.value)
    if target == action.answer:
        return {"merged": list(targets.items())}
    # Whatever counted as the answer follows it.
    targets = {answer: target if old == action.answer else old for answer, old in targets.items()}
    targets[action.answer] = target
    missing = _without(column.missing_values, action.answer)
    return {"merged": list(targets.items()), "missing_values": missing}


# The fields of a column that each action changes.
_CHANGES: dict[str, Callable[[Column, Action], dict[str, Any]]] = {
    "tick": lambda _, action: {"ticked": action.value},
    "kind": lambda _, action: {"kind": action.value},
    "confirm": lambda *_: {"ordered": True},
    "scale": lambda _, action: {"scale": action.value.strip()},
    "no_values": lambda _, action: {"missing_values": answer_list(action.value)},
    "order": _order,
    "no_answer": _no_answer,
    "merge": _merge,
}


def _edited_column(choices: Choices, name: str, action: Action) -> Column:
    column = choices.columns[name]
    if action.do == "like":
        model = choices.columns[action.value]
        return column._replace(**{field: getattr(model, field) for field in CODING})
    changes = _CHANGES[action.do](column, action)
    if action.do == "order" and name not in choices.items:
        changes["ordered"] = True  # nothing else would ask to confirm a group's or a wave's order
    result: Column = typed(column._asdict() | changes, Column, "a column")
    return result


def _with_columns(table: OpenTable, choices: Choices, action: Action) -> Choices:
    names = filter(table.can_be_item, action.columns)
    changed = {name: _edited_column(choices, name, action) for name in names}
    return choices._replace(columns={**choices.columns, **changed})


def _with_only(table: OpenTable, choices: Choices, action: Action) -> Choices:
    wanted = set(filter(table.can_be_item, action.columns))
    columns = {name: x._replace(ticked=name in wanted) for name, x in choices.columns.items()}
    return choices._replace(columns=columns)


def _with_listed(choices: Choices, action: Action) -> Choices:
    """Add the columns to one of the lists, or take them out."""
    present = getattr(choices, action.name)
    if action.value:
        names = list(dict.fromkeys([*present, *action.columns]))
    else:
        names = [name for name in present if name not in action.columns]
    return choices.setting(**{action.name: names})


def _edited_filter(row_filter: RowFilter, column: Column, action: Action) -> dict[str, Any]:
    """Return the fields of a filter that change. With all its answers ticked, it lists none."""
    if action.name == "answer":
        kept = _without(row_filter.kept_of(column), action.answer)
        kept += [action.answer] if action.value else []
        answers = [answer for answer in column.kept_answers if answer in kept]
        return {"answers": None if answers == column.kept_answers else answers}
    if action.name == "all":
        return {"answers": None if action.value else []}
    if action.name in ("low", "high") and action.value is not None:
        return {action.name: float(action.value)}
    return {action.name: action.value} if action.name else {}


def _with_filter(choices: Choices, action: Action) -> Choices:
    """Add or change a column's filter. Without a name or a value, the action removes it."""
    (name,) = action.columns
    where = dict(choices.where)
    if action.name or action.value:
        row_filter = where.get(name, RowFilter())
        changes = _edited_filter(row_filter, choices.columns[name], action)
        where[name] = typed(row_filter._asdict() | changes, RowFilter, "a filter")
    else:
        where.pop(name, None)
    return choices._replace(where=where)


def edited(table: OpenTable, choices: Choices, action: Action) -> Choices:
    """Return the choices after the action."""
    names = [action.value] if action.do == "set" and action.name in ROLES else action.columns
    if unknown := [name for name in names if name is not None and name not in choices.columns]:
        raise DataError(f"The file has no column {unknown[0]!r}.")
    match action.do:
        case "set" if action.name not in _NOT_SETTINGS:
            return choices.setting(**{action.name: action.value})
        case "use" if action.name in _COLUMN_LISTS:
            return _with_listed(choices, action)
        case "rows":
            return _with_filter(choices, action)
        case "only":
            return _with_only(table, choices, action)
        case _:
            return _with_columns(table, choices, action)

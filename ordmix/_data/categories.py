"""Learning an item's categories, and their order, from a column."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ordmix._arrays import Bools, Floats
from ordmix._data.answers import Key, Label, answer_key, as_label
from ordmix._data.codebook import Item
from ordmix._data.columns import PLAUSIBLE_CATEGORIES, Column, not_an_item, too_many
from ordmix._data.limits import MAX_CATEGORIES
from ordmix._data.ordering import text_order
from ordmix._data.vocabulary import is_non_answer
from ordmix._options import listing, suggestion
from ordmix.exceptions import DataError


class UnorderedError(DataError):
    """The column is text with no evident order."""


def per_item(option: Any, what: str, names: Sequence[Hashable]) -> list[list[Label] | None]:
    """An option given as one list for all items, or as a dict by item."""

    def as_list(values: Any) -> list[Label] | None:
        if values is None:
            return None
        if isinstance(values, str) or not isinstance(values, Iterable):
            values = [values]
        if what == "levels" and isinstance(values, set | frozenset):
            raise DataError("levels must be a list from low to high; a set has no order.")
        return [as_label(value) for value in values if answer_key(value) is not None]

    if not isinstance(option, Mapping):
        return [as_list(option)] * len(names)
    for name in option:
        if name not in names:
            raise DataError(
                f"{what} names {name!r}, which is not an item. {suggestion(name, names)}"
            )
    return [as_list(option.get(name)) for name in names]


def _distinct_answers(column: Column, chosen: Bools, missing: list[Label]) -> dict[Key, Label]:
    """The label of each answer that somebody gave; of several spellings, always the same one."""
    skipped = {None, *map(answer_key, missing)}
    answers: dict[Key, Label] = {}
    for value in sorted((column.values[k] for k in np.flatnonzero(chosen)), key=str):
        key = answer_key(value)
        if key is not None and key not in skipped:
            answers.setdefault(key, as_label(value))
    return answers


def _check_plausible(column: Column, answers: dict[Key, Label], n_answers: float) -> None:
    numbers = [key for key in answers if not isinstance(key, str)]
    if not np.isfinite(numbers).all():
        raise DataError(f"Item {column.name!r} has the value inf. Recode it, or set it to NaN.")
    finely_graded = sum(not (2 * number).is_integer() for number in numbers) > PLAUSIBLE_CATEGORIES
    mostly_unique = len(answers) > PLAUSIBLE_CATEGORIES and len(answers) > 0.6 * n_answers
    if len(answers) > MAX_CATEGORIES or finely_graded or mostly_unique:
        raise too_many(column.name, len(answers), list(answers.values()))


def _evident_order(column: Column, answers: dict[Key, Label], nominal: bool) -> list[Label]:
    if not any(isinstance(key, str) for key in answers):
        return [
            answers[key] if isinstance(answers[key], bool) else as_label(key)
            for key in sorted(answers)
        ]
    order = text_order(list(answers))
    if order is None and nominal:
        return sorted(answers.values(), key=lambda label: str(label).casefold())
    if order is None:
        raise UnorderedError(f"Item {column.name!r} has text answers with no evident order.")
    return [answers[key] for key in order]


def _declared_order(name: Hashable, levels: list[Label], answers: dict[Key, Label]) -> list[Label]:
    keys = [answer_key(level) for level in levels]
    if len(set(levels)) < len(levels):
        raise DataError(f"The levels of item {name!r} repeat a category: {listing(levels)}.")
    strays = [label for key, label in answers.items() if key not in keys]
    if strays:
        raise DataError(
            f"Item {name!r} has the answer {listing(strays)}, which is not among its levels "
            f"{listing(levels, MAX_CATEGORIES)}. Add it to levels=, or if it means no answer, "
            f"pass missing_values={strays[:12]!r}."
        )
    return levels


def learn_item(
    column: Column,
    totals: Floats,
    levels: list[Label] | None,
    missing: list[Label],
    kind: str = "ordinal",
    siblings: Sequence[Key] | None = None,
) -> Item:
    """The item that a column holds; ``totals`` counts the respondents with each of its values.

    ``siblings`` is the order of all the answers on its scale, if that is evident.
    """
    name, answers = column.name, _distinct_answers(column, totals > 0, missing)
    if levels is not None:
        order = _declared_order(name, levels, answers)
    elif column.ordered:
        order = list(dict.fromkeys(as_label(v) for v in column.values if answer_key(v) is not None))
    else:
        _check_plausible(column, answers, totals.sum())
        if siblings and any(isinstance(key, str) for key in siblings):
            order = [answers[key] for key in siblings if key in answers]
        elif len(answers) > 1:
            order = _evident_order(column, answers, kind == "nominal")
        else:
            order = list(answers.values())
    missing_keys = set(map(answer_key, missing))
    order = [label for label in order if answer_key(label) not in missing_keys]
    if len(answers) > MAX_CATEGORIES:
        raise too_many(name, len(answers), list(answers.values()))
    given = [label for label in order if answer_key(label) in answers]
    own_places = column._replace(places=np.flatnonzero(totals > 0))
    codes = Item(name, tuple(given), (), tuple(missing)).encode(own_places, lenient=True)
    labels = tuple(given[code] for code in np.unique(codes[codes >= 0]))
    if len(labels) < 2:
        reason = f"it is constant, always {labels[0]!r}" if labels else "it has no answers"
        raise not_an_item(name, reason)
    unused = tuple(label for label in order if label not in labels)
    scale = [label for label in order if label in labels or not is_non_answer(answer_key(label))]
    points = tuple(scale.index(label) + 1 for label in labels) if len(scale) > len(labels) else ()
    return Item(name, labels, unused, tuple(missing), kind, points=points)

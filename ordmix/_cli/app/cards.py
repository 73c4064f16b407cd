"""How the page lays the columns out: a card for each battery, and for each single column."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from ordmix._cli.app.table import Table
from ordmix._cli.choices import Choices, Column
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.stems import split_stems, telling_texts


class Card(NamedTuple):
    names: tuple[str, ...]
    stem: str
    texts: tuple[str, ...]
    ticked: bool  # when it was laid out
    left_out: bool


def _card(names: Sequence[str], choices: Choices, table: Table) -> Card:
    questions = telling_texts({name: choices.columns[name].question for name in names})
    stems, texts = zip(*split_stems(questions), strict=True)
    ticked = any(choices.columns[name].ticked for name in names)
    left_out = not ticked and table.entries[names[0]].role != "item"
    if len(set(stems)) > 1:
        return Card(tuple(names), "", tuple(questions), ticked, left_out)
    return Card(tuple(names), stems[0], texts, ticked, left_out)


def lay_out(table: Table, choices: Choices) -> tuple[Card, ...]:
    """The batteries, the strongest first; the other questions; and then what is left out.

    A click never moves a card: this is done when a file, some choices or the page is loaded.
    """

    def kin(name: str) -> Hashable:
        column = choices.columns[name]
        return frozenset(column.answers) if column.ticked and column.answers else name

    in_batteries = {name for names in table.batteries for name in names}
    rest = (name for name in choices.columns if name not in in_batteries)
    groups = [*table.batteries, *(list(names) for _, names in groupby(rest, kin))]
    return tuple(sorted((_card(x, choices, table) for x in groups), key=lambda card: card.left_out))


def coding(column: Column) -> tuple[Any, ...]:
    """What one editor of answers shows and changes."""
    return column.kind, column.answers, column.ordered, column.missing_values, column.merged


def editors(names: Sequence[str], columns: Mapping[str, Column]) -> list[list[str]]:
    groups: dict[tuple[Any, ...], list[str]] = {}
    for name in names:
        groups.setdefault(coding(columns[name]), []).append(name)
    return list(groups.values())


def unlike(choices: Choices) -> dict[tuple[Any, ...], tuple[str, ...]]:
    """For each coding, the ticked questions that have its answers but another coding."""
    by_answers: dict[frozenset[Any], list[list[str]]] = {}
    for names in editors(
        [x for x, column in choices.columns.items() if column.ticked], choices.columns
    ):
        if answers := choices.columns[names[0]].answers:
            by_answers.setdefault(frozenset(map(answer_key, answers)), []).append(names)
    return {
        coding(choices.columns[own[0]]): tuple(
            x for names in groups if names is not own for x in names
        )
        for groups in by_answers.values()
        for own in groups
    }

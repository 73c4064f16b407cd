"""How the page lays the columns out: a card for each battery, and for each single column.

A column's *coding* is what one editor of answers shows and changes: its kind, order, missing values
and merges. A card has an editor for each distinct coding.
"""

from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from ordmix._cli.app.table import OpenTable
from ordmix._cli.choices import CODING, Choices, Column
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.stems import split_stems, telling_texts

Coding = tuple[Any, ...]


class Card(NamedTuple):
    names: tuple[str, ...]
    stem: str  # the words that its questions share
    texts: tuple[str, ...]  # and the rest of each
    ticked: bool  # when it was laid out
    left_out: bool  # whether it is folded away among the other columns


def _card(names: Sequence[str], choices: Choices, table: OpenTable) -> Card:
    questions = telling_texts({name: choices.columns[name].question for name in names})
    stems, texts = zip(*split_stems(questions), strict=True)
    ticked = any(choices.columns[name].ticked for name in names)
    left_out = not ticked and table.entries[names[0]].role != "item"
    if len(set(stems)) > 1:
        return Card(tuple(names), "", tuple(questions), ticked, left_out)
    return Card(tuple(names), stems[0], texts, ticked, left_out)


def lay_out(table: OpenTable, choices: Choices) -> tuple[Card, ...]:
    """Return the batteries, the strongest first; the other questions; and then what is left out.

    A click never moves a card: this is done when a file, some choices or the page is loaded.
    """

    def shared_answers(name: str) -> Hashable:
        column = choices.columns[name]
        return frozenset(column.answers) if column.ticked and column.answers else name

    in_batteries = {name for names in table.batteries for name in names}
    rest = (name for name in choices.columns if name not in in_batteries)
    groups = [*table.batteries, *(list(names) for _, names in groupby(rest, shared_answers))]
    cards = (_card(names, choices, table) for names in groups)
    return tuple(sorted(cards, key=lambda card: card.left_out))


def coding(column: Column) -> Coding:
    return tuple(getattr(column, field) for field in CODING)


def editors(names: Sequence[str], columns: Mapping[str, Column]) -> list[list[str]]:
    """Return the names in groups that have one coding."""
    by_coding: dict[Coding, list[str]] = {}
    for name in names:
        by_coding.setdefault(coding(columns[name]), []).append(name)
    return list(by_coding.values())


def coded_otherwise(choices: Choices) -> dict[Coding, tuple[str, ...]]:
    """Return, for each coding, the ticked questions that have its answers but another coding."""
    ticked = [name for name, column in choices.columns.items() if column.ticked and column.answers]
    by_answers: dict[frozenset[Any], list[list[str]]] = {}
    for names in editors(ticked, choices.columns):
        answers = choices.columns[names[0]].answers
        by_answers.setdefault(frozenset(map(answer_key, answers)), []).append(names)
    others = {}
    for groups in by_answers.values():
        for own in groups:
            rest = (name for names in groups if names is not own for name in names)
            others[coding(choices.columns[own[0]])] = tuple(rest)
    return others

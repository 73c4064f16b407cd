"""The page's regions as HTML, from the desk."""

from collections import Counter
from functools import lru_cache
from typing import Any

import jinja2

from ordmix._cli import job
from ordmix._cli.app.cards import Card, coding, editors, unlike
from ordmix._cli.app.checks import Note
from ordmix._cli.app.desk import EXAMPLES, Desk
from ordmix._cli.app.guard import MOST_BYTES, TOO_LARGE
from ordmix._cli.app.table import Table
from ordmix._cli.choices import Column
from ordmix._cli.namings import names_for
from ordmix._data.answers.keys import Label, answer_key
from ordmix._data.answers.limits import MOST_SEGMENTS
from ordmix._data.files.data_files import ENDINGS
from ordmix._data.intake.reasons import reason_of
from ordmix._options import join_list, plural, shortened
from ordmix._report.page import scale_shades

_shades = lru_cache(scale_shades)
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
    auto_reload=False,
)
_TEMPLATES.filters |= {
    "key": answer_key,
    "plural": plural,
    "shortened": shortened,
    "listed": join_list,
    "reason": reason_of,
    "twice": lambda value: (value, value),
}
_TEMPLATES.globals |= {
    "shades": _shades,
    "editors": editors,
    "names_for": names_for,
    "examples": EXAMPLES,
    "endings": ENDINGS,
    "command": job.COMMAND,
    "most_segments": MOST_SEGMENTS,
}


def _bar(table: Table, name: str, column: Column) -> list[tuple[Label, int, str]]:
    """Each answer with its count and colour."""
    levels, counts = column.kept_answers, table.counts[name]
    totals = Counter({key: n for key, (_, n) in counts.items()})
    for answer, target in column.merged:
        totals[answer_key(target)] += totals[answer_key(answer)]
    colours = _shades(len(levels), column.ordered and column.kind == "ordinal")
    parts = (
        (x, totals[answer_key(x)], colour) for x, (colour, _) in zip(levels, colours, strict=True)
    )
    return [part for part in parts if part[1]]


def _macros(name: str) -> Any:
    return _TEMPLATES.get_template(f"{name}.html").module


def frame() -> str:
    return _TEMPLATES.get_template("frame.html").render(most=MOST_BYTES, too_large=TOO_LARGE)


class Drawer:
    """A row or a card is drawn again only if it has changed, which keeps wide files quick."""

    def __init__(self, table: Table | None) -> None:
        self.table, kept = table, 2 * table.frame.shape[1] if table else 0
        self._row, self._card = lru_cache(kept)(self._draw_row), lru_cache(kept)(self._draw_card)
        self._options, self._options_of = "", tuple[Any, ...]()

    def _draw_row(self, name: str, text: str, column: Column, used: bool, alone: bool) -> Any:
        assert self.table
        bar = _bar(self.table, name, column)
        return _macros("questions").row(self.table, name, text, column, bar, used, alone)

    def _draw_card(
        self,
        place: int,
        card: Card,
        columns: tuple[Column, ...],
        used: frozenset[str],
        notes: tuple[Note, ...],
        others: tuple[tuple[str, ...], ...],
    ) -> str:
        rows = [
            self._row(name, text, column, name in used, len(columns) == 1)
            for name, text, column in zip(card.names, card.texts, columns, strict=True)
        ]
        by_name = dict(zip(card.names, columns, strict=True))
        return str(_macros("questions").card(self.table, place, card, by_name, rows, notes, others))

    def regions(self, desk: Desk) -> dict[str, str]:
        """By the id of their element. The questions hold the cards, so they come before them."""
        parts, state = _macros("regions"), desk.state
        regions = {"questions": _macros("questions").layout(self.table, desk.cards)}
        if state:
            choices, used, differing = (
                state.choices,
                frozenset(state.choices.used),
                unlike(state.choices),
            )
            for k, card in enumerate(desk.cards):
                columns = tuple(choices.columns[name] for name in card.names)
                groups = editors(card.names, choices.columns)
                others = tuple(differing.get(coding(choices.columns[x[0]]), ()) for x in groups)
                notes = desk.check.by_card.get(card.names, ())
                regions[f"card-{k}"] = self._card(
                    k, card, columns, used.intersection(card.names), notes, others
                )
            subsets = [choices.columns[name] for name in choices.where]
            if (
                asked := (choices._replace(columns={}), subsets, desk.check.stems)
            ) != self._options_of:
                self._options = _macros("options").options(self.table, choices, desk.check.stems)
                self._options_of = asked
        regions["options"] = self._options
        for name in ("file", "doubts", "result", "notices", "actions", "progress"):
            regions[name] = getattr(parts, name)(desk)
        return {name: str(html) for name, html in regions.items()}

"""The page's regions as HTML, from the workspace."""

from collections import Counter
from functools import lru_cache
from typing import Any

import jinja2

from ordmix._cli import job
from ordmix._cli.app.cards import Card, coded_otherwise, coding, editors
from ordmix._cli.app.checks import Note
from ordmix._cli.app.guard import MOST_BYTES, TOO_LARGE
from ordmix._cli.app.table import OpenTable, State
from ordmix._cli.app.workspace import EXAMPLES, Workspace
from ordmix._cli.choices import Column
from ordmix._cli.namings import names_for
from ordmix._data.answers.keys import Label, answer_key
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
_TEMPLATES.tests["filterable"] = lambda name, table: table.counts[name] or table.is_numeric(name)
_TEMPLATES.globals |= {
    "shades": _shades,
    "editors": editors,
    "names_for": names_for,
    "examples": EXAMPLES,
    "endings": ENDINGS,
    "command": job.COMMAND,
}


def _bar(table: OpenTable, name: str, column: Column) -> list[tuple[Label, int, str]]:
    """Return each answer that was given, with its count and its colour."""
    levels = column.kept_answers
    totals = Counter({key: n for key, (_, n) in table.counts[name].items()})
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


_PLAIN_REGIONS = "file scales doubts verdict viewer follow_ups downloads notices actions progress"


class Drawer:
    """A row or a card is drawn again only if it has changed, which keeps wide files quick."""

    def __init__(self, table: OpenTable | None) -> None:
        self.table = table
        n_kept = 2 * table.frame.shape[1] if table else 0
        self._row = lru_cache(n_kept)(self._draw_row)
        self._card = lru_cache(n_kept)(self._draw_card)
        self._options = ""
        self._options_of: tuple[Any, ...] = ()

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
        """Return a card. For each editor, ``others`` has those that could be coded alike."""
        rows = [
            self._row(name, text, column, name in used, len(columns) == 1)
            for name, text, column in zip(card.names, card.texts, columns, strict=True)
        ]
        by_name = dict(zip(card.names, columns, strict=True))
        return str(_macros("questions").card(self.table, place, card, by_name, rows, notes, others))

    def _cards(self, workspace: Workspace, state: State) -> dict[str, str]:
        choices = state.choices
        used = frozenset(choices.used)
        otherwise = coded_otherwise(choices)
        regions = {}
        for k, card in enumerate(workspace.cards):
            columns = tuple(choices.columns[name] for name in card.names)
            codings = (coding(choices.columns[x[0]]) for x in editors(card.names, choices.columns))
            others = tuple(otherwise.get(own, ()) for own in codings)
            notes = workspace.check.by_card.get(card.names, ())
            own_used = used.intersection(card.names)
            regions[f"card-{k}"] = self._card(k, card, columns, own_used, notes, others)
        return regions

    def _options_region(self, workspace: Workspace, state: State) -> str:
        """Return the options. Their lists of all the columns are slow to draw, so they are kept."""
        choices = state.choices
        filtered = [choices.columns[name] for name in choices.where]
        asked = (choices._replace(columns={}), filtered, workspace.check.stems)
        if asked != self._options_of:
            self._options = _macros("options").options(self.table, choices, workspace.check.stems)
            self._options_of = asked
        return self._options

    def regions(self, workspace: Workspace) -> dict[str, str]:
        """Return each by its element's id. The questions hold the cards, so they come first."""
        regions = {"questions": _macros("questions").layout(self.table, workspace.cards)}
        if state := workspace.state:
            regions |= self._cards(workspace, state)
            regions["batteries"] = _macros("questions").batteries(*state)
            regions["options"] = self._options_region(workspace, state)
        for name in _PLAIN_REGIONS.split():
            regions[name] = getattr(_macros("regions"), name)(workspace)
        return {name: str(html) for name, html in regions.items()}

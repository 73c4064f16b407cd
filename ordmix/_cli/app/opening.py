"""From a file, or from saved choices, to the next state of the page."""

from pathlib import Path
from typing import Any, NamedTuple

from ordmix._cli.app.table import Source, Table, reading_of
from ordmix._cli.choices import READING, Choices, holds_choices, read_choices
from ordmix._data.intake.selectors import split_list
from ordmix._options import listing
from ordmix.exceptions import DataError


class State(NamedTuple):
    table: Table
    choices: Choices

    def carried_to(self, table: Table, choices: Choices) -> "State":
        """What the user changed stays. All else is as ordmix suggests for the new table."""
        suggested = self.table.suggested
        changed = {name: x for name, x in self.choices.columns.items() if x != suggested[name]}
        return State(table, table.adopted(choices, changed))


def opened(path: Path, reading: dict[str, Any], before: State | None) -> State:
    """The choices stay, if it is the same file or has much the same columns."""
    plain = Choices(path.name).setting(**{name: reading.get(name) for name in READING})
    source = Source.read(path, plain)
    if before:
        old, new = (set(x.file.frame.columns) for x in (before.table.source, source))
        if len(old & new) > (0 if path == before.table.source.path else 0.8 * len(old | new)):
            choices = before.choices.taking(plain, READING)
            return before.carried_to(Table(source, choices), choices)
    table = Table(source, plain)
    return State(table, table.fresh(plain))


def reshaped(stems: str, before: State) -> State:
    """To a row for each person and wave; or without stems, back."""
    source, wide = before.table.source, split_list(stems)
    names = {x: f"ordmix_{x}" if x in source.file.frame else x for x in ("person", "wave")}
    choices = before.choices.setting(wide=wide, **(names if wide else dict.fromkeys(names)))
    return before.carried_to(Table(source, choices), choices)


def loaded(path: Path, before: State) -> State:
    """Of saved choices, or of a codebook."""
    table, source = before.table, before.table.source
    if not holds_choices(path):
        return State(table, table.with_codebook(before.choices, path))
    choices = read_choices(path)
    if reading_of(choices) != source.reading:
        source = Source.read(source.path, choices)
    if source is not table.source or choices.wide != before.choices.wide:
        table = Table(source, choices)
    if absent := [
        x for x in (*choices.items, *choices.used, *choices.where) if x not in table.frame
    ]:
        raise DataError(
            f"Those choices were made for {choices.file}, and {source.path.name} lacks "
            f"{listing(absent, 4)}."
        )
    unticked = {name: column._replace(ticked=False) for name, column in table.suggested.items()}
    return State(table, table.adopted(choices, unticked | dict(choices.columns)))

"""From a file, or from saved choices, to the next state of the page."""

from pathlib import Path
from typing import Any

from ordmix._cli.app.carrying import Carried, carried
from ordmix._cli.app.source import Source, reading_of
from ordmix._cli.app.table import OpenTable, State
from ordmix._cli.choices import READING, Choices
from ordmix._cli.choices_file import holds_choices, read_choices
from ordmix._options import listing
from ordmix.exceptions import DataError

_LEAST_SHARED = 0.5  # of the columns in use, for a file to be more of the same survey; a judgement


def _continues(before: State, source: Source) -> bool:
    """Return whether the choices should pass to this file.

    They do unless it is another survey, or the same bytes read anew before anything was chosen.
    """
    table, choices = before
    if source.digest == table.source.digest and choices == table.first_choices(choices):
        return False
    old = table.source.file.frame.columns
    in_use = [name for name in (*choices.items, *choices.used) if name in old]
    wanted = in_use if in_use and not choices.wide else old
    n_found = sum(name in source.file.frame for name in wanted)
    return n_found > _LEAST_SHARED * len(wanted)


def opened(path: Path, reading: dict[str, Any], before: State | None) -> Carried:
    """Return the state of a data file, which is read with these options."""
    plain = Choices(path.name).setting(**{name: reading.get(name) for name in READING})
    source = Source.read(path, plain)
    if before and _continues(before, source):
        choices = before.choices.taking(plain, READING)
        return carried(choices, OpenTable(source, choices))
    table = OpenTable(source, plain)
    state = State(table, table.first_choices(plain))
    if before and before.choices != before.table.first_choices(before.choices):
        return Carried(
            state, ["These are other columns, so the choices start anew. Undo goes back."]
        )
    return Carried(state)


def with_saved_choices(choices_path: Path, data: Path | State) -> Carried:
    """Return the state of saved choices, on the data that are open or on a file that is not."""
    choices = read_choices(choices_path)
    if isinstance(data, Path):
        table = OpenTable(Source.read(data, choices), choices)
    elif reading_of(choices) != data.table.source.reading:
        table = OpenTable(Source.read(data.table.source.path, choices), choices)
    elif choices.wide != data.choices.wide:
        table = OpenTable(data.table.source, choices)
    else:
        table = data.table
    needed = (*choices.items, *choices.used, *choices.where)
    if absent := [name for name in needed if name not in table.frame]:
        raise DataError(
            f"Those choices were made for {choices.file}, and {table.source.path.name} lacks "
            f"{listing(absent, 4)}. Nothing was changed."
        )
    return carried(choices, table)


def loaded(path: Path, before: State) -> Carried:
    """Return the state with the choices, or the codebook, in this file."""
    if holds_choices(path):
        return with_saved_choices(path, before)
    return Carried(State(before.table, before.table.with_codebook(before.choices, path)))

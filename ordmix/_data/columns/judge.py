"""The one pass that gives every column a role, a kind, an order and missing codes."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

import pandas as pd

from ordmix._data.answers.keys import unseen_codes
from ordmix._data.answers.limits import MAX_ITEMS
from ordmix._data.columns.batteries import LEAST_BATTERY
from ordmix._data.columns.entries import entry_of, faults
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import (
    ITEM_REASONS,
    Doubt,
    Entry,
    Flaw,
    Judgement,
    Reason,
    Request,
)
from ordmix._data.columns.rows import repeated_people
from ordmix._data.columns.rules import reason_for
from ordmix._data.columns.table import Table

_MOST_UNASKED = 100


def _bare_codes(
    items: Sequence[Evidence], columns: Iterable[Evidence], entries: Mapping[Hashable, Entry]
) -> list[Hashable]:
    """Single questions among grids, whose codes may number unordered choices."""
    grids = {x.family for x in items if entries[x.name].reason is Reason.BATTERY}
    singles = {found[1] for grid in grids if (found := re.fullmatch(r"([^\W\d_]+)_?\d+", grid))}
    in_all, as_items = (Counter(x.family for x in part if x.family) for part in (columns, items))
    singles |= {family for family, n in in_all.items() if n > 2 * as_items[family]}
    return [
        x.name
        for x in items
        if x.size > 2 and x.numbers and not x.worded and len(set(map(type, x.keys))) == 1
        if entries[x.name].reason in (Reason.JOINS, Reason.BATTERY)
        if x.family in singles or x.family not in grids
    ]


def _doubts(table: Table, entries: Mapping[Hashable, Entry]) -> Iterator[Doubt]:
    request, columns = table.request, table.columns
    items = [columns[name] for name, entry in entries.items() if entry.role == "item"]
    weights = [name for name, entry in entries.items() if entry.role == "weight" and entry.about]
    if weights and not request.weighted:
        yield Doubt(Flaw.UNWEIGHTED, weights)
    yield from faults(list(columns.values()), entries)
    for doubt in table.odd_orders:
        if entries[doubt.columns[0]][:2] == ("item", "ordinal"):
            yield doubt
    if not request.listed and (unseen := unseen_codes(table.frame, request.missing)):
        yield Doubt(Flaw.UNMATCHED, values=unseen)
    loose = [x for x in items if entries[x.name].reason is Reason.NO_BATTERY]
    facts = any(entry.role == "background" for entry in entries.values())
    if loose and (facts or (len(loose) >= LEAST_BATTERY and loose[0].coded)):
        yield Doubt(Flaw.LOOSE)
    if bare := _bare_codes(items, columns.values(), entries):
        yield Doubt(Flaw.BARE_CODES, bare)
    # A table's rows are meant to count many times, and sampling units allow for repeats.
    if items and request.frequencies.max() <= 1 and not request.clustered:
        others = [x for x in columns.values() if entries[x.name].role != "item"]
        yield from repeated_people(table.frame, table.counted > 0, others)


def judge(frame: pd.DataFrame, request: Request) -> Judgement:
    table = Table(frame, request)
    columns = table.columns.values()
    table.find_derived([x for x in columns if reason_for(x, table) in ITEM_REASONS] or table.core)
    entries = {x.name: entry_of(x, reason_for(x, table), table) for x in columns}
    batteries = []
    for run in table.batteries.chosen:
        if kept := [x for x in run if entries[x.name].reason in (*ITEM_REASONS, Reason.NOT_NAMED)]:
            batteries.append([x.name for x in kept])
            alike = kept[0].family and kept[0].family == kept[-1].family
            title = kept[0].family if alike else f"{kept[0].name} to {kept[-1].name}"
            for name in batteries[-1]:
                entries[name] = entries[name]._replace(battery=title, about=len(kept))
    items = [*table.named] if request.items else [n for n, e in entries.items() if e.role == "item"]
    scales = {len(table.columns[name].order) for name in items}
    several = len(batteries) > 3 and (table.labelled or len(scales) > 1)
    n_in_runs = sum(len(run.columns) for run in table.batteries.runs)
    many = n_in_runs > _MOST_UNASKED and len(items) > 0.9 * _MOST_UNASKED
    crowded = not request.items and ((several and many) or len(items) > MAX_ITEMS)
    return Judgement(entries, items, batteries, [*_doubts(table, entries)], table.absent, crowded)

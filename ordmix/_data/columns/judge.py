"""The one pass that gives every column a role, a kind, an order and missing codes.

The `Table` holds the `Evidence` on each column, and an `Entry` is what is decided for one. A *run*
is some neighbouring questions with the same answers, and a *battery* a run that is taken. A `Doubt`
names a flaw, with its columns and values.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import pandas as pd

from ordmix._data.answers.keys import unseen_codes
from ordmix._data.answers.limits import MAX_ITEMS
from ordmix._data.columns.batteries import Run
from ordmix._data.columns.entries import entry_of, faults
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import (
    ITEM_REASONS,
    NEAR_MISSES,
    Doubt,
    Entry,
    Flaw,
    Judgement,
    Reason,
    Request,
)
from ordmix._data.columns.policies import BATTERIES, LAYOUT, LINKS
from ordmix._data.columns.rows import repeated_people
from ordmix._data.columns.rules import reason_for
from ordmix._data.columns.table import Table

Entries = Mapping[Hashable, Entry]


def _unlinked_members(table: Table, entries: Entries) -> list[Hashable]:
    """Return the members of numbered batteries that go with none of the others, unlike most."""
    unlinked = []
    for run in table.batteries.chosen:
        if run.has_scale_words or not run.strength or table.only_ratings:
            continue
        members = [x for x in run.columns if entries[x.name].reason in ITEM_REASONS]
        for column in members:
            if not table.links.n_linked(column, run.columns, LINKS.clear):
                unlinked.append(column.name)
    return unlinked


def _doubts_on_the_choice(table: Table, entries: Entries, items: list[Evidence]) -> Iterator[Doubt]:
    """Yield the doubts on items that were taken unasked: in no battery, or not like their own."""
    if table.request.items:
        return
    loose = [x for x in items if entries[x.name].reason is Reason.NO_BATTERY]
    has_background = any(entry.role == "background" for entry in entries.values())
    if loose and (has_background or (len(loose) >= LAYOUT.least_battery and loose[0].coded)):
        yield Doubt(Flaw.LOOSE)
    if unlinked := _unlinked_members(table, entries):
        yield Doubt(Flaw.UNLINKED, unlinked)
    labelled_apart = (x for run in table.batteries.chosen for x in run.with_own_words())
    if names := [x.name for x in labelled_apart if entries[x.name].reason is Reason.BATTERY]:
        yield Doubt(Flaw.OWN_WORDS, names)


def _doubts(table: Table, entries: Entries) -> Iterator[Doubt]:
    """Yield all the doubts: on the weight, the items, the user's options, and the rows."""
    request = table.request
    columns = table.columns
    items = [columns[name] for name, entry in entries.items() if entry.role == "item"]
    weights = [name for name, entry in entries.items() if entry.role == "weight" and entry.about]
    if weights and not request.weighted:
        yield Doubt(Flaw.UNWEIGHTED, weights)
    yield from faults(list(columns.values()), entries)
    for doubt in table.odd_orders:
        entry = entries[doubt.columns[0]]
        if (entry.role, entry.kind) == ("item", "ordinal"):
            yield doubt
    if sliders := [x.name for x in items if entries[x.name].ends]:
        yield Doubt(Flaw.SLIDERS, sliders)
    if not request.listed and (unseen := unseen_codes(table.frame, request.missing)):
        yield Doubt(Flaw.UNMATCHED, values=unseen)
    used = [*items, *(x for x in columns.values() if request.outside.get(x.name) is Reason.USED)]
    if request.scales and not request.scales_for_all and not any(x.levels for x in used):
        yield Doubt(Flaw.UNUSED_LEVELS, values=request.scales[-1])
    yield from _doubts_on_the_choice(table, entries, items)
    # A table's rows are meant to count many times, and sampling units allow for repeats.
    if items and request.frequencies.max() <= 1 and not request.clustered:
        others = [x for x in columns.values() if entries[x.name].role != "item"]
        yield from repeated_people(table.frame, table.counted > 0, others)


def _title(members: Sequence[Evidence]) -> str:
    first = members[0]
    last = members[-1]
    return (
        first.family
        if first.family and first.family == last.family
        else f"{first.name} to {last.name}"
    )


def _titled(
    runs: Sequence[Run], reasons: Sequence[Reason], entries: dict[Hashable, Entry]
) -> list[list[Hashable]]:
    """Return each run's members with one of these reasons, and put its title in their entries."""
    found = []
    for run in runs:
        members = [x for x in run.columns if entries[x.name].reason in reasons]
        for column in members:
            entry = entries[column.name]
            entries[column.name] = entry._replace(battery=_title(members), about=len(members))
        if members:
            found.append([x.name for x in members])
    return found


def _is_crowded(table: Table, items: Sequence[Hashable], n_batteries: int) -> bool:
    """Return whether the file is an omnibus, whose many batteries nobody would analyse together."""
    n_scales = len({len(table.columns[name].order) for name in items})
    has_several = n_batteries > 3 and (table.labelled or n_scales > 1)
    n_in_runs = sum(len(run.columns) for run in table.batteries.runs)
    has_many = n_in_runs > BATTERIES.most_unasked and len(items) > 0.9 * BATTERIES.most_unasked
    return (has_several and has_many) or len(items) > MAX_ITEMS


def judge(frame: pd.DataFrame, request: Request) -> Judgement:
    """Return an entry for each column, the batteries, the near misses and the doubts.

    The rules run twice, since copies and totals can be found only once the items are known.
    """
    table = Table(frame, request)
    columns = table.columns.values()
    table.find_derived([x for x in columns if reason_for(x, table) in ITEM_REASONS] or table.core)
    entries = {x.name: entry_of(x, reason_for(x, table), table) for x in columns}
    batteries = _titled(table.batteries.chosen, (*ITEM_REASONS, Reason.NOT_NAMED), entries)
    offered = [run for run in table.batteries.runs if run not in table.batteries.chosen]
    near_misses = _titled(offered, NEAR_MISSES, entries)
    if singles := [name for name, entry in entries.items() if entry.reason is Reason.SINGLE]:
        near_misses.append(singles)
    if request.items:
        items = list(table.named)
    else:
        items = [name for name, entry in entries.items() if entry.role == "item"]
    crowded = not request.items and _is_crowded(table, items, len(batteries))
    doubts = list(_doubts(table, entries))
    return Judgement(entries, items, batteries, near_misses, doubts, table.absent, crowded)

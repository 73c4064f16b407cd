"""What to say when the columns that were chosen unasked are too few, too many or doubtful."""

from collections.abc import Hashable, Mapping, Sequence

from ordmix._columns.entries import TICK_BOX, Entry
from ordmix._columns.roles import NO_BATTERY
from ordmix._columns.selectors import as_ranges
from ordmix._data.limits import MAX_ITEMS
from ordmix._options import listing, plural
from ordmix.exceptions import DataError

_MOST_LOOSE_SCALES, _MOST_UNASKED = 5, 100


def _too_many(entries: Mapping[Hashable, Entry], items: Sequence[Hashable]) -> DataError:
    batteries: dict[tuple[str, int], list[Hashable]] = {}
    for name in items:
        batteries.setdefault((entries[name].battery, len(entries[name].levels)), []).append(name)
    largest = sorted(
        (names for (battery, _), names in batteries.items() if battery), key=len, reverse=True
    )
    lines = [
        f"  {', '.join(as_ranges(names, list(entries))[:4])[:100]}: {plural(len(names), 'item')}, "
        f"{listing(entries[names[0]].levels, 3) or 'with no evident order'}"
        for names in largest[:25]
    ]
    ready = (names for names in largest if entries[names[0]].levels and len(names) <= MAX_ITEMS)
    usable = next(ready, list(items[:20]))
    return DataError(
        f"{len(items):,} columns could be items, too many to analyse unasked. The largest "
        "batteries are:\n"
        + "\n".join(lines)
        + (
            "\nChoose among them, or edit the codebook that inspect writes. For example, pass "
            f"items={as_ranges(usable, list(entries))!r}."
        )
    )


def check_enough(entries: Mapping[Hashable, Entry], items: Sequence[Hashable]) -> None:
    if len(items) < 2 and 2 * sum(e.reason == TICK_BOX for e in entries.values()) > len(entries):
        raise DataError(
            "Most columns hold one answer or none, so the file has a column for each answer "
            'choice. Export it with one for each question, which SurveyMonkey calls "condensed".'
        )
    if len(items) < 2:
        reasons = "".join(
            f" {name!r}: {entry.reason}."
            for name, entry in list(entries.items())[:8]
            if name not in items
        )
        raise DataError(
            f"The model needs at least 2 items, and {len(items)} of the columns can be "
            f"one.{reasons} Name the columns to use with items=, nominal= or continuous=."
        )
    scales = {len(entries[name].levels) for name in items}
    if len(items) > MAX_ITEMS or (
        len(items) > _MOST_UNASKED
        and len(scales) > 1
        and len({entries[name].battery for name in items}) > 3
    ):
        raise _too_many(entries, items)


def doubt_of_loose_items(entries: Sequence[Entry]) -> list[str]:
    """Without a battery, any ordered column is taken; only in a plain table is that safe.

    A file's value labels give every variable an order, whether or not it has one.
    """
    scales = {tuple(entry.levels) for entry in entries if entry.reason == NO_BATTERY}
    worded = [levels for levels in scales if len(levels) > 2 and isinstance(levels[0], str)]
    mixed = any(entry.role == "background" for entry in entries)
    return [
        "These columns share no rating scale, so some may be unordered choices or background "
        "facts. Check them: name the items in items=, or edit the codebook that inspect writes."
    ] * (len(worded) > _MOST_LOOSE_SCALES or bool(scales and mixed))

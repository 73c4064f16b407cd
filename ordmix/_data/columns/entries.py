"""A column's entry, once its reason is known, and the faults of an item's entry.

`Evidence` is what is known of a column, and the `Table` holds that of all, with the user's request.
A *key* is the form by which answers are compared, and a *label* the answer as it was written. A
*suspect* is a value that looks like a code for no answer. It is *applied*, as a missing value, if
the request says to settle such doubts, and always in a column that is no item.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import pandas as pd

from ordmix._data.answers.keys import Key, Label, answer_key, as_label
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import ASIDE, ITEM_REASONS, Doubt, Entry, Flaw, Reason, Sign
from ordmix._data.columns.policies import ANSWERS
from ordmix._data.columns.scales import order_of
from ordmix._data.columns.table import Table
from ordmix._data.columns.tally import measure_suspects

# These columns are neither items nor background.
_OF_NO_USE = (
    *ASIDE,
    *(Reason.COPY, Reason.RECODE, Reason.TOTAL),
    *(Reason.EXCLUDED, Reason.CONSTANT, Reason.METADATA),
)


def _levels(column: Evidence, order: Sequence[Key], missing: Sequence[Label]) -> list[Label]:
    """Return the labels in this order. A file's own order keeps the points that nobody chose."""
    if column.listed and order and order == [key for key in column.labels if key in order]:
        points = {*order, *column.unchosen} - {None, *map(answer_key, missing)}
        return list({as_label(x): 0 for x in column.source.values if answer_key(x) in points})
    return [column.labels[key] for key in order]


def _kind_outside_the_fit(column: Evidence, reason: Reason, measure: str) -> tuple[str, Reason]:
    """Return the kind of a column that is no item, and a more telling reason if that gives one.

    ``measure`` is the level of measurement that its file declares, if any.
    """
    has_no_reason = reason in (Reason.APART, Reason.SINGLE)
    if not column.listed and all(isinstance(key, float) for key in column.keys):
        if measure == "scale" and reason is Reason.APART:
            return "continuous", Reason.DECLARED_NUMBER
        n_fine = sum(2 * x % 1 > 0 for x in column.numbers.values())
        if column.size > ANSWERS.longest_scale or n_fine > 2:
            return "continuous", Reason.MEASURE if has_no_reason else reason
    elif (
        has_no_reason and not column.order and column.size > max(5, sum(column.counts.values()) / 2)
    ):
        return "text", Reason.TEXT
    return "ordinal" if column.order or column.levels else "nominal", reason


def _has_two_answers(column: Evidence) -> bool:
    """Return whether its whole scale is two words, whose order changes only a sign.

    Amounts do have an order, which a reader would take for granted, so that is never guessed.
    """
    scale = (column, *column.siblings)
    answers = {key for x in scale for key in x.labels if x.suspects.get(key) is not Sign.WORDS}
    return len(answers) == 2 and not any(map(str.isdigit, "".join(map(str, answers))))


def _with_suspects_applied(column: Evidence) -> list[Label]:
    """Return its missing values with its suspects, and its siblings', which new rows may give."""
    own = [column.labels[key] for key in column.suspects]
    shared = {key: other.labels[key] for other in column.siblings for key in other.suspects}
    known = {*column.labels, *map(answer_key, column.levels)}
    return [*column.missing, *own, *(label for key, label in shared.items() if key not in known)]


def _entry_with_answers(column: Evidence, reason: Reason, table: Table) -> Entry:
    """Return the entry of a column that has few enough values to be a question's answers."""
    request = table.request
    is_item = reason in ITEM_REASONS
    if is_item:
        role = "item"
        kind = request.kinds.get(column.name) or request.shared_kind or "ordinal"
    else:
        role = "other" if reason in _OF_NO_USE else "background"
        kind, reason = _kind_outside_the_fit(column, reason, table.measures.get(column.name, ""))
    keeps_every_answer = is_item and kind == "nominal"
    suspects = {} if keeps_every_answer else column.suspects
    labels = column.labels
    missing = column.missing
    order = column.order
    if not keeps_every_answer and (request.settle or not is_item):
        missing = _with_suspects_applied(column)
    elif keeps_every_answer or (order and suspects):  # suspect numbers are fitted as they stand
        order = order_of(column, [key for key in labels if suspects.get(key) is not Sign.WORDS])
    if is_item and kind == "ordinal" and not order and _has_two_answers(column):
        order = sorted((key for key in labels if key not in suspects), key=str)
    return Entry(
        "other" if kind == "text" else role,
        kind,
        reason,
        answers=[label for key, label in labels.items() if key not in suspects],
        levels=column.levels or _levels(column, order, missing),
        declared=bool(column.levels) or column.listed,
        missing_values=missing,
        suspects={labels[key]: sign for key, sign in suspects.items()},
        ends=column.ends,
    )


def _first_entry(column: Evidence, reason: Reason, table: Table) -> Entry:
    """Return a column's entry by its reason alone. A slider that is no item is a measurement."""
    missing = list(column.missing)
    if column.ends and reason not in ITEM_REASONS:
        role = "other" if reason in _OF_NO_USE else "background"
        return Entry(role, "continuous", reason, missing_values=missing)
    if column.unfit or column.platform or reason is Reason.TOTAL:
        role = "background" if reason is Reason.MEASURE else "other"
        kind = "continuous" if column.terms else column.kind
        return Entry(role, kind, reason, missing_values=missing)
    return _entry_with_answers(column, reason, table)


def _counted_values(name: Hashable, table: Table) -> pd.Series:
    return table.frame[name] if table.counted.all() else table.frame[name][table.counted > 0]


def _as_measurement(entry: Entry, column: Evidence, table: Table) -> Entry:
    """Return a continuous column's entry, with its suspects.

    Only a column that a report merely shows loses a value for being far out.
    """
    request = table.request
    name = column.name
    missing = list(column.missing)
    declared = [*missing, *request.levels.get(name, ())]
    suspects = measure_suspects(_counted_values(name, table), declared)
    is_used = entry.role == "item" or name in request.outside
    if request.settle or entry.role != "item":
        missing += [x for x, sign in suspects.items() if sign is not Sign.OUTLYING or not is_used]
    return entry._replace(levels=(), missing_values=missing, suspects=suspects)


def _as_weight(entry: Entry, values: pd.Series) -> Entry:
    """Return the entry of a column named as a weight. Its ``about`` says whether it can be one."""
    if values.dtype.kind not in "iuf" or not values.min() >= 0:
        return entry
    is_usable = values.notna().all() and values.nunique() > 1
    return Entry("weight", "continuous", Reason.WEIGHT, is_usable)


def entry_of(column: Evidence, reason: Reason, table: Table) -> Entry:
    """Return a column's entry. What the user's options and codebook say overrules its reason."""
    name = column.name
    request = table.request
    entry = _first_entry(column, reason, table)
    is_free = not request.items and entry.role == "background" and name not in request.outside
    is_measured = request.kinds.get(name, request.shared_kind) == "continuous"
    if is_measured and (name in table.named or is_free):
        entry = Entry("item", "continuous", Reason.NAMED)
    elif name in table.named and column.unfit:  # `faults` refuses it
        return entry._replace(role="item", kind="ordinal", reason=column.unfit)
    elif entry.role != "item" and (listed := request.listed.get(name)):
        missing = [*listed.missing_values, *column.missing]
        return listed._replace(missing_values=missing, levels=column.levels or listed.levels)
    elif request.outside.get(name) is Reason.EXCLUDED:
        entry = Entry("other", entry.kind, Reason.EXCLUDED)

    if entry.reason is Reason.WEIGHT:
        entry = _as_weight(entry, _counted_values(name, table))
    elif entry.kind == "continuous" and entry.role != "other":
        entry = _as_measurement(entry, column, table)
    question = request.listed.get(name, entry).question or column.question
    about = entry.about or column.platform or next(iter(column.terms), None)
    return entry._replace(question=question, about=about)


def _shared_answers(column: Evidence, entries: Mapping[Hashable, Entry]) -> frozenset[Label]:
    """Return the answers of the column and of its siblings that lack an order too."""
    unordered = (entries[x.name] for x in column.siblings if not (x.order or x.levels))
    answers = {answer_key(label): label for entry in unordered for label in entry.answers}
    return frozenset(answers.values() or entries[column.name].answers)


def faults(columns: Sequence[Evidence], entries: Mapping[Hashable, Entry]) -> Iterator[Doubt]:
    """Yield what is wrong with the items. Those that lack the same order are named together."""
    unordered: dict[frozenset[Label], list[Hashable]] = {}
    for column in columns:
        entry = entries[column.name]
        if entry.role == "item" and column.terms:
            yield Doubt(Flaw.DERIVED, [column.name], column.terms)
        if entry.role != "item" or entry.kind == "continuous":
            continue
        levels = set(map(answer_key, entry.levels))
        off_levels = [x for x in entry.answers if answer_key(x) not in levels]
        if column.unfit:
            yield Doubt(Flaw.NO_ITEM, [column.name], [column.unfit])
        elif len(set(column.levels)) < len(column.levels):
            yield Doubt(Flaw.REPEATED_LEVELS, [column.name], column.levels)
        elif not levels and entry.kind == "ordinal":
            unordered.setdefault(_shared_answers(column, entries), []).append(column.name)
        elif levels and off_levels:
            yield Doubt(Flaw.OFF_LEVELS, [column.name], off_levels)
    yield from (Doubt(Flaw.UNORDERED, names, list(scale)) for scale, names in unordered.items())

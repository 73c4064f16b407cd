"""A column's entry, once its role is known, and the faults of an item's."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

from ordmix._data.answers.keys import Key, Label, answer_key, as_label
from ordmix._data.columns.evidence import LONGEST_SCALE, Evidence, measure_suspects
from ordmix._data.columns.judgement import ASIDE, ITEM_REASONS, Doubt, Entry, Flaw, Reason, Sign
from ordmix._data.columns.scales import order_of
from ordmix._data.columns.table import Table

_OTHER = (*ASIDE, Reason.COPY, Reason.TOTAL, Reason.EXCLUDED, Reason.CONSTANT, Reason.METADATA)


def _levels(column: Evidence, order: Sequence[Key], missing: Sequence[Label]) -> list[Label]:
    """A file's order keeps the points that nobody chose."""
    if column.listed and order and order == [key for key in column.labels if key in order]:
        points = {*order, *column.unchosen} - {None, *map(answer_key, missing)}
        return list({as_label(x): 0 for x in column.source.values if answer_key(x) in points})
    return [column.labels[key] for key in order]


def _outside_kind(column: Evidence, reason: Reason, measure: str) -> tuple[str, Reason]:
    apart = reason is Reason.APART
    if not column.listed and all(isinstance(key, float) for key in column.keys):
        if measure == "scale" and apart:
            return "continuous", Reason.DECLARED_NUMBER
        if column.size > LONGEST_SCALE or sum(2 * x % 1 > 0 for x in column.numbers.values()) > 2:
            return "continuous", Reason.MEASURE if apart else reason
    elif apart and not column.order and column.size > max(5, sum(column.counts.values()) / 2):
        return "text", Reason.TEXT
    return "ordinal" if column.order or column.levels else "nominal", reason


def _has_two_answers(column: Evidence) -> bool:
    """Whether its whole scale is two words, whose order changes only a sign.

    Amounts do have an order, which a reader would take for granted, so that is never guessed.
    """
    scale = (column, *column.siblings)
    answers = {key for x in scale for key in x.labels if x.suspects.get(key) is not Sign.WORDS}
    return len(answers) == 2 and not any(map(str.isdigit, "".join(map(str, answers))))


def _answered(column: Evidence, reason: Reason, table: Table) -> Entry:
    request, missing = table.request, column.missing
    role = "item" if reason in ITEM_REASONS else "other" if reason in _OTHER else "background"
    kind = request.kinds.get(column.name) or request.shared_kind or "ordinal"
    if role != "item":
        kind, reason = _outside_kind(column, reason, table.measures.get(column.name, ""))
    whole = role == "item" and kind == "nominal"  # it keeps every answer
    suspects, labels = {} if whole else column.suspects, column.labels
    applied, order = not whole and (request.settle or role != "item"), column.order
    if applied:  # its siblings' too, which new rows may give on it
        shared = {key: other.labels[key] for other in column.siblings for key in other.suspects}
        kept = {*labels, *map(answer_key, column.levels)}
        more = {key: label for key, label in shared.items() if key not in kept}
        missing = [*missing, *(labels[key] for key in suspects), *more.values()]
    elif whole or (order and suspects):
        order = order_of(column, [key for key in labels if suspects.get(key) is not Sign.WORDS])
    if role == "item" and kind == "ordinal" and not order and _has_two_answers(column):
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
    )


def entry_of(column: Evidence, reason: Reason, table: Table) -> Entry:
    name, request, missing = column.name, table.request, list(column.missing)
    if column.unfit or column.platform or reason is Reason.TOTAL:
        role = "background" if reason is Reason.MEASURE else "other"
        kind = "continuous" if column.terms else column.kind
        entry = Entry(role, kind, reason, missing_values=missing)
    else:
        entry = _answered(column, reason, table)
    free = not request.items and entry.role == "background" and name not in request.outside
    measured = request.kinds.get(name, request.shared_kind) == "continuous"
    if measured and (name in table.named or free):
        entry = Entry("item", "continuous", Reason.NAMED)
    elif name in table.named and column.unfit:
        return entry._replace(role="item", kind="ordinal", reason=column.unfit)
    elif entry.role != "item" and (listed := request.listed.get(name)):
        return listed._replace(missing_values=[*listed.missing_values, *missing])
    elif request.outside.get(name) is Reason.EXCLUDED:
        entry = Entry("other", entry.kind, Reason.EXCLUDED)
    if entry.reason is Reason.WEIGHT or (entry.kind == "continuous" and entry.role != "other"):
        values = table.frame[name] if table.counted.all() else table.frame[name][table.counted > 0]
        if entry.reason is not Reason.WEIGHT:
            suspects = measure_suspects(values, [*missing, *request.levels.get(name, ())])
            # Only what a report merely shows loses a value for being far out.
            used = entry.role == "item" or name in request.outside
            if request.settle or entry.role != "item":
                missing += [x for x in suspects if suspects[x] is not Sign.OUTLYING or not used]
            entry = entry._replace(levels=(), missing_values=missing, suspects=suspects)
        elif values.dtype.kind in "iuf" and values.min() >= 0:
            usable = values.notna().all() and values.nunique() > 1
            entry = Entry("weight", "continuous", Reason.WEIGHT, usable)
    question = request.listed.get(name, entry).question or column.question
    about = entry.about or column.platform or next(iter(column.terms), None)
    return entry._replace(question=question, about=about)


def faults(columns: Sequence[Evidence], entries: Mapping[Hashable, Entry]) -> Iterator[Doubt]:
    """Items that lack the same order are named together."""
    unordered: dict[frozenset[Label], list[Hashable]] = {}
    for column in columns:
        entry = entries[column.name]
        if entry.role == "item" and column.terms:
            yield Doubt(Flaw.DERIVED, [column.name], column.terms)
        if entry.role != "item" or entry.kind == "continuous":
            continue
        keys = set(map(answer_key, entry.levels))
        if column.unfit:
            yield Doubt(Flaw.NO_ITEM, [column.name], [column.unfit])
        elif len(set(column.levels)) < len(column.levels):
            yield Doubt(Flaw.REPEATED_LEVELS, [column.name], column.levels)
        elif not keys and entry.kind == "ordinal":
            others = (entries[x.name] for x in column.siblings if not (x.order or x.levels))
            answers = {answer_key(label): label for other in others for label in other.answers}
            scale = frozenset(answers.values() or entry.answers)
            unordered.setdefault(scale, []).append(column.name)
        elif keys and (off := [x for x in entry.answers if answer_key(x) not in keys]):
            yield Doubt(Flaw.OFF_LEVELS, [column.name], off)
    yield from (Doubt(Flaw.UNORDERED, names, list(scale)) for scale, names in unordered.items())

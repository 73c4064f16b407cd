"""Why each column has its role: the first rule that applies."""

from ordmix._data.answers.vocabulary import has_other
from ordmix._data.columns.batteries import FEW_ANSWERS, LEAST_BATTERY
from ordmix._data.columns.evidence import LONGEST_SCALE, Evidence
from ordmix._data.columns.judgement import ASIDE, ITEM_REASONS, Reason, Rules, first_match
from ordmix._data.columns.table import Table


def _stays_among_ratings(column: Evidence, table: Table) -> bool:
    """In a frame of ratings alone, a column is left out only if all speaks against it."""
    if not table.core:
        return column in table.rest or column.run is Reason.MEASURE
    if column not in table.rest or not all(other.order for other in table.rest):
        return False
    linked = column.company[0] and column.size <= LONGEST_SCALE
    return bool(len(table.core) < len(table.rest) or column.akin or column.on_scale or linked)


def _joins(column: Evidence, table: Table) -> bool:
    """An ordered question that goes with the items; less will do if it is plainly a rating."""
    single = column in table.rest and not column.run and 2 < column.size <= LONGEST_SCALE
    plain = column.on_scale or column.worded or (column.akin and column.beside)
    linked = (plain and column.company[1]) or (column.beside and column.company[2] > 1)
    noise = column.on_scale and column.worded  # which the fit itself will show
    return bool(single and (column.order or column.on_scale) and (linked or noise))


def _is_seldom_answered(column: Evidence, table: Table) -> bool:
    """Such as a follow-up question, which few were asked; or what is left of a battery of them."""
    least = FEW_ANSWERS * table.usual_answers
    if column.run in ITEM_REASONS:
        run = next(run for run in table.batteries.chosen if column in run)
        if sum(x.n_answers >= least for x in run) < LEAST_BATTERY <= len(table.core) - len(run):
            return True
    return column.n_answers < least and (column.run in ITEM_REASONS or _joins(column, table))


def _rules(column: Evidence, table: Table) -> Rules:
    name, request = column.name, table.request
    # What the user said, and what the column holds.
    yield Reason.NAMED, name in table.named
    yield Reason.METADATA, column.platform
    yield Reason.TOTAL if len(column.terms) > 1 else Reason.COPY, column.terms
    yield column.hint if column.hint in ASIDE else column.unfit, column.unfit
    yield request.outside.get(name, Reason.CONSTANT), column not in table.open
    yield Reason.NAMED, name in request.levels
    yield Reason.NAMED, request.shared_kind and (column.run or column.hint not in ASIDE)
    yield Reason.CHOICES, column.coded and has_other(column.source.values) and not column.worded
    # How it goes with the others.
    yield Reason.SELDOM, not table.only_ratings and _is_seldom_answered(column, table)
    yield column.run, column.run in ITEM_REASONS
    yield Reason.ONLY_ITEMS, table.only_ratings and _stays_among_ratings(column, table)
    yield Reason.JOINS, _joins(column, table)
    yield Reason.JOINS, column.run and column.on_scale and column.family and column.size > 2
    yield Reason.NAMED, column in table.rest and column.levels and not column.order
    # Without a battery, any ordered question; in a small table, schooling and its like too.
    ordered = not table.core and column.order and column.size <= LONGEST_SCALE
    asked = column in table.rest and column.n_answers > FEW_ANSWERS * table.counted.sum()
    small = len(table.rest) < LEAST_BATTERY and len(table.open) <= 2 * LEAST_BATTERY
    yield Reason.NO_BATTERY, ordered and (asked or (small and column.hint is Reason.PERSONAL))
    # Only now, its name.
    yield column.run or column.hint, True


def reason_for(column: Evidence, table: Table) -> Reason:
    reason = first_match(_rules(column, table)) or Reason.APART
    passed_over = table.request.items and column.name not in table.named
    return Reason.NOT_NAMED if passed_over and reason in ITEM_REASONS else reason

"""Why each column has its role: the first rule that applies.

`Evidence` is what is known of a column, and the `Table` holds that of all. A column's ``run`` is
the verdict on its run of neighbouring questions, its ``hint`` is what its name suggests, and it is
``unfit`` if it can be no ordinal item. The table's ``open`` columns are those left to be chosen
from. Its ``core`` are the members of the batteries that were taken.
"""

from ordmix._data.answers.vocabulary import has_other
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import ASIDE, ITEM_REASONS, Reason, Rules, first_match
from ordmix._data.columns.names import asks_for_attention
from ordmix._data.columns.policies import ANSWERS, BATTERIES, LAYOUT, LINKS
from ordmix._data.columns.table import Table


def _stays_among_ratings(column: Evidence, table: Table) -> bool:
    """Return whether a column outside the batteries stays, in a frame that holds only ratings.

    The user has chosen these columns already. So one goes only if most of the frame is batteries,
    and it has neither their family, their scale, nor a link with them.
    """
    singles = table.singles
    if not table.core:
        return column in singles or column.run is Reason.MEASURE
    if column not in singles or not all(other.order for other in singles):
        return False
    if len(table.core) < len(singles) or table.is_like_the_core(column):
        return True
    is_linked = table.links.surely_linked([column], table.core).all()
    return bool(is_linked) and column.size <= ANSWERS.longest_scale


def _is_attention_check(column: Evidence) -> bool:
    """Return whether it tells people which answer to give, and most of them give it."""
    if not (column.hint is Reason.CHECK or asks_for_attention(column.name, column.question)):
        return False
    return max(column.counts.values()) >= LAYOUT.least_passing * column.n_answers


def _serves_without_batteries(column: Evidence, table: Table) -> bool:
    """Return whether it is an ordered question in a file that has no battery.

    In a small table, such as the paper's, schooling and its like are items too.
    """
    if table.core or not column.order or column.size > ANSWERS.longest_scale:
        return False
    was_asked = column.n_answers > BATTERIES.few_answers * table.counted.sum()
    is_small_table = (
        len(table.singles) < LAYOUT.least_battery and len(table.open) <= 2 * LAYOUT.least_battery
    )
    is_personal = column.hint is Reason.PERSONAL
    return (column in table.singles and was_asked) or (is_small_table and is_personal)


def _is_a_single_rating(column: Evidence, table: Table) -> bool:
    """Return whether it has a known scale or a battery's, or goes closely with the batteries."""
    if not (column.order and 2 < column.size <= ANSWERS.longest_scale):
        return False
    if column.worded or table.is_on_their_scale(column):
        return True
    return bool(table.core) and table.links.n_linked(column, table.core, LINKS.close) > 1


def _rules(column: Evidence, table: Table) -> Rules:
    """Yield each reason that the column might have, with whether it applies."""
    name = column.name
    request = table.request
    # What the user said, and what the column holds.
    yield Reason.NAMED, name in table.named
    yield Reason.METADATA, column.platform
    yield Reason.TOTAL, len(column.terms) > 1
    yield Reason.RECODE if column.is_recode else Reason.COPY, column.terms
    yield column.hint if column.hint in ASIDE else column.unfit, column.unfit
    yield request.outside.get(name, Reason.CONSTANT), column not in table.open
    yield Reason.NAMED, name in request.levels
    yield Reason.NAMED, request.shared_kind and (column.run or column.hint not in ASIDE)
    # Where it lies.
    yield Reason.CHECK, _is_attention_check(column)
    yield column.run, column.run in ITEM_REASONS
    yield Reason.CHOICES, column.coded and has_other(column.source.values) and not column.worded
    yield Reason.ONLY_ITEMS, table.only_ratings and _stays_among_ratings(column, table)
    yield Reason.NAMED, column in table.singles and column.levels and not column.order
    yield Reason.NO_BATTERY, _serves_without_batteries(column, table)
    # Only now, its name.
    yield column.run or column.hint, True
    yield Reason.SINGLE, _is_a_single_rating(column, table)


def reason_for(column: Evidence, table: Table) -> Reason:
    """Return why the column is an item or not. If the user named the items, no other is one."""
    reason = first_match(_rules(column, table)) or Reason.APART
    is_passed_over = table.request.items and column.name not in table.named
    return Reason.NOT_NAMED if is_passed_over and reason in ITEM_REASONS else reason

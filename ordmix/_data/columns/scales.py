"""*Siblings* are columns that lie near each other and share a scale. It is judged for all of them.

`Evidence` is what is known of a column. A *key* is the form by which answers are compared: a float
for a number, or else text in lower case. A column's *core* is the set of its answers without plain
codes such as 99. Its *family* is what its name or question shares with others. It is ``listed`` if
its file or its type declares the order of its values.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from ordmix._arrays import Ints
from ordmix._data.answers.keys import Key, answer_key
from ordmix._data.answers.missing_codes import likely_missing_codes
from ordmix._data.answers.ordering import text_order, word_order
from ordmix._data.answers.vocabulary import is_non_answer
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Doubt, Flaw
from ordmix._data.columns.missing_codes import suspect_codes
from ordmix._data.columns.policies import ANSWERS, LAYOUT

Core = frozenset[Key]


def _core(column: Evidence, n_columns_with: Counter[Key]) -> Core:
    """Return its numbers if they show, or if each of its family has its own words; else words."""
    numbers = list(column.numbers.values())
    numbers_show = not column.coded or not all(isinstance(key, str) for key in column.keys)
    shares_words = 2 * sum(n_columns_with[key] > 1 for key in column.keys) > len(column.keys)
    if not (numbers and (numbers_show or (column.family and not shares_words))):
        return frozenset(column.keys)
    codes = likely_missing_codes(numbers) if len(numbers) <= ANSWERS.most_coded_answers else ()
    return frozenset(numbers) - set(codes)


def _span(core: Core) -> tuple[float, float] | None:
    numbers = [key for key in core if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers and len(numbers) == len(core) else None


def _fits(core: Core, scale: Core, is_related: bool) -> bool:
    """Return whether these answers are those of a scale that is no shorter.

    1 to 4 may be a scale of its own beside 1 to 5, unless the column is related by name or place.
    """
    shared = core & scale
    if _span(core) and _span(scale):
        is_graded = len(core) > 2 or scale - core == {0.0}
        is_within = len(core - scale) <= 1 and 2 * len(shared) > len(scale)
        return _span(core) == _span(scale) or (is_related and is_graded and is_within)
    are_alike = core <= scale or len(shared) >= max(3, len(core) - 1)
    share_words = any(isinstance(key, str) for key in shared)
    is_more_than_yes_or_no = is_related or len(core) > 2 or len(scale) > 3
    return core == scale or (share_words and are_alike and is_more_than_yes_or_no)


def sibling_groups(columns: Sequence[Evidence]) -> list[list[Evidence]]:
    """Return the columns grouped by their scale.

    Those with the most answers come first. Each joins the scale of a related or nearby column that
    it fits, or else founds one. A column's *home* is the place of the one that founded its scale.
    """
    n_columns_with = Counter(key for column in columns for key in column.keys)
    cores = [_core(column, n_columns_with) for column in columns]
    homes: dict[int, int] = {}
    for k in sorted(range(len(cores)), key=lambda k: -len(cores[k])):
        steps = range(1, LAYOUT.sibling_reach + 1)
        near = [j for step in steps for j in (k - step, k + step) if j in homes]
        related = [j for j in near if columns[k].family and columns[j].family == columns[k].family]
        is_enclosed = homes.get(k - 1, -1) == homes.get(k + 1)
        if is_enclosed or len(cores[k]) > LAYOUT.long_scale:
            related += [j for j in (k - 1, k + 1) if j in homes]
        fitting = [
            homes[j] for j in related + near if _fits(cores[k], cores[homes[j]], j in related)
        ]
        homes[k] = fitting[0] if fitting else k
        # A column with the whole scale may be what joins two stretches of it.
        joined = {home for home in fitting if home != homes[k] and cores[home] == cores[homes[k]]}
        if joined:
            homes = {j: fitting[0] if home in joined else home for j, home in homes.items()}
    groups: dict[int, list[Evidence]] = {}
    for k in sorted(homes):
        groups.setdefault(homes[k], []).append(columns[k])
    most = LAYOUT.most_siblings
    return [x[k : k + most] for x in groups.values() for k in range(0, len(x), most)]


def order_of(column: Evidence, keys: Sequence[Key], shared: Sequence[Key] = ()) -> list[Key]:
    """Return the keys in the order of the file, the siblings or their text; empty if none says."""
    return list(keys) if column.listed else [k for k in shared if k in keys] or text_order(keys)


def _contrary_orders(declared: Sequence[Evidence], mend: bool) -> list[Doubt]:
    """Return a doubt for each declared order that contradicts a known scale, or most siblings.

    Either way up will do. With ``mend``, a known scale's order takes its place.
    """
    orders = [column.order for column in declared]
    known = word_order(list({key: 0 for order in orders for key in order}))
    right = known or max(orders, key=lambda order: (orders.count(order), len(order)), default=[])
    doubts = []
    for column in declared:
        expected = [key for key in right if key in column.order]
        if column.order not in (expected, expected[::-1]) and len(expected) == len(column.order):
            flaw = Flaw.AGAINST_WORDS if known else Flaw.AGAINST_SIBLINGS
            if known and mend:
                column.order = expected
                flaw = Flaw.REORDERED
            doubts.append(Doubt(flaw, [column.name], [column.labels[key] for key in expected]))
    return doubts


def _is_declared_nominal(column: Evidence, measures: Mapping[Hashable, str]) -> bool:
    """Return whether its file calls it nominal, and means it.

    SPSS calls most variables nominal. So that counts only for one with unknown words of its own, in
    a file that calls some others ordinal.
    """
    is_nominal = len(column.siblings) == 1 and measures.get(column.name) == "nominal"
    is_unknown = not column.levels and len(column.order) > 2 and not word_order(column.order)
    return is_nominal and is_unknown and "ordinal" in measures.values()


def settle_scale(
    siblings: Sequence[Evidence], rows: Ints, measures: Mapping[Hashable, str], mend: bool
) -> list[Doubt]:
    """Give each sibling its suspected missing codes and its order, and return doubts on the orders.

    ``rows`` are a sample, and ``measures`` the levels of measurement that the file declares.
    """
    codes = suspect_codes(siblings, rows)
    answers = {}
    for column in siblings:
        levels = set(map(answer_key, column.levels))  # the user's, which are never suspects
        suspects = {
            k: codes[x] for k, x in column.numbers.items() if x in codes and k not in levels
        }
        column.suspects = column.strays | suspects
        column.siblings = siblings
        answers[column] = [key for key in column.keys if key not in suspects]
        if column.listed:
            source = column.source
            points = (answer_key(x) for x in source.values if source.codes.get(x) not in codes)
            column.unchosen = {key for key in points if not is_non_answer(key)} - set(column.labels)
    shared = text_order(list({key: 0 for keys in answers.values() for key in keys}))
    for column in siblings:
        column.order = order_of(column, answers[column], shared)

    first = siblings[0]
    if _is_declared_nominal(first, measures):
        if any(isinstance(key, float) for key in first.order):
            return [Doubt(Flaw.DECLARED_NOMINAL, [first.name])]
        first.order = []
    return _contrary_orders([x for x in siblings if x.listed and x.order and not x.levels], mend)

"""Columns that lie near each other and share a scale. Their order is judged together."""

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

_REACH = 8  # in columns with few answers
_LONG = 6  # on a longer scale, a neighbour may well lack an end
_MOST = 1000  # siblings

Core = frozenset[Key]


def _core(column: Evidence, shared_words: bool) -> Core:
    """Its numbers if they show or its words are its own, and otherwise its words."""
    numbers = list(column.numbers.values())
    shown = not column.coded or not all(isinstance(key, str) for key in column.keys)
    if numbers and (shown or (column.family and not shared_words)):
        return frozenset(numbers) - set(likely_missing_codes(numbers) if len(numbers) < 26 else ())
    return frozenset(column.keys)


def _span(core: Core) -> tuple[float, float] | None:
    numbers = [key for key in core if isinstance(key, float)]
    return (min(numbers), max(numbers)) if numbers and len(numbers) == len(core) else None


def _fits(core: Core, scale: Core, related: bool) -> bool:
    """Whether these answers are those of a scale that is no shorter."""
    shared, span, wider = core & scale, _span(core), _span(scale)
    if span and wider:  # 1 to 4 may be a scale of its own, unless its name or place says not
        graded = len(core) > 2 or scale - core == {0.0}
        within = len(core - scale) <= 1 and 2 * len(shared) > len(scale)
        return span == wider or (related and graded and within)
    alike = core <= scale or len(shared) >= max(3, len(core) - 1)
    worded = any(isinstance(key, str) for key in shared)
    return core == scale or (worded and alike and (related or len(core) > 2 or len(scale) > 3))


def sibling_groups(columns: Sequence[Evidence]) -> list[list[Evidence]]:
    uses = Counter(key for column in columns for key in column.keys)
    cores = [_core(t, 2 * sum(uses[key] > 1 for key in t.keys) > len(t.keys)) for t in columns]
    homes: dict[int, int] = {}  # each column's is the place of the first with its scale
    for k in sorted(range(len(cores)), key=lambda k: -len(cores[k])):
        family = columns[k].family
        near = [j for step in range(1, _REACH + 1) for j in (k - step, k + step) if j in homes]
        kin = [j for j in near if family and columns[j].family == family]
        if homes.get(k - 1, -1) == homes.get(k + 1) or len(cores[k]) > _LONG:
            kin += [j for j in (k - 1, k + 1) if j in homes]
        fitting = [homes[j] for j in kin + near if _fits(cores[k], cores[homes[j]], j in kin)]
        homes[k] = fitting[0] if fitting else k
        # A column with the whole scale may be what joins two stretches of it.
        for other in {h for h in fitting[1:] if h != homes[k] and cores[h] == cores[homes[k]]}:
            homes = {j: fitting[0] if home == other else home for j, home in homes.items()}
    groups: dict[int, list[Evidence]] = {}
    for k in sorted(homes):
        groups.setdefault(homes[k], []).append(columns[k])
    return [x[k : k + _MOST] for x in groups.values() for k in range(0, len(x), _MOST)]


def order_of(column: Evidence, keys: Sequence[Key], shared: Sequence[Key] = ()) -> list[Key]:
    """From the file's codes, the siblings' order or the answers; empty if none says."""
    return list(keys) if column.listed else [k for k in shared if k in keys] or text_order(keys)


def _contrary_orders(declared: Sequence[Evidence], mend: bool) -> list[Doubt]:
    """Those that contradict a known scale or most siblings. Either way up will do."""
    listed = [column.order for column in declared]
    known = word_order(list({key: 0 for order in listed for key in order}))
    right = known or max(listed, key=lambda order: (listed.count(order), len(order)), default=[])
    doubts = []
    for column in declared:
        expected = [key for key in right if key in column.order]
        if column.order not in (expected, expected[::-1]) and len(expected) == len(column.order):
            flaw = Flaw.AGAINST_WORDS if known else Flaw.AGAINST_SIBLINGS
            if known and mend:
                column.order, flaw = expected, Flaw.REORDERED
            doubts.append(Doubt(flaw, [column.name], [column.labels[key] for key in expected]))
    return doubts


def settle_scale(
    siblings: Sequence[Evidence], rows: Ints, measures: Mapping[Hashable, str], mend: bool
) -> list[Doubt]:
    """Give each its suspects and its order."""
    codes, answers = suspect_codes(siblings, rows), {}
    for column in siblings:
        kept, source = set(map(answer_key, column.levels)), column.source
        known = {k: codes[x] for k, x in column.numbers.items() if x in codes and k not in kept}
        column.suspects, column.siblings = column.strays | known, siblings
        answers[column] = [key for key in column.keys if key not in known]
        listed = (x for x in source.values if column.listed and source.codes.get(x) not in codes)
        keys = (key for key in map(answer_key, listed) if not is_non_answer(key))
        column.unchosen = set(keys).difference(column.labels)
    shared = text_order(list({key: 0 for keys in answers.values() for key in keys}))
    for column in siblings:
        column.order = order_of(column, answers[column], shared)
    # SPSS calls most variables nominal, so that counts only for one with words of its own.
    nominal = len(siblings) == 1 and measures.get(column.name) == "nominal"
    unknown = not column.levels and len(column.order) > 2 and not word_order(column.order)
    if nominal and unknown and "ordinal" in measures.values():
        if any(isinstance(key, float) for key in column.order):
            return [Doubt(Flaw.DECLARED_NOMINAL, [column.name])]
        column.order = []
    return _contrary_orders([t for t in siblings if t.listed and t.order and not t.levels], mend)

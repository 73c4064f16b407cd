"""A questionnaire's layout: the runs of neighbouring questions with the same answers.

`Evidence` is what is known of a column. Its *siblings* are the nearby columns with the same scale,
and its *family* is what its name or question shares with others, as "trust" in trust1, trust2. Its
*hint* is what its name suggests, such as a personal fact. *Bare* answers are plain numbers.

A member of a run stays, whatever its name, its range or its correlations. Only at a run's edges is
there any doubt, since bare numbers there may be the codes of the next question.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from ordmix._data.answers.keys import Key
from ordmix._data.columns.evidence import Evidence
from ordmix._data.columns.judgement import Reason
from ordmix._data.columns.links import Links
from ordmix._data.columns.policies import LAYOUT, LINKS

Places = Mapping[Evidence, int]  # among the questions, in which comment boxes do not count
_YES_OR_NO_CODES = ({0.0, 1.0}, {1.0, 2.0})


def _stretches(siblings: Sequence[Evidence], places: Places) -> list[list[Evidence]]:
    """Split siblings wherever several other questions lie between two of different families.

    Graded words stay together, since each rating may have follow-up questions of its own.
    """
    stretches: list[list[Evidence]] = []
    for column in siblings:
        if stretches:
            last = stretches[-1][-1]
            is_near = places[column] - places[last] - 1 <= LAYOUT.widest_gap
            is_kin = column.family and column.family == last.family
            if is_near or is_kin or (column.size > 2 and not column.bare and column.order):
                stretches[-1].append(column)
                continue
        stretches.append([column])
    return stretches


def _lies_on(column: Evidence, scale: set[Key]) -> bool:
    """Return whether nearly all its answers are points of the scale, or numbers within its ends."""
    numbers = [key for key in scale if isinstance(key, float)]

    def is_on_scale(key: Key) -> bool:
        is_within = isinstance(key, float) and bool(numbers) and min(numbers) <= key <= max(numbers)
        return key in scale or is_within

    n_on_scale = sum(column.counts[key] for key in column.points if is_on_scale(key))
    n_given = sum(column.counts[key] for key in column.points)
    return n_on_scale >= LAYOUT.least_on_scale * n_given > 0


def _belongs(column: Evidence, stretch: list[Evidence], places: Places, links: Links) -> bool:
    """Return whether a question with a narrower range of answers is a member all the same.

    It is if it lies on the stretch's scale and between its members. At an edge, it must go closely
    with them, and have their family, or else most of their points if they have none. The codes of
    yes and no need their family in any case.
    """
    scale = {key for member in stretch for key in member.points}
    if len(scale) < 3 or not _lies_on(column, scale):
        return False
    is_inside = places[stretch[0]] < places[column] < places[stretch[-1]]
    has_their_family = bool(column.family) and any(x.family == column.family for x in stretch)
    if set(column.points) in _YES_OR_NO_CODES:
        return is_inside and has_their_family and links.n_linked(column, stretch, LINKS.clear) > 0
    if is_inside:
        return True
    have_no_family = not (stretch[0].family and stretch[-1].family)
    has_most_points = 2 * len(column.points) > len(scale)
    looks_like_them = has_their_family or (have_no_family and has_most_points)
    return looks_like_them and not column.hint and links.n_linked(column, stretch, LINKS.close) > 1


def _widened(
    stretch: list[Evidence], loose: dict[Evidence, None], places: Places, links: Links
) -> list[Evidence]:
    """Return the stretch with the ``loose`` questions that belong to it, and take those out."""
    while True:
        nearby = range(places[stretch[0]] - 1, places[stretch[-1]] + 2)
        candidates = (x for x in loose if places[x] in nearby and x not in stretch)
        members = [x for x in candidates if _belongs(x, stretch, places, links)]
        if not members:
            return stretch
        for column in members:
            del loose[column]
        stretch = sorted([*stretch, *members], key=places.__getitem__)


def _by_family(stretch: list[Evidence]) -> list[list[Evidence]]:
    """Split a stretch into its families. One or two others join the part before them, or after."""
    n_kin = Counter((x.family, x.hint is Reason.TICK_BOX) for x in stretch)

    def family_of(column: Evidence) -> tuple[str, bool]:
        is_box = column.hint is Reason.TICK_BOX
        is_enough = n_kin[column.family, is_box] >= LAYOUT.least_battery
        return column.family if is_enough else "", is_box

    parts: dict[object, list[Evidence]] = {}
    waiting: list[Evidence] = []
    latest = None
    for (family, is_box), neighbours in groupby(stretch, family_of):
        columns = list(neighbours)
        if family or len(columns) >= LAYOUT.least_battery:
            latest = parts.setdefault((family or columns[0], is_box), [])
            latest += [*waiting, *columns]
            waiting = []
        else:
            (waiting if latest is None else latest).extend(columns)
    return list(parts.values()) or [waiting]


def _is_another_question(column: Evidence, others: list[Evidence], links: Links) -> bool:
    """Return whether a column at a run's edge only happens to have the run's answers.

    Graded words among graded words never do. Other answers stay if they have the run's family.
    Without it they need a clear link. In a run without a family any link will do, and none is
    needed if most of the others lack one too. If a column's name suggests something else, it must
    go closely with two of the others.
    """
    if not column.bare and any(not other.bare and other.size > 2 for other in others):
        return False
    if column.hint not in (None, Reason.TICK_BOX):
        return links.n_linked(column, others, LINKS.close) < 2
    families = [other.family for other in others]
    if column.family and column.family in families:
        return False
    have_a_family = 2 * sum(map(bool, families)) > len(families)
    least = LINKS.clear if have_a_family else 0.0
    if links.n_linked(column, others, least):
        return False
    return have_a_family or links.are_mostly_linked(others)


def _n_other_questions(run: list[Evidence], links: Links) -> int:
    """Return how many columns at the start of a run are other questions; 0 if the first is none.

    A personal fact in second place ends the battery too, unless the first goes closely with it.
    """
    first, second, *rest = run
    if _is_another_question(first, run[1:], links):
        return 1
    is_fact = second.hint is Reason.PERSONAL and _is_another_question(second, rest, links)
    return 2 if is_fact and not links.n_linked(first, rest, LINKS.close) else 0


def _trimmed(run: list[Evidence], links: Links) -> list[Evidence]:
    """Return the run without the other questions at its edges, unless that leaves no battery."""
    kept = run
    while len(kept) >= LAYOUT.least_battery:
        if n_at_start := _n_other_questions(kept, links):
            kept = kept[n_at_start:]
        elif n_at_end := _n_other_questions(kept[::-1], links):
            kept = kept[:-n_at_end]
        else:
            return kept
    return run


def find_runs(columns: Sequence[Evidence], links: Links) -> Iterator[list[Evidence]]:
    """Yield the runs of three or more questions with the same answers, in the file's order."""
    places = {x: k for k, x in enumerate(x for x in columns if not x.is_comment)}
    stretches = []
    for siblings in {id(x.siblings): x.siblings for x in places}.values():
        stretches += _stretches([x for x in siblings if x in places], places)
    loose = {
        x: None for stretch in stretches if len(stretch) < LAYOUT.least_battery for x in stretch
    }
    runs = []
    for stretch in sorted(stretches, key=len, reverse=True):
        if len(stretch) < LAYOUT.least_battery:  # it counts only if nothing has taken its columns
            stretch = [x for x in stretch if x in loose]
        if len(stretch) < 2:
            continue
        stretch = _widened(stretch, loose, places, links)
        if len(stretch) >= LAYOUT.least_battery:
            for column in stretch:
                loose.pop(column, None)
            runs += [_trimmed(part, links) for part in _by_family(stretch)]
    yield from sorted(runs, key=lambda run: places[run[0]])

"""Straight-lining: giving one and the same answer to all the items of a battery.

A *battery* is a set of ordinal items that share a scale of answers. A *line* is one answer given
throughout one battery. It is stored as a row with an entry for each ordinal or continuous item:
the code of that answer for the battery's items, and NO_ANSWER (-1) for the rest. A model with a
response style gives each line its own share of the respondents.

``codes`` (patterns, items) are the distinct rows of answers, with categories numbered from 0, and
``weights`` are their total weights. ``scales[i]`` lists item i's answers in order, as *keys*: forms
of the labels that ignore case and spacing.
"""

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers.keys import Key, answer_key
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import NO_ANSWER, Patterns, answer_totals
from ordmix._data.survey.policies import SCREENING

Scale = list[Key | None]


def _items_by_scale(scales: list[Scale], totals: Floats) -> list[list[int]]:
    """Return the items in groups that share a scale, the largest group first.

    An item's scale lacks any answer that nobody gave to it. So it also joins a group with a longer
    scale, if the answers that it lacks are rare there. ``totals[i, c]`` is the weight of answer c
    to item i. Each group's first item has the whole scale.
    """
    groups: dict[frozenset[Key | None], list[int]] = {}

    def fits(own: frozenset[Key | None], shared: frozenset[Key | None]) -> bool:
        if not own < shared:
            return own == shared
        members = groups[shared]
        weight_lacking = sum(
            totals[j, c] for j in members for c, key in enumerate(scales[j]) if key not in own
        )
        return bool(weight_lacking < SCREENING.rare_share * totals[members].sum())

    longest_first = sorted(range(len(scales)), key=lambda i: -len(scales[i]))
    for i in longest_first:
        own = frozenset(scales[i])
        scale = next((shared for shared in groups if fits(own, shared)), own)
        groups.setdefault(scale, []).append(i)
    return sorted(groups.values(), key=len, reverse=True)


def follows(codes: Ints, line: Ints) -> Bools:
    """Return which patterns answer several of the line's items, all with the line's answer."""
    items = np.flatnonzero(line != NO_ANSWER)
    answers = codes[:, items]
    is_blank = answers == NO_ANSWER
    never_leaves_line = ((answers == line[items]) | is_blank).all(axis=1)
    return never_leaves_line & ((~is_blank).sum(axis=1) >= SCREENING.fewest_line_items)


def _without_strays(battery: list[int], answers: Ints, weights: Floats) -> list[int]:
    """Return the battery without the one or two items that only happen to share its scale.

    Such a *stray* was asked elsewhere in the questionnaire, so straight-liners answer it in
    earnest. It shows itself by breaking far more nearly straight lines than the other items do.
    ``answers`` (patterns, the battery's items) number the scale's answers alike for all items.
    """
    if len(battery) < SCREENING.fewest_items_to_trim:
        return battery
    highest = answers.max()
    counts = np.stack([(answers == code).sum(axis=1) for code in range(highest + 1)], axis=1)
    modal_answers = counts.argmax(axis=1)
    deviates = (answers != modal_answers[:, None]) & (answers != NO_ANSWER)
    is_nearly_straight = deviates.sum(axis=1) <= SCREENING.most_strays
    # At an end of the scale, the item that deviates is merely the commonest symptom.
    is_inside_scale = (modal_answers > 0) & (modal_answers < highest)
    lines_broken = np.where(is_nearly_straight & is_inside_scale, weights, 0.0) @ deviates

    suspects = np.argsort(-lines_broken)[: SCREENING.most_strays]
    most_by_others = np.sort(lines_broken)[-1 - SCREENING.most_strays]
    bar = max(SCREENING.stray_ratio * most_by_others, SCREENING.stray_share * weights.sum())
    strays = {battery[k] for k in suspects if lines_broken[k] >= bar}
    return [i for i in battery if i not in strays]


def _on_shared_scale(battery: list[int], scales: list[Scale], codes: Ints) -> Ints:
    """Return the answers to a battery, coded by the scale of its first item, which is whole."""
    shared = scales[battery[0]]
    answers = codes[:, battery]
    for k, i in enumerate(battery):
        shared_codes = np.array([*map(shared.index, scales[i]), NO_ANSWER])
        answers[:, k] = shared_codes[codes[:, i]]
    return answers


def straight_lines(codebook: Codebook, patterns: Patterns) -> Ints:
    """Return the lines that at least one respondent followed, (lines, latent items).

    Only the largest batteries are used, and only those long enough that a line can be told from
    honest agreement: three items, or five binary ones.
    """
    patterns = patterns.observed()
    scales = [list(map(answer_key, item.labels)) for item in codebook.of_kind("ordinal")]
    totals = answer_totals(patterns.codes, patterns.weights, patterns.sizes)
    batteries = [
        items
        for items in _items_by_scale(scales, totals)
        if len(items) >= SCREENING.fewest_line_items
        and np.prod(patterns.sizes[items], dtype=float) >= SCREENING.fewest_line_patterns
    ]
    n_latent = len(codebook.latent)
    lines = []
    for battery in sorted(batteries[: SCREENING.most_batteries], key=min):
        answers = _on_shared_scale(battery, scales, patterns.codes)
        items = _without_strays(battery, answers, patterns.weights)
        for answer in scales[battery[0]]:
            if all(answer in scales[i] for i in items):
                line = np.full(n_latent, NO_ANSWER)
                line[items] = [scales[i].index(answer) for i in items]
                if follows(patterns.codes, line).any():
                    lines.append(line)
    return np.array(lines, np.int64).reshape(len(lines), n_latent)

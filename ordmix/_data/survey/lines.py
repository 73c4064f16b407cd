"""Which fitted items share a scale, and the straight lines that respondents gave on them."""

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._data.answers.keys import Key, answer_key
from ordmix._data.survey.codebook import Codebook
from ordmix._data.survey.patterns import NO_ANSWER, Patterns, answer_totals

# A line is told from honest agreement only among this many patterns: three items, or five binary.
_FEWEST_ITEMS, _FEWEST_PATTERNS = 3, 27
# Each battery can double the work for a respondent who is straight on all of them.
_MOST_BATTERIES = 6
# An item may lack a category by chance if its siblings have it in under this share of answers.
_RARE = 0.05
# An item is no part of a battery if it alone breaks so many more lines than the others do.
_FEWEST_TRIMMED, _MOST_TRIMMED, _STRAY_EXCESS, _STRAY_SHARE = 7, 2, 5, 0.02


def _shared_scales(scales: list[list[Key | None]], totals: Floats) -> list[list[int]]:
    groups: dict[frozenset[Key | None], list[int]] = {}
    for i in sorted(range(len(scales)), key=lambda i: -len(scales[i])):
        own = home = frozenset(scales[i])
        for scale, members in groups.items():
            lacking = sum(
                totals[j, c] for j in members for c, key in enumerate(scales[j]) if key not in own
            )
            if own == scale or (own < scale and lacking < _RARE * totals[members].sum()):
                home = scale
                break
        groups.setdefault(home, []).append(i)
    return sorted(groups.values(), key=len, reverse=True)


def follows(codes: Ints, line: Ints) -> Bools:
    """Which patterns give nothing but the line's answer, to several of its items."""
    given = codes[:, np.flatnonzero(line >= 0)]
    blank = given == NO_ANSWER
    return ((given == line[line >= 0]) | blank).all(axis=1) & (
        (~blank).sum(axis=1) >= _FEWEST_ITEMS
    )


def _core(members: list[int], answers: Ints, weights: Floats) -> list[int]:
    """Without the one or two items that share the scale, but not the straight-liners.

    ``answers`` number the scale's answers alike for all the items.
    """
    if len(members) < _FEWEST_TRIMMED:
        return members
    given = answers[:, members]
    counts = np.stack([(given == code).sum(axis=1) for code in range(given.max() + 1)], axis=1)
    odd = (given != counts.argmax(axis=1)[:, None]) & (given != NO_ANSWER)
    # At an end of the scale, the odd item is merely the commonest symptom.
    near = (odd.sum(axis=1) <= _MOST_TRIMMED) & (counts.argmax(axis=1) % (counts.shape[1] - 1) > 0)
    breaks = (weights * near) @ odd
    strays = np.argsort(-breaks)[:_MOST_TRIMMED]
    least = max(_STRAY_EXCESS * np.sort(breaks)[-1 - _MOST_TRIMMED], _STRAY_SHARE * weights.sum())
    return [i for k, i in enumerate(members) if k not in strays or breaks[k] < least]


def straight_lines(codebook: Codebook, patterns: Patterns) -> Ints:
    """A row for each battery and answer that somebody gave throughout it: a style's ``lines``."""
    items, (codes, weights, sizes, *_) = codebook.of_kind("ordinal"), patterns.observed()
    scales = [list(map(answer_key, item.labels)) for item in items]
    batteries = [
        members
        for members in _shared_scales(scales, answer_totals(codes, weights, sizes))
        if len(members) >= _FEWEST_ITEMS
        and np.prod(sizes[members], dtype=float) >= _FEWEST_PATTERNS
    ]
    lines, answers = [], codes.copy()
    for members in sorted(batteries[:_MOST_BATTERIES], key=min):
        scale = scales[members[0]]
        for i in members:
            answers[:, i] = np.array([*map(scale.index, scales[i]), NO_ANSWER])[codes[:, i]]
        core = _core(members, answers, weights)
        for key in scale:
            if all(key in scales[i] for i in core):
                line = np.full(len(codebook.latent), NO_ANSWER)
                line[core] = [scales[i].index(key) for i in core]
                if follows(codes, line).any():
                    lines.append(line)
    return np.array(lines, np.int64).reshape(len(lines), len(codebook.latent))

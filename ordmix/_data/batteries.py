"""Which fitted items share a scale, and the straight lines that respondents gave on them."""

import numpy as np

from ordmix._arrays import Floats, Ints
from ordmix._data.answers import Key, answer_key
from ordmix._data.codebook import Codebook
from ordmix._data.patterns import NO_ANSWER, Patterns, answer_totals

# A line is told from honest agreement only among this many patterns: three items, or five binary.
_FEWEST_ITEMS, _FEWEST_PATTERNS = 3, 27
# Each battery can double the work for a respondent who is straight on all of them.
_MOST_BATTERIES = 6
# An item may lack a category by chance if its siblings have it in under this share of answers.
_RARE = 0.05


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


def straight_lines(codebook: Codebook, patterns: Patterns) -> Ints:
    """A row for each battery and answer that somebody gave throughout it, as in `Habits.lines`."""
    items, (codes, weights, sizes, *_) = codebook.of_kind("ordinal"), patterns.observed()
    scales = [list(map(answer_key, item.labels)) for item in items]
    batteries = [
        members
        for members in _shared_scales(scales, answer_totals(codes, weights, sizes))
        if len(members) >= _FEWEST_ITEMS
        and np.prod(sizes[members], dtype=float) >= _FEWEST_PATTERNS
    ]
    lines = []
    for members in sorted(batteries[:_MOST_BATTERIES], key=min):
        given = codes[:, members]
        several = (given != NO_ANSWER).sum(axis=1) >= _FEWEST_ITEMS
        for key in scales[members[0]]:
            if all(key in scales[i] for i in members):
                line = np.full(len(codebook.latent), NO_ANSWER)
                line[members] = [scales[i].index(key) for i in members]
                if (several & ((given == line[members]) | (given == NO_ANSWER)).all(axis=1)).any():
                    lines.append(line)
    return np.array(lines, np.int64).reshape(len(lines), len(codebook.latent))

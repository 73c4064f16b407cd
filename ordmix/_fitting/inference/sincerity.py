"""Straight lines that are a position, such as "never" to every symptom, and not a habit.

A *line* is one answer given to all the items of a battery. ``lines`` (L, P) holds each line's
codes, with -1 outside its battery. A model with straight-lining estimates the share who give each.
"""

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import batteries_of

# Both are judgements. Careless respondents give a scale's middle as readily as its ends.
_LEAST_SHARE = 0.06  # of lines at the ends, which is more than carelessness explains
_LEAST_EXCESS = 3.0  # of an end's share over the middle's


def one_way(mixture: Mixture, items: Ints) -> bool:
    """Return whether each of these items covaries positively with the sum of the others."""
    total = mixture.total_covariance()[np.ix_(items, items)]
    return bool((total.sum(axis=1) > total.diagonal()).all())


def sincere_lines(mixture: Mixture, shares: Floats) -> Bools:
    """Return which lines are sincere answers, and so should not be modelled as a habit.

    They are those at a scale's ends, where many give them and all the items point the same way.
    ``shares`` are of the mixture's lines, as this or another fit estimates them.
    """
    lines = mixture.style.lines
    sincere = np.zeros(len(lines), bool)
    for in_battery in batteries_of(lines).T > 0:
        items = np.flatnonzero(lines[in_battery][0] >= 0)
        codes = lines[in_battery][:, items]
        own_shares = shares[in_battery]
        at_an_end = (codes == 0).all(axis=1) | (codes == mixture.sizes[items] - 1).all(axis=1)
        ends = own_shares[at_an_end]
        middle = own_shares[~at_an_end].max(initial=0.0)
        if ends.sum() >= _LEAST_SHARE and ends.max() > _LEAST_EXCESS * middle:
            sincere[in_battery] = at_an_end & one_way(mixture, items)
    return sincere

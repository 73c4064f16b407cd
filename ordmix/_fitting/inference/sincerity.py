"""Straight lines that are a position, such as "never" to every symptom, and not a habit."""

import numpy as np

from ordmix._arrays import Bools, Floats, Ints
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.response_style import batteries_of

# Careless respondents are fewer than this, and give a scale's middle as readily as its ends.
_LEAST_SHARE, _LEAST_EXCESS = 0.06, 3.0


def one_way(mixture: Mixture, items: Ints) -> bool:
    """Whether none of these items runs against the others."""
    total = mixture.total_covariance()[np.ix_(items, items)]
    return bool((total.sum(axis=1) > total.diagonal()).all())


def sincere_lines(mixture: Mixture, shares: Floats) -> Bools:
    """The lines at a scale's ends, where many give them and all the items point the same way.

    ``shares`` are of the mixture's lines, as this or another fit estimates them.
    """
    lines = mixture.style.lines
    sincere = np.zeros(len(lines), bool)
    for members in batteries_of(lines).T > 0:
        items = np.flatnonzero(lines[members][0] >= 0)
        codes, own = lines[members][:, items], shares[members]
        ends = (codes == 0).all(axis=1) | (codes == mixture.sizes[items] - 1).all(axis=1)
        middle = own[~ends].max(initial=0.0)
        if own[ends].sum() >= _LEAST_SHARE and own[ends].max() > _LEAST_EXCESS * middle:
            sincere[members] = ends & one_way(mixture, items)
    return sincere

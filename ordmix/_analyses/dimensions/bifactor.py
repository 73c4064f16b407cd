"""What differs in a bifactor model, where a general scale holds the items of specific ones.

``keys`` (items, scales) are 1 where an item counts in a scale's sum, -1 where it does so reversed,
and else 0.
"""

import numpy as np

from ordmix._analyses.dimensions.efa import FactorSolution
from ordmix._arrays import Floats
from ordmix._model.parameters.stated.table import nested_scales


def general_scale(keys: Floats) -> int | None:
    """Return the place of the scale that holds two or more others, if there is one."""
    nested = nested_scales([set(np.flatnonzero(own).tolist()) for own in keys.T])
    return nested[0] if nested else None


def keys_of_sums(keys: Floats, implied: Floats) -> Floats:
    """Return the direction in which each item counts in each scale's sum.

    A specific loading can be negative for an item that runs with its scale, since the general
    factor carries most of it. So the signs are those of the first principal component of the
    scale's ``implied`` correlations, turned to agree with most of the ``keys``.
    """
    signs = np.zeros(keys.shape)
    for k, own in enumerate(keys.T):
        items = np.flatnonzero(own)
        _, components = np.linalg.eigh(implied[np.ix_(items, items)])
        directions = np.sign(components[:, -1])
        signs[items, k] = -directions if directions @ own[items] < 0 else directions
    return signs


def explained_common_variance(solution: FactorSolution) -> Floats:
    """Return each scale's ECV: its share of all that the scale's items have in common.

    That is the sum of its squared loadings over the sum of those items' communalities (Reise,
    Moore and Haviland 2010).
    """
    members = np.abs(solution.keys)
    return np.asarray((solution.loadings**2).sum(axis=0) / (solution.implied.diagonal() @ members))

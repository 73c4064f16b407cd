"""The sample's own polychoric correlations, each from its pair's two-way table."""

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._kernels.standard import StandardisedMixture
from ordmix._model.parameters.mixture import pad_edges

_N_BISECTIONS = 14  # they leave an error below 2^-14
_LARGEST_CORRELATION = 0.999


def marginal_thresholds(margins: Floats) -> Floats:
    """Return the normal quantiles (P, C + 1) of the cumulative answer probabilities (P, C)."""
    cumulative = np.pad(margins, ((0, 0), (1, 0))).cumsum(axis=1)
    return ndtri(np.clip(cumulative, 1e-12, 1 - 1e-12))


def polychoric(tables: PairTables, n_items: int) -> Floats:
    """Return the polychoric correlations of the first ``n_items``, by two steps (Olsson 1979).

    The thresholds come from the margins. Each correlation then maximises the bivariate normal
    likelihood of its own table, by bisection on the sign of the derivative, for all pairs at once.
    The result is NaN on and below the diagonal, and where nobody answered both items.
    """
    sizes = np.array(tables.sizes[:n_items])
    width = sizes.max()
    counts = np.array(tables.counts[:n_items, :n_items, :width, :width], order="C")
    cuts = pad_edges(marginal_thresholds(tables.margins()[:n_items, :width]), sizes)[None].copy()
    upper = np.zeros((n_items, n_items))
    for bisection in range(1, _N_BISECTIONS + 1):
        correlations = upper + upper.T + np.eye(n_items)
        one_cluster = StandardisedMixture(np.ones(1), cuts, correlations[None].copy(), sizes)
        _, gradient = pairwise_loglike(one_cluster, counts)
        upper += _LARGEST_CORRELATION / 2**bisection * np.sign(gradient.correlations[0])
    return np.where(np.triu(counts.any(axis=(2, 3)), 1), upper, np.nan)

"""The sample's own polychoric correlations, each from its pair's table."""

import numpy as np
from scipy.special import ndtri

from ordmix._arrays import Floats
from ordmix._data.survey.patterns import PairTables
from ordmix._kernels.pairwise import pairwise_loglike
from ordmix._kernels.standard import Standard
from ordmix._model.parameters.mixture import pad_edges

_HALVINGS, _LIMIT = 14, 0.999


def polychoric(tables: PairTables, n_items: int) -> Floats:
    """Of the first items, above the diagonal; NaN where nobody answered both."""
    sizes = np.array(tables.sizes[:n_items])
    width = sizes.max()
    counts = np.array(tables.counts[:n_items, :n_items, :width, :width], order="C")
    below = np.pad(tables.margins()[:n_items, :width], ((0, 0), (1, 0))).cumsum(axis=1)
    cuts = pad_edges(ndtri(np.clip(below, 1e-12, 1 - 1e-12)), sizes)[None].copy()
    polychorics = np.zeros((n_items, n_items))
    for halving in range(1, _HALVINGS + 1):  # each pair maximises its own likelihood
        model = Standard(
            np.ones(1), cuts, (polychorics + polychorics.T + np.eye(n_items))[None].copy(), sizes
        )
        polychorics += (
            _LIMIT / 2**halving * np.sign(pairwise_loglike(model, counts)[1].correlations[0])
        )
    return np.where(np.triu(counts.any(axis=(2, 3)), 1), polychorics, np.nan)

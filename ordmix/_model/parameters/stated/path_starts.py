"""Starting values for the regressions among a model's K factors.

They come from rough means and covariances of the factors that have items. A scale of scales is
taken as the first principal component of those below it. Each factor is then regressed on its
sources by least squares, which gives B, and the disturbances are (I - B) times the factors.
"""

from graphlib import TopologicalSorter

import numpy as np

from ordmix._arrays import Floats
from ordmix._model.parameters.mixture import Scales
from ordmix._model.parameters.stated.table import ParameterTable

_LEAST_DISTURBANCE = 0.05  # as a share of its factor's variance


def _component(k: int, below: list[int], covariances: Floats, pattern: ParameterTable) -> Floats:
    """Return the weights that make scale k of the factors ``below``, in its stated unit."""
    spreads = np.sqrt(covariances.diagonal())
    eigenvalues, axes = np.linalg.eigh(covariances / spreads / spreads[:, None])
    weights = axes[:, -1] / spreads / np.sqrt(eigenvalues[-1])  # so that its variance is 1
    loadings = covariances @ weights
    for entry in pattern.of("paths"):
        if entry.value and entry.place[1] == k and entry.place[0] in below:
            return np.asarray(weights * loadings[below.index(entry.place[0])] / entry.value)
    (variance,) = (entry.value for entry in pattern.of("covariances") if entry.place == (k, k))
    return np.asarray(weights * np.sign(loadings.sum()) * np.sqrt(variance or 1.0))


def _all_factors(pooled: Floats, pattern: ParameterTable) -> Floats:
    """Return each of the K factors as a row of weights on those that have items."""
    higher = range(pattern.n_measured, len(pattern.scale_names))
    weights = np.insert(np.eye(len(pooled)), [pattern.n_measured] * len(higher), 0.0, axis=0)
    loadings = [path.places[0] for path in pattern.paths if path.is_loading]
    below = {k: [lower for lower, scale in loadings if scale == k] for k in higher}
    for k in TopologicalSorter(below).static_order():
        if k in below:
            parts = weights[below[k]]
            weights[k] = _component(k, below[k], parts @ pooled @ parts.T, pattern) @ parts
    return weights


def with_paths(scales: Scales, shares: Floats, pattern: ParameterTable) -> Scales:
    """Return the values of all K factors and their paths, from those of the factors with items."""
    pooled = np.tensordot(shares, scales.covariances, 1)
    weights = _all_factors(pooled, pattern)
    covariances = weights @ pooled @ weights.T
    n_factors = len(weights)
    paths = np.zeros((n_factors, n_factors))
    for k in range(n_factors):
        own = [entry for entry in pattern.of("paths") if entry.place[0] == k]
        for entry in own:
            paths[entry.place] = entry.value or 0.0
        free = [entry.place[1] for entry in own if entry.value is None]
        if free:
            left_over = (covariances[k] - paths[k] @ covariances)[free]
            spreads = np.sqrt(covariances.diagonal()[free])
            correlations = covariances[np.ix_(free, free)] / spreads / spreads[:, None]
            paths[k, free] = np.linalg.pinv(correlations, 1e-6) @ (left_over / spreads) / spreads

    to_disturbances = (np.eye(n_factors) - paths) @ weights
    floor = _LEAST_DISTURBANCE * np.diag(covariances.diagonal())
    return scales._replace(
        loadings=np.insert(scales.loadings, [pattern.n_measured] * pattern.n_higher, 0.0, axis=-1),
        means=scales.means @ to_disturbances.T,
        covariances=to_disturbances @ scales.covariances @ to_disturbances.T + floor,
        paths=np.tile(paths, (len(shares), 1, 1)),
    )

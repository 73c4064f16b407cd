"""The penalty on single items, and the bend that keeps every penalty from growing with the data.

It keeps two things finite: an item's variance against its unique variance, and the distance between
clusters on an ordinal item, which the answers leave open once the clusters no longer overlap. A
measurement shows that distance, so there it is free. All clusters count alike, so that nothing here
pulls on their shares.
"""

from typing import Any

import numpy as np

from ordmix._arrays import Floats, Numbers
from ordmix._kernels.jit import inner
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense, Factored, Within

# Where the bend begins, in log-likelihood. Measurements show their own spread, and need less help.
_ORDINAL_KNEE, _MEASURED_KNEE = 5.0, 0.25
_SHARED_WEIGHT = 0.5


def knees(shape: Shape) -> Floats:
    return np.where(shape.ordinal, _ORDINAL_KNEE, _MEASURED_KNEE)


@inner
def bent(divergence: Any, knee: Any) -> tuple[Any, Any]:
    """A divergence as it counts, and the slope of that: itself at first, then a squared logarithm.

    That still outgrows what a collapsing cluster gains, which is a plain logarithm.
    """
    logarithm = np.log(1.0 + divergence / knee)
    return knee * logarithm * (1.0 + 0.5 * logarithm), (1.0 + logarithm) / (1.0 + divergence / knee)


def _weights(shape: Shape) -> Floats:
    """Of each item in each cluster. The free structure has a penalty of its own."""
    each = 1.0 if shape.own_variances else _SHARED_WEIGHT / shape.n_clusters
    if shape.n_factors is None:
        return each * (shape.ordinal & (len(shape.marks) > 0))
    if shape.pattern and shape.n_clusters == 1:  # nothing can run away on a measurement here
        return each * shape.ordinal
    return np.full(len(shape.sizes), each)


def _terms(mixture: Mixture, shape: Shape) -> tuple[Numbers, Numbers, Numbers]:
    """Each (G, P): the distances that count, the unique variances, and the whole over those."""
    within, variances = mixture.within, mixture.within.variances()
    apart = (mixture.means - mixture.means.mean(axis=-2, keepdims=True)) * shape.ordinal
    unique = within.uniqueness if isinstance(within, Factored) else variances
    return apart, unique, (variances + apart**2).mean(axis=-2, keepdims=True) / unique


def item_penalty(mixture: Mixture, shape: Shape) -> tuple[Any, Mixture]:
    """The penalty, and its gradient as a `Mixture`."""
    (apart, unique, ratios), within = _terms(mixture, shape), mixture.within
    values, slopes = bent(0.5 * (ratios - 1 - np.log(ratios)), knees(shape))
    by_ratios = 0.5 * _weights(shape) * slopes * (1 - 1 / ratios)
    by_moments = (by_ratios / unique).mean(axis=0)
    by_unique = by_moments - by_ratios * ratios / unique
    by_within: Within
    if isinstance(within, Factored):
        by_within = Factored(2 * by_moments[:, None] * within.loadings, by_unique, within.n_shared)
    else:
        by_within = Dense(by_unique[..., None] * np.eye(len(shape.sizes)))
    gradient = mixture._replace(
        shares=0 * mixture.shares,
        means=2 * by_moments * apart,
        within=by_within,
        thresholds=0 * mixture.thresholds,
    )
    return (_weights(shape) * values).sum(), gradient


def item_residuals(base: Mixture, at: Mixture, shape: Shape) -> Numbers:
    """Half the sum of their squares has `item_penalty`'s Gauss-Newton curvature at ``base``."""
    ratios = _terms(base, shape)[2]
    slopes = bent(0.5 * (ratios - 1 - np.log(ratios)), knees(shape))[1]
    residuals = np.sqrt(0.5 * _weights(shape) * slopes * ratios) * np.log(_terms(at, shape)[2])
    return residuals.reshape(*residuals.shape[:-2], -1)

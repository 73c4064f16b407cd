"""The penalty on single items, and the bend that keeps every penalty mild.

A latent Gaussian mixture's likelihood often has no maximum. An item's unique variance can vanish,
and ordinal answers leave the distance between clusters open once those no longer overlap. So for G
clusters and P latent items, a fit subtracts a multiple of

    sum_g sum_i w_i bent(k_gi),      k_gi = (r_gi - 1 - log r_gi) / 2,      r_gi = s_i / u_gi

- u_gi is item i's unique variance in cluster g, or its whole variance there if the model has no
  factors to separate from it.
- s_i is the mean over the clusters of the item's variance plus d_gi^2, where d_gi is the cluster's
  mean less the mean of all the clusters' means. A continuous item shows that distance, so its d_gi
  counts as 0. All clusters count alike, so that nothing here pulls on their shares.
- k_gi is the Kullback-Leibler divergence KL(N(0, s_i) || N(0, u_gi)), and `bent` slows its growth.

``by_x`` is the derivative of the penalty with respect to x. Leading axes run over several mixtures.
"""

from typing import Any, NamedTuple

import numpy as np

from ordmix._arrays import Floats, Numbers
from ordmix._kernels.jit import inner
from ordmix._model.parameters.mixture import Mixture
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.within import Dense, Factored, Within


# Compiled code reads it, and numba's cache notices edits only in files with compiled code.
class PenaltyPolicy(NamedTuple):
    """The constants of the penalty, in units of log-likelihood. docs/model.md states them.

    Each is a judgement. tests/fitting/test_biases.py and benchmarks/biases.py check that the
    penalty does not bias clusters that lie far apart.
    """

    # A divergence on ordinal items counts about in full up to this size, and ever less beyond it.
    ordinal_knee: float = 5.0
    # Continuous items show their own spread, and need less help.
    continuous_knee: float = 0.25
    # The weight of a unique variance that all the clusters share; a cluster's own has weight 1.
    shared_weight: float = 0.5
    # That of one cluster with stated factors, where it need only keep a Heywood case finite.
    confirmatory_weight: float = 0.05
    # In the free structure, equal weights take over from the shares around this divergence.
    handover: float = 4.0


PENALTY = PenaltyPolicy()


def knees(shape: Shape) -> Floats:
    """Return each latent item's constant c of `bent`."""
    return np.where(shape.ordinal, PENALTY.ordinal_knee, PENALTY.continuous_knee)


@inner
def bent(divergence: Any, knee: Any) -> tuple[Any, Any]:
    """Return bent(k) = c (L + L^2 / 2), for L = log(1 + k / c), and its derivative by k.

    It is close to the divergence k while that is below the knee c, and then grows as a squared
    logarithm. That still outgrows what a collapsing cluster gains, which is a plain logarithm.
    """
    logarithm = np.log(1.0 + divergence / knee)
    value = knee * logarithm * (1.0 + 0.5 * logarithm)
    slope = (1.0 + logarithm) / (1.0 + divergence / knee)
    return value, slope


def _item_weights(shape: Shape) -> Floats:
    """Return w_i, the weight of each item's term in each cluster, (P,)."""
    weight = 1.0 if shape.own_variances else PENALTY.shared_weight / shape.n_clusters
    if shape.n_factors is None and not shape.n_continuous:
        # The free structure's own penalty holds the clusters together, if all items are ordinal.
        return np.zeros(len(shape.sizes))
    weights = np.full(len(shape.sizes), weight)
    table = shape.parameter_table
    is_one_stated_cluster = bool(table) and shape.n_clusters == 1
    if is_one_stated_cluster:
        weights[:] = PENALTY.confirmatory_weight
    if shape.n_factors is None or is_one_stated_cluster:
        # The continuous items are held by that penalty, or cannot run away.
        weights[~shape.ordinal] = 0.0
    if table:  # an observed variable is its own factor, and is meant to have no unique variance
        weights[list(table.stand_ins)] = 0.0
    return weights


def _mean_of_clusters(values: Numbers) -> Numbers:
    """Return the mean over the G rows, as one row. ``mean`` itself takes three times as long."""
    return values.sum(axis=-2, keepdims=True) / values.shape[-2]


def _variance_ratios(mixture: Mixture, shape: Shape) -> tuple[Numbers, Numbers, Numbers]:
    """Return the ratios r, the distances d and the unique variances u, each (G, P)."""
    within = mixture.within
    variances = within.variances()
    distances = (mixture.means - _mean_of_clusters(mixture.means)) * shape.ordinal
    unique = within.uniqueness if isinstance(within, Factored) else variances
    reference = _mean_of_clusters(variances + distances**2)  # s
    return reference / unique, distances, unique


def _bent_divergences(ratios: Numbers, shape: Shape) -> tuple[Numbers, Numbers]:
    """Return bent(k) and its derivative by k, for k = (r - 1 - log r) / 2."""
    return bent(0.5 * (ratios - 1 - np.log(ratios)), knees(shape))


def item_penalty(mixture: Mixture, shape: Shape) -> tuple[Any, Mixture]:
    """Return the penalty of the module's docstring, and its gradient in the form of a `Mixture`."""
    ratios, distances, unique = _variance_ratios(mixture, shape)
    values, slopes = _bent_divergences(ratios, shape)
    weights = _item_weights(shape)
    by_ratios = 0.5 * weights * slopes * (1 - 1 / ratios)
    # Each cluster's variance and d^2 enter s with the weight 1 / G. u is also r's denominator.
    by_variance = _mean_of_clusters(by_ratios / unique)
    by_unique = by_variance - by_ratios * ratios / unique
    within = mixture.within
    by_within: Within
    if isinstance(within, Factored):
        by_loadings = 2 * by_variance[..., None] * within.loadings
        by_within = Factored(by_loadings, by_unique, within.n_shared)
    else:
        by_within = Dense(by_unique[..., None] * np.eye(len(shape.sizes)))
    gradient = mixture._replace(
        shares=0 * mixture.shares,
        means=2 * by_variance * distances,
        within=by_within,
        thresholds=0 * mixture.thresholds,
    )
    return (weights * values).sum(axis=(-2, -1)), gradient


def item_residuals(base: Mixture, at: Mixture, shape: Shape) -> Numbers:
    """Return residuals whose Jacobian J at ``base`` makes J'J the curvature of `item_penalty`.

    The second derivative of k by log r is r / 2. So the Gauss-Newton residuals are the log r of
    ``at``, times sqrt(w bent'(k) r / 2) of ``base``, in one row.
    """
    base_ratios, _, _ = _variance_ratios(base, shape)
    _, slopes = _bent_divergences(base_ratios, shape)
    ratios, _, _ = _variance_ratios(at, shape)
    residuals = np.sqrt(0.5 * _item_weights(shape) * slopes * base_ratios) * np.log(ratios)
    return residuals.reshape(*residuals.shape[:-2], -1)


def item_and_share_penalty(mixture: Mixture, shape: Shape) -> tuple[Any, Mixture]:
    """Return `item_penalty` - sum_g log(G p_g), which keeps shares p_g off 0, and its gradient."""
    penalty, gradient = item_penalty(mixture, shape)
    shares = mixture.shares
    penalty -= np.log(shares.shape[-1] * shares).sum(axis=-1)
    return penalty, gradient._replace(shares=-1 / shares)


def item_and_share_residuals(base: Mixture, at: Mixture, shape: Shape) -> Numbers:
    """Return `item_residuals`, and then log p_g, whose J'J is the curvature of -log p_g."""
    return np.concatenate([item_residuals(base, at, shape), np.log(at.shares)], -1)

"""Starting values for a confirmatory factor or growth model, from any mixture of its items.

The model has G clusters, P items and K factors, which are called *scales*. In cluster g the items'
latent variables have

    mu_g = intercepts + A eta_g,        Sigma_g = A Omega_g A' + Theta

with the loadings A, the scales' means eta_g and covariances Omega_g, and the residual variances
Theta. `Scales` holds these arrays, and the `ParameterTable` says which of their entries are fixed.
The values need only be rough, and the caller imposes any ties.
"""

from typing import NamedTuple

import numpy as np

from ordmix._arrays import Floats, diagonal
from ordmix._model.parameters.mixture import Mixture, Scales
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.path_starts import with_paths
from ordmix._model.parameters.stated.table import ParameterTable

_LEAST_VARIANCE = 1e-12


class StatedStartPolicy(NamedTuple):
    """How starting values are kept well inside the parameter space.

    Each is a judgement. tests/analyses/test_notation.py and benchmarks/notation.py check that fits
    from these starts reach lavaan's optimum, and tests/analyses/test_growth.py checks growth.
    """

    # A standardised loading starts at least this far from 0.
    least_loading: float = 0.15
    # The scales explain at most this share of an item's variance.
    most_communality: float = 0.85
    # This part of a scale's correlations is removed before the next scale's loadings are found.
    removed_correlation: float = 0.7
    # The scales' correlation matrix has no eigenvalue below this.
    least_eigenvalue: float = 0.05
    # A scale's variance is at least this share of the error variance of its factor scores.
    least_of_error_variance: float = 0.1
    # An improper start has its covariances multiplied by this,
    shrinkage: float = 0.8
    # at most so many times.
    most_shrinkages: int = 40

    # If people's growth curves vary, this share of each wave's variance is residual,
    growth_residual_share: float = 0.5
    # and this share lies in their level.
    growth_level_share: float = 0.4
    # Each further orthogonal polynomial has this times the standard deviation of the one before.
    growth_decay: float = 0.4
    # A wave's standardised thresholds count as at most this far from 0,
    largest_threshold: float = 5.0
    # and the waves' common thresholds lie at least this far apart.
    least_threshold_gap: float = 0.05


STATED_START = StatedStartPolicy()


def scales_near(mixture: Mixture, shape: Shape) -> Scales:
    """Return starting values whose means and covariances are near those of the mixture."""
    pattern = shape.parameter_table
    assert pattern
    mixture = mixture._replace(marks=shape.marks, scales=None).identified()
    if shape.growth:
        return _growth_start(mixture, shape, pattern)
    return _factor_start(mixture, shape, pattern)


def _factor_start(mixture: Mixture, shape: Shape, pattern: ParameterTable) -> Scales:
    """Return starting values of a confirmatory factor model.

    A and Theta come from the correlations within the clusters, pooled. With the weights of
    Bartlett's factor scores, W = (A' Theta^-1 A)^-1 A' Theta^-1, the scales then have

        eta_g = W mu_g,        Omega_g = W Sigma_g W' - W Theta W'
    """
    n_clusters, n_items = mixture.means.shape
    pooled = np.tensordot(mixture.shares, mixture.covariances, 1)
    spreads = np.sqrt(diagonal(pooled))
    stand_ins = list(pattern.stand_ins)
    standardised = _standard_loadings(pooled / spreads / spreads[:, None], pattern.keys(n_items))
    unique_shares = 1 - (standardised**2).sum(axis=1) if len(pattern.random) else np.ones(n_items)

    # An ordinal item's origin is cluster 1's mean, and its fixed residual variance sets its unit.
    fixed_residuals = np.ones(n_items)
    for entry in pattern.of("residuals"):
        fixed_residuals[entry.place] = entry.value or 1.0
    fixed_residuals[stand_ins] = 1.0  # it is their factors that have the variance 1
    units = np.where(shape.ordinal, spreads * np.sqrt(unique_shares / fixed_residuals), 1.0)
    mixture = mixture.rescaled(np.where(shape.ordinal, mixture.means[0], 0.0), units)
    spreads = spreads / units
    residuals = unique_shares * spreads**2
    loadings = _in_stated_units(standardised * spreads[:, None], pattern)

    weights = np.linalg.pinv(loadings / np.sqrt(residuals)[:, None]) / np.sqrt(residuals)
    weights = np.vstack([weights, np.eye(n_items)[stand_ins]])
    residuals[stand_ins] = 0.0
    score_errors = (weights * residuals) @ weights.T
    covariances = weights @ mixture.covariances @ weights.T - score_errors
    least = STATED_START.least_of_error_variance * diagonal(score_errors) + _LEAST_VARIANCE
    covariances = _positive_definite(covariances, least)
    loadings = np.hstack([loadings, np.eye(n_items)[:, stand_ins]])
    if pattern.has_cluster_means:
        means = mixture.means @ weights.T
        shared_intercepts = mixture.shares @ (mixture.means - means @ loadings.T)
        intercepts = np.tile(shared_intercepts, (n_clusters, 1))
    else:
        means = np.zeros((n_clusters, len(weights)))
        intercepts = mixture.means
    scales = Scales(
        thresholds=mixture.thresholds,
        intercepts=intercepts,
        loadings=np.tile(loadings, (n_clusters, 1, 1)),
        residuals=np.tile(residuals, (n_clusters, 1)),
        pairs=np.zeros((n_clusters, len(pattern.pairs))),
        means=means,
        covariances=covariances,
        paths=np.zeros((n_clusters, 0, 0)),
    )
    return with_paths(scales, mixture.shares, pattern) if pattern.of("paths") else scales


def _standard_loadings(correlations: Floats, keys: Floats) -> Floats:
    """Return rough standardised loadings, (P, K), by a principal axis analysis of each scale.

    ``keys`` is 1 for a scale's items, -1 for its reversed items, and 0 elsewhere. The largest scale
    comes first, and each takes most of what it explains out of the correlations, so that the
    specific scales of a bifactor model get what the general one leaves. An item's largest
    correlation stands in for its communality.
    """
    policy = STATED_START
    off_diagonal = 1 - np.eye(len(keys))
    unexplained = correlations * off_diagonal
    loadings = np.zeros(keys.shape)
    for k in np.argsort(-np.abs(keys).sum(axis=0), kind="stable"):
        items = np.flatnonzero(keys[:, k])
        signs = keys[items, k]
        block = unexplained[np.ix_(items, items)]
        values, vectors = np.linalg.eigh(block + np.diag(np.abs(block).max(axis=1)))
        axis = vectors[:, -1] * np.sqrt(max(values[-1], 0.0))
        if axis @ signs < 0:
            axis = -axis
        is_weak = np.abs(axis) < policy.least_loading
        loadings[items, k] = np.where(is_weak, policy.least_loading * signs, axis)
        explained = np.outer(loadings[:, k], loadings[:, k])
        unexplained -= policy.removed_correlation * explained * off_diagonal
    communalities = (loadings**2).sum(axis=1, keepdims=True)
    most = policy.most_communality
    return loadings * np.sqrt(most / np.maximum(communalities, most))


def _in_stated_units(loadings: Floats, pattern: ParameterTable) -> Floats:
    """Rescale the loadings of scales of variance 1, (P, K), to the units that the model states.

    A scale takes its unit from its fixed non-zero loadings, or else from its fixed variance. All
    the fixed loadings then take their values.
    """
    fixed = np.full(loadings.shape, np.nan)
    for entry in pattern.of("loadings"):
        if entry.value is not None and entry.place[1] < pattern.n_measured:
            fixed[entry.place] = entry.value
    fixed_covariances = {entry.place: entry.value for entry in pattern.of("covariances")}
    for k in range(loadings.shape[1]):
        markers = np.nan_to_num(fixed[:, k]) != 0
        if markers.any():
            loadings[:, k] *= np.abs(fixed[markers, k]).sum() / np.abs(loadings[markers, k]).sum()
        else:
            loadings[:, k] /= np.sqrt(fixed_covariances[k, k] or 1.0)
    return np.where(np.isnan(fixed), loadings, fixed)


def _positive_definite(matrices: Floats, least_variances: Floats) -> Floats:
    """Return covariance matrices near these, by raising their correlations' small eigenvalues."""
    spreads = np.sqrt(np.maximum(diagonal(matrices), least_variances))
    units = spreads[..., None] * spreads[..., None, :]
    values, vectors = np.linalg.eigh(matrices / units)
    values = np.maximum(values, STATED_START.least_eigenvalue)
    return (vectors * values[..., None, :]) @ vectors.mT * units


def _growth_start(mixture: Mixture, shape: Shape, pattern: ParameterTable) -> Scales:
    """Return starting values of a growth model, whose items are waves and whose A is time's powers.

    Each cluster's curve is the least-squares polynomial through its means. If people's curves vary
    within a cluster, a set share of each wave's variance is residual, and otherwise all of it is.
    """
    n_clusters, n_items = mixture.means.shape
    n_waves = len(pattern.times)
    n_terms = len(pattern.scale_names)
    random = pattern.random[pattern.random < n_terms]
    residual_share = STATED_START.growth_residual_share if len(random) else 1.0
    variances = (mixture.shares @ mixture.within.variances())[:n_waves]
    width = mixture.thresholds.shape[1]
    mixture = mixture._replace(  # the waves alone
        means=mixture.means[:, :n_waves],
        thresholds=mixture.thresholds[:n_waves, : mixture.sizes[0] + 1],
    )
    means = mixture.means
    thresholds = mixture.thresholds
    if shape.n_ordinal:
        means, thresholds = _on_common_thresholds(mixture, np.sqrt(residual_share * variances))
        variances = np.full(n_waves, 1 / residual_share)  # so that the residual variance is 1
    powers = np.array(pattern.times)[:, None] ** np.arange(n_terms)
    lengths = np.linalg.norm(powers, axis=0)  # dividing by them keeps the regression well posed
    n_factors = len(pattern.names)
    covariances = np.zeros((n_clusters, n_factors, n_factors))
    covariances[:, random[:, None], random] = _growth_covariance(powers[:, random], variances.sum())
    curves = means @ np.linalg.pinv(powers / lengths).T / lengths
    more = (0, pattern.n_predictors)  # their own entries are fixed, and their effects start at 0
    n_regressed = n_factors if pattern.of("paths") else 0
    return Scales(
        thresholds=np.pad(thresholds, (more, (0, width - thresholds.shape[1]))),
        intercepts=np.zeros((n_clusters, n_items)),
        loadings=np.tile(np.pad(powers, more), (n_clusters, 1, 1)),
        residuals=np.tile(np.pad(residual_share * variances, more), (n_clusters, 1)),
        pairs=np.zeros((n_clusters, 0)),
        means=np.pad(curves, ((0, 0), more)),
        covariances=covariances,
        paths=np.zeros((n_clusters, n_regressed, n_regressed)),
    )


def _on_common_thresholds(mixture: Mixture, units: Floats) -> tuple[Floats, Floats]:
    """Return an ordinal outcome's means and padded thresholds, with all the waves on one scale.

    Each wave comes with thresholds of its own, but a growth model has the same ones at every wave,
    and the first is 0. So each wave is centred and divided by its entry of ``units``. The common
    thresholds have the waves' mean gaps, and each wave is shifted to match them on average.
    """
    policy = STATED_START
    centres = mixture.shares @ mixture.means
    by_wave = (mixture.thresholds[:, 1:-1].T - centres) / units  # (thresholds, waves)
    by_wave = np.clip(by_wave, -policy.largest_threshold, policy.largest_threshold)
    gaps = np.maximum(np.diff(by_wave.mean(axis=1)), policy.least_threshold_gap)
    common = np.append(0, gaps.cumsum())
    shifts = (common[:, None] - by_wave).mean(axis=0)
    means = (mixture.means - centres) / units + shifts
    return means, np.tile(np.pad(common, 1), (len(units), 1))


def _growth_covariance(powers: Floats, summed_variance: float) -> Floats:
    """Return a covariance of the random growth factors, whose loadings are these powers of time.

    On orthonormal polynomials of time it is diagonal, so that it suits any origin and unit of time.
    The level has a share of the waves' ``summed_variance``, and each higher degree has less.
    """
    policy = STATED_START
    decays = policy.growth_decay ** np.arange(powers.shape[1])
    to_powers = np.linalg.inv(np.linalg.qr(powers, "r")) * decays
    return policy.growth_level_share * summed_variance * to_powers @ to_powers.T


def shrunk(scales: Scales) -> Scales:
    """Return the values a step nearer to positive definite matrices, whichever entries are fixed.

    Covariances shrink and variances grow, since the model may fix either of the two.
    """
    shrinkage = STATED_START.shrinkage
    is_variance = np.eye(scales.covariances.shape[-1], dtype=bool)
    grown = np.abs(scales.covariances) / shrinkage**0.5
    return scales._replace(
        residuals=np.abs(scales.residuals) / shrinkage**0.25,
        pairs=shrinkage * scales.pairs,
        covariances=np.where(is_variance, grown, shrinkage * scales.covariances),
    )

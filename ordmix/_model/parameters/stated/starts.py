"""Rough values of a stated structure, from the moments of any mixture of its items."""

import numpy as np

from ordmix._arrays import Floats, diagonal
from ordmix._model.parameters.mixture import Mixture, Scales
from ordmix._model.parameters.shape import Shape
from ordmix._model.parameters.stated.pattern import Pattern

_MOST_COMMON, _LEAST_LOADING, _LEAST_EIGENVALUE, _SHRINK = 0.85, 0.15, 0.05, 0.8


def _standard_loadings(correlations: Floats, keys: Floats) -> Floats:
    """Each scale's principal factor, of what the larger scales before it have left."""
    left, loadings = correlations * (1 - np.eye(len(keys))), np.zeros(keys.shape)
    for k in np.argsort(-np.abs(keys).sum(axis=0), kind="stable"):
        items = np.flatnonzero(keys[:, k])
        block = left[np.ix_(items, items)]
        values, axes = np.linalg.eigh(block + np.diag(np.abs(block).max(axis=1)))
        own = axes[:, -1] * np.sqrt(max(values[-1], 0.0))
        own *= -1 if own @ keys[items, k] < 0 else 1
        loadings[items, k] = np.where(
            np.abs(own) < _LEAST_LOADING, _LEAST_LOADING * keys[items, k], own
        )
        left -= 0.7 * np.outer(loadings[:, k], loadings[:, k]) * (1 - np.eye(len(keys)))
    common = (loadings**2).sum(axis=1, keepdims=True)
    return loadings * np.sqrt(_MOST_COMMON / np.maximum(common, _MOST_COMMON))


def _in_stated_units(loadings: Floats, pattern: Pattern) -> Floats:
    """Each scale takes its unit from its fixed loadings, or else from its fixed variance."""
    fixed = np.full(loadings.shape, np.nan)
    for entry in pattern.of("loadings"):
        fixed[entry.place] = entry.value
    variances = {x.place: x.value for x in pattern.of("covariances")}
    for k, (own, values) in enumerate(zip(loadings.T, fixed.T, strict=True)):
        if (markers := np.nan_to_num(values) != 0).any():
            own *= np.abs(values[markers]).sum() / np.abs(own[markers]).sum()
        else:
            own /= np.sqrt(variances[k, k] or 1.0)
    return np.where(np.isnan(fixed), loadings, fixed)


def _positive(matrices: Floats, least: Floats) -> Floats:
    spreads = np.sqrt(np.maximum(diagonal(matrices), least))
    units = spreads[..., None] * spreads[..., None, :]
    values, axes = np.linalg.eigh(matrices / units)
    return (axes * np.maximum(values, _LEAST_EIGENVALUE)[..., None, :]) @ axes.mT * units


def _curves_near(mixture: Mixture, shape: Shape, pattern: Pattern) -> Scales:
    """Half of each wave's variance is taken as residual, if people's curves vary at all."""
    (g, p), variances = mixture.means.shape, mixture.shares @ mixture.within.variances()
    share, means, thresholds = (
        0.5 if len(pattern.random) else 1.0,
        mixture.means,
        mixture.thresholds,
    )
    if shape.n_ordinal:  # each wave has come in units of its own
        units = np.sqrt(share * variances)
        cuts = np.clip((thresholds[:, 1:-1].T - mixture.shares @ means) / units, -5, 5)
        common = np.append(0, np.maximum(np.diff(cuts.mean(axis=1)), 0.05).cumsum())
        means = (means - mixture.shares @ means) / units + (common[:, None] - cuts).mean(axis=0)
        variances, thresholds = np.full(p, 1 / share), np.tile(np.pad(common, 1), (p, 1))
    powers = np.array(pattern.times)[:, None] ** np.arange(len(pattern.names))
    lengths, own = np.linalg.norm(powers, axis=0), pattern.random
    covariances = np.zeros((g, len(lengths), len(lengths)))
    # Most of it is in the level, and the rest along orthogonal polynomials.
    to_powers = np.linalg.inv(np.linalg.qr(powers[:, own], "r")) * 0.4 ** np.arange(len(own))
    covariances[:, own[:, None], own] = 0.4 * variances.sum() * to_powers @ to_powers.T
    return Scales(
        thresholds,
        np.zeros((g, p)),
        np.tile(powers, (g, 1, 1)),
        np.tile(share * variances, (g, 1)),
        np.zeros((g, 0)),
        means @ np.linalg.pinv(powers / lengths).T / lengths,
        covariances,
    )


def scales_near(mixture: Mixture, shape: Shape) -> Scales:
    pattern = shape.pattern
    assert pattern
    mixture, (g, p) = (
        mixture._replace(marks=shape.marks, scales=None).identified(),
        mixture.means.shape,
    )
    if pattern.times:
        return _curves_near(mixture, shape, pattern)
    pooled = np.tensordot(mixture.shares, mixture.covariances, 1)
    spreads = np.sqrt(diagonal(pooled))
    standard = _standard_loadings(pooled / spreads / spreads[:, None], pattern.keys(p))
    unique = 1 - (standard**2).sum(axis=1) if len(pattern.random) else np.ones(p)
    stated = np.array([entry.value or 1.0 for entry in pattern.of("residuals")])
    units = np.where(shape.ordinal, spreads * np.sqrt(unique / stated), 1.0)
    mixture = mixture.rescaled(shape.ordinal * mixture.means[0], units)
    residuals = unique * (spreads / units) ** 2
    loadings = _in_stated_units(standard * (spreads / units)[:, None], pattern)
    to_scales = np.linalg.pinv(loadings / np.sqrt(residuals)[:, None]) / np.sqrt(residuals)
    noise = (to_scales * residuals) @ to_scales.T
    covariances = to_scales @ mixture.covariances @ to_scales.T - noise
    means = mixture.means @ to_scales.T if pattern.of("means") else np.zeros((g, len(noise)))
    intercepts = mixture.means - means @ loadings.T
    if pattern.of("means"):
        intercepts[:] = mixture.shares @ intercepts
    return Scales(
        mixture.thresholds,
        intercepts,
        np.tile(loadings, (g, 1, 1)),
        np.tile(residuals, (g, 1)),
        np.zeros((g, len(pattern.pairs))),
        means,
        _positive(covariances, 0.1 * diagonal(noise) + 1e-12),
    )


def shrunk(scales: Scales) -> Scales:
    """A step towards matrices that are positive definite, whichever entries are fixed."""
    own = np.eye(scales.covariances.shape[-1], dtype=bool)
    return scales._replace(
        residuals=np.abs(scales.residuals) / _SHRINK**0.25,
        pairs=_SHRINK * scales.pairs,
        covariances=np.where(
            own, np.abs(scales.covariances) / _SHRINK**0.5, _SHRINK * scales.covariances
        ),
    )

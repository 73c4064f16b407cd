"""The scales on which confidence intervals are built. ``z`` is the critical value."""

from collections.abc import Callable

import numpy as np

from ordmix._arrays import Floats

Bounds = tuple[Floats, Floats]
Interval = Callable[[Floats, Floats, float], Bounds]  # from estimates, their errors and z


def symmetric(estimate: Floats, se: Floats, z: float) -> Bounds:
    return estimate - z * se, estimate + z * se


def positive(estimate: Floats, se: Floats, z: float) -> Bounds:
    return estimate * np.exp(-z * se / estimate), estimate * np.exp(z * se / estimate)


def proportion(estimate: Floats, se: Floats, z: float, bases: Floats | float = np.inf) -> Bounds:
    """Wilson's, for the sample size that the error implies (Korn and Graubard 1998).

    At 0 or 1 it implies none, so the number of respondents behind it, its base, stands in.
    """
    estimate = estimate.clip(0, 1)
    variances = estimate * (1 - estimate)
    sizes = np.where(se > 0, variances / se**2, np.inf)
    sizes = np.where(
        variances * bases < 1, np.where(variances > 0, np.fmin(sizes, bases), bases), sizes
    )
    pull = np.where(np.isnan(se), np.nan, z**2 / np.maximum(sizes, 1e-9))
    middle, reach = estimate + pull / 2, np.sqrt(pull * variances + pull**2 / 4)
    return ((middle - reach) / (1 + pull)).clip(0, 1), ((middle + reach) / (1 + pull)).clip(0, 1)


def correlation(estimate: Floats, se: Floats, z: float) -> Bounds:
    """By Fisher's transformation."""
    inside = estimate.clip(-1 + 1e-15, 1 - 1e-15)
    lower, upper = symmetric(np.arctanh(inside), se / (1 - inside**2), z)
    return np.tanh(lower), np.tanh(upper)


def loading(estimate: Floats, se: Floats, z: float) -> Bounds:
    """A loading can be 1 exactly, which Fisher's transformation would stretch across -1 to 1."""
    lower, upper = symmetric(estimate, se, z)
    return np.maximum(lower, -1.0), np.minimum(upper, 1.0)


def squared_loading(estimate: Floats, se: Floats, z: float) -> Bounds:
    root = np.sqrt(np.maximum(estimate, 1e-300))
    lower, upper = loading(root, se / (2 * root), z)
    return np.maximum(lower, 0.0) ** 2, upper**2

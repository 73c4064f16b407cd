"""The scales on which confidence intervals are built. ``z`` is the critical value."""

from collections.abc import Callable

import numpy as np

from ordmix._arrays import Floats

Bounds = tuple[Floats, Floats]
Interval = Callable[[Floats, Floats, float], Bounds]  # from estimates, their errors and z


def symmetric(estimate: Floats, se: Floats, z: float) -> Bounds:
    return estimate - z * se, estimate + z * se


def positive(estimate: Floats, se: Floats, z: float) -> Bounds:
    """Return the interval that is symmetric on the log scale."""
    return estimate * np.exp(-z * se / estimate), estimate * np.exp(z * se / estimate)


def proportion(estimate: Floats, se: Floats, z: float, bases: Floats | float = np.inf) -> Bounds:
    """Return Wilson's interval, for the sample size that the error implies.

    That size is n = p (1 - p) / se^2 (Korn and Graubard 1998). With k = z^2 / n, the bounds are

        (p + k / 2 +- sqrt(k p (1 - p) + k^2 / 4)) / (1 + k)

    Within one respondent of 0 or 1 the error says little of n, so the number of respondents
    behind the proportion, its base, is used if that is smaller.
    """
    estimate = estimate.clip(0, 1)
    variances = estimate * (1 - estimate)
    sizes = np.where(se > 0, variances / se**2, np.inf)
    near_a_bound = np.where(variances > 0, np.fmin(sizes, bases), bases)
    sizes = np.where(variances * bases < 1, near_a_bound, sizes)
    k = np.where(np.isnan(se), np.nan, z**2 / np.maximum(sizes, 1e-9))
    middle = estimate + k / 2
    reach = np.sqrt(k * variances + k**2 / 4)
    return ((middle - reach) / (1 + k)).clip(0, 1), ((middle + reach) / (1 + k)).clip(0, 1)


def correlation(estimate: Floats, se: Floats, z: float) -> Bounds:
    """Return the interval that is symmetric after Fisher's transformation."""
    inside = estimate.clip(-1 + 1e-15, 1 - 1e-15)
    lower, upper = symmetric(np.arctanh(inside), se / (1 - inside**2), z)
    return np.tanh(lower), np.tanh(upper)


def loading(estimate: Floats, se: Floats, z: float) -> Bounds:
    """Return the symmetric interval, cut at -1 and 1.

    A loading can be 1 exactly, which Fisher's transformation would stretch across the whole range.
    """
    lower, upper = symmetric(estimate, se, z)
    return np.maximum(lower, -1.0), np.minimum(upper, 1.0)


def squared_loading(estimate: Floats, se: Floats, z: float) -> Bounds:
    """Return the square of the interval for the estimate's root."""
    root = np.sqrt(np.maximum(estimate, 1e-300))
    lower, upper = loading(root, se / (2 * root), z)
    return np.maximum(lower, 0.0) ** 2, upper**2

"""The truncated standard normal for LANES intervals at once, without a branch or a table."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import (
    Lanes,
    at_least,
    at_most,
    binary_exponent,
    magnitude,
    nearest_whole,
    power_of_two,
    spread,
    where,
)
from ordmix._kernels.normal import LOG_ROOT_2PI

_LOG_2 = math.log(2)
_NARROWEST = 1e-6  # the share of its variance that one answer may leave
_MILLS_CENTRE = 4.0


def _scaled_mills(t: Any) -> Any:
    """(x + c) P(Z > x) / phi(x), which is smooth in t = (x - c) / (x + c)."""
    x = _MILLS_CENTRE * (1 + t) / (1 - t)
    return (x + _MILLS_CENTRE) * math.sqrt(math.pi / 2) * erfcx(x * math.sqrt(0.5))


# Coefficients from the highest power down. Each series is good to 12 digits.
_MILLS = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_mills, 16))[::-1].copy()
_EXP = 1 / np.cumprod([1.0, *range(1, 11)])[::-1]
_ATANH = 2 / np.arange(15.0, 0.0, -2.0)


@inner
def _polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    value = spread(coefficients[0])
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@inner
def exp(x: Lanes) -> Lanes:
    """For x up to 700; exactly 0 below -700."""
    bounded = at_least(x, -701.0)
    twos = nearest_whole(bounded * (1 / _LOG_2))
    return where(x > -700.0, _polynomial(_EXP, bounded - twos * _LOG_2) * power_of_two(twos), 0.0)


@inner
def log(x: Lanes) -> Lanes:
    twos = binary_exponent(x * math.sqrt(2.0))
    near_one = x * power_of_two(-twos)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return twos * _LOG_2 + ratio * _polynomial(_ATANH, ratio * ratio)


@inner
def truncate(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The interval's mass, as scale * exp(exponent), and the densities at its ends over that."""
    rising = lower + upper > 0.0
    near, far = where(rising, lower, -upper), where(rising, upper, -lower)
    in_tail = near > 0.0  # then in units of the density at the near end, so that none underflows
    log_density = -0.5 * near * near - LOG_ROOT_2PI
    at_near = where(in_tail, 1.0, exp(log_density))
    at_far = at_near * exp(-0.5 * (far - near) * (far + near))
    to_near, to_far = magnitude(near) + _MILLS_CENTRE, far + _MILLS_CENTRE
    both = 1.0 / (to_near * to_far)
    to_near, to_far = both * to_far, both * to_near
    beyond_near = at_near * to_near * _polynomial(_MILLS, 1.0 - 2 * _MILLS_CENTRE * to_near)
    beyond_far = at_far * to_far * _polynomial(_MILLS, 1.0 - 2 * _MILLS_CENTRE * to_far)
    mass = at_least(where(in_tail, beyond_near, 1.0 - beyond_near) - beyond_far, 1e-30)
    inverse = 1.0 / mass
    at_lower, at_upper = where(rising, at_near, at_far), where(rising, at_far, at_near)
    return mass, where(in_tail, log_density, 0.0), at_lower * inverse, at_upper * inverse


@inner
def truncated_variance(lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes) -> Lanes:
    mean, width = at_lower - at_upper, upper - lower
    variance = 1.0 + (lower - mean) * at_lower - (upper - mean) * at_upper
    # Far out that difference has no digits left, and the tail is exponential.
    variance = where(mean * mean > 1e4, 1.0 / (mean * mean), variance)
    return at_least(at_most(variance, at_most(width * width * (1 / 12), 1.0)), _NARROWEST)


@inner
def truncated_shape(
    lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes, variance: Lanes
) -> tuple[Lanes, Lanes]:
    """The third and fourth central moments."""
    mean = at_lower - at_upper
    lower, upper = lower - mean, upper - mean
    third = lower * lower * at_lower - upper * upper * at_upper - mean * variance
    ends = lower * lower * lower * at_lower - upper * upper * upper * at_upper
    return third, 3.0 * variance - mean * third + ends

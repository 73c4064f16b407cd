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
    any_lane,
    at_least,
    at_most,
    binary_exponent,
    is_single,
    magnitude,
    nearest_whole,
    polynomial,
    power_of_two,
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


def _series(degree: int) -> Floats:
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_mills, degree))


# The longer of two series is good to 12 digits, and the shorter, for single precision, to 6.
_mills = polynomial(_series(16), _series(8))
_exp = polynomial(*(1 / np.cumprod([1.0, *range(1, degree + 1)]) for degree in (10, 6)))
_atanh = polynomial(*(2 / np.arange(1.0, degree + 1, 2.0) for degree in (15, 7)))


@inner
def above_zero(x: Lanes) -> Lanes:
    """Large enough to divide by."""
    return at_least(x, 1e-18 if is_single(x) else 1e-100)


@inner
def exp(x: Lanes) -> Lanes:
    """For x up to 80. It is exactly 0 near the smallest float, where arithmetic is slow."""
    lowest = -40.0 if is_single(x) else -700.0
    bounded = at_least(x, lowest - 1.0)
    twos = nearest_whole(bounded * (1 / _LOG_2))
    return where(x > lowest, _exp(bounded - twos * _LOG_2) * power_of_two(twos), 0.0)


@inner
def log(x: Lanes) -> Lanes:
    twos = binary_exponent(x * math.sqrt(2.0))
    near_one = x * power_of_two(-twos)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return twos * _LOG_2 + ratio * _atanh(ratio * ratio)


@inner
def mills(first: Lanes, second: Lanes) -> tuple[Lanes, Lanes]:
    """P(Z > x) / phi(x) at two x >= 0, which share one division."""
    first, second = first + _MILLS_CENTRE, second + _MILLS_CENTRE
    both = 1.0 / (first * second)
    first, second = both * second, both * first
    reach = 2 * _MILLS_CENTRE
    return first * _mills(1.0 - reach * first), second * _mills(1.0 - reach * second)


@inner
def truncate(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The interval's mass, as scale * exp(exponent), and the densities at its ends over that."""
    rising = lower + upper > 0.0
    near, far = where(rising, lower, -upper), where(rising, upper, -lower)
    in_tail = near > 0.0  # then in units of the density at the near end, so that none underflows
    log_density = -0.5 * near * near - LOG_ROOT_2PI
    at_near = where(in_tail, 1.0, exp(log_density))
    at_far = at_near * exp(-0.5 * (far - near) * (far + near))
    beyond_near, beyond_far = mills(magnitude(near), far)
    beyond_near, beyond_far = at_near * beyond_near, at_far * beyond_far
    mass = at_least(where(in_tail, beyond_near, 1.0 - beyond_near) - beyond_far, 1e-30)
    inverse = 1.0 / mass
    at_lower, at_upper = where(rising, at_near, at_far), where(rising, at_far, at_near)
    return mass, where(in_tail, log_density, 0.0), at_lower * inverse, at_upper * inverse


@inner
def truncated_variance(lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes) -> Lanes:
    mean, width = at_lower - at_upper, upper - lower
    variance = 1.0 + (lower - mean) * at_lower - (upper - mean) * at_upper
    # Far out that difference has no digits left, and the tail is exponential.
    square = mean * mean
    far = square > (400.0 if is_single(mean) else 1e4)
    if any_lane(far):
        variance = where(far, 1.0 / square, variance)
    return at_least(at_most(variance, at_most(width * width * (1 / 12), 1.0)), _NARROWEST)


@inner
def truncated_shape(
    lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes, variance: Lanes
) -> tuple[Lanes, Lanes]:
    """The third and fourth central moments."""
    mean = at_lower - at_upper
    lower, upper = lower - mean, upper - mean
    below, above = lower * (lower * at_lower), upper * (upper * at_upper)
    third = below - above - mean * variance
    return third, 3.0 * variance - mean * third + lower * below - upper * above

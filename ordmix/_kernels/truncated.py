"""The mass and moments of a standard normal Z that is truncated to (lower, upper).

Every argument holds LANES numbers, and ``where(condition, x, y)`` chooses for each of them.
``at_lower`` and ``at_upper`` are phi(lower) and phi(upper), each over the interval's mass, so the
truncated mean is at_lower - at_upper.
"""

import math
from typing import Any

from numpy.polynomial import chebyshev
from scipy.special import erfcx

from ordmix._arrays import Floats
from ordmix._kernels.elementary import exp
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import (
    Lanes,
    absolute,
    any_lane,
    at_least,
    at_most,
    is_single,
    polynomial,
    where,
)
from ordmix._kernels.normal import LOG_ROOT_2PI

_LEAST_MASS = 1e-30
_LEAST_VARIANCE = 1e-6
_MILLS_CENTRE = 4.0  # c in t = (x - c) / (x + c), which maps x >= 0 onto [-1, 1)


def _scaled_mills(t: Any) -> Any:
    """Return (x + c) P(Z > x) / phi(x), which is smooth in t = (x - c) / (x + c)."""
    x = _MILLS_CENTRE * (1 + t) / (1 - t)
    return (x + _MILLS_CENTRE) * math.sqrt(math.pi / 2) * erfcx(x * math.sqrt(0.5))


def _mills_coefficients(degree: int) -> Floats:
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_mills, degree))


# The longer series is good to 12 digits, and the shorter to 6.
_mills_series = polynomial(double=_mills_coefficients(16), single=_mills_coefficients(8))


@inner
def mills_ratios(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    """Return Mills' ratio P(Z > x) / phi(x) at x >= 0 and at y >= 0, with one division for both.

    It is a polynomial in t = 1 - 2c / (x + c), over x + c.
    """
    shifted_x = x + _MILLS_CENTRE
    shifted_y = y + _MILLS_CENTRE
    inverse_product = 1.0 / (shifted_x * shifted_y)
    inverse_x = inverse_product * shifted_y
    inverse_y = inverse_product * shifted_x
    twice_centre = 2 * _MILLS_CENTRE
    ratio_x = inverse_x * _mills_series(1.0 - twice_centre * inverse_x)
    ratio_y = inverse_y * _mills_series(1.0 - twice_centre * inverse_y)
    return ratio_x, ratio_y


@inner
def truncate(lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return (mass, log_unit, at_lower, at_upper), where P(lower < Z < upper) = mass exp(log_unit).

    The interval is reflected, if need be, to (near, far) with its middle above 0. Its probability
    is P(Z > near) - P(Z > far), and each tail is the density times Mills' ratio. If the interval
    lies wholly in the tail, all is measured in units of phi(near), so that nothing underflows.
    """
    unreflected = lower + upper > 0.0
    near = where(unreflected, lower, -upper)
    far = where(unreflected, upper, -lower)
    in_tail = near > 0.0
    log_density = -0.5 * near * near - LOG_ROOT_2PI
    at_near = where(in_tail, 1.0, exp(log_density))
    at_far = at_near * exp(-0.5 * (far - near) * (far + near))
    mills_near, mills_far = mills_ratios(absolute(near), far)
    beyond_near = at_near * mills_near  # P(Z > |near|)
    beyond_far = at_far * mills_far
    mass = at_least(where(in_tail, beyond_near, 1.0 - beyond_near) - beyond_far, _LEAST_MASS)
    inverse_mass = 1.0 / mass
    at_lower = where(unreflected, at_near, at_far)
    at_upper = where(unreflected, at_far, at_near)
    log_unit = where(in_tail, log_density, 0.0)
    return mass, log_unit, at_lower * inverse_mass, at_upper * inverse_mass


@inner
def truncated_variance(lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes) -> Lanes:
    """Return the variance, 1 + (lower - mean) at_lower - (upper - mean) at_upper.

    Against rounding, it is kept above 0, and below both 1 and the variance of a uniform.
    """
    mean = at_lower - at_upper
    width = upper - lower
    variance = 1.0 + (lower - mean) * at_lower - (upper - mean) * at_upper
    # Far out that difference has no digits left. The tail is then exponential, with rate |mean|.
    squared_mean = mean * mean
    far_out = squared_mean > (400.0 if is_single(mean) else 1e4)
    if any_lane(far_out):
        variance = where(far_out, 1.0 / squared_mean, variance)
    ceiling = at_most(width * width * (1 / 12), 1.0)
    return at_least(at_most(variance, ceiling), _LEAST_VARIANCE)


@inner
def higher_moments(
    lower: Lanes, upper: Lanes, at_lower: Lanes, at_upper: Lanes, variance: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the third and fourth central moments, m_3 and m_4.

    With a and b the bounds less the mean, integration by parts gives

        m_(k+1) = k m_(k-1) - mean m_k + a^k at_lower - b^k at_upper
    """
    mean = at_lower - at_upper
    a = lower - mean
    b = upper - mean
    lower_term = a * (a * at_lower)
    upper_term = b * (b * at_upper)
    third = lower_term - upper_term - mean * variance
    fourth = 3.0 * variance - mean * third + a * lower_term - b * upper_term
    return third, fourth

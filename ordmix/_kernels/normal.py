"""The standard normal distribution for compiled code, accurate in both tails."""

import math

from ordmix._kernels.jit import inner

# Stands for an infinite bound: its density is 0, and 0 * EDGE is 0 where 0 * inf is NaN.
EDGE = 1e30
UNDERFLOW_DISTANCE = 38.0  # so many standard deviations out, the density is too small for a float
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)


@inner
def pdf(x: float) -> float:
    return math.exp(-0.5 * x * x - LOG_ROOT_2PI) if abs(x) < UNDERFLOW_DISTANCE else 0.0


@inner
def cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@inner
def interval(lower: float, upper: float) -> float:
    """Return P(lower < Z < upper), from the nearer tail so that nothing cancels."""
    if lower + upper > 0.0:
        return cdf(-lower) - cdf(-upper)
    return cdf(upper) - cdf(lower)

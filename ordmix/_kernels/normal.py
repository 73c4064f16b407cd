"""The standard normal distribution, accurate in both tails."""

import math

import numpy as np
from scipy.special import erfcx

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner

# Stands for an infinite bound: its density is 0, and 0 * EDGE is 0 where 0 * inf is NaN.
EDGE = 1e30
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
_MILLS_STEPS, _MILLS_END = 32, 20.0


def _mills_series() -> Floats:
    """Taylor coefficients of the Mills ratio R on a grid, from R' = x R - 1."""
    x = np.arange(_MILLS_STEPS * _MILLS_END + 1) / _MILLS_STEPS
    terms = [math.sqrt(math.pi / 2) * erfcx(x * _ROOT_HALF)]
    terms.append(x * terms[0] - 1)
    for n in range(1, 5):
        terms.append((x * terms[n] + terms[n - 1]) / (n + 1))
    return np.ascontiguousarray(np.transpose(terms))


_MILLS = _mills_series()


@inner
def mills(x: float) -> float:
    """P(Z > x) / phi(x) for x >= 0, to 12 digits. With the density in hand, it saves an erfc."""
    if not x < _MILLS_END:
        return 1.0 / (x + 1.0 / (x + 2.0 / (x + 3.0 / (x + 4.0 / (x + 5.0 / x)))))
    node = np.uint64(x * _MILLS_STEPS + 0.5)
    h = x - node / _MILLS_STEPS
    higher = _MILLS[node, 3] + h * (_MILLS[node, 4] + h * _MILLS[node, 5])
    return float(_MILLS[node, 0] + h * (_MILLS[node, 1] + h * (_MILLS[node, 2] + h * higher)))


@inner
def pdf(x: float) -> float:
    return math.exp(-0.5 * x * x - LOG_ROOT_2PI) if abs(x) < 38.0 else 0.0


@inner
def cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@inner
def interval(lower: float, upper: float) -> float:
    """P(lower < Z < upper), taken from the nearer tail so that nothing cancels."""
    if lower + upper > 0.0:
        return cdf(-lower) - cdf(-upper)
    return cdf(upper) - cdf(lower)

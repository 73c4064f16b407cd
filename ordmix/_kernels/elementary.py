"""The exponential and the logarithm of LANES numbers at once, without a branch or a table."""

import math

import numpy as np

from ordmix._arrays import Floats
from ordmix._kernels.jit import inner
from ordmix._kernels.lanes import (
    Lanes,
    at_least,
    binary_exponent,
    is_single,
    nearest_whole,
    polynomial,
    power_of_two,
    where,
)

_LOG_2 = math.log(2)


def _exp_coefficients(degree: int) -> Floats:
    """Return those of exp(x) = 1 + x + x^2 / 2! + ..."""
    return 1 / np.cumprod([1.0, *range(1, degree + 1)])


def _atanh_coefficients(degree: int) -> Floats:
    """Return those of 2 atanh(r) / r = 2 + 2 r^2 / 3 + 2 r^4 / 5 + ..., as a series in r^2."""
    return 2 / np.arange(1.0, degree + 1, 2.0)


_exp_series = polynomial(double=_exp_coefficients(10), single=_exp_coefficients(6))
_atanh_series = polynomial(double=_atanh_coefficients(15), single=_atanh_coefficients(7))


@inner
def above_zero(x: Lanes) -> Lanes:
    """Return x, raised if need be to a number that is large enough to divide by."""
    return at_least(x, 1e-18 if is_single(x) else 1e-100)


@inner
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x up to 80, as 2^n exp(x - n log 2) with n the nearest whole number.

    It is exactly 0 near the smallest float, where arithmetic is slow.
    """
    lowest = -40.0 if is_single(x) else -700.0
    bounded = at_least(x, lowest - 1.0)
    n = nearest_whole(bounded * (1 / _LOG_2))
    return where(x > lowest, _exp_series(bounded - n * _LOG_2) * power_of_two(n), 0.0)


@inner
def log(x: Lanes) -> Lanes:
    """Return log(x) = n log 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and m is near 1."""
    n = binary_exponent(x * math.sqrt(2.0))
    near_one = x * power_of_two(-n)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    return n * _LOG_2 + ratio * _atanh_series(ratio * ratio)

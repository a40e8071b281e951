"""Functions that work on arrays in Python, and on one number in compiled code.

There they are polynomials, good to about 1e-15, so that a loop over rows vectorises.
One with a call to the C library would not.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from gamboost._native import compiled_as, row

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_LOG_SERIES = tuple(2 / k for k in range(21, 0, -2))
_WHOLE = 1.5 * 2.0**52  # adding this leaves a whole number in the lowest bits
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _polynomial(coefficients: tuple[float, ...]) -> Callable[[Any], Any]:
    def value(x: Any) -> Any:
        total = 0.0
        for coefficient in coefficients:
            total = total * x + coefficient
        return total

    return compiled_as(value)(value)


_exp_series, _log_series = _polynomial(_EXP_SERIES), _polynomial(_LOG_SERIES)


@row
def _exp_parts(x: Any) -> tuple[Any, Any]:
    """exp(x) is p (1 + r), for a power of two p and a small r."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * _LOG2_E + 0.5)
    power = np.int64((np.float64(k + _WHOLE).view(np.int64) + 1023) << 52)
    rest = x - k * _LOG_2
    return power.view(np.float64), rest * _exp_series(rest)


def _exp(x: Any) -> Any:
    power, rest = _exp_parts(x)
    return power + power * rest


def _expm1(x: Any) -> Any:
    power, rest = _exp_parts(x)
    return (power - 1) + power * rest


@row
def _log_near(x: Any, less_one: Any) -> Any:
    """log(x) as k log(2) + log(m), with m near 1. If k is 0, m - 1 is `less_one`."""
    bits = np.float64(x).view(np.int64)
    k = np.int32((bits - _ROOT_HALF) >> 32) >> 20
    gap = np.int64(bits - (np.int64(k) << 52)).view(np.float64) - 1 if k else less_one
    s = gap / (gap + 2)
    return np.int32(k) * _LOG_2 + s * _log_series(s * s)


@compiled_as(_exp)
def exp(x: Any) -> Any:
    return np.exp(x)


@compiled_as(_expm1)
def expm1(x: Any) -> Any:
    return np.expm1(x)


@compiled_as(lambda x: _log_near(x, x - 1))
def log(x: Any) -> Any:
    return np.log(x)


@compiled_as(lambda x: _log_near(1 + x, x))
def log1p(x: Any) -> Any:
    return np.log1p(x)


def _scaled_tail(t: Any) -> Any:
    x = 4 * (1 + t) / (1 - t)
    return special.erfcx(x / math.sqrt(2)) / 2 * (x + 4)


# In two halves, since the compiler unrolls only a short polynomial.
_TAIL = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_tail, 22)).tolist()
_even, _odd = _polynomial(tuple(_TAIL[::-2])), _polynomial(tuple(_TAIL[-2::-2]))


def _normal_tail(x: Any) -> Any:
    t = (x - 4) / (x + 4)
    return (_even(t * t) + t * _odd(t * t)) / (x + 4)


@compiled_as(_normal_tail)
def normal_tail(x: Any) -> Any:
    """P(Z > x) over exp(-x² / 2), for x of 0 or more."""
    return special.erfcx(x / math.sqrt(2)) / 2


# Stirling's series, in 1 / x². From 8 on, what they leave out is below 1e-15.
_BERNOULLI = 7 / 6, -691 / 2730, 5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6
_ORDERS = range(14, 0, -2)
_digamma_series = _polynomial(tuple(np.divide(_BERNOULLI, _ORDERS).tolist()))
_gamma_series = _polynomial(
    tuple(np.divide(_BERNOULLI, [k * (k - 1) for k in _ORDERS]).tolist())
)


@row
def _raised(x: Any) -> tuple[Any, Any, Any]:
    """For a small x: x + 8, the product of x to x + 7, and the derivative of that."""
    q = x * (x + 7)
    left, right = q * (q + 12), (q + 6) * (q + 10)
    slope = (2 * x + 7) * ((2 * q + 12) * right + left * (2 * q + 16))
    return (x + 8, left * right, slope) if x < 8 else (x, 1.0, 0.0)


def _log_gamma(x: Any) -> Any:
    z, product, _ = _raised(x)
    rest = 1 / z * _gamma_series(1 / z * (1 / z)) + LOG_ROOT_2_PI - log(product)
    return (z - 0.5) * log(z) - z + rest


@compiled_as(_log_gamma)
def log_gamma(x: Any) -> Any:
    return special.gammaln(x)


def _digamma(x: Any) -> Any:
    z, product, slope = _raised(x)
    square = 1 / z * (1 / z)
    return log(z) - 0.5 * (1 / z) - square * _digamma_series(square) - slope / product


@compiled_as(_digamma)
def digamma(x: Any) -> Any:
    return special.digamma(x)


@compiled_as(lambda condition, a, b: a if condition else b)
def choose(condition: Any, a: Any, b: Any) -> Any:
    return np.where(condition, a, b)


@row
def logistic(x: Any) -> tuple[Any, Any, Any]:
    """log(1 + exp(x)), its derivative p, and 1 - p without cancellation."""
    odds = exp(-np.abs(x))
    larger = 1 / (1 + odds)
    smaller, whole = odds * larger, np.maximum(x, 0.0) + log1p(odds)
    return whole, choose(x > 0, larger, smaller), choose(x > 0, smaller, larger)

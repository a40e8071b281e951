"""Functions that work on arrays in Python, and on one number in compiled code.

There they are polynomials, good to about 1e-15, so that a loop over rows vectorises.
One with a call to the C library would not.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from gamboost._native import compiled_as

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


def _exp(x: Any) -> Any:
    """As 2**k exp(r), with r near 0."""
    x = min(max(x, -700.0), 700.0)
    k = np.floor(x * _LOG2_E + 0.5)
    power = np.int64((np.float64(k + _WHOLE).view(np.int64) + 1023) << 52)
    rest = x - k * _LOG_2
    return (1 + rest * _exp_series(rest)) * power.view(np.float64)


def _log(x: Any) -> Any:
    """Of a positive number, as k log(2) + log(m), with m near 1."""
    bits = np.float64(x).view(np.int64)
    k = np.int32((bits - _ROOT_HALF) >> 32) >> 20
    m = np.int64(bits - (np.int64(k) << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    return np.int32(k) * _LOG_2 + s * _log_series(s * s)


@compiled_as(_exp)
def exp(x: Any) -> Any:
    return np.exp(x)


@compiled_as(_log)
def log(x: Any) -> Any:
    return np.log(x)


def _expm1(x: Any) -> Any:
    return x * _exp_series(x) if abs(x) < 0.35 else exp(x) - 1


@compiled_as(_expm1)
def expm1(x: Any) -> Any:
    return np.expm1(x)


def _log1p(x: Any) -> Any:
    s = x / (2 + x)
    return s * _log_series(s * s) if abs(s) < 0.17 else log(1 + x)


@compiled_as(_log1p)
def log1p(x: Any) -> Any:
    return np.log1p(x)


def _scaled_tail(t: Any) -> Any:
    x = 4 * (1 + t) / (1 - t)
    return erfcx(x / math.sqrt(2)) / 2 * (x + 4)


# In two halves, since the compiler unrolls only a short polynomial.
_TAIL = chebyshev.cheb2poly(chebyshev.chebinterpolate(_scaled_tail, 22)).tolist()
_even, _odd = _polynomial(tuple(_TAIL[::-2])), _polynomial(tuple(_TAIL[-2::-2]))


def _normal_tail(x: Any) -> Any:
    t = (x - 4) / (x + 4)
    return (_even(t * t) + t * _odd(t * t)) / (x + 4)


@compiled_as(_normal_tail)
def normal_tail(x: Any) -> Any:
    """P(Z > x) over exp(-x² / 2), for x of 0 or more."""
    return erfcx(x / math.sqrt(2)) / 2

"""Plain iterations of a small Gaussian or Poisson model, without returning to Python.

On a few thousand rows the interpreter costs more than the arithmetic. This runs the
same kernels as `Booster.step`, and hands back to it at anything out of the ordinary.
"""

import math

import numpy as np

from gamboost._native import kernel
from gamboost._types import Array
from gamboost.engine import kernels
from gamboost.engine.selection import B, Solvers, fit_all, winning_step

_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@kernel
def _exp(f: Array, out: Array) -> None:
    """exp(f) to 1e-14, as 2**k exp(r). Unlike the C library's, it vectorises."""
    powers = np.empty(len(f), np.int64)
    for i in range(len(f)):
        x = min(max(f[i], -700.0), 700.0)
        k = np.floor(x * _LOG2_E + 0.5)
        powers[i], rest, total = (np.int64(k) + 1023) << 52, x - k * _LOG_2, 0.0
        for term in _TAYLOR:
            total = total * rest + term
        out[i] = total
    scales = powers.view(np.float64)
    for i in range(len(f)):
        out[i] *= scales[i]


@kernel
def _evaluate(poisson: bool, y: Array, f: Array, weights: Array, u: Array) -> float:
    """Set the negative gradient, and return the risk less its constant."""
    risk = 0.0
    if poisson:
        _exp(f, u)
        for i in range(len(y)):
            risk += weights[i] * (u[i] - y[i] * f[i])
            u[i] = y[i] - u[i]
    else:
        for i in range(len(y)):
            u[i] = y[i] - f[i]
            risk += weights[i] * u[i] * u[i]
    return risk


@kernel
def sprint(
    packed: kernels.Packed,
    span: tuple[int, int, int],
    solvers: Solvers,
    data: tuple[bool, Array, Array, int],
    nu: float,
    f: Array,
    coef: Array,
    record: tuple[Array, Array, Array],
) -> tuple[int, int, Array]:
    """Fill `record` with winners, steps and risks, and add the steps to `coef`.

    Returns the number of iterations taken, of step entries written, and the new f.
    """
    (poisson, y, weights, n), (selected, steps, risks) = data, record
    u, everyone = np.empty(len(y)), np.ones(len(solvers[0]), np.bool_)
    risk, written = _evaluate(poisson, y[:n], f[:n], weights[:n], u[:n]), 0
    for m in range(len(selected)):
        score = np.zeros(len(coef))
        kernels.score(packed, span[0], span[1], everyone, weights, u, score)
        if fit_all(solvers, score, everyone):
            return m, written, f
        j, step = winning_step(solvers, nu)
        moved = kernels.advance(packed, span[0], span[2], j, step, f)
        before, risk = risk, _evaluate(poisson, y[:n], moved[:n], weights[:n], u[:n])
        if not risk <= before + 1e-14 * abs(before):
            return m, written, f
        f, selected[m], risks[0, m] = moved, j, risk
        risks[1, m] = _evaluate(poisson, y[n:], f[n:], weights[n:], u[n:])
        for k in range(len(step)):
            coef[solvers[0][j, B] + k] += step[k]
            steps[written + k] = step[k]
        written += len(step)
    return len(selected), written, f

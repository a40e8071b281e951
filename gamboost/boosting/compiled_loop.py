"""Plain iterations of a small Gaussian or Poisson model, without returning to Python.

On a few thousand rows the interpreter costs more than the arithmetic. This runs the
same kernels as `Booster.step`, and hands back to it at anything out of the ordinary.
"""

import math

import numpy as np

from gamboost._native import helper, kernel
from gamboost._types import Array
from gamboost.boosting.selection import (
    FREE,
    ROWS,
    TOTALS,
    WIDTH,
    WORK,
    B,
    Solvers,
    fit_all,
    margins,
    winning_step,
)
from gamboost.numerics import kernels
from gamboost.numerics.active_set import add, dot, set_lower, unpack

# Whether the family is Poisson, the response, the weights, and the rows in the bag.
Data = tuple[bool, Array, Array, int]
_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))


@helper
def _exp(f: Array, out: Array, powers: Array) -> None:
    """exp(f) to 1e-14, as 2**k exp(r). Unlike the C library's, it vectorises."""
    bits = powers.view(np.int64)
    for i in range(len(f)):
        x = min(max(f[i], -700.0), 700.0)
        k = np.floor(x * _LOG2_E + 0.5)
        bits[i], rest, total = (int(k) + 1023) << 52, x - k * _LOG_2, 0.0
        for term in _TAYLOR:
            total = total * rest + term
        out[i] = total
    for i in range(len(f)):
        out[i] *= powers[i]


@helper
def _evaluate(data: Data, f: Array, u: Array, losses: Array) -> tuple[float, float]:
    """Set the negative gradient; return both risks, less their constants."""
    poisson, y, weights, inbag = data
    if poisson:
        _exp(f, u, losses)
    for i in range(len(y)):
        residual = y[i] - (u[i] if poisson else f[i])
        losses[i], u[i] = (
            u[i] - y[i] * f[i] if poisson else residual * residual,
            residual,
        )
    return dot(weights[:inbag], losses), dot(weights[inbag:], losses[inbag:])


@kernel
def iterate(
    design: tuple[kernels.Packed, tuple[int, int, int]],
    learners: tuple[Solvers, Array, Array],
    data: Data,
    nu: float,
    f: Array,
    coef: Array,
    record: tuple[Array, Array, Array],
) -> tuple[int, int, Array]:
    """Fill `record` with winners, steps and risks, and add the steps to `coef`.

    Returns the number of iterations taken, of step entries written, and the new f.
    """
    (packed, span), (solvers, totals, everyone) = design, learners
    (selected, steps, risks), layout, work = record, solvers[0], solvers[3]
    u, losses, score = np.empty(len(f)), np.empty(len(f)), np.empty(len(coef))
    risk, written = _evaluate(data, f, u, losses)[0], 0
    for m in range(len(selected)):
        for k in range(len(score)):
            score[k] = 0.0
        kernels.score(packed, span[0], span[1], everyone, data[2], u, score)
        if fit_all(solvers, score, everyone):
            return m, written, f
        j, step = winning_step(solvers, nu)
        moved = kernels.advance(packed, span[0], span[2], j, step, f)
        risks[0, m], risks[1, m] = _evaluate(data, moved, u, losses)
        if not risks[0, m] <= risk + 1e-14 * abs(risk):
            return m, written, f
        f, risk, selected[m] = moved, risks[0, m], j
        add(coef[layout[j, B] :], 1.0, step)
        if layout[j, TOTALS] != FREE:
            lower = margins(layout, totals, j, coef)
            for k in range(len(lower)):
                lower[k] /= -nu
            space = unpack(work[layout[j, WORK] :], layout[j, ROWS], layout[j, WIDTH])
            set_lower(space, lower)
        add(steps[written:], 1.0, step)
        written += len(step)
    return len(selected), written, f

"""Plain iterations of a small model, without returning to Python.

On a few thousand rows the interpreter costs more than the arithmetic. This runs the
same kernels as `Booster.step`, and hands back to it at anything out of the ordinary.
"""

import numpy as np

from gamboost._native import kernel
from gamboost._types import Array
from gamboost.boosting.selection import (
    FREE,
    TOTALS,
    WIDTH,
    WORK,
    B,
    Solvers,
    fit_all,
    longest_stride,
    margins,
    winning_step,
)
from gamboost.families import following, rows
from gamboost.families.following import IN_BAG, JUDGING, OUT_OF_BAG, SETTING
from gamboost.numerics import kernels
from gamboost.numerics.active_set import add
from gamboost.numerics.projection import set_lower


@kernel
def iterate(
    design: tuple[kernels.Packed, tuple[int, int, int]],
    learners: tuple[Solvers, Array, Array],
    loss: tuple[rows.Data, following.Follower],
    pace: tuple[float, float, int, bool],
    fit: tuple[Array, Array, Array],
    record: tuple[Array, Array, Array],
) -> tuple[int, int]:
    """Fill `record` with winners, steps and risks, and move the `fit` along.

    `pace` has nu, the `rate` of `winning_step`, the iterations so far, and whether the
    loss is smooth. `fit` has the coefficients, the predictor and its gradient.
    Returns the number of iterations taken, and that of the step entries written.
    """
    (packed, span), (solvers, totals, everyone) = design, learners
    (selected, steps, risks), layout, work = record, solvers[0], solvers[3]
    (nu, rate, before, smooth), (coef, f, u) = pace, fit
    score, moved = np.empty(len(coef)), np.empty(len(f))
    (data, follower), memory = loss, loss[1][1]
    risk = outbag = 0.0
    done = written = 0
    while done < len(selected):
        if follower[0] and not following.follow(follower, data, f):
            break
        if follower[0] or not done:
            data = (
                data[0],
                (memory[SETTING], memory[JUDGING]),
                data[2],
                data[3],
                data[4],
            )
            risk, outbag = rows.evaluate(data, f, u)
        for k in range(len(score)):
            score[k] = 0.0
        kernels.score(packed, span[0], span[1], everyone, data[3], u, score)
        if fit_all(solvers, score, everyone):
            break
        most = longest_stride(rate, before + done, len(selected) - done)
        while True:
            j, step, stride = winning_step(solvers, nu, rate, most)
            kernels.advance(packed, span[0], span[2], j, step, f, moved)
            reached, judged = rows.evaluate(data, moved, u)
            fell = reached <= risk + 1e-14 * abs(risk)
            if fell or stride == 1:
                break
            most = stride // 4 + (stride < 4)
        if not (fell or (not smooth and reached < np.inf)):
            break
        for k in range(stride):
            share, selected[done + k] = (stride - 1 - k) / stride, j
            risks[0, done + k] = memory[IN_BAG] + reached + share * (risk - reached)
            risks[1, done + k] = memory[OUT_OF_BAG] + judged
            risks[1, done + k] += share * (outbag - judged) if share else 0.0
        f, moved, risk, outbag, done = moved, f, reached, judged, done + stride
        add(coef[layout[j, B] :], 1.0, step)
        if layout[j, TOTALS] != FREE:
            lower = margins(layout, totals, j, coef)
            for k in range(len(lower)):
                lower[k] /= -nu
            set_lower(work[layout[j, WORK] :], layout[j, WIDTH], lower)
        add(steps[written:], 1.0, step)
        written = min(written + len(step), len(steps))
    for k in range(len(f)):
        fit[1][k] = f[k]
    return done, written

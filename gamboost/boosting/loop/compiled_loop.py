"""Plain iterations of a small model, without returning to Python.

On a few thousand rows the interpreter costs more than the arithmetic. This runs the
same kernels as `Booster.step`, and hands back to it at anything out of the ordinary.
"""

from typing import Any, NamedTuple

import numpy as np

from gamboost._native import helper, kernel
from gamboost._types import Array
from gamboost.boosting.loop.selection import (
    FREE,
    TOTALS,
    WIDTH,
    WORK,
    B,
    fit_all,
    longest_stride,
    margins,
    winning_step,
)
from gamboost.families.compiled.addresses import (
    ADJUSTER,
    BAG,
    COUNT,
    FOLLOWER,
    IN_BAG,
    MEMORY,
    OUT_OF_BAG,
    OWN,
    SETTING,
    WEIGHTS,
    estimate,
    evaluate,
    floats,
)
from gamboost.linalg import kernels
from gamboost.linalg.active_set import add
from gamboost.linalg.projection import set_lower


class PredictorArrays(NamedTuple):
    """One predictor's arrays. The kernel takes it as a plain tuple."""

    packed: Any  # `kernels.Packed`
    span: tuple[int, int, int]
    solvers: Any  # `selection.Solvers`
    totals: Array
    everyone: Array  # True for each learner
    coef: Array
    first: int  # the number of its first learner among all
    least_information: float


@kernel
def iterate(
    predictors: tuple[PredictorArrays, ...],
    loss: Array,
    pace: tuple[float, float, int, bool],
    fit: tuple[Array, Array],
    record: tuple[Array, Array, Array, Array],
) -> tuple[int, int]:
    """Fill `record` with winners, steps, risks and constants, and move the fit along.

    `loss` is the table of `compiled.addresses`. `pace` has nu, the `rate` of
    `winning_step`, the iterations so far, and whether the loss is smooth. `fit` has the
    predictors and room for their gradients.
    Returns the number of iterations taken, and that of the step entries written.
    """
    selected, steps, risks, constants = record
    nu, rate, before, smooth = pace
    f, u = fit
    count, memory = loss[COUNT], floats(loss, MEMORY)
    weights, several = floats(loss, WEIGHTS), len(predictors) > 1
    follower, adjuster = loss[FOLLOWER], loss[ADJUSTER]
    moved, spare = np.empty(len(f)), (np.empty(len(f)), np.empty(len(u)))
    risk = outbag = 0.0
    zero: Any = np.int64(0)  # a literal 0 would compile each callee twice
    done = written = zero
    while done < len(selected):
        if follower and not estimate(follower, loss, memory[SETTING], f, u) > 0:
            break
        if follower or not done:
            risk, outbag = evaluate(loss, zero, count, f, u)
        plain = True  # whether this iteration needs nothing of Python
        for k in range(len(predictors)):
            packed, span, solvers, _, everyone, coef, _, least = predictors[k]
            score, own = np.zeros(len(coef)), u[k * count : k * count + loss[BAG]]
            if several:
                _standardise(own, weights, least)
            kernels.score(packed, span[0], span[1], everyone, weights, own, score)
            plain &= not fit_all(solvers, score, everyone)
        # Try the winner of each predictor. `moved` and `u` hold the best trial so far.
        best, most_gain = (zero, zero, u, zero, risk, outbag), 0.0
        for k in range(len(predictors) * plain):
            packed, span, solvers, _, _, _, _, _ = predictors[k]
            trial, gradient = spare if k else (moved, u)
            for i in range(len(f) * several):
                trial[i] = f[i]
            most = longest_stride(rate, before + done, len(selected) - done)
            while True:
                j, step, stride = winning_step(solvers, nu, rate, most)
                source, target = f[k * count :], trial[k * count :]
                kernels.advance(packed, span[0], span[2], j, step, source, target)
                reached, judged = evaluate(loss, zero, count, trial, gradient)
                fell = reached <= risk + 1e-14 * abs(risk)
                if fell or stride == 1:
                    break
                most = stride // 4 + (stride < 4)
            plain &= fell or (not smooth and reached < np.inf)
            gain = (risk - reached) / stride
            if k == 0 or gain > most_gain:
                best, most_gain = (k, j, step, stride, reached, judged), gain
                if k:
                    spare, moved, u = (moved, u), trial, gradient
        if not plain:
            break
        k, j, step, stride, reached, judged = best
        _, _, solvers, totals, _, coef, first, _ = predictors[k]
        f, moved, layout = moved, f, solvers[0]
        if adjuster:
            reached = estimate(adjuster, loss, reached, f, u)
            judged = evaluate(loss, loss[BAG], count, f, u)[1]
            add(constants[done * len(memory[OWN:]) :], 1.0, memory[OWN:])
        for k in range(stride):
            share, selected[done + k] = (stride - 1 - k) / stride, first + j
            risks[0, done + k] = memory[IN_BAG] + reached + share * (risk - reached)
            risks[1, done + k] = memory[OUT_OF_BAG] + judged
            risks[1, done + k] += share * (outbag - judged) if share else 0.0
        risk, outbag, done = reached, judged, done + stride
        add(coef[layout[j, B] :], 1.0, step)
        if layout[j, TOTALS] != FREE:
            lower = margins(layout, totals, j, coef)
            for k in range(len(lower)):
                lower[k] /= -nu
            set_lower(solvers[3][layout[j, WORK] :], layout[j, WIDTH], lower)
        add(steps[written:], 1.0, step)
        written = min(written + len(step), len(steps))
    for k in range(len(f)):
        fit[0][k] = f[k]
    return done, written


@helper
def _standardise(u: Array, weights: Array, least: float) -> None:
    """Divide a gradient by its mean square, like `LikelihoodObjective.gradient`."""
    squares = total = 0.0
    for i in range(len(u)):
        squares, total = squares + weights[i] * u[i] * u[i], total + weights[i]
    factor = 1 / max(squares / total, least)
    for i in range(len(u)):
        u[i] *= factor

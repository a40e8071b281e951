"""Stability selection: the first q learners of a subsample, and the error bounds.

The bounds are those of Meinshausen and Bühlmann (2010) and, for complementary pairs,
of Shah and Samworth (2013).
"""

import bisect
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, check_between, check_choice, check_count
from gamboost.boosting.loop.booster import Booster
from gamboost.boosting.tuning import Job


def first_selected(job: Job, item: tuple[int, bool, int]) -> set[tuple[int, int]]:
    """The first q learners to enter, on a subsample or on its complement."""
    position, complement, q = item
    weights = np.array(job.folds[position])
    if complement:
        whole = job.cases is None
        weights = job.weights * (weights == 0) if whole else job.weights - weights
    booster = Booster(job.problem, weights)
    entered: set[tuple[int, int]] = set()
    for _ in range(max(_limits.SEARCH_ITERATIONS, 100 * q)):
        step = booster.step()
        if step.coef.any():  # a step of zero is a tie among learners that cannot help
            entered.add((step.predictor, step.learner))
        if len(entered) == q:
            break
    return entered


class StabselParameters(NamedTuple):
    """Settings of stability selection; `pfer` is the bound that the others give."""

    q: int
    cutoff: float
    pfer: float
    assumption: str


def stabsel_parameters(
    p: int,
    q: int | None = None,
    cutoff: float | None = None,
    pfer: float | None = None,
    assumption: str = "unimodal",
    sampling: str = "SS",
    B: int = 50,
) -> StabselParameters:
    """Work out the third of `q`, `cutoff` and `pfer`, without fitting anything.

    Parameters
    ----------
    p : int
        The number of base-learners.
    q : int, optional
        How many base-learners each subsample selects.
    cutoff : float, optional
        The selection frequency from which one counts as stable; above 0.5.
    pfer : float, optional
        The most false selections to expect.
    assumption : {"unimodal", "r-concave", "none"}
        About the distribution of selection frequencies. ``sampling="MB"`` always
        uses ``"none"``.
    sampling : {"SS", "MB"}
        Complementary pairs of halves, or independent halves.
    B : int
        The number of pairs, or of halves.

    Returns
    -------
    StabselParameters
        A named tuple of `q`, `cutoff`, `pfer` and `assumption`. Its `pfer` is the
        bound attained, which is at most the one asked for.

    Examples
    --------
    >>> import gamboost as gb
    >>> round(gb.stabsel_parameters(20, q=4, cutoff=0.9, assumption="none").pfer, 6)
    1.0
    """
    check_choice("assumption", assumption, ("none", "unimodal", "r-concave"))
    if check_choice("sampling", sampling, ("SS", "MB")) == "MB":
        assumption = "none"
    if [q, cutoff, pfer].count(None) != 1:
        raise FitError("Give exactly two of q, cutoff and pfer; they fix the third.")
    p, B = check_count("p", p, 1, 2**31), check_count("B", B, 1, _limits.RESAMPLES)
    q = None if q is None else check_count("q", q, 1, p)
    if cutoff is not None and cutoff != 1:
        check_between("cutoff", cutoff, 0.5, 1)
    most = np.inf if pfer is None else check_between("pfer", pfer, 0) * (1 + 1e-12)

    def bound(q: int, cutoff: float) -> float:
        return p * _BOUNDS[assumption](q / p, cutoff, B)

    if q is None and cutoff is not None:
        bound_of = partial(bound, cutoff=cutoff)
        q = bisect.bisect_right(range(1, p + 1), most, key=bound_of)
    elif q is not None and pfer is not None:
        frequencies = [k / (2 * B) for k in range(B + 1, 2 * B + 1)]
        cutoff = next((c for c in frequencies if bound(q, c) <= most), np.inf)
        if assumption == "none":  # this bound holds between them too
            cutoff = (q * q / (p * pfer) + 1) / 2
    assert q is not None and cutoff is not None
    if q == 0 or cutoff > 1 or not np.isfinite(bound(q, cutoff)):
        raise FitError(
            f"With {p} base-learners and assumption={assumption!r}, no error bound "
            "meets these settings. Lower q, or raise cutoff or pfer."
        )
    return StabselParameters(q, float(cutoff), float(bound(q, cutoff)), assumption)


def _assumption_free(share: float, cutoff: float, pairs: int) -> float:
    return share**2 / (2 * cutoff - 1)


def _unimodal(share: float, cutoff: float, pairs: int) -> float:
    half_step = 1 / (2 * pairs)
    lowest = 0.5 + max(min(share**2, half_step + 0.75 * share**2), half_step)
    if cutoff <= lowest or share > 3**-0.5:
        return np.inf
    if cutoff <= 0.75:
        return share**2 / (2 * (2 * cutoff - 1 - half_step))
    return share**2 * 4 * (1 - cutoff + half_step) / (1 + 1 / pairs)


def _r_concave(share: float, cutoff: float, pairs: int) -> float:
    together = _largest_tail(share**2, 2 * cutoff - 1, pairs, power=-2)
    return min(together, _largest_tail(share, cutoff, 2 * pairs, power=-4))


def _largest_tail(mean: float, threshold: float, steps: int, power: int) -> float:
    """The largest P(X >= threshold) of an r-concave X on a grid, with r = 1 / power.

    The extreme has mass proportional to (a + i) ** power up to some point k, and at
    k + 1 what brings the mean up to its limit. So search over k and a.
    """
    from scipy.optimize import brentq, minimize_scalar

    mean, first = mean * steps, math.ceil(threshold * steps - 1e-9)
    if first <= 2 * mean + 1:
        return 1.0

    def shift(last: int) -> float:
        i = np.arange(last + 1)
        root = brentq(lambda s: (i - mean) @ (1 + i / np.exp(s)) ** power, -40, 40)
        return np.exp(root)

    def minus_tail(a: float, last: int) -> float:
        i = np.arange(last + 1)
        mass = (1 + i / a) ** power
        rest = mass @ (mean - i) / (last + 1 - mean)
        return -(mass[first:].sum() + rest) / (mass.sum() + rest)

    shifts = {last: shift(last) for last in range(first - 1, steps + 1)}
    # R's default precision, so that the bounds are those of the package stabs. The
    # exact supremum is up to 3% larger when q / p is below 0.01.
    search = {"method": "bounded", "options": {"xatol": np.finfo(float).eps ** 0.25}}
    return max(
        -minimize_scalar(
            minus_tail, bounds=(shifts[k + 1], shifts[k]), args=(k,), **search
        ).fun
        for k in range(first - 1, steps)
    )


_BOUNDS = {"none": _assumption_free, "unimodal": _unimodal, "r-concave": _r_concave}

"""The checks of each term of a joint fit, and what to do where one fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gamboost._errors import listing
from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.fits import growth
from gamboost.joint.concurvity import concurvity
from gamboost.joint.covariance import Covariance
from gamboost.joint.misfit import shape_p_values
from gamboost.joint.proportionality import proportionality_p_values
from gamboost.joint.solution import Solution

# A summary speaks unasked, of every term of every fit, so it needs more evidence.
WHEN_ASKED, UNASKED = 0.01, 0.001
_CONCURVE = 0.8

_WRONG_SHAPE = (
    "The data contradict the shape of {}: the fit is much better without it. Check the "
    "direction of the constraint, or leave it out. Where that is plain, the standard "
    "errors allow for the bias that it gives the other terms."
)
_NOT_PROPORTIONAL = (
    "The hazards of {} are not proportional: the effect changes with time, and the "
    "estimate is a kind of average. Make a factor a strata() term, or split the "
    "follow-up with Surv(start, stop, event) and let the effect vary by period."
)
_CONFOUNDED = (
    "The other terms could stand in for most of the effect of {}, so it depends on how "
    "they are modelled. See whether it stays when they are more flexible, report their "
    "sum, or leave one out."
)


@dataclass(frozen=True, eq=False)
class Checks:
    """A figure for each term, or NaN where it has no meaning."""

    p_basis: Array
    p_shape: Array
    concurvity: Array
    p_proportional: Array
    outgrown: list[int]  # the curves that wanted more knots than they may have


def run_checks(model: BoundModel, solution: Solution, covariance: Covariance) -> Checks:
    count, proportional = len(model.terms), np.full(len(model.terms), np.nan)
    if model.loss.has_risk_sets:
        proportional = proportionality_p_values(solution, model.data("A check").y)
    return Checks(
        growth.basis_p_values(model, solution),
        shape_p_values(solution, covariance.misfit.rise, covariance.df)[:count],
        concurvity(solution)[:count],
        proportional,
        growth.outgrown(model, solution),
    )


def findings(
    model: BoundModel, checks: Checks, asked: bool
) -> Iterator[tuple[list[int], str]]:
    """Each kind of finding: its terms, and a text with {} for their labels."""
    level = WHEN_ASKED if asked else UNASKED
    failed = {
        _WRONG_SHAPE: checks.p_shape < level,
        _NOT_PROPORTIONAL: checks.p_proportional < level,
        # The intervals allow for that, so the fit can still be trusted.
        _CONFOUNDED: (checks.concurvity > _CONCURVE) & asked,
    }
    for text, terms in failed.items():
        if terms.any():
            yield np.flatnonzero(terms).tolist(), text
    coarse = np.flatnonzero(checks.p_basis < level).tolist()
    yield from growth.advice(model, coarse, checks.outgrown, asked)


def worded(model: BoundModel, terms: list[int], text: str) -> str:
    return text.format(listing(model.labels[j] for j in terms))

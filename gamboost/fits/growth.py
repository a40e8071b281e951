"""How a curve comes by its number of knots, and when a fixed number is too small.

A curve starts with few, and doubles them until neither sign of `joint.resolution` is
left. By then the penalty alone limits it: more knots would change neither the estimate
nor its band, and so it matters little on which side of a threshold the data fall.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamboost import _limits
from gamboost._native import steady_arithmetic
from gamboost._types import Array, Columns
from gamboost.binding.model import BoundModel
from gamboost.joint.factorisation.gram import explicit_columns
from gamboost.joint.resolution import basis_p_value, margins, missed_pattern, saturation
from gamboost.joint.solution import Solution
from gamboost.learners.conditional import with_spline
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term

_SATURATED = 0.65
_SUSPECTED = 2.5  # the evidence of a pattern at which a curve grows


def _self_sizing(term: Term) -> Spline | None:
    return next((s for s in margins(term.basis) if s.most_knots), None)


def chosen_knots(term: Term) -> str:
    """For a summary: their number, if the fit has chosen it."""
    return str(spline.inner_knots) if (spline := _self_sizing(term)) else ""


def grow(
    model: BoundModel, solve: Callable[[BoundModel], Solution]
) -> tuple[BoundModel, Solution]:
    """The model with enough knots in each curve that chooses them, and its solution."""
    rows, columns = model.typical_rows(), model.data("The joint fit").columns
    while True:
        solution, terms = solve(model), dict(enumerate(model.terms))
        for j, term in enumerate(model.terms):
            if not (spline := _self_sizing(term)):
                continue
            spare = _limits.JOINT_COLUMNS - explicit_columns(list(terms.values()))
            most = _most_knots(term, spline, spare)
            if most > spline.inner_knots and (
                want := _wanted(solution, j, spline, rows)
            ):
                larger = spline.resized(min(want, most), rows)
                terms[j] = replace(term, basis=with_spline(term.basis, larger, columns))
        if list(terms.values()) == model.terms:
            return model, solution
        model = model.with_terms(terms)


def _most_knots(term: Term, spline: Spline, spare: int) -> int:
    """Its own limit, or what the columns of all its levels and of the model allow."""
    curves = term.basis.size // spline.size
    shared = max(_limits.AUTO_COLUMNS // curves, spline.most_knots * _is_given(spline))
    return min(spline.most_knots, shared, spline.inner_knots + spare // curves)


def _is_given(spline: Spline) -> bool:
    return spline.most_knots != _limits.AUTO_KNOTS


def _wanted(solution: Solution, j: int, spline: Spline, rows: Columns) -> int:
    """The number of knots to try next, or 0 if there are enough."""
    if spline.inner_knots >= len(np.unique(rows[spline.variable.key])):
        return 0
    with steady_arithmetic():
        pattern, count = missed_pattern(solution, j), 2 * spline.inner_knots
        while pattern.evidence > _SUSPECTED and count < pattern.cells / 2.2:
            count *= 2
        grows = pattern.evidence > _SUSPECTED or saturation(solution, j) > _SATURATED
    return count * grows


def basis_p_values(model: BoundModel, solution: Solution) -> Array:
    """For each curve or surface, the test that its residuals have no finer pattern."""
    testable = solution.free.runaway is None
    return np.array(
        [
            basis_p_value(solution, j) if testable and margins(term.basis) else np.nan
            for j, term in enumerate(model.terms)
        ]
    )


def _is_unlimited(term: Term) -> bool:
    return (spline := _self_sizing(term)) is not None and not _is_given(spline)


def outgrown(model: BoundModel, solution: Solution) -> list[int]:
    """The curves that stopped growing at a limit that the user has not set."""
    return [
        j
        for j, term in enumerate(model.terms)
        if _is_unlimited(term)
        and not term.lam
        and solution.free.runaway is None
        and _wanted(solution, j, margins(term.basis)[0], model.typical_rows())
    ]


def advice(
    model: BoundModel, coarse: list[int], at_limit: list[int], asked: bool
) -> list[tuple[list[int], str]]:
    """A text for each kind of term that leaves a pattern, with {} for their labels.

    Unless `asked`, it leaves out those that more knots would not help.
    """
    found: dict[str, list[int]] = {}
    shared = "add ar1()." if model.takes_series else "lower k and pass block=."
    for j in sorted({*coarse, *at_limit}):
        first, *others = margins((term := model.terms[j]).basis)
        if j in at_limit:
            text = _AT_LIMIT.replace("{count}", str(first.inner_knots)) + shared
        elif term.lam or _is_unlimited(term):
            text = (_PATTERN + ("Lower its lam." if term.lam else _ENOUGH)) * asked
        elif others or first.most_knots or first not in term.basis.leaves():
            text = _TOO_FEW + "Give it a larger k, or more knots."
        else:
            text = _TOO_FEW + "Leave out knots=, so that the fit chooses them."
        found.setdefault(text, []).append(j)
    return [(terms, text) for text, terms in found.items() if text]


_TOO_FEW = (
    "The knots of {} are too few: the residuals have a pattern that it cannot "
    "follow, which can bias the other effects too. "
)
_AT_LIMIT = (
    "{} has grown to its limit of {count} knots, and the data have still finer "
    "detail. A larger k raises the limit. If that detail is noise that neighbouring "
    "rows share, "
)
_PATTERN = "The residuals have a pattern along {}. "
_ENOUGH = (
    "It has knots enough, so look at plot(residuals=True) for a jump, a missing term, "
    "or noise that neighbouring rows share."
)

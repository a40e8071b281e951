"""How a curve comes by its number of knots, and when a fixed number is too small.

A curve starts with few, and doubles them until neither sign of `joint.resolution` is
left. By then the penalty alone limits it: more knots would change neither the estimate
nor its band, and so it matters little on which side of a threshold the data fall.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gamboost import _limits
from gamboost._errors import listing
from gamboost._native import steady_arithmetic
from gamboost._types import Columns
from gamboost.binding.model import BoundModel
from gamboost.joint.factorisation.gram import explicit_columns
from gamboost.joint.resolution import margins, missed_pattern, saturation
from gamboost.joint.solution import Solution
from gamboost.learners.conditional import with_spline
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term

_SATURATED = 0.65
# The evidence of a pattern at which a curve grows, and at which the summary speaks.
_SUSPECTED, _PLAIN = 2.5, 4.0


def _self_sizing(term: Term) -> Spline | None:
    return next((s for s in margins(term.basis) if s.most_knots), None)


def chosen_knots(term: Term) -> str:
    """For a summary: their number, if the fit has chosen it."""
    return str(spline.inner_knots) if (spline := _self_sizing(term)) else ""


def grow(
    model: BoundModel, solve: Callable[[BoundModel], Solution]
) -> tuple[BoundModel, Solution]:
    """The model with enough knots in each curve that chooses them, and its solution."""
    rows = model.typical_rows()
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
                terms[j] = replace(term, basis=with_spline(term.basis, larger, rows))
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


def too_coarse(model: BoundModel, solution: Solution) -> list[int]:
    """The terms whose knots are plainly too few, or that stopped at the limit."""
    found = []
    for j, term in enumerate(model.terms):
        if not margins(term.basis) or term.lam or solution.free.runaway is not None:
            continue
        if (spline := _self_sizing(term)) and not _is_given(spline):
            found += [j] * bool(_wanted(solution, j, spline, model.typical_rows()))
        elif missed_pattern(solution, j).evidence > _PLAIN:
            found.append(j)
    return found


def advice(model: BoundModel, coarse: list[int]) -> list[str]:
    """A note for each kind of term among those that are `too_coarse`."""
    labels: dict[str, list[str]] = {}
    for j in coarse:
        first, *others = margins(basis := model.terms[j].basis)
        note = _TOO_FEW + 'Write knots="auto" in it, or use s().'
        if first.most_knots and not _is_given(first):
            note = _AT_LIMIT.replace("{count}", str(first.inner_knots))
            note += "add ar1()." if model.takes_series else "lower k and pass block=."
        elif others or first.most_knots or first not in basis.leaves():
            note = _TOO_FEW + "Give it a larger k, or more knots."
        labels.setdefault(note, []).append(model.labels[j])
    return [note.replace("{terms}", listing(terms)) for note, terms in labels.items()]


_TOO_FEW = (
    "The knots of {terms} are too few: the residuals have a pattern that it cannot "
    "follow, which can bias the other effects too. "
)
_AT_LIMIT = (
    "{terms} has grown to its limit of {count} knots, and the data have still finer "
    "detail. A larger k raises the limit. If that detail is noise that neighbouring "
    "rows share, "
)

"""Formulas that can be fitted, but seldom mean what their writer thinks."""

from collections.abc import Iterator, Sequence

from gamboost._errors import FormulaError, listing, warn
from gamboost._types import Columns
from gamboost.formula.parser import response_parts
from gamboost.inputs.reader import Reader
from gamboost.learners.basis import Basis
from gamboost.learners.compose import Varying
from gamboost.learners.factor import Coded, Contrasts
from gamboost.learners.grouped import is_latent
from gamboost.learners.series import Series
from gamboost.learners.term import Term


def warn_of_time_on_both_sides(
    terms: Sequence[Term], response: str, reader: Reader
) -> None:
    """The start of a (start, stop] row is known beforehand, so it may be used."""
    *start, time, event = response_parts(response)[1]
    variables = [variable for term in terms for variable in term.basis.variables]
    outcome = {time, event}
    for part in (time, event):  # in exit - entry, it is open which of the two is known
        outcome.update(columns if len(columns := reader.sources([part])) == 1 else ())
    outcome -= set(reader.sources(start))
    used = {name for v in variables for name in (v.expression, *v.sources)}
    if shared := sorted(outcome & used):
        warn(
            f"{listing(shared)} is part of the response {response}, and is "
            "on the right too. The fit then predicts the outcome from itself, and "
            "finds strong effects in noise. For an effect that changes with time, "
            "split the follow-up into Surv(start, stop, event) rows, and use start."
        )


def check_series(terms: Sequence[Term], columns: Columns) -> None:
    """Two series over the same times could trade their parts for ever."""
    seen: dict[bytes, str] = {}
    for term in terms:
        if isinstance(term.basis, Series):
            places = term.basis.neighbours(columns)[0].tobytes()
            if (first := seen.setdefault(places, term.label)) != term.label:
                raise FormulaError(
                    f"{first} and {term.label} run over the same times. Remove one."
                )


def flat_first_levels(terms: Sequence[Term]) -> Iterator[str]:
    """Advice on each curve by a factor, if no other term gives the first level one."""
    for term in terms:
        basis = term.basis
        if not isinstance(basis, Varying) or not isinstance(basis.left, Contrasts):
            continue
        wanted, factor = _numbers(basis.right), basis.left.variable
        others = (other.basis for other in terms if not _is_by(other.basis, basis))
        curved = wanted and not basis.right.parametric().all()
        if curved and not any(wanted & _numbers(other) for other in others):
            yield (
                f"{term.label} has no curve for the first level of {factor.name!r}, "
                f"{factor.levels[0]!r}, which is held flat. Add the same term without "
                "by; the other levels then have differences from that curve."
            )


def levels_in_curves(terms: Sequence[Term]) -> Iterator[str]:
    """A note on each curve for every level of a factor that has no term of its own."""
    alone = {t.basis.variables[0].key for t in terms if len(t.basis.variables) == 1}
    for term in terms:
        by = term.basis.left if isinstance(term.basis, Varying) else None
        if (
            isinstance(by, Coded)
            and by.variable.key not in alone
            and not (term.is_anchored or is_latent(term.basis))
        ):
            yield (
                f"Each curve of {term.label} has a level of its own, as if "
                f"{by.variable.expression} were a term too. mgcv would centre them all."
            )


def _numbers(basis: Basis) -> set[str]:
    return {name for v in basis.variables if not v.is_factor for name in v.sources}


def _is_by(other: Basis, basis: Varying) -> bool:
    return bool(
        {v.key for v in other.multipliers} & {v.key for v in basis.left.variables}
    )

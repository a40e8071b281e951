"""Formulas that can be fitted, but seldom mean what their writer thinks."""

from collections.abc import Sequence

from gamboost._errors import FormulaError, listing, warn
from gamboost._types import Columns
from gamboost.data.reader import Reader
from gamboost.formula.parser import response_parts
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.term import Term


def warn_of_time_on_both_sides(
    terms: Sequence[Term], response: str, reader: Reader
) -> None:
    """The start of a (start, stop] row is known beforehand, so it may be used."""
    *start, time, event = response_parts(response)[1]
    variables = [variable for term in terms for variable in term.basis.variables]
    outcome = {time, event}
    for part in (time, event):  # in exit - entry, it is open which of the two is known
        columns = reader.sources([part])
        if len(columns) == 1:
            outcome.update(columns)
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

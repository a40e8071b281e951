"""The terms of a formula that has no intercept."""

from collections.abc import Sequence
from dataclasses import replace

from gamboost.learners.basis import Basis
from gamboost.learners.compose import Sum, Varying
from gamboost.learners.factor import Contrasts
from gamboost.learners.interactions import every_level
from gamboost.learners.linear import Linear
from gamboost.learners.term import Term


def without_intercept(terms: Sequence[Term]) -> list[Term]:
    """Lines pass through the origin, and the first factor has a mean for each level.

    That is as in R. A curve keeps its own level.
    """
    coded: list[str] = []  # the key of that factor

    def stripped(basis: Basis) -> Basis:
        if isinstance(basis, Sum):
            return replace(
                basis, left=stripped(basis.left), right=stripped(basis.right)
            )
        if isinstance(basis, Linear) and basis.covariates:
            return replace(basis, intercept=False)
        if not isinstance(basis, Contrasts) or basis.constraints() or basis.penalised:
            return basis
        if coded:
            return replace(basis, intercept=False)
        coded.append(basis.variable.key)
        return every_level(basis.variable)

    def without_repeats(basis: Basis) -> Basis:
        """A line `by` that factor would hold its levels again."""
        if isinstance(basis, Varying) and [v.key for v in basis.multipliers] == coded:
            return replace(basis, right=stripped(basis.right))
        return basis

    bases = [stripped(term.basis) for term in terms]
    pairs = zip(terms, bases, strict=True)
    return [replace(term, basis=without_repeats(basis)) for term, basis in pairs]

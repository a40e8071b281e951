"""A term of a model: a labelled basis, and how flexible one step of it is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from gamboost._errors import DataError, FormulaError, warn
from gamboost.data.reader import Rows
from gamboost.learners.bases.factor import Levels, Strata
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.restricted import Anchored
from gamboost.learners.basis import INTERCEPT, Basis


@dataclass(frozen=True, eq=False)
class Term:
    """Either `df` or `lam` sets the smoothing; with neither, there is no penalty."""

    label: str
    basis: Basis
    df: float | None = None
    lam: float | None = None
    shrinkable: bool = False  # whether a joint fit may shrink all of it to nothing
    implied: bool = False  # whether a dot or the search for pairs brought it
    left_out: bool = False  # of a fit that selects its terms

    @property
    def is_anchored(self) -> bool:
        """Whether it passes through given points, and so has a level of its own."""
        return any(isinstance(leaf, Anchored) for leaf in self.basis.leaves())

    def with_basis(self, basis: Basis) -> "Term":
        """A step keeps its df beyond what the penalty leaves free, and at least 2."""
        if self.df is None:
            return replace(self, basis=basis)
        bends = max(self.df - self.basis.nullity, 2)
        return replace(self, basis=basis, df=basis.nullity + bends)

    def check(self, rows: Rows) -> None:
        """Refuse rows that the term cannot predict; warn once if it extrapolates."""
        if self.left_out:
            return
        with about(self.label):
            for leaf in self.basis.leaves():
                if isinstance(leaf, Levels) and leaf.variable.key in rows.unseen:
                    leaf.meet(rows.unseen[leaf.variable.key])
        caveats = [leaf.caveat(rows.columns) for leaf in self.basis.leaves()]
        if any(caveats):
            warn(f"{self.label}: {'; '.join(dict.fromkeys(filter(None, caveats)))}.")


CONSTANT = Term(INTERCEPT, Linear(()))


@contextmanager
def about(label: str) -> Iterator[None]:
    """Put a term's label in front of any error that does not name it yet."""
    try:
        yield
    except (FormulaError, DataError) as error:
        if str(error).startswith(label):
            raise
        raise type(error)(f"{label}: {error}") from None


def strata_in(terms: Sequence[Term]) -> list[int]:
    return [j for j, term in enumerate(terms) if isinstance(term.basis, Strata)]

"""A term's penalties as the joint fit wants them: diagonal, on shared directions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array


class Penalty(NamedTuple):
    """Σⱼ sⱼ βⱼ² over m directions, with sⱼ = λ diagonalⱼ exp(Σₖ γₖ variationₖⱼ).

    REML chooses λ, unless the term gives `lam`; then λ is that times `weight`. Each of
    the k rows of any `variation`, (k, m), adds a parameter γₖ with a prior around 0,
    by which the strength can differ from one direction to the next.
    """

    name: str  # of its variables
    diagonal: Array
    weight: float = 1.0
    variation: Array | None = None
    local: bool = False  # whether its directions go along x, and not smooth to rough
    selects: bool = False  # whether it acts on what all other penalties leave free

    def take(self, index: Array) -> "Penalty":
        """On other directions: the old position of each, or -1 if it is left alone."""
        kept, variation = index.clip(0), self.variation
        if variation is not None:
            variation = variation[:, kept] * (index >= 0)
        diagonal = np.where(index < 0, 0.0, self.diagonal[kept])
        return self._replace(diagonal=diagonal, variation=variation)


class Coupling(NamedTuple):
    """The penalties act on Rβ, for a sparse lower triangular R, (m, m).

    `root` makes R from some positive parameters, which REML chooses. `limits` has a row
    with the least, the first and the largest value of each. If the criterion can have
    several optima, the search also looks at the rows of `starts`.
    """

    root: Callable[[Array], sparse.csr_array]
    limits: Array
    starts: tuple[Array, ...] = ()


class Diagonalised(NamedTuple):
    """`directions`, (coefficients, m), make each penalty diagonal; None is I."""

    directions: Any
    penalties: tuple[Penalty, ...]
    coupling: Coupling | None = None

    def weighted(self, weight: float) -> "Diagonalised":
        """As one side of a pair; a weight of 0 leaves it unpenalised."""
        if not weight:
            return self._replace(penalties=())
        scaled = (p._replace(weight=weight * p.weight) for p in self.penalties)
        return self._replace(penalties=tuple(scaled))

    def width(self, size: int) -> int:
        """m, for a basis of this size."""
        return size if self.directions is None else self.directions.shape[1]

    def take(self, index: Array) -> tuple[Penalty, ...]:
        return tuple(penalty.take(index) for penalty in self.penalties)

    def penalised(self, size: int) -> Array:
        """Which directions any penalty acts on."""
        nothing = np.zeros(self.width(size))
        return np.any([nothing, *(p.diagonal for p in self.penalties)], axis=0)

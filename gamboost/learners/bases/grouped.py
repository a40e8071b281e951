"""Terms that give each level of a factor a random draw of the same small effect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.products import Product, Varying
from gamboost.learners.bases.series import Series
from gamboost.learners.basis import Basis, dense
from gamboost.learners.penalties import Coupling, Diagonalised, Penalty

_REGRESSION = np.exp(-9), 1.0, np.exp(9)  # the least, first and largest parameter


@dataclass(frozen=True, eq=False)
class SubjectCurves(Product):
    """A random curve for each level.

    Its level, its slope and its bends each have a variance, which all levels share.
    """

    def diagonalised(self) -> Diagonalised:
        curve = self.right.diagonalised()
        directions = dense(curve.directions, self.right.size)
        (free,) = np.nonzero(~curve.penalised(self.right.size))
        # The first free direction becomes the constant.
        ones = directions[:, free].sum(axis=0)
        rotation = np.linalg.qr(np.column_stack([ones, np.eye(len(free))]))[0]
        directions[:, free] = directions[:, free] @ rotation
        every = np.arange(directions.shape[1])
        parts = {"level": free[:1], "slope": free[1:]}
        penalties = [Penalty(k, 1.0 * np.isin(every, v)) for k, v in parts.items()]
        penalties += [penalty._replace(name="bends") for penalty in curve.penalties]
        places = np.tile(every, self.left.size)
        return Diagonalised(
            np.kron(np.eye(self.left.size), directions),
            tuple(penalty.take(places) for penalty in penalties),
        )

    def describe(self) -> str:
        return f"random curves, {self.left.size:,} levels"


@dataclass(frozen=True, eq=False)
class Correlated(Product):
    """Linear effects for each level, with any covariance, as in (1 + t | id).

    Each effect is a regression on those before it plus a part of its own, with its own
    λ. The coupling has the regressions' coefficients, each as sinh(log(parameter)).
    """

    def diagonalised(self) -> Diagonalised:
        """That of a single level; `Grouping` repeats it."""
        directions = dense(self.right.transform(), self.right.size)
        width, names = directions.shape[1], self.right.names()
        pairs = np.tril_indices(width, -1)

        def root(parameters: Array) -> sparse.csr_array:
            matrix = np.eye(width)
            matrix[pairs] = -np.sinh(np.log(parameters))
            return sparse.csr_array(matrix)

        penalties = tuple(map(Penalty, names, np.eye(width)))
        limits = np.tile(_REGRESSION, (len(pairs[0]), 1))
        return Diagonalised(directions, penalties, Coupling(root, limits))

    def describe(self) -> str:
        return (
            f"random, {self.right.width} correlated effects, {self.left.size:,} levels"
        )


class Grouping(NamedTuple):
    """`single` is the term for one level; `positions` has each one's coefficients."""

    levels: Levels
    single: Basis
    positions: Array  # (levels, coefficients of one)

    def repeated(self, one: Diagonalised) -> Diagonalised:
        """From the directions of a single level, those of all, level after level."""
        count, size = self.positions.shape
        blocks = sparse.kron(sparse.identity(count), dense(one.directions, size), "csr")
        directions = sparse.csr_array(blocks)[np.argsort(self.positions.ravel())]
        penalties = one.take(np.tile(np.arange(one.width(size)), count))
        if one.coupling is None:
            return Diagonalised(directions, penalties)
        single_root, limits = one.coupling

        def root(parameters: Array) -> sparse.csr_array:
            roots = sparse.kron(sparse.identity(count), single_root(parameters), "csr")
            return sparse.csr_array(roots)

        return Diagonalised(directions, penalties, Coupling(root, limits))


def groupings(basis: Basis) -> list[Grouping]:
    """One for each random factor by which the basis is repeated, the largest first."""
    if type(basis) is Levels:
        variable = replace(basis.variable, levels=basis.variable.levels[:1])
        return [Grouping(basis, Levels(variable), np.arange(basis.size)[:, None])]
    if type(basis) not in (Product, Varying, SubjectCurves, Correlated):
        return []
    assert isinstance(basis, Product)
    grid = np.arange(basis.size).reshape(basis.left.size, basis.right.size)
    by_factor = []
    for levels, single, positions in groupings(basis.left):
        spread = grid[positions].reshape(len(positions), -1)
        by_factor.append(Grouping(levels, replace(basis, left=single), spread))
    for levels, single, positions in groupings(basis.right):
        spread = grid[:, positions].swapaxes(0, 1).reshape(len(positions), -1)
        by_factor.append(Grouping(levels, replace(basis, right=single), spread))
    return sorted(by_factor, key=lambda grouping: -grouping.levels.size)


def is_latent(basis: Basis) -> bool:
    """Whether its coefficients are draws from a distribution, as a random effect's."""
    return isinstance(basis, Series) or bool(groupings(basis))

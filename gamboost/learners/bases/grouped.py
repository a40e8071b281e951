"""Terms that give each level of a factor a random draw of the same small effect."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gamboost._types import Array, Columns
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.products import Product, Varying
from gamboost.learners.bases.series import Series
from gamboost.learners.basis import Basis, dense
from gamboost.learners.penalties import Coupling, Diagonalised, Penalty

_REGRESSION = np.exp(-20), 1.0, np.exp(20)  # the least, first and largest parameter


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
    The effects are taken along `axes` that are orthonormal over the rows, so that the
    fit does not depend on the origin of a time.
    """

    axes: Array | None = None

    @classmethod
    def of(cls, levels: Basis, effects: Basis, columns: Columns) -> "Correlated":
        directions = dense(effects.transform(), effects.size)
        values = effects.evaluate(
            {k: np.asarray(x) for k, x in columns.items()}, directions
        )
        upper = np.zeros((values.shape[1],) * 2)
        upper[: len(values)] = np.linalg.qr(values / np.sqrt(len(values)), mode="r")
        idle = np.abs(upper.diagonal()) < 1e-11
        upper[idle] = np.eye(len(upper))[idle]
        return cls(levels, effects, axes=directions @ np.linalg.inv(upper))

    def diagonalised(self) -> Diagonalised:
        """That of a single level; `Grouping` repeats it."""
        directions = dense(self.right.transform(), self.right.size)
        directions = directions if self.axes is None else self.axes
        width, names = directions.shape[1], self.right.names()

        def root(parameters: Array) -> sparse.csr_array:
            return sparse.csr_array(_regressions(parameters, width))

        penalties = tuple(map(Penalty, names, np.eye(width)))
        limits = np.tile(_REGRESSION, (width * (width - 1) // 2, 1))
        return Diagonalised(directions, penalties, Coupling(root, limits))

    def describe(self) -> str:
        return (
            f"random, {self.right.width} correlated effects, {self.left.size:,} levels"
        )


def _regressions(parameters: Array, width: int) -> Array:
    matrix = np.eye(width)
    matrix[np.tril_indices(width, -1)] = -np.sinh(np.log(parameters))
    return matrix


def covariance_with_slopes(lam: Array) -> tuple[Array, Array]:
    """That of `Correlated` effects over the scale, from their λ and their coupling.

    Also returns its derivative by the log of each, as (len(lam), width, width).
    """
    width = int(np.sqrt(2 * len(lam)))
    lower = np.linalg.inv(_regressions(lam[width:], width))
    covariance = lower / lam[:width] @ lower.T
    halves = [-np.outer(c, c) / (2 * v) for c, v in zip(lower.T, lam, strict=False)]
    for a, b, value in zip(*np.tril_indices(width, -1), lam[width:], strict=True):
        halves.append(np.cosh(np.log(value)) * np.outer(lower[:, a], covariance[b]))
    return covariance, np.array([half + half.T for half in halves])


def covariance_parameters(root: Array) -> Array:
    """The `lam` that give the covariance root @ root.T."""
    lower = np.transpose(np.linalg.qr(root.T, mode="r"))
    coefficients = -np.linalg.inv(lower / lower.diagonal())[
        np.tril_indices(len(root), -1)
    ]
    return np.r_[lower.diagonal() ** -2, np.exp(np.arcsinh(coefficients))]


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
        one_coupling = one.coupling

        def root(parameters: Array) -> sparse.csr_array:
            block = one_coupling.root(parameters).toarray()
            blocks = (
                np.tile(block, (count, 1, 1)),
                np.arange(count),
                np.arange(count + 1),
            )
            return sparse.csr_array(sparse.bsr_array(blocks))

        return Diagonalised(directions, penalties, one_coupling._replace(root=root))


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

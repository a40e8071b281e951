"""Coordinates in which every penalty is diagonal and no two terms overlap.

Terms overlap where their unpenalised parts can stand in for each other: each curve
holds a constant, and `bbs(x)` holds `bols(x)`. The intercept comes first, then the
linear terms, then curves, then surfaces. Each gives up what those before it can fit,
and becomes orthogonal to that over the rows. So a plain curve is centred. These
are the side conditions of Wood (2017, sections 5.4.1 and 5.6.3).
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gamboost._types import Array
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import dense
from gamboost.learners.penalties import Penalty
from gamboost.reml.algebra.cholesky import Root
from gamboost.reml.algebra.gram import Assembler
from gamboost.reml.algebra.joint_design import JointDesign
from gamboost.reml.algebra.penalty_table import Penalties, active

_OVERLAP = 1e-10  # the share of a direction's square below which nothing is left of it
INTERCEPT = -1  # in place of a term's position


@dataclass(frozen=True, eq=False)
class Coordinates:
    """θ = Zβ. `matrix` takes the first coordinates to the entries of θ at `mixed`.

    `kept`, (len(θ), q), does so for the others, and is sparse. The columns of `aliased`
    change neither the fit nor the penalty. Only a constraint can tell them apart, as a
    bound does a constant that moves to the intercept.
    """

    matrix: Array
    blocks: list[tuple[slice, Array]]  # its rows and entries, term by term
    mixed: Array
    kept: Any
    terms: Array  # the term of each coordinate
    aliased: Array  # (len(θ), any)
    aliased_terms: Array  # the term that gave up each

    def expand(self, beta: Array) -> Array:
        """Zβ, for one vector of coordinates or for a column of them per fit."""
        theta = np.zeros((len(self.aliased), *beta.shape[1:]))
        count = self.matrix.shape[1]
        if len(beta) > count:
            theta = self.kept @ beta[count:]
        theta[self.mixed] = self.matrix @ beta[:count]
        return theta

    def reduce(self, score: Array) -> Array:
        """Z'u: a gradient by θ as one by the coordinates."""
        return np.concatenate([self.matrix.T @ score[self.mixed], self.kept.T @ score])

    def columns(self, index: Array) -> Array:
        """Some columns of Z."""
        return self.expand(1.0 * (np.arange(len(self.terms))[:, None] == index))

    def expand_root(self, root: Root) -> Root:
        """The root of the covariance of θ, from that of β."""
        spread = root.spread
        spread = None if spread is None else self.kept @ spread[self.matrix.shape[1] :]
        return Root(self.expand(root.dense), root.levels, spread)


class _Taken:
    """The unpenalised directions that earlier terms have taken, made orthonormal."""

    def __init__(self, gram: Array, ignored: Array | float) -> None:
        self._gram, self._left, self._count = gram, gram - ignored, 0
        self._basis = np.zeros(gram.shape, order="F")

    def claim(self, rows: Array, free: Array) -> tuple[Array, Array, Array]:
        """Split directions in the rows `rows` into new ones and aliased ones.

        Also returns all that the data see of them, orthonormal.
        """
        gram, basis = self._gram[rows], self._basis[:, : self._count]
        free = free / np.linalg.norm(free, axis=0)
        sizes, rotation = np.linalg.eigh(free.T @ gram[:, rows] @ free)
        known = sizes > _OVERLAP * sizes.max(initial=0)
        seen = free @ rotation[:, known] / np.sqrt(sizes[known])
        products = self._left[:, rows] @ seen
        shared = basis.T @ products
        left, turn = np.linalg.eigh(seen.T @ products[rows] - shared.T @ shared)
        rest = -basis @ (shared @ turn)
        rest[rows] += seen @ turn
        new = left > _OVERLAP
        first, self._count = self._count, self._count + new.sum()
        self._basis[:, first : self._count] = rest[:, new] / np.sqrt(left[new])
        unseen = np.zeros((len(basis), (~known).sum()))
        unseen[rows] = free @ rotation[:, ~known]
        return seen @ turn[:, new], np.hstack([rest[:, ~new], unseen]), seen


def precedence(term: Term) -> tuple[bool, int]:
    return not term.basis.parametric().all(), len(term.basis.variables)


def _rough(penalties: Sequence[Penalty]) -> Any:
    """Which directions are penalised for their roughness."""
    return np.any([p.diagonal for p in penalties if not p.selects], axis=0)


def identify(
    design: JointDesign,
    assembler: Assembler,
    cases: Array,
    *,
    intercepts: list[int],
    ignored: sparse.csr_array | None,
    last: Collection[int] = (),
) -> tuple[Coordinates, Penalties]:
    """W holds the `cases`. With T `ignored`, the loss cannot see T'T of X'WX.

    The terms that come `last` get only what the others leave.
    """
    terms, mixed = design.terms, assembler.explicit
    gram = assembler.gram([cases] * design.predictors, {}).dense
    absorbed = None if ignored is None else ignored[:, mixed]
    taken = _Taken(gram, 0.0 if absorbed is None else (absorbed.T @ absorbed).toarray())
    place = np.searchsorted(mixed, np.arange(design.size))
    diagonalised = [active(term) for term in terms]
    blocks: list[tuple[int, Array, Array]] = []  # a term, its rows and its directions
    aliased: list[tuple[int, Array]] = []
    # For each coordinate of a term, its position among the term's directions, or -1.
    widths = zip(assembler.implicit_terms, assembler.widths, strict=True)
    origins = {j: np.arange(width) for j, width in widths}
    blind: dict[int, Array] = {}  # the directions in which the data can see no bend
    for k in intercepts:
        new, _, _ = taken.claim(np.array([k]), np.ones((1, 1)))
        blocks.append((INTERCEPT, np.array([k]), new))
    for j in sorted(range(len(terms)), key=lambda j: (j in last, precedence(terms[j]))):
        if j in origins:
            continue
        rows = place[design.slices[j]]
        directions = dense(diagonalised[j].directions, len(rows))
        rough = _rough(diagonalised[j].penalties)
        penalised = np.broadcast_to(rough, directions.shape[1])
        new, given_up, seen = taken.claim(rows, directions[:, ~penalised])
        curved = directions[:, penalised]
        products = gram[np.ix_(rows, rows)] @ curved
        before, shared = np.einsum("ij,ij->j", curved, products), seen.T @ products
        curved = curved - seen @ shared
        left = before - np.einsum("ij,ij->j", shared, shared)
        blind[j] = np.flatnonzero(penalised)[left <= 1e-13 * before.max(initial=0)]
        blocks.append((j, rows, np.hstack([new, curved])))
        origins[j] = np.r_[np.full(new.shape[1], -1), np.flatnonzero(penalised)]
        aliased += [(j, column) for column in given_up.T]

    owners = [j for j, _, block in blocks for _ in block.T]
    matrix, at = np.zeros((len(mixed), len(owners))), 0
    for _, rows, block in blocks:
        matrix[rows, at : at + block.shape[1]] = block
        at += block.shape[1]
    runs = [(slice(rows[0], rows[-1] + 1), block) for _, rows, block in blocks]
    of_kept = [np.full(len(origins[j]), j) for j in assembler.implicit_terms]
    of_all = np.concatenate([np.array(owners, int), *of_kept])
    placed, unseen = [], np.zeros(len(of_all), bool)
    for j in range(len(terms)):
        if not diagonalised[j].penalties:
            continue
        index = np.full(len(of_all), -1)
        index[of_all == j] = origins[j]
        unseen |= np.isin(index, blind.get(j, ()))
        line = 1.0 * ((of_all == j) & (index < 0))
        placed += [
            (j, penalty._replace(diagonal=line) if penalty.selects else penalty)
            for penalty in diagonalised[j].take(index)
        ]
    idle = np.zeros((design.size, len(aliased)))
    idle[mixed] = np.reshape([column for _, column in aliased], (-1, len(mixed))).T
    couplings = {j: diagonalised[j].coupling for j in assembler.implicit_terms}
    givers = np.array([j for j, _ in aliased], dtype=int)
    return (
        Coordinates(matrix, runs, mixed, assembler.directions, of_all, idle, givers),
        Penalties(terms, placed, of_all, couplings, unseen),
    )

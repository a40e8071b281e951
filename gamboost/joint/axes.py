"""Coordinates in which every penalty is diagonal and no two terms overlap.

Terms overlap where their unpenalised parts can stand in for each other: each curve
holds a constant, and `bbs(x)` holds `bols(x)`. The intercept comes first, then the
linear terms, then curves, then surfaces. Each gives up what those before it can fit,
and becomes orthogonal to that over the rows. So a plain curve is centred.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.joint.design import Information, JointDesign
from gamboost.learners.basis import Spectrum, dense
from gamboost.learners.term import Term

_OVERLAP = 1e-10  # the share of a direction's square below which nothing is left of it
INTERCEPT = -1  # in place of a term's position


class Penalty(NamedTuple):
    term: int
    name: str
    lam: float  # NaN if it is to be chosen


@dataclass(frozen=True, eq=False)
class Axes:
    """θ follows from coordinates β: `matrix` times the first, and the sparse term's.

    The columns of `spare` change neither the fit nor the penalty. Only a constraint
    can tell them apart, as a bound does a constant that moves to the intercept.
    """

    design: JointDesign
    matrix: Array
    terms: Array  # the term of each coordinate
    penalties: list[Penalty]
    strengths: Array  # penalties × coordinates
    spare: Array
    spare_terms: Array  # the term that gave up each

    def expand(self, beta: Array) -> Array:
        """θ, for one vector of coordinates or for a column of them per fit."""
        theta, count = (
            np.zeros((self.design.size, *beta.shape[1:])),
            self.matrix.shape[1],
        )
        theta[self.design.dense] = self.matrix @ beta[:count]
        theta[self.design.diagonal] = beta[count:]
        return theta

    def reduce(self, score: Array) -> Array:
        """A gradient by θ as one by the coordinates."""
        first = self.matrix.T @ score[self.design.dense]
        return np.concatenate([first, score[self.design.diagonal]])

    def information(self, gram: Information) -> Information:
        z = self.matrix
        return Information(z.T @ gram.dense @ z, gram.cross @ z, gram.diagonal)


class _Taken:
    """The unpenalised directions that earlier terms have taken, made orthonormal."""

    def __init__(self, gram: Array, absorbed: Array) -> None:
        self._gram, self._left, self._count = gram, gram - absorbed, 0
        self._basis = np.zeros(gram.shape, order="F")

    def claim(self, own: Array, free: Array) -> tuple[Array, Array, Array]:
        """Split directions in the rows `own` into new ones and spare ones.

        Also returns all that the data see of them, orthonormal.
        """
        gram, basis = self._gram[own], self._basis[:, : self._count]
        free = free / np.linalg.norm(free, axis=0)
        sizes, rotation = np.linalg.eigh(free.T @ gram[:, own] @ free)
        known = sizes > _OVERLAP * sizes.max(initial=0)
        seen = free @ rotation[:, known] / np.sqrt(sizes[known])
        products = self._left[:, own] @ seen
        shared = basis.T @ products
        left, turn = np.linalg.eigh(seen.T @ products[own] - shared.T @ shared)
        rest = -basis @ (shared @ turn)
        rest[own] += seen @ turn
        new = left > _OVERLAP
        first, self._count = self._count, self._count + new.sum()
        self._basis[:, first : self._count] = rest[:, new] / np.sqrt(left[new])
        unseen = np.zeros((len(basis), (~known).sum()))
        unseen[own] = free @ rotation[:, ~known]
        return seen @ turn[:, new], np.hstack([rest[:, ~new], unseen]), seen


def _precedence(term: Term) -> tuple[bool, int]:
    return not term.basis.parametric().all(), len(term.basis.variables)


def _penalties(j: int, term: Term, spectrum: Spectrum) -> tuple[list[Penalty], Array]:
    """A term's penalties that penalise something, and their strengths."""
    lam = spectrum.weights * (np.nan if term.lam is None else term.lam)
    (kept,) = np.nonzero((lam != 0) & spectrum.strengths.any(axis=1))
    return [Penalty(j, spectrum.names[m], lam[m]) for m in kept], spectrum.strengths[
        kept
    ]


def find_axes(
    design: JointDesign,
    terms: Sequence[Term],
    gram: Array,
    *,
    intercepts: range,
    absorbed: Array,
) -> Axes:
    """`gram` is X'WX without the sparse term. The loss ignores its `absorbed` part."""
    taken, size = _Taken(gram, absorbed), len(design.dense)
    place = np.searchsorted(design.dense, np.arange(design.size))
    blocks: list[tuple[int, Array, Array]] = []  # a term, its rows and its directions
    penalties: dict[int, tuple[list[Penalty], Array]] = {}
    spare: list[tuple[int, Array]] = []
    for k in intercepts:
        new, _, _ = taken.claim(np.array([k]), np.ones((1, 1)))
        blocks.append((INTERCEPT, np.array([k]), new))
    for j in sorted(range(len(terms)), key=lambda j: _precedence(terms[j])):
        spectrum = terms[j].basis.spectrum()
        found, strengths = penalties[j] = _penalties(j, terms[j], spectrum)
        if j == design.sparse_term:
            continue
        own, penalised = place[design.slices[j]], strengths.any(axis=0)
        directions = dense(spectrum.directions, len(own))
        new, given_up, seen = taken.claim(own, directions[:, ~penalised])
        curved = directions[:, penalised]
        curved = curved - seen @ (seen.T @ gram[np.ix_(own, own)] @ curved)
        blocks.append((j, own, np.hstack([new, curved])))
        penalties[j] = (
            found,
            np.pad(strengths[:, penalised], ((0, 0), (new.shape[1], 0))),
        )
        spare += [(j, column) for column in given_up.T]

    owners = np.array([j for j, _, block in blocks for _ in block.T], dtype=int)
    matrix, at = np.zeros((size, len(owners))), 0
    for _, own, block in blocks:
        matrix[own, at : at + block.shape[1]] = block
        at += block.shape[1]
    owners = np.append(owners, np.full(len(design.diagonal), design.sparse_term or 0))
    listed = [penalty for j in sorted(penalties) for penalty in penalties[j][0]]
    rows = [row for j in sorted(penalties) for row in penalties[j][1]]
    strengths = np.zeros((len(listed), len(owners)))
    for m, (penalty, row) in enumerate(zip(listed, rows, strict=True)):
        strengths[m, owners == penalty.term] = row
    idle = np.zeros((design.size, len(spare)))
    idle[design.dense] = np.reshape([column for _, column in spare], (-1, size)).T
    givers = np.array([j for j, _ in spare], dtype=int)
    return Axes(design, matrix, owners, listed, strengths, idle, givers)

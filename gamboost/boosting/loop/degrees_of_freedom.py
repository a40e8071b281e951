"""Smoothing parameters from degrees of freedom, and each learner's natural axes.

With G = X'WX and A = G + lam K there is a matrix V with V'AV = I and V'GV diagonal
(the Demmler-Reinsch basis). Along its columns a penalised fit is z = V'b, and the
fall in the residual sum of squares is a weighted sum of squares of z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gamboost._native import kernel
from gamboost._types import Array
from gamboost._uncompiled import runnable
from gamboost.learners.bases.term import Term, about
from gamboost.learners.basis import dense
from gamboost.learners.constraints import Constraints

_RANK_TOLERANCE = 1e-10
# A direction that the data do not see may still be needed to keep a shape. This is
# the least that moving along it costs.
_LEAST_COST = 1e-8
_END_STIFFNESS = 1e6
# On large data a fixed penalty would give way, so it grows with trace(G).
_END_STIFFNESS_PER_CASE = 1e3


@dataclass(frozen=True, eq=False)
class Learner:
    """A base-learner as arrays; `learners.basis.Basis` explains each."""

    size: int
    transform: Array | None
    penalty: Array
    nullity: int
    df: float | None
    lam: float | None
    stiffness: Array | None
    constraints: Constraints | None
    initial: Array

    @classmethod
    def of(cls, term: Term) -> "Learner":
        basis = term.basis
        with about(term.label):
            return cls(
                size=basis.size,
                transform=basis.transform(),
                penalty=basis.penalty(),
                nullity=basis.nullity,
                df=term.df,
                lam=term.lam,
                stiffness=basis.stiffness(),
                constraints=basis.constraints(),
                initial=basis.initial(),
            )


class Axes(NamedTuple):
    """For each learner of a group: V' in terms of B, diag(V'GV), lam and df."""

    matrix: Array
    shrinkage: Array
    lam: Array
    df: Array


class Group:
    """Learners of one shape, whose linear algebra is done in one stacked call."""

    def __init__(self, members: Sequence[int], learners: Sequence[Learner]) -> None:
        alike = [learners[j] for j in members]
        self.members = np.array(members)
        self.diagonal = self.key(alike[0])[0]
        self._penalty = np.array(
            [m.penalty if self.diagonal else dense(m.penalty) for m in alike]
        )
        self._transform = None
        if alike[0].transform is not None:
            self._transform = np.array([m.transform for m in alike])
        self._nullity = np.array([m.nullity for m in alike])
        self._df = np.array([m.df or np.inf for m in alike])
        self._lam = np.array([np.nan if m.lam is None else m.lam for m in alike])
        self._constrained = np.array([m.constraints is not None for m in alike])
        self._stiffness = {
            k: m.stiffness for k, m in enumerate(alike) if m.stiffness is not None
        }

    @staticmethod
    def key(learner: Learner) -> tuple[bool, int, int, bool]:
        plain = learner.transform is None
        diagonal = learner.penalty.ndim == 1 and plain and learner.constraints is None
        return diagonal, learner.size, len(learner.penalty), plain

    def axes(self, gram: Array) -> Axes:
        if self._transform is not None:
            gram = _t(self._transform) @ gram @ self._transform
        diagonalise = self._diagonal_pencil if self.diagonal else self._pencil
        vectors, seen, penalised, scale, nullity = diagonalise(gram)
        seen[seen < _RANK_TOLERANCE] = 0.0
        lam = self._lam / scale
        runnable(_solve_df)(seen, penalised, self._df, nullity, lam)
        cost = seen + np.where(penalised > 0, lam[:, None] * penalised, 0.0)
        cost = np.where(self._constrained[:, None], np.maximum(cost, _LEAST_COST), cost)
        cost[(seen == 0) & ~self._constrained[:, None]] = np.inf
        shrinkage = seen / cost
        df = (shrinkage * (2 - shrinkage)).sum(axis=1)
        if self.diagonal:
            return Axes(vectors / np.sqrt(cost), shrinkage, lam * scale, df)
        vectors = vectors / np.sqrt(cost)[:, None, :]
        if self._transform is not None:
            vectors = self._transform @ vectors
        for k, ends in self._stiffness.items():
            weight = max(_END_STIFFNESS, _END_STIFFNESS_PER_CASE * np.trace(gram[k]))
            vectors[k], shrinkage[k] = _stiffen(vectors[k], shrinkage[k], weight * ends)
        return Axes(_t(vectors), shrinkage, lam * scale, df)

    def _diagonal_pencil(self, gram: Array) -> tuple[Array, ...]:
        scale = _ratio(gram.sum(axis=1), self._penalty.sum(axis=1))
        penalty = scale[:, None] * self._penalty
        total = np.maximum(gram + penalty, 1e-300)
        return total**-0.5, gram / total, penalty / total, scale, self._nullity

    def _pencil(self, gram: Array) -> tuple[Array, ...]:
        """Columns that make G and sK diagonal with sum I, though either be singular."""
        scale = _ratio(_trace(gram), _trace(self._penalty))
        penalty = scale[:, None, None] * self._penalty
        total = gram + penalty
        unit = _ratio(1.0, _diagonal(total))[:, :, None] ** 0.5
        sizes, vectors = np.linalg.eigh(unit * total * _t(unit))
        unknown = sizes < _RANK_TOLERANCE  # neither the data nor the penalty see these
        vectors = unit * vectors / np.sqrt(np.where(unknown, 1.0, sizes))[:, None, :]
        # Marking them with -1 keeps them apart in the second rotation, and first.
        marks = unknown[:, :, None] * np.eye(len(sizes.T))
        seen, rotation = np.linalg.eigh(_t(vectors) @ gram @ vectors - marks)
        vectors = vectors @ rotation
        penalised = np.maximum((vectors * (penalty @ vectors)).sum(axis=1), 1e-300)
        nullity = np.maximum(self._nullity - unknown.sum(axis=1), 0)
        free = np.arange(len(sizes.T))[::-1] < nullity[:, None]
        penalised[free | (seen < -0.5)] = 0.0
        return vectors, seen, penalised, scale, nullity


def _t(stack: Array) -> Array:
    return stack.swapaxes(1, 2)


def _diagonal(stack: Array) -> Array:
    return stack.diagonal(axis1=1, axis2=2)


def _trace(stack: Array) -> Array:
    return _diagonal(stack).sum(axis=1)


def _ratio(top: Array | float, bottom: Array) -> Array:
    return np.where((top > 0) & (bottom > 0), top / bottom, 1.0)


def _stiffen(vectors: Array, shrinkage: Array, penalty: Array) -> tuple[Array, Array]:
    """The axes after adding a further penalty to A."""
    sizes, rotation = np.linalg.eigh(vectors.T @ penalty @ vectors)
    rotation = rotation / np.sqrt(1 + sizes.clip(0))
    shrinkage, second = np.linalg.eigh(rotation.T * shrinkage @ rotation)
    return vectors @ rotation @ second, shrinkage


@kernel
def _solve_df(
    seen: Array, penalised: Array, df: Array, nullity: Array, lam: Array
) -> None:
    """Fill each NaN in `lam` so that trace(2S - S²) is `df`, by safeguarded Newton."""
    for j in range(len(lam)):
        if not np.isnan(lam[j]):
            continue
        rank = 0
        for value in seen[j]:
            rank += value > 0
        if df[j] >= rank or df[j] <= nullity[j]:
            lam[j] = 0.0 if df[j] >= rank else np.inf
            continue
        low, high, log_lam = -200.0, 200.0, 0.0
        for _ in range(200):
            excess, slope, value = -df[j], 0.0, np.exp(log_lam)
            for k in range(seen.shape[1]):
                if seen[j, k] > 0:
                    share = seen[j, k] / (seen[j, k] + value * penalised[j, k])
                    excess += share * (2 - share)
                    slope += 2 * share * (1 - share) ** 2
            low, high = (log_lam, high) if excess > 0 else (low, log_lam)
            if abs(excess) <= 1e-13 * slope or high - low < 1e-13:
                break
            log_lam += excess / slope
            if not low < log_lam < high:
                log_lam = (low + high) / 2
        lam[j] = np.exp(log_lam)

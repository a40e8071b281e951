"""The penalties of all terms, on the coordinates, and their smoothing parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.learners.penalties import Diagonalised, Penalty
from gamboost.learners.term import Term

_NORMAL_REACH = 1.0


class Prior(NamedTuple):
    """Minus twice the log prior density of the γ, with its derivatives by log(lam)."""

    value: float
    gradient: Array
    hessian: Array


def active(term: Term) -> Diagonalised:
    """A term's directions, with those of its penalties that penalise something.

    One that may shrink to nothing has another on the rest (Marra and Wood, 2011).
    """
    found = term.basis.diagonalised()
    kept = [p for p in found.penalties if term.lam != 0 and p.diagonal.any()]
    if term.shrinkable and kept and (rest := ~found.penalised(term.basis.size)).any():
        kept.append(Penalty("line", 1.0 * rest, selects=True))
    return found._replace(penalties=tuple(kept))


class Penalties:
    """The diagonal of S, (p,), as a function of a vector `lam` of positive parameters.

    That has the λ of each penalty, in the order of the terms. The exp(γ) of any
    penalties with a `variation` follow.
    """

    def __init__(
        self, terms: Sequence[Term], placed: Sequence[tuple[int, Penalty]], size: int
    ) -> None:
        """`placed` has each penalty, on all `size` coordinates, after its term."""
        self.count = len(placed)
        self.strengths = np.reshape([p.diagonal for _, p in placed], (self.count, size))
        self.penalised = self.strengths.any(axis=0)
        self.roughness = self.strengths[[not p.selects for _, p in placed]]
        self.is_local = [p.local for _, p in placed]
        varying = [
            (m, row)
            for m, (_, p) in enumerate(placed)
            for row in (() if p.variation is None else p.variation)
        ]
        # For each parameter: its penalty, its term, and ∂ log s / ∂ log parameter.
        self._owners = np.array([*range(self.count), *(m for m, _ in varying)], int)
        self.terms = np.array([j for j, _ in placed], int)[self._owners]
        self._loadings = (
            np.vstack([self.strengths > 0, *(row for _, row in varying)]) * 1.0
        )
        self.is_gamma = np.arange(len(self.terms)) >= self.count
        self._together = self._owners[:, None] == self._owners
        self.free = np.array([terms[j].lam is None for j in self.terms], bool)
        self.free[: self.count] &= self.strengths.any(
            axis=1
        )  # other terms took its part
        self.given = np.ones(len(self.terms))  # read only where not free
        self.given[: self.count] = [p.weight * (terms[j].lam or 1) for j, p in placed]

    def hold(self, terms: list[int], lam: Array) -> None:
        """Fix the parameters of these terms at their values in `lam`."""
        held = np.isin(self.terms, terms)
        self.given[held], self.free[held] = lam[held], False

    def parts(self, lam: Array) -> Array:
        """The diagonal of each penalty, as (penalties, p)."""
        found = lam[: self.count, None] * self.strengths
        if self.is_gamma.any():
            gammas = self._together[: self.count] * self.gammas(lam)
            found *= np.exp(gammas @ self._loadings)
        return found

    def slopes(self, lam: Array) -> Array:
        """∂S / ∂ρ for each ρ = log(lam), as (parameters, p)."""
        return self.parts(lam)[self._owners] * self._loadings

    def bends(self, slopes: Array, g: Array) -> Array:
        """Σⱼ gⱼ ∂²Sⱼⱼ / ∂ρ∂ρ', as (parameters, parameters)."""
        return (slopes * g) @ self._loadings.T * self._together

    def gammas(self, lam: Array) -> Array:
        """Each γ, and 0 in the place of each λ."""
        return np.log(lam) * self.is_gamma

    def prior(self, lam: Array) -> Prior:
        """For the γ of each penalty it is 2c(r - 1), with r² = 1 + γ'γ / c.

        That is γ'γ near 0, as for a standard normal, and grows only linearly further
        out, so that a sharp feature can have what it needs. It is convex throughout.
        """
        gammas = self.gammas(lam)
        r = np.sqrt(1 + self._together @ gammas**2 / _NORMAL_REACH)
        pull = gammas / r
        hessian = np.diag(self.is_gamma / r)
        hessian -= np.outer(pull / r, pull) * self._together / _NORMAL_REACH
        return Prior(
            2 * _NORMAL_REACH * (r[: self.count] - 1).sum(), 2 * pull, 2 * hessian
        )

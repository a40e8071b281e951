"""A boosting problem: everything about a fit but its weights and its length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.engine.design import ArrayDesign
from gamboost.engine.selection import Candidates
from gamboost.families import numerics
from gamboost.families.distributions import Distribution
from gamboost.families.links import LINKS

# The share of a transformation's starting slope that no step may take away.
_LEAST_SLOPE = 0.01


class Fit(NamedTuple):
    """The start value of each predictor, and all coefficients end to end."""

    start: Array
    coef: Array


def as_case_weights(weights: Array) -> Array:
    """Weights that are not all whole are scaled to sum to the number of rows in use."""
    if (weights == np.round(weights)).all():
        return weights
    return weights * (np.count_nonzero(weights) / weights.sum())


@dataclass(frozen=True, eq=False)
class Problem:
    """One set of candidates and one offset for each of the family's predictors."""

    predictors: tuple[Candidates, ...]
    offsets: tuple[Array | None, ...]
    family: Any
    y: Array
    nu: float = np.nan
    start: Array | None = None  # if given, for every resample

    def __sizeof__(self) -> int:
        """Roughly the bytes to send; Dask reads this."""
        return self.y.nbytes * sum(len(p.learners) + 1 for p in self.predictors)

    @cached_property
    def bounds(self) -> list[int]:
        """Predictor k has the coefficients bounds[k]:bounds[k + 1]."""
        return [0, *np.cumsum([p.design.bounds[-1] for p in self.predictors]).tolist()]

    def begin(self, rows: Array, weights: Array) -> Fit:
        """The model before its first iteration, for the given rows in the bag."""
        coef = np.concatenate([p.initial for p in self.predictors])
        return Fit(
            self._find_start(rows, weights, coef) if self.start is None else self.start,
            coef,
        )

    def _find_start(self, rows: Array, weights: Array, coef: Array) -> Array:
        y, offsets = (
            self.y[rows],
            self.link(Fit(np.zeros(len(self.predictors)), coef), rows),
        )
        if isinstance(self.family, Distribution):
            return self.family._start(y, weights, offsets)
        plain = self.offsets[0] is None and not coef.any()
        return np.array(
            [self.family.start(y, weights, None if plain else offsets[0])], float
        )

    def _baseline(self, start: Array, k: int, rows: Array) -> Array:
        offset = self.offsets[k]
        return (
            np.full(len(rows), start[k]) if offset is None else start[k] + offset[rows]
        )

    def link(self, fit: Fit, rows: Array) -> tuple[Array, ...]:
        """The value of each predictor in some rows."""
        values = []
        for k, predictor in enumerate(self.predictors):
            f, coef = (
                self._baseline(fit.start, k, rows),
                fit.coef[self.bounds[k] : self.bounds[k + 1]],
            )
            bounds = predictor.design.bounds
            for j in np.flatnonzero(np.add.reduceat(coef != 0, bounds[:-1])).tolist():
                f = predictor.design.advance(
                    j, rows, coef[bounds[j] : bounds[j + 1]], f
                )
            values.append(f)
        return tuple(values)

    def newton_step(self, rows: Array, weights: Array) -> float:
        """One over the loss's mean curvature at the start."""
        if isinstance(self.family, Distribution):
            return 1.0  # its gradients come scaled
        y, (f,) = self.y[rows], self.link(self.begin(rows, weights), rows)
        return self.family._tuned(y, weights, f)._newton_step(y, weights, f)

    def slack(self, margins: dict[int, Array], start: Array) -> dict[int, Array]:
        """How far each learner may use up the margins by which its rows now hold."""
        return margins


@dataclass(frozen=True, eq=False, kw_only=True)
class TransformationProblem(Problem):
    """A problem on observations × thresholds, whose start is a curve in the response.

    The last constraint rows of each learner are its slopes in the response, at each
    point of its hull. Only their sum over the start and all learners must keep its
    sign, so the learners share one margin.
    """

    response: Array
    sites: Array  # the response values that the start's coefficients stand for
    hull_sizes: tuple[int, ...]

    def _find_start(self, rows: Array, weights: Array, coef: Array) -> Array:
        """Between the marginal distribution and the normal one with its moments."""
        y = self.response[rows]
        centre = numerics.mean(y, weights)
        spread = np.sqrt(numerics.mean((y - centre) ** 2, weights)) or np.ptp(
            self.sites
        )
        below = np.bincount(
            np.searchsorted(self.sites, y), weights, len(self.sites) + 1
        ).cumsum()
        marginal = LINKS[self.family.link].quantile(
            (below[:-1] + 0.5) / (below[-1] + 1)
        )
        return -(0.9 * marginal + 0.1 * (self.sites - centre) / spread)

    def _baseline(self, start: Array, k: int, rows: Array) -> Array:
        design, offset = self.predictors[0].design, self.offsets[0]
        assert isinstance(design, ArrayDesign)
        shift = np.zeros(len(rows)) if offset is None else offset[rows]
        return shift[:, None] + design.grid_basis @ start

    def slack(self, margins: dict[int, Array], start: Array) -> dict[int, Array]:
        count = len(start) - 1
        slopes = {
            j: m[-self.hull_sizes[j] * count :].reshape(-1, count)
            for j, m in margins.items()
        }
        least = {j: own.min(axis=0) for j, own in slopes.items()}
        shared = sum(least.values()) - (1 - _LEAST_SLOPE) * np.diff(start)
        return {
            j: np.concatenate(
                [margins[j][: -own.size], (own + shared - least[j]).ravel()]
            )
            for j, own in slopes.items()
        }

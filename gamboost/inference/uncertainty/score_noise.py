"""How each resample moves the score of a joint fit.

It is X'(cu + e), where c is the relative change in each row's weight, u are the scores
that `leverage` leaves to resample, and e is the noise that it adds. A pass over the
rows for each resample would be slow if they are many. The rows of a group are then
summed only once. Independent rows add up to a normal score, whose covariance one pass
gives.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._progress import ProgressBar, in_steps
from gamboost._types import Array
from gamboost.inference.uncertainty import leverage
from gamboost.inference.uncertainty.group_leverage import of_groups
from gamboost.linalg.batches import batches
from gamboost.reml.solver.solution import Solution

_MANY_ROWS = 10_000
_WIDTH = 40  # about so many entries has a row of the design


class Resamples(NamedTuple):
    """The model's weights, those of each resample, and any groups and strata.

    If the `folds` are random, `of_units` has them for each group in place of each row,
    and `variances` are those of their relative changes in independent rows.
    """

    weights: Array
    folds: Sequence[Array] | Array
    units: Array | None
    strata: Array | None
    of_units: Sequence[Array] | None = None
    variances: Array | None = None


def _relative_change(fold: Array, weights: Array) -> Array:
    ratio = np.divide(fold, weights, np.zeros(len(weights)), where=weights > 0)
    return ratio * (weights.sum() / max(fold.sum(), 1e-300)) - 1


def _stretch(solution: Solution, resamples: Resamples) -> float:
    """What brings a user's folds to a bootstrap's spread, if they fall well short.

    Samples drawn within small strata do, and so do the folds of a cross-validation.
    """
    weights, folds, units, *_ = resamples
    weighting, factor = solution.problem.weighting, 1.0
    if isinstance(folds, np.ndarray):
        copies = weighting.copies if units is None else 1.0
        squares = (copies * _relative_change(fold, weights) ** 2 for fold in folds)
        variance = float(np.mean([each[weights > 0].mean() for each in squares]))
        factor = variance**-0.5 if 0 < variance < 0.8 else 1.0
    if isinstance(weighting.stated.scale, float):  # it may exceed the residuals'
        factor *= np.sqrt(max(solution.scale / (solution.dispersion or np.inf), 1))
    return factor


class _Sources:
    """The parts of the noise in the rows, for each of the turned predictors."""

    def __init__(self, solution: Solution, resamples: Resamples, roughly: bool) -> None:
        self._problem, self._resamples = solution.problem, resamples
        self._f = solution.free.derivatives.f
        self._stretch = _stretch(solution, resamples)
        self._at = at = leverage.Decorrelated(solution.free.derivatives)
        self._noises = [
            leverage.of_rows(solution, at, k, roughly)
            if resamples.units is None
            else of_groups(solution, at, k, resamples.units)
            for k in range(len(self._f))
        ]

    def _in_predictors(self, turned: list[Array]) -> list[Array]:
        return self._problem.working.widened(self._at.back(turned))

    def _only(self, k: int, values: Array) -> list[Array]:
        return self._in_predictors([values * (m == k) for m in range(len(self._f))])

    def _resampled(self) -> list[Array]:
        scores = [self._stretch * noise.scores for noise in self._noises]
        return self._in_predictors(scores)

    def by_passes(
        self, changes: Iterable[Array], rng: np.random.Generator
    ) -> Iterator[Array]:
        problem = self._problem
        for change in (self._stretch * change for change in changes):
            added = [noise.added @ noise.draw(rng) for noise in self._noises]
            pairs = zip(self._noises, added, strict=True)
            scores = [change * noise.scores + v for noise, v in pairs]
            if problem.working.loss.has_risk_sets:
                scores[0] += problem.working.reaction(self._f, change, added[0])
            sums = problem.design.transposed(self._in_predictors(scores))
            yield problem.coordinates.reduce(sums)

    def by_groups(
        self, folds: Sequence[Array], rng: np.random.Generator
    ) -> Iterator[Array]:
        """The same numbers, from each group's sum and that of each added column."""
        design = self._problem.design
        weights, units = self._resamples.weights, self._resamples.units
        assert units is not None
        count, totals = len(units), np.bincount(units, weights)
        members = sparse.csr_array((np.ones(count), (np.arange(count), units)))
        sources = [(members, self._resampled())]
        for k, noise in enumerate(self._noises):
            sources.append((noise.added, self._only(k, np.ones(count))))
        sums: list[Any] = [0] * len(sources)
        for part in in_steps("Sums of groups", batches(count, _WIDTH)):
            for m in range(design.predictors):
                rows = design.rows(m, np.arange(part.start, part.stop)).T
                for s, (columns, factors) in enumerate(sources):
                    weighted = sparse.diags_array(factors[m][part]) @ columns[part]
                    sums[s] += rows @ weighted
        for fold in folds:
            draws = [_relative_change(fold, totals)]
            draws += [noise.draw(rng) for noise in self._noises]
            score: Any = sum(map(operator.matmul, sums, draws))
            yield self._problem.coordinates.reduce(score)

    def by_covariance(
        self, variances: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        count, sds = len(self._f), np.sqrt(variances)
        sources = [[sds * values for values in self._resampled()]]
        for k, noise in enumerate(self._noises):
            sources.append(self._only(k, noise.added.diagonal()))

        def products(k: int, m: int) -> Array:
            return np.sum([source[k] * source[m] for source in sources], axis=0)

        mixed = {pair: products(*pair) for pair in combinations(range(count), 2)}
        gram = self._problem.gram([products(k, k) for k in range(count)], mixed).dense
        unit = np.sqrt(gram.diagonal().clip(1e-300))
        sizes, axes = np.linalg.eigh(gram / unit / unit[:, None])
        root = unit[:, None] * (axes * np.sqrt(sizes.clip(0))) @ axes.T
        for _ in range(len(self._resamples.folds)):
            yield root @ rng.standard_normal(len(root))


def score_noise(
    solution: Solution,
    resamples: Resamples,
    rng: np.random.Generator,
    moves: Array | None = None,
) -> Array:
    """How each resample moves the score, as coordinates × resamples, in `moves`."""
    problem, count = solution.problem, len(resamples.folds)
    weights, folds, _, _, of_units, variances = resamples
    if len(weights) < _MANY_ROWS:
        of_units = variances = None
    rowwise = not problem.working.loss.has_risk_sets
    at_once = rowwise and solution.free.fit.factor.root.levels is None
    sources = _Sources(solution, resamples, roughly=at_once and variances is not None)
    if variances is not None and at_once:
        columns = sources.by_covariance(variances, rng)
    elif variances is not None:  # normal changes are quicker to draw than counts
        sds = np.sqrt(variances)
        changes = (sds * rng.standard_normal(len(sds)) for _ in range(count))
        columns = sources.by_passes(changes, rng)
    elif of_units is not None and rowwise:
        columns = sources.by_groups(of_units, rng)
    else:
        columns = sources.by_passes((_relative_change(f, weights) for f in folds), rng)
    moves = np.empty((len(solution.free.beta), count)) if moves is None else moves
    with ProgressBar("Bootstrap", count) as bar:
        for b, column in enumerate(columns):
            moves[:, b] = column
            bar.update()
    return moves

"""How each resample moves the score of a joint fit.

It is X'(cu + e), where c is the relative change in each row's weight, u are the scores
that `leverage` leaves to resample, and e is the noise that it adds. The rows of a
group are summed only once.
Independent rows add up to a normal score, whose covariance one pass gives.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gamboost._progress import ProgressBar, in_steps
from gamboost._types import Array
from gamboost.inference.uncertainty import leverage
from gamboost.inference.uncertainty.group_leverage import of_groups
from gamboost.linalg.batches import batches
from gamboost.reml.algebra.gram import Gram
from gamboost.reml.solver.solution import Solution

# From so many on, small leverages are found only roughly.
_MANY_ROWS, _MANY_ENTRIES = 10_000, 1_000_000
_WIDTH = 40  # about so many entries has a row of the design


class Resamples(NamedTuple):
    """The model's weights, those of each resample, and any groups and strata.

    If the `folds` are random, `of_units` has them for each group in place of each row.
    They are `plain` if they draw from all rows alike, one by one.
    """

    weights: Array
    folds: Sequence[Array] | Array
    units: Array | None
    strata: Array | None
    of_units: Sequence[Array] | None = None
    is_plain: bool = False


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


class ScoreNoise:
    """It keeps the parts of the noise in the rows, for each turned predictor."""

    def __init__(self, solution: Solution, resamples: Resamples) -> None:
        self._solution, self._problem = solution, solution.problem
        self._resamples, self._f = resamples, solution.free.derivatives.f
        self._is_rowwise = not solution.problem.working.loss.has_risk_sets
        self._is_dense = solution.free.fit.factor.root.levels is None
        rows, columns = len(resamples.weights), len(solution.free.beta)
        is_large = rows >= _MANY_ROWS or rows * columns >= _MANY_ENTRIES
        roughly = is_large and self._is_rowwise and self._is_dense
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

    def _by_passes(
        self, changes: Iterable[Array], rng: np.random.Generator
    ) -> Iterator[Array]:
        problem = self._problem
        for change in (self._stretch * change for change in changes):
            added = [noise.added @ noise.draw(rng) for noise in self._noises]
            pairs = zip(self._noises, added, strict=True)
            scores = [change * noise.scores + v for noise, v in pairs]
            if not self._is_rowwise:
                beyond = scores[0] - change * self._at.scores[0]
                scores[0] += problem.working.reaction(self._f, change, beyond)
            sums = problem.design.transposed(self._in_predictors(scores))
            yield problem.coordinates.reduce(sums)

    def _by_groups(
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

    @cached_property
    def _of_rows(self) -> Gram:
        """The covariance of the score, if the rows are independent."""
        count, sds = len(self._f), self._problem.weighting.copies**-0.5
        sources = [[sds * values for values in self._resampled()]]
        for k, noise in enumerate(self._noises):
            sources.append(self._only(k, noise.added.diagonal()))

        def products(k: int, m: int) -> Array:
            return np.sum([source[k] * source[m] for source in sources], axis=0)

        mixed = {pair: products(*pair) for pair in combinations(range(count), 2)}
        gram = self._problem.gram([products(k, k) for k in range(count)], mixed)
        return gram if self._is_rowwise else self._within_risk_sets(gram, sds)

    def _within_risk_sets(self, gram: Gram, sds: Array) -> Gram:
        """With Lin and Wei's (1989) scores for all but the sparse terms."""
        design, coordinates = self._problem.design, self._problem.coordinates
        size, (noise,), (seen,) = len(gram.dense), self._noises, self._at.scores
        x = design.rows(0, np.arange(len(sds))) @ coordinates.columns(np.arange(size))
        means = leverage.risk_set_means(self._solution, x)
        scores = noise.scores[:, None] * x - (noise.scores - seen)[:, None] * means
        scores += self._problem.working.centring(self._f, x)
        scores *= self._stretch * sds[:, None]
        added = noise.added @ (x - means)
        cross = gram.cross.copy()
        for k in range(0 if self._is_dense else size):
            products = sds * noise.scores * scores[:, k] + noise.added @ added[:, k]
            cross[:, k] = coordinates.reduce(design.transposed([products]))[size:]
        return replace(gram, dense=scores.T @ scores + added.T @ added, cross=cross)

    def _by_covariance(self, rng: np.random.Generator) -> Iterator[Array]:
        gram = self._of_rows.dense
        # Where the data see nothing, the entries are mere rounding errors.
        unit = np.sqrt(
            gram.diagonal().clip(1e-12 * gram.diagonal().max(initial=0) + 1e-300)
        )
        sizes, axes = np.linalg.eigh(gram / unit / unit[:, None])
        root = unit[:, None] * (axes * np.sqrt(sizes.clip(0))) @ axes.T
        for _ in range(len(self._resamples.folds)):
            yield root @ rng.standard_normal(len(root))

    def _columns(self, rng: np.random.Generator) -> Iterator[Array]:
        weights, folds, _, _, of_units, is_plain = self._resamples
        if is_plain and self._is_dense:
            return self._by_covariance(rng)
        if is_plain:  # normal changes are quicker to draw than counts
            sds = self._problem.weighting.copies**-0.5
            changes = (sds * rng.standard_normal(len(sds)) for _ in range(len(folds)))
            return self._by_passes(changes, rng)
        if of_units is not None and self._is_rowwise:
            return self._by_groups(of_units, rng)
        return self._by_passes((_relative_change(f, weights) for f in folds), rng)

    def draw(self, rng: np.random.Generator, moves: Array) -> Array:
        """Fill `moves`, (p, resamples), with how each resample moves the score."""
        with ProgressBar("Bootstrap", moves.shape[1]) as bar:
            for b, column in enumerate(self._columns(rng)):
                moves[:, b] = column
                bar.update()
        return moves

    @cached_property
    def _of_groups(self) -> Array:
        shape = len(self._solution.free.beta), len(self._resamples.folds)
        return self.draw(np.random.default_rng(0), np.empty(shape)) / np.sqrt(shape[1])

    def covariance(self, influence: Array) -> Array:
        """That of the score times each column of `influence`, (p, k)."""
        if self._resamples.units is None:
            return influence.T @ self._of_rows.times(influence)
        draws = influence.T @ self._of_groups
        return draws @ draws.T

"""Replicates whose sample lacks a level, and so says nothing of its effect.

Boosting leaves such an effect at 0, which would drag its interval there. It gets the
value of another replicate that has the level, so its limits are those of the
replicates that know it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.binding.model import BoundModel
from gamboost.inputs.variables import EXPANDED
from gamboost.learners.basis import Basis
from gamboost.learners.compose import Product, Sum
from gamboost.learners.factor import Coded, Contrasts, Levels
from gamboost.learners.linear import Linear


class _Split(NamedTuple):
    """Each row's level, and the level that each of some coefficients needs."""

    of_rows: Array
    coefficients: Array
    needs: Array


def fill_absent(model: BoundModel, folds: Iterable[Array], coefs: Array) -> None:
    """Mend `coefs`, which has a column for each of the `folds`, in place."""
    splits = [*_of_terms(model), *_of_dummies(model)]
    counts = [max(s.of_rows.max(), s.needs.max()) + 1 for s in splits]
    seen = [
        [
            np.bincount(s.of_rows, fold, n) > 0
            for s, n in zip(splits, counts, strict=True)
        ]
        for fold in (folds if splits else ())
    ]
    rng, given = np.random.default_rng(0), coefs.copy()
    for k, split in enumerate(splits):
        present = np.array([own[k] for own in seen]).T
        for level in np.flatnonzero(present.any(axis=1) & ~present.all(axis=1)):
            rows = split.coefficients[split.needs == level, None]
            (lacking,) = np.nonzero(~present[level])
            donors = rng.choice(np.flatnonzero(present[level]), len(lacking))
            coefs[rows, lacking] = given[rows, donors]


def _leaves(basis: Basis, positions: Array) -> Iterator[tuple[Basis, Array]]:
    """Each leaf, with the positions of the coefficients that use each column."""
    if isinstance(basis, Sum):
        yield from _leaves(basis.left, positions[: basis.left.size])
        yield from _leaves(basis.right, positions[basis.left.size :])
    elif isinstance(basis, Product):
        grid = positions.reshape(basis.left.size, basis.right.size, -1)
        yield from _leaves(basis.left, grid.reshape(basis.left.size, -1))
        yield from _leaves(
            basis.right, grid.swapaxes(0, 1).reshape(basis.right.size, -1)
        )
    else:
        yield basis, positions


def _of_terms(model: BoundModel) -> Iterator[_Split]:
    columns = model.data("confint").columns
    for term, own in zip(model.terms, model.slices, strict=True):
        everything = np.arange(own.start, own.stop)
        for leaf, positions in _leaves(term.basis, everything[:, None]):
            # A level of an ordered factor or of a map borrows from its neighbours.
            alone = isinstance(leaf, Coded) or (
                isinstance(leaf, Contrasts)
                and (leaf.smoothing == "ridge" or not leaf.penalised)
            )
            if isinstance(leaf, Levels) and (alone or type(leaf) is Levels):
                codes, first = (
                    columns[leaf.variable.key],
                    len(leaf.variable.levels) - leaf.size,
                )
                needs = np.repeat(first + np.arange(leaf.size), positions.shape[1])
                yield _Split(codes, positions.ravel(), needs)
                if first:  # all its coefficients are contrasts with the first level
                    yield _Split(codes, everything, np.zeros(len(everything), int))
            elif isinstance(leaf, Linear):
                for variable, used in zip(
                    leaf.covariates, positions[leaf.intercept :], strict=True
                ):
                    x = columns[variable.key]
                    if (unusual := x != np.median(x)).mean() < 0.5:
                        yield _Split(
                            unusual.astype(np.intp), used, np.ones(len(used), int)
                        )


def _of_dummies(model: BoundModel) -> Iterator[_Split]:
    """In a linear model, a level without a column of its own is needed by them all."""
    columns, factors = model.data("confint").columns, defaultdict(list)
    for term, own in zip(model.terms, model.slices, strict=True):
        for variable in term.basis.variables:
            if variable.role == EXPANDED:
                factors[variable.sources].append((own.start, columns[variable.key]))
    for members in factors.values():
        positions, values = map(np.array, zip(*members, strict=True))
        marks = np.count_nonzero(values, axis=0)
        if marks.max() <= 1:  # only the reference level has no column
            yield _Split(marks.astype(np.intp), positions, 0 * positions)
            continue
        levels, codes = np.unique(values, axis=1, return_inverse=True)
        if levels.shape[1] <= len(positions) + 1:  # other contrasts, and no curve
            for level in range(levels.shape[1]):
                yield _Split(codes.ravel(), positions, 0 * positions + level)

"""Replicates whose sample lacks a level, and so says nothing of its effect.

Boosting leaves such an effect at 0, which would drag its interval there. It gets the
value of another replicate that has the level, so its limits are those of the
replicates that know it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gamboost._types import Array
from gamboost.data.variables import EXPANDED
from gamboost.learners.bases.factor import Contrasts, Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Product, Sum
from gamboost.learners.basis import Basis
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel
from gamboost.model.kinds.transformation_model import TransformationModel

Samples = Callable[[], Iterable[Array]]  # drawn anew, as all of them may not fit
_SWEEPS = 30


class _Split(NamedTuple):
    """Each row's level, and for each level the coefficients that need it."""

    of_rows: Array
    needing: Sequence[Array]
    floating: bool = False  # whether each has its own, so that all can move together


def fill_missing_levels(
    model: BoundModel, folds: Samples, replicates: Coefficients
) -> None:
    """Mend the replicates, which have a column for each of the `folds`, in place."""
    splits = [*_of_terms(model), *_of_dummies(model)]
    seen = [
        [np.bincount(s.of_rows, fold, len(s.needing)) > 0 for s in splits]
        for fold in (folds() if splits else ())
    ]
    original, rng = replicates.coef.copy(), np.random.default_rng(0)
    for k, split in enumerate(splits):
        present = np.array([sample[k] for sample in seen]).T
        if not present.all():
            for places, values in _donations(split, present, original, rng):
                replicates.coef[places] = values
    if not isinstance(model, TransformationModel):
        _keep_levels(model, folds, replicates.start, replicates.coef - original)


def _donations(
    split: _Split, present: Array, coefs: Array, rng: np.random.Generator
) -> Iterator[tuple[tuple[Array, Array], Array]]:
    """Where to put which values, for each level. `present` is levels × replicates."""
    common = np.zeros((1, coefs.shape[1]))
    if split.floating:
        common = _common_part(coefs[np.array(split.needing)], present)
    complete = present[present.any(axis=1)].all(axis=0)
    for rows, has in zip(split.needing, present, strict=True):
        if has.any() and not has.all():
            # A donor should lack no other level, unless that leaves too few of them.
            (able,) = np.nonzero(complete if 4 * complete.sum() > has.sum() else has)
            (lacking,) = np.nonzero(~has)
            donors = rng.choice(able, len(lacking))
            moved = common[:, lacking] - common[:, donors]
            yield (rows[:, None], lacking), coefs[rows[:, None], donors] + moved


def _common_part(values: Array, present: Array) -> Array:
    """What each replicate adds to all levels alike, as its start value leaves it to.

    `values` are levels × coefficients × replicates. This is their two-way fit.
    """
    seen, common = present[:, None, :], np.zeros(values.shape[1:])
    for _ in range(_SWEEPS):
        means = ((values - common) * seen).sum(axis=2) / np.maximum(seen.sum(axis=2), 1)
        common = ((values - means[..., None]) * seen).sum(axis=0) / seen.sum(axis=0)
    return common


def _keep_levels(
    model: BoundModel, folds: Samples, starts: Array, changes: Array
) -> None:
    """Let the start make up for what the changes do to the mean of each sample."""
    if not changes.any():
        return
    for b, fold in enumerate(folds()):
        if not changes[:, b].any():
            continue
        shares, at = fold / fold.sum(), 0
        for k, design in enumerate(model.designs):
            everyone = np.ones(len(design.bounds), bool)
            means = design.score(everyone, shares, np.ones(len(shares)))
            starts[k, b] -= means @ changes[at : at + len(means), b]
            at += len(means)


def _leaves(basis: Basis, positions: Array) -> Iterator[tuple[Basis, Array]]:
    """Each leaf, with the positions of the coefficients that use each column."""
    if isinstance(basis, Sum):
        yield from _leaves(basis.left, positions[: basis.left.size])
        yield from _leaves(basis.right, positions[basis.left.size :])
    elif isinstance(basis, Product):
        grid = positions.reshape(basis.left.size, basis.right.size, -1)
        yield from _leaves(basis.left, grid.reshape(basis.left.size, -1))
        swapped = grid.swapaxes(0, 1)
        yield from _leaves(basis.right, swapped.reshape(basis.right.size, -1))
    else:
        yield basis, positions


def _of_terms(model: BoundModel) -> Iterator[_Split]:
    columns = model.data("confint").columns
    for term, index in zip(model.terms, model.slices, strict=True):
        everything = np.arange(index.start, index.stop)
        for leaf, positions in _leaves(term.basis, everything[:, None]):
            if isinstance(leaf, Levels):
                codes, count = columns[leaf.variable.key], len(leaf.variable.levels)
                if isinstance(leaf, Contrasts) and leaf.constraints():
                    yield _Split(codes, [everything] * count)  # a part has no shape
                elif leaf.size < count:  # these are contrasts with the first level
                    yield _Split(codes, [everything, *positions])
                else:
                    shaped = term.basis.row_counts().constraints
                    yield _Split(codes, list(positions), floating=not shaped)
            elif isinstance(leaf, Linear):
                slopes = positions[leaf.intercept :]
                for variable, used in zip(leaf.covariates, slopes, strict=True):
                    x = columns[variable.key]
                    unusual = x != np.median(x)
                    if unusual.mean() < 0.5:
                        yield _Split(unusual.astype(np.intp), [used[:0], used])


def _of_dummies(model: BoundModel) -> Iterator[_Split]:
    """In a linear model, a level without a column of its own is needed by them all."""
    columns, factors = model.data("confint").columns, defaultdict(list)
    for term, index in zip(model.terms, model.slices, strict=True):
        for variable in term.basis.variables:
            if variable.role == EXPANDED:
                factors[variable.sources].append((index.start, columns[variable.key]))
    for members in factors.values():
        positions, values = map(np.array, zip(*members, strict=True))
        marks = np.count_nonzero(values, axis=0)
        if marks.max() <= 1:  # only the reference level has no column
            yield _Split(marks.astype(np.intp), [positions, positions[:0]])
            continue
        levels, codes = np.unique(values, axis=1, return_inverse=True)
        if levels.shape[1] <= len(positions) + 1:  # other contrasts, and no curve
            yield _Split(codes.ravel(), [positions] * levels.shape[1])

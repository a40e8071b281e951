"""The search for interactions of two variables, and the terms that fit them.

Each variable has a few centred, orthonormal features: polynomials in its ranks, or its
commonest levels. The products of two variables' features are scored against the
residuals, all pairs in one matrix product, much as in FAST (Lou and others, 2013).

A surface whose plainest sign is a product of two lines gets cubic margins and a penalty
on its bends. Any other may have a threshold, and gets broken lines and a penalty on its
slopes.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import null_space, qr
from scipy.special import chdtrc

from gamboost._types import Array, Columns
from gamboost.inference.significance import cauchy_combination
from gamboost.learners.bases.factor import Coded, Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.products import Product
from gamboost.learners.bases.restricted import ZeroMean
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.linalg.batches import batches
from gamboost.model.bound_model import BoundModel
from gamboost.reml.solver.solution import Solution

_DEGREE, _LEVELS = 5, 8  # the most features of a number and of a factor
_MOST_LEVELS = 60  # of a factor in a pair
_GENTLE_KNOTS, _KNOTS = 4, 6  # of a margin; twice as many beside at most three values


class Pair(NamedTuple):
    mains: tuple[int, int]  # the positions of the two main effects
    p_value: float
    is_gentle: bool


def can_pair(model: BoundModel) -> list[int]:
    """The first main effect of each variable, unless some term gives it a shape."""
    shaped = {
        name
        for term in model.terms
        if term.basis.row_counts().constraints or term.is_anchored
        for variable in term.basis.variables
        for name in variable.sources
    }
    mains: dict[tuple[int, tuple[str, ...]], int] = {}
    for j, term in enumerate(model.terms):
        basis = term.basis
        if not isinstance(basis, Spline | Linear | Levels) or len(basis.variables) != 1:
            continue
        (variable,) = basis.variables
        if shaped.isdisjoint(variable.sources) and len(variable.levels) <= _MOST_LEVELS:
            mains.setdefault((model.owners[j], variable.sources), j)
    return list(mains.values())


def _features(x: Array, is_factor: bool, weights: Array) -> Array:
    if is_factor:
        common = np.argsort(-np.bincount(x, weights), kind="stable")[:_LEVELS]
        columns = 1.0 * (x[:, None] == common)
    else:
        ranks = pd.Series(x).rank(pct=True).to_numpy() * 2 - 1
        columns = np.polynomial.legendre.legvander(ranks, _DEGREE)[:, 1:]
    shares = weights / weights.sum()
    columns = columns - shares @ columns
    upper = qr(np.sqrt(shares)[:, None] * columns, mode="economic")[1]
    count = np.cumprod(np.abs(upper.diagonal()) > 1e-7).sum()
    return columns[:, :count] @ np.linalg.inv(upper[:count, :count])


def screen(model: BoundModel, solution: Solution, mains: list[int]) -> list[Pair]:
    """For each two of the `mains`, which all belong to one predictor."""
    at, k = solution.free.derivatives, model.owners[mains[0]]
    columns, weights = model.data("pairs=").columns, at.curvatures[k]
    variables = [model.terms[j].basis.variables[0] for j in mains]
    parts = [
        _features(np.asarray(columns[v.key]), v.is_factor, weights) for v in variables
    ]
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    # A few large residuals must not pass for an interaction.
    squares = at.scores[k] ** 2 / solution.problem.weighting.copies
    factors = at.scores[k], squares, solution.score_variances(weights)
    scores, seen, expected = sums = np.zeros((3, ends[-1], ends[-1]))
    for rows in batches(len(weights), ends[-1]):
        features = np.hstack([part[rows] for part in parts])
        for total, factor, x in zip(
            sums, factors, (features, *[features**2] * 2), strict=True
        ):
            total += (x.T * factor[rows]) @ x
    z_squared = scores**2 / np.maximum(seen, expected).clip(1e-300)
    (used,) = np.nonzero(sizes := np.diff(ends))
    owners = np.repeat(np.arange(len(mains)), sizes)
    orders, tails = np.arange(ends[-1]) - ends[owners], []
    for most in (1, 2, _LEVELS):  # the first feature of each, two of them, and all
        members = 1.0 * ((owners == used[:, None]) & (orders < most))
        counts = members.sum(axis=1)
        tails.append(chdtrc(np.outer(counts, counts), members @ z_squared @ members.T))
    p_values, gentle = cauchy_combination(tails), tails[0] <= np.min(tails, axis=0)
    return [
        Pair((mains[used[a]], mains[used[b]]), p_values[a, b], gentle[a, b])
        for a, b in combinations(range(len(used)), 2)
    ]


def pair_term(model: BoundModel, pair: Pair) -> Term:
    """A pure interaction: each margin has the mean 0, so main effects stay whole."""
    mains, (a, b) = (
        [model.terms[j].basis for j in pair.mains],
        model.covariates(pair.mains),
    )
    columns = {v.key: np.asarray(model.data("pairs=").columns[v.key]) for v in (a, b)}
    knots = _GENTLE_KNOTS if pair.is_gentle else _KNOTS
    if min(len(np.unique(x)) for x in columns.values()) <= 3:
        knots *= 2
    left, right = (_margin(main, knots, pair.is_gentle, columns) for main in mains)
    label = f"ti({a.expression}, {b.expression})"
    return Term(label, Product(left, right), shrinkable=True, implied=True)


def _margin(main: Basis, knots: int, is_gentle: bool, columns: Columns) -> Basis:
    (variable,) = main.variables
    x = columns[variable.key]
    if variable.is_factor:
        coding = null_space(np.bincount(x, minlength=len(variable.levels))[None])
        names = tuple(f"{variable.name}[{k}]" for k in range(coding.shape[1]))
        return Coded(variable, coding, names, penalised=True)
    if isinstance(main, Spline) and main.cyclic:
        cycle = Spline(variable, main.breaks, cyclic=True).resized(knots + 2, columns)
        return ZeroMean.of(cycle, columns)
    ends, count = np.array([variable.low, variable.high]), len(np.unique(x))
    spline = Spline(variable, ends, hold=True, open_knots=True, on_ranks=True)
    spline = replace(spline.resized(min(knots, count - 2), columns), open_knots=False)
    if count == 2 or not is_gentle:
        spline = replace(spline, degree=1, order=1)
    return ZeroMean.of(spline, columns)

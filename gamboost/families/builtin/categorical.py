"""Responses that are labels. `y` holds the position of each among the `levels`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import expit, logit, softmax

from gamboost._errors import DataError, listing
from gamboost._types import Array
from gamboost.families import numerics
from gamboost.families.compiled import constants, loops
from gamboost.families.compiled.addresses import Compiled
from gamboost.families.compiled.elementary import logistic
from gamboost.families.distributions import Dispersion
from gamboost.families.family import Distribution
from gamboost.families.likelihood import Likelihood, LikelihoodObjective
from gamboost.families.links import LINKS
from gamboost.families.loss import Information, Predictors
from gamboost.families.parameters import PROBABILITIES, Parameter


@dataclass(frozen=True)
class Categorical(Distribution):
    """A fit fills in the `levels` from the response."""

    levels: tuple[Any, ...] = field(default=(), repr=False, compare=False)


class _CategoricalLoss(Likelihood):
    def __init__(self, family: Categorical) -> None:
        super().__init__(family)
        self.levels = family.levels

    @property
    def compiles(self) -> bool:
        return True

    @property
    def outputs(self) -> Sequence[Any]:
        return self.levels

    def with_levels(self, levels: tuple[Any, ...]) -> Categorical:
        return replace(self.family, levels=levels)

    def _counts(self, y: Array, weights: Array) -> Array:
        return np.bincount(y.astype(np.intp), weights, len(self.levels))

    def _shares(self, y: Array, weights: Array) -> Array:
        """A level that a resample lacks gets half a case."""
        counts = self._counts(y, weights)
        counts[counts == 0] = 0.5
        return counts / counts.sum()

    def probabilities(
        self, y: Array, weights: Array, f: Predictors, dispersion: Dispersion
    ) -> tuple[Array, Array]:
        by_level = np.array(self.responses(f))
        observed = y.astype(np.intp), np.arange(len(y))
        upper = by_level.cumsum(axis=0)[observed]
        return upper - by_level[observed], upper

    def check(self, y: Array, weights: Array, name: str) -> None:
        counts = self._counts(y, weights)
        if empty := [self.levels[k] for k in np.flatnonzero(counts == 0)]:
            raise DataError(
                f"The level(s) {listing(empty)} of the response {name!r} occur only in "
                "rows of weight 0. Drop those rows."
            )


class _OrdinalObjective(LikelihoodObjective):
    @cached_property
    def compiles(self) -> bool:
        """Only `PropOddsLoss.climb` keeps a place for a level that the bag lacks."""
        seen = np.bincount(self.y[: self.inbag].astype(np.intp), self.weights)
        return self.loss.compiles and np.count_nonzero(seen) == len(self.loss.outputs)

    @cached_property
    def _compiled(self) -> Compiled:
        codes = [loops.ordinal, None, constants.thresholds]
        thresholds = np.zeros(len(self.loss.constants))
        return self._compile(codes, self.y, thresholds, outputs=3)


class PropOddsLoss(_CategoricalLoss):
    response_type = "ordinal"
    has_level = False
    parameters = (
        Parameter(
            "",
            LINKS["logit"],
            "log odds of a higher level",
            "odds ratio of a higher level",
        ),
    )
    objective = _OrdinalObjective

    @property
    def constants(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"{a}|{b}" for a, b in pairwise(self.levels))

    def responses(self, f: Predictors) -> Predictors:
        # The thresholds of a bootstrap replicate may cross around a rare level.
        below = np.sort([expit(threshold - f[0]) for threshold in f[1:]], axis=0)
        return list(np.diff(below, axis=0, prepend=0, append=1))

    def _interval(self, y: Array, f: Predictors) -> tuple[Array, Array]:
        """The thresholds below and above each row's level, less its predictor."""
        cuts = np.array(np.broadcast_arrays(-np.inf, *f[1:], np.inf))
        k = y.astype(np.intp)
        if cuts.ndim == 1:  # the same thresholds in all rows
            return cuts[k] - f[0], cuts[k + 1] - f[0]
        rows = np.arange(len(y))
        return cuts[k, rows] - f[0], cuts[k + 1, rows] - f[0]

    def variable_part(self, y: Array, f: Predictors) -> Array:
        a, b = self._interval(y, f)
        return logistic(a)[0] + logistic(-b)[0] - np.log(-np.expm1(a - b))

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        a, b = self._interval(y, f)
        lower, higher, apart = expit(a), expit(-b), 1 / np.expm1(b - a)
        by_thresholds = (
            (y == k - 1) * (higher + apart) - (y == k) * (lower + apart)
            for k in range(1, len(f))
        )
        return [lower - higher, *by_thresholds]

    def information(self, y: Array, f: Predictors) -> Information:
        a, b = self._interval(y, f)
        at_a, at_b = expit(a) * expit(-a), expit(b) * expit(-b)
        apart = 1 / np.expm1(b - a)
        information, tie = {(0, 0): at_a + at_b}, apart * (1 + apart)
        for k in range(1, len(f)):
            under, over = y == k - 1, y == k
            information[0, k] = -(under * at_b + over * at_a)
            information[k, k] = (under | over) * tie - information[0, k]
            if k > 1:
                information[k - 1, k] = -tie * under
        return information

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        below = self._shares(y, weights).cumsum()[:-1]
        return [0.0, *logit(below) + numerics.mean(offset, weights)]

    def climb(
        self, y: Array, weights: Array, f: Predictors, free: range, steps: int
    ) -> Array:
        """A level that a resample lacks gets half a case, to keep its place."""
        absent = np.flatnonzero(self._counts(y, weights) == 0)
        if len(absent):
            middle = np.full(len(absent), numerics.mean(f[0], weights))
            y, f = np.r_[y, absent], [np.r_[f[0], middle], *f[1:]]
            weights = np.r_[weights, np.full(len(absent), 0.5)]
        return super().climb(y, weights, f, free, steps)

    def residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        """P(a lower level) - P(a higher level), after Li and Shepherd (2012)."""
        return self.gradients(y, f)[0]


@dataclass(frozen=True)
class PropOdds(Categorical):
    """The proportional odds model for an ordered factor, or for whole numbers.

    P(Y <= level) is the logistic function of that level's threshold less the predictor,
    so a larger effect means a higher level. `params` ends with the thresholds, and a
    prediction has a column of probabilities for each level.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"x": [1, 2, 3, 4, 5, 6], "grade": [0, 1, 0, 2, 1, 2]}
    >>> list(gb.gam("grade ~ bols(x)", data, gb.PropOdds()).params.index)
    ['x', '0|1', '1|2']
    """

    _loss_type = PropOddsLoss


class _MultinomialObjective(LikelihoodObjective):
    @cached_property
    def _compiled(self) -> Compiled:
        count = self._predictors
        return self._compile([loops.multinomial], self.y, [count], outputs=count)


class MultinomialLoss(_CategoricalLoss):
    response_type = "nominal"
    least_information = 0.01, 0.01
    objective = _MultinomialObjective

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        parameters = []
        for level in self.levels[1:]:
            pair = f"of {level} to {self.levels[0]}"
            words = f"log odds {pair}", f"odds ratio {pair}"
            parameters.append(Parameter(str(level), LINKS["logit"], *words))
        return tuple(parameters) or (PROBABILITIES["logit"],)

    def responses(self, f: Predictors) -> Predictors:
        return list(softmax([0 * f[0], *f], axis=0))

    def variable_part(self, y: Array, f: Predictors) -> Array:
        odds = np.array([0 * f[0], *f])
        odds -= odds.max(axis=0)
        observed = odds[y.astype(np.intp), np.arange(len(y))]
        return np.log(np.exp(odds).sum(axis=0)) - observed

    def gradients(self, y: Array, f: Predictors) -> list[Array]:
        return [(y == k) - p for k, p in enumerate(self.responses(f))][1:]

    def information(self, y: Array, f: Predictors) -> Information:
        p, size = self.responses(f)[1:], range(len(f))
        return {(k, m): p[k] * ((k == m) - p[m]) for k in size for m in size[k:]}

    def first_guess(self, y: Array, weights: Array, offset: Array) -> list[float]:
        shares = self._shares(y, weights)
        return list(np.log(shares[1:] / shares[0]))

    def off_the_edge(self, start: Array, offsets: Array) -> Array:
        return start.clip(-12 - offsets, 12 - offsets)

    def residuals(self, y: Array, weights: Array, f: Predictors) -> Array:
        """One less the probability of the level that was seen."""
        return -np.expm1(-self.value(y, f))


@dataclass(frozen=True)
class Multinomial(Categorical):
    """The multinomial logit model for a factor.

    Each level but the first has its own copy of the terms, for its log odds against the
    first. A shape holds for each of these log odds, and not for the probabilities. A
    prediction has a column of probabilities for each level.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"x": [1, 2, 3, 4, 5, 6], "way": ["bus", "car", "foot"] * 2}
    >>> gb.gam("way ~ bols(x)", data, gb.Multinomial()).terms
    ['car: bols(x)', 'foot: bols(x)']
    """

    _loss_type = MultinomialLoss

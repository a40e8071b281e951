"""Models of a whole conditional distribution, and those for location and scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gamboost._errors import FitError, FormulaError, check_choice, listing
from gamboost._types import Array
from gamboost.families.distributions import Dispersion, is_discrete, z_scores
from gamboost.families.family import loss_of
from gamboost.families.loss import Predictors
from gamboost.formula.parser import response_parts, split
from gamboost.learners.bases.term import CONSTANT
from gamboost.model.bound_model import BoundModel
from gamboost.model.response import read_response
from gamboost.model.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class DistributionModel(BoundModel):
    def evaluate(self, f: Predictors, method: str, x: Array) -> Array:
        """The distribution's cdf, ppf, zscore or pdf, for counts the probability."""
        distribution = self.distribution(f, self.loss, Dispersion())
        if method == "zscore":
            return z_scores(distribution, x)
        if method == "pdf" and is_discrete(distribution):
            method = "pmf"
        return getattr(distribution, method)(x)


@dataclass(frozen=True, eq=False, repr=False)
class LocationScaleModel(DistributionModel):
    @classmethod
    def from_formula(
        cls, formula: Mapping[str, str] | str, family: Any, source: Source
    ) -> Self:
        names = loss_of(family).names
        if isinstance(formula, Mapping):
            formulas = dict(formula)
        else:
            formulas = dict.fromkeys(names, formula)
        for name in formulas:
            check_choice("parameter", name, names, FormulaError)
        halves = [
            split(formulas.get(name, "~ 1"), needs_response=False) for name in names
        ]
        responses = {left for left, _ in halves if left}
        if len(responses) != 1:
            raise FormulaError(
                f"The formulas must name one response, not "
                f"{listing(responses) or 'none'}. "
                "Write {'mu': 'y ~ bbs(x)', 'sigma': '~ bbs(x)'}."
            )
        (left,) = responses
        parsed = [source.parse(right) for _, right in halves]
        if not isinstance(formula, Mapping):  # an exposure scales the mean alone
            parsed[1:] = [replace(side, offsets=()) for side in parsed[1:]]
        sides = source.build(parsed, response_parts(left)[1])
        sides = [(terms or [CONSTANT], offsets) for terms, offsets in sides]
        response = read_response(left, family, source.reader)
        return cls.of(source, formulas, family, sides=sides, response=response)


def check_points(method: str, values: Any) -> Array:
    name, need = ("q", "from 0 to 1") if method == "ppf" else ("y", "without NaN")
    try:
        points = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        points = np.array([np.nan])
    out_of_range = method == "ppf" and (np.abs(points - 0.5) > 0.5).any()
    if np.isnan(points).any() or out_of_range:
        raise FitError(f"{name} must be a number or a list of numbers, {need}.")
    return points

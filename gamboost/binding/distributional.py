"""Models of a whole conditional distribution, and those for location and scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gamboost._errors import FitError, FormulaError, check_choice, listing
from gamboost._types import Array
from gamboost.binding.model import BoundModel, Points, Statistics
from gamboost.binding.response import read_response
from gamboost.binding.source import Source
from gamboost.families.loss import Loss
from gamboost.formula.parser import parse_additive, response_parts, split
from gamboost.learners.term import CONSTANT
from gamboost.numerics.coefficients import Coefficients


@dataclass(frozen=True, eq=False, repr=False)
class DistributionModel(BoundModel):
    def distribution(self, at: Points, fit: Coefficients) -> Any:
        """An object with scipy's cdf, ppf and pdf or pmf, with a row for each point."""
        raise NotImplementedError

    def evaluate(self, method: str, at: Points, fit: Coefficients, x: Array) -> Array:
        """The distribution's cdf, ppf or pdf; for counts, that is the probability."""
        distribution = self.distribution(at, fit)
        if method == "pdf" and hasattr(getattr(distribution, "dist", None), "pmf"):
            method = "pmf"
        return getattr(distribution, method)(x)

    def statistics(self, fit: Coefficients) -> Statistics:
        data = self.data("llf")
        density = self.evaluate("pdf", self.rows(None)[1], fit, data.y[:, None])[:, 0]
        weights = data.weights * self.loss.sizes(data.y, data.precision)
        used = weights > 0
        with np.errstate(divide="ignore"):
            return Statistics(float(weights[used] @ np.log(density[used])))


@dataclass(frozen=True, eq=False, repr=False)
class LocationScaleModel(DistributionModel):
    @classmethod
    def from_formula(
        cls,
        formula: Mapping[str, str] | str,
        family: Any,
        source: Source,
        boosted: bool = True,
    ) -> Self:
        names = Loss(family).parameters
        given = (
            dict(formula)
            if isinstance(formula, Mapping)
            else dict.fromkeys(names, formula)
        )
        for name in given:
            check_choice("parameter", name, names, FormulaError)
        lefts, rights = zip(
            *(split(given.get(name, "~ 1"), needs_response=False) for name in names),
            strict=True,
        )
        if len(responses := set(filter(None, lefts))) != 1:
            raise FormulaError(
                f"The formulas must name one response, not "
                f"{listing(responses) or 'none'}. "
                "Write {'mu': 'y ~ bbs(x)', 'sigma': '~ bbs(x)'}."
            )
        (left,), parsed = responses, list(map(parse_additive, rights))
        if not isinstance(formula, Mapping):  # an exposure scales the mean alone
            parsed[1:] = [replace(side, offsets=()) for side in parsed[1:]]
        sides = source.build(parsed, response_parts(left)[1], boosted)
        sides = [(terms or [CONSTANT], own) for terms, own in sides]
        response = read_response(left, family, source.reader)
        return cls.of(source, given, family, sides=sides, response=response)

    def _responses(self, f: tuple[Array, ...]) -> tuple[Array, ...]:
        return self.family.response(f)

    def distribution(self, at: Points, fit: Coefficients) -> Any:
        return self.loss.distribution(*self.predicted(at, fit).T[:, :, None])

    def residuals(self, fit: Coefficients) -> Array:
        return self.data("resid").y - self.predicted(self.rows(None)[1], fit)[:, 0]


def check_points(method: str, given: Any) -> Array:
    name, need = ("q", "from 0 to 1") if method == "ppf" else ("y", "without NaN")
    try:
        points = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        points = np.array([np.nan])
    if np.isnan(points).any() or (
        method == "ppf" and (np.abs(points - 0.5) > 0.5).any()
    ):
        raise FitError(f"{name} must be a number or a list of numbers, {need}.")
    return points

"""Transformation models, in which each term is a product with the response."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array, Columns
from gamboost.binding.distributional import DistributionModel
from gamboost.binding.model import Points
from gamboost.boosting.problem import TransformationProblem
from gamboost.families.distributions import Dispersion
from gamboost.families.links import LINKS
from gamboost.families.loss import Loss, Predictors
from gamboost.families.transformation import Transformation
from gamboost.learners.basis import Basis
from gamboost.learners.compose import Product
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term
from gamboost.numerics.coefficients import Coefficients
from gamboost.numerics.design import ArrayDesign


@dataclass(frozen=True, eq=False, repr=False)
class TransformationModel(DistributionModel):
    spline: Spline
    thresholds: Array

    def covariate_basis(self, term: Term) -> Basis:
        assert isinstance(term.basis, Product)
        return term.basis.left

    @cached_property
    def boosting_problem(self) -> TransformationProblem:
        training, spline = self.data("Boosting"), self.spline
        grid = spline.evaluate(
            {spline.variable.key: self.thresholds}, np.eye(spline.size)
        )
        return TransformationProblem(
            self._candidates([ArrayDesign(self.designs[0], grid)]),
            training.offsets,
            self.family,
            np.where(training.y[:, None] <= self.thresholds, 1.0, -1.0),
            training.precision,
            response=training.y,
            sites=spline.sites(),
            hull_sizes=tuple(
                len(self.covariate_basis(term).hull()) for term in self.terms
            ),
        )

    def effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """Centred over the covariates, for each value of the response."""
        index, size = self.slices[position], self.spline.size
        effect = basis.evaluate(columns, coef[index])
        if not center or basis.multipliers:
            return effect
        means = self.overview.means[index.start // size : index.stop // size]
        average = np.tensordot(means, coef[index].reshape(-1, size, *coef.shape[1:]), 1)
        return effect - self.spline.held().evaluate(columns, average)

    def link(
        self, at: Points, fit: Coefficients, positions: Iterable[int] | None = None
    ) -> Predictors:
        """The spline coefficients of -h stand in for predictors."""
        total = np.add.outer(at.offsets[0], fit.start)
        for j in range(len(self.terms)) if positions is None else positions:
            coef = fit.coef[self.slices[j]].reshape(-1, fit.start.size)
            basis = self.covariate_basis(self.terms[j])
            total += basis.evaluate(at.columns, coef).reshape(total.shape)
        return list(total.swapaxes(0, 1))

    def distribution(
        self, f: Predictors, loss: Loss, dispersion: Dispersion
    ) -> Transformation:
        return Transformation(self.spline, -np.column_stack(f), LINKS[self.family.link])

    def predicted(self, f: Predictors, type: str = "response") -> Array:
        """The median."""
        if type != "response":
            raise FitError(
                f"A transformation model has no type={type!r}. Use cdf(), quantile() "
                "or effect()."
            )
        return self.evaluate(f, "ppf", np.array([0.5]))

    def typical(self, f: Predictors) -> Array:
        return self.predicted(f)

    def total_loss(self, y: Array, weights: Array, f: Predictors, loss: Loss) -> float:
        """Minus the log-likelihood, which is not the score that was boosted."""
        with np.errstate(divide="ignore"):
            return -float(weights @ np.log(self.evaluate(f, "pdf", y[:, None])[:, 0]))

    def linear_coefficients(
        self, fit: Coefficients, population: bool = False
    ) -> dict[str, Array]:
        return {}

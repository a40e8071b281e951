"""Transformation models, in which each term is a product with the response."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gamboost._errors import FitError
from gamboost._types import Array, Columns
from gamboost.binding.ctm_response import response_call, response_term, threshold_grid
from gamboost.binding.distributional import DistributionModel
from gamboost.binding.model import BoundModel, Points
from gamboost.binding.response import Response
from gamboost.binding.source import Source
from gamboost.families.distributions import Dispersion
from gamboost.families.links import LINKS
from gamboost.families.loss import Loss, Predictors
from gamboost.families.response_intervals import Intervals, WithAtoms, intervals_of
from gamboost.families.transformation import Transformation
from gamboost.formula.parser import split
from gamboost.learners.basis import Basis
from gamboost.learners.build import combine_with_response
from gamboost.learners.compose import Product
from gamboost.learners.conditional import Baseline, Conditional
from gamboost.learners.grouped import is_latent
from gamboost.learners.spline import Spline
from gamboost.learners.term import CONSTANT, Term
from gamboost.numerics.coefficients import Coefficients


@dataclass(frozen=True, eq=False, repr=False)
class TransformationModel(DistributionModel):
    spline: Spline
    thresholds: Array
    atoms: Array | None = None  # those of a joint fit, as `Intervals` has them

    @classmethod
    def from_formula(
        cls, formula: str, family: Any, source: Source, thresholds: Any = None
    ) -> Self:
        (left, right), boosted = split(formula), not source.is_joint
        call, parsed = response_call(left), source.parse(right)
        if source.is_joint:  # the response's spline has the constant in any case
            parsed = replace(parsed, intercept=True)
        ((terms, offsets),) = source.build([parsed], call.variables)
        if source.is_joint and not terms:
            terms = [CONSTANT]
        y, weights = source.reader.numbers(call.variables[0]), source.weights()
        response = response_term(call, source.reader, weights, boosted)
        spline = response.basis
        assert isinstance(spline, Spline)
        products = [combine_with_response(term, response, boosted) for term in terms]
        return cls.of(
            source,
            formula,
            family,
            sides=[(products, offsets)],
            response=(Response(spline.variable.name, variable=spline.variable), y),
            spline=spline,
            thresholds=threshold_grid(thresholds, y, weights, spline),
        )

    def for_saving(self, with_rows: bool) -> Self:
        """The thresholds serve boosting alone, and can be the responses themselves."""
        model = super().for_saving(with_rows)
        return model if with_rows else replace(model, thresholds=np.zeros(0))

    def is_shift(self, term: Term) -> bool:
        """Whether it leaves out the response, as a joint fit's random terms do."""
        return all(v.key != self.spline.variable.key for v in term.basis.variables)

    def covariate_basis(self, term: Term) -> Basis:
        if self.is_shift(term):
            return term.basis
        assert isinstance(term.basis, Product)
        return term.basis.left

    def _with_covariate_basis(self, term: Term, basis: Basis) -> Term:
        assert isinstance(term.basis, Product)
        return term.with_basis(replace(term.basis, left=basis))

    def _covariate_term(self, term: Term) -> Term:
        if self.is_shift(term):
            return term
        assert isinstance(term.basis, Product)
        lam = term.lam and term.lam * term.basis.weights[0]
        return replace(term, basis=term.basis.left, lam=lam)

    @property
    def joint_terms(self) -> list[Term]:
        plain = map(self._covariate_term, self.terms)
        pairs = zip(plain, self.terms, strict=True)
        return [a if is_latent(a.basis) else b for a, b in pairs]

    @property
    def takes_series(self) -> bool:
        return False

    def for_joint_fit(self) -> Self:
        """A random term only shifts h, or each level would need a whole curve."""
        plain = dict(enumerate(map(self._covariate_term, self.terms)))
        placed = BoundModel.for_joint_fit(self.with_terms(plain)).terms
        columns, terms = self.typical_rows(), self.joint_terms
        for j, term in enumerate(terms):
            if isinstance(product := term.basis, Product) and not self.is_shift(term):
                basis = Conditional.of(placed[j].basis, product, columns)
                terms[j] = replace(term, basis=basis)
        atoms = self.intervals.atoms if len(self.intervals.atoms) else None
        return replace(self.with_terms(dict(enumerate(terms))), atoms=atoms)

    @cached_property
    def baseline(self) -> Term:
        """What a joint fit adds to the terms. They know any lam on the left side."""
        spline, lam = self.spline, None
        for term in self.terms:
            if isinstance(term.basis, Product) and not self.is_shift(term):
                weight = term.basis.weights[1]
                lam = weight and (term.lam and weight * term.lam)
        basis = Baseline(spline.variable, spline.breaks, spline.degree)
        return Term(self.response.name, basis, lam=lam)

    @cached_property
    def intervals(self) -> Intervals:
        copies = self.weighting.copies * (self.weighting.cases > 0)
        return intervals_of(
            self.data("The joint fit").y, copies, self.spline.breaks[[0, -1]]
        )

    def split(self, theta: Array) -> Coefficients:
        """The baseline comes last, and is the start."""
        size = self.spline.size
        return Coefficients(theta[-size:], theta[1:-size])

    def effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """Centred over the covariates, for each value of the response."""
        if self.is_shift(self.terms[position]):
            effect = basis.evaluate(columns, coef[self.slices[position]])
            return effect - center * basis.is_centred * (
                self._means(position) @ coef[self.slices[position]]
            )
        index, size = self.slices[position], self.spline.size
        effect = basis.evaluate(columns, coef[index])
        if not center or basis.multipliers:
            return effect
        means = self._means(position)
        average = np.tensordot(means, coef[index].reshape(-1, size, *coef.shape[1:]), 1)
        return effect - self.spline.held().evaluate(columns, average)

    def _means(self, position: int) -> Array:
        sizes = [self.covariate_basis(term).size for term in self.terms]
        return np.split(self.overview.means, np.cumsum(sizes))[position]

    def link(
        self, at: Points, fit: Coefficients, positions: Iterable[int] | None = None
    ) -> Predictors:
        """The spline coefficients of -h stand in for predictors."""
        total = np.add.outer(at.offsets[0], fit.start)
        for j in range(len(self.terms)) if positions is None else positions:
            basis, coef = self.covariate_basis(self.terms[j]), fit.coef[self.slices[j]]
            part = basis.evaluate(at.columns, coef.reshape(basis.size, -1))
            width = 1 if self.is_shift(self.terms[j]) else self.spline.size
            total += part.reshape(len(total), width, *total.shape[2:])
        return list(total.swapaxes(0, 1))

    def moved_by(self, position: int) -> list[int]:
        return list(range(self.spline.size))

    def distribution(self, f: Predictors, loss: Loss, dispersion: Dispersion) -> Any:
        law = Transformation(self.spline, -np.column_stack(f), LINKS[self.family.link])
        return law if self.atoms is None else WithAtoms(law, self.atoms)

    def outputs(self, type: str = "response") -> list[Any]:
        if type != "response":
            raise FitError(
                f"A transformation model has no type={type!r}. Use cdf(), quantile() "
                "or effect()."
            )
        return [""]

    def predicted(self, f: Predictors, type: str = "response") -> Array:
        """The median."""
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

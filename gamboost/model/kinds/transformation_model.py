"""Transformation models, in which each term is a product with the response."""

import ast
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gamboost import _limits
from gamboost._errors import DataError, FitError, FormulaError, check_count
from gamboost._types import Array, Columns
from gamboost.data.reader import Reader
from gamboost.families import numerics
from gamboost.families.distributions import Dispersion
from gamboost.families.links import LINKS
from gamboost.families.loss import Loss, Predictors
from gamboost.families.response_intervals import Intervals, WithAtoms, intervals_of
from gamboost.families.transformed_distribution import Transformation
from gamboost.formula.parser import split
from gamboost.formula.specs import Call, read_term
from gamboost.formula.spelling import parse_expression
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.products import Product
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.learners.basis import Basis
from gamboost.learners.builders.build import build_term, combine_with_response
from gamboost.learners.builders.conditional import Baseline, Conditional
from gamboost.learners.constraints import Shape
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.kinds.distribution_model import DistributionModel
from gamboost.model.response import Response
from gamboost.model.source import Source

_RESPONSE_OPTIONS = {
    "knots",
    "boundary_knots",
    "degree",
    "differences",
    "df",
    "lam",
    "constraint",
}
_RESPONSE_DEFAULTS = {"knots": "10", "df": "10"}
_LINE = {("knots", "0"), ("degree", "1")}


def _response_call(left: str) -> Call:
    spec = read_term(parse_expression(left))
    call = spec if isinstance(spec, Call) else Call(left, "bmono", (left,), None, {})
    if (
        call.learner != "bmono"
        or len(call.expressions) > 1
        or call.options.keys() - _RESPONSE_OPTIONS
    ):
        raise FormulaError(
            f"The left side must be the response or bmono(response), not {left}. It "
            f"may have the options {', '.join(sorted(_RESPONSE_OPTIONS))}."
        )
    texts = dict(_RESPONSE_DEFAULTS)
    if {(name, ast.unparse(value)) for name, value in call.options.items()} >= _LINE:
        texts = {"differences": "1", "df": "2"}  # a line has no bend to penalise
    defaults = {name: parse_expression(text) for name, text in texts.items()}
    if "lam" in call.options:
        del defaults["df"]
    return replace(call, options=defaults | call.options)


def _response_term(call: Call, reader: Reader, weights: Array, boosted: bool) -> Term:
    """The response's spline; a number of knots is spread by `_spread`."""
    y = reader.numbers(call.variables[0])
    term = build_term(call, reader, boosted)
    spline = term.basis
    if (
        not isinstance(spline, Spline)
        or spline.shape.names != ("increasing",)
        or not spline.degree
    ):
        raise FormulaError(
            f"{call.label}: the response needs an increasing spline of degree 1 or "
            "more."
        )
    if np.ndim(reader.option(call.options["knots"])) == 0:
        has_ends = "boundary_knots" in call.options
        ends = spline.breaks[[0, -1]] if has_ends else _range(y, weights)
        spline = replace(spline, breaks=_spread(y, weights, ends, len(spline.breaks)))
    falling = Shape(("decreasing",), total=True)
    return replace(term, basis=replace(spline, shape=falling))


def _range(y: Array, weights: Array) -> Array:
    """The range without far outliers, which would draw the knots into a void."""
    low, median, high = (numerics.quantile(y, weights, p) for p in (0.01, 0.5, 0.99))
    reach = 3 * (high - low) or np.inf
    kept = y[(weights > 0) & (np.abs(y - median) <= reach)]
    if kept.min() == kept.max():
        raise DataError(
            "The response is constant in the rows that count. Check the weights."
        )
    return np.array([kept.min(), kept.max()])


def _spread(y: Array, weights: Array, ends: Array, count: int) -> Array:
    """Points halfway between evenly spaced ones and quantiles, for a skewed y."""
    y, weights = y[weights > 0].clip(*ends), weights[weights > 0]
    values, place = np.unique(np.r_[y, ends], return_inverse=True)
    mass = np.bincount(place, np.r_[weights, 0, 0])
    ranks = mass.cumsum() - mass / 2
    blend = (ranks - ranks[0]) / np.ptp(ranks) + (values - ends[0]) / np.ptp(ends)
    return np.interp(np.linspace(0, 2, count), blend, values)


def _threshold_grid(thresholds: Any, y: Array, weights: Array, spline: Spline) -> Array:
    ends = spline.breaks[[0, -1]]
    if np.ndim(thresholds) == 0:
        count = 2 * spline.size - spline.degree if thresholds is None else thresholds
        count = check_count("thresholds", count, 3, _limits.THRESHOLDS)
        values = np.unique(y.clip(*ends))
        return values if len(values) <= count else _spread(y, weights, ends, count)
    grid = np.unique(np.array(thresholds, dtype=float))
    inside = ((ends[0] <= grid) & (grid <= ends[1])).all()
    if not (3 <= len(grid) <= _limits.THRESHOLDS and inside):
        raise DataError(
            f"thresholds must be 3 to {_limits.THRESHOLDS} distinct values from "
            f"{ends[0]:g} to {ends[1]:g}. Widen that range with boundary_knots on the "
            "left side."
        )
    return grid


@dataclass(frozen=True, eq=False, repr=False)
class TransformationModel(DistributionModel):
    spline: Spline
    thresholds: Array
    atoms: Array | None = None  # those of a joint fit, as `Intervals` has them

    @classmethod
    def from_formula(
        cls, formula: str, family: Any, source: Source, thresholds: Any = None
    ) -> Self:
        left, right = split(formula)
        boosted = not source.is_joint
        call, parsed = _response_call(left), source.parse(right)
        if source.is_joint:  # the response's spline has the constant in any case
            parsed = replace(parsed, intercept=True)
        ((terms, offsets),) = source.build([parsed], call.variables)
        if source.is_joint and not terms:
            terms = [CONSTANT]
        y, weights = source.reader.numbers(call.variables[0]), source.weights()
        response = _response_term(call, source.reader, weights, boosted)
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
            thresholds=_threshold_grid(thresholds, y, weights, spline),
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

    def with_covariate_basis(self, term: Term, basis: Basis) -> Term:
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
        ends = self.spline.breaks[[0, -1]]
        return intervals_of(self.data("The joint fit").y, copies, ends)

    def split(self, theta: Array) -> Coefficients:
        """The baseline comes last, and is the start."""
        size = self.spline.size
        return Coefficients(theta[-size:], theta[1:-size])

    def effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """Centred over the covariates, for each value of the response."""
        index, size = self.slices[position], self.spline.size
        effect = basis.evaluate(columns, coef[index])
        if self.is_shift(self.terms[position]):
            mean = self._means(position) @ coef[index]
            return effect - mean if center and basis.is_centred else effect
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

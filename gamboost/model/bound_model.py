"""A formula bound to data: all of a fitted model but its coefficients."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import joblib
import numpy as np

from gamboost._errors import DataError, FitError, FormulaError
from gamboost._types import Array, Columns
from gamboost.data.bins import some_of_each
from gamboost.data.expressions import Memory
from gamboost.data.reader import Reader, Rows, read_rows
from gamboost.data.table import Table, align
from gamboost.data.variables import Variable, entangled
from gamboost.families.distributions import Dispersion
from gamboost.families.family import loss_of
from gamboost.families.loss import Loss, Predictors
from gamboost.formula.parser import response_parts, split
from gamboost.formula.specs import without_lag
from gamboost.formula.spelling import quote
from gamboost.learners.bases.grouped import Correlated, SubjectCurves
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.products import is_random
from gamboost.learners.bases.series import series_in
from gamboost.learners.bases.term import CONSTANT, Term, strata_in
from gamboost.learners.basis import INTERCEPT, Basis
from gamboost.learners.builders.by_factor import (
    beside_random_levels,
    lacks_first_level,
    with_first_level,
)
from gamboost.learners.builders.overlaps import hierarchical, without_intercept
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.dense import is_small
from gamboost.linalg.design import FixedDesign, RowDesign, design_of, joint_design_of
from gamboost.model.offsets import NOTHING, NewOffsets, check_exposures, check_offset
from gamboost.model.overview import Overview
from gamboost.model.response import Response, read_response, stratified
from gamboost.model.source import Side, Source
from gamboost.model.strata import with_strata
from gamboost.model.training import Training
from gamboost.model.traps import warn_of_time_on_both_sides
from gamboost.model.weights.folds import check_weights
from gamboost.model.weights.weighting import Stated, Weighting, repeats_rows, sizes_of

_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Predictor:
    """The terms and offsets of one parameter of the family."""

    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...]
    intercept: bool = True  # a joint fit can do without


class Points(NamedTuple):
    """Where to evaluate a model: encoded covariates, and each predictor's offset."""

    columns: Columns
    offsets: Sequence[Array]

    def part(self, rows: slice | Array) -> "Points":
        columns = {key: values[rows] for key, values in self.columns.items()}
        return Points(columns, [offset[rows] for offset in self.offsets])


@dataclass(frozen=True, eq=False, repr=False)
class BoundModel:
    """An additive model with one predictor; the other kinds are its subclasses."""

    formula: Any
    family: Any
    predictors: tuple[Predictor, ...]
    response: Response
    drivers: dict[str, Variable]  # the plain columns behind expressions
    memory: Memory
    weight_columns: tuple[str, ...]
    log_exposure: Variable | None  # only if a row's variance depends on it
    training: Training | None
    saved_overview: Overview | None

    @classmethod
    def of(
        cls,
        source: Source,
        formula: Any,
        family: Any,
        *,
        sides: Sequence[Side],
        response: tuple[Response, Array],
        **fields: Any,
    ) -> Self:
        """Put a model together, from the terms and offsets of each predictor."""
        if not any(terms for terms, _ in sides):
            raise FormulaError(
                f"The formula {formula!r} has no term to fit. Add one, such as bbs(x)."
            )
        reader = source.reader
        described, y = response
        family = loss_of(family).with_levels(described.labels)
        loss = loss_of(family)
        if source.strata and loss.has_risk_sets:
            described, y = stratified(described, y, source.strata[0], reader)
        elif source.strata:
            sides = with_strata(source, sides, y, loss)
        if loss.response_type == "nominal" and sides[0][1]:
            raise FormulaError(
                f"An offset cannot serve all levels of {family!r}. Remove it."
            )
        sides = [*sides, *[sides[0]] * (len(loss.names) - len(sides))]
        training = source.training(sides, y, loss)
        cases = training.weights * sizes_of(loss, training.y, training.precision)
        loss.check(training.y, cases, described.name)
        check_offset(loss, training, bool(source.exposure), sides[0][1])
        predictors = []
        for k, (terms, expressions) in enumerate(sides):
            offsets = tuple(reader.variable(e, "number") for e in expressions)
            intercept = source.keeps_intercept(k) or not loss.has_level
            kept = terms if intercept else without_intercept(terms)
            predictors.append(Predictor(tuple(kept), offsets, intercept))
        variables = [v for terms, _ in sides for t in terms for v in t.basis.variables]
        drivers = _drivers(variables, reader)
        raw = {v.key: reader.columns[v.key] for v in drivers.values()}
        if loss.response_type == "survival":
            warn_of_time_on_both_sides(sides[0][0], described.name, reader)
        return cls(
            formula=formula,
            family=family,
            predictors=tuple(predictors),
            response=described,
            drivers=drivers | _behind_lags(sides, drivers),
            memory=reader.memory,
            weight_columns=source.weight_columns(),
            log_exposure=source.variance_exposure(loss),
            training=replace(training, columns=training.columns | raw),
            saved_overview=None,
            **fields,
        )

    @classmethod
    def from_formula(cls, formula: str, family: Any, source: Source) -> Self:
        left, right = split(formula)
        parsed = source.parse(right)
        sides = source.build([parsed], response_parts(left)[1])
        if source.is_joint and parsed.intercept:
            sides = [(terms or [CONSTANT], offsets) for terms, offsets in sides]
        response = read_response(left, family, source.reader)
        return cls.of(source, formula, family, sides=sides, response=response)

    def __getstate__(self) -> dict[str, Any]:
        """Without the design, which is quick to rebuild, and the unused columns."""
        rebuilt = ("designs", "whole_design", "weighting")
        state = {k: v for k, v in vars(self).items() if k not in rebuilt}
        if self.training:
            used = {name for v in self.covariates() for name in v.sources}
            state["training"] = self.training.with_labels(used)
        portable = {  # so that lambdas pickle
            k: f and joblib.wrap_non_picklable_objects(f, keep_wrapper=False)
            for k, f in self.memory.own_functions.items()
        }
        return state | {"memory": replace(self.memory, own_functions=portable)}

    def for_saving(self, with_rows: bool) -> Self:
        """This model with all that it would otherwise compute from its rows."""
        if with_rows:
            return replace(self, saved_overview=self.overview)
        model, overview = self, self.overview.without_rows(self.covariates())
        if series_in(self.terms):
            bases = enumerate(term.basis.without_rows()[0] for term in self.terms)
            model = self.with_terms(
                {j: replace(self.terms[j], basis=b) for j, b in bases}
            )
        means = overview.means[self.saved_coefficients(with_rows)]
        return replace(
            model, training=None, saved_overview=replace(overview, means=means)
        )

    def saved_coefficients(self, with_rows: bool) -> Array | slice:
        """The positions of those that `for_saving` keeps."""
        if with_rows or not series_in(self.terms):
            return slice(None)
        pairs = zip(self.terms, self.slices, strict=True)
        return np.concatenate(
            [index.start + t.basis.without_rows()[1] for t, index in pairs]
        )

    def typical_rows(self) -> Columns:
        """The covariates of the rows that count, or of a sample of very many."""
        data = self.data("The joint fit")
        used = slice(None) if data.weights.all() else data.weights > 0
        return {key: some_of_each(x[used]) for key, x in data.columns.items()}

    def beyond_mboost(self) -> Self:
        """As all fits read it but boosting with a given mstop, which is mboost's.

        A factor `by` has an effect for every level, and whole weights are no repeats.
        """
        terms = dict(enumerate(self.terms))
        for k, predictor in enumerate(self.predictors):
            bases = list(map(self.covariate_basis, predictor.terms))
            first = self.owners.index(k) if bases else 0
            for j, basis in enumerate(bases, start=first):
                if lacks_first_level(basis, bases):
                    completed = with_first_level(basis)
                    terms[j] = self.with_covariate_basis(terms[j], completed)
        model = self if list(terms.values()) == self.terms else self.with_terms(terms)
        data = self.data("Fitting")
        if data.counted or not repeats_rows(data.weights):
            return model
        sampled = data.with_sampling_weights()
        return replace(model, training=sampled, saved_overview=None)

    def with_covariate_basis(self, term: Term, basis: Basis) -> Term:
        return term.with_basis(basis)

    def for_joint_fit(self) -> Self:
        """With open knots where they start. A chosen λ must not depend on any unit."""
        rows, columns = self.typical_rows(), self.data("The joint fit").columns
        terms = []
        for predictor in self.predictors:
            for term in hierarchical(predictor.terms, columns):
                basis = term.basis.with_placed_knots(rows)
                if term.lam is None:
                    basis = basis.free_of_units()
                placed = replace(term, basis=basis)
                terms.append(beside_random_levels(placed, predictor.terms, columns))
        same = all(a.basis is b.basis for a, b in zip(terms, self.terms, strict=True))
        return self if same else self.with_terms(dict(enumerate(terms)))

    @property
    def joint_terms(self) -> list[Term]:
        """Those that a joint fit would have, to judge its size by."""
        return self.terms

    @property
    def takes_series(self) -> bool:
        """Whether its joint fit can have an `ar1` term."""
        return not self.loss.quantile

    def only(self, positions: Sequence[int]) -> Self:
        """The model of some terms, on the same rows."""
        if len(positions) == len(self.terms):
            return self
        model = self.with_terms({j: self.terms[j] for j in sorted(positions)})
        sides = {}
        for name, predictor in zip(self.loss.names, model.predictors, strict=True):
            parts = [] if predictor.intercept else ["0"]
            parts += [term.label for term in predictor.terms]
            parts += [f"offset({v.name})" for v in predictor.offsets]
            if self.response.strata:
                parts.append(f"strata({self.response.strata.expression})")
            sides[name] = f"{self.response.name} ~ {' + '.join(parts)}"
        data = self.data("The joint fit")
        raw = [self.drivers.get(name) for v in model.covariates() for name in v.sources]
        keys = [v.key for v in (*model.covariates(), self.log_exposure, *raw) if v]
        columns = {key: data.columns[key] for key in keys if key in data.columns}
        training = replace(data, columns=columns or {"": data.weights})
        return replace(model, formula=sides.get("", sides), training=training)

    def with_terms(self, terms: dict[int, Term]) -> Self:
        """With these terms, each in the predictor of the old one at its position."""
        predictors = []
        for k, predictor in enumerate(self.predictors):
            own = tuple(term for j, term in terms.items() if self.owners[j] == k)
            predictors.append(replace(predictor, terms=own or (CONSTANT,)))
        return replace(self, predictors=tuple(predictors), saved_overview=None)

    @cached_property
    def loss(self) -> Loss:
        return loss_of(self.family)

    @cached_property
    def terms(self) -> list[Term]:
        return [term for predictor in self.predictors for term in predictor.terms]

    @cached_property
    def owners(self) -> list[int]:
        """The predictor that each term belongs to."""
        return [
            k for k, predictor in enumerate(self.predictors) for _ in predictor.terms
        ]

    @cached_property
    def labels(self) -> list[str]:
        pairs = zip(self.owners, self.terms, strict=True)
        return [self.qualified(k, term.label) for k, term in pairs]

    def moved_by(self, position: int) -> list[int]:
        """The entries of `link` that a random term's effect is added to."""
        return [self.owners[position]]

    def qualified(self, k: int, name: str) -> str:
        return f"{self.loss.names[k]}: {name}".removeprefix(": ")

    @cached_property
    def slices(self) -> list[slice]:
        """Where each term's coefficients lie among all."""
        sizes = [term.basis.size for term in self.terms]
        ends = np.cumsum([0, *sizes], dtype=np.int64).tolist()
        return list(map(slice, ends, ends[1:]))

    def split(self, theta: Array) -> Coefficients:
        """From one vector of the constants and then the terms' coefficients."""
        count = len(self.predictors) + len(self.loss.constants)
        return Coefficients(theta[:count], theta[count:])

    def covariate_basis(self, term: Term) -> Basis:
        return term.basis

    def covariates(self, positions: Iterable[int] | None = None) -> list[Variable]:
        terms = self.terms if positions is None else [self.terms[j] for j in positions]
        return [v for term in terms for v in self.covariate_basis(term).variables]

    def panel_groups(self, positions: list[int]) -> list[list[int]]:
        """The terms that a plot adds up in each panel."""
        return [[j] for j in positions]

    def lacks_rows(self, purpose: str) -> FitError:
        return FitError(
            f"{purpose} needs the training rows, and this model was saved without "
            "them. Save it with data=True, or fit it again."
        )

    def data(self, purpose: str) -> Training:
        if self.training is None:
            raise self.lacks_rows(purpose)
        return self.training

    @cached_property
    def weighting(self) -> Weighting:
        data = self.data("Weighting the rows")
        stated = Stated(data.scale, data.cov_type)
        return Weighting.of(self.loss, data.y, data.weights, self.precision, stated)

    @cached_property
    def precision(self) -> Array | None:
        """What divides each training row's variance."""
        data = self.data("Weighting the rows")
        if self.log_exposure is None:
            return data.precision
        precision = 1.0 if data.precision is None else data.precision
        return precision * self.sizes_by_exposure(data.columns)

    def sizes_by_exposure(self, columns: Columns) -> Array:
        """What the exposure divides each row's variance by, which for most is 1."""
        if self.log_exposure is None:
            return np.ones(len(next(iter(columns.values()))))
        return np.exp(self.loss.exposure_power * columns[self.log_exposure.key])

    @property
    def extra_parameters(self) -> int:
        """How many the log-likelihood has had estimated, beside the coefficients."""
        if isinstance(self.data("An AIC").scale, float) and self.loss.has_free_scale:
            return self.loss.extra_parameters - 1
        return self.loss.extra_parameters

    @cached_property
    def designs(self) -> list[RowDesign]:
        training = self.data("Boosting")
        return [
            design_of(list(map(self.covariate_basis, p.terms)), training.columns)
            for p in self.predictors
        ]

    @cached_property
    def whole_design(self) -> FixedDesign:
        """That of the covariates of all predictors' terms, side by side."""
        bases = list(map(self.covariate_basis, self.terms))
        data = self.data("The joint fit")
        if len(self.predictors) > 1 or is_small(bases, len(data.y)):
            return joint_design_of(bases, data.columns)
        return self.designs[0]

    @cached_property
    def overview(self) -> Overview:
        if self.saved_overview:
            return self.saved_overview
        data, bases = (
            self.data("A summary"),
            list(map(self.covariate_basis, self.terms)),
        )
        # Unless a design is at hand, one term's at a time spares the memory of all.
        designs: Any = (joint_design_of([basis], data.columns) for basis in bases)
        if "whole_design" in vars(self):
            designs = [self.whole_design]
        return Overview.of(data, vars(self).get("designs", designs), bases)

    def table(self, newdata: Any) -> Table:
        return Table(newdata)

    def read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        return read_rows(table, variables, self.memory)

    def rows(
        self,
        newdata: Any,
        positions: Sequence[int] | None = None,
        *,
        offsets: NewOffsets = NOTHING,
        with_offsets: bool = True,
        more: Sequence[Variable] = (),
    ) -> tuple[Rows, Points]:
        """The rows to predict, by default with what all terms need."""
        if newdata is None:
            offsets.refuse()
            data = self.data("Predicting without newdata")
            columns = data.columns | {v.key: data.y for v in more}
            rows = Rows(columns, np.ones(len(data.y), bool), data.index[data.complete])
            known = [np.zeros(len(rows)) if o is None else o for o in data.offsets]
            return rows, Points(columns, known)
        table = newdata if isinstance(newdata, Table) else self.table(newdata)
        groups = [p.offsets if with_offsets else () for p in self.predictors]
        needed = [variable for group in groups for variable in group]
        if with_offsets:
            offsets.attach(table, needed)
            check_exposures(table, needed)
        rows = self.read(table, [*self.covariates(positions), *needed, *more])
        for j in range(len(self.terms)) if positions is None else positions:
            term = self.terms[j]
            replace(term, basis=self.covariate_basis(term)).check(rows)
        zero = np.zeros(len(rows))
        sums = [sum((rows.columns[v.key] for v in group), zero) for group in groups]
        return rows, Points(rows.columns, sums)

    def observed(self, newdata: Any, offsets: NewOffsets) -> tuple[Rows, Points, Array]:
        """As `rows`, and the response too."""
        if newdata is None:
            return *self.rows(None, offsets=offsets), self.data("The response").y
        parts = self.response.variables(self.table(newdata), self.memory)
        rows, at = self.rows(newdata, offsets=offsets, more=parts)
        if not len(rows):
            raise DataError("The new data have no complete row. Mend what is missing.")
        return rows, at, self.response.encode(parts, rows, self.loss)

    def row_weights(
        self, weights: Any, newdata: Any, rows: Rows, name: str = "weights"
    ) -> Array:
        """Those of the complete rows of new data, from an array or a column's name."""
        table = self.data(f"{name}=") if newdata is None else self.table(newdata)
        if isinstance(weights, str):
            if not isinstance(table, Table) or weights not in table:
                raise DataError(f"{name}={weights!r} is not a column of the new data.")
            weights = table[weights].array
        values = align(weights, rows.index, name, table.labelled)
        try:
            numbers = np.asarray(values[rows.complete], float)
        except (TypeError, ValueError):
            raise DataError(f"{name} must hold numbers. Convert them first.") from None
        return check_weights(numbers, name)

    def effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """One term's effect, for the coefficients of one fit or of a column each."""
        index = self.slices[position]
        effect = basis.evaluate(columns, coef[index])
        if not (center and basis.is_centred):
            return effect
        return effect - self.overview.means[index] @ coef[index]

    def link(
        self, at: Points, fit: Coefficients, positions: Iterable[int] | None = None
    ) -> Predictors:
        """Each predictor, from the start, its offset and some terms.

        The family's own constants follow. For several fits, each has a column for each.
        """
        no_offsets = [np.zeros(len(at.offsets[0]))] * len(self.loss.constants)
        values = list(map(np.add.outer, [*at.offsets, *no_offsets], fit.start))
        chosen = range(len(self.terms)) if positions is None else positions
        moved = [j for j in chosen if fit.coef[self.slices[j]].any()]
        for first in range(0, len(values[0]), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            columns = {key: np.asarray(x[rows]) for key, x in at.columns.items()}
            for j in moved:
                coef = fit.coef[self.slices[j]]
                effect = self.terms[j].basis.evaluate(columns, coef)
                values[self.owners[j]][rows] += effect
        return values

    def outputs(self, type: str = "response") -> list[Any]:
        """The names of the columns of `predicted`; a single one has the empty name."""
        if type == "mean":
            if self.loss.response_type != "number" or len(self.predictors) == 1:
                raise FitError(
                    "type='mean' is for a model of location and scale. Leave it out."
                )
            if not self.loss.has_mean:
                raise FitError(
                    f"The mean of {self.family!r} need not be finite. Use quantile()."
                )
            return [""]
        return list(self.loss.names if type == "link" else self.loss.outputs)

    def predicted(self, f: Predictors, type: str = "response") -> Array:
        """A column for each parameter."""
        with np.errstate(over="ignore"):
            if type == "mean":
                return self.typical(f)
            if type == "link":
                return np.column_stack(f[: len(self.predictors)])
            return np.column_stack(self.loss.responses(f))

    def typical(self, f: Predictors) -> Array:
        """One column that stands for the response, such as its mean."""
        return self.loss.typical(f)[:, None]

    def total_loss(self, y: Array, weights: Array, f: Predictors, loss: Loss) -> float:
        with np.errstate(all="ignore"):
            return loss.risk(y, weights, f)

    def distribution(self, f: Predictors, loss: Loss, dispersion: Dispersion) -> Any:
        """That of the response under a `loss` of this model, with a row for each f."""
        return loss.distribution([values[:, None] for values in f], dispersion)

    def readout(self, position: int, coef: Array) -> Array:
        """A term's coefficients as users know them."""
        return self.terms[position].basis.read(coef[self.slices[position]])

    def linear_coefficients(
        self, fit: Coefficients, population: bool = False
    ) -> dict[str, Array]:
        """The intercept, then the linear effects, summed by name.

        The intercept goes with centred smooth effects, so it takes up their means.
        That of the `population` leaves out the means of random effects.
        """
        levels, constants = np.split(fit.start, [len(self.predictors)])
        totals = {
            self.qualified(k, INTERCEPT): level
            for k, level in enumerate(levels)
            if self.predictors[k].intercept
        }
        for j, term in enumerate(self.terms):
            if (linear := term.basis.parametric()).any():
                names = np.array(term.basis.names(), dtype=object)[linear]
                values = self.readout(j, fit.coef)[linear]
            elif not term.basis.is_centred or (
                population and _has_mean_zero(term.basis)
            ):
                continue
            else:
                index, names = self.slices[j], np.array([INTERCEPT])
                values = np.array([self.overview.means[index] @ fit.coef[index]])
            for name, value in zip(names, values, strict=True):
                name = self.qualified(self.owners[j], name)
                totals[name] = totals.get(name, 0.0) + value
        if not self.loss.has_level:  # thresholds or a baseline hazard take it up
            constants = constants - totals.pop(INTERCEPT)
        if strata_in(self.terms):
            totals.pop(INTERCEPT, None)
        return totals | dict(zip(self.loss.constants, constants, strict=True))


def _has_mean_zero(basis: Basis) -> bool:
    return is_random(basis) or isinstance(basis, Correlated | SubjectCurves)


def _drivers(variables: Sequence[Variable], reader: Reader) -> dict[str, Variable]:
    """The columns to vary where the variables cannot vary on their own."""
    together = entangled(variables)
    drivers = {}
    for variable in variables:
        if together or not variable.is_column:
            for name in variable.sources:
                with suppress(DataError):  # an expression may tame what we cannot draw
                    drivers[name] = reader.column(name)
    return drivers


def _behind_lags(
    sides: Sequence[Side], drivers: dict[str, Variable]
) -> dict[str, Variable]:
    """The columns whose lags an expression in `blag` reads."""
    leaves = (x for terms, _ in sides for term in terms for x in term.basis.leaves())
    behind = {}
    for lagged in (leaf for leaf in leaves if isinstance(leaf, Lagged)):
        for name in lagged.left.variable.sources:
            copies = [v for v in drivers.values() if without_lag(v.name) == name]
            if copies and name not in drivers:
                low, high = min(v.low for v in copies), max(v.high for v in copies)
                names: Any = {
                    "expression": quote(name),
                    "name": name,
                    "sources": (name,),
                }
                behind[name] = replace(copies[0], low=low, high=high, **names)
    return behind

"""What all models share: terms, data, and the way from them to a fit."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import joblib
import numpy as np

from gamboost import _limits
from gamboost._errors import (
    FitError,
    FormulaError,
    check_between,
    check_count,
    is_number,
    warn,
)
from gamboost._native import steady_arithmetic, threads
from gamboost._types import Array, Columns
from gamboost.engine.design import BandDesign, Design
from gamboost.engine.path import record
from gamboost.engine.problem import Fit, Problem
from gamboost.engine.selection import Candidates
from gamboost.engine.smoothing import Learner
from gamboost.inputs.expressions import Memory
from gamboost.inputs.reader import Rows, read_rows
from gamboost.inputs.table import Table
from gamboost.inputs.variables import Variable, entangled
from gamboost.learners.banded import Band
from gamboost.learners.basis import Basis
from gamboost.learners.term import Term, about
from gamboost.models.cvrisk import cross_validate
from gamboost.models.overview import Overview
from gamboost.models.response import Response
from gamboost.models.source import Side, Source
from gamboost.models.training import Training
from gamboost.resampling.runner import count_workers
from gamboost.resampling.tuning import FIRST_HORIZON

if TYPE_CHECKING:
    from gamboost.models.results import Results

OFFSET_ARGUMENT = "offset="


@dataclass(frozen=True, eq=False)
class Predictor:
    """The terms and offsets of one parameter of the family."""

    terms: tuple[Term, ...]
    offsets: tuple[Variable, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A formula bound to data, before it is fitted."""

    formula: Any
    family: Any
    _predictors: tuple[Predictor, ...]
    _response: Response
    _drivers: dict[str, Variable]  # the plain columns, if some are `entangled`
    _memory: Memory
    _training: Training | None = field(metadata={"rows": True})
    _overview: Overview | None

    @classmethod
    def _bind(
        cls,
        source: Source,
        formula: Any,
        family: Any,
        sides: Sequence[Side],
        response: tuple[Response, Array],
        **more: Any,
    ) -> Self:
        """Put a model together, from the terms and offsets of each predictor."""
        if not any(terms for terms, _ in sides):
            raise FormulaError(
                f"The formula {formula!r} has no term to fit. Add one, such as bbs(x)."
            )
        reader, (described, y) = source.reader, response
        training = source.training(sides, y, family._response_type == "binary")
        family._check(
            training.y, training.weights * family._trials(training.y), described.name
        )
        predictors = tuple(
            Predictor(tuple(terms), tuple(reader.variable(e, "number") for e in own))
            for terms, own in sides
        )
        variables = [v for terms, _ in sides for t in terms for v in t.basis.variables]
        names = [name for variable in variables for name in variable.sources]
        names = names if entangled(variables) else []
        drivers = {name: reader.column(name) for name in dict.fromkeys(names)}
        return cls(
            formula,
            family,
            predictors,
            described,
            drivers,
            reader.memory,
            training,
            None,
            **more,
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.family!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the design, which is quick to rebuild, and let lambdas pickle."""
        state = {
            k: v for k, v in vars(self).items() if k not in ("_problem", "_designs")
        }
        functions = self._memory.own_functions.items()
        portable = {
            k: f and joblib.wrap_non_picklable_objects(f, keep_wrapper=False)
            for k, f in functions
        }
        return state | {"_memory": replace(self._memory, own_functions=portable)}

    @cached_property
    def _terms(self) -> list[Term]:
        return [term for predictor in self._predictors for term in predictor.terms]

    @cached_property
    def _owners(self) -> list[int]:
        """The predictor that each term belongs to."""
        return [
            k for k, predictor in enumerate(self._predictors) for _ in predictor.terms
        ]

    @cached_property
    def _labels(self) -> list[str]:
        return [
            self._qualified(k, term.label)
            for k, term in zip(self._owners, self._terms, strict=True)
        ]

    def _qualified(self, k: int, name: str) -> str:
        return f"{self.family._parameters[k]}: {name}".removeprefix(": ")

    @cached_property
    def _slices(self) -> list[slice]:
        """Where each term's coefficients lie among all."""
        ends = np.cumsum([0, *(term.basis.size for term in self._terms)]).tolist()
        return list(map(slice, ends, ends[1:]))

    def _data(self, purpose: str) -> Training:
        if self._training is None:
            raise FitError(
                f"{purpose} needs the training rows, and this model was saved without "
                "them. Save it with data=True, or fit it again."
            )
        return self._training

    @cached_property
    def _designs(self) -> list[BandDesign]:
        training = self._data("Boosting")
        return [
            _design([self._covariate_basis(term) for term in p.terms], training)
            for p in self._predictors
        ]

    def _covariate_basis(self, term: Term) -> Basis:
        return term.basis

    def _covariates(self, positions: Iterable[int] | None = None) -> list[Variable]:
        terms = (
            self._terms if positions is None else [self._terms[j] for j in positions]
        )
        return [v for term in terms for v in self._covariate_basis(term).variables]

    def _candidates(self, designs: Sequence[Design]) -> tuple[Candidates, ...]:
        pairs = zip(designs, self._predictors, strict=True)
        return tuple(
            Candidates(design, list(map(_learner, p.terms))) for design, p in pairs
        )

    @cached_property
    def _problem(self) -> Problem:
        training = self._data("Boosting")
        return Problem(
            self._candidates(self._designs), training.offsets, self.family, training.y
        )

    @cached_property
    def _survey(self) -> Overview:
        if self._overview is not None:
            return self._overview
        return Overview.of(self._data("A summary"), self._designs, self._covariates())

    def _effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """One term's effect, for the coefficients of one fit or of a column each."""
        own = self._slices[position]
        effect = basis.evaluate(columns, coef[own])
        # A constant added to a varying coefficient is no constant in the predictor.
        if not center or basis.multipliers:
            return effect
        return effect - self._survey.means[own] @ coef[own]

    def _read(self, table: Table, variables: Sequence[Variable]) -> Rows:
        return read_rows(table, variables, self._memory)

    def _rows(
        self,
        newdata: Any,
        positions: Sequence[int],
        offset: Any = None,
        with_offsets: bool = True,
        more: Sequence[Variable] = (),
    ) -> tuple[Rows, list[Array]]:
        """The rows to predict, and each predictor's offset in them."""
        if newdata is None:
            if offset is not None:
                raise FitError("offset= goes with newdata. Pass both, or neither.")
            data = self._data("Predicting without newdata")
            columns = data.columns | {v.key: data.y for v in more}
            rows = Rows(columns, np.ones(len(data.y), bool), data.index[data.complete])
            return rows, [np.zeros(len(rows)) if o is None else o for o in data.offsets]
        table = Table(newdata)
        offsets = [p.offsets if with_offsets else () for p in self._predictors]
        known = [variable for own in offsets for variable in own]
        if with_offsets:
            _add_offset(table, offset, known)
        rows = self._read(table, [*self._covariates(positions), *known, *more])
        for term in (self._terms[j] for j in positions):
            replace(term, basis=self._covariate_basis(term)).check(rows)
        zero = np.zeros(len(rows))
        return rows, [sum((rows.columns[v.key] for v in own), zero) for own in offsets]

    def _link(
        self,
        columns: Columns,
        offsets: Sequence[Array],
        fit: Fit,
        positions: Iterable[int],
    ) -> tuple[Array, ...]:
        """Each predictor, from the start, its offset and some terms."""
        values = [o + start for o, start in zip(offsets, fit.start, strict=True)]
        for j in positions:
            if (coef := fit.coef[self._slices[j]]).any():
                values[self._owners[j]] += self._terms[j].basis.evaluate(columns, coef)
        return tuple(values)

    def _results(self, **fields: Any) -> "Results":
        raise NotImplementedError

    def fit(
        self,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        start: Any = None,
        *,
        folds: Any = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> Any:
        """Boost the model. The arguments are those of `gamboost.gamboost`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.GAMBoost.from_formula("deaths ~ bmono(SO2)", data).fit(mstop=20).mstop
        20
        """
        tune, chosen_nu = _is_word("mstop", mstop, "cv"), not _is_word("nu", nu, "auto")
        iterations = 0 if tune else check_count("mstop", mstop, 0, _limits.ITERATIONS)
        if folds is not None and not tune:
            raise FitError(
                "folds serve to choose mstop. Leave out folds, or pass mstop='cv'."
            )
        workers, training = count_workers(n_jobs), self._data("Fitting")
        with threads(workers):  # this builds the design
            problem = replace(self._problem, start=self._fixed_start(start))
        if chosen_nu:
            length = check_between("nu", nu, 0)
        else:
            with steady_arithmetic():
                length = 0.1 * problem.newton_step(training.weights)
        problem, tuning = replace(problem, nu=length), None
        if tune:
            tuning = cross_validate(
                problem,
                training,
                folds,
                training.scheme,
                FIRST_HORIZON,
                True,
                n_jobs,
                random_state,
            )
            iterations = tuning.mstop
        with threads(workers):
            path = record(problem, training.weights, iterations)
        if chosen_nu and path.halved:
            warn(
                f"A step of nu={length:g} would have raised the risk in {path.halved} "
                f"of {iterations} iterations, so it was halved there. Use nu='auto', "
                "or a smaller nu."
            )
        return self._results(
            model=self,
            _path=path,
            nu=length,
            _fixed_start=problem.start,
            _tuning=tuning,
        )

    def _fixed_start(self, start: Any) -> Array | None:
        if start is None:
            return None
        names = self.family._parameters
        values = (
            [start.get(name) for name in names]
            if isinstance(start, dict)
            else np.ravel(start).tolist()
        )
        if len(values) != len(names):
            raise FitError(
                f"start must be {len(names)} number(s), on the scale of the link."
            )
        return np.array([check_between("start", value, -np.inf) for value in values])


def _add_offset(table: Table, given: Any, offsets: list[Variable]) -> None:
    """Attach the offset that a model fitted with an array needs again."""
    needed = any(OFFSET_ARGUMENT in variable.sources for variable in offsets)
    if needed and given is None:
        raise FitError(
            "The model was fitted with an array as offset. Pass offset= for the new "
            "data too."
        )
    if given is None:
        return
    if not needed:
        raise FitError(
            "The model was not fitted with an array as offset, so it takes none here. "
            "Put the columns of any offset in the new data."
        )
    if isinstance(given, str) and given in table:
        given = table[given].to_numpy()
    elif is_number(given):
        given = np.full(len(table), given)
    table.add(OFFSET_ARGUMENT, given)


def _is_word(name: str, value: Any, word: str) -> bool:
    if isinstance(value, str) and value != word:
        raise FitError(f"{name} must be a number or {word!r}, not {value!r}.")
    return isinstance(value, str)


def _design(bases: list[Basis], training: Training) -> BandDesign:
    def bands(rows: slice) -> Iterator[list[Band]]:
        columns = {key: values[rows] for key, values in training.columns.items()}
        return (basis.bands(columns) for basis in bases)

    return BandDesign(bands, [basis.size for basis in bases], len(training.y))


def _learner(term: Term) -> Learner:
    basis = term.basis
    with about(term.label):
        return Learner(
            basis.size,
            basis.transform(),
            basis.penalty(),
            basis.nullity,
            term.df,
            term.lam,
            basis.stiffness(),
            basis.constraints(),
            basis.initial(),
        )

"""The effect of some terms, as a question asks for it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, check_count, listing, warn
from gamboost._types import Array, Columns
from gamboost.data.variables import Variable
from gamboost.inference.bands.shaped_limits import Evaluation, Slope, Spread, slopes
from gamboost.learners.bases.lagged import Lagged, whole_lags
from gamboost.learners.basis import Basis, Window
from gamboost.model.bound_model import BoundModel
from gamboost.results.effects.grid import Grid

# A response that is, or is named as, a natural logarithm.
_LOGGED = re.compile(
    r"(np\.)?log\(([^,()]|\([^()]*\))*\)|(log|ln)[_.].*|.*[_.](log|ln)", re.IGNORECASE
)


class Question(NamedTuple):
    """The keywords that `effect` and `plot` share."""

    center: bool = True
    reference: Any = None
    exp: bool = False
    derivative: Any = 0
    lag: Any = None
    window: Any = None


def lagged_parts(model: BoundModel, positions: list[int]) -> list[Lagged]:
    leaves = (leaf for j in positions for leaf in model.terms[j].basis.leaves())
    return [leaf for leaf in leaves if isinstance(leaf, Lagged)]


class Effect:
    """One term of a model, or the sum of several, on the scale of the link.

    Unless `strict`, the reference may name variables that the terms lack.
    """

    def __init__(
        self,
        model: BoundModel,
        positions: list[int],
        question: Question,
        strict: bool = True,
        by_column: bool = False,
    ) -> None:
        if len({model.owners[j] for j in positions}) > 1:
            raise FitError(
                f"The terms {listing(model.labels[j] for j in positions)} belong to "
                "different parameters. Choose one of them by its label."
            )
        self.model, self.positions, self.question = model, positions, question
        each, lags = question.lag is not None, self._lags(question.lag)
        self.window = self._window(question.window, strict)
        terms = [model.terms[j] for j in positions]
        terms = [replace(t, basis=t.basis.unlagged(each, self.window)) for t in terms]
        self._bases = [term.basis.released() for term in terms]
        self.grid = Grid(
            model, terms, by_column=by_column or bool(question.derivative), lags=lags
        )
        self.order, self.along = self._derivative(question.derivative)
        self.reference = self._reference(question.reference, strict)
        self.parameter = model.loss.parameters[model.owners[positions[0]]]
        logged = not self.parameter.label and _LOGGED.fullmatch(model.response.name)
        if question.exp and not (self.parameter.ratio or logged):
            warn(
                f"exp=True gives a ratio only on a log scale, and these effects are on "
                f"the scale of the {self.parameter.label or 'response'}. Leave it out, "
                "and use compare(..., how='ratio') for a ratio of predictions."
            )

    def _lags(self, lag: Any) -> Array | None:
        if lag is None:
            return None
        parts = lagged_parts(self.model, self.positions)
        if len(parts) != 1 or len(self.positions) > 1:
            raise FitError(
                "lag= needs the effect of one blag term. Choose it in which."
            )
        if isinstance(lag, str) and lag in ("each", "cumulative"):
            return None
        ends = whole_lags(parts[0].right.variable)[[0, -1]].astype(int)
        name = 'lag, unless it is "each" or "cumulative",'
        return np.array([check_count(name, k, *ends) for k in np.ravel(lag)], float)

    def _window(self, window: Any, strict: bool) -> Window:
        if window is None:
            return None
        model, parts = self.model, lagged_parts(self.model, self.positions)
        plain = [j for j in self.positions if not lagged_parts(model, [j])]
        if plain or self.question.lag is not None:
            raise FitError(
                "window= sums blag terms over some of their lags. Choose only such "
                "terms in which, and leave out lag=."
            )
        if np.shape(window) != (2,):
            raise FitError(f"window must be a first and a last lag, not {window!r}.")
        lags = np.concatenate([whole_lags(part.right.variable) for part in parts])
        least, most = (
            (int(lags.min()), int(lags.max())) if strict else (0, _limits.LAGS)
        )
        first = check_count("The window's first lag", window[0], 0, most)
        return first, check_count(
            "The window's last lag", window[1], max(first, least), most
        )

    def _derivative(self, derivative: Any) -> tuple[int, Variable | None]:
        numeric = [
            v for v in self.grid.varied if not v.is_factor and v is not self.grid.lag
        ]
        if isinstance(derivative, Mapping) and len(derivative) == 1:
            ((name, derivative),) = derivative.items()
            numeric = [v for v in numeric + self.grid.held if v.name == name]
        if not (order := check_count("derivative", derivative, 0, 2)):
            return 0, None
        if len(numeric) != 1:
            raise FitError(
                "A derivative needs one numeric variable, and this effect has "
                f"{listing(v.name for v in self.grid.varied) or 'none'}. Choose a "
                "curve, or name the variable, as in derivative={'age': 1}."
            )
        return order, numeric[0]

    def _reference(self, reference: Any, strict: bool) -> dict[Variable, Array]:
        encoded = {}
        if reference is not None:
            encoded = self.grid.encode("reference", reference, strict)
        if any(len(values) != 1 for values in encoded.values()):
            raise FitError(
                "reference must have one value for each variable. For pairs of rows, "
                "use compare()."
            )
        if (self.grid.lag or self.window) and not self.order:  # they have no own level
            value = lagged_parts(self.model, self.positions)[0].left.variable
            for shown in self.grid.variables:
                if shown.sources and set(shown.sources) <= set(value.sources):
                    encoded.setdefault(shown, np.array([shown.mean]))
        return encoded

    @property
    def _centred(self) -> bool:
        return self.question.center and not (self.reference or self.order)

    def values(self, columns: Columns, coef: Array) -> Array:
        """For the coefficients of one fit, or of a column each."""
        effect = self._sum(columns, coef)
        if self.reference:
            return effect - self._sum(self.grid.changed(columns, self.reference), coef)
        return effect

    @property
    def is_cumulative(self) -> bool:
        return isinstance(self.question.lag, str) and self.question.lag == "cumulative"

    def _sum(self, columns: Columns, coef: Array) -> Array:
        return self._over_lags(self._of_terms, columns, coef)

    def _over_lags(self, evaluate: Evaluation, columns: Columns, coef: Array) -> Array:
        """A cumulative effect is the sum up to each row's lag."""
        lag = self.grid.lag
        if not (self.is_cumulative and lag):
            return evaluate(columns, coef)
        last, total = columns[lag.key], 0.0 * evaluate(columns, coef)
        for k in whole_lags(lag):
            at_lag = {**columns, lag.key: np.full(len(last), k)}
            total += (evaluate(at_lag, coef).T * (k <= last)).T
        return total

    def _of_terms(self, columns: Columns, coef: Array) -> Array:
        pairs = zip(self.positions, self._bases, strict=True)
        if self.along is None:
            parts = [self._part(j, basis, columns, coef) for j, basis in pairs]
        else:
            motion = self.grid.motion(columns, self.along)
            parts = [
                basis.slope(columns, coef[self.model.slices[j]], motion, self.order)
                for j, basis in pairs
            ]
        return sum(parts[1:], parts[0])

    def _part(self, j: int, basis: Basis, columns: Columns, coef: Array) -> Array:
        """A line in the `by` of another term counts from 0, as that term does."""
        keys = {v.key for v in basis.variables} - {v.key for v in basis.multipliers}
        zeros = {v.key: 0 * columns[v.key] for v in self.grid.held if v.key in keys}
        if not (zeros and self._centred):
            return self.model.effect(j, basis, columns, coef, self._centred)
        here = self.model.effect(j, basis, columns, coef, False)
        return here - self.model.effect(j, basis, {**columns, **zeros}, coef, False)

    def shown(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(values) if self.question.exp else values

    @property
    def single_basis(self) -> Basis | None:
        """The basis of a single term whose variables can each vary on their own."""
        return None if len(self._bases) > 1 or self.grid.derived else self._bases[0]

    def slopes(self, spreads: dict[int, Spread], columns: Columns) -> list[Slope]:
        """What the limits of these rows must respect."""
        if self.order:
            return []
        against = self.grid.changed(columns, self.reference) if self.reference else None
        steady = [self.grid.lag] if self.is_cumulative else []
        return [
            slope._replace(evaluate=partial(self._over_lags, basis.evaluate))
            for j, basis in zip(self.positions, self._bases, strict=True)
            if j in spreads
            for slope in slopes(
                basis, spreads[j], self.model.overview, columns, against, steady
            )
        ]

    def range(self, columns: Columns) -> tuple[Array, Array]:
        """What shapes, signs and bounds leave to the values in each row."""
        basis = self.single_basis
        directions = basis.slopes() if basis else {}
        lower: Any = -np.inf
        upper: Any = np.inf
        signs = [
            np.sign(columns[v.key] - x) * directions[v.key]
            if v.key in directions
            else np.where(columns[v.key] == x, 0, np.nan)
            for v, x in self.reference.items()
            if not self.order
        ]
        if self.along and self.order == 1 and not self.reference:
            signs = [np.array(directions.get(self.along.key, np.nan))]
        if signs:
            lower = np.where(np.min(signs, axis=0) >= 0, 0, lower)
            upper = np.where(np.max(signs, axis=0) <= 0, 0, upper)
        elif basis and not self.order and (not self._centred or basis.multipliers):
            lower, upper = basis.limits
        unit = self.grid.at_unit_by(columns)
        return np.where(unit, lower, -np.inf), np.where(unit, upper, np.inf)

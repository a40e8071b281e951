"""How the size of a fit's residuals varies with its covariates and its fitted values.

It is a gamma regression of their square roots, which heavy tails hardly disturb. Each
term can shrink to nothing, so residuals of one size get about one spread.
"""

import numpy as np

from gamboost._types import Array
from gamboost.data.variables import Variable
from gamboost.families import numerics
from gamboost.families.builtin.glm import Gamma
from gamboost.learners.bases.factor import Levels
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.basis import Basis
from gamboost.model.bound_model import BoundModel
from gamboost.reml.solving import solve_side_model

_KNOTS, _MOST_COLUMNS = 8, 200
_WIDEST = 30.0  # the ratio of a spread to the typical one, either way


def _bases(model: BoundModel) -> list[Basis]:
    """A plain one for each covariate, as far as their columns are few."""
    leaves = [leaf for term in model.terms for leaf in term.basis.leaves()]
    curves = {leaf.variable.key: leaf for leaf in leaves if isinstance(leaf, Spline)}
    bases: list[Basis] = []
    for key, variable in {v.key: v for v in model.covariates()}.items():
        if curve := curves.get(key):
            places = np.linspace(0, len(curve.breaks) - 1, _KNOTS + 2)
            breaks = np.interp(places, np.arange(len(curve.breaks)), curve.breaks)
            bases.append(Spline(variable, breaks, cyclic=curve.cyclic))
        elif variable.is_factor:
            bases.append(Levels(variable))
        elif variable.low < variable.high:
            bases.append(Linear((variable,), False, centred=True, penalised=True))
    bases.sort(key=lambda basis: basis.size)
    sizes = np.cumsum([basis.size + _KNOTS for basis in bases])
    return bases[: np.count_nonzero(sizes <= _MOST_COLUMNS)]


def _of_fitted(fitted: Array) -> Spline:
    name, low, high = "fitted value", fitted.min(), fitted.max()
    variable = Variable(name, name, (), "number", low=low, high=high)
    return Spline(variable, np.linspace(low, high, _KNOTS // 2 + 2))


def spreads(model: BoundModel, fitted: Array, residuals: Array) -> Array:
    """One for each row, in the units of the `residuals` and up to a common factor."""
    data, weighting = model.data("The joint fit"), model.weighting
    weights, units = data.weights * (weighting.cases > 0), np.sqrt(weighting.sizes)
    units = np.where(weights > 0, units, 1.0)
    sizes = np.abs(residuals) * units
    typical = numerics.mean(np.sqrt(sizes), weights) ** 2 or 1.0
    most = max(3 * numerics.quantile(sizes, weights, 0.98), typical)
    roots = np.sqrt(sizes.clip(typical / _WIDEST**2, most) / typical)
    columns = {key: np.asarray(x) for key, x in data.columns.items()}
    bases = _bases(model)
    if np.ptp(fitted) > 1e-6 * typical and len({v.key for v in model.covariates()}) > 1:
        curve = _of_fitted(fitted)
        bases.append(curve)
        columns[curve.variable.key] = fitted
    if not bases or weighting.count < 4 * len(bases):
        return typical / units
    terms = [Term("spread", basis, shrinkable=True) for basis in bases]
    (logs,) = solve_side_model(model, terms, columns, Gamma(), roots).free.derivatives.f
    return typical * np.exp(2 * logs).clip(1 / _WIDEST, _WIDEST) / units

"""Coefficients as users know them."""

import numpy as np

from gamboost._types import Array
from gamboost.learners.basis import INTERCEPT
from gamboost.models.model import Model


def coefficients(model: Model, position: int, coef: Array) -> Array:
    """A term's coefficients as users know them."""
    readout, own = model._terms[position].basis.readout(), coef[model._slices[position]]
    return own.copy() if readout is None else readout @ own


def linear_coefficients(model: Model, start: Array, coef: Array) -> dict[str, Array]:
    """The intercept, then the linear effects, summed by name.

    The intercept goes with centred smooth effects, so it takes up their means.
    """
    totals = {
        model._qualified(k, INTERCEPT): start[k] for k in range(len(model._predictors))
    }
    for j, term in enumerate(model._terms):
        if (linear := term.basis.parametric()).any():
            names = np.array(term.basis.names(), dtype=object)[linear]
            for name, value in zip(
                names, coefficients(model, j, coef)[linear], strict=True
            ):
                name = model._qualified(model._owners[j], name)
                totals[name] = totals.get(name, 0.0) + value
        elif not term.basis.multipliers:
            name, own = model._qualified(model._owners[j], INTERCEPT), model._slices[j]
            totals[name] = totals[name] + model._survey.means[own] @ coef[own]
    return totals

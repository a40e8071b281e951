"""How well a fit predicts rows whose response is known."""

from typing import Any

import numpy as np

from gamboost._errors import warn
from gamboost._types import Array
from gamboost.binding.offsets import NewOffsets
from gamboost.families.distributions import Dispersion
from gamboost.families.loss import Predictors
from gamboost.fits.fit import Fit
from gamboost.weighting.record import sizes_of


def observed(
    fit: Fit, newdata: Any, weights: Any, given: NewOffsets
) -> tuple[Array, Predictors, Array, Array | None]:
    """The response, predictors, weights and any precisions of the rows that count."""
    model = fit.model
    rows, at, y = model.observed(newdata, given)
    if not rows.complete.all():
        warn(f"{(~rows.complete).sum()} row(s) with a missing value are left out.")
    counts = np.ones(len(y))
    precision: Array | None = model.sizes_by_exposure(at.columns)
    if newdata is None:
        counts, precision = model.data("score").weights, model.precision
    if weights is not None:
        counts = model.row_weights(weights, newdata, rows)
    used = counts > 0
    precision = None if precision is None else precision[used]
    return y[used], fit.link(at.part(used)), counts[used], precision


def score(fit: Fit, newdata: Any, weights: Any, given: NewOffsets) -> float:
    """The mean loss."""
    y, f, counts, precision = observed(fit, newdata, weights, given)
    model, loss = fit.model, fit.loss
    cases = counts * sizes_of(loss, y, precision)
    loss.check_support(y, model.response.name)
    if loss.pilot:  # losses with different settings are not even in the same units
        scale = fit.statistics("score").scale or fit.dispersion_of_response().scale
        sized = Dispersion(scale, size=(cases / counts)[:, None])
        density = model.distribution(f, loss, sized).logpdf(y[:, None])
        return float(-counts @ density[:, 0] / counts.sum())
    return float(model.total_loss(y, cases, f, loss) / counts.sum())

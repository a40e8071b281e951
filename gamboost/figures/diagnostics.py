"""The residuals that the diagnostic plot shows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gamboost._errors import FitError
from gamboost.binding.transformation import TransformationModel
from gamboost.fits.fit import Fit
from gamboost.fits.serial import innovations
from gamboost.learners.series import series_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_diagnostics(fit: Fit, ax: Any) -> "Figure":
    from gamboost.plotting.diagnostics import residual_checks

    fitted, model = fit.fitted("plot_diagnostics"), fit.model
    for kind in ("quantile", "pearson", "response"):
        try:
            residuals = fit.residuals(kind).to_numpy()
            break
        except FitError:
            continue
    along, x = model.loss.parameters[0].label, fitted.f[0]
    if not along or isinstance(model, TransformationModel):
        along, x = model.response.name, model.typical(fitted.f)[:, 0]
    used: Any = fitted.cases > 0
    in_order, series = residuals[used], series_in(model.terms)
    for j in series[:1]:
        term, coef = fit.random_terms()[j], fit.coefficients.coef[model.slices[j]]
        variances = term.scale / term.lam[0], term.scale
        rows, in_order = innovations(fitted, j, coef, variances)
        if not model.loss.is_discrete and not model.loss.has_risk_sets:
            # The series may leave no residuals but these.
            x = x - model.terms[j].basis.evaluate(fitted.at.columns, coef)
            residuals, kind, used = np.zeros(len(x)), "one-step", rows
            residuals[rows] = in_order
    return residual_checks(
        residuals[used],
        x[used],
        in_order,
        ax,
        kind=kind.replace("pearson", "Pearson"),
        along=f"fitted {along}",
        after_series=bool(series),
    )

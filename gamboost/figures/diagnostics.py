"""The residuals that the diagnostic plot shows."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gamboost._errors import FitError
from gamboost.binding.transformation import TransformationModel
from gamboost.fits.fit import Fit
from gamboost.fits.serial import innovations
from gamboost.learners.series import Series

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
    in_order = residuals[used]
    for j, term in list(fit.random_terms().items())[::-1]:
        if isinstance(term.term.basis, Series):
            coef = fit.coefficients.coef[model.slices[j]]
            variances = term.scale / term.lam[0], term.scale
            rows, in_order = innovations(fitted, j, coef, variances)
            if not model.loss.is_discrete and not model.loss.has_risk_sets:
                # The series may leave no residual but these.
                residuals, kind, used = np.zeros(len(x)), "one-step", rows
                residuals[rows], x = (
                    in_order,
                    x - term.term.basis.evaluate(fitted.at.columns, coef),
                )
    return residual_checks(
        residuals[used],
        x[used],
        in_order,
        ax,
        kind=kind.replace("pearson", "Pearson"),
        along=f"fitted {along}",
        after_series=any(isinstance(term.basis, Series) for term in model.terms),
    )

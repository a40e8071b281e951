"""The residuals that the diagnostic plot shows."""

from typing import TYPE_CHECKING, Any

from gamboost._errors import FitError
from gamboost.binding.transformation import TransformationModel
from gamboost.fits.fit import Fit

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
    used = fitted.cases > 0
    return residual_checks(
        residuals[used],
        x[used],
        ax,
        kind=kind.replace("pearson", "Pearson"),
        along=f"fitted {along}",
    )

"""The figure that checks a fit by its residuals."""

from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from gamboost._errors import FitError
from gamboost._types import Array
from gamboost.inference.serial_correlation import innovations
from gamboost.learners.bases.series import series_in
from gamboost.model.fit import Fit
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.results.plots.canvas import COLOURS, INK, dots, legend, literal, make_axes

_MOST_DOTS = 5000
_MOST_LAGS = 30


def _normal_quantiles(ax: Any, residuals: Array, standard: bool) -> None:
    count = len(residuals)
    expected = ndtri((np.arange(count) + 0.5) / count)
    shown = np.arange(count)
    if count > _MOST_DOTS:
        even = np.linspace(expected[0], expected[-1], _MOST_DOTS)
        shown = np.unique(np.searchsorted(expected, even).clip(0, count - 1))
    ends = expected[[0, -1]]
    line = ends if standard else residuals.mean() + residuals.std() * ends
    ax.plot(ends, line, color=COLOURS[1], linewidth=1)
    observed = np.sort(residuals)[shown]
    ax.plot(expected[shown], observed, "o", color=INK, markersize=2.2, rasterized=True)


def _trend(ax: Any, predictor: Array, residuals: Array) -> None:
    shown = np.random.default_rng(0).permutation(len(residuals))[:_MOST_DOTS]
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.plot(predictor[shown], residuals[shown], "o", color=INK, **dots(len(shown)))
    bins = np.array_split(np.argsort(predictor), int(np.clip(len(shown) // 40, 2, 15)))
    x = [predictor[rows].mean() for rows in bins]
    means, sds = np.transpose([(residuals[r].mean(), residuals[r].std()) for r in bins])
    mean = ax.plot(x, means, color=COLOURS[1], linewidth=1.6)
    spread = ax.plot(
        x, means - sds, "--", x, means + sds, "--", color=COLOURS[1], linewidth=1
    )
    legend(ax, [*mean, spread[0]], ["mean", "± sd"], loc="upper center", ncols=2)
    ax.margins(y=0.14)


def _autocorrelation(ax: Any, residuals: Array) -> None:
    centred = residuals - residuals.mean()
    lags = np.arange(1, min(_MOST_LAGS, len(centred) - 1) + 1)
    products = np.array([centred[k:] @ centred[:-k] for k in lags])
    correlations = products / (centred @ centred or 1)
    reach = 1.96 / np.sqrt(len(centred))
    chance = ax.axhspan(-reach, reach, color=INK, alpha=0.12, linewidth=0)
    ax.axhline(0, color="0.6", linewidth=0.6)
    ax.vlines(lags, 0, correlations, color=INK, linewidth=2)
    legend(ax, [chance], ["95% range if independent"], loc="upper right")
    ax.margins(y=0.2)
    ax.set(xlabel="lag, in rows", ylabel="autocorrelation")


def draw_diagnostics(fit: Fit, ax: Any) -> Figure:
    fitted, model = fit.fitted("plot_diagnostics"), fit.model
    for kind in ("quantile", "pearson", "response"):
        with suppress(FitError):
            residuals = fit.residuals(kind).to_numpy()
            break
    along, x = model.loss.parameters[0].label, fitted.f[0]
    if not along or isinstance(model, TransformationModel):
        along, x = model.response.name, model.typical(fitted.f)[:, 0]
    used: Any = fitted.cases > 0
    in_order, series = residuals[used], series_in(model.terms)
    if series:
        j = series[0]
        term, coef = fit.random_terms()[j], fit.coefficients.coef[model.slices[j]]
        variances = term.scale / term.lam[0], term.scale
        rows, in_order = innovations(fitted, j, coef, variances)
        if not model.loss.is_discrete and not model.loss.has_risk_sets:
            # The series may leave no residuals but these.
            x = x - model.terms[j].basis.evaluate(fitted.at.columns, coef)
            residuals, kind, used = np.zeros(len(x)), "one-step", rows
            residuals[rows] = in_order
    figure, (qq, against_fit, by_lag) = make_axes(3, ax)
    name = f"{kind.replace('pearson', 'Pearson')} residual"
    _normal_quantiles(qq, residuals[used], standard=kind in ("quantile", "one-step"))
    qq.set(xlabel="normal quantile", ylabel=name)
    _trend(against_fit, x[used], residuals[used])
    against_fit.set(xlabel=literal(f"fitted {along}"), ylabel=name)
    _autocorrelation(by_lag, in_order)
    last = "Left after ar1, in time" if series else "Successive rows"
    titles = ("Distribution", "Residuals against the fit", last)
    for panel, title in zip((qq, against_fit, by_lag), titles, strict=True):
        panel.set_title(title, fontsize="medium")
    return figure

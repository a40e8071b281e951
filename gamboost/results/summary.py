"""What a summary says."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gamboost.binding.offsets import describe
from gamboost.fits.fit import Fit
from gamboost.fits.replicates import Replicates
from gamboost.results.views import Sheet

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

MOST_ROWS = 60


class Report(NamedTuple):
    """A fitter's part of a summary, as text. `terms` is indexed by their positions."""

    title: str
    facts: dict[str, str]
    terms: pd.DataFrame
    notes: list[str]
    coefficients: pd.DataFrame | None = None  # more columns for the linear ones


def format_p(p: float) -> str:
    return "" if np.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}"


def summarise(fit: Fit, report: Report, replicates: Replicates | None) -> "Summary":
    from gamboost.results.tables import Tables  # statsmodels is slow to load

    notes = list(report.notes)
    sheets = [_fit_sheet(fit, report), _term_sheet(fit, report.terms)]
    if len(fit.params()):
        sheets.append(_coefficient_sheet(fit, report, replicates, notes))
    if replicates is not None:
        notes.append(f"{replicates.describe()}.")
    return Tables(sheets, notes)


def _fit_sheet(fit: Fit, report: Report) -> Sheet:
    model, overview = fit.model, fit.model.overview
    response = model.response.name
    if labels := model.response.labels:
        response += f" (probability of {labels[1]!r} against {labels[0]!r})"
    cases = round(overview.cases)
    weighted = "" if cases == overview.nobs else f" (weighted to {cases} cases)"
    offsets = " + ".join(describe(v) for p in model.predictors for v in p.offsets)
    facts = {
        "Response": response,
        "Family": repr(fit.family),
        "Offset": offsets,
        "Strata": model.response.strata.name if model.response.strata else "",
        "Rows used": f"{overview.nobs}{weighted}",
        "Rows dropped": f"{overview.dropped}",
    }
    rows = [[f"{name}:", text] for name, text in (facts | report.facts).items() if text]
    return report.title, None, rows, "ll"


def _term_sheet(fit: Fit, figures: pd.DataFrame) -> Sheet:
    model = fit.model
    rows = [
        [model.labels[j], model.covariate_basis(model.terms[j]).describe(), *own]
        for j, *own in figures.itertuples()
    ]
    return "", ["Term", "Shape", *figures], rows, "ll" + "r" * figures.shape[1]


def _coefficient_sheet(
    fit: Fit, report: Report, replicates: Replicates | None, notes: list[str]
) -> Sheet:
    estimates, show = fit.params(), "{:.4g}".format
    frame = pd.concat([estimates.map(show).rename("coef"), report.coefficients], axis=1)
    if replicates is not None:
        level = replicates.level
        limits = replicates.params(level).map(show)
        if not replicates.fit.equals(fit):
            frame["joint fit"] = limits["estimate"]
        frame[f"[{(1 - level) / 2:.4g}"] = limits["lower"]
        frame[f"{(1 + level) / 2:.4g}]"] = limits["upper"]
    if len(frame) > MOST_ROWS and (zero := estimates == 0).any():
        notes.append(f"{zero.sum()} coefficients that are 0 are not shown.")
        frame = frame[~zero] if not zero.all() else frame[:1]
    rows = [[str(name), *own] for name, *own in frame.itertuples()]
    return "", ["Linear effect", *frame], rows, "l" + "r" * frame.shape[1]

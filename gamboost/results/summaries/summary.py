"""What a summary says."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gamboost._errors import listing
from gamboost.data.variables import Variable
from gamboost.inference.bands.replicates import Replicates
from gamboost.learners.bases.grouped import is_latent
from gamboost.learners.bases.series import series_in
from gamboost.model.fit import Fit
from gamboost.model.offsets import describe
from gamboost.results.summaries.views import Sheet

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

MOST_ROWS = 60
_LONG_BASIS = 3  # columns, beyond which the term's own row stands for them
_LONG_NUMBER = re.compile(r"\d+\.\d{7,}(e[-+]\d+)?")


class Report(NamedTuple):
    """A fitter's part of a summary, as text. `terms` is indexed by their positions."""

    title: str
    facts: dict[str, str]
    terms: pd.DataFrame
    notes: list[str]
    coefficients: pd.DataFrame | None = None  # more columns for the linear ones


def format_p(p: float) -> str:
    if np.isnan(p):
        return ""
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def _format_ratio(ratio: float) -> str:
    """With four digits, or as many more as show three of its distance from 1."""
    digits = 3 - np.floor(np.log10(abs(ratio - 1) or 1)) - (ratio < 1)
    return f"{ratio:.{int(np.clip(np.nan_to_num(digits), 4, 15))}g}"


def summarise(fit: Fit, report: Report, replicates: Replicates | None) -> "Summary":
    from gamboost.results.summaries.rendering import Tables

    notes = report.notes + _reversed_shapes(fit)
    sheets = [_fit_sheet(fit, report), _term_sheet(fit, report.terms)]
    if len(fit.params()):
        sheet = _coefficient_sheet(fit, report, replicates, notes)
        sheets += [sheet] if sheet[2] else []
    if replicates is not None:
        notes.append(f"{replicates.describe()}.")
    return Tables(sheets, notes)


def _reversed_shapes(fit: Fit) -> list[str]:
    model = fit.model
    shaped = [j for j, term in enumerate(model.terms) if term.basis.slopes()]
    loss = model.loss
    if not shaped or not loss.has_dispersion or loss.parameters[0].link.rises:
        return []
    return [
        f"This link falls as the mean rises, so it reverses the shape of "
        f"{listing(model.labels[j] for j in shaped)}: an increasing effect is a "
        "decreasing mean. For the other direction, change the constraint or use a "
        "log link."
    ]


def _fit_sheet(fit: Fit, report: Report) -> Sheet:
    model, overview = fit.model, fit.model.overview
    response = model.response.name
    if (labels := model.response.labels) and model.loss.response_type == "binary":
        response += f" (probability of {labels[1]!r} against {labels[0]!r})"
    cases = round(overview.cases)
    weighted = "" if cases == overview.nobs else f" (weighted to {cases} cases)"
    offsets = " + ".join(describe(v) for p in model.predictors for v in p.offsets)
    facts = {
        "Response": response,
        "Family": _LONG_NUMBER.sub(lambda m: f"{float(m[0]):.4g}", repr(fit.family)),
        "Offset": offsets,
        "Strata": model.response.strata.name if model.response.strata else "",
        "Rows used": f"{overview.nobs}{weighted}",
        "Weights": overview.reading,
        "Rows dropped": f"{overview.dropped}",
        **_goodness(fit),
    }
    rows = [[f"{name}:", text] for name, text in (facts | report.facts).items() if text]
    return report.title, None, rows, "ll"


def _goodness(fit: Fit) -> dict[str, str]:
    if (known := fit.known_statistics()) is None:
        return {}
    # A series can follow every row, so what it explains says nothing.
    if series_in(fit.model.terms):
        known = replace(known, deviance=np.nan)
    name, gain = "Deviance explained", known.null_deviance - known.deviance
    share = gain / (known.null_deviance or np.nan)
    if fit.model.loss.is_likelihood:  # its deviance has no natural zero
        name = "Generalised R-squared"
        share = -np.expm1(-gain / fit.model.overview.cases)
    return {
        "Events": f"{known.events:.0f}" if np.isfinite(known.events) else "",
        name: f"{share:.1%}" if np.isfinite(share) else "",
    }


def _term_sheet(fit: Fit, figures: pd.DataFrame) -> Sheet:
    model = fit.model
    rows = [
        [model.labels[j], model.covariate_basis(model.terms[j]).describe(), *cells]
        for j, *cells in figures.itertuples()
    ]
    return "", ["Term", "Shape", *figures], rows, "ll" + "r" * figures.shape[1]


def _coefficient_sheet(
    fit: Fit, report: Report, replicates: Replicates | None, notes: list[str]
) -> Sheet:
    estimates, show = fit.params(), "{:.4g}".format
    frame = pd.concat([estimates.map(show).rename("coef"), report.coefficients], axis=1)
    if (ratios := _ratios(fit)).any():
        exps = np.exp(estimates.clip(upper=700)).map(_format_ratio).where(ratios, "")
        frame.insert(1, "exp(coef)", exps)
    if replicates is not None:
        level = replicates.level
        limits = replicates.params(level).map(show)
        if not replicates.fit.equals(fit):
            frame["joint fit"] = limits["estimate"]
        frame[f"[{(1 - level) / 2:.4g}"] = limits["lower"]
        frame[f"{(1 + level) / 2:.4g}]"] = limits["upper"]
    if shares := [name for name in _shares(fit) if name in frame.index]:
        notes.append(
            f"The coefficient(s) {listing(shares)} are not shown. Each is an arbitrary "
            "share of an effect that another term has too; use effect() for their sum."
        )
        frame.loc[shares] = ""
        frame.loc[shares, "coef"] = "(shared)"
    if report.coefficients is not None:
        frame = frame.loc[report.coefficients.index]
    frame = frame.drop(_of_long_bases(fit), errors="ignore")
    if len(frame) > MOST_ROWS and (zero := estimates[frame.index] == 0).any():
        notes.append(f"{zero.sum()} coefficients that are 0 are not shown.")
        frame = frame[~zero] if not zero.all() else frame[:1]
    rows = [[str(name), *cells] for name, *cells in frame.itertuples()]
    return "", ["Linear effect", *frame], rows, "l" + "r" * frame.shape[1]


def _of_long_bases(fit: Fit) -> list[str]:
    """The coefficients of a basis such as ns(time, df=12), which mean nothing alone."""
    model, names = fit.model, []
    for k, term in zip(model.owners, model.terms, strict=True):
        parts = [
            v
            for v in term.basis.variables
            if v.part is not None and v.width > _LONG_BASIS
        ]
        if own := {v.name for v in parts if v.sources != (v.expression,)}:
            linear = term.basis.names()
            names += [
                model.qualified(k, n)
                for n in linear
                if n in own or own & {*n.split(":")}
            ]
    return names


def _ratios(fit: Fit) -> pd.Series:
    """Which linear coefficients are the log of a ratio."""
    model, names = fit.model, fit.params().index
    is_ratio = pd.Series(False, names)
    for k in range(len(model.predictors)):
        if model.loss.parameters[k].ratio:
            is_ratio |= names.str.startswith(model.qualified(k, ""))
    return is_ratio & ~names.isin(model.loss.constants)


def _read_by(variables: list[Variable]) -> set[tuple[str, bool]]:
    """Their columns. A factor or a part of a date is no curve in its column."""
    return {
        (v.expression if ".dt." in v.expression else name, v.is_factor)
        for v in variables
        for name in v.sources
    }


def _shares(fit: Fit) -> list[str]:
    """The linear coefficients whose effect a curve of the same variables can take."""
    model = fit.model
    rivals, shared = [], []
    for owner, term in zip(model.owners, model.terms, strict=True):
        basis = term.basis
        if basis.parametric().all() or term.left_out or term.implied:
            continue
        # The joint fit centres a curve by a level, and shrinks a random effect to 0.
        apart = [v for v in basis.multipliers if v.is_factor]
        if is_latent(basis):
            apart = list(basis.variables)
        rivalled = [v for v in basis.variables if fit.selects or v not in apart]
        rivals.append((owner, _read_by(rivalled), basis))
    for owner, term in zip(model.owners, model.terms, strict=True):
        if not rivals or not (linear := term.basis.parametric()).any():
            continue
        for name in np.array(term.basis.names(), dtype=object)[linear]:
            parts = [part.split("[")[0] for part in name.split(":")] + [name]
            used = _read_by([v for v in term.basis.variables if v.name in parts])
            if used and any(
                k == owner and used <= names and basis is not term.basis
                for k, names, basis in rivals
            ):
                shared.append(model.qualified(owner, name))
    return list(dict.fromkeys(shared))

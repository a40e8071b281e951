"""What each fitter has to say in a summary."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gamboost._errors import listing
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.checks import findings, worded
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.selection.selected_fit import FEW_TERMS, SelectedFit
from gamboost.inference.serial_correlation import on_autocorrelation, on_series
from gamboost.model.fit import Fit
from gamboost.model.kinds.distribution_model import LocationScaleModel
from gamboost.model.kinds.linear_model import LinearModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.reml import knot_growth
from gamboost.results.summaries.summary import MOST_ROWS, Report, format_p

_BOOSTED_TITLES = {
    LinearModel: "Boosted linear model",
    LocationScaleModel: "Boosted model for location and scale",
    TransformationModel: "Boosted transformation model",
}


def report_of(fit: Fit) -> Report:
    if isinstance(fit, BoostedFit):
        return _boosted_report(fit)
    if isinstance(fit, SelectedFit):
        return _selected_report(fit)
    assert isinstance(fit, JointFit)
    return _joint_report(fit)


def _boosted_report(fit: BoostedFit) -> Report:
    importance, risk = fit.gains(), fit.path.risk
    facts = {
        "mstop": _mstop(fit),
        "Step length nu": f"{fit.nu:.4g}",
        "Risk": f"{risk[-1]:.6g} (at the start {risk[0]:.6g})",
    }
    terms = pd.DataFrame(
        {
            "Step df": [f"{df:.3g}" for df in fit.path.df],
            "Selected": [f"{share:.1%}" for share in importance["selected"]],
            "Risk reduction": [f"{share:.1%}" for share in importance["share"]],
        }
    )
    notes = fit.notes_on_first_levels()
    if len(terms) > MOST_ROWS:
        terms = terms.iloc[sorted(set(fit.path.selected.tolist())) or [0]]
        hidden = len(importance) - len(terms)
        notes.append(f"{hidden} terms that were never selected are not shown.")
    if fit.no_refit:
        notes.append(
            f"This is the boosted model itself, as there is no joint fit: "
            f"{fit.no_refit}. Its effects are shrunken, and a term can take "
            "another's share."
        )
    titles = (t for kind, t in _BOOSTED_TITLES.items() if isinstance(fit.model, kind))
    title = next(titles, "Boosted additive model")
    return Report(title, facts, terms, notes)


def _mstop(fit: BoostedFit) -> str:
    how = "fixed" if fit.tuning is None else f"chosen by {fit.tuning.folds}"
    return f"{fit.mstop} ({how})"


def _selected_report(fit: SelectedFit) -> Report:
    report, model, order = _joint_report(fit.final), fit.model, fit.in_order()
    terms = report.terms.iloc[[fit.places[j] for j in order]].set_axis(order)
    shares = fit.importance[order] / (fit.importance.sum() or 1.0)
    terms.insert(0, "Importance", [f"{share:.1%}" for share in shares])
    candidates = [j for j in range(len(model.terms)) if model.covariates([j])]
    left_out = [model.labels[j] for j in candidates if j not in fit.places]
    notes = [
        f"Boosting proposed the terms, and {len(candidates) - len(left_out)} of "
        f"{len(candidates)} were chosen and fitted together. A term's importance is "
        "its share in the standard deviations of all effects. P-values and "
        "intervals take no account of the choice."
    ]
    if left_out:
        names = listing(left_out, FEW_TERMS)
        notes.append(f"Left out, with the effect 0: {names.removesuffix('.')}.")
    coefficients = report.coefficients
    if coefficients is not None and len(coefficients) > MOST_ROWS:
        levels = coefficients.index.str.contains("[T.", regex=False)
        if levels.any():
            notes.append(f"{levels.sum()} levels of factors are not shown; see params.")
        coefficients = coefficients[~levels]
    title = f"{report.title}, selected by boosting"
    facts = report.facts | {"mstop": _mstop(fit.boosted)}
    return Report(title, facts, terms, notes + report.notes, coefficients)


def _joint_report(fit: JointFit) -> Report:
    model, title, facts = fit.model, "Joint additive model", {}
    if isinstance(model, TransformationModel):
        title, facts = "Joint transformation model", _transformation_facts(model)
    facts["Effective df"] = f"{fit.total_edf:.4g}"
    if len(fit.start) == 1 and not model.loss.quantile:
        source = f" ({fit.scale_source})" if fit.scale_source else ""
        facts["Scale"] = f"{fit.scale:.4g}{source}"
    facts["Standard errors"] = fit.inference.method or "the model's own"
    if np.isfinite(fit.aic):
        facts["QAIC" if model.loss.is_quasi else "AIC"] = f"{fit.aic:.6g}"
    coefficients = pd.DataFrame(
        {
            "std err": fit.standard_errors().map("{:.4g}".format),
            "p-value": fit.p_values().map(format_p),
        }
    )
    return Report(title, facts, _joint_terms(fit), _joint_notes(fit), coefficients)


def _transformation_facts(model: TransformationModel) -> dict[str, str]:
    facts = {"Family": f"{model.family.link} link, by its likelihood"}
    if model.atoms is not None:
        tied = [f"{value:g}" for value in model.atoms[:8, 0]]
        if len(model.atoms) > 8:
            tied.append("...")
        facts["Tied values"] = f"{', '.join(tied)} (each with a probability of its own)"
    return facts


def _joint_terms(fit: JointFit) -> pd.DataFrame:
    terms = pd.DataFrame(
        {
            "edf": [f"{edf:.2f}" for edf in fit.edf],
            "p-value": list(map(format_p, fit.inference.p_values)),
        }
    )
    knots = [knot_growth.chosen_knots(term) for term in fit.model.terms]
    if any(knots):
        terms.insert(0, "knots", knots)
    of_random_terms = {
        "sd": fit.standard_deviations().map("{:.4g}".format),
        "corr": fit.correlations().map("{:.3f}".format),
    }
    for name, figures in of_random_terms.items():
        if len(figures):
            parts = figures.index + "["
            terms[name] = [
                ", ".join(figures[parts.str.startswith(f"{label}[")])
                for label in fit.model.labels
            ]
    return terms


def _joint_notes(fit: JointFit) -> list[str]:
    notes = list(fit.cautions)
    df = fit.residual_df
    ratio = fit.dispersion / (fit.scale or np.nan)
    if not (fit.inference.method or fit.series) and chdtrc(df, df * ratio) < 0.01:
        notes.append(
            f"The Pearson dispersion is {fit.dispersion:.3g}. These standard "
            f"errors and tests take it as {fit.scale:.3g}, so they are too "
            "confident. The intervals of confint() allow for it, as does "
            'scale="X2".'
        )
    if checks := fit.inference.checks:
        for positions, text in findings(fit.model, checks, asked=False):
            notes.append(worded(fit.model, positions, text))
    if term := fit.inference.autocorrelated:
        notes.append(on_autocorrelation(fit.model, term))
    notes += on_series(fit.model, fit.series, fit.inference.p_values)
    return notes

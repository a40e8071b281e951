"""Bands after a selection.

Neighbouring columns have the correlation 0.5. Two have strong effects, two have weak
ones, and the others have none.
"""

import numpy as np
import pandas as pd
from scipy import linalg, special

import gamboost as gb

CURVES = {
    "x0": ("strong", lambda x: np.sin(2 * x)),
    "x5": ("strong", lambda x: 0.6 * x),
    "x1": ("weak", lambda x: 0.15 * x),
    "x10": ("weak", lambda x: 0.25 * np.cos(1.5 * x)),
}
LINES = {
    "x0": ("strong", lambda x: x),
    "x5": ("strong", lambda x: -x),
    "x1": ("weak", lambda x: 0.35 * x),
    "x10": ("weak", lambda x: 0.35 * x),
}


def _selected(rng, fitter, family, rows, width, effects):
    correlation = linalg.toeplitz(0.5 ** np.arange(width))
    x = rng.multivariate_normal(np.zeros(width), correlation, rows, method="cholesky")
    data = pd.DataFrame(x).add_prefix("x")
    f = sum(effect(data[name]) for name, (_, effect) in effects.items())
    y = rng.normal(f) if family == "gaussian" else rng.binomial(1, special.expit(f))
    fit = fitter("y ~ .", data.assign(y=y), family, n_jobs=1)
    bands, found = fit.confint(B=400), []
    for name, column in data.items():
        kind, effect = effects.get(name, ("no effect", np.zeros_like))
        grid = column.quantile(np.linspace(0.02, 0.98, 24)).to_numpy()
        band = bands.effect(name, {name: grid})
        truth = effect(grid) - effect(column).mean()
        covered = band["lower"].le(truth) & band["upper"].ge(truth)
        found.append((kind, band["estimate"].any(), covered.mean()))
    table = pd.DataFrame(found, columns=["kind", "chosen", "covered"])
    figures = {}
    for kind, own in table.groupby("kind"):
        figures[f"{kind}, number chosen"] = own["chosen"].sum()
        figures[f"{kind}, covered"] = own["covered"].mean()
        figures[f"{kind}, covered if chosen"] = own["covered"][own["chosen"]].mean()
    return figures


def curves(rng):
    return _selected(rng, gb.gamboost, "gaussian", 400, 30, CURVES)


def binary(rng):
    return _selected(rng, gb.gamboost, "binomial", 1200, 30, CURVES)


def more_columns_than_rows(rng):
    return _selected(rng, gb.glmboost, "gaussian", 100, 300, LINES)


CASES = {curves: 60, binary: 60, more_columns_than_rows: 40}

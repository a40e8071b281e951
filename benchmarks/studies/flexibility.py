"""Curves with chosen knots against those with 20, and tests of nil curves."""

import numpy as np
import pandas as pd
from scipy import special

import gamboost as gb

YEAR = "cyclic=True, boundary_knots=(0, 1), constraint='none'"
FREE = "constraint='none'"
CURVES = {  # the rows, the family, the options and the truth
    "line": (250, "gaussian", FREE, lambda x: 1.5 * x),
    "gentle": (500, "binomial", FREE, lambda x: np.sin(7 * x)),
    "saturating": (300, "poisson", "constraint='increasing'", lambda x: x / (x + 0.2)),
    "narrow peak": (700, "gaussian", FREE, lambda x: 5 / (1 + ((x - 0.7) / 0.02) ** 2)),
    "threshold": (
        700,
        "gaussian",
        "constraint='increasing'",
        lambda x: 4.0 * special.expit(150 * (x - 0.45)),
    ),
    "holiday": (
        1500,
        "poisson",
        YEAR,
        lambda x: np.exp(200 * (np.cos(2 * np.pi * x) - 1)),
    ),
    "18 seasons": (3000, "poisson", FREE, lambda x: 0.2 * np.cos(36 * np.pi * x)),
    "optimum": (350, "poisson", "constraint='peak'", lambda x: -4 * np.abs(x - 0.4)),
}


def respond(rng, family, f):
    if family == "binomial":
        return rng.binomial(1, special.expit(f))
    return rng.poisson(np.exp(2 + f)) if family == "poisson" else rng.normal(f)


def curve(case, rng):
    rows, family, options, truth = CURVES[case]
    x, grid = rng.random(rows), np.linspace(0.01, 0.99, 197)
    data = {"x": x, "y": respond(rng, family, truth(x))}
    grid, found = grid.clip(x.min(), x.max()), {}
    for name, knots in (("chosen", "'auto'"), ("fixed", 20)):
        fit = gb.gam(f"y ~ bmono(x, {options}, knots={knots})", data, family)
        band = fit.confint(B=400).effect("x", {"x": grid})
        target = truth(grid) - truth(x).mean()
        found[f"squares {name}"] = ((band["estimate"] - target) ** 2).mean()
        found[f"coverage {name}"] = (
            band["lower"].le(target) & band["upper"].ge(target)
        ).mean()
    return found


def nil_effects(case, rng):
    """Both main effects are curved, and neither c nor the interaction has any."""
    family, correlation = case
    shared, own = rng.normal(size=(400, 1)), rng.normal(size=(400, 3))
    z = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    data = pd.DataFrame(special.ndtr(z), columns=list("abc"))
    data["y"] = respond(rng, family, np.sin(6 * data.a) + 4 * (data.b - 0.5) ** 2 - 1)
    fit = gb.gam("y ~ s(a) + s(b) + s(c) + ti(a, b)", data, family)
    return (fit.term_tests()["pvalue"][["s(c)", "ti(a, b)"]] < 0.05).to_dict()


def curves(rng):
    """Errors are mean squares."""
    return {f"{case}, {k}": v for case in CURVES for k, v in curve(case, rng).items()}


def nil_curves(rng):
    cases = [(f, r) for f in ("gaussian", "poisson", "binomial") for r in (0, 0.8)]
    return {
        f"{case} {k}": v for case in cases for k, v in nil_effects(case, rng).items()
    }


CASES = {curves: 40, nil_curves: 50}

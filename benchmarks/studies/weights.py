"""Tests, bands and notes under survey weights and ordinary conditions.

The weights are lognormal on 400 rows, so that 95 rows of equal weight would be as
precise.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special
from simulated import GRID, covariates, curve, holds, rise, wave

import gamboost as gb

ROWS = 400
RESPONSES = {
    "gaussian": lambda rng, f: {"y": rng.normal(f, 0.7)},
    "binomial": lambda rng, f: {"y": rng.random(len(f)) < special.expit(f)},
    "poisson": lambda rng, f: {"y": rng.poisson(np.exp(0.5 + f))},
    "propodds": lambda rng, f: {"y": np.digitize(rng.logistic(f), [-0.5, 1])},
    "cox": lambda rng, f: {
        "time": (time := rng.exponential(np.exp(-f))).clip(0, 1.5),
        "event": time < 1.5,
    },
}


def simulate(rng, family, effect, rows=ROWS):
    data = covariates(rng, rows).assign(w=rng.lognormal(0, 1.2, rows))
    data = data.assign(**RESPONSES[family](rng, np.asarray(effect(data))))
    return data, "Surv(time, event)" if family == "cox" else "y"


def survey_nulls(rng):
    """How often a line, a curve and a monotone curve without effect are significant."""
    found = {}
    for family in RESPONSES:
        data, left = simulate(rng, family, lambda d: wave(d.a))
        for other in ("bbs", "bmono"):
            formula = f"{left} ~ bbs(a) + bols(b) + {other}(c)"
            p = gb.gam(formula, data, family, weights="w").term_tests()["pvalue"]
            found[f"{family} {other}"] = p[f"{other}(c)"] < 0.05
        found[f"{family} line"] = p["bols(b)"] < 0.05
    return found


def survey_bands(rng):
    found = {}
    for family in ("gaussian", "binomial", "cox"):
        data, left = simulate(rng, family, lambda d: 2 * wave(d.a) + d.b)
        fit = gb.gam(f"{left} ~ bbs(a) + bols(b)", data, family, weights="w")
        bands, mean = fit.confint(B=400), np.average(2 * wave(data.a), weights=data.w)
        band = bands.effect("a", newdata={"a": GRID})
        found[f"{family} curve"] = holds(band, 2 * wave(GRID) - mean)
        found[f"{family} line"] = holds(bands.params().loc[["b"]], 1)
    return found


def survey_groups(rng):
    """Forty groups with a random effect of sd 0.5, whose rows share a weight or not."""
    group, found = np.arange(ROWS) // 10, {}
    data = pd.DataFrame({"id": group, "z": rng.normal(size=40)[group]})
    data["y"] = rng.normal(rng.normal(0, 0.5, 40)[group])
    weights = rng.lognormal(0, 1.2, ROWS)
    for name, w in (("shared", weights[group]), ("apart", weights)):
        fit = gb.gam("y ~ bols(z) + brandom(id)", data, weights=w)
        found[f"{name} rejects"] = fit.pvalues["z"] < 0.05
        found[f"{name} sd over truth"] = fit.random_sd.item() / 0.5
    return found


def monotone_predictions(rng):
    """The coverage of predictions and contrasts, where the truth is flat or rises."""
    found = {}
    for name, effect in (("flat", np.zeros_like), ("rising", rise)):
        data, _ = simulate(rng, "gaussian", lambda d, g=effect: wave(d.a) + g(d.b))
        bands = gb.gam("y ~ bbs(a) + bmono(b)", data).confint(B=400)
        new = pd.DataFrame({"a": rng.permutation(GRID), "b": GRID})
        found[name] = holds(bands.predict(new), wave(new.a) + effect(new.b))
        contrast = bands.compare(new, new.assign(b=0.3))
        found[f"{name} contrast"] = holds(contrast, effect(new.b) - effect(0.3))
        found[f"{name} effect"] = curve(bands, data, "b", effect)
    return found


def wrong_shape(rng):
    """A nil effect that is correlated with a falling one, which is declared rising."""
    found = {}
    for slope in (0.2, 0.5, 3):
        data, _ = simulate(rng, "gaussian", lambda d, s=slope: -s * d.a)
        fit = gb.gam("y ~ bmono(a) + bols(b)", data)
        found[f"slope {slope} rejects"] = fit.pvalues["b"] < 0.05
        found[f"slope {slope} noted"] = "contradict" in str(fit.summary())
    return found


def notes(rng):
    """How often a well-specified model gets a note or a warning."""
    found = {}
    for family in RESPONSES:
        data, left = simulate(rng, family, lambda d: wave(d.a) + rise(d.b))
        data["c"] = rng.lognormal(size=ROWS)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = gb.gam(f"{left} ~ bbs(a) + bmono(b) + bmono(c)", data, family)
        found[family] = bool(caught or fit.summary().extra_txt)
    return found


def aic_prefers_noise(rng):
    data, _ = simulate(rng, "gaussian", lambda d: d.a, 200)
    data["g"] = (np.arange(200) // 5).astype(str)
    plain = gb.gam("y ~ bols(a)", data).aic - 0.01
    return {
        "random effect": gb.gam("y ~ bols(a) + brandom(g)", data).aic < plain,
        "curve for a line": gb.gam("y ~ bbs(a)", data).aic < plain,
    }


CASES = {
    survey_nulls: 100,
    survey_bands: 100,
    monotone_predictions: 100,
    wrong_shape: 200,
    notes: 100,
    survey_groups: 100,
    aic_prefers_noise: 200,
}

"""Peaks, thresholds and averages; the size and power of `check` and `anova`."""

import numpy as np
import pandas as pd
from scipy import special
from simulated import holds

import gamboost as gb

DOSES = np.array([0, 0.5, 1, 2, 3, 5, 7, 10])


def covariates(rng, rows):
    x, z, v = rng.random((3, rows))
    return pd.DataFrame(
        {"x": x, "z": (x + z) / 2, "v": v, "g": rng.choice(list("ab"), rows)}
    )


def optimum(rng):
    data = covariates(rng, 400)
    f = 1.5 - np.where(data.x < 0.4, 14, 6) * (data.x - 0.4) ** 2 + data.z / 2
    data["y"], found = rng.poisson(np.exp(f)), {}
    for name, term in (("free", "s(x)"), ("peak", "s(x, constraint='peak')")):
        bands = gb.gam(f"y ~ {term} + s(z)", data, "poisson").confint(B=400)
        found[f"extremum, {name}"] = holds(bands.extremum("x"), 0.4)
    return found


def lopsided(rng):
    """One flank is over three times as wide as the other."""
    x = rng.random(400)
    y = rng.normal(np.exp(-(((x - 0.4) / np.where(x < 0.4, 0.1, 0.35)) ** 2)), 0.3)
    bands = gb.gam("y ~ s(x)", {"x": x, "y": y}).confint(B=400)
    return {"extremum, lopsided": holds(bands.extremum("x"), 0.4)}


def least_mortality(rng):
    data = covariates(rng, 1500)
    f = (
        0.5 * (0.7 - data.x)
        + 0.1 * np.exp(5 * (data.x - 0.7))
        + 0.1 * np.sin(6 * data.z)
    )
    data["y"] = rng.poisson(20 * np.exp(f))
    bands = gb.gam("y ~ s(x) + s(z)", data, "poisson").confint(B=400)
    slope = (20 * np.exp(f) * 0.5 * np.expm1(5 * (data.x - 0.7))).mean()
    return {
        "extremum, J shape": holds(bands.extremum("x", "min"), 0.7),
        "average slope": holds(bands.predict(data, derivative="x", mean=True), slope),
        "average prediction": holds(
            bands.predict(data, mean=True), 20 * np.exp(f).mean()
        ),
    }


def doses(rng):
    data = pd.DataFrame({"dose": DOSES, "n": 40})
    data["dead"] = rng.binomial(40, special.expit(-2.5 + 5 * DOSES / (4 + DOSES)))
    fit = gb.gam("cbind(dead, n - dead) ~ bmono(dose)", data, "binomial")
    bands, share = (
        fit.confint(B=400),
        (special.logit(special.expit(-2.5) + 0.1) + 2.5) / 5,
    )
    added = bands.crossing("dose", 0.1, reference=0, type="response")
    return {
        "crossing, ED50 of eight doses": holds(
            bands.crossing("dose", 0.5, type="response"), 4
        ),
        "crossing, benchmark dose": holds(added, 4 * share / (1 - share)),
    }


def growth(rng):
    data = covariates(rng, 300)
    curve = np.sqrt(0.2 + data.x) * (2 + (data.g == "b"))
    data["y"] = rng.normal(curve + data.z, 0.3)
    bands = gb.gam("y ~ g + s(x, by=g) + s(z)", data).confint(B=400)
    tables = data.assign(g="b"), data.assign(g="a")
    gap = bands.compare(*tables, derivative="x", mean=True)
    place = bands.crossing(1, 0.5, reference={"x": 0.1}, at={"g": "a"})
    return {
        "average difference in slope": holds(gap, (0.5 / np.sqrt(0.2 + data.x)).mean()),
        "crossing, free curve": holds(place, (0.25 + np.sqrt(0.3)) ** 2 - 0.2),
    }


def decline(rng):
    """Overdispersed counts that level off, along a skewed covariate."""
    data = covariates(rng, 500).eval("x = x ** 1.5")
    fall = 1 / (1 + 2 * data.x)
    mean = np.exp(1 + 1.5 * fall + data.z / 2)
    data["y"] = rng.poisson(mean * rng.gamma(10, 0.1, 500))
    bands = gb.gam("y ~ s(x) + s(z)", data, "negative_binomial").confint(B=400)
    place = bands.crossing("x", 0.6, reference=0.05, exp=True)
    slope = bands.predict(data, derivative="x", mean=True)
    return {
        "crossing, falling ratio": holds(
            place, (1 / (1 / 1.1 + np.log(0.6) / 1.5) - 1) / 2
        ),
        "average slope, levelling off": holds(slope, (-3 * mean * fall**2).mean()),
    }


def bent_end(rng):
    """The reference is the least x, where the curve bends most."""
    x, found = rng.random(200), {}
    data = {"x": x, "y": rng.normal(np.log(0.15 + x), 0.5)}
    for name, term in (("free", "s(x)"), ("monotone", "bmono(x)")):
        bands = gb.gam(f"y ~ {term}", data).confint(B=400)
        place = bands.crossing("x", np.log(0.45 / (0.15 + x.min())), reference=x.min())
        found[f"crossing from a bent end, {name}"] = holds(place, 0.3)
    return found


def flat(rng):
    data = covariates(rng, 300).assign(y=rng.poisson(5, 300))
    bands = gb.gam("y ~ bmono(x) + s(z)", data, "poisson").confint(B=200)
    new = {"x": [0.1, 0.9]}
    table = bands.apply(lambda fit: fit.effect("x", new)).round(9)
    return {"apply, nil monotone effect": holds(table, 0)}


def _p(small, large, data, *family):
    fits = (gb.gam(f"y ~ {side}", data, *family) for side in (small, large))
    return gb.anova(*fits)["pvalue"].iloc[1]


def knots(rng, wrong):
    data = covariates(rng, 600)
    f = np.sin(5 * data.x) + wrong * 0.4 * np.sin(130 * data.x)
    responses = {
        "gaussian": f + (0.2 + data.x) * rng.standard_t(3, 600) / 2,
        "poisson": rng.poisson(2 * np.exp(f) * rng.gamma(8, 1 / 8, 600)),
    }
    fits = {
        k: gb.gam("y ~ bbs(x, knots=20) + s(z)", data.assign(y=y), k)
        for k, y in responses.items()
    }
    return {f"p_basis, {k}": fit.check()["p_basis"].iloc[0] for k, fit in fits.items()}


def shapes(rng, wrong):
    data, found = covariates(rng, 300), {}
    dip = wrong * np.exp(-60 * (data.x - 0.7) ** 2)
    truths = {
        "flat": ("bmono(x)", 0 * data.x),
        "step": ("bmono(x)", 3 * special.expit(60 * (data.x - 0.3))),
        "straight convex": ("bmono(x, constraint='convex')", data.x),
        "flat peak": ("s(x, constraint='peak')", 0 * data.x),
    }
    for name, (term, f) in truths.items():
        fit = gb.gam(f"y ~ {term} + s(z)", data.assign(y=rng.normal(f - dip, 0.4)))
        found[f"p_shape, {name}"] = fit.check()["p_shape"].iloc[0]
    dose = DOSES.repeat(4)
    y = rng.normal(wrong * 3 * dose * np.exp(-dose / 3))
    fit = gb.gam("y ~ bmono(dose)", {"dose": dose, "y": y})
    return found | {"p_shape, eight doses": fit.check()["p_shape"].item()}


def hazards(rng, wrong):
    data = covariates(rng, 400)
    shape = np.exp(wrong * (data.x - 0.5 + (data.g == "b") / 2))
    time = rng.exponential(np.exp(-np.sin(3 * data.x) - (data.g == "b") / 2)) ** shape
    end = rng.exponential(2, 400)
    data = data.assign(t=np.minimum(time, end), e=time < end)
    curve, factor = gb.gam("Surv(t, e) ~ s(x) + g", data, "coxph").check()[
        "p_proportional"
    ]
    return {"p_proportional, curve": curve, "p_proportional, factor": factor}


def nested(rng, wrong):
    data = covariates(rng, 400)
    base, added = np.sin(4 * data.z), wrong * 0.6

    def counts(f):
        return data.assign(y=rng.poisson(3 * np.exp(f) * rng.gamma(5, 0.2, 400)))

    def numbers(f):
        return data.assign(y=rng.normal(f, 0.5))

    bend, twist = np.sin(8 * data.x), 8 * (data.x - 0.5) * (data.z - 0.5)
    curves, both = base + np.sin(3 * data.x), "s(x) + s(z)"
    return {
        "anova, line or curve": _p(
            "bols(x) + s(z)", both, numbers(base + data.x + added * bend)
        ),
        "anova, quasi-Poisson": _p(
            "s(z)", f"{both} + g", counts(base + added * bend), "quasipoisson"
        ),
        "anova, + ti": _p(both, f"{both} + ti(x, z)", numbers(curves + added * twist)),
        "anova, curves or te": _p(both, "te(x, z)", numbers(curves + added * twist)),
        "anova, by a factor": _p(
            f"g + {both}",
            "g + s(x, by=g) + s(z)",
            numbers(curves + added * bend * (data.g == "a")),
        ),
    }


def _rejections(rng, wrong):
    tests = knots, shapes, hazards, nested
    return {name: p < 0.05 for test in tests for name, p in test(rng, wrong).items()}


def size(rng):
    return _rejections(rng, 0)


def power(rng):
    return _rejections(rng, 1)


CASES = {
    optimum: 200,
    lopsided: 200,
    least_mortality: 200,
    doses: 200,
    growth: 200,
    decline: 200,
    bent_end: 400,
    flat: 20,
    size: 100,
    power: 30,
}

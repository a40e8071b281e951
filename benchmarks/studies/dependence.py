"""Series of days and repeated measures, with a model of their dependence."""

import numpy as np
import pandas as pd
from scipy import special
from simulated import holds, memory

import gamboost as gb


def daily(rng, count):
    """Deaths follow the seasons, a week of exposure, and waves that no column has."""
    day = np.arange(count)
    season = np.cos(2 * np.pi * day / 365)
    data = pd.DataFrame({"day": day, "x": season + memory(rng, count, 0.7)})
    data["nil"] = memory(rng, count, 0.8)
    data = gb.lags(data, "x", 6).dropna()
    lagged = sum(0.02 * 0.6**k * data[f"x_lag{k}"] for k in range(7))
    rest = 0.2 * season + 0.08 * memory(rng, count, 0.7)
    return data.assign(y=rng.poisson(np.exp(3.5 + lagged + rest[data.index])))


def cumulative_lag(rng):
    formula = "y ~ blag(x, 6, linear=True) + s(day) + nil + ar1(day)"
    fit = gb.gam(formula, daily(rng, 1461), "poisson")
    effect = fit.confint(B=400).effect(0, {"x": [1]}, reference={"x": 0})
    return {
        "cumulative lag": holds(effect, sum(0.02 * 0.6**k for k in range(7))),
        "nil effect rejected": fit.pvalues["nil"] < 0.05,
    }


def subjects(rng, count, rows):
    who, t = np.arange(count).repeat(rows), rng.random(count * rows)
    level, slope, bend = rng.normal(0, (1, 1, 0.6), (count, 3))[who].T
    y = np.sqrt(4 * t + 1) + level + slope * t + bend * np.sin(5 * t)
    return pd.DataFrame({"id": who, "t": t, "arm": who % 2, "y": rng.normal(y, 0.3)})


def new_subject(rng):
    data, new = subjects(rng, 25, 10), subjects(rng, 100, 1)
    new = new.assign(
        id=new["id"] + 100, t=new["t"].clip(*data["t"].agg(["min", "max"]))
    )
    found = {}
    for term in ("s(t, id, bs='fs')", "(1 + t + sin(5 * t) | id)"):
        fit = gb.gam(f"y ~ s(t) + arm + {term}", data)
        limits = fit.confint(B=400).predict(new, observation=True)
        found[f"new subject, {term}"] = holds(limits, new["y"])
        found[f"nil treatment rejected, {term}"] = fit.pvalues["arm"] < 0.05
    return found


def forecast(rng):
    day = np.arange(310)
    data = pd.DataFrame({"day": day, "y": rng.normal(memory(rng, 310, 0.85), 0.4)})
    bands = gb.gam("y ~ ar1(day)", data[:300]).confint(B=400)
    limits = bands.predict(data[300:], observation=True)
    return {"next ten days": holds(limits, data["y"][300:])}


def binary_series(rng):
    data = pd.DataFrame({"day": np.arange(1000), "x": memory(rng, 1000, 0.6)})
    data["y"] = rng.binomial(1, special.expit(0.5 * data["x"] + memory(rng, 1000, 0.9)))
    limits = gb.gam("y ~ bols(x) + ar1(day)", data, "binomial").confint(B=400).params()
    return {"log odds ratio in a binary series": holds(limits.loc[["x"]], 0.5)}


CASES = {cumulative_lag: 60, new_subject: 100, forecast: 100, binary_series: 60}

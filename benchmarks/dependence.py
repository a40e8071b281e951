"""Dependent rows: `python dependence.py [coverage|scaling] [sets]`. Data are simulated.

`coverage` prints how often 95% intervals hold the truth, and how often nil effects are
rejected. `scaling` prints the time and the peak memory of large fits, each in a process
of its own.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal, special

import gamboost as gb


def noise(rng, count, rho):
    shocks = rng.normal(size=count + 300)
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], shocks)[300:]


def holds(table, truth):
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def daily(rng, count):
    """Deaths follow the seasons, a week of exposure, and waves that no column has."""
    day = np.arange(count)
    season = np.cos(2 * np.pi * day / 365)
    data = pd.DataFrame({"day": day, "x": season + noise(rng, count, 0.7)})
    data["nil"] = noise(rng, count, 0.8)
    data = gb.lags(data, "x", 6).dropna()
    lagged = sum(0.02 * 0.6**k * data[f"x_lag{k}"] for k in range(7))
    rest = 0.2 * season + 0.08 * noise(rng, count, 0.7)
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
    data = pd.DataFrame({"day": day, "y": rng.normal(noise(rng, 310, 0.85), 0.4)})
    bands = gb.gam("y ~ ar1(day)", data[:300]).confint(B=400)
    limits = bands.predict(data[300:], observation=True)
    return {"next ten days": holds(limits, data["y"][300:])}


def binary_series(rng):
    data = pd.DataFrame({"day": np.arange(1000), "x": noise(rng, 1000, 0.6)})
    data["y"] = rng.binomial(1, special.expit(0.5 * data["x"] + noise(rng, 1000, 0.9)))
    limits = gb.gam("y ~ bols(x) + ar1(day)", data, "binomial").confint(B=400).params()
    return {"log odds ratio in a binary series": holds(limits.loc[["x"]], 0.5)}


def quietly(study, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = study(np.random.default_rng([seed, len(study.__name__)]))
    return found | {f"warnings in {study.__name__}": bool(caught)}


def measure(kind, size):
    rng = np.random.default_rng(0)

    def fit(count):
        if kind == "days":
            data = daily(rng, count).eval("doy = day % 365")
            return gb.gam("y ~ x + s(doy, bs='cc') + ar1(day)", data, "poisson")
        return gb.gam("y ~ s(t) + s(t, id, bs='fs')", subjects(rng, count, 15))

    fit(400).confint(B=50)  # this loads the kernels
    start, found = time.perf_counter(), {}
    (result := fit(size)).summary()
    for stage, step in (("fit", lambda: None), ("with bands", result.confint)):
        step()
        found[f"{stage}, s"] = time.perf_counter() - start
        found[f"{stage}, GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return found


if __name__ == "__main__":
    what, sets = (sys.argv[1:] + ["coverage", 200][len(sys.argv) - 1 :])[:2]
    if what == "coverage":
        for study in (cumulative_lag, new_subject, forecast, binary_series):
            rows = Parallel(-1)(delayed(quietly)(study, k) for k in range(int(sets)))
            print(pd.DataFrame(rows).mean().round(3).to_string(), flush=True)
    else:
        cases = [("days", 10_000), ("days", 100_000), ("curves", 500), ("curves", 5000)]
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            table = {case: pool.submit(measure, *case).result() for case in cases}
        print(pd.DataFrame(table).T.round(2))

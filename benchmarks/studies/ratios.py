"""Ratios, attributable numbers and lags. The exposures follow the season."""

import numpy as np
import pandas as pd
from scipy import special
from simulated import holds, memory, survival_times

import gamboost as gb

DAYS = 1461
SEASON = "bbs(doy, cyclic=True, boundary_knots=(0, 365))"
DOSES = {
    "rising": lambda x: 0.25 * special.expit((x - 45) / 8),
    "nil": lambda x: 0 * x,
}


def days(rng):
    doy = np.arange(DAYS) % 365
    winter = np.cos(2 * np.pi * doy / 365)
    so2 = np.exp(3.5 + 0.3 * winter + 0.35 * memory(rng, DAYS, 0.6))
    temp = 13 - 9 * winter + 3 * memory(rng, DAYS, 0.7)
    return pd.DataFrame(
        {"doy": doy, "so2": so2, "temp": temp, "base": 3.2 + 0.15 * winter}
    )


def ratio_and_attributable(rng):
    data, found = days(rng), {}
    low, high = data["so2"].quantile([0.1, 0.9])
    clean = data.assign(so2=data["so2"].clip(upper=low))
    for name, dose in DOSES.items():
        mean, spared = (np.exp(t["base"] + dose(t["so2"])) for t in (data, clean))
        data["y"] = rng.poisson(mean * rng.gamma(100, 0.01, DAYS))
        bands = gb.gam(f"y ~ {SEASON} + bmono(so2)", data, "poisson").confint()
        ratio = bands.effect("so2", {"so2": [high]}, reference={"so2": low}, exp=True)
        found[f"ratio, {name}"] = holds(ratio, np.exp(dose(high) - dose(low)))
        total = bands.compare(data, clean, total=True)
        found[f"attributable, {name}"] = holds(total, (mean - spared).sum())
    return found


def lagged_temperature(rng):
    """A penalty on the season leaves some of it to temp, so several ways are fitted."""
    lags = np.arange(15)

    def surface(x):
        cold = 0.004 * np.logaddexp(0, 12 - x) * lags * np.exp(-lags / 2.5)
        return cold + 0.01 * np.logaddexp(0, x - 22) * np.exp(-lags / 1.5)

    data = gb.lags(days(rng), "temp", 14).dropna()
    link = data["base"] + surface(data.filter(like="_lag").to_numpy()).sum(axis=1)
    data["y"] = rng.poisson(np.exp(link))
    values = data["temp"].quantile(np.linspace(0.02, 0.98, 13)).to_numpy()
    truth, new = surface(values[:, None]) - surface(18), {"temp": values}
    data["time"] = np.arange(len(data))
    unpenalised = SEASON.replace("cyclic", "knots=7, lam=0, cyclic")
    free, penalised, chosen = (
        gb.gam(f"y ~ {season} + blag(temp, 14)", data, "poisson").confint()
        for season in (unpenalised, SEASON, "s(time)")
    )
    question, total = {"newdata": new, "reference": 18}, truth.sum(axis=1)
    return {
        "cumulative": holds(free.effect("temp", **question), total),
        "each lag": holds(free.effect("temp", lag="each", **question), truth.ravel()),
        "cumulative, penalised season": holds(
            penalised.effect("temp", **question), total
        ),
        "cumulative, s(time)": holds(chosen.effect("temp", **question), total),
    }


def lagged_pollutant(rng):
    data, slopes = gb.lags(days(rng), "so2", 5).dropna(), 0.001 * 0.5 ** np.arange(6)
    data["y"] = rng.poisson(np.exp(data["base"] + data.filter(like="_lag") @ slopes))
    shapes = {
        "free": "",
        "shaped": ", constraint='positive', lag_constraint='decreasing'",
    }
    found = {}
    for name, shape in shapes.items():
        fit = gb.gam(
            f"y ~ {SEASON} + blag(so2, 5, linear=True{shape})", data, "poisson"
        )
        band = fit.confint().effect("so2", {"so2": [40]}, reference=30)
        found[f"cumulative, {name}"] = holds(band, 10 * slopes.sum())
    return found


def slope_and_survival(rng):
    data = pd.DataFrame({"a": rng.random(500)})
    grid = np.linspace(0.05, 0.95, 19)
    data["y"] = rng.normal(np.sin(5 * data["a"]), 0.3)
    slope = gb.gam("y ~ bbs(a)", data).confint().effect("a", {"a": grid}, derivative=1)
    data = survival_times(rng, data, data["a"])
    bands = gb.gam("Surv(time, event) ~ bbs(a)", data, "coxph").confint(B=400)
    times = np.array([0.15, 0.4, 0.8])
    curves = bands.survival({"a": [0.8]}, times).iloc[0].unstack()
    return {
        "slope": holds(slope, 5 * np.cos(5 * grid)),
        "survival": holds(curves, np.exp(-np.exp(0.8) * times**1.5)),
    }


CASES = {
    ratio_and_attributable: 200,
    lagged_temperature: 60,
    lagged_pollutant: 600,
    slope_and_survival: 100,
}

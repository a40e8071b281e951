"""Pooled curves, attributable fractions and the checks of a model."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import gamboost as gb

LAGS, DAYS = np.arange(11), np.arange(1461)
GRID = np.linspace(-2, 28, 31)


def surface(temp, cold=1.0, heat=1.0):
    """The log rate ratio at each lag against 18 degrees. Heat acts at once."""
    slow, quick = (LAGS + 1) * np.exp(-LAGS / 2.5), np.exp(-LAGS / 1.2)
    below, above = (np.clip(sign * (temp - 18), 0, None) for sign in (-1, 1))
    of_cold = 0.001 * cold * below**1.8 * slow / slow.sum()
    return of_cold + 0.003 * heat * above**2 * quick / quick.sum()


def city(rng, **sizes):
    season = np.cos(2 * np.pi * DAYS / 365.25)
    weather = lfilter([2.5], [1, -0.7], rng.normal(size=len(DAYS)))
    temp = rng.uniform(10, 16) - rng.uniform(6, 10) * season + weather
    data = gb.lags({"day": DAYS, "temp": temp}, "temp", LAGS[-1]).dropna()
    effect = surface(data.filter(like="_lag").to_numpy(), **sizes).sum(axis=1)
    base = np.log(rng.uniform(15, 80)) + 0.1 * season[LAGS[-1] :]
    return data.assign(deaths=rng.poisson(np.exp(base + effect)))


def fitted(data):
    return gb.gam("deaths ~ blag(temp, 10) + ns(day, df=28)", data, "quasipoisson")


def holds(table, truth):
    """Away from the reference, where a band has no width."""
    varies = table["lower"] < table["upper"]
    return ((table["lower"] <= truth) & (truth <= table["upper"]))[varies].mean()


def cities(rng):
    """Twelve, in which the effects of cold and of heat vary by 30%."""
    sizes = [{"cold": a, "heat": b} for a, b in rng.normal(1, 0.3, (12, 2))]
    fits = [fitted(city(rng, **each)) for each in sizes]
    pooled = gb.pool(fits, "temp", {"temp": GRID}, reference=18)
    common, own = (surface(GRID[:, None], **s).sum(axis=1) for s in ({}, sizes[0]))
    return {
        "pooled band": holds(pooled.effect(), common),
        "a city's band": holds(pooled.effect(study=0), own),
        "least mortality": holds(pooled.extremum("min"), 18),
    }


def _curves(rng, count, spread, term="s(x)", shape=np.sin):
    fits, x = [], np.linspace(1, 5, 21)
    for size in rng.normal(1, spread, count):
        low, n = rng.uniform(-0.5, 1), rng.integers(100, 500)
        rows = rng.uniform(low, low + 5.5, n)
        data = {"x": rows, "y": rng.normal(size * shape(rows), 1)}
        fits.append(gb.gam(f"y ~ {term}", data))
    pooled = gb.pool(fits, "x", {"x": x}, reference=3)
    return {
        "pooled band": holds(pooled.effect(), shape(x) - shape(3)),
        "Q rejects": pooled.heterogeneity["pvalue"] < 0.05,
    }


def alike(rng):
    return _curves(rng, 12, 0.0)


def unlike(rng):
    return _curves(rng, 12, 0.4)


def few(rng):
    return _curves(rng, 4, 0.3)


def rising(rng):
    return _curves(rng, 8, 0.3, "bmono(x)", lambda x: np.tanh(x - 3))


def lines(rng):
    return _curves(rng, 8, 0.3, "x", lambda x: x / 3)


def fractions(rng):
    data, found = city(rng), {}
    bands, lagged = fitted(data).confint(B=400), data.filter(like="_lag").to_numpy()
    for name, between in {"cold": (None, 18), "heat": (18, None)}.items():
        part = surface(lagged, **{"cold": 0, "heat": 0} | {name: 1}).sum(axis=1)
        truth = np.average(-np.expm1(-part), weights=data["deaths"])
        table = bands.attributable("temp", reference=18, between=between)
        found[name] = holds(table.loc[["fraction"]], truth)
    return found


def checks(rng):
    """How often a right model fails them."""
    data = pd.DataFrame({"x": rng.lognormal(0, 0.5, 300), "z": rng.random(300)})
    link, found = data["x"] / 3 + np.sin(5 * data["z"]) - 0.5, {}
    responses = {
        "gaussian": rng.normal(link, data["x"]),
        "poisson": rng.poisson(np.exp(link)),
        "binomial": rng.logistic(link) > 0,
    }
    for family, y in responses.items():
        table = gb.gam("y ~ x + s(z)", data.assign(y=y), family).check()
        found[f"{family} line, at 5%"] = table["p_basis"].iloc[0] < 0.05
        found[f"{family} autocorrelation"] = "(residuals)" in table.index
    return found


CASES = {
    cities: 50,
    alike: 300,
    unlike: 100,
    few: 200,
    rising: 100,
    lines: 1000,
    fractions: 800,
    checks: 300,
}

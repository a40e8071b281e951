"""Simulated responses for each family, and a fit of them."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

import gamboost as gb

GRADES = ["low", "mid", "high", "top"]


def ordinal(rng, f):
    codes = np.searchsorted([-0.5, 0.6, 2], f + rng.logistic(size=len(f)))
    return pd.Categorical.from_codes(codes, GRADES, ordered=True)


def nominal(rng, f):
    utilities = np.array([0 * f, f, 0.5 * f - 0.3]) + rng.gumbel(size=(3, len(f)))
    return np.array(list("abc"))[utilities.argmax(axis=0)]


def counts(rng, f):
    return rng.poisson(np.exp(1 + f) * rng.gamma(3, 1 / 3, len(f)))


def above_zero(rng, f):
    y = counts(rng, f)
    while (y == 0).any():
        y = np.where(y == 0, counts(rng, f), y)
    return y


def claims(rng, f):
    return rng.gamma(1.5 * rng.poisson(np.exp(0.6 * f) / 0.6), 0.4 * np.exp(0.4 * f))


DRAWS = {
    gb.PropOdds(): ordinal,
    gb.Multinomial(): nominal,
    gb.Weibull(): lambda rng, f: np.exp(f) * rng.weibull(1.5, len(f)),
    gb.LogLogistic(): lambda rng, f: np.exp(f + 0.5 * rng.logistic(size=len(f))),
    gb.LogNormal(): lambda rng, f: np.exp(rng.normal(f, 0.7)),
    gb.Tweedie(): claims,
    gb.Hurdle(): above_zero,
    gb.StudentTLSS(): lambda rng, f: f + 0.5 * rng.standard_t(4, len(f)),
    gb.BoxCoxLSS(): lambda rng, f: np.exp(f) * rng.gamma(5, 0.2, len(f)),
    gb.BoxCoxTLSS(): lambda rng, f: np.exp(f + 0.4 * rng.standard_t(4, len(f))),
    gb.BetaLSS(): lambda rng, f: rng.beta(8 * expit(f), 8 * expit(-f)),
    gb.ZeroInflatedPoissonLSS(): lambda rng, f: (
        rng.poisson(np.exp(1 + f)) * (rng.random(len(f)) > 0.3)
    ),
    gb.ZeroInflatedNegativeBinomialLSS(): lambda rng, f: (
        counts(rng, f) * (rng.random(len(f)) > 0.3)
    ),
}


TIMES = {
    gb.Weibull(): stats.gumbel_l,
    gb.LogLogistic(): stats.logistic,
    gb.LogNormal(): stats.norm,
}


AXES = {
    "PropOdds": "log odds of a higher level",
    "Multinomial": "log odds of b to a",
    **dict.fromkeys(["Weibull", "LogLogistic", "LogNormal"], "log time"),
    "Tweedie": "log mean",
    "StudentTLSS": "change in y",
    "BetaLSS": "log odds",
    **dict.fromkeys(["BoxCoxLSS", "BoxCoxTLSS"], "log median"),
    "Hurdle": "log rate",
    "ZeroInflatedPoissonLSS": "log rate",
    "ZeroInflatedNegativeBinomialLSS": "log rate",
}


def draw(family, rows=600, effect=lambda x: x, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, rows), "z": rng.normal(size=rows)})
    data["y"] = DRAWS[family](rng, (effect(data["x"]) + 0.3 * data["z"]).to_numpy())
    if family in TIMES:
        end = rng.uniform(0, 5, rows)
        data = data.assign(y=np.minimum(data["y"], end), event=data["y"] < end)
    return data


def fit(family, data, terms="bols(x, z)", boosted=False, others=None, **options):
    formula = f"{'Surv(y, event)' if family in TIMES else 'y'} ~ {terms}"
    call = gb.gamboost
    if "LSS" in repr(family):
        formula, call = {"mu": formula} | (others or {}), gb.gamboostlss
    if boosted:
        return call(formula, data, family, **{"mstop": 700} | options)
    return gb.gam(formula, data, family, **options)

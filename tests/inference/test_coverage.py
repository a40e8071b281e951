"""A short study of how often the 95% bands of the joint fit hold a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import gamboost as gb

pytestmark = pytest.mark.slow
GRID, ROWS, DATA_SETS = np.linspace(0.05, 0.95, 19), 400, 60
TRUTHS = {"a": lambda x: 0.6 * np.sin(6 * x), "b": lambda x: special.expit(12 * x - 6)}


def survival(rng, f):
    time, end = rng.exponential(np.exp(-f)), rng.uniform(0, 3, ROWS)
    return {"time": np.minimum(time, end), "event": time < end}


def memory(rng):
    return signal.lfilter([0.8], [1, -0.6], rng.normal(size=ROWS))


# The left side, the columns drawn from the predictor f, and the arguments of the fit.
STUDIES = {
    "gaussian": ("y", lambda rng, f: {"y": rng.normal(f, 0.5)}, {}),
    "binary": (
        "y",
        lambda rng, f: {"y": rng.random(ROWS) < special.expit(f)},
        {"family": "binomial"},
    ),
    "overdispersed": (
        "y",
        lambda rng, f: {"y": rng.poisson(np.exp(1 + f) * rng.gamma(3, 1 / 3, ROWS))},
        {"family": "poisson"},
    ),
    "cox": ("Surv(time, event)", survival, {"family": "cox"}),
    "ordinal": (
        "y",
        lambda rng, f: {"y": np.digitize(f + rng.logistic(size=ROWS), [-0.5, 1])},
        {"family": gb.PropOdds()},
    ),
    "groups": (
        "y",
        lambda rng, f: {"y": rng.normal(f + rng.normal(0, 0.5, 40).repeat(10), 0.5)},
        {"groups": np.arange(ROWS) // 10},
    ),
    "blocks": ("y", lambda rng, f: {"y": f + memory(rng)}, {"block": 20}),
}


def coverage(name, seed):
    (left, draw, options), rng = STUDIES[name], np.random.default_rng([seed, 7])
    # The covariates are correlated with each other, and within runs of ten rows.
    shared = rng.normal(size=(ROWS // 10, 1)).repeat(10, axis=0)
    scores = np.sqrt(0.4) * shared + np.sqrt(0.6) * rng.normal(size=(ROWS, 2))
    data = pd.DataFrame(special.ndtr(scores), columns=list(TRUTHS))
    f = sum(truth(data[x].to_numpy()) for x, truth in TRUTHS.items())
    fit = gb.gam(f"{left} ~ bbs(a) + bmono(b)", data.assign(**draw(rng, f)), **options)
    bands, found = fit.confint(B=400), []
    for x, truth in TRUTHS.items():
        grid = GRID.clip(data[x].min(), data[x].max())
        band = bands.effect(x, newdata={x: grid})
        centred = truth(grid) - truth(data[x]).mean()
        found.append(np.mean((band["lower"] <= centred) & (centred <= band["upper"])))
    return found


@pytest.mark.parametrize("name", STUDIES)
def test_bands_cover(name):
    shares = np.mean([coverage(name, seed) for seed in range(DATA_SETS)], axis=0)
    assert shares.min() > 0.85
    assert 0.9 < shares.mean() < 0.99

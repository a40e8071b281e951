"""Simulated data for the benchmarks, and ways to hold a band against its truth."""

import numpy as np
import pandas as pd
from scipy import signal, special

GRID = np.linspace(0.03, 0.97, 30)


def wave(x):
    return 0.6 * np.sin(6 * x)


def rise(x):
    return special.expit(12 * x - 6)


def covariates(rng, rows, correlation=0.4):
    """Three uniform columns, whose normal scores are correlated."""
    shared, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, 3))
    scores = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
    return pd.DataFrame(special.ndtr(scores), columns=["a", "b", "c"])


def holds(band, truth):
    truth = np.asarray(truth)
    return (band["lower"] - 1e-9 <= truth) & (truth <= band["upper"] + 1e-9)


def curve(bands, data, name, effect, which=None, **options):
    band = bands.effect(which or name, newdata={name: GRID}, **options)
    return holds(band, effect(GRID) - effect(data[name]).mean())


def coefficient(bands, name, truth):
    return holds(bands.params().loc[[name]], truth)


def survival_times(rng, data, link):
    time, end = rng.weibull(1.5, len(data)) * np.exp(-link / 1.5), rng.random(len(data))
    return data.assign(time=np.minimum(time, 1.5 * end), event=time < 1.5 * end)


def memory(rng, days, correlation):
    shocks = rng.normal(0, np.sqrt(1 - correlation**2), days + 100)
    return signal.lfilter([1], [1, -correlation], shocks)[100:]


def smooth_terms(rows, terms, binary=False):
    """Uniform covariates x0, x1, ..., of which the first five have a smooth effect."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        rng.random((terms, rows)).T, columns=[f"x{k}" for k in range(terms)], copy=False
    )
    signal = sum(np.sin((k + 3) * data[f"x{k}"]) for k in range(min(terms, 5)))
    signal -= signal.mean()
    data["y"] = (
        1.0 * (rng.random(rows) < special.expit(signal))
        if binary
        else signal + rng.normal(size=rows)
    )
    return data


def smooths(count):
    return "y ~ " + " + ".join(f"bbs(x{k})" for k in range(count))

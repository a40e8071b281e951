"""Exact maximum likelihood for a slope and a random level, by a fine grid."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import gamboost as gb

GRID = np.linspace(-6, 6, 161)
CUTS = np.array([-1.0, 0.8])


def _ordinal(y, eta, cuts):
    cuts = np.r_[-np.inf, cuts, np.inf]
    above, below = (special.expit(cuts[y + k] - eta) for k in (1, 0))
    return np.log(np.maximum(above - below, 1e-300))


def _gamma(y, eta, rest):
    logs, shape = np.log(y) - eta - rest[0], np.exp(rest[1])
    return shape * (logs - np.exp(logs) + rest[1]) - special.gammaln(shape)


def _overdispersed(y, eta, rest):
    size = np.exp(rest[1])
    return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta + rest[0])))


# The family, a draw, the log density, and the truth of its further parameters.
KINDS = {
    "binary": (
        gb.Binomial(),
        lambda rng, eta: 1 * (rng.logistic(eta) > 0),
        lambda y, eta, rest: special.log_expit((2 * y - 1) * (eta + rest[0])),
        [0.0],
    ),
    "count": (
        gb.Poisson(),
        lambda rng, eta: rng.poisson(np.exp(eta - 0.5)),
        lambda y, eta, rest: y * (eta + rest[0]) - np.exp(eta + rest[0]),
        [-0.5],
    ),
    "overdispersed": (
        gb.NegativeBinomial(),
        lambda rng, eta: rng.poisson(rng.gamma(2, np.exp(eta + 0.5) / 2)),
        _overdispersed,
        [0.5, np.log(2)],
    ),
    "ordinal": (
        gb.PropOdds(),
        lambda rng, eta: np.searchsorted(CUTS, rng.logistic(eta)),
        _ordinal,
        CUTS,
    ),
    "gamma": (
        gb.Gamma(),
        lambda rng, eta: rng.gamma(1, np.exp(eta + 1)),
        _gamma,
        [1, 0],
    ),
}


def simulated(kind, groups, sd, seed):
    """Groups of three rows, with a slope of 0.7."""
    rng, g = np.random.default_rng(seed), np.arange(groups).repeat(3)
    x = rng.normal(size=len(g))
    y = KINDS[kind][1](rng, 0.7 * x + rng.normal(0, sd, groups)[g])
    return pd.DataFrame({"y": y, "x": x, "g": g})


def exact(kind, data, sd):
    """The slope, the sd and the intercept or the first cut, and their errors."""
    _, _, log_density, rest = KINDS[kind]
    y, x = (data[name].to_numpy().reshape(-1, 3, 1) for name in "yx")

    def loss(theta):
        groups = log_density(y, theta[0] * x + theta[1] * GRID, theta[2:]).sum(axis=1)
        return -special.logsumexp(groups - GRID**2 / 2, axis=1).sum()

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, [0.7, sd, *rest], method="BFGS").x
    steps = 1e-3 * np.eye(len(best))
    hessian = [
        [
            loss(best + a + b)
            - loss(best + a - b)
            - loss(best - a + b)
            + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.abs(np.linalg.pinv(np.array(hessian) / 4e-6).diagonal()))
    return np.array([best[0], abs(best[1]), best[2]]), errors[:3]


def ours(kind, data):
    fit = gb.gam("y ~ x + (1 | g)", data, KINDS[kind][0])
    level = "0|1" if kind == "ordinal" else "Intercept"
    estimates = [fit.params["x"], fit.random_sd.iloc[0], fit.params[level]]
    return np.array(estimates), fit.bse[["x", level]].to_numpy()

"""The paper's nested bootstrap, for a smooth, a cyclic and a monotone effect.

It is smaller than by default, with 200 outer samples of 3 inner folds each.
"""

import numpy as np
import pandas as pd
from simulated import holds

import gamboost as gb

ROWS, OUTER, INNER = 400, 200, 3
# How the monotone term is enforced, and `undersmooth`.
SETTINGS = {"defaults": ("step", 1), "undersmoothed": ("total", 4)}
TRUTH = {
    "smooth": lambda x: 0.5 * np.sin(5 * x),
    "cyclic": lambda x: 0.4 * np.cos(2 * np.pi * x) + 0.15 * np.sin(4 * np.pi * x),
    "monotone": lambda x: 1 / (1 + np.exp(5 - 10 * x)),
}
FORMULA = (
    "y ~ bbs(smooth, boundary_knots=(0, 1))"
    " + bbs(cyclic, cyclic=True, boundary_knots=(0, 1))"
    " + bmono(monotone, boundary_knots=(0, 1), enforce=enforce)"
)
GRID = np.linspace(0.02, 0.98, 49)


def _covered(rng, family):
    data, found = pd.DataFrame(rng.random((ROWS, 3)), columns=list(TRUTH)), {}
    link = sum(effect(data[name]) for name, effect in TRUTH.items())
    is_count = family == "poisson"
    data["y"] = rng.poisson(np.exp(link + 0.5)) if is_count else rng.normal(link, 0.5)
    options = {"n_jobs": 1, "random_state": int(rng.integers(2**31))}
    for setting, (enforce, undersmooth) in SETTINGS.items():
        context = {"enforce": enforce}
        res = gb.gamboost(
            FORMULA, data, family, refit=False, context=context, **options
        )
        bands = res.confint(B=OUTER, B_mstop=INNER, undersmooth=undersmooth, **options)
        for name, effect in TRUTH.items():
            truth = effect(GRID) - effect(data[name]).mean()
            found[f"{setting}, {name}"] = holds(bands.effect(name, {name: GRID}), truth)
    return found


def gaussian(rng):
    return _covered(rng, "gaussian")


def poisson(rng):
    return _covered(rng, "poisson")


CASES = {gaussian: 40, poisson: 40}

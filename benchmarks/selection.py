"""Bands after a selection: `python benchmarks/selection.py [sets] [seed]`.

All data are simulated. Neighbouring columns have the correlation 0.5. Two have strong
effects, two have weak ones, and the others have none. It prints how many of each kind
are chosen, and how much of their true effects the 95% bands hold.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg, special

import gamboost as gb

CURVES = {
    "x0": ("strong", lambda x: np.sin(2 * x)),
    "x5": ("strong", lambda x: 0.6 * x),
    "x1": ("weak", lambda x: 0.15 * x),
    "x10": ("weak", lambda x: 0.25 * np.cos(1.5 * x)),
}
LINES = {
    "x0": ("strong", lambda x: x),
    "x5": ("strong", lambda x: -x),
    "x1": ("weak", lambda x: 0.35 * x),
    "x10": ("weak", lambda x: 0.35 * x),
}
CASES = {  # the fitter, the family, the rows, the columns and the effects
    "curves": (gb.gamboost, "gaussian", 400, 30, CURVES),
    "binary": (gb.gamboost, "binomial", 1200, 30, CURVES),
    "more columns than rows": (gb.glmboost, "gaussian", 100, 300, LINES),
}


def one_set(case, seed):
    fitter, family, rows, width, effects = CASES[case]
    rng = np.random.default_rng([seed, *case.encode()])
    correlation = linalg.toeplitz(0.5 ** np.arange(width))
    x = rng.multivariate_normal(np.zeros(width), correlation, rows, method="cholesky")
    data = pd.DataFrame(x).add_prefix("x")
    f = sum(effect(data[name]) for name, (_, effect) in effects.items())
    y = rng.normal(f) if family == "gaussian" else rng.binomial(1, special.expit(f))
    fit = fitter("y ~ .", data.assign(y=y), family, n_jobs=1)
    bands, found = fit.confint(B=400), []
    for name, column in data.items():
        kind, effect = effects.get(name, ("no effect", np.zeros_like))
        grid = column.quantile(np.linspace(0.02, 0.98, 24)).to_numpy()
        band = bands.effect(name, {name: grid})
        truth = effect(grid) - effect(column).mean()
        covered = band["lower"].le(truth) & band["upper"].ge(truth)
        found.append((case, kind, band["estimate"].any(), covered.mean()))
    return found


if __name__ == "__main__":
    sets, first = (*map(int, sys.argv[1:]), *(100, 0)[len(sys.argv) - 1 :])
    jobs = (delayed(one_set)(c, first + k) for c in CASES for k in range(sets))
    rows = [row for found in Parallel(n_jobs=-1)(jobs) for row in found]
    table = pd.DataFrame(rows, columns=["case", "effect", "chosen", "coverage"])
    by_kind = table.groupby(["case", "effect"], sort=False)
    by_choice = table.pivot_table("coverage", ["case", "effect"], "chosen")
    summary = {
        "chosen in a data set": by_kind["chosen"].sum() / sets,
        "coverage": by_kind["coverage"].mean(),
        "if chosen": by_choice[True],
        "if left out": by_choice[False],
    }
    print(pd.DataFrame(summary).round(3).to_string())

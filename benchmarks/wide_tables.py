"""`y ~ .` beside InterpretML's EBM: `python benchmarks/wide_tables.py`.

It needs interpret-core and scikit-learn. The first five tables are public ones that
come with scikit-learn and statsmodels, which name their sources. The last two are
simulated. Both sides look for pairs, on one core. EBM has 2 bags, where its default is
14, and is otherwise as it comes. The deviance is that of a held-out third, or in a
small table of each third in turn.
"""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from interpret import glassbox
from scipy.special import expit
from sklearn import datasets
from threadpoolctl import threadpool_limits

import gamboost as gb

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
}


def tables():
    yield (
        "diabetes",
        "gaussian",
        *datasets.load_diabetes(return_X_y=True, as_frame=True),
    )
    yield (
        "cancer",
        "binomial",
        *datasets.load_breast_cancer(return_X_y=True, as_frame=True),
    )
    fair, visits, votes = (
        d.load_pandas().data
        for d in (sm.datasets.fair, sm.datasets.randhie, sm.datasets.anes96)
    )
    yield "affairs", "binomial", fair.drop(columns="affairs"), 1 * (fair["affairs"] > 0)
    yield "log visits", "gaussian", visits.drop(columns="mdvis"), np.log1p(visits.mdvis)
    yield "votes", "binomial", votes.drop(columns="vote"), votes["vote"].astype(int)
    x, y = datasets.make_friedman1(3000, 40, noise=1.0, random_state=0)
    x = pd.DataFrame(x).add_prefix("x")
    yield "simulated, smooth", "gaussian", x, y
    steps = 2 * (x.x0 > 0.3) * (x.x1 > 0.6) + np.floor(4 * x.x2) / 2 - 1.5
    yield (
        "simulated, steps",
        "binomial",
        x,
        np.random.default_rng(0).binomial(1, expit(steps)),
    )


def ours(family, x, y):
    return gb.gamboost("y ~ .", x.assign(y=y), family, pairs=True, n_jobs=1).predict


def ebm(family, x, y):
    options = {"outer_bags": 2, "n_jobs": 1, "random_state": 0}
    if family == "binomial":
        model = glassbox.ExplainableBoostingClassifier(**options).fit(x, y)
        return lambda new: model.predict_proba(new)[:, 1]
    return glassbox.ExplainableBoostingRegressor(**options).fit(x, y).predict


def judged(fitter, family, x, y):
    """The held-out deviance, and the seconds of the quickest fit."""
    thirds, deviance, seconds = (
        np.random.default_rng(0).permutation(len(y)) % 3,
        0.0,
        [],
    )
    for held in (thirds == k for k in range(3 if len(y) < 1000 else 1)):
        began = time.process_time()
        predict = fitter(family, x[~held], y[~held])
        seconds.append(time.process_time() - began)
        deviance += FAMILIES[family].deviance(y[held], np.asarray(predict(x[held])))
    return deviance, min(seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = {}
    for name, family, x, y in tables():
        with threadpool_limits(1):
            own, peer = (judged(f, family, x, np.asarray(y)) for f in (ours, ebm))
        rows[name] = *x.shape, own[0] / peer[0], own[1], peer[1], peer[1] / own[1]
        print(name, *np.round(rows[name], 2), flush=True)
    columns = ["rows", "columns", "deviance over EBM's", "seconds", "EBM's", "ratio"]
    table = pd.DataFrame(rows, columns).T
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(2).to_string())

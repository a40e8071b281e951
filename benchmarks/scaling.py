"""How time and memory grow, and what starting costs: `python benchmarks/scaling.py`.

Each line runs in a fresh process, on simulated data but for Milan. The memory is that
process's peak, with its data and imports.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from simulated import smooth_terms
from speed import MILAN, resident_megabytes, smooths

import gamboost as gb

FIRST_FIT = """import gamboost as gb
formula = "deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2)"
gb.gamboost(formula, gb.datasets.sao_paulo_simulated(), "poisson", mstop=100)"""


def smooth_fit(rows, terms, family="gaussian", mstop=100, n_jobs=-1):
    data = smooth_terms(rows, terms, binary=family == "binomial")
    return lambda: gb.gamboost(smooths(terms), data, family, mstop=mstop, n_jobs=n_jobs)


def binned_fit(rows, fit, settings):
    data = smooth_terms(rows, 10, binary=True)
    return lambda: fit(smooths(10), data, "binomial", bins=256, **settings)


def random_effect(levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"id": rng.integers(0, levels, 10 * levels), "x": rng.random(10 * levels)}
    )
    data["y"] = rng.normal(rng.normal(size=levels)[data["id"]] + data["x"])
    return lambda: gb.gamboost(
        f"y ~ brandom(id, df={levels // 4}) + bbs(x)", data, mstop=100
    )


def milan_fit(mstop):
    data = gb.datasets.fetch_milan()
    return lambda: gb.gamboost(MILAN, data, "poisson", mstop=mstop)


def milan_predict():
    res, rows = milan_fit(500)(), gb.datasets.fetch_milan().sample(10**6, replace=True)
    return lambda: res.predict(rows)


CASES = {
    **{
        f"10^{k} rows, 10 terms, {family}": (smooth_fit, 10**k, 10, family)
        for family in ("gaussian", "binomial")
        for k in (5, 6, 7)
    },
    "10^6 rows, 10 terms, binomial, one core": (
        smooth_fit,
        10**6,
        10,
        "binomial",
        100,
        1,
    ),
    "10^7 rows, binomial, binned": (binned_fit, 10**7, gb.gamboost, {"mstop": 100}),
    "10^7 rows, binomial, binned, joint": (binned_fit, 10**7, gb.gam, {}),
    **{f"500 rows, {p} terms": (smooth_fit, 500, p) for p in (500, 5000)},
    **{f"{k} levels, ten rows each": (random_effect, k) for k in (10_000, 100_000)},
    **{f"Milan, {m} iterations": (milan_fit, m) for m in (1000, 10_000)},
    "Milan, predicting 10^6 rows": (milan_predict,),
}


def measure(name):
    prepare, *arguments = CASES[name]
    for family in ("gaussian", "binomial"):  # loads the kernels
        smooth_fit(1000, 5, family, mstop=2)()
    work = prepare(*arguments)
    before, began = resident_megabytes("VmRSS"), time.perf_counter()
    work()
    seconds = time.perf_counter() - began
    megabytes = resident_megabytes()
    beyond = f"{megabytes - before:6.0f} MB beyond the table and imports"
    print(f"{name:42} {seconds:7.2f} s {megabytes:6.0f} MB {beyond}", flush=True)


def start_up():
    quickstart = Path(__file__).parents[1] / "vignettes" / "quickstart.py"
    programs = {"the README's example": [quickstart], "boosting": ["-c", FIRST_FIT]}
    for name, program in programs.items():
        with tempfile.TemporaryDirectory() as cache:
            for when in ("compiling", "in a later process"):
                began, settings = time.perf_counter(), {"NUMBA_CACHE_DIR": cache}
                subprocess.run(
                    [sys.executable, *program],
                    env=os.environ | settings,
                    cwd=cache,
                    check=True,
                    capture_output=True,
                )
                seconds = time.perf_counter() - began
                print(f"{f'{name}, {when}':42} {seconds:7.2f} s", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        start_up()
        for name in CASES:
            subprocess.run([sys.executable, __file__, name], check=True)

"""How time and memory grow, and what starting costs: `python benchmarks/scaling.py`.

Each line runs in a fresh process, on simulated data. The memory is that process's peak,
with its data and imports. Words on the command line choose the lines that have them.
"""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from mboost_speed import resident_megabytes
from simulated import smooth_terms, smooths
from studies.dependence import daily, subjects

import gamboost as gb


def table(rows, columns):
    data = smooth_terms(rows, columns)
    return lambda: gb.gamboost("y ~ .", data)


def binned(rows):
    data = smooth_terms(rows, 10, binary=True)
    return lambda: gb.gam(smooths(10), data, "binomial", bins=256)


def days(count):
    data = daily(np.random.default_rng(0), count).eval("doy = day % 365")
    return lambda: gb.gam("y ~ x + s(doy, bs='cc') + ar1(day)", data, "poisson")


def curves(count):
    data = subjects(np.random.default_rng(0), count, 15)
    return lambda: gb.gam("y ~ s(t) + s(t, id, bs='fs')", data)


def crossed(raters, items):
    rng, rows = np.random.default_rng(0), 20 * raters
    data = pd.DataFrame(
        rng.integers((raters, items), size=(rows, 2)), columns=["a", "b"]
    )
    data["x"] = rng.random(rows)
    levels = rng.normal(0, 0.4, raters)[data.a] + rng.normal(0, 0.6, items)[data.b]
    data["y"] = rng.normal(np.sin(4 * data.x) + levels)
    return lambda: gb.gam("y ~ s(x) + (1 | a) + (1 | b)", data)


# A small size that loads the kernels, the sizes to time, and whether with the bands.
CASES = {
    "rows and columns": (
        table,
        (3000, 40),
        [(10**5, 50), (10**6, 50), (1000, 2000), (1000, 20_000)],
        False,
    ),
    "binned rows": (binned, (30_000,), [(10**6,)], False),
    "days with ar1": (days, (400,), [(10_000,)], True),
    "subjects with curves": (curves, (100,), [(500,), (5000,)], True),
    "crossed levels": (crossed, (300, 200), [(3000, 2500)], True),
}


def measure(name, size):
    prepare, small, _, with_bands = CASES[name]
    prepare(*small)().confint(B=50)
    work, began = prepare(*size), time.perf_counter()
    fit = work()
    fitted = time.perf_counter()
    line = f"{name} {size}: the fit {fitted - began:.1f} s"
    if with_bands:
        fit.confint()
        line += f", its bands {time.perf_counter() - fitted:.1f} s"
    return f"{line}, {resident_megabytes() / 1024:.1f} GB"


def start_up():
    quickstart = Path(__file__).parents[1] / "vignettes" / "quickstart.py"
    with tempfile.TemporaryDirectory() as cache:
        for when in ("in a fresh install", "later"):
            began, settings = time.perf_counter(), {"NUMBA_CACHE_DIR": cache}
            command, environment = [sys.executable, quickstart], os.environ | settings
            subprocess.run(
                command, env=environment, cwd=cache, check=True, capture_output=True
            )
            print(
                f"start of the README's example {when}: "
                f"{time.perf_counter() - began:.1f} s"
            )


if __name__ == "__main__":
    wanted = [
        n
        for n in ("start", *CASES)
        if not sys.argv[1:] or set(sys.argv[1:]) & set(n.split())
    ]
    for name in wanted:
        if name == "start":
            start_up()
            continue
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
            for size in CASES[name][2]:
                print(pool.submit(measure, name, size).result(), flush=True)

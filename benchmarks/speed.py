"""Time the joint fit beside R: `python benchmarks/speed.py [name ...]`.

Both sides run warm, on the same data and cores, and of a short one the better of two
counts. R needs mgcv 1.9-4, scam and lme4. All data but Milan's are simulated. The two
choose their smoothness differently, so the gap between their predictors is printed too.
"""

import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from mboost_speed import MILAN
from simulated import smooth_terms, smooths

import gamboost as gb


def with_bands(*arguments):
    (fit := gb.gam(*arguments)).confint()
    return fit


def in_r(count, options=""):
    return "y ~ " + " + ".join(f"s(x{k}{options})" for k in range(count))


def small(rows, terms, family, _):
    """Against mgcv's default of ten basis functions."""
    data = smooth_terms(rows, terms, binary=family == "binomial")
    formula = smooths(terms)
    theirs = f"mgcv::gam({in_r(terms)}, {family}(), data, method='REML')"
    return data, partial(gb.gam, formula, data, family), theirs


def milan(function, shape, _):
    data = gb.datasets.fetch_milan()
    theirs = (
        f"{function}(resp_deaths ~ temp + humidity + weekday + s(doy, bs='cc', k=22) + "
        f"s(time, bs='ps', k=24) + s(SO2, {shape}, k=24), poisson(), data, "
        "knots=list(doy=c(0, 366)))"
    )
    return data, partial(with_bands, MILAN, data, "poisson"), theirs


def bands(rng):
    data = pd.DataFrame(rng.random((300_000, 5))).add_prefix("x")
    data["y"] = rng.poisson(np.exp(np.sin(4 * data).mean(axis=1)))
    formula = in_r(5, ", bs='ps', k=24")
    theirs = f"mgcv::bam({formula}, poisson(), data, discrete=TRUE, nthreads=cores)"
    return data, partial(with_bands, smooths(5), data, "poisson"), theirs


def million_rows(_):
    data, formula = smooth_terms(10**6, 10, binary=True), in_r(10, ", bs='ps', k=24")
    theirs = f"mgcv::bam({formula}, binomial(), data, discrete=TRUE, nthreads=cores)"
    return data, partial(gb.gam, smooths(10), data, "binomial", bins=1000), theirs


def deer(_):
    data = gb.datasets.roe_deer_simulated()
    ours = """activity ~ bols(sex) + brandom(animal)
        + bbs(doy, by=temp, cyclic=True, knots=10)
        + bbs(hour, doy, cyclic=True, knots=15)
        + bbs(hour, doy, by=sex, cyclic=True, knots=15)"""
    theirs = (
        "mgcv::bam(activity ~ sex + s(animal, bs='re') + s(doy, by=temp, bs='cc', k=12)"
        " + te(hour, doy, bs='cc', k=17) + te(hour, doy, by=sex, bs='cc', k=17), "
        "data=transform(data, sex=ordered(sex), animal=factor(animal)), discrete=TRUE)"
    )
    return data, partial(gb.gam, ours, data), theirs


def surface(rng):
    data = pd.DataFrame(rng.random((3000, 2)), columns=["a", "b"])
    data["y"] = rng.poisson(np.exp(2 * data["a"] * (data["b"] - 0.3).clip(0)))
    ours = "y ~ bmono(a, b, constraint=('increasing', 'increasing'))"
    theirs = "scam::scam(y ~ s(a, b, bs='tedmi', k=c(10, 10)), poisson, data, "
    return data, partial(gb.gam, ours, data, "poisson"), theirs + "optimizer='efs')"


def crossed(rng):
    rater, item = rng.integers((2500, 1000), size=(60_000, 2)).T
    data = pd.DataFrame({"rater": rater, "item": item, "x": rng.random(60_000)})
    levels = rng.normal(0, 0.4, 2500)[rater] + rng.normal(0, 0.6, 1000)[item]
    data["y"] = rng.normal(np.sin(4 * data["x"]) + levels)
    random = "(1 | rater) + (1 | item)"
    theirs = f"lme4::lmer(y ~ splines::ns(x, 8) + {random}, data)"
    return data, partial(gb.gam, f"y ~ bbs(x) + {random}", data), theirs


def curves(rng):
    data = pd.DataFrame({"id": np.arange(300).repeat(20), "t": rng.random(6000)})
    level, bend = rng.normal(size=(2, 300))[:, data["id"]]
    data["y"] = rng.normal(
        3 * data["t"] ** 2 + level + bend * np.sin(5 * data["t"]), 0.3
    )
    formula = "y ~ s(t) + s(t, id, bs='fs', k=6)"
    theirs = f"mgcv::bam({formula}, data=transform(data, id=factor(id)), discrete=TRUE)"
    return data, partial(gb.gam, formula, data), theirs


def many_curves(_):
    """With the summary. The peer has its default of ten basis functions."""
    data = smooth_terms(5000, 100)

    def ours():
        (fit := gb.gam(smooths(100), data)).summary()
        return fit

    return (
        data,
        ours,
        f"(\\(m) {{summary(m); m}})(mgcv::bam({in_r(100)}, data=data, discrete=TRUE))",
    )


SMALL = (150, 1, "gaussian"), (500, 4, "gaussian"), (800, 6, "binomial")
CASES = {
    **{f"small-{size[0]}": partial(small, *size) for size in SMALL},
    "milan-scam": partial(milan, "scam::scam", "bs='mpi'"),
    "milan-scasm": partial(milan, "mgcv::scasm", "bs='sc', xt='m+'"),
    **{
        f.__name__: f
        for f in (deer, surface, crossed, curves, bands, million_rows, many_curves)
    },
}


def compare(name):
    data, ours, theirs = CASES[name](np.random.default_rng(0))
    fit, seconds = ours(), timeit.timeit(ours, number=1)
    if seconds < 3:
        seconds = min(seconds, timeit.timeit(ours, number=1))
    with tempfile.TemporaryDirectory() as place:
        data.to_csv(Path(place) / "data.csv", index=False)
        script, cores = Path(__file__).with_suffix(".R"), str(joblib.cpu_count())
        # bam's own threads clash with those of OpenBLAS.
        blas = {"OPENBLAS_NUM_THREADS": "1"} if "nthreads" in theirs else {}
        command = ["Rscript", script, place, theirs, cores]
        subprocess.run(command, check=True, env=os.environ | blas)
        peer, *link = np.loadtxt(Path(place) / "peer.txt")
    gap = np.std(fit.predict(type="link") - link) / np.std(link)
    print(
        f"{name:13} gamboost {seconds:6.3f} s | R {peer:6.3f} s"
        f" | {peer / seconds:.1f}× | the predictors differ by {gap:.1%} of their sd",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        compare(name)

"""Time the joint fit beside scam and mgcv: `python benchmarks/joint_speed.py [name]`.

Both sides run warm, on the same data and cores, with bases of the same size. They
choose their smoothness differently, so the gap between their predictors is printed too.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import joblib
import numpy as np
from simulated import smooth_terms
from speed import MILAN, smooths, timed

import gamboost as gb


def milan():
    data = gb.datasets.fetch_milan()
    theirs = (
        "scam(resp_deaths ~ temp + humidity + weekday + s(doy, bs='cc', k=22) + "
        "s(time, bs='ps', k=24) + s(SO2, bs='mpi', k=24), poisson(), data, "
        "knots=list(doy=c(0, 366)))"
    )

    def ours():
        res = gb.gam(MILAN, data, "poisson")
        res.confint()
        return res

    return data, ours, "scam", theirs


def million_rows():
    data = smooth_terms(10**6, 10, binary=True)
    terms = " + ".join(f"s(x{k}, bs='ps', k=24)" for k in range(10))
    theirs = f"bam(y ~ {terms}, binomial(), data, discrete=TRUE, nthreads=cores)"
    return (
        data,
        lambda: gb.gam(smooths(10), data, "binomial", bins=1000),
        "mgcv",
        theirs,
    )


def compare(case):
    data, ours, package, theirs = case()
    ours()
    seconds, res = timed(ours, 3)
    with tempfile.TemporaryDirectory() as place:
        data.to_csv(Path(place) / "data.csv", index=False)
        script, cores = Path(__file__).with_suffix(".R"), str(joblib.cpu_count())
        subprocess.run(["Rscript", script, place, package, theirs, cores], check=True)
        peer, *link = np.loadtxt(Path(place) / "peer.txt")
    gap = np.std(res.predict(type="link") - link) / np.std(link)
    print(
        f"{case.__name__:13} gamboost {seconds:6.2f} s | {package} {peer:6.2f} s | "
        f"{peer / seconds:.1f}× | the predictors differ by {gap:.1%} of their spread"
    )


if __name__ == "__main__":
    for case in milan, million_rows:
        if case.__name__ in sys.argv[1:] or not sys.argv[1:]:
            compare(case)

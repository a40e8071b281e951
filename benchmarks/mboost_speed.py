"""Time boosting beside mboost: `python benchmarks/mboost_speed.py [name ...]`.

Both run on the same data and cores, warm, from formula to result, with nu = 0.1 and
the same mstop. A ratio is printed only if both gave the same fit, to 2% if ours is
binned. Each side of each workload has a process of its own, whose peak resident memory
is reported.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from simulated import smooth_terms, smooths

import gamboost as gb

MILAN = (
    "resp_deaths ~ bols(temp) + bols(humidity) + bols(weekday) + "
    "bbs(doy, cyclic=TRUE, boundary.knots=c(0, 366)) + bbs(time) + bmono(SO2)"
)
DEER = (
    "activity ~ bols(C(year)) + bbs(doy, by=temp, cyclic=TRUE) + "
    "bbs(hour, doy, cyclic=TRUE, knots=12, df=6)"
)
OUTER, INNER, OUTER_IN_R = 1000, 25, 4


@dataclass(frozen=True)
class Workload:
    data: object
    formula: str
    family: str
    mstop: int
    task: str = "fit"
    bins: int | None = None


def many_rows():
    return smooth_terms(200_000, 10, binary=True)


milan = gb.datasets.fetch_milan
WORKLOADS = {
    "milan": Workload(milan, MILAN, "poisson", 500),
    "cvrisk": Workload(milan, MILAN, "poisson", 500, "cvrisk"),
    "confint": Workload(milan, MILAN, "poisson", 500, "confint"),
    "red-deer": Workload(gb.datasets.fetch_red_deer, DEER, "gaussian", 200),
    "many-terms": Workload(
        lambda: smooth_terms(500, 500), smooths(500), "gaussian", 200
    ),
    "many-rows": Workload(many_rows, smooths(10), "binomial", 100),
    "binned": Workload(many_rows, smooths(10), "binomial", 100, bins=256),
}


def resident_megabytes(field="VmHWM"):
    """By default the peak, on Linux; getrusage would count the parent's too."""
    status = Path("/proc/self/status")
    if not status.exists():
        return np.nan
    return int(status.read_text().split(f"{field}:")[1].split()[0]) / 1024


def timed(function, repeats):
    """The median time and the result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def run_ours(name, folder):
    work = WORKLOADS[name]
    data, folds = pd.read_csv(folder / "data.csv"), pd.read_csv(folder / "folds.csv")

    def fit():
        settings = {"mstop": work.mstop, "nu": 0.1, "bins": work.bins}
        return gb.gamboost(work.formula, data, work.family, **settings)

    res = fit()
    check = res.predict(type="link")
    if work.task == "fit":
        del res  # or its design would count twice in the peak
        seconds, _ = timed(lambda: fit().mstop, 7)
    elif work.task == "cvrisk":
        res.cvrisk(folds)  # warms up
        seconds, risk = timed(lambda: res.cvrisk(folds), 7)
        check = risk.mean
    else:
        seconds, _ = timed(
            lambda: res.confint(B=OUTER, B_mstop=INNER, mstop=work.mstop), 1
        )
    megabytes = resident_megabytes()
    answer = {"seconds": seconds, "megabytes": megabytes, "check": list(check)}
    (folder / "ours.json").write_text(json.dumps(answer))


def run_mboost(work, folder):
    settings = [
        work.formula,
        work.family,
        work.mstop,
        work.task,
        joblib.cpu_count(),
        OUTER_IN_R,
        INNER,
    ]
    script = Path(__file__).with_suffix(".R")
    subprocess.run(
        ["Rscript", script, folder, *map(str, settings)],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    seconds, megabytes, *check = np.loadtxt(folder / "mboost.txt")
    scale = OUTER / OUTER_IN_R if work.task == "confint" else 1
    return seconds * scale, megabytes, np.array(check)


def has_mboost():
    probe = ["Rscript", "-e", "library(mboost)"]
    return (
        shutil.which("Rscript")
        and subprocess.run(probe, capture_output=True).returncode == 0
    )


def compare(name, with_mboost):
    work = WORKLOADS[name]
    with tempfile.TemporaryDirectory() as place:
        folder, data = Path(place), work.data()
        data.to_csv(folder / "data.csv", index=False)
        folds = gb.cv(len(data), B=INNER if work.task == "cvrisk" else 1)
        pd.DataFrame(folds).to_csv(folder / "folds.csv", index=False)
        subprocess.run([sys.executable, __file__, "--ours", name, folder], check=True)
        ours = json.loads((folder / "ours.json").read_text())
        row = f"{name:11} gamboost {ours['seconds']:8.3f} s {ours['megabytes']:5.0f} MB"
        if not with_mboost:
            return row
        seconds, megabytes, check = run_mboost(work, folder)
    gap = np.abs(check - ours["check"]).max() / np.abs(check).max()
    row += f" | mboost {seconds:9.2f} s {megabytes:5.0f} MB | difference {gap:.0e} | "
    if not gap < (0.02 if work.bins else 1e-5):
        return row + "NOT THE SAME FIT"
    row += f"{seconds / ours['seconds']:.0f}×"
    scaled = f"; mboost scaled up from {OUTER_IN_R} outer samples"
    return row + scaled * (work.task == "confint")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--ours"]:
        run_ours(sys.argv[2], Path(sys.argv[3]))
    else:
        with_mboost = has_mboost()
        if not with_mboost:
            print("R with mboost is not installed, so only gamboost is timed.")
        for name in sys.argv[1:] or WORKLOADS:
            print(compare(name, with_mboost), flush=True)

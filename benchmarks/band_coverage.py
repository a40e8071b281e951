"""How often nested bands cover: `python benchmarks/band_coverage.py [sets]`.

Each simulated data set has 400 rows and a smooth, a cyclic and a monotone effect. The
model's mstop is tuned as by default. The bootstrap is smaller than by default, 200
outer samples with 3 inner folds each, so that the whole study takes under an hour.
"""

import sys

import joblib
import numpy as np
import pandas as pd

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


def one_data_set(family, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((ROWS, 3)), columns=list(TRUTH))
    link = sum(effect(data[name]) for name, effect in TRUTH.items())
    data["y"] = (
        rng.poisson(np.exp(link + 0.5))
        if family == "poisson"
        else rng.normal(link, 0.5)
    )
    records = []
    for setting, (enforce, undersmooth) in SETTINGS.items():
        res = gb.gamboost(
            FORMULA,
            data,
            family,
            refit=False,
            context={"enforce": enforce},
            n_jobs=1,
            random_state=seed,
        )
        bands = res.confint(
            B=OUTER, B_mstop=INNER, undersmooth=undersmooth, n_jobs=1, random_state=seed
        )
        for name, effect in TRUTH.items():
            truth = effect(GRID) - effect(data[name]).mean()
            record = {"setting": setting, "family": family, "effect": name}
            for level in (0.8, 0.95):
                for kind in ("pointwise", "simultaneous"):
                    band = bands.effect(
                        name, level, kind == "simultaneous", {name: GRID}
                    )
                    inside = (band["lower"] <= truth) & (truth <= band["upper"])
                    record[f"{kind} {level:.0%}"] = (
                        inside.mean() if kind == "pointwise" else float(inside.all())
                    )
            band = bands.effect(name, newdata={name: GRID})
            records.append(record | {"width": (band["upper"] - band["lower"]).mean()})
    return records


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    jobs = (
        joblib.delayed(one_data_set)(f, seed)
        for f in ("gaussian", "poisson")
        for seed in range(count)
    )
    records = pd.DataFrame(
        [record for part in joblib.Parallel(-1)(jobs) for record in part]
    )
    print(f"Coverage over {count} simulated data sets, and the mean width at 95%")
    print(
        records.groupby(["setting", "family", "effect"], sort=True)
        .mean()
        .round(3)
        .to_string()
    )

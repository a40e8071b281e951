"""Quantile curves beside qgam: `python benchmarks/quantiles.py [what] [draws]`.

`accuracy` prints the error over qgam's, and the coverage of 95% bands, at five levels.
`size` prints how often a nil term is rejected at 5%. `speed` times the five quantiles
of 730 rows with their bands. All data are simulated, and R needs qgam.
"""

import subprocess
import sys
import tempfile
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import gamboost as gb

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
GRID = pd.DataFrame({"x": np.linspace(0.02, 0.98, 49)})


def seasons(q, x):
    shape = 7 + 4 * np.sin(2 * np.pi * x)
    noise = (stats.gamma.ppf(q, shape) - shape) / np.sqrt(shape)
    return 2 * np.cos(4 * np.pi * x) + (1.2 + 0.4 * np.cos(2 * np.pi * x)) * noise


def growth(q, x):
    return (3 + 9 * np.sqrt(x)) * np.exp((0.08 + 0.1 * x) * stats.t.ppf(q, 6))


def two_modes(q, x):
    z = stats.norm.ppf(q)
    return np.sin(5 * x) + z + 1.5 * x * np.tanh(2 * z)


# The number of rows, and the true quantile function.
STUDIES = {
    "seasons": (730, seasons),
    "growth": (2000, growth),
    "two modes": (800, two_modes),
    "few rows": (150, lambda q, x: np.cos(4 * x) + 0.4 * stats.logistic.ppf(q)),
    "no effect": (500, lambda q, x: 0 * x + stats.gamma.ppf(q, 4)),
}


def draw(study, seed):
    rows, quantile = STUDIES[study]
    x, z, chance = np.random.default_rng([seed, *study.encode()]).random((3, rows))
    return pd.DataFrame({"x": x, "nil": (x + z) / 2, "y": quantile(chance, x)})


def by_ctm(data):
    bands = gb.ctm("bmono(y) ~ s(x)", data, method="joint").confint()
    table = bands.quantile(GRID, LEVELS)
    return pd.concat(table[q] for q in LEVELS)


def by_quantile(data):
    fits = (gb.gam("y ~ s(x)", data, gb.Quantile(q)) for q in LEVELS)
    return pd.concat(fit.confint().predict(GRID) for fit in fits)


def by_qgam(data):
    """Its `attrs` have the seconds that R took, without starting."""
    with tempfile.TemporaryDirectory() as place:
        data.to_csv(Path(place) / "data.csv", index=False)
        GRID.to_csv(Path(place) / "grid.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), place]
        run = subprocess.run(command, check=True, capture_output=True, text=True)
        table = pd.read_csv(Path(place) / "qgam.csv")
    table.attrs["seconds"] = float(run.stdout.split()[-1])
    return table


def judged(study, seed):
    warnings.simplefilter("ignore")
    data, truth = (
        draw(study, seed),
        STUDIES[study][1](LEVELS, GRID.to_numpy()).T.ravel(),
    )
    found = []
    for fit in (by_ctm, by_quantile, by_qgam):
        table = fit(data)
        covered = (table["lower"] <= truth) & (truth <= table["upper"])
        error = ((table["estimate"] - truth) ** 2).mean()
        found.append((study, fit.__name__[3:], error, covered.mean()))
    return pd.DataFrame(found, columns=["study", "fit", "error", "coverage"])


def rejections(study, seed):
    warnings.simplefilter("ignore")
    data, terms = draw(study, seed), "s(x) + s(nil)"
    fits = {"ctm": gb.ctm(f"bmono(y) ~ {terms}", data, method="joint")}
    fits |= {q: gb.gam(f"y ~ {terms}", data, gb.Quantile(q)) for q in (0.5, 0.9)}
    return {"study": study} | {
        k: f.term_tests()["pvalue"]["s(nil)"] < 0.05 for k, f in fits.items()
    }


def speed():
    data = draw("seasons", 0)
    theirs = min(by_qgam(data).attrs["seconds"] for _ in range(3))
    print(f"qgam: {theirs:.2f} s")
    for fit in (by_ctm, by_quantile):
        ours = min(timeit.repeat(lambda fit=fit: fit(data), number=1, repeat=3))
        print(f"{fit.__name__[3:]}: {ours:.2f} s, ratio {theirs / ours:.1f}")


if __name__ == "__main__":
    what, draws = (sys.argv[1:] + ["accuracy", 30][len(sys.argv) - 1 :])[:2]
    cases = [(study, seed) for study in STUDIES for seed in range(int(draws))]
    if what == "speed":
        speed()
    elif what == "size":
        rows = Parallel(-1)(delayed(rejections)(*case) for case in cases)
        print(pd.DataFrame(rows).groupby("study").mean().round(3))
    else:
        rows = pd.concat(Parallel(-1)(delayed(judged)(*case) for case in cases))
        table = rows.groupby(["study", "fit"]).mean().unstack()
        table["error"] = table["error"].div(table["error", "qgam"], axis=0) ** 0.5
        print(table.round(2), table.mean().round(3), sep="\n")

"""Known effects, beside the packages of R: `python benchmarks/peers.py [draws]`.

Every simulated study has a cyclic season, a trend, and a dose that follows both. The
dose's effect never falls. Each centred effect is judged at 25 quantiles.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit

import gamboost as gb

FORMULA = (
    "y ~ bbs(season, cyclic=True, boundary_knots=(0, 1)) + bbs(time) + bmono(dose)"
)
# The family, the rows, the size of the season and the trend, and the dose's effect.
STUDIES = {
    "no effect": ("poisson", 1000, 0.4, lambda dose: 0 * dose),
    "threshold": ("gaussian", 400, 2.0, lambda dose: 5 * expit(6 * dose)),
    "few rows": ("binomial", 200, 1.0, lambda dose: np.tanh(dose)),
}
FITS = {
    "gam": lambda *call: gb.gam(*call).confint(),
    "gamboost": lambda *call: gb.gamboost(*call).confint(),
    "boosted": lambda *call: gb.gamboost(*call, refit=False),
}


def draw(study, seed):
    """The data, a grid, and the true effects on it."""
    family, rows, size, response = STUDIES[study]
    rng = np.random.default_rng([seed, *study.encode()])
    effects = {
        "season": lambda x: size * np.cos(2 * np.pi * x),
        "time": lambda x: size * np.sin(4 * x),
        "dose": response,
    }
    data = pd.DataFrame(rng.random((rows, 2)), columns=["season", "time"])
    follows = 0.7 * np.cos(2 * np.pi * data["season"]) + 0.5 - data["time"]
    data["dose"] = follows + rng.normal(0, 0.5, rows)
    f = sum(effect(data[name]) for name, effect in effects.items())
    grid = data.quantile(np.linspace(0.02, 0.98, 25))
    truth = [own(grid[x]) - own(data[x]).mean() for x, own in effects.items()]
    y = {
        "gaussian": lambda: rng.normal(f),
        "poisson": lambda: rng.poisson(2 * np.exp(f)),
        "binomial": lambda: rng.binomial(1, expit(f - f.mean())),
    }[family]()
    return data.assign(y=y, draw=seed), grid.assign(draw=seed), np.concatenate(truth)


def ours(name, family, data, grid):
    source = FITS[name](FORMULA, data, family)
    parts = [source.effect(x, grid[[x]]).assign(term=x) for x in grid.columns[:3]]
    return pd.concat(parts).assign(fit=name, draw=data["draw"][0])


def run(study, draws):
    family = STUDIES[study][0]
    sets, grids, truths = zip(
        *(draw(study, seed) for seed in range(draws)), strict=True
    )
    with tempfile.TemporaryDirectory() as place:
        pd.concat(sets).to_csv(Path(place) / "data.csv", index=False)
        pd.concat(grids).to_csv(Path(place) / "grid.csv", index=False)
        script, cores = Path(__file__).with_suffix(".R"), str(joblib.cpu_count())
        subprocess.run(["Rscript", script, place, family, cores], check=True)
        found = [pd.read_csv(Path(place) / "peers.csv")]
    for name in FITS:
        found += [ours(name, family, *pair) for pair in zip(sets, grids, strict=True)]
    table = pd.concat(found).sort_values(["fit", "draw"], kind="stable")
    truth = np.tile(np.concatenate(truths), table["fit"].nunique())
    covered = (table["lower"] - 1e-9 <= truth) & (truth <= table["upper"] + 1e-9)
    return table.assign(
        study=study,
        error=(table["estimate"] - truth) ** 2,
        coverage=covered.astype(float).where(table["lower"].notna()),
        width=table["upper"] - table["lower"],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    draws = int(sys.argv[1]) if sys.argv[1:] else 20
    rows = pd.concat(run(study, draws) for study in STUDIES)
    terms = rows.groupby(["fit", "study", "term"])[
        ["error", "width", "coverage"]
    ].mean()
    terms["error"] **= 0.5
    for measure in "error", "width":
        terms[measure] /= terms[measure]["mgcv"].reindex(terms.index.droplevel()).values
    print("Root mean squared error and width, over mgcv's; coverage of 95% bands")
    print(terms.unstack("fit").round(2).to_string())
    summary = terms.groupby("fit").agg(
        error=("error", "mean"),
        worst_error=("error", "max"),
        width=("width", "mean"),
        coverage=("coverage", "mean"),
        worst_coverage=("coverage", "min"),
    )
    print(summary.round(3))

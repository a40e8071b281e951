"""Fits against a known truth: `python benchmarks/truth.py [study[.case] ...]`.

All data are simulated. A case fits one data set and returns some figures, mostly
whether a 95% interval holds the truth or a test rejects at 5%. Their means are printed
with their standard errors. Each study's `CASES` says how many data sets a case gets.
"""

import argparse
import importlib
import pkgutil
import warnings

import joblib
import numpy as np
import pandas as pd
import studies

import gamboost as gb


def one_data_set(case, seed):
    with warnings.catch_warnings(action="ignore", category=gb.GamboostWarning):
        found = case(np.random.default_rng([seed, *case.__name__.encode()]))
    return {name: np.mean(values) for name, values in found.items()}


def run(name, times, first):
    study, _, only = name.partition(".")
    for case, count in importlib.import_module(f"studies.{study}").CASES.items():
        if only not in ("", case.__name__):
            continue
        seeds = range(first, first + max(round(times * count), 2))
        jobs = (joblib.delayed(one_data_set)(case, seed) for seed in seeds)
        figures = pd.DataFrame(joblib.Parallel(-1)(jobs))
        cells = [f"{k} {v.mean():.3f} ± {v.sem():.3f}" for k, v in figures.items()]
        print(f"{study}.{case.__name__} ({len(seeds)}):", "; ".join(cells), flush=True)


if __name__ == "__main__":
    every = [module.name for module in pkgutil.iter_modules(studies.__path__)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=every)
    parser.add_argument("--times", type=float, default=1, help="as many data sets")
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    for name in arguments.names:
        run(name, arguments.times, arguments.first)

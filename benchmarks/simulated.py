"""Simulated data for the benchmarks."""

import numpy as np
import pandas as pd
from scipy.special import expit


def smooth_terms(rows, terms, binary=False):
    """Uniform covariates x0, x1, ..., of which the first five have a smooth effect."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        rng.random((terms, rows)).T, columns=[f"x{k}" for k in range(terms)], copy=False
    )
    signal = sum(np.sin((k + 3) * data[f"x{k}"]) for k in range(min(terms, 5)))
    signal -= signal.mean()
    data["y"] = (
        1.0 * (rng.random(rows) < expit(signal))
        if binary
        else signal + rng.normal(size=rows)
    )
    return data

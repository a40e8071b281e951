"""How a Cox model's baseline hazard varies among bootstrap replicates.

Given the coefficients, its noise is independent of theirs. So each replicate gets
Breslow's estimate under its own coefficients and under fresh random weights.
"""

import numpy as np

from gamboost._native import steady_arithmetic
from gamboost._progress import ProgressBar
from gamboost._types import Array
from gamboost.linalg.coefficients import Coefficients
from gamboost.linalg.design import add_fit
from gamboost.model.coarse_hazards import BLOCK
from gamboost.model.fit import Fit

# By stratum: the ranks of some event times, and there each replicate's log hazard less
# the estimate's. That difference changes slowly, so the nearest rank serves any time.
Hazards = dict[int, tuple[Array, Array]]
_RANKS = 100


def draw_hazards(fit: Fit, replicates: Coefficients, units: Array | None) -> Hazards:
    fitted = fit.fitted("A band for a survival curve")
    estimates = fit.baselines()
    ranks = {code: _spread(len(hazard.times)) for code, hazard in estimates.items()}
    used, weights = fitted.cases > 0, fitted.data.weights
    sets = fit.model.loss.risk_sets(fitted.data.y[used], fitted.cases[used])
    copies = fit.model.weighting.copies[used]
    rng, design = np.random.default_rng(0), fit.model.whole_design
    counts = [len(hazard.times) for hazard in estimates.values()]
    firsts, sizes = np.cumsum([0, *counts]), list(map(len, ranks.values()))
    starts = firsts[:-1].repeat(sizes)
    ends = starts + np.concatenate(list(ranks.values())) + 1
    logs = np.concatenate([hazard.log_hazard for hazard in estimates.values()])
    # One running sum serves all strata, each in units of its own last value.
    last = logs[(firsts[1:] - 1).repeat(counts)]
    changes = np.empty((len(ends), replicates.coef.shape[1]), np.float32)
    with steady_arithmetic(), ProgressBar("Baseline hazards", changes.shape[1]) as bar:
        for b, coef in enumerate(replicates.coef.T):
            f = add_fit(design, coef.copy(), fitted.at.offsets[0])
            if units is None:
                factors = rng.standard_gamma(copies) / copies
            else:
                factors = rng.standard_exponential(len(weights))[units[used]]
            jumps, top = sets.reweighted(factors).jumps(f[used])
            jumps = np.exp(np.log(jumps) - top - replicates.start[0, b] - last)
            sums = np.r_[0, np.cumsum(jumps, dtype=np.longdouble)]
            hazards = (sums[ends] - sums[starts]).astype(float)
            hazards = np.maximum(hazards, jumps[ends - 1])
            changes[:, b] = np.log(hazards) + (last - logs)[ends - 1]
            bar.update()
    parts = np.split(changes, np.cumsum(sizes)[:-1])
    return {code: (ranks[code], part) for code, part in zip(ranks, parts, strict=True)}


def thinned(ranks: Array, changes: Array) -> tuple[Array, Array]:
    """For a file without data: no two ranks so close that one event lies between."""
    kept: list[int] = []
    for k in reversed(range(len(ranks))):
        if not kept or BLOCK - 1 <= ranks[k] <= ranks[kept[0]] - BLOCK:
            kept.insert(0, k)
    return ranks[kept], changes[kept]


def _spread(count: int) -> Array:
    """Ranks that crowd at both ends, where a single event matters most."""
    half = np.geomspace(1, count / 2 + 1, _RANKS // 2).astype(int) - 1
    return np.union1d(half, count - 1 - half) if count else np.zeros(0, int)

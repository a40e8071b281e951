"""How a Cox model's baseline hazard varies among bootstrap replicates.

Given the coefficients, its noise is independent of theirs. So each replicate gets
Breslow's estimate under its own coefficients and under fresh random weights.
"""

import numpy as np

from gamboost._native import steady_arithmetic
from gamboost._types import Array
from gamboost.fits.fit import Fit
from gamboost.numerics.coefficients import Coefficients
from gamboost.numerics.design import add_fit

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
    rng, found = np.random.default_rng(0), {code: list[Array]() for code in estimates}
    with steady_arithmetic():
        for coef in replicates.coef.T:
            f = add_fit(fit.model.designs[0], coef.copy(), fitted.at.offsets[0])
            if units is None:
                factors = rng.standard_gamma(copies) / copies
            else:
                factors = rng.standard_exponential(len(weights))[units[used]]
            for code, hazard in sets.reweighted(factors).baselines(f[used]).items():
                change = hazard.log_hazard - estimates[code].log_hazard
                found[code].append(change[ranks[code]])
    level = replicates.start[0]
    return {
        code: (ranks[code], (np.transpose(hazard) - level).astype(np.float32))
        for code, hazard in found.items()
    }


def _spread(count: int) -> Array:
    """Ranks that crowd at both ends, where a single event matters most."""
    half = np.geomspace(1, count / 2 + 1, _RANKS // 2).astype(int) - 1
    return np.union1d(half, count - 1 - half) if count else np.zeros(0, int)

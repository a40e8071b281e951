"""The tail of a test statistic whose scale may be known or estimated."""

import numpy as np
from scipy.special import chdtrc, fdtrc


def f_tail(ratio: float, count: float, df: float) -> float:
    """P(F(count, df) > ratio). A known scale has df = inf, and gives the χ² test."""
    if np.isfinite(df):
        return float(fdtrc(count, df, ratio))
    return float(chdtrc(count, count * ratio))

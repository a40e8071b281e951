"""Tests between nested joint fits: `anova`."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.nesting import check_comparable, p_value
from gamboost.inference.selection.selected_fit import SelectedFit


def anova(*fits: Any) -> pd.DataFrame:
    """Test each of some nested joint fits against the one before it.

    Between linear models this is the likelihood ratio test, or the F test if the scale
    is estimated. Otherwise it is a score test of all that the larger model adds, which
    allows for smoothing and for the larger fit's groups, blocks or weights.

    Parameters
    ----------
    *fits : Results
        Two or more, to the same rows and with the same family. Of each two neighbours,
        one must contain the other: it has more terms, a curve in place of a line, a
        surface in place of curves, or a curve without the other's shape.

    Returns
    -------
    pandas.DataFrame
        By formula: `edf`, `deviance`, `aic` and `pvalue`, which is NaN in the first
        row.

    Raises
    ------
    FitError
        If the fits differ in their rows or families, or are not nested.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> line, curve = (gb.gam(f"deaths ~ {f}(doy)", data) for f in ("bols", "s"))
    >>> bool(gb.anova(line, curve)["pvalue"].iloc[1] < 0.001)
    True
    """
    joint_fits: list[Any] = [getattr(fit, "_fit", None) for fit in fits]
    joint_fits = [f.final if isinstance(f, SelectedFit) else f for f in joint_fits]
    if len(fits) < 2 or not all(isinstance(fit, JointFit) for fit in joint_fits):
        raise FitError(
            "anova needs two or more joint fits, as in anova(small, large). For a "
            "boosted model pass its refit(), and for one model use its term_tests()."
        )
    for a, b in pairwise(joint_fits):
        check_comparable(a.model, b.model)
    largest = max(joint_fits, key=lambda fit: fit.total_edf)
    columns = {
        "edf": [fit.total_edf for fit in joint_fits],
        "deviance": [fit.deviance for fit in fits],
        "aic": [fit.aic for fit in fits],
        "pvalue": [np.nan, *(p_value(a, b, largest) for a, b in pairwise(joint_fits))],
    }
    names = [_name(fit.model.formula) for fit in fits]
    return pd.DataFrame(columns, pd.Index(names, name="model"))


def _name(formula: Any) -> str:
    sides = formula.items() if isinstance(formula, dict) else [("", formula)]
    text = "; ".join(f"{name}: {side}".removeprefix(": ") for name, side in sides)
    return " ".join(text.split())

"""Out-of-bag risk, as users see it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._types import Array
from gamboost.boosting import tuning
from gamboost.results.summaries.views import html_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CVRisk:
    """The out-of-bag risk of each fold after each iteration.

    Attributes
    ----------
    risk : numpy.ndarray
        Mean out-of-bag loss, folds × iterations from 0. A failed fold's row is NaN.
    failed : int
        How many folds could not be fitted.
    folds : str
        How the folds were made.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bbs(humidity)", data, mstop=300)
    >>> res.cvrisk(gb.cv(res.nobs, B=4)).risk.shape
    (4, 301)
    """

    risk: Array
    failed: int
    folds: str

    def __post_init__(self) -> None:
        self.risk.flags.writeable = False

    @property
    def mean(self) -> Array:
        """The risk after each iteration, averaged over the folds."""
        return tuning.mean_risk(self.risk)

    @property
    def mstop(self) -> int:
        """The iteration with the lowest mean risk."""
        return tuning.best_iteration(self.risk)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each fold's risk and their mean, and return the figure."""
        from gamboost.results.plots.draw_path import risk_paths

        return risk_paths(self.risk, self.mean, self.mstop, ax)

    def __repr__(self) -> str:
        failed = f", {self.failed} failed" if self.failed else ""
        return (
            f"Out-of-bag risk ({self.folds}{failed}): lowest at mstop = {self.mstop} "
            f"of {len(self.mean) - 1}"
        )

    def _repr_html_(self) -> str:
        spaced = np.linspace(0, len(self.mean) - 1, 5).astype(int)
        shown = np.union1d(spaced, self.mstop)
        index = pd.Index(shown, name="iteration")
        frame = pd.DataFrame({"mean risk": self.mean[shown]}, index)
        return html_view(repr(self), frame)

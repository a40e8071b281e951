"""Stability selection, as users see it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import warn
from gamboost.boosting.boosted_estimate import BoostedEstimate
from gamboost.boosting.runner import Failure, Runner, count_failures
from gamboost.boosting.stability import first_selected, stabsel_parameters
from gamboost.boosting.tuning import Job
from gamboost.model.weights.folds import Plan
from gamboost.results.summaries.views import html_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class StabilitySelection:
    """How often each term was among the first q to be selected.

    Attributes
    ----------
    frequencies : pandas.Series
        By term, in the order of the formula.
    q, cutoff, pfer, assumption
        As `gamboost.stabsel_parameters` returns them.
    failed : int
        How many subsamples could not be fitted, and are left out.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ bbs(doy) + bbs(humidity) + bols(weekday)"
    >>> res = gb.gamboost(formula, gb.datasets.sao_paulo_simulated(), mstop=0)
    >>> res.stabsel(q=1, cutoff=0.9, B=10).selected
    ['bbs(doy)']
    """

    frequencies: pd.Series
    q: int
    cutoff: float
    pfer: float
    assumption: str
    failed: int

    @property
    def selected(self) -> list[str]:
        """The labels of the terms whose frequency reaches the cutoff."""
        return list(self.frequencies.index[self.frequencies >= self.cutoff - 1e-12])

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the highest frequencies against the cutoff, and return the figure."""
        from gamboost.results.plots.draw_path import frequencies

        return frequencies(self.frequencies, self.cutoff - 1e-12, ax)

    def _heading(self) -> str:
        return (
            f"Stability selection with q = {self.q} and cutoff {self.cutoff:.3g}: at "
            f"most {self.pfer:.3g} false selections expected (assumption: "
            f"{self.assumption})"
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\nSelected: {', '.join(self.selected) or 'none'}"

    def _repr_html_(self) -> str:
        frame = self.frequencies.sort_values(ascending=False, kind="stable").to_frame()
        return html_view(
            self._heading(), frame.assign(selected=frame.index.isin(self.selected))
        )


def select_stable(
    fit: BoostedEstimate, plan: Plan, bound: dict[str, Any], *, sampling: str, B: int
) -> StabilitySelection:
    model, weights = fit.model, fit.model.data("stabsel").weights
    if plan.folds is not None:
        B = len(plan.folds)
        in_bag = np.count_nonzero(plan.folds) / B / np.count_nonzero(weights)
        if abs(in_bag - 0.5) > 0.1:
            warn(
                "The error bound holds only for halves of the data, and these folds "
                "are not. Make them with gb.cv(res.weights, 'subsampling')."
            )
    chosen = stabsel_parameters(len(model.terms), **bound, sampling=sampling, B=B)
    folds = plan.samples(weights, "subsampling", int(B))
    by_case = plan.counted and plan.folds is None
    sides = (False, True) if sampling == "SS" else (False,)
    items = [
        (b, complement, chosen.q) for b in range(len(folds)) for complement in sides
    ]
    job = Job(fit.problem, weights, folds, weights if by_case else None)
    with Runner(job, plan.n_jobs, "Subsamples") as runner:
        outcomes = runner.map(first_selected, items)
    failed = count_failures(outcomes)
    sets = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    if short := sum(len(entered) < chosen.q for entered in sets):
        warn(
            f"In {short} of {len(sets)} subsamples fewer than q={chosen.q} terms ever "
            "entered. The error bound still holds; a lower q would make it tighter."
        )
    positions = [model.owners.index(k) + j for entered in sets for k, j in entered]
    counts = np.bincount(np.array(positions, dtype=int), minlength=len(model.terms))
    index = pd.Index(model.labels, name="term")
    frequencies = pd.Series(counts / len(sets), index, name="frequency")
    return StabilitySelection(frequencies, *chosen, failed)

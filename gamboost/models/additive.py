"""Results whose predictors are sums of terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_choice
from gamboost._native import steady_arithmetic
from gamboost._types import Array, Columns
from gamboost.engine.problem import Fit
from gamboost.engine.trace import replay
from gamboost.families.exponential import Gaussian, MeanFamily, NegativeBinomial
from gamboost.families.survival import CoxPH, RiskSets
from gamboost.learners.basis import INTERCEPT
from gamboost.models.results import Results
from gamboost.models.which import select


@dataclass(frozen=True, eq=False, repr=False)
class AdditiveResults(Results):
    """Results whose predictors are sums of terms."""

    def _predicted(
        self,
        columns: Columns,
        offsets: Sequence[Array],
        fit: Fit,
        type: str,
        positions: Any = None,
    ) -> Array:
        """A column for each parameter."""
        positions = range(len(self.terms)) if positions is None else positions
        values = self.model._link(columns, offsets, fit, positions)
        with np.errstate(over="ignore"):
            return np.column_stack(
                values if type == "link" else self._responses(values)
            )

    def _responses(self, f: tuple[Array, ...]) -> tuple[Array, ...]:
        return (self.model.family.response(f[0]),)

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        offset: Any = None,
    ) -> Any:
        """Predict new data, or the rows used in the fit.

        Parameters
        ----------
        newdata : table, optional
            A row with a missing value gets NaN.
        type : {"response", "link", "terms"}
            ``"terms"`` gives a column for each term, not centred, so that with
            `start` and the offset they add up to the link.
        which : int, str or list, optional
            Use these terms only.
        offset : array-like, optional
            Needed if, and only if, the model was fitted with an array as offset.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of the data. A location and scale model gives a column for
            each parameter.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}
        >>> res = gb.gamboost("y ~ bols(x)", data, mstop=1, nu=1)
        >>> res.predict({"x": [10]}).round(6).tolist()
        [21.0]
        """
        check_choice("type", type, ("response", "link", "terms"))
        model, positions = self.model, select(self.model, which)
        rows, offsets = model._rows(
            newdata, positions, offset, with_offsets=type != "terms"
        )
        if type == "terms":
            names = [model._labels[j] for j in positions]
            values = np.column_stack(
                [
                    model._terms[j].basis.evaluate(
                        rows.columns, self._fit.coef[model._slices[j]]
                    )
                    for j in positions
                ]
            )
        else:
            names = list(model.family._parameters)
            values = self._predicted(rows.columns, offsets, self._fit, type, positions)
        if names == [""]:
            return pd.Series(
                rows.spread(values[:, 0]), rows.index, name=model._response.name
            )
        return pd.DataFrame(rows.spread(values), rows.index, names)

    def _training_link(self, purpose: str) -> tuple[Array, Array, tuple[Array, ...]]:
        """The response, the weights and the predictors of the rows that count."""
        training = self.model._data(purpose)
        rows, offsets = self.model._rows(None, ())
        f = self.model._link(rows.columns, offsets, self._fit, range(len(self.terms)))
        return training.y, training.weights * self.model.family._trials(training.y), f


@dataclass(frozen=True, eq=False, repr=False)
class GAMBoostResults(AdditiveResults):
    """The result of `gamboost`."""

    @property
    def resid(self) -> pd.Series:
        """The response minus the fitted value; martingale residuals for `CoxPH`."""
        y, weights, (f,) = self._training_link("resid")
        return pd.Series(
            self.model.family._residuals(y, weights, f),
            self.model._rows(None, ())[0].index,
        )

    def _linear_coefficients(self, fit: Fit) -> dict[str, Array]:
        found = super()._linear_coefficients(fit)
        if isinstance(self.model.family, CoxPH):  # the baseline hazard absorbs it
            del found[INTERCEPT]
        return found

    def _finish(self) -> dict[str, Any]:
        y, weights, (f,) = self._training_link("llf")
        y, weights, f = y[weights > 0], weights[weights > 0], f[weights > 0]
        with steady_arithmetic():
            family = self.model.family._tuned(y, weights, f)
            final: dict[str, Any] = {"llf": family._log_likelihood(y, weights, f)}
        if isinstance(family, NegativeBinomial):
            final["family"] = family
        if isinstance(family, CoxPH):
            sets = RiskSets(y, weights)
            final["baseline"] = sets.times[sets.deaths > 0], sets.log_baseline(f)
        return final

    def survival(
        self, newdata: Any, times: Any = None, *, offset: Any = None
    ) -> pd.DataFrame:
        """Survival curves of a `CoxPH` fit, from Breslow's baseline hazard.

        Parameters
        ----------
        newdata : table
        times : array-like, optional
            By default every time with an event. Time differences count in days.
        offset : array-like, optional
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            A row for each row of `newdata`, and a column for each time.
        """
        if not isinstance(self.model.family, CoxPH):
            raise FitError(
                "Survival curves need a model fitted with family=gb.CoxPH()."
            )
        event_times, log_hazard = self._finals("A survival curve")["baseline"]
        times = event_times if times is None else np.ravel(times)
        days = times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
        baseline = np.r_[-np.inf, log_hazard][
            np.searchsorted(event_times, days, "right")
        ]
        link = self.predict(newdata, "link", offset=offset)
        return pd.DataFrame(
            np.exp(-np.exp(np.add.outer(link.to_numpy(), baseline))), link.index, times
        )

    def information_criteria(self) -> pd.DataFrame:
        """The degrees of freedom and the AIC after each iteration.

        Returns
        -------
        pandas.DataFrame
            For iterations 1 to mstop: `df`, the trace of the boosting operator;
            `aic`, -2 llf + 2 df; and `aicc`. For the Gaussian family that is
            ``log(risk / n) + (1 + df / n) / (1 - (df + 2) / n)``, as in mboost, and
            for others ``aic + 2 df (df + 1) / (n - df - 1)``.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> res.information_criteria().shape
        (50, 3)
        """
        family, training = self.model.family, self.model._data("information_criteria")
        if not isinstance(family, MeanFamily):
            raise FitError(
                f"{family!r} is no full likelihood, so it has no AIC. Use cvrisk()."
            )
        n = training.weights.sum()
        with steady_arithmetic():
            steps = list(replay(self._problem, training.weights, self._path.selected))
            df, llf = np.reshape(steps, (-1, 2)).T
            aic = 2 * df - 2 * llf
            if isinstance(family, Gaussian):
                room = n - df - 2
                aicc = np.log(self.risk[1:] / n) + (n + df) / room
            else:
                room = n - df - 1
                aicc = aic + 2 * df * (df + 1) / room
        columns = {"df": df, "aic": aic, "aicc": np.where(room > 0, aicc, np.inf)}
        return pd.DataFrame(columns, pd.RangeIndex(1, self.mstop + 1, name="iteration"))

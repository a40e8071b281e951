"""What bands offer for quantities that follow from a fit: places, and any function."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from gamboost._errors import FitError, check_between, check_choice, is_number
from gamboost.inference.bands.replicates import Replicates
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.offsets import NewOffsets
from gamboost.results.advice import Advising, check_level
from gamboost.results.effects.effect import Question
from gamboost.results.predictions.any_function import function_table
from gamboost.results.predictions.attributable import Attribution
from gamboost.results.predictions.curves import Curve, effect_curves, prediction_curves
from gamboost.results.predictions.landmarks import crossing, extremum, landmark_table
from gamboost.results.predictions.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class DerivedQuantities(Advising):
    """The part of `Bands` that goes beyond effects and predictions."""

    results: Any
    _replicates: Replicates

    def _level(self, level: float | None) -> float:
        return self._replicates.level if level is None else check_level(level)

    def _is_effect(self, type: str | None, q: float | None) -> bool:
        is_ctm = isinstance(self._replicates.fit.model, TransformationModel)
        return type is None and q is None and not is_ctm

    def _curves(
        self,
        which: Any,
        question: Question,
        prediction: tuple[Any, Any, Any],
        at: Any,
        between: Any,
    ) -> Iterator[Curve]:
        fit = self._replicates.fit
        type, q, exclude = prediction
        if self._is_effect(type, q):
            if exclude is not None:
                raise FitError("exclude concerns a prediction. Pass type= as well.")
            return effect_curves(self._replicates, which, question, at, between)
        if question.exp or question.derivative or not question.center:
            raise FitError(
                "exp, derivative and center concern an effect, and this is a whole "
                "prediction. Leave them out, or use apply()."
            )
        outcome = Outcome.asked(fit, type or "response", exclude, NewOffsets())
        if q is not None:
            outcome = replace(outcome, q=check_between("q", q, 0, 1))
        return prediction_curves(
            self._replicates, outcome, which, question.reference, at, between
        )

    def extremum(
        self,
        which: Any,
        kind: str = "max",
        level: float | None = None,
        *,
        between: Any = None,
        at: Any = None,
        derivative: Any = 0,
        type: str | None = None,
        q: float | None = None,
        exclude: Any = None,
    ) -> pd.DataFrame:
        """Where an effect is highest or lowest, with an interval for that place.

        Parameters
        ----------
        which : int, str or list
            As in `effect`. A `blag` is summed over its lags.
        kind : {"max", "min"}
        level : float, optional
        between : pair, optional
            Look only between these values, as for one of several peaks.
        at : dict or table, optional
            The values of other variables. Each level of a factor `by` gets a row
            anyway.
        derivative : int
            1 for where the slope is highest or lowest, such as a growth spurt.
        type : {"response", "link", "mean"}, optional
            Follow the whole prediction along the column `which`, and not an effect.
            `at` must then have all other columns, but those of the terms to `exclude`.
        q : float, optional
            Likewise follow this quantile. A transformation model follows its median.
        exclude : int, str or list, optional

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`, in the units of the data's column. If the
            extremum may lie at an end of the range, the interval reaches that end and
            the row's label says so. On a cycle, a limit can lie beyond the period.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bbs(doy, cyclic=True)", data, "poisson").confint()
        >>> bands.extremum("doy", "max").shape
        (1, 3)
        """
        sign = 1 if check_choice("kind", kind, ("max", "min")) == "max" else -1
        question = Question(derivative=derivative)
        curves = self._curves(which, question, (type, q, exclude), at, between)
        find = partial(extremum, sign=sign, level=self._level(level))
        return landmark_table(curves, find)

    def crossing(
        self,
        which: Any,
        value: float,
        level: float | None = None,
        *,
        reference: Any = None,
        exp: bool = False,
        center: bool = True,
        between: Any = None,
        at: Any = None,
        derivative: Any = 0,
        type: str | None = None,
        q: float | None = None,
        exclude: Any = None,
    ) -> pd.DataFrame:
        """Where an effect first reaches a value, with an interval for that place.

        Parameters
        ----------
        which, reference, exp, center, derivative
            As in `effect`. With `type` or `q`, the prediction at any `reference` is
            subtracted, which gives an added risk.
        value : float
        level : float, optional
        between, at, type, q, exclude
            As in `extremum`.

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`, in the units of the data's column. A place
            is inf if the value is not reached within the range, and -inf if it may be
            reached before it; a date is then NaT. The row's label says so too.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bmono(SO2)", data, "poisson").confint()
        >>> list(bands.crossing("SO2", 9, reference={"SO2": 20}, exp=True).index)
        ['reaches 9 (never)']
        """
        if not is_number(value):
            raise FitError(f"value must be one number, not {value!r}.")
        question = Question(center, reference, exp, derivative)
        curves = self._curves(which, question, (type, q, exclude), at, between)
        is_effect = self._is_effect(type, q)
        centred = is_effect and center and reference is None and not derivative
        find = partial(
            crossing, value=float(value), level=self._level(level), centred=centred
        )
        return landmark_table(curves, find)

    def attributable(
        self,
        which: str,
        reference: Any,
        *,
        between: Any = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """The number and the fraction of the fit's cases that are due to an exposure.

        Each row is set against what it would have had with the exposure at `reference`,
        at every lag and in every term.

        Parameters
        ----------
        which : str
            The exposure's column, without any ``_lag``.
        reference : value
            Such as the temperature of least mortality.
        between : pair, optional
            Count only exposures from one value to another; None stands for no limit.
            ``(None, 20)`` gives the part of cold. Such parts add up only roughly.
        level : float, optional

        Returns
        -------
        pandas.DataFrame
            The rows ``number`` and ``fraction``, with `estimate`, `lower` and `upper`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bmono(SO2)", data, "poisson").confint()
        >>> list(bands.attributable("SO2", reference=20, between=(20, None)).index)
        ['number', 'fraction']
        """
        cases = Attribution(self._replicates.fit, which, reference, between)
        limits = cases.limits(self._replicates, self._level(level))
        return cases.frame(cases.estimate(), *limits)

    def apply(
        self, function: Callable[[Any], Any], level: float | None = None
    ) -> pd.DataFrame:
        """Any number or vector that follows from the fit, with its interval.

        Parameters
        ----------
        function : callable
            It gets the fit, and then each replicate, as results that have `predict`,
            `effect`, `compare`, `params`, `coef`, and any `quantile`, `cdf` or
            `survival`. A replicate that breaks a shape is given twice, once as it is
            and once mended. The limits keep to what the mended ones allow.
        level : float, optional

        Returns
        -------
        pandas.DataFrame
            `estimate`, `lower` and `upper`, with a row for each number.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> bands = gb.gam("deaths ~ bols(SO2)", data, "poisson").confint(B=100)
        >>> bands.apply(lambda fit: 0.693 / fit.params["SO2"]).shape  # doubles the rate
        (1, 3)
        """
        if not callable(function):
            raise FitError("apply needs a function, such as lambda fit: fit.params.")
        results = self.results._of_coefficients  # noqa: SLF001
        return function_table(
            self._replicates, lambda fit: function(results(fit)), self._level(level)
        )

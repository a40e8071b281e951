"""The members of the results that follow from the coefficients of any fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_choice, check_count
from gamboost._types import Array
from gamboost.learners.bases.spline import Spline
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel
from gamboost.model.fit import Fit
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.offsets import NewOffsets
from gamboost.model.weights.folds import as_seed
from gamboost.model.which import select, select_without
from gamboost.results.advice import Advising
from gamboost.results.effects.effect import Question
from gamboost.results.effects.evaluate import effect_table
from gamboost.results.predictions.attributable import Attribution
from gamboost.results.predictions.new_responses import sample
from gamboost.results.predictions.outcome import Outcome
from gamboost.results.predictions.predict import predict
from gamboost.results.predictions.row_sets import Pooling
from gamboost.results.predictions.scoring import score
from gamboost.results.predictions.slopes import contrast

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A formula and a family, bound to data."""

    _bound: BoundModel

    @property
    def formula(self) -> Any:
        """The formula as it was given."""
        return self._bound.formula

    @property
    def family(self) -> Any:
        """The family, without anything that a fit estimates."""
        return self._bound.family

    @property
    def endog_names(self) -> str:
        """The name of the response, as statsmodels calls it."""
        return self._bound.response.name

    @property
    def exog_names(self) -> list[str]:
        """The names of the linear coefficients."""
        model = self._bound
        count = len(model.predictors) + len(model.loss.constants)
        zeros = Coefficients(np.zeros(count), np.zeros(model.slices[-1].stop))
        return list(model.linear_coefficients(zeros, population=True))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.formula}, {self.family!r}>"


@dataclass(frozen=True, eq=False, repr=False)
class CommonMembers(Advising):
    model: Model
    _fit: Fit

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.model.overview.nobs

    @property
    def weights(self) -> Array:
        """The weights of the rows used, from which `gamboost.cv` can make folds."""
        return self._fit.model.data("weights").weights.copy()

    @property
    def terms(self) -> list[str]:
        """The terms' labels."""
        return list(self._fit.model.labels)

    @property
    def start(self) -> Any:
        """The constant to which the terms are added; one for each parameter.

        In a transformation model, it is the spline coefficients of the first h.
        """
        if isinstance(self._fit.model, TransformationModel):
            return -self._fit.coefficients.start
        start, names = self._fit.coefficients.start, self._fit.model.loss.names
        if len(names) > 1:
            return pd.Series(start[: len(names)], names, copy=True)
        return float(start[0])

    @property
    def params(self) -> pd.Series:
        """The linear coefficients; their one intercept goes with centred smooths.

        A family's own constants, such as thresholds, come last.
        """
        return self._fit.params()

    @property
    def family(self) -> Any:
        """The family, with what the fit has estimated of it filled in."""
        return self._fit.family

    @property
    def fittedvalues(self) -> Any:
        """The predictions for the rows used."""
        self._fit.model.data("fittedvalues")
        return self.predict()

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict new data, or the rows used in the fit.

        Parameters
        ----------
        newdata : table, optional
            A row with a missing value gets NaN.
        type : {"response", "link", "terms", "class", "mean"}
            ``"terms"`` gives a column for each term, not centred, so that with
            `start` and the offset they add up to the link. ``"class"`` gives the most
            probable label. ``"mean"`` gives that of a model for location and scale,
            which differs from `mu` if there are extra zeros.
        which : int, str or list, optional
            Use these terms only.
        exclude : int, str or list, optional
            Leave these terms out, such as a random effect. `newdata` then need not
            have their columns.
        offset, exposure : array-like, optional
            Each is needed if, and only if, the model was fitted with such an array.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            On the index of the data. A location and scale model gives a column for
            each parameter, and an ordinal or multinomial one for each level. A
            transformation model gives the median.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}
        >>> res = gb.gamboost("y ~ bols(x)", data, mstop=1, nu=1)
        >>> res.predict({"x": [10]}).round(6).tolist()
        [21.0]
        """
        check_choice("type", type, ("response", "link", "terms", "class", "mean"))
        of_terms = which is not None or type == "terms"
        if of_terms and isinstance(self._fit.model, TransformationModel):
            raise FitError(
                "A median is no sum of terms. Use effect() for a single term."
            )
        terms = select_without(self._fit.model, which, exclude)
        return predict(self._fit, newdata, type, terms, NewOffsets(offset, exposure))

    def sample(
        self,
        newdata: Any = None,
        size: int = 1,
        *,
        trials: Any = None,
        offset: Any = None,
        exposure: Any = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Simulate responses from the fitted distribution, with any overdispersion.

        The estimates are taken as true. A joint fit draws the effect of a new group or
        day anew for each row. Survival times are not censored.

        Parameters
        ----------
        newdata, offset, exposure
            As in `predict`.
        size : int
            The number of draws for each row.
        trials : int, str or array-like, optional
            For numbers of binomial successes; by default those of a `cbind` response.
        random_state : int, SeedSequence, Generator or None

        Returns
        -------
        pandas.DataFrame
            A row for each row of `newdata`, and a column for each draw.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.gam("deaths ~ bbs(doy)", data, "poisson").sample(data[:5], 100).shape
        (5, 100)
        """
        size = check_count("size", size, 1, 10**8)
        rng = np.random.default_rng(as_seed(random_state))
        offsets = NewOffsets(offset, exposure)
        return sample(self._fit, newdata, size, rng, offsets, trials)

    def compare(
        self,
        first: Any,
        second: Any,
        *,
        how: str = "difference",
        total: bool = False,
        mean: bool = False,
        derivative: str | None = None,
        type: str = "response",
        exclude: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        """Set the predictions for one table against those for another.

        Parameters
        ----------
        first, second : table
            With the same number of rows, matched by position; or one has a single row.
        how : {"difference", "ratio"}
            The first less the second, or the first over the second.
        total : bool
            Compare the sums over the rows, as for attributable cases.
        mean : bool
            Compare the means over the rows, which gives an average contrast.
        derivative : str, optional
            Compare the predictions' slopes in this column. Dates count in days.
        weights : str or array-like, optional
            How many times each row counts in a sum or a mean. By default the fit's own
            rows have its weights, and those of any other table count alike.
        type, exclude, offset, exposure
            As in `predict`, for both tables.

        Returns
        -------
        pandas.DataFrame
            The `estimate`. `Bands.compare` adds its limits.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("y ~ bols(x)", {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]})
        >>> fit.compare({"x": [1, 2]}, {"x": [0]}, total=True).round(6)
               estimate
        total       6.0
        """
        outcome = Outcome.asked(self._fit, type, exclude, NewOffsets(offset, exposure))
        pooling = Pooling(total, mean, weights)
        comparison = contrast(outcome, (first, second), how, pooling, derivative)
        return comparison.frame(comparison.estimate())

    def attributable(
        self, which: str, reference: Any, *, between: Any = None
    ) -> pd.DataFrame:
        """The `estimate` of `Bands.attributable`: the cases due to an exposure.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("y ~ x", {"x": [0, 0, 1, 1], "y": [9, 11, 28, 32]}, "poisson")
        >>> fit.attributable("x", reference=0)["estimate"].round(6).tolist()
        [40.0, 0.5]
        """
        cases = Attribution(self._fit, which, reference, between)
        return cases.frame(cases.estimate())

    def coef(self, which: Any = None) -> pd.Series:
        """The coefficients of some terms; for several, indexed by term and by name.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bols(temp) + bmono(SO2)", data, mstop=50)
        >>> list(res.coef("temp").index)
        ['Intercept', 'temp']
        """
        model, coef = self._fit.model, self._fit.coefficients.coef
        parts = {}
        for j in select(model, which, narrow=True):
            names = model.terms[j].basis.names()
            parts[model.labels[j]] = pd.Series(model.readout(j, coef), names)
        if len(parts) == 1 and which is not None:
            ((label, only),) = parts.items()
            return only.rename(label)
        return pd.concat(parts, names=["term", "coefficient"])

    def effect(
        self,
        which: Any,
        newdata: Any = None,
        center: bool = True,
        *,
        reference: Any = None,
        exp: bool = False,
        derivative: Any = 0,
        lag: Any = None,
        window: Any = None,
    ) -> pd.DataFrame:
        """The effect of a term, or the sum of several, on the scale of the link.

        In a transformation model it depends on the response too. It is then the term's
        share of -h, so that a larger effect means a larger response.

        Parameters
        ----------
        which : int, str or list
        newdata : table, optional
            Where to evaluate it; by default a grid over the term's range. A numeric
            `by` is held at 1, which gives its coefficient.
        center : bool
            Subtract the effect's mean over the training rows. A term with `by` is
            never centred, as its level has a meaning.
        reference : dict, optional
            Subtract the effect at these values, such as ``{"SO2": 20}``, in place of
            its mean. A variable that is not named keeps its value in each row.
        exp : bool
            Give the exponential, which is a rate, odds or hazard ratio.
        derivative : int or dict
            1 for the slope and 2 for the curvature, by the column of the data. On a
            surface name the variable, as in ``{"age": 1}``. Dates count in days.
        lag : "each", "cumulative", int or list of int, optional
            For a `blag`, a row for each value and lag, against `reference` or else the
            mean value; ``"cumulative"`` has the sum up to each lag. By default the
            effect is summed over the lags.
        window : pair of int, optional
            The first and the last lag of that sum, which then counts as with `lag`.

        Returns
        -------
        pandas.DataFrame
            The covariates and `estimate`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> res = gb.gamboost("deaths ~ bmono(SO2)", data, mstop=50)
        >>> list(res.effect("SO2").columns)
        ['SO2', 'estimate']
        """
        question = Question(center, reference, exp, derivative, lag, window)
        return effect_table(self._fit, which, question, newdata)

    def _one_term(self, which: Any) -> int:
        positions = select(self._fit.model, which, narrow=True)
        if len(positions) > 1:
            raise FitError("which names several terms. Choose one by its label.")
        return positions[0]

    def design(self, which: Any, newdata: Any = None) -> pd.DataFrame:
        """The design matrix of some terms, with a column for each entry of `coef`.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("deaths ~ bbs(temp)", gb.datasets.sao_paulo_simulated())
        >>> fit.design("temp", {"temp": [15, 20]}).shape, fit.penalty("temp").shape
        ((2, 24), (24, 24))
        """
        model, parts = self._fit.model, {}
        for j in select(model, which, narrow=True):
            basis = model.terms[j].basis
            response = [v for v in basis.variables if v not in model.covariates([j])]
            rows, at = model.rows(newdata, [j], with_offsets=False, more=response)
            parts[model.labels[j]] = pd.DataFrame(
                rows.spread(basis.design(at.columns)), rows.index, basis.names()
            )
        if len(parts) == 1 and which is not None:
            return next(iter(parts.values()))
        return pd.concat(parts, axis=1, names=["term", "coefficient"])

    def penalty(self, which: Any) -> pd.DataFrame:
        """A term's penalty matrix, for its `coef` and without its `lam`."""
        j = self._one_term(which)
        names = self._fit.model.terms[j].basis.names()
        return pd.DataFrame(self._fit.penalty(j), names, names)

    def knots(self, which: Any) -> Any:
        """A curve's knots with the boundary ones; for a surface, a dict by variable."""
        basis = self._fit.model.terms[self._one_term(which)].basis.unlagged(each=True)
        knots = {
            leaf.variable.name: leaf.variable.decode(leaf.breaks.copy())
            for leaf in basis.leaves()
            if isinstance(leaf, Spline)
        }
        if not knots:
            raise FitError(f"The term {which!r} is no spline, so it has no knots.")
        return knots if len(knots) > 1 else next(iter(knots.values()))

    @property
    def llf(self) -> float:
        """The log-likelihood, or NaN if the loss has none."""
        return self._fit.statistics("llf").llf

    @property
    def deviance(self) -> float:
        """The deviance; for a location and scale model, minus twice `llf`."""
        return self._fit.figure("deviance")

    @property
    def null_deviance(self) -> float:
        """The deviance with only an intercept and the offset."""
        return self._fit.figure("null_deviance")

    @property
    def dispersion(self) -> float:
        """Pearson's statistic over the number of cases, less a joint fit's `edf`.

        For counts, a value well above 1 means that they vary more than the family says.
        """
        return self._fit.pearson_dispersion()

    @property
    def resid(self) -> pd.Series:
        """The response minus its fitted mean.

        Survival models have martingale residuals, and `ctm` has quantile residuals. For
        `PropOdds` it is the probability of a lower level less that of a higher one, and
        for `Multinomial` that of any other level.
        """
        return self._fit.residuals("response")

    @property
    def resid_pearson(self) -> pd.Series:
        """The residuals over the family's standard deviation, without its scale."""
        return self._fit.residuals("pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed roots of each row's share of the deviance."""
        return self._fit.residuals("deviance")

    @property
    def resid_quantile(self) -> pd.Series:
        """Dunn and Smyth's quantile residuals: standard normal if the model is right.

        For a discrete or censored response they are randomised, with a fixed seed.
        """
        return self._fit.residuals("quantile")

    def score(
        self,
        newdata: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        exposure: Any = None,
    ) -> float:
        """The mean loss on new data, which must have the response. Lower is better.

        It is the squared error for `Gaussian`, and the negative log-likelihood for
        counts, binary data, whole distributions and `Tweedie` with an estimated power.

        Parameters
        ----------
        newdata : table, optional
            By default the training rows, with their weights.
        weights : array-like, optional
            For the new rows.
        offset, exposure : array-like, optional
            As in `predict`.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("y ~ bols(x)", {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]})
        >>> round(fit.score({"x": [4, 5], "y": [9, 13]}), 6)
        2.0
        """
        return score(self._fit, newdata, weights, NewOffsets(offset, exposure))

    def plot_diagnostics(self, ax: Any = None) -> "Figure":
        """Draw the residuals against normal quantiles, against the fit, and by lag.

        They are quantile residuals if the family has them. The autocorrelation follows
        the order of the rows, so sort a time series before fitting.

        Parameters
        ----------
        ax : array of three matplotlib Axes, optional

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ bbs(doy)", data, "poisson")
        >>> fit.plot_diagnostics().axes[2].get_ylabel()
        'autocorrelation'
        """
        from gamboost.results.plots.diagnostics import draw_diagnostics

        return draw_diagnostics(self._fit, ax)

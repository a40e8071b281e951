"""Conditional transformation models: `ctm` and its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtri

from gamboost._errors import FitError
from gamboost._types import Array, Columns
from gamboost.engine.design import ArrayDesign
from gamboost.engine.problem import Fit, TransformationProblem
from gamboost.families.links import LINKS
from gamboost.families.scores import ThresholdScore
from gamboost.formula.parser import parse_additive, split
from gamboost.learners.basis import Basis
from gamboost.learners.build import combine_with_response
from gamboost.learners.compose import Product
from gamboost.learners.spline import Spline
from gamboost.learners.term import Term
from gamboost.models import effects
from gamboost.models.bands import Bands
from gamboost.models.ctm_response import response_call, response_term, threshold_grid
from gamboost.models.distribution import DistributionResults
from gamboost.models.model import Model
from gamboost.models.response import Response
from gamboost.models.source import Source
from gamboost.models.transformation import Transformation
from gamboost.models.which import select

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class CTMResults(DistributionResults):
    """The result of `ctm`.

    A term's `effect` is a function of its covariates and the response: its share of
    -h, so that a larger effect means a larger response.
    """

    model: "CTM"
    _title: ClassVar[str] = "Boosted transformation model"

    @property
    def start(self) -> Array:
        """The spline coefficients of the h that boosting started from."""
        return -self._path.start

    @property
    def resid(self) -> pd.Series:
        """Quantile residuals, which are standard normal if the model is right."""
        self.model._data("resid")
        return ndtri(self.cdf().iloc[:, 0]).rename(None)

    def _linear_coefficients(self, fit: Fit) -> dict[str, Array]:
        return {}

    def _distribution(
        self, columns: Columns, offsets: Sequence[Array], fit: Fit
    ) -> Transformation:
        model, total = self.model, np.add.outer(offsets[0], fit.start)
        for term, own in zip(model._terms, model._slices, strict=True):
            total += model._covariate_basis(term).evaluate(
                columns, fit.coef[own].reshape(-1, len(fit.start))
            )
        return Transformation(model._spline, -total, LINKS[model.family.link])

    def _predicted(
        self, columns: Columns, offsets: Sequence[Array], fit: Fit, type: str
    ) -> Array:
        if type != "response":
            raise FitError(
                f"A transformation model has no type={type!r}. Use cdf(), quantile() "
                "or effect()."
            )
        return self._distribution(columns, offsets, fit).ppf(np.array([0.5]))

    def predict(
        self,
        newdata: Any = None,
        type: str = "response",
        which: Any = None,
        *,
        offset: Any = None,
    ) -> pd.Series:
        """The conditional median, on the index of the data."""
        if which is not None:
            raise FitError(
                "A median is no sum of terms. Use effect() for a single term."
            )
        rows, offsets = self.model._rows(newdata, range(len(self.terms)), offset)
        median = self._predicted(rows.columns, offsets, self._fit, type)[:, 0]
        return pd.Series(
            rows.spread(median), rows.index, name=self.model._response.name
        )

    def plot(
        self,
        which: Any = None,
        bands: Bands | None = None,
        ax: Any = None,
        *,
        center: bool = True,
        combine: bool = False,
        q: Any = _QUANTILES,
    ) -> "Figure":
        """Draw quantile curves over the data, with a panel for each covariate.

        With several covariates the others rest at their mean or first level, and the
        data, which do not, are left out. So they are if the model was saved without
        its rows.

        Parameters
        ----------
        which : int, str or list, optional
            Draw only the covariates of these terms.
        bands : Bands, optional
            From `confint`; adds 80% and 95% bands around the median.
        ax : matplotlib Axes, or an array with one for each panel, optional
        center, combine
            Without effect here; they apply to the terms' effects in ``bands.plot``.
        q : list of float
            The probabilities of the curves.
        """
        from gamboost.plotting.canvas import make_axes
        from gamboost.plotting.diagnostics import quantile_curves

        model, q, bands = self.model, self._points("ppf", q), self._own(bands)
        chosen, data = select(model, which), model._training
        shown = {v.key: v for v in model._covariates(chosen)}
        size = (6.4, 3.9) if len(shown) == 1 else (4.8, 3.4)
        figure, axes = make_axes(len(shown), ax, size)
        resting = {v.key: v for v in model._covariates()}
        data = data if len(resting) == 1 and not model._predictors[0].offsets else None
        offset = sum((v.mean for v in model._predictors[0].offsets), 0.0)
        median = partial(self._predicted, type="response")
        for variable, panel in zip(shown.values(), axes, strict=True):
            x = effects.Effect(model, chosen, center=False).span(variable, 300)
            columns = {key: v.resting(len(x)) for key, v in resting.items()}
            at = columns | {variable.key: x}, [np.full(len(x), offset)]
            limits = [bands._around(*at, median, 1, k) for k in (0.8, 0.95) if bands]
            quantile_curves(
                pd.Series(variable.decode(x), name=variable.name),
                pd.DataFrame(self._distribution(*at, self._fit).ppf(q), columns=q),
                model._response.name,
                (variable.decode(data.columns[variable.key]), data.y) if data else None,
                [(lower[:, 0], upper[:, 0]) for lower, upper in limits],
                panel,
            )
            if len(resting) > 1:
                panel.set_xlabel(
                    f"{panel.get_xlabel()}\n(others at their mean or first level)"
                )
        return figure


@dataclass(frozen=True, eq=False, repr=False)
class CTM(Model):
    """A transformation model before it is fitted; each term is a product with y."""

    _spline: Spline
    thresholds: Array

    def _covariate_basis(self, term: Term) -> Basis:
        assert isinstance(term.basis, Product)
        return term.basis.left

    @cached_property
    def _problem(self) -> TransformationProblem:
        training, spline = self._data("Boosting"), self._spline
        grid = spline.evaluate(
            {spline.variable.key: self.thresholds}, np.eye(spline.size)
        )
        return TransformationProblem(
            self._candidates([ArrayDesign(self._designs[0], grid)]),
            training.offsets,
            self.family,
            np.where(training.y[:, None] <= self.thresholds, 1.0, -1.0),
            response=training.y,
            sites=spline.sites(),
            hull_sizes=tuple(
                len(self._covariate_basis(term).hull()) for term in self._terms
            ),
        )

    def _effect(
        self, position: int, basis: Basis, columns: Columns, coef: Array, center: bool
    ) -> Array:
        """Centred over the covariates, for each value of the response."""
        own, size = self._slices[position], self._spline.size
        effect = basis.evaluate(columns, coef[own])
        if not center or basis.multipliers:
            return effect
        means = self._survey.means[own.start // size : own.stop // size]
        average = np.tensordot(means, coef[own].reshape(-1, size, *coef.shape[1:]), 1)
        return effect - self._spline.held().evaluate(columns, average)

    def _results(self, **fields: Any) -> CTMResults:
        return CTMResults(**fields)


def ctm(
    formula: str,
    data: Any,
    link: str = "probit",
    score: str = "log",
    *,
    thresholds: Any = None,
    weights: Any = None,
    offset: Any = None,
    mstop: int | str = "cv",
    nu: float | str = "auto",
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    groups: Any = None,
    block: int | None = None,
    strata: Any = None,
    folds: Any = None,
    n_jobs: int | None = -1,
    random_state: Any = 0,
) -> CTMResults:
    """Fit a whole conditional distribution, P(Y <= y | x) = F(h(y | x)).

    h is a sum of tensor products of a monotone spline in y with each term on the
    right. The fitted distribution function never decreases in y, for any x.

    Parameters
    ----------
    formula : str
        Such as ``"bmono(y) ~ bbs(x) + bols(g)"``. The left side may set `knots` (10),
        `boundary_knots`, `degree`, `differences` and `df` (10). A shape on the right
        refers to the response: ``bmono(x)`` makes every quantile within the range of
        the data increase with x.
    link : {"probit", "logit", "cloglog"}
        The distribution function F.
    score : {"log", "brier"}
        The scoring rule for the indicators y <= t.
    thresholds : int or array-like, optional
        The thresholds t, or how many to spread over the range of the response; by
        default 25, and two more for each further knot.
    data, weights, offset, mstop, nu, missing, context
        As in `gamboost.gamboost`. The offset is subtracted from h.
    groups, block, strata, folds, n_jobs, random_state
        As in `gamboost.gamboost`.

    Returns
    -------
    CTMResults

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "bmono(collisions) ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    >>> fit = gb.ctm(formula, gb.datasets.dvc_simulated(), mstop=50)
    >>> fit.quantile({"doy": [50, 130]}, [0.1, 0.5, 0.9]).shape
    (2, 3)
    """
    left, right = split(formula)
    call, side = response_call(left), parse_additive(right)
    family = ThresholdScore(link, score)
    source = Source(data, context, weights, offset, missing, groups, block, strata)
    ((terms, offsets),) = source.build([side], call.variables)
    y, case_weights = source.reader.numbers(call.variables[0]), source.weights()
    response = response_term(call, source.reader, case_weights)
    spline = response.basis
    assert isinstance(spline, Spline)
    model = CTM._bind(
        source,
        formula,
        family,
        [([combine_with_response(term, response) for term in terms], offsets)],
        (Response(spline.variable.name, variable=spline.variable), y),
        _spline=spline,
        thresholds=threshold_grid(thresholds, y, case_weights, spline),
    )
    return model.fit(mstop, nu, folds=folds, n_jobs=n_jobs, random_state=random_state)

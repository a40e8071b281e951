"""How well some coefficients fit the training rows: figures and residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from gamboost._errors import FitError
from gamboost._native import steady_arithmetic
from gamboost._types import Array
from gamboost.families.builtin.risk_sets import Baseline
from gamboost.families.distributions import Dispersion, probabilities
from gamboost.families.loss import Loss, Predictors
from gamboost.linalg.coefficients import Coefficients
from gamboost.model.bound_model import BoundModel, Points
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.working import WorkingLoss, working_loss

# Not 0 or 42: data simulated from the same seed would correlate with the randomisation.
_SEED = 0x6A09E667F3BCC908


@dataclass(frozen=True, eq=False)
class Statistics:
    """The figures of a fit that it takes the training rows to compute, or NaN."""

    llf: float
    family: Any = None  # with its estimated size, if it has one
    baselines: dict[int, Baseline] | None = None  # by the code of the stratum
    deviance: float = np.nan
    null_deviance: float = np.nan
    pearson: float = np.nan
    stable_pearson: float = np.nan  # as `Weighting.pearson` has it
    scale: float | None = None  # behind llf, if it was estimated or given
    events: float = np.nan
    quasi_llf: float = np.nan  # that of a quasi family at the dispersion 1


class Fitted:
    """The training rows under a fit."""

    def __init__(
        self,
        model: BoundModel,
        link: Callable[[Points], Predictors],
        purpose: str,
        edf: float = 0.0,
        marginal: tuple[float, float, float] | None = None,
    ) -> None:
        """`marginal` is as in `reml.series_likelihood`, if the model has a series."""
        self._penalised_edf, self._marginal = edf, marginal
        self.model, self.data = model, model.data(purpose)
        self.rows, self.at = model.rows(None)
        self.f = link(self.at)
        self.sizes, self.cases = model.weighting.sizes, model.weighting.cases
        self._is_ctm = isinstance(model, TransformationModel)  # it has no rowwise loss

    def _used(self) -> tuple[Array, Array, Predictors]:
        used = slice(None) if self.cases.all() else self.cases > 0
        return self.data.y[used], self.cases[used], [v[used] for v in self.f]

    @cached_property
    def loss(self) -> Loss:
        with steady_arithmetic():
            return self.model.loss.at(*self._used(), self._penalised_edf)

    @cached_property
    def working(self) -> WorkingLoss:
        return working_loss(self.loss, self.data.y, self.model.weighting)

    def _residuals(self, kind: str) -> Array | None:
        if self._is_ctm and kind == "response":
            return self._quantile_residuals(Dispersion())
        if self._is_ctm:
            return None
        method = {
            "response": self.loss.residuals,
            "pearson": self.loss.pearson_residuals,
            "deviance": self.loss.deviance_residuals,
        }[kind]
        residuals = method(self.data.y, self.cases, self.f)
        if kind == "response" or residuals is None:
            return residuals
        return residuals * np.sqrt(self.sizes)

    def _quantile_residuals(self, dispersion: Dispersion) -> Array | None:
        y, dispersion = self.data.y, dispersion._replace(df=np.inf, size=self.sizes)
        if self._is_ctm:
            law = self.model.distribution(self.f, self.loss, dispersion)
            interval = probabilities(law, y[:, None])
        else:
            interval = self.loss.probabilities(y, self.cases, self.f, dispersion)
        if interval is None:
            return None
        lower, upper = map(np.ravel, interval)
        drawn = lower + np.random.default_rng(_SEED).random(len(y)) * (upper - lower)
        return ndtri(drawn.clip(1e-300, 1 - 1e-16))

    def residuals(self, kind: str, dispersion: Dispersion) -> Array:
        with steady_arithmetic():
            if kind == "quantile":
                residuals = self._quantile_residuals(dispersion)
            else:
                residuals = self._residuals(kind)
        if residuals is None or np.isnan(residuals).all():
            remedy = "resid" if kind == "quantile" else "resid_quantile, or resid"
            raise FitError(
                f"This response has no {kind} residuals under {self.model.family!r}. "
                f"Use {remedy}."
            )
        return residuals

    def working_residuals(self, k: int) -> Array:
        """How far each row would move predictor k on its own."""
        if self._is_ctm or not self.model.family.smooth:
            return self.residuals("response", Dispersion())
        with steady_arithmetic():
            at = self.working.derivatives(self.f)
            if self.loss.response_type in ("number", "binary"):
                return at.scores[k] / at.curvatures[k]
            # An early event has next to no curvature, and would fly off the scale.
            return at.scores[k] / self.cases * self.cases.sum() / at.curvatures[k].sum()

    @cached_property
    def _scale(self) -> float | None:
        if isinstance(self.data.scale, float):
            return self.data.scale
        if self._marginal and self.loss.has_dispersion and not self.loss.is_discrete:
            return self._marginal[0]
        if not self.loss.has_free_scale:
            return None
        return self.loss.most_likely_scale(*self._used(), self._precision())

    def _llf(self) -> float:
        y, cases, f = self._used()
        if self._is_ctm:
            return -self.model.total_loss(y, cases, f, self.loss)
        llf = self.loss.log_likelihood(y, cases, f, self._precision(), self._scale)
        return llf + (self._marginal[1] if self._marginal else 0.0)

    def _precision(self) -> Array | None:
        precision = self.model.precision
        return None if precision is None else precision[self.cases > 0]

    def estimate_nuisance(self, loss: Loss) -> Any:
        y, cases, f = self._used()
        precision = self._precision()
        if exposure := self.model.log_exposure:
            # As rates, whose precisions do not depend on the power that is sought.
            used = self.cases > 0
            logs = np.asarray(self.data.columns[exposure.key])[used]
            rest = np.exp((1 - self.loss.exposure_power) * logs)
            y, f = y * np.exp(-logs), [f[0] - logs]
            cases, precision = cases * rest, precision * rest
        with steady_arithmetic():
            return loss.with_nuisance(y, cases, f, precision=precision).family

    def _pearson(self, residuals: Array | None) -> float:
        if residuals is None:
            return np.nan
        used = self.cases > 0
        return float(self.data.weights[used] @ residuals[used] ** 2)

    def _stable_pearson(self, residuals: Array | None) -> float:
        if residuals is None:
            return np.nan
        used = self.cases > 0
        events = self.loss.expected_events([values[used] for values in self.f])
        squares = (residuals**2 / self.sizes)[used]
        return self.model.weighting.pearson(squares, events, used)

    def _baselines(self) -> dict[int, Baseline] | None:
        if not self.loss.has_risk_sets:
            return None
        y, cases, f = self._used()
        return self.loss.risk_sets(y, cases).baselines(f[0])

    def statistics(self) -> Statistics:
        with steady_arithmetic():
            if self._is_ctm:
                llf = self._llf()
                return Statistics(llf, deviance=-2 * llf)
            loss, pearson = self.loss, self._residuals("pearson")
            start = self.working.best_constants(self.at.offsets)
            null = self.model.link(self.at, Coefficients(start, np.zeros(0)), ())
            return Statistics(
                llf=np.nan if loss.is_quasi else self._llf(),
                quasi_llf=self._llf() if loss.is_quasi else np.nan,
                family=loss.family if self.model.loss.has_nuisance else None,
                baselines=self._baselines(),
                deviance=self.working.deviance(self.f),
                null_deviance=self.working.deviance(null),
                pearson=self._pearson(pearson),
                stable_pearson=self._stable_pearson(pearson),
                scale=self._scale,
                events=loss.events(self.data.y, self.cases),
            )

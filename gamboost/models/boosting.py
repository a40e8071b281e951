"""What the boosted kinds of model share: the way from settings to results."""

from typing import Any, ClassVar

import numpy as np

from gamboost import _limits
from gamboost._errors import FitError, check_between, check_count
from gamboost._types import Array
from gamboost.binding.training import Dependence
from gamboost.fits.boosted import boost
from gamboost.results.base import Model
from gamboost.results.boosted import Results


class BoostingModel(Model):
    """A formula bound to data, before it is boosted."""

    _results: ClassVar[type[Results]]

    def fit(
        self,
        mstop: int | str = "cv",
        nu: float | str = "auto",
        start: Any = None,
        *,
        folds: Any = None,
        n_jobs: int | None = -1,
        random_state: Any = 0,
    ) -> Any:
        """Boost the model. The arguments are those of `gamboost.gamboost`.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.GAMBoost.from_formula("deaths ~ bmono(SO2)", data).fit(mstop=20).mstop
        20
        """
        tune, auto = _is_word("mstop", mstop, "cv"), _is_word("nu", nu, "auto")
        if folds is not None and not tune:
            raise FitError(
                "folds serve to choose mstop. Leave out folds, or pass mstop='cv'."
            )
        training = self._bound.data("Fitting")
        fit = boost(
            self._bound,
            training.plan(Dependence(), folds, random_state if tune else 0, n_jobs),
            mstop=None if tune else check_count("mstop", mstop, 0, _limits.ITERATIONS),
            nu=None if auto else check_between("nu", nu, 0),
            start=self._fixed_start(start),
        )
        return self._results(self, fit)

    def _fixed_start(self, start: Any) -> Array | None:
        if start is None:  # a curve through given points leaves no level to estimate
            kept = [predictor.intercept for predictor in self._bound.predictors]
            if any(kept) and not all(kept):
                raise FitError("Without an intercept, these formulas need start=.")
            return None if all(kept) else np.zeros(len(kept))
        names = self._bound.loss.names
        values = (
            [start.get(name) for name in names]
            if isinstance(start, dict)
            else np.ravel(start).tolist()
        )
        if len(values) != len(names):
            raise FitError(
                f"start must be {len(names)} number(s), on the scale of the link."
            )
        return np.array([check_between("start", value, -np.inf) for value in values])


def _is_word(name: str, value: Any, word: str) -> bool:
    if isinstance(value, str) and value != word:
        raise FitError(f"{name} must be a number or {word!r}, not {value!r}.")
    return isinstance(value, str)

"""What every fit says of rows."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import FitError, check_choice
from gamboost.binding.offsets import Given
from gamboost.binding.which import select_without
from gamboost.fits.predictions import Comparison
from gamboost.results.fitted import FittedModel

if TYPE_CHECKING:
    pass


class PredictionMethods(FittedModel):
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
            each parameter, and an ordinal or multinomial one for each level.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [0, 1, 2, 3], "y": [1, 3, 5, 7]}
        >>> res = gb.gamboost("y ~ bols(x)", data, mstop=1, nu=1)
        >>> res.predict({"x": [10]}).round(6).tolist()
        [21.0]
        """
        if (
            check_choice("type", type, ("response", "link", "terms", "class", "mean"))
            == "class"
        ):
            chosen = {"exclude": exclude, "offset": offset, "exposure": exposure}
            return self._classes(
                partial(self.predict, newdata, "response", which, **chosen)
            )
        model, fit = self._fit.model, self._fit.coefficients
        positions = select_without(model, which, exclude)
        rows, at = model.rows(
            newdata,
            positions,
            given=Given(offset, exposure),
            with_offsets=type != "terms",
        )
        if type == "terms":
            names = [model.labels[j] for j in positions]
            values = np.column_stack(
                [
                    model.effect(j, model.terms[j].basis, at.columns, fit.coef, False)
                    for j in positions
                ]
            )
        else:
            names = model.outputs(type)
            values = model.predicted(self._fit.link(at, positions, type), type)
        if names == [""]:
            return pd.Series(
                rows.spread(values[:, 0]), rows.index, name=model.response.name
            )
        return pd.DataFrame(rows.spread(values), rows.index, names)

    def _classes(self, predict: Any) -> pd.Series:
        response, kind = self._fit.model.response, self._fit.model.loss.response_type
        if kind not in ("binary", "ordinal", "nominal"):
            raise FitError(
                f"type='class' needs a binary, ordinal or multinomial family, not "
                f"{self.model.family!r}."
            )
        found = predict()
        table = (
            np.column_stack([1 - found, found])
            if kind == "binary"
            else found.to_numpy()
        )
        codes = np.where(np.isnan(table[:, 0]), -1, table.argmax(axis=1))
        labels = pd.Index(response.labels or (0, 1), tupleize_cols=False)
        classes = pd.Categorical.from_codes(codes, labels, ordered=kind == "ordinal")
        return pd.Series(classes, found.index, name=response.name)

    def compare(
        self,
        first: Any,
        second: Any,
        *,
        how: str = "difference",
        total: bool = False,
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
        weights : str or array-like, optional
            How many times each row counts in those sums; by default once, whatever its
            weight in the fit.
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
        comparison = Comparison(
            self._fit,
            (first, second),
            how=how,
            total=total,
            type=type,
            terms=select_without(self._fit.model, None, exclude),
            given=Given(offset, exposure),
            weights=weights,
        )
        self._on_showing_effects()
        return comparison.frame(comparison.estimate())

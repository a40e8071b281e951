"""The members of the results that say what matters: overall, and in one row."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gamboost._errors import DataError, FitError, check_count
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.offsets import NewOffsets
from gamboost.results.members.common_members import CommonMembers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ImportanceMembers(CommonMembers):
    def importance(self) -> pd.DataFrame:
        """How much each term matters, with the most important first.

        Returns
        -------
        pandas.DataFrame
            By term: the standard deviation `sd` of its effect over the training rows,
            on the scale of the link, and its `share` in the sum of those.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> gb.gam("deaths ~ humidity + s(doy)", data, "poisson").importance().index[0]
        's(doy)'
        """
        sds = self._fit.importance
        columns = {"sd": sds, "share": sds / (sds.sum() or 1.0)}
        table = pd.DataFrame(columns, pd.Index(self.terms, name="term"), copy=True)
        return table.sort_values("sd", ascending=False, kind="stable")

    def plot_importance(self, top: int = 20, ax: Any = None) -> "Figure":
        """Draw the `importance` of the `top` terms as bars, and return the figure.

        Examples
        --------
        >>> import gamboost as gb
        >>> fit = gb.gam("deaths ~ temp + s(doy)", gb.datasets.sao_paulo_simulated())
        >>> len(fit.plot_importance().axes[0].patches)
        2
        """
        from gamboost.results.plots.draw_path import importances

        sds = self.importance()["sd"].head(check_count("top", top, 1, 10_000))
        parameters = self._fit.model.loss.parameters
        scale = parameters[0].label or self._fit.model.response.name
        shown = sds[sds > 0] if sds.any() else sds
        return importances(shown, scale if len(parameters) == 1 else "link", ax)

    def explain(
        self, row: Any, *, offset: Any = None, exposure: Any = None
    ) -> pd.DataFrame:
        """What makes up the prediction for one row, with the largest part first.

        Parameters
        ----------
        row : table
            With a single row, as ``data.iloc[[7]]``.
        offset, exposure
            As in `predict`.

        Returns
        -------
        pandas.DataFrame
            The `value` of each term's variables, and its centred `effect` there. With
            the baseline, which has any offset, the effects add up to the link.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = gb.datasets.sao_paulo_simulated()
        >>> fit = gb.gam("deaths ~ temp + s(doy)", data, "poisson")
        >>> fit.explain(data.iloc[[7]]).index[0]
        '(baseline)'
        """
        model, coef = self._fit.model, self._fit.coefficients.coef
        if isinstance(model, TransformationModel):
            raise FitError("A median is no sum of terms. Use effect() for one term.")
        row = row.to_frame().T.infer_objects() if isinstance(row, pd.Series) else row
        table = model.table(row)
        rows, at = model.rows(table, offsets=NewOffsets(offset, exposure))
        if len(rows.index) != 1 or not len(rows):
            raise DataError(
                "explain takes one complete row, as in data.iloc[[7]]. For many, use "
                'predict(data, type="terms").'
            )
        links = [f[0] for f in self._fit.link(at, type="link")[: len(model.predictors)]]
        parts = {}
        for j, term in enumerate(model.terms):
            if not term.left_out:
                effect = model.effect(j, term.basis, at.columns, coef, True).item()
                names = dict.fromkeys(
                    n for v in term.basis.variables for n in v.sources
                )
                values = (_shown(table[name]) for name in names if name in table)
                parts[model.labels[j]] = ", ".join(values), effect
                links[model.owners[j]] -= effect
        baselines = {
            model.qualified(k, "(baseline)"): ("", f) for k, f in enumerate(links)
        }
        ranked = dict(sorted(parts.items(), key=lambda item: -abs(item[1][1])))
        columns = ["value", "effect"]
        explained = pd.DataFrame.from_dict(baselines | ranked, "index", columns=columns)
        return explained.rename_axis("term")


def _shown(column: Any) -> str:
    value = np.ravel(column.to_numpy())[0]
    if pd.isna(value):
        return "missing"
    return f"{value:.6g}" if isinstance(value, float) else str(value)

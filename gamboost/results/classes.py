"""The picture of a response that is a label, for either fitter."""

from typing import TYPE_CHECKING, Any

from gamboost._errors import FitError
from gamboost.fits.profiles import draw_probabilities
from gamboost.results.bands import Bands, replicates_of
from gamboost.results.base import BaseResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClassMethods(BaseResults):
    def plot_probabilities(
        self, which: Any = None, bands: Bands | None = None, ax: Any = None
    ) -> "Figure":
        """Draw each level's probability along each covariate of some terms.

        The other covariates rest at their mean or first level. With `bands`, the curves
        are theirs. The family must be binary, ordinal or multinomial.

        Examples
        --------
        >>> import gamboost as gb
        >>> data = {"x": [1, 2, 3, 4, 5, 6], "grade": [0, 1, 0, 2, 1, 2]}
        >>> fit = gb.gam("grade ~ bols(x)", data, gb.PropOdds())
        >>> len(fit.plot_probabilities().axes[0].lines)
        3
        """
        if self._fit.model.loss.response_type not in ("binary", "ordinal", "nominal"):
            raise FitError(f"{self.family!r} predicts no labels. Use plot().")
        replicates = replicates_of(bands, self._fit)
        return draw_probabilities(
            replicates.fit if replicates else self._fit, replicates, which, ax
        )

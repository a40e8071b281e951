"""Results from a saved file: `load`."""

import os
from collections.abc import Mapping
from typing import Any

from gamboost.model.fit import Fit
from gamboost.results.bands import Bands
from gamboost.results.results import results_of
from gamboost.storage.archive import read


def load(
    path: str | os.PathLike[str],
    context: Mapping[str, Any] | None = None,
    family: Any = None,
) -> Any:
    """Read a model or bands that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        The functions of your own that the formula calls, by name.
    family : Family, optional
        Your own family, if the model was fitted with one.

    Returns
    -------
    The result or the bands that were saved.

    Raises
    ------
    DataError
        If the file is cut off, foreign, too large or from a newer gamboost.

    Examples
    --------
    >>> import tempfile
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> res = gb.gamboost("deaths ~ bmono(SO2)", data, mstop=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/model.gamboost")
    ...     gb.load(f"{folder}/model.gamboost").mstop
    20
    """
    content = read(path, context or {}, family)
    if isinstance(content, Fit):
        return results_of(content)
    return Bands(results_of(getattr(content, "boosted", None) or content.fit), content)

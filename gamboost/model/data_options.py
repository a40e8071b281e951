"""The arguments about the data that all fitting functions take."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypedDict, TypeVar

from gamboost._errors import suggest

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class DataOptions(TypedDict, total=False):
    """The keyword arguments that all fitting functions share.

    Parameters
    ----------
    weights : str or array-like, optional
        Sampling weights, or their column's name. Beside a binomial share, whole ones
        are its trials. With a given `mstop`, whole ones repeat a row, as in mboost.
    freq_weights : str or array-like, optional
        The number of cases that each row stands for, as in a table of counts.
    var_weights : str or array-like, optional
        Each row's precision: its variance is the family's divided by this, as for
        a mean of so many values.
    offset : str or array-like, optional
        A known part of the predictor, or its column's name.
    exposure : str or array-like, optional
        What the mean is proportional to, such as time at risk. Its log is an offset.
    missing : {"drop", "raise", "keep"}
        What to do about rows with a missing value in a column that is used. With
        ``"keep"``, a missing covariate x gets a term ``is.na(x)``, and new data get
        a prediction for any missing value or unseen level.
    context : dict, optional
        Names that the formula may use beside the columns; by default the caller's.
    groups, strata : str or array-like, optional
        Labels, or their column's name, for all resampling of this model: groups
        are drawn whole, and each stratum on its own.
    block : int, optional
        Resample runs of this many successive rows.
    """

    weights: Any
    freq_weights: Any
    var_weights: Any
    offset: Any
    exposure: Any
    missing: str
    context: Mapping[str, Any] | None
    groups: Any
    block: int | None
    strata: Any


DEFAULTS = dict.fromkeys(DataOptions.__annotations__) | {"missing": "drop"}


def with_data_options(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Spell out its ``**options`` for `help` and tab completion, and refuse others."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=DEFAULTS[name],
            annotation=kind,
        )
        for name, kind in DataOptions.__annotations__.items()
    ]
    signature = signature.replace(parameters=[*own, *shared])

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if unknown := kwargs.keys() - signature.parameters.keys():
            name = next(iter(unknown))
            hint = suggest(name, signature.parameters)
            raise TypeError(f"{function.__name__} has no argument {name!r}. {hint}")
        return function(*args, **kwargs)

    described = inspect.cleandoc(DataOptions.__doc__ or "").partition("----------\n")[2]
    own_doc = inspect.cleandoc(function.__doc__ or "")
    call.__doc__ = own_doc.replace("**options\n    See `DataOptions`.", described)
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call

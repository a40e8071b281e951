"""Type aliases shared by all layers."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy.typing as npt

Array: TypeAlias = npt.NDArray[Any]
# Encoded covariates by `Variable.key`: floats for numbers, level codes for factors.
Columns: TypeAlias = Mapping[str, Array]

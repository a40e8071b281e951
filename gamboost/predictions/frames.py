"""The table in which estimates come with their limits."""

from typing import Any

import numpy as np
import pandas as pd

from gamboost.inputs.reader import Rows


def interval_frame(rows: Rows, names: Any, values: Any) -> pd.DataFrame:
    """An estimate and any limits under each name; a single empty name is left out."""
    kinds = ["estimate", "lower", "upper"][: len(values)]
    columns = pd.MultiIndex.from_product([names, kinds])
    table = np.stack(values, axis=-1).reshape(len(rows), len(columns))
    frame = pd.DataFrame(rows.spread(table), rows.index, columns)
    return frame[""] if list(names) == [""] else frame

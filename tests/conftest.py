import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import gamboost as gb

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

REFERENCE = Path(__file__).parent / "reference"


def _read(name):
    data = pd.read_csv(REFERENCE / name)
    grades = pd.CategoricalDtype(["none", "low", "mid", "high", "top"], ordered=True)
    return data.astype({"grade": grades})


@pytest.fixture
def train():
    """Simulated rows, which mboost's reference answers were computed on."""
    return _read("train.csv")


@pytest.fixture
def new():
    """Simulated rows, some of them outside the training range."""
    return _read("new.csv")


@pytest.fixture
def inside(train):
    """Rows to predict that need no extrapolation."""
    return train.iloc[:40]


@pytest.fixture
def neighbours():
    return pd.read_csv(REFERENCE / "neighbours.csv", index_col=0)


@pytest.fixture(scope="session")
def beside():
    """Reads a table of real data that lies beside the folder GAMBOOST_DATA."""

    def read(name):
        file = Path(os.environ.get("GAMBOOST_DATA", ".")).parent / name
        if not file.exists():
            pytest.skip(f"{name} is not beside GAMBOOST_DATA")
        return pd.read_csv(file)

    return read


@pytest.fixture(scope="session")
def real():
    """The loaders of real data, if the files are at hand."""
    if not os.environ.get("GAMBOOST_DATA"):
        pytest.skip("GAMBOOST_DATA is not set")
    return gb.datasets


@pytest.fixture
def arithmetic():
    """Rows made by arithmetic alone, on which mboost 2.9-13 gave the pinned values."""
    i = np.arange(1, 121)
    x, k, j, age = i * 37 % 101 / 10, i % 3, i // 3 % 4, 50 + i * 11 % 29
    return pd.DataFrame(
        {
            "x": x,
            "z": 3 * np.sin(7 * i),
            "age": age,
            "g": pd.Categorical.from_codes(k, list("abc")),
            "o": pd.Categorical.from_codes(j, list("pqrs"), ordered=True),
            "dose": pd.Categorical.from_codes(k, [1, 10, 100]),
            "y": np.sin(x) * (k + 1) + 3 * k + j * x / 5 + np.cos(i * i),
            "b": (i * 53 % 97 / 97 < 1 / (1 + np.exp(8 - x))) * 1,
            "t": np.exp((64 - age) / 10 + np.cos(i * i)),
            "e": (i % 4 > 0) * 1,
            "s": (i % 4 > 0) + 1,
        }
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if plt := sys.modules.get("matplotlib.pyplot"):
        plt.close("all")

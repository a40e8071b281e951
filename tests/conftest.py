import os
from pathlib import Path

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
def real():
    """The loaders of real data, if the files are at hand."""
    if not os.environ.get("GAMBOOST_DATA"):
        pytest.skip("GAMBOOST_DATA is not set")
    return gb.datasets

"""The limits of joint bands stay where they were. Simulated data.

They guard a refactoring; `test_coverage.py` shows that they are right. After a
deliberate change, run this file with the names of those to write anew.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gamboost as gb

FILE = Path(__file__).with_name("pinned_bands.json")
TRAIN = pd.read_csv(FILE.parents[1] / "reference" / "train.csv")
TRAIN["grade"] = pd.Categorical(
    TRAIN["grade"], ["none", "low", "mid", "high", "top"], ordered=True
)
NEW = TRAIN[:4]


class LogCosh(gb.Family):
    def loss(self, y, f):
        return np.logaddexp(y - f, f - y)

    def negative_gradient(self, y, f):
        return np.tanh(y - f)


# The response, the family, the arguments of the fit, and those of confint.
CASES = {
    "gaussian": ("y", None, {}, {}),
    "poisson": ("spread", "poisson", {"exposure": "exposure"}, {}),
    "binomial": ("case", "binomial", {}, {}),
    "trials": ("cbind(count, spread + 1)", "binomial", {}, {}),
    "negative_binomial": ("spread", gb.NegativeBinomial(), {}, {}),
    "tweedie": ("I(case * cost)", gb.Tweedie(), {}, {}),
    "statsmodels": (
        "cost",
        sm.families.InverseGaussian(sm.families.links.Log()),
        {},
        {},
    ),
    "huber": ("y", gb.Huber(), {}, {}),
    "own_family": ("y", LogCosh(), {}, {}),
    "cox": ("Surv(time, event)", gb.CoxPH(), {}, {}),
    "weibull": ("Surv(time, event)", gb.Weibull(), {}, {}),
    "ordinal": ("grade", gb.PropOdds(), {}, {}),
    "multinomial": ("sex", gb.Multinomial(), {}, {}),
    "location_and_scale": ("y", gb.GaussianLSS(), {}, {}),
    "frequencies": ("y", None, {"freq_weights": "w"}, {}),
    "precisions": ("y", None, {"var_weights": "exposure"}, {}),
    "survey": ("y", None, {"weights": "exposure"}, {}),
    "groups": ("y", None, {"groups": "id"}, {}),
    "cox_groups": ("Surv(time, event)", gb.CoxPH(), {"groups": "id"}, {}),
    "blocks": ("spread", "poisson", {}, {"block": 10}),
    "strata": ("y", None, {}, {"strata": "g"}),
    "halves": ("y", None, {}, {"folds": gb.cv(600, "subsampling", 400)}),
}
TERMS = {"line": "bols(x1)", "curves": "bmono(x1, knots=6) + bbs(x2, knots=6)"}


def limits(name, terms):
    """The lower and the upper limits of some predictions, and of an effect."""
    left, family, options, resampling = CASES[name]
    bands = gb.gam(f"{left} ~ {TERMS[terms]}", TRAIN, family, **options).confint(
        **resampling
    )
    frames = [bands.predict(NEW, "link"), bands.effect(0, newdata=NEW)]
    tables = [frame.to_numpy()[:, -2:] for frame in frames]
    return np.vstack(tables).T


# These draw normal noise along eigenvectors, as every curve does, and another linear
# algebra library may flip those. So their limits can move by Monte Carlo error.
TURNED = "weibull", "ordinal", "groups", "cox_groups", "blocks"


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("name", CASES)
def test_the_limits_are_pinned(name, terms):
    pinned = np.array(json.loads(FILE.read_text())[name][terms])
    found, width = limits(name, terms), pinned[1] - pinned[0]
    exact = terms == "line" and name not in TURNED
    assert_allclose((found - pinned) / width, 0, atol=1e-4 if exact else 0.1)
    assert np.mean((found[1] - found[0]) / width) == pytest.approx(1, abs=0.04)


if __name__ == "__main__":
    pins = json.loads(FILE.read_text()) if FILE.exists() else {}
    for name in sys.argv[1:] or CASES:
        pins[name] = {terms: limits(name, terms).round(8).tolist() for terms in TERMS}
    lines = (f"{json.dumps(name)}: {json.dumps(pin)}" for name, pin in pins.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

"""Every interval respects the shapes, and a wrong shape is named. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import gamboost as gb

DOSES = [0, 0.1, 0.3, 1, 3, 10, 30, 100]
NEW = pd.DataFrame({"dose": [30.0, 45, 60, 80, 100], "z": 0.5, "other": 60.0})


@pytest.fixture
def assay():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"dose": np.repeat(DOSES, 8), "other": np.tile(DOSES, 8)})
    data["z"] = rng.normal(size=64)
    data["y"] = rng.normal(100 * data["dose"] / (data["dose"] + 3), 6)
    return data


def assert_between_the_doses(lower, upper, sign=1):
    """The truth lies between 91 and 97 there, and each dose's mean is known to ± 5."""
    assert (sign * np.asarray([lower, upper]) > 70).all()
    assert (sign * np.asarray([lower, upper]) < 120).all()


@pytest.mark.parametrize(
    ("formula", "sign"),
    [
        ("y ~ bmono(dose)", 1),
        ("y ~ bmono(dose) + bols(z)", 1),
        ("I(-y) ~ bmono(dose, constraint='decreasing')", -1),
    ],
)
def test_limits_between_two_doses(assay, formula, sign):
    fit = gb.gam(formula, assay)
    bands = fit.confint(B=400)
    for table in (bands.predict(NEW), bands.compare(NEW, NEW.assign(dose=0.0))):
        assert_between_the_doses(table["lower"], table["upper"], sign)
        assert (sign * table[["lower", "upper"]].diff()[1:] > -1e-9).all(axis=None)
    assert_between_the_doses(*fit.get_prediction(NEW).conf_int().T, sign)
    new = bands.predict(NEW, observation=True)
    assert_between_the_doses(new["lower"], new["upper"], sign)


def test_a_contrast_of_two_rows_between_doses(assay):
    bands = gb.gam("y ~ bmono(dose)", assay).confint(B=400)
    for first, second in ((80, 45), (3, 60), (60, 3)):
        row = bands.compare({"dose": [first]}, {"dose": [second]}).iloc[0]
        truth = 100 * (first / (first + 3) - second / (second + 3))
        assert truth - 25 < row["lower"] < row["upper"] < truth + 25


def test_two_terms_that_are_both_between_doses(assay):
    assay["y"] += 100 * assay["other"] / (assay["other"] + 3) - 94
    table = gb.gam("y ~ bmono(dose) + bmono(other)", assay).confint(B=400).predict(NEW)
    assert_between_the_doses(table["lower"], table["upper"])


def test_quantiles_between_two_doses(assay):
    fit = gb.gam({"mu": "y ~ bmono(dose)"}, assay)
    median = fit.confint(B=400).quantile(NEW, 0.5)[0.5]
    assert_between_the_doses(median["lower"], median["upper"])


def test_a_rows_limits_do_not_depend_on_the_other_rows(assay):
    bands = gb.gam("y ~ bmono(dose) + bols(z)", assay).confint(B=100)
    assert_allclose(bands.predict(NEW[2:3]), bands.predict(NEW)[2:3])


@pytest.mark.parametrize("total", [False, True])
def test_the_contrasts_of_a_nil_effect_reach_0(total):
    rng, reached = np.random.default_rng(0), []
    for _ in range(10):
        data = pd.DataFrame({"x": rng.random(60), "y": rng.normal(size=60)})
        bands = gb.gam("y ~ bmono(x)", data).confint(B=200)
        clean = data.assign(x=data["x"].clip(upper=0.1))
        reached.append((bands.compare(data, clean, total=total)["lower"] <= 0).mean())
    assert sum(reached) >= 9


def test_a_total_between_doses(assay):
    bands = gb.gam("y ~ bmono(dose)", assay).confint(B=400)
    table = bands.compare(NEW, NEW.assign(dose=0.0), total=True) / len(NEW)
    assert_between_the_doses(table["lower"], table["upper"])


def test_a_dose_at_which_all_respond():
    data = pd.DataFrame({"dose": [0.0, 10, 30, 100, 300], "k": [0, 1, 4, 15, 20]})
    fit = gb.gam("cbind(k, 20 - k) ~ bmono(dose)", data, "binomial")
    assert fit.confint().predict(data)["lower"].iloc[-1] > 0.4  # 15 of 20 give 0.51
    assert fit.get_prediction({"dose": [200, 300]}).conf_int().min() > 0.4


def test_a_contradicted_shape_is_named_and_makes_no_other_effect():
    rng = np.random.default_rng(0)
    x = rng.random(300)
    data = pd.DataFrame({"x": x, "t": rng.normal(x, 0.2), "y": rng.normal(-3 * x, 0.3)})
    fit = gb.gam("y ~ bmono(x) + bols(t)", data)
    assert smf.ols("y ~ t", data).fit().pvalues["t"] < 1e-9
    assert min(fit.pvalues["t"], fit.term_tests()["pvalue"].iloc[1]) > 0.05
    assert "contradict the shape of 'bmono(x)'" in fit.summary().extra_txt
    right = gb.gam("y ~ bmono(x, constraint='decreasing') + bols(t)", data)
    assert not right.summary().extra_txt


def test_a_link_that_reverses_a_shape_is_named(train):
    fit = gb.gam("cost ~ bmono(x1)", train, sm.families.Gamma())
    assert "reverses the shape" in fit.summary().extra_txt.replace("\n", " ")

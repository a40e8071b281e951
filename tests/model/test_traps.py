"""Formulas that can be fitted, but deserve a word. Simulated data."""

import numpy as np
import pytest

import gamboost as gb


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        (
            "Surv(time, event) ~ bbs(time, by=z)",
            "cox",
            "'time' is part of the response",
        ),
        ("Surv(time, event) ~ bols(log(time))", "weibull", "part of the response"),
        ("events ~ bbs(x1) + offset(years)", "poisson", "pass it as exposure="),
        ("y ~ bbs(x1) + brandom(row)", None, "a level for nearly every row"),
    ],
)
def test_a_trap_warns(train, formula, family, message):
    train = train.assign(row=train.index)
    train["years"] = 4 * train["exposure"]
    train["events"] = np.random.default_rng(0).poisson(train["years"])
    with pytest.warns(gb.GamboostWarning, match=message):
        gb.gam(formula, train, family)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("Surv(start, start + time, event) ~ bols(start)", "cox"),
        ("y ~ bbs(x1) + bbs(x1, by=g)", None),
        ("y ~ bbs(doy, cyclic=True)", None),
        ("events ~ bbs(x1) + offset(log(100 * exposure))", "poisson"),
        ("spread ~ bbs(x1) + brandom(row)", "poisson"),
    ],
)
def test_its_innocent_twin_is_quiet(train, formula, family, recwarn):
    train = train.assign(start=train["x2"], row=train.index)
    train["events"] = np.random.default_rng(0).poisson(20 * train["exposure"])
    gb.gam(formula, train, family)
    assert not [w for w in recwarn if w.category is gb.GamboostWarning]


def test_boosting_notes_a_flat_first_level(train):
    res = gb.gamboost("y ~ bbs(x1, by=sex)", train, mstop=5)
    assert "first level" in res.summary().extra_txt


def test_a_right_offset_that_covariates_hide_is_quiet():
    age = np.arange(40.0, 95)
    years = 1e4 * np.exp(2 - 0.05 * age)
    deaths = np.random.default_rng(0).poisson(years * np.exp(0.09 * age - 10))
    fit = gb.gam(
        "y ~ bols(age)", {"age": age, "y": deaths}, "poisson", offset=np.log(years)
    )
    assert fit.params["age"] == pytest.approx(0.09, abs=0.005)

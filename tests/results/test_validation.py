"""Held-out predictions, the QAIC, and notes on a model that is too plain.

All data are simulated.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import gamboost as gb


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((240, 3)), columns=["x", "z", "idle"])
    data["g"] = data.index // 8
    link = np.sin(5 * data["x"]) + data["z"]
    data["count"] = rng.poisson(np.exp(1 + link) * rng.gamma(4, 1 / 4, 240))
    data["y"] = link + rng.normal(0, 0.3, 240)
    data["nested"] = data["y"] + rng.normal(size=30)[data["g"]]
    return data


def test_leaving_out_each_row_gives_the_press_residuals(data):
    ols = smf.ols("y ~ x + z", data[:40]).fit()
    found = gb.gam("y ~ x + z", data[:40]).cross_val_predict(40)
    assert_allclose(data["y"][:40] - found, ols.get_influence().resid_press)


@pytest.mark.parametrize(
    "fitter",
    [
        lambda d: gb.gam("y ~ s(x) + z", d),
        lambda d: gb.gam({"mu": "y ~ s(x) + z"}, d),
        lambda d: gb.gamboost("y ~ .", d[["y", "x", "z", "idle"]], keep=["idle"]),
        lambda d: gb.gamboost("y ~ bbs(x) + bols(z)", d, mstop=50),
    ],
)
def test_a_held_out_response_has_no_say_in_its_prediction(data, fitter):
    folds = gb.cv(len(data), "kfold", 3)
    out = folds[:, 0] == 0
    spoilt = data.assign(y=data["y"] + 5 * out * np.sin(9 * data["idle"]))
    first, second = (fitter(d).cross_val_predict(folds) for d in (data, spoilt))
    assert_allclose(first[out], second[out], atol=1e-6)
    assert np.std(pd.DataFrame(first).iloc[:, 0] - data["y"]) < 0.4


def test_a_held_out_group_counts_as_new(data):
    fit = gb.gam("nested ~ s(x) + z + (1 | g)", data)
    by_rows, by_groups = (
        np.std(data["nested"] - fit.cross_val_predict(**how))
        for how in ({}, {"groups": "g"})
    )
    assert by_rows < 0.4 < 0.8 < by_groups
    assert_allclose(fit.cross_val_predict(block=8), fit.cross_val_predict(groups="g"))


def test_a_level_that_no_fold_knows_is_named(data):
    fit = gb.gam("nested ~ C(g)", data[:32])
    with pytest.warns(gb.GamboostWarning, match="say nothing of"):
        fit.cross_val_predict(groups="g")


def test_a_quasi_family_has_a_qaic(data, tmp_path):
    fit = gb.gam("count ~ x + z", data, "quasipoisson")
    llf = stats.poisson.logpmf(data["count"], fit.fittedvalues).sum()
    fit.save(tmp_path / "fit")
    for each in (fit, gb.load(tmp_path / "fit")):
        assert each.aic == pytest.approx(-2 * llf + 2 * 3 * fit.scale)
        assert "QAIC" in str(each.summary())
    assert gb.gam("count ~ s(x) + z", data, "quasipoisson").aic < fit.aic


@pytest.mark.parametrize("right", ["x + s(z)", "bols(x, z)", "x * C(g %% 2) + z"])
def test_a_bent_line_is_named_with_its_remedy(data, right):
    fit = gb.gam(f"y ~ {right}", data)
    assert fit.check()["p_basis"].iloc[0] < 1e-6
    assert "Write s(x)" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("right", ["s(x) + z", "x + I(x^2) + I(x^3) + I(x^4) + z"])
@pytest.mark.parametrize("order", ["idle", "x", "y"])
def test_a_right_model_is_quiet_in_any_order_of_rows(data, right, order):
    text = str(gb.gam(f"y ~ {right}", data.sort_values(order)).summary())
    assert "straight" not in text
    assert "alike" not in text


def test_alike_rows_are_noted_without_any_time_in_the_model(data):
    series = lfilter([0.3], [1, -0.8], np.random.default_rng(1).normal(size=240))
    data = data.assign(
        y=data["y"] + series, day=pd.date_range("2020-01-01", periods=240)
    )
    fit = gb.gam("y ~ s(x) + z", data)
    assert "s(day) + ar1(day)" in fit.check()["advice"].iloc[-1]
    assert "s(day) + ar1(day)" in " ".join(str(fit.summary()).split())
    assert "alike" not in str(gb.gam("y ~ s(x) + z + ar1(day)", data).summary())


def test_a_long_basis_takes_one_row_of_the_summary(data):
    assert str(gb.gam("y ~ ns(x, df=20) + z", data).summary()).count("ns(x") == 1


def test_dropped_lags_take_one_phrase(data):
    with pytest.warns(gb.GamboostWarning, match=r"\(the lags of 'x': 9\)"):
        gb.gam("y ~ blag(x, 9, linear=True)", gb.lags(data, "x", 9))


def test_eight_curves_get_a_panel_each_on_one_axis(data):
    fit = gb.gam(
        "y ~ site + s(x, by=site)", data.assign(site=(data["g"] % 8).astype(str))
    )
    axes = fit.confint(B=20).plot(1, residuals=False).axes
    assert [ax.get_title()[-8:] for ax in axes] == [f"site = {k}" for k in range(8)]
    assert len({ax.get_ylim() for ax in axes}) == 1

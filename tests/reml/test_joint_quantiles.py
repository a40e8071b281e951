"""The joint fit of a quantile. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import gamboost as gb


def skewed(rows=800, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "z"])
    noise = (0.5 + data["x"]) * rng.gamma(3, size=rows)
    return data.assign(y=2 * data["x"] - data["z"] + noise)


def growth(rows=2000):
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 10, rows)
    centre = 35 + 14 * (1 - np.exp(-age)) + 5 / (1 + np.exp(12 - 1.5 * age))
    return pd.DataFrame({"age": age, "size": centre + rng.normal(0, 1.5, rows)}), centre


@pytest.mark.parametrize("tau", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("seed", range(3))
def test_linear_terms_agree_with_statsmodels(tau, seed):
    data = skewed(seed=seed)
    theirs = smf.quantreg("y ~ x + z", data).fit(tau)
    ours = gb.gam("y ~ bols(x) + bols(z)", data, gb.Quantile(tau))
    assert (np.abs(ours.params - theirs.params) < 0.35 * theirs.bse).all()
    assert_allclose(ours.bse, theirs.bse, rtol=0.45)


def test_laplace_is_the_median():
    fits = [gb.gam("y ~ s(x)", skewed(), f) for f in (gb.Laplace(), gb.Quantile(0.5))]
    assert_allclose(fits[0].predict(), fits[1].predict(), rtol=1e-8)


def test_a_monotone_curve_has_its_share_of_rows_below_it_at_every_age():
    data, centre = growth()
    fit = gb.gam("size ~ s(age, constraint='increasing')", data, gb.Quantile(0.9))
    below = (data["size"] < fit.predict()).groupby(data["age"] // 2).mean()
    assert (below - 0.9).abs().max() < 0.03
    assert np.diff(fit.effect("age")["estimate"]).min() > -1e-8
    band, truth = fit.confint().predict(), centre + 1.5 * stats.norm.ppf(0.9)
    assert ((band["lower"] < truth) & (truth < band["upper"])).mean() > 0.85


def test_a_boosted_quantile_is_refitted_and_has_the_joint_bands():
    data, _ = growth()
    folds = gb.cv(len(data), B=2)
    res = gb.gamboost("size ~ bmono(age)", data, gb.Quantile(0.9), folds=folds)
    assert_allclose(res.predict(), res.refit().predict())
    bands = res.confint(B=50)
    assert bands.method == "joint"
    with pytest.raises(gb.FitError, match="concerns the nested bootstrap"):
        bands.mstops  # noqa: B018
    assert_allclose(bands.predict()["estimate"], res.refit().predict())


def test_the_fit_follows_the_units_and_ignores_how_far_out_an_outlier_is():
    data = skewed()
    fit = gb.gam("y ~ s(x) + bols(z)", data, gb.Quantile(0.75))
    moved = gb.gam("I(1e4 * y + 1e6) ~ s(x) + bols(z)", data, gb.Quantile(0.75))
    assert_allclose((moved.predict() - 1e6) / 1e4, fit.predict(), atol=2e-3)
    data.loc[data["y"].nlargest(5).index, "y"] = 1e7
    wild = gb.gam("y ~ s(x) + bols(z)", data, gb.Quantile(0.75))
    assert_allclose(wild.predict(), fit.predict(), atol=0.1)


def test_frequency_weights_are_copies():
    data = skewed(300).assign(w=np.arange(300) % 3)
    copies = data.loc[data.index.repeat(data["w"])]
    weighted = gb.gam("y ~ bols(x) + bols(z)", data, gb.Quantile(0.8), freq_weights="w")
    copied = gb.gam("y ~ bols(x) + bols(z)", copies, gb.Quantile(0.8))
    assert_allclose(weighted.params, copied.params, atol=0.01)
    assert_allclose(weighted.bse, copied.bse, rtol=0.03)


@pytest.mark.parametrize("option", [{"groups": "id"}, {"block": 20}])
def test_repeated_rows_add_nothing_once_they_are_resampled_together(option):
    single = skewed(300).assign(id=np.arange(300))
    fourfold = single.loc[single.index.repeat(4)]
    naive, grouped = (
        gb.gam("y ~ bols(x)", fourfold, gb.Laplace(), **o) for o in ({}, option)
    )
    honest = gb.gam("y ~ bols(x)", single, gb.Laplace()).bse["x"]
    assert naive.bse["x"] < 0.7 * honest
    assert grouped.bse["x"] == pytest.approx(honest, rel=0.3)


def test_whole_numbers_have_a_quantile_too():
    rng = np.random.default_rng(0)
    x = rng.random(1000)
    fit = gb.gam("y ~ s(x)", {"x": x, "y": rng.poisson(2 + 6 * x)}, gb.Quantile(0.8))
    assert np.abs(fit.predict() - stats.poisson.ppf(0.8, 2 + 6 * x)).max() < 1


def test_a_quantile_beyond_the_data_and_a_series_are_explained():
    with pytest.warns(gb.GamboostWarning, match="fewer than 5 are expected beyond"):
        gb.gam("y ~ bols(x)", skewed(200), gb.Quantile(0.995))
    with pytest.raises(gb.FormulaError, match="pass block="):
        gb.gam("y ~ x + ar1(t)", skewed().assign(t=range(800)), gb.Laplace())

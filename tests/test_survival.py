"""Survival models, against statsmodels. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import gamboost as gb


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    site = rng.integers(3, size=300)
    data = pd.DataFrame({"x": rng.normal(size=300) + site, "site": site})
    data["t"] = rng.exponential(100 * np.exp(-0.5 * data["x"] - site)).round(1) + 0.1
    return data.assign(event=rng.random(300) < 0.8, z=rng.normal(size=300))


def test_a_stratified_baseline_is_statsmodels(sites):
    theirs = PHReg(
        sites["t"], sites[["x", "z"]], sites["event"], strata=sites["site"]
    ).fit()
    fit = gb.gam("Surv(t, event) ~ bols(x, z) + strata(site)", sites, "coxph")
    assert_allclose(fit.params, theirs.params, rtol=1e-6)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-6)
    assert fit.llf == pytest.approx(theirs.llf)
    res = gb.glmboost(
        "Surv(t, event) ~ x + z + strata(site)", sites, "coxph", mstop=400
    )
    assert_allclose(res.params, theirs.params, atol=1e-4)
    for site, (times, _, survival) in enumerate(theirs.baseline_cumulative_hazard):
        # Their curve has the value just before each time.
        ours = fit.survival({"x": [0], "z": [0], "site": [site]}, times - 0.01)
        assert_allclose(ours.iloc[0], survival, rtol=1e-6)


def test_the_argument_strata_points_to_the_formula(sites):
    with pytest.warns(gb.GamboostWarning, match=r"add strata\(site\) to the formula"):
        gb.gamboost("Surv(t, event) ~ bols(x)", sites, "coxph", strata="site", mstop=1)
    with pytest.raises(gb.FormulaError, match="baseline hazard of a Cox model"):
        gb.gamboost("t ~ bols(x) + strata(site)", sites, mstop=1)


def test_leaving_one_out_keeps_a_strong_effect(sites):
    few = sites[:40]
    res = gb.glmboost(
        "Surv(t, event) ~ x", few, "coxph", folds=gb.cv(40, "kfold", B=40)
    )
    best = PHReg(few["t"], few[["x"]], few["event"]).fit().params[0]
    assert res.params["x"] == pytest.approx(best, rel=0.2)


def test_times_of_a_survival_curve(sites):
    res = gb.gamboost("Surv(t, event) ~ bols(x)", sites, "coxph", mstop=20)
    spans = [pd.Timedelta(days=10), pd.Timedelta(days=50)]
    assert_allclose(res.survival({"x": [0]}, spans), res.survival({"x": [0]}, [10, 50]))
    with pytest.warns(gb.GamboostWarning, match="Follow-up ends"):
        res.survival({"x": [0]}, [1e5])


def test_concordance_counts_the_pairs(sites):
    old, new = (
        sites[:150],
        sites[150:].assign(t=lambda d: d["t"].round(-1), x=lambda d: d["x"].round()),
    )
    fit = gb.gam("Surv(t, event) ~ bols(x) + strata(site)", old, "coxph")
    t, dead, site = (new[name].to_numpy() for name in ("t", "event", "site"))
    risk = fit.predict(new).to_numpy()
    outlived = (t[:, None] < t) | ((t[:, None] == t) & ~dead)
    pairs = outlived & dead[:, None] & (site[:, None] == site)
    agreement = (1 + np.sign(risk[:, None] - risk)) / 2
    assert fit.concordance(new) == pytest.approx(agreement[pairs].mean())
    theirs = PHReg(t, new[["x"]], dead, strata=site).loglike(fit.params.to_numpy())
    assert fit.score(new) == pytest.approx(-theirs / 150)


@pytest.mark.parametrize("settings", [{}, {"B_mstop": 0}], ids=["joint", "nested"])
def test_the_band_of_a_survival_curve_is_as_wide_as_refits_show(
    sites, settings, tmp_path
):
    formula, new, times = "Surv(t, event) ~ bols(x)", {"x": [0, 2]}, [3, 15, 40]
    refits = [
        gb.gam(formula, sites, "coxph", freq_weights=weights).survival(new, times)
        for weights in gb.cv(300, B=200).T
    ]
    bands = gb.gamboost(formula, sites, "coxph", mstop=100).confint(
        0.8, 400, **settings
    )
    found = bands.survival(new, times)
    limits = [found.xs(side, axis=1, level=1) for side in ("lower", "upper")]
    expected = np.quantile(refits, [0.1, 0.9], axis=0)
    assert (np.abs(limits - expected) < 0.2 * np.diff(expected, axis=0)).all()
    bands.save(tmp_path / "file")
    assert gb.load(tmp_path / "file").survival(new, times).equals(found)

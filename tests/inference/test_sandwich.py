"""Sampling weights, `cov_type` and small strata. Simulated data.

The pinned values are those of R's survey and survival packages on the same rows.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import gamboost as gb


@pytest.mark.parametrize("kind", ["HC0", "HC1"])
def test_least_squares_has_whites_errors_and_tests(train, kind):
    theirs = smf.wls("y ~ x1 + g", train, weights=train["exposure"]).fit(cov_type=kind)
    ours = gb.gam("y ~ bols(x1) + bols(g)", train, weights="exposure", cov_type=kind)
    assert_allclose(ours.bse, theirs.bse[ours.bse.index])
    assert_allclose(ours.conf_int(), theirs.conf_int().loc[ours.bse.index])
    wald = theirs.wald_test_terms(scalar=True).table["pvalue"]
    assert_allclose(ours.term_tests()["pvalue"], wald[["x1", "g"]].astype(float), 1e-6)
    assert f"sandwich ({kind})" in str(ours.summary())


def test_repeats_in_a_sandwich_are_separate_rows(train):
    rows = train.loc[train.index.repeat(train["w"])]
    theirs = smf.glm("spread ~ x1", rows, family=sm.families.Poisson()).fit(
        cov_type="HC0"
    )
    ours = gb.gam(
        "spread ~ bols(x1)", train, "poisson", freq_weights="w", cov_type="HC0"
    )
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)


@pytest.mark.parametrize(
    ("ties", "errors"),
    [("breslow", [0.18060536, 0.17679703]), ("efron", [0.19557482, 0.19284202])],
)
def test_cox_has_lin_and_weis_errors(train, ties, errors):
    train["stop"] = np.ceil(10 * train["time"])
    train["start"] = train["stop"] / 2 * (train["x3"] > 0.5)
    formula, family = "Surv(start, stop, event) ~ bols(x1, x2)", gb.CoxPH(ties=ties)
    plain = gb.gam(formula, train, family, weights="exposure", cov_type="HC0")
    assert_allclose(plain.bse, errors, rtol=1e-6)
    default = gb.gam(formula, train, family, weights="exposure")
    assert_allclose(default.bse, errors, rtol=0.02)


def test_sampling_weights_get_a_sandwich_unasked(train):
    fit = gb.gam("case ~ bols(x1, x2)", train, "binomial", weights="exposure")
    assert_allclose(fit.bse, [0.25197799, 0.33916888, 0.32781693], rtol=0.01)
    assert "read as sampling weights" in str(fit.summary())


def test_nonrobust_keeps_the_models_errors(train):
    theirs = smf.wls("y ~ x1", train, weights=train["exposure"]).fit()
    ours = gb.gam("y ~ bols(x1)", train, weights="exposure", cov_type="nonrobust")
    assert_allclose(ours.bse, theirs.bse)
    grouped = gb.gam("y ~ bols(x1)", train, groups="id", cov_type="nonrobust")
    assert_allclose(grouped.bse, smf.ols("y ~ x1", train).fit().bse)


def test_several_predictors_have_the_sandwich_of_their_scores(train):
    fit = gb.gam("g ~ bols(y)", train, gb.Multinomial(), cov_type="HC0")
    codes = train["g"].astype("category").cat.codes
    theirs = sm.MNLogit(codes, sm.add_constant(train["y"])).fit(disp=0, cov_type="HC0")
    assert_allclose(fit.bse, theirs.bse.to_numpy().ravel(), rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_uneven_weights_draw_no_wiggles_through_noise(family):
    rng, edf = np.random.default_rng(0), []
    for _ in range(8):
        data = {
            "x": rng.random(400),
            "y": rng.integers(0, 2, 400),
            "t": rng.random(400),
        }
        formula = f"{'Surv(t, y)' if family == 'cox' else 'y'} ~ bbs(x)"
        edf.append(
            gb.gam(formula, data, family, weights=rng.lognormal(0, 1.2, 400)).edf
        )
    assert np.mean(edf) < 2  # the truth needs 0, and the unweighted fit has about 1.4


def test_case_control_weights_do_not_smooth_a_curve_away():
    rng = np.random.default_rng(0)
    x = rng.random(60_000)
    y = rng.random(60_000) < 0.01 * np.exp(np.sin(9 * x))
    kept = y | (rng.random(60_000) < 0.015)
    data = {"x": x[kept], "y": y[kept], "w": np.where(y[kept], 1, 1 / 0.015)}
    curve = gb.gam("y ~ bbs(x)", data, "binomial", weights="w").effect("x")
    assert (curve["estimate"] - np.sin(9 * curve["x"])).std() < 0.15


def test_sampling_weights_leave_a_random_effect_its_variance():
    rng, i = np.random.default_rng(0), np.arange(400) // 10
    data = pd.DataFrame({"id": i, "y": rng.normal(rng.normal(0, 0.5, 40)[i])})
    theirs = smf.mixedlm("y ~ 1", data, groups="id").fit(method="powell")
    ours = gb.gam("y ~ brandom(id)", data, weights=rng.lognormal(0, 1.2, 40)[i])
    assert ours.random_sd.item() == pytest.approx(
        theirs.cov_re.iloc[0, 0] ** 0.5, rel=0.1
    )


@pytest.mark.parametrize("how", ["bse", "joint", "nested", "folds"])
def test_two_groups_in_each_stratum(train, how):
    design = {"groups": train.index // 5, "strata": train.index // 10}
    if how == "nested":
        res = gb.gamboost("y ~ bols(x1)", train, mstop=1, nu=1, **design)
        bands = res.confint(B=300, B_mstop=0, n_jobs=1)
    else:
        fit = gb.gam("y ~ bols(x1)", train, **design)
        bands = fit.confint(
            folds=gb.cv(600, B=300, **design) if how == "folds" else None
        )
    limits = bands.params()
    found = fit.bse if how == "bse" else (limits["upper"] - limits["lower"]) / 3.92
    assert_allclose(found, [0.10165992, 0.17947991], rtol=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "cluster"}, "pass groups="),
        ({"cov_type": "HC7"}, "is not known"),
        ({"scale": 0}, "above 0"),
        ({"scale": "dev"}, "a number or"),
        ({"scale": 1, "family": gb.GaussianLSS()}, "has no scale"),
    ],
)
def test_settings_that_make_no_sense(options, message):
    with pytest.raises(gb.FitError, match=message):
        gb.gam("y ~ bols(x)", pd.DataFrame({"x": [1, 2, 3], "y": [1, 3, 2]}), **options)


def test_whole_weights_are_sampling_weights_too(train):
    whole = train["w"] + 1.0
    theirs = smf.wls("y ~ x1", train, weights=whole).fit(cov_type="HC1")
    ours = gb.gam("y ~ x1", train, weights=whole, cov_type="HC1")
    assert_allclose(ours.bse, theirs.bse)
    assert_allclose(gb.gam("y ~ x1", train, weights=whole).bse, theirs.bse, rtol=0.02)

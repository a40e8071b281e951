"""Bands of the joint fit, and what a boosted model says of it. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from obvious import Kinked

import gamboost as gb
from gamboost import _limits

Z = 1.959964


def half_widths(bands):
    limits = bands.params()
    return (limits["upper"] - limits["lower"]) / 2


def harmless(seed):
    """A pollutant that shares season and trend with the deaths, and has no effect."""
    rng, day = np.random.default_rng(seed), np.arange(1460)
    season, trend = np.cos(2 * np.pi * day / 365), day / 1460
    dose = np.exp(0.8 * season - 1.2 * trend + 0.3 * rng.normal(size=1460))
    deaths = rng.poisson(40 * np.exp(0.12 * season - 0.25 * trend))
    return pd.DataFrame({"doy": day % 365, "day": day, "dose": dose, "deaths": deaths})


HARMLESS = "deaths ~ bbs(doy, cyclic=True) + bbs(day) + bmono(dose)"


def test_intervals_equal_sandwich_intervals():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000), "g": np.arange(3000) // 15})
    data["y"] = data["x"] * (rng.normal(size=3000) + rng.normal(size=200)[data["g"]])
    fit, ols = gb.gam("y ~ bols(x)", data), smf.ols("y ~ x", data)
    robust = ols.fit(cov_type="HC3").bse
    clustered = ols.fit(cov_type="cluster", cov_kwds={"groups": data["g"]}).bse
    assert clustered["x"] > 1.5 * robust["x"] > 2 * fit.bse["x"]
    assert_allclose(half_widths(fit.confint(B=4000)), Z * robust, rtol=0.05)
    for options in ({"groups": "g"}, {"block": 15}):
        assert_allclose(
            half_widths(fit.confint(B=4000, **options)), Z * clustered, rtol=0.06
        )
        assert_allclose(
            gb.gam("y ~ bols(x)", data, **options).bse, clustered, rtol=0.06
        )


def test_cox_intervals_equal_those_of_phreg(train):
    train["time"] *= np.exp(-3 * train["x2"])
    fit = gb.gam("Surv(time, event) ~ bols(x1, x2)", train, "coxph")
    cox = sm.PHReg(train["time"], train[["x1", "x2"]], train["event"])
    assert_allclose(half_widths(fit.confint(B=4000)), Z * cox.fit().bse, rtol=0.1)
    groups = np.arange(600) % 20
    parts = (train[groups != g] for g in range(20))
    left_out = [
        sm.PHReg(d["time"], d[["x1", "x2"]], d["event"]).fit().params for d in parts
    ]
    jackknife = np.sqrt(19 * np.var(left_out, axis=0))
    found = half_widths(fit.confint(B=4000, groups=groups))
    assert_allclose(found, 2.093 * jackknife, rtol=0.1)  # t for 20 groups


def test_a_level_with_one_row_has_the_models_interval(train):
    train.loc[0, "g"] = "rare"
    fit, ols = gb.gam("y ~ bols(g)", train), smf.ols("y ~ g", train).fit()
    for groups, factor in ((None, Z), (train.index // 5, 1.98)):  # t for 120 groups
        found = half_widths(fit.confint(B=4000, groups=groups))["g[T.rare]"]
        assert found == pytest.approx(factor * ols.bse["g[T.rare]"], rel=0.06)


def test_folds_and_strata(train):
    fit = gb.gam("y ~ bols(x1) + bbs(x2)", train)
    grouped = fit.confint(B=30, groups="id").params()
    given = fit.confint(folds=gb.cv(600, B=30, groups=train["id"]))
    assert_allclose(given.params(), grouped, rtol=1e-10)
    plain = half_widths(fit.confint(B=2000))
    assert_allclose(half_widths(fit.confint(B=2000, strata="g")), plain, rtol=0.1)
    halves = gb.cv(600, "subsampling", B=2000)
    assert_allclose(half_widths(fit.confint(folds=halves)), plain, rtol=0.1)
    assert not fit.confint(B=30, groups="id", random_state=1).params().equals(grouped)


def test_bands_cover_a_nil_effect_that_boosting_gets_wrong():
    covered = []
    for seed in range(12):
        data = harmless(seed)
        res = gb.gamboost(HARMLESS, data, "poisson", mstop=60)
        band = res.confint(B=200).effect("dose", newdata=data[::20])
        covered.append(((band["lower"] <= 0) & (band["upper"] >= 0)).mean())
        assert np.ptp(res.effect("dose", data[::20])["estimate"]) > 0.1
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("simultaneous", [False, True])
@pytest.mark.filterwarnings("ignore:.*no curve for the first level")
def test_the_edges_have_the_terms_shape(train, simultaneous):
    formula = """y ~ bmono(x3, constraint='decreasing') + bmono(grade)
        + bmono(hour, by=sex) + bmono(doy, by=z, constraint='positive')
        + bmono(x1, x2, knots=2)"""
    bands = gb.gam(formula, train).confint(B=100)
    for side in ("lower", "upper"):

        def edge(which, side=side):
            return bands.effect(which, simultaneous=simultaneous)[side].to_numpy()

        assert np.diff(edge("x3")).max() < 1e-9
        assert np.diff(edge("grade")).min() > -1e-9
        assert np.diff(edge("hour").reshape(-1, 2), axis=0).min() > -1e-9
        assert edge("doy").min() > -1e-9
        assert all(
            np.diff(edge("x1").reshape(60, 60), axis=k).min() > -1e-9 for k in (0, 1)
        )


@pytest.mark.filterwarnings("ignore:.*outside the boundary")
def test_a_rows_limits_depend_on_no_other_row(train):
    bands = gb.gam("y ~ bmono(x3, by=z)", train).confint(B=100)
    new = pd.DataFrame({"x3": [0.1, 0.5, 0.5, 3], "z": [1, 1, -2, 1]})
    alone = pd.concat([bands.effect(0, newdata=new[k : k + 1]) for k in range(4)])
    assert_allclose(bands.effect(0, newdata=new), alone)
    assert np.ptp(alone.iloc[3, -2:]) > np.ptp(alone.iloc[1, -2:])


def test_a_simultaneous_band_holds_the_pointwise_one(train):
    bands = gb.gam("y ~ bbs(x2)", train).confint()
    narrow, wide = bands.effect(0), bands.effect(0, simultaneous=True)
    ratio = (wide["upper"] - wide["lower"]) / (narrow["upper"] - narrow["lower"])
    assert ratio.between(1.3, 1.8).all()  # for about eight degrees of freedom


def test_a_boosted_model_gets_the_joint_fits_bands(train):
    res = gb.gamboost("y ~ bmono(x1) + bols(x3) + bols(g)", train, mstop=3)
    bands = res.confint(B=50)
    assert bands.effect("x3").equals(res.refit().confint(B=50).effect("x3"))
    assert_allclose(
        bands.effect("x3")["estimate"], res.refit().effect("x3")["estimate"]
    )
    assert np.ptp(bands.params().loc["x3"]) > 0 == res.params["x3"]
    assert (bands.results, bands.method) == (res, "joint")
    assert "joint fit" in str(res.summary(bands))

    figure = res.plot(bands=bands)
    drawn = [line.get_ydata() for line in figure.axes[0].lines[1:]]
    assert_allclose(drawn, [fit.effect("x1")["estimate"] for fit in (bands, res)])

    def names_both(figure):
        return "boosted fit" in [text.get_text() for text in figure.legends[0].texts]

    assert names_both(figure)
    assert not names_both(res.refit().plot(bands=bands))
    assert names_both(res.plot(bands=res.refit().confint(B=2)))
    with pytest.raises(gb.FitError, match="own confint"):
        res.plot(bands=res.refit([0, 1]).confint(B=2))


def test_which_bootstrap_runs(train, monkeypatch):
    res = gb.gamboost("y ~ bols(x1)", train, mstop=3)
    for options in (
        {"method": "nested"},
        {"B_mstop": 25},
        {"mstop": 4},
        {"undersmooth": 1},
    ):
        assert "variance and not bias" in repr(res.confint(B=2, **options))
    assert res.confint(0.9, 2, 0).method == "nested"
    with pytest.raises(gb.FitError, match="B_mstop is a setting"):
        res.confint(B_mstop=0, method="joint")
    kinked = gb.gamboost("y ~ bols(x1)", train, Kinked(), mstop=3)
    assert "no joint fit: the loss of Kinked" in repr(kinked.confint(B=2))
    with pytest.raises(gb.FitError, match="no joint fit"):
        kinked.confint(method="joint")
    monkeypatch.setattr(_limits, "JOINT_COLUMNS", 1)
    assert "limit is 1" in repr(res.confint(B=2))


@pytest.mark.parametrize(
    "formula",
    [
        "count ~ bmono(x1) + bbs(cost) + bols(g)",
        {"mu": "y ~ bmono(x1)", "sigma": "~ x2"},
    ],
    ids=str,
)
@pytest.mark.parametrize("data", [False, True])
def test_a_loaded_joint_fit_is_the_same(train, tmp_path, formula, data):
    path, single = tmp_path / "file", isinstance(formula, str)
    res = (gb.gamboost if single else gb.gamboostlss)(formula, train, mstop=9)
    for model in (res.refit(), res):
        bands = model.confint(B=20)
        bands.save(path, data)
        loaded = gb.load(path)
        assert type(loaded.results) is type(model)
        assert loaded.predict(train).equals(bands.predict(train))
        assert loaded.effect(0).equals(bands.effect(0))
        assert str(loaded.results.summary(loaded)) == str(model.summary(bands))
        if data:
            assert_allclose(loaded.results.confint(B=20).params(), bands.params())
    res.refit().save(path)
    assert gb.load(path).cov_params().equals(res.refit().cov_params())
    with pytest.raises(gb.FitError, match="data=True"):
        gb.load(path).confint()

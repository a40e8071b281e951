"""Boosting chooses the terms, and their joint fit is the result. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from obvious import Kinked
from scipy.special import expit

import gamboost as gb
from gamboost.sklearn import GAMBoostClassifier, GAMBoostRegressor


def table(rows=500, columns=12, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, columns))).add_prefix("x")
    data["g"] = rng.choice(list("pqr"), rows)
    data["many"] = [f"level {k}" for k in rng.integers(40, size=rows)]
    return data, rng


def chosen(res):
    return set(res.importance().query("sd > 0").index)


@pytest.fixture(scope="module")
def wide():
    data, rng = table()
    truth = np.sin(6 * data.x0) + 2 * data.x1 + (data.g == "q")
    truth += 8 * (data.x2 - 0.5) * (data.x3 - 0.5)
    data["y"] = rng.normal(truth, 0.3)
    return data, truth, gb.gamboost("y ~ .", data, pairs=True)


def test_the_default_is_the_joint_fit_of_the_named_terms(train):
    formula = "y ~ bmono(x1) + bbs(x2) + g"
    res, joint = gb.gamboost(formula, train), gb.gam(formula, train)
    assert_allclose(res.predict(), joint.predict(), atol=1e-8)
    assert_allclose(res.bse, joint.bse, rtol=1e-6)
    assert_allclose(res.confint().effect("x1"), joint.confint().effect("x1"), atol=1e-6)
    paper = gb.gamboost(formula, train, refit=False)
    assert res[res.mstop].predict().equals(paper.predict())
    assert res.varimp().equals(paper.varimp())
    assert not hasattr(paper, "bse")
    assert res.plot(bands=res.confint(B=2, B_mstop=0)).axes


def test_a_harmless_pollutant_gets_no_effect():
    rng, day = np.random.default_rng(0), np.arange(1460)
    season, trend = np.cos(2 * np.pi * day / 365), day / 1460
    dose = np.exp(0.8 * season - 1.2 * trend + 0.3 * rng.normal(size=1460))
    deaths = rng.poisson(40 * np.exp(0.12 * season - 0.25 * trend))
    data = {"doy": day % 365, "day": day, "dose": dose, "y": deaths}
    res = gb.gamboost(
        "y ~ bbs(doy, cyclic=True) + bbs(day) + bmono(dose)", data, "poisson"
    )
    low, high = np.quantile(dose, [0.1, 0.9])
    ratios = [
        fit.effect("dose", {"dose": [high]}, reference=low, exp=True)["estimate"].item()
        for fit in (res, res[res.mstop])
    ]
    assert ratios[0] < 1.04 < 1.1 < ratios[1]


@pytest.mark.parametrize("side", ["s(t)", "."])
def test_a_curve_too_fine_for_a_boosting_step_is_found(side):
    rng, t = np.random.default_rng(0), np.arange(2000)
    truth = np.cos(2 * np.pi * t / 50)
    res = gb.gamboost(f"y ~ {side}", {"t": t, "y": rng.normal(truth, 0.3)})
    assert np.sqrt(np.mean((res.fittedvalues - truth) ** 2)) < 0.15


def test_a_dot_and_pairs_find_the_true_terms(wide):
    _, truth, res = wide
    true = {"bbs(x0)", "bbs(x1)", "bols(g)", "ti(x2, x3)"}
    assert true <= chosen(res)
    assert len(chosen(res) - true - {"bbs(x2)", "bbs(x3)"}) <= 1
    assert np.sqrt(np.mean((res.predict() - truth) ** 2)) < 0.08
    assert np.ptp(res.effect("x2")["estimate"]) < 0.3  # the surface has no main effect


def test_noise_gives_next_to_nothing():
    counts = []
    for seed in range(5):
        data, rng = table(200, seed=seed)
        counts.append(
            len(
                chosen(
                    gb.gamboost(
                        "y ~ .", data.assign(y=rng.normal(size=200)), pairs=True
                    )
                )
            )
        )
    assert sum(counts) <= 3


def test_a_factor_of_many_levels_is_not_stable_in_noise():
    data, rng = table(400, 8)
    stable = gb.gamboost("y ~ .", data.assign(y=rng.normal(size=400))).stabsel(
        q=2, cutoff=0.9
    )
    assert stable.frequencies["many"] < 0.75


def test_a_term_that_is_left_out_has_the_effect_0_and_a_band(wide):
    data, _, res = wide
    name = next(f"x{k}" for k in range(5, 12) if f"bbs(x{k})" not in chosen(res))
    bands = res.confint(B=400)
    band = bands.effect(name)
    assert not band["estimate"].any()
    # Four degrees of freedom in 500 rows.
    assert 0.05 < (band["upper"] - band["lower"]).mean() < 0.2
    first, second = data[:1].assign(**{name: 0.9}), data[:1].assign(**{name: 0.1})
    against = bands.effect(name, {name: [0.9]}, reference=0.1)[["lower", "upper"]]
    assert_allclose(
        bands.compare(first, second)[["lower", "upper"]], against, atol=1e-9
    )
    assert bands.predict(first).equals(bands.predict(second))
    assert name in res.summary().extra_txt


def test_with_more_columns_than_rows_it_is_least_squares_on_the_true_ones():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(120, 300))).add_prefix("v")
    data["y"] = rng.normal(data.v0 + data.v1 - data.v2, 0.5)
    res = gb.glmboost("y ~ .", data)
    assert {"v0", "v1", "v2"} <= chosen(res) and len(chosen(res)) <= 6
    ols = smf.ols(f"y ~ {' + '.join(chosen(res))}", data).fit()
    assert_allclose(res.params[ols.params.index], ols.params)
    limits = res.confint(B=200).params().drop(ols.params.index)
    assert (limits["upper"] - limits["lower"]).median() == pytest.approx(
        3.92 * 0.5 / 120**0.5, rel=0.25
    )


def test_keep_holds_a_term_that_nothing_would_choose(wide):
    data = wide[0][["y", "x0", "x7", "x8"]]
    assert "bbs(x7)" not in gb.gamboost("y ~ .", data).term_tests().dropna().index
    assert (
        gb.gamboost("y ~ .", data, keep="x7").term_tests()["pvalue"]["bbs(x7)"] > 0.05
    )
    with pytest.raises(gb.FitError, match="refit=True"):
        gb.gamboost("y ~ .", data, mstop=5, keep="x7")


def test_no_pair_breaks_a_shape(wide):
    data = wide[0].assign(y=wide[0].eval("y + 3 * x2"))
    res = gb.gamboost("y ~ . + bmono(x2)", data, pairs=True)
    low, high = (res.predict(data.assign(x2=x)) for x in (0.2, 0.8))
    assert (high >= low).all()


def test_the_most_important_come_first(wide):
    data, _, res = wide
    ranked = res.importance()
    assert ranked["sd"]["bbs(x1)"] == pytest.approx(2 / 12**0.5, rel=0.1)
    text = res.summary().as_text()
    places = [text.index(label) for label in ranked.index[:4]]
    assert places == sorted(places)
    assert res.plot().axes[0].get_xlabel() == "x0"
    parts = res.explain(data.iloc[[3]])
    assert parts["effect"].sum() == pytest.approx(res.predict(data[3:4]).item())
    assert parts["value"]["bols(g)"] == data["g"][3]


def test_a_loss_without_a_joint_fit_stays_boosted(train):
    res = gb.gamboost("y ~ bols(x1)", train, Kinked(), folds=gb.cv(600, B=2))
    assert "no joint fit" in res.summary().extra_txt
    assert res.predict().equals(res[res.mstop].predict())


@pytest.mark.parametrize("rows", [False, True])
def test_it_saves_and_loads(wide, tmp_path, rows):
    data, _, res = wide
    bands = res.confint(B=20)
    bands.save(tmp_path / "file", rows)
    loaded = gb.load(tmp_path / "file")
    assert loaded.predict(data).equals(bands.predict(data))
    assert str(loaded.results.summary()) == str(res.summary())
    assert loaded.results[5].predict(data).equals(res[5].predict(data))


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: gb.gamboostlss({"mu": "y ~ x0 + x1", "sigma": "~ ."}, d),
        lambda d: gb.ctm("bmono(y) ~ x0 + x1", d, folds=gb.cv(len(d), B=2)),
    ],
)
def test_a_whole_distribution_is_refitted(fit):
    data, rng = table(300, 3)
    data = data.filter(like="x").assign(y=rng.normal(expit((data.x0 - 0.5) * 30), 0.1))
    median = fit(data).quantile(data, 0.5)[0.5]
    assert np.sqrt(np.mean((median - expit((data.x0 - 0.5) * 30)) ** 2)) < 0.04


@pytest.fixture
def holes():
    data, rng = table(400, 3)
    gone = rng.random(400) < 0.3
    data["y"] = rng.normal(np.where(gone, 3, data.x0), 0.1)
    data["x0"], data["g"] = data.x0.mask(gone), data.g.mask(rng.random(400) < 0.6)
    return data.assign(constant=1.0, empty=np.nan)


@pytest.mark.parametrize("fit", [gb.gam, gb.gamboost, gb.glmboost])
def test_being_missing_has_an_effect_of_its_own(fit, holes):
    res = fit("y ~ .", holes, missing="keep")
    new = holes[:3].assign(x0=[np.nan, 0.2, 0.8], x1=np.nan, g=[None, "new", "p"])
    assert res.nobs == 400
    assert_allclose(res.predict(new), [3, 0.2, 0.8], atol=0.12)


def test_kept_holes_equal_an_indicator_by_hand(holes):
    res = gb.gam("y ~ log(x0) + x1", holes, missing="keep")
    by_hand = holes.assign(gone=holes.x0.isna(), x0=holes.x0.fillna(0.123))
    assert_allclose(
        res.predict(), smf.ols("y ~ np.log(x0) + x1 + gone", by_hand).fit().predict()
    )
    own = gb.gam("y ~ log(x0) + x1 + is.na(x0)", holes, missing="keep")
    assert_allclose(own.predict(), res.predict())


def test_dropping_most_rows_names_the_columns_and_the_remedy(holes):
    with pytest.warns(gb.GamboostWarning, match="'g': .*'x0': .*missing='keep'"):
        gb.gam("y ~ x0 + g", holes)


def test_the_estimators_take_the_same_options(holes):
    X, options = holes.drop(columns="y"), {"pairs": 2, "missing": "keep", "keep": "x1"}
    assert GAMBoostRegressor(**options).fit(X, holes.y).score(X, holes.y) > 0.95
    high = holes.y + np.random.default_rng(0).normal(size=400) > 1.5
    numbers = X[["x0", "x1"]].to_numpy()
    assert GAMBoostClassifier(**options).fit(numbers, high).score(numbers, high) > 0.8


def test_a_weak_column_is_found_among_more_than_are_tested():
    """Beside the strong one it gains too little in boosting, so a test adds it."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.random((600, 300))).add_prefix("x")
    data["y"] = rng.normal(40 * data.x0 + 0.5 * np.sin(5 * data.x250), 1)
    parts = gb.gamboost("y ~ .", data).predict(type="terms")
    found = list(parts.columns[parts.std() > 0])
    assert any("x250" in name for name in found)
    assert len(found) <= 4


def test_a_kept_column_of_a_dot_is_not_shrunk():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(400), "flag": rng.integers(2, size=400)})
    data = data.assign(
        arm=rng.choice(["a", "b"], 400), site=np.resize(list("pqrstuv"), 400)
    )
    data["y"] = rng.normal(3 * data.x + 0.08 * (data.arm == "b"))
    fit = gb.gamboost("y ~ bols(x) + .", data, keep=["arm", "flag", "site"])
    theirs = smf.ols("y ~ x + flag + arm + site", data).fit()
    names = theirs.params.index[1:]
    assert_allclose(fit.params[names], theirs.params[names], rtol=1e-6)
    assert_allclose(fit.bse[names], theirs.bse[names], rtol=1e-6)

"""Contrasts, derivatives, comparisons and intervals for a response. Simulated data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import gamboost as gb

LIMITS = ["lower", "upper"]


def boosted(*arguments, **options):
    return gb.gamboost(*arguments, mstop=60, **options)


fitters = pytest.mark.parametrize("fitter", [gb.gam, boosted])


def test_a_rate_ratio_is_that_of_a_glm(train):
    train["count"] = np.random.default_rng(1).poisson(np.exp(1 + train["x1"]))
    glm = smf.glm("count ~ x1 + g", train, family=sm.families.Poisson()).fit(
        cov_type="HC3"
    )
    bands = gb.gam("count ~ bols(x1) + bols(g)", train, "poisson").confint(B=4000)
    row = bands.effect("x1", {"x1": [0.9]}, reference={"x1": 0.4}, exp=True).iloc[0]
    assert row["estimate"] == pytest.approx(np.exp(glm.params["x1"] / 2))
    assert_allclose(row[LIMITS], np.exp(glm.conf_int().loc["x1"] / 2), rtol=0.01)
    levels = bands.effect("g", reference={"g": "c"}, exp=True)
    assert levels.iloc[2, 1:].tolist() == [1, 1, 1]
    assert levels["estimate"][0] == pytest.approx(np.exp(-glm.params["g[T.c]"]))


@fitters
def test_a_reference_changes_only_the_variables_that_it_names(train, fitter):
    res = fitter("y ~ bbs(x1) + bbs(x1, by=g, df=9) + bols(g) + bbs(log(cost))", train)
    new = train[:9]
    found = res.effect([0, 1, 2], new, reference={"g": "b"})["estimate"]
    assert_allclose(
        found, res.predict(new) - res.predict(new.assign(g="b")), atol=1e-12
    )
    found = res.effect("cost", new, reference={"cost": 2})["estimate"]
    assert_allclose(found, res.predict(new) - res.predict(new.assign(cost=2)))


@pytest.mark.parametrize("settings", [{}, {"B_mstop": 0}], ids=["joint", "nested"])
def test_the_band_of_a_monotone_ratio_has_its_shape(train, settings):
    bands = boosted("count ~ bmono(x1)", train, "poisson").confint(B=100, **settings)
    new = {"x1": np.linspace(0.1, 0.9, 17)}
    band = bands.effect("x1", new, reference={"x1": new["x1"][8]}, exp=True)
    assert band.iloc[8, 1:].tolist() == [1, 1, 1]
    assert (band[LIMITS].diff()[1:] > -1e-12).all().all()
    assert band["upper"].iloc[-1] > band["lower"].iloc[-1] > 1


@fitters
@pytest.mark.parametrize(
    "terms",
    [
        "bbs(x1)",
        "bbs(x1, knots=(0.2, 0.3, 0.8), degree=4)",
        "bbs(x1, cyclic=True, knots=5)",
        "bols(x1) + bbs(x1, center=True)",
        "bols(x1, I(x1**3)) + bbs(log(x1 + 0.1), knots=4)",
        "bbs(sqrt(x1), knots=4)",
        "bbs(x1, by=g, df=9)",
        "bbs(x1, by=x1)",
        "bmono(x1, x2, knots=3, df=6)",
        "bmono(x1, bounds=(-1, 1))",
        "bbs(x1) %+% bols(x2)",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no curve for the first level")
def test_derivatives_equal_finite_differences(train, fitter, terms):
    res, h = fitter(f"y ~ {terms}", train), 1e-5
    new = train[train["x1"].between(0.05, 0.95)][:30]
    before, at, after = (
        res.predict(new.assign(x1=new["x1"] + k * h)) for k in (-1, 0, 1)
    )
    first, second = (
        res.effect(res.terms, new, derivative={"x1": k})["estimate"] for k in (1, 2)
    )
    assert_allclose(first, (after - before) / (2 * h), atol=1e-5)
    assert_allclose(second, (after - 2 * at + before) / h**2, atol=2e-3)


@pytest.mark.filterwarnings("ignore:.*outside the boundary")
@pytest.mark.parametrize(
    "terms", ["bbs(x1)", "bmono(x1, bounds=(-3, 3))", "bmono(x1, x2, knots=2, df=6)"]
)
def test_derivatives_beyond_the_boundary(train, terms):
    res, new = (
        boosted(f"y ~ {terms}", train),
        pd.DataFrame({"x1": [-0.1, 1.1, 900], "x2": 0.5}),
    )
    change = res.predict(new.assign(x1=new["x1"] + 1e-3)) - res.predict(new)
    found = res.effect(0, new, derivative={"x1": 1})["estimate"]
    assert_allclose(found, change / 1e-3, atol=1e-6)


def test_the_slope_of_a_polynomial_in_glmboost_and_of_dates(train):
    res = gb.glmboost("y ~ poly(x1, 2)", train, mstop=50, nu=1)
    square, line, _ = np.polyfit(train["x1"], train["y"], 2)
    slope = res.effect("x1", derivative=1)
    assert_allclose(slope["estimate"], 2 * square * slope["x1"] + line, atol=1e-6)
    dates = pd.Timestamp("2020") + pd.to_timedelta(train["doy"], unit="D")
    slope = gb.gam("y ~ bols(t)", train.assign(t=dates)).effect("t", derivative=1)
    assert_allclose(slope["estimate"], np.polyfit(train["doy"], train["y"], 1)[0])


def test_the_band_of_a_slope_is_that_of_its_coefficient(train):
    bands = gb.gam("y ~ bols(x1) + bmono(x2)", train).confint(B=200)
    assert_allclose(
        bands.effect("x1", derivative=1).iloc[5, 1:], bands.params().loc["x1"]
    )
    assert bands.effect("x2", derivative=1)["lower"].min() == pytest.approx(0)


@pytest.mark.parametrize("how", ["difference", "ratio"])
@pytest.mark.parametrize("total", [False, True])
def test_comparisons_equal_a_plain_loop(train, how, total):
    formula, folds = "count ~ bmono(x1) + bols(g)", gb.cv(600, B=8)
    res, first, second = (
        boosted(formula, train, "poisson"),
        train[:40],
        train[:40].assign(x1=0.1),
    )

    def compared(fit):
        a, b = (fit.predict(t).to_numpy() for t in (first, second))
        a, b = (a.sum(keepdims=True), b.sum(keepdims=True)) if total else (a, b)
        return a / b if how == "ratio" else a - b

    draws = [
        compared(boosted(formula, train, "poisson", weights=w, nu=res.nu))
        for w in folds.T
    ]
    found = res.confint(B_mstop=0, folds=folds).compare(
        first, second, how=how, total=total
    )
    assert_allclose(found["estimate"], compared(res))
    assert_allclose(
        found[LIMITS].T, np.quantile(draws, [0.025, 0.975], axis=0), atol=1e-9
    )
    assert res.compare(first, second, how=how, total=total).equals(found[["estimate"]])


def test_comparing_tables_with_gaps_or_other_lengths(train):
    fit, holed = gb.gam("y ~ bols(x1)", train), {"x1": [1, None, 3]}
    slope = fit.params["x1"]
    assert_allclose(
        fit.compare(holed, {"x1": [0]})["estimate"], [slope, np.nan, 3 * slope]
    )
    with pytest.warns(gb.GamboostWarning, match="leaves out 1 row"):
        total = fit.compare({"x1": [0, 0, 0]}, holed, total=True)
    assert total["estimate"].item() == pytest.approx(-4 * slope)
    with pytest.raises(gb.DataError, match="3 and 2 rows"):
        fit.compare(holed, {"x1": [0, 1]})


def test_the_interval_for_a_new_normal_response_is_that_of_least_squares(train):
    few, new = (
        train[:25].assign(y=np.random.default_rng(0).normal(size=25)),
        train[30:35],
    )
    theirs = smf.ols("y ~ x1", few).fit().get_prediction(new).summary_frame()
    ours = gb.gam("y ~ bols(x1)", few).confint().predict(new, observation=True)
    assert_allclose(ours[LIMITS], theirs[["obs_ci_lower", "obs_ci_upper"]], rtol=0.05)


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda rng, mu: rng.poisson(mu)),
        ("poisson", lambda rng, mu: rng.negative_binomial(mu / 3, 1 / 4)),
        ("negative_binomial", lambda rng, mu: rng.negative_binomial(5, 5 / (5 + mu))),
        ("gamma", lambda rng, mu: rng.gamma(3, mu / 3)),
        (gb.GammaLSS(), lambda rng, mu: rng.gamma(mu / 50, 50)),
        (
            sm.families.Tweedie(var_power=1.5),
            lambda rng, mu: rng.gamma(rng.poisson(mu**0.5 / 2), 2 * mu**0.5),
        ),
    ],
)
def test_intervals_for_new_responses_cover(family, draw):
    rng = np.random.default_rng(0)
    x = rng.random(2000)
    mu = np.exp(5 + x)
    bands = gb.gam("y ~ bbs(x)", {"x": x, "y": draw(rng, mu)}, family).confint(B=50)
    limits = bands.predict({"x": x[:20]}, level=0.8, observation=True)
    new = draw(rng, np.tile(mu[:20], (500, 1)))
    inside = (limits["lower"].to_numpy() <= new) & (new <= limits["upper"].to_numpy())
    assert inside.mean() == pytest.approx(0.805, abs=0.03)


def test_the_interval_for_a_new_response_of_a_transformation_model(train):
    fit = gb.ctm("y ~ bbs(x1, knots=3)", train, mstop=50)
    found = fit.confint(B=10, B_mstop=0).predict({"x1": [0.5]}, observation=True)
    assert_allclose(found, fit.quantile({"x1": [0.5]}, [0.5, 0.025, 0.975]), atol=0.2)


@fitters
def test_excluded_terms_need_no_columns(train, fitter):
    res = fitter("y ~ bbs(x1) + brandom(id)", train)
    new, stranger = {"x1": [0.3]}, {"x1": [0.3], "id": ["nobody"]}
    assert res.predict(new, exclude="id").equals(res.predict(stranger))
    bands = res.confint(B=20)
    assert bands.predict(new, exclude="id").equals(bands.predict(stranger))
    excluded = bands.predict(new, exclude="id", observation=True)
    assert_allclose(excluded, bands.predict(stranger, observation=True))


def test_a_new_response_of_a_new_group_varies_as_the_groups_do():
    rng, group = np.random.default_rng(0), np.arange(3000) % 300
    data = pd.DataFrame({"id": group, "z": rng.normal(size=3000)})
    level, slope = rng.normal(0, [[2], [1]], (2, 300))
    data["y"] = rng.normal(level[group] + slope[group] * data["z"])
    bands = gb.gam("y ~ brandom(id) + brandom(id, by=z)", data).confint()
    found = bands.predict({"id": [-1, -1, 0], "z": [0, 3, 0]}, observation=True)
    sds = np.sqrt([4 + 1, 4 + 9 + 1, 1.1])
    assert_allclose(found["upper"] - found["lower"], 2 * 1.96 * sds, rtol=0.1)


@fitters
@pytest.mark.parametrize(
    "term",
    [
        "bols(x1, z, g)",
        "bbs(x1, cyclic=True)",
        "bbs(x1, by=z)",
        "bmono(grade)",
        "bspatial(x1, x2, knots=2, center=True)",
    ],
)
def test_the_design_goes_with_the_coefficients(train, fitter, term):
    res = fitter(f"y ~ {term}", train)
    assert_allclose(
        res.design(0) @ res.coef(0), res.predict(type="terms").iloc[:, 0], atol=1e-9
    )


@pytest.mark.parametrize("term", ["bbs(x1, knots=5, lam=3)", "bols(x1, z, lam=30)"])
def test_design_and_penalty_reproduce_a_step(train, term):
    res = gb.gamboost(f"y ~ {term}", train, mstop=1, nu=1, start=0)
    X, K = res.design(0).to_numpy(), res.penalty(0).to_numpy()
    step = np.linalg.solve(X.T @ X + res.lam.iloc[0] * K, X.T @ train["y"])
    assert_allclose(res.coef(0), step)
    assert_allclose(gb.gam(f"y ~ {term}", train).penalty(0), K, atol=1e-9)


def test_knots(train):
    res = boosted(
        "y ~ bbs(x1, knots=3, boundary_knots=(0, 1)) + bspatial(x2, z)", train
    )
    assert res.knots("x1").tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert res.knots(1)["z"][-1] == train["z"].max()


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"which": "x1", "reference": {"X1": 0.5}}, "Did you mean 'x1'"),
        ({"which": "x1", "reference": {"x1": [0.2, 0.4]}}, "one value"),
        ({"which": "g", "reference": {"g": "q"}}, "has not seen"),
        ({"which": "g", "derivative": 1}, "one numeric variable"),
        ({"which": "x1", "derivative": 3}, "from 0 to 2"),
        ({"which": "x1", "lag": "each"}, "one blag term"),
    ],
)
def test_questions_that_have_no_answer(train, question, message):
    with pytest.raises(ValueError, match=message):
        gb.gam("y ~ bbs(x1) + bols(g)", train).effect(**question)


def test_exp_off_a_log_scale_warns(train):
    with pytest.warns(gb.GamboostWarning, match="scale of the probit"):
        gb.gam("case ~ bols(x1)", train, gb.Binomial("probit")).effect(0, exp=True)


def test_an_attributable_number_keeps_the_sign_of_its_term(train):
    train["count"] = np.random.default_rng(2).poisson(3, 600)
    lowered, mixed = train.assign(x1=train["x1"].min()), train.assign(x1=0.5)
    shaped, free = (
        gb.gam(f"count ~ {term}(x1)", train, "poisson").confint(B=200)
        for term in ("bmono", "bbs")
    )
    assert shaped.compare(train, lowered, total=True)["lower"].item() == 0
    assert shaped.compare(lowered, train, how="ratio")["upper"].max() == pytest.approx(
        1
    )
    assert (shaped.compare(train, lowered)["lower"] == 0).all()
    assert (shaped.compare(lowered, train)["upper"] == 0).all()
    assert shaped.compare(train, mixed, total=True)["lower"].item() < 0
    assert free.compare(train, lowered, total=True)["lower"].item() < 0


@pytest.mark.parametrize("fitter", [gb.gam, partial(gb.gamboost, mstop=3000)])
def test_a_slope_and_its_variation_add_up_to_the_coefficient(fitter):
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0, 10, 500), rng.normal(2, 1, 500)
    data = {"x": x, "z": z, "y": (1 + 0.1 * x) * z + rng.normal(0, 0.05, 500)}
    res = fitter("y ~ bols(z) + bbs(x, by=z)", data)
    for derivative in (0, {"z": 1}):
        found = res.effect([0, 1], {"x": [1, 5, 9]}, derivative=derivative)
        assert_allclose(found["estimate"], [1.1, 1.5, 1.9], atol=0.02)


def test_a_total_counts_the_cases_of_each_row(train):
    train["n"] = train["w"] + 1
    rows = train.loc[train.index.repeat(train["n"])]
    glm = smf.glm("case ~ x1", rows, family=sm.families.Binomial()).fit()
    expected = (glm.predict(rows) - glm.predict(rows.assign(x1=0))).sum()
    bands = gb.gam("case ~ bols(x1)", train, "binomial", freq_weights="n").confint()
    found = bands.compare(train, {"x1": [0]}, total=True, weights="n")
    assert found["estimate"].item() == pytest.approx(expected)
    assert_allclose(
        found, bands.compare(rows, {"x1": [0]}, total=True, weights=1 + 0 * rows["n"])
    )
    for own in (train, None):
        assert_allclose(found, bands.compare(own, {"x1": [0]}, total=True))


@pytest.mark.parametrize("response", ["log10(cost)", "log(cost, 2)", "serology"])
def test_exp_gives_a_ratio_only_for_a_natural_logarithm(train, response):
    train["serology"] = train["cost"]
    gb.gam("log(cost) ~ bols(x1)", train).effect("x1", exp=True)
    with pytest.warns(gb.GamboostWarning, match="only on a log scale"):
        gb.gam(f"{response} ~ bols(x1)", train).effect("x1", exp=True)


def test_bands_take_a_table_before_a_level(train):
    bands, new = gb.gam("y ~ bbs(x1)", train).confint(B=50), {"x1": [0.5]}
    expected = bands.effect("x1", new, 0.9)
    assert bands.effect("x1", new, level=0.9).equals(expected)
    assert bands.effect("x1", new, alpha=0.1).equals(expected)


def test_the_mean_of_counts_with_extra_zeros_adds_up_to_their_total():
    rng, h = np.random.default_rng(0), np.array(["a", "b"] * 300)
    y = rng.poisson(3 + 2 * (h == "b")) * (rng.random(600) > 0.3)
    formulas = {"mu": "y ~ bols(h)", "zero": "~ bols(h)"}
    fit = gb.gam(formulas, {"h": h, "y": y}, gb.ZeroInflatedPoissonLSS())
    assert fit.predict(type="mean").sum() == pytest.approx(y.sum())
    found = fit.confint().compare({"h": h}, {"h": ["a"]}, total=True, type="mean")
    assert found["estimate"].item() == pytest.approx(y.sum() - 600 * y[::2].mean())


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_score_of_claims_prefers_the_true_model_in_any_units(unit):
    rng = np.random.default_rng(0)
    x, z = rng.random((2, 4000))
    data = pd.DataFrame({"x": x, "z": z})
    data["y"] = unit * rng.gamma(2 * rng.poisson(np.exp(x)), np.exp(x))
    right, wrong = (gb.gam(f"y ~ bols({v})", data[:2000], "tweedie") for v in "xz")
    assert right.score(data[2000:]) < wrong.score(data[2000:]) - 0.05
    assert right.score() == pytest.approx(-right.llf / 2000, abs=1e-3)

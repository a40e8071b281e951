"""Each spelling has one meaning, whatever stands beside it. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import gamboost as gb
from gamboost.sklearn import GAMBoostRegressor


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.mark.parametrize(
    "beside", ["bbs(x2)", "s(x2)", "x2:z", "brandom(id)", "(1 | id)"]
)
def test_a_bare_number_is_a_line_in_gam_and_a_curve_in_boosting(train, beside):
    assert "x1" in gb.gam(f"y ~ x1 + {beside}", train).params
    assert gb.gamboost(f"y ~ x1 + {beside}", train, mstop=1).terms[0] == "bbs(x1)"


def test_a_bare_number_in_the_other_joint_fits(train):
    line = smf.ols("y ~ x1", train).fit().fittedvalues
    normal = gb.ctm("bmono(y, lam=1e12) ~ x1", train, method="joint")
    assert_allclose(normal.predict(), line, atol=1e-2)
    model = GAMBoostRegressor("x1", method="joint").fit(train[["x1"]], train["y"])
    assert_allclose(model.predict(train[["x1"]]), line)
    assert gb.gam("y ~ x1", train, baselearner="bbs").terms == ["bbs(x1)"]


def test_a_bare_factor_does_not_win_by_its_levels():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.random(300), "g": pd.Categorical(np.arange(300) % 60)}
    )
    data["y"] = rng.normal(data["x"], 1)
    bare, plain = (gb.gamboost(f"y ~ x + {g}", data, mstop=5) for g in ("g", "bols(g)"))
    assert (bare.selected.tolist(), plain.selected.tolist()) == ([0] * 5, [1] * 5)
    assert_allclose(bare.refit("g").params, smf.ols("y ~ g", data).fit().params)


def test_the_step_of_a_bare_factor_treats_its_levels_alike():
    rng, g = np.random.default_rng(0), np.arange(400) % 20
    data = pd.DataFrame({"g": pd.Categorical(g), "y": rng.normal(g % 7)})
    res = gb.gamboost("y ~ g", data, mstop=1, nu=1)
    share = 1 - np.sqrt(1 - 4 / 20)  # for which trace(2S - S²) is 4
    means = data.groupby("g", observed=True)["y"].transform("mean")
    assert_allclose(
        res.predict(), data["y"].mean() + share * (means - data["y"].mean())
    )
    assert_allclose(res.start + res.design("g") @ res.coef("g"), res.predict())


@pytest.mark.parametrize(
    ("values", "period"),
    [
        (np.arange(1, 13), 12),
        (np.arange(24), 24),
        (np.arange(0, 360, 10), 360),
        (np.arange(0.25, 24, 0.5), 24),
        ((np.arange(12) / 12).round(4), 1),
        (np.r_[1:40, 44:366], 365),
        (np.linspace(0, 1, 200), 1),
    ],
)
@pytest.mark.parametrize("boosted", [False, True])
def test_a_cycle_of_even_steps_is_a_step_longer_than_its_range(values, period, boosted):
    x = np.tile(values, 5)
    data = {
        "x": x,
        "y": np.random.default_rng(0).normal(np.sin(2 * np.pi * x / period)),
    }
    formula = "y ~ bbs(x, cyclic=True)"
    fit = gb.gamboost(formula, data, mstop=1) if boosted else gb.gam(formula, data)
    assert np.ptp(fit.knots("x")) == pytest.approx(period, rel=1e-3)


@pytest.mark.parametrize(
    ("part", "period"),
    [("month", 12), ("hour", 24), ("weekday", 7), ("dayofyear", 365)],
)
def test_a_part_of_a_date_knows_its_period(part, period):
    times = pd.Series(pd.date_range("2021-03-01", periods=2000, freq="2h"))
    times = times[(times.dt.hour < 18) & (times.dt.day_of_week < 5)]
    data = pd.DataFrame({"t": times, "y": np.cos(times.index)})
    assert np.ptp(gb.gam(f"y ~ s(t.dt.{part}, bs='cc')", data).knots(0)) == period


@pytest.mark.parametrize(
    "values", [np.arange(25), np.arange(-180, 181, 15), np.arange(11) / 10]
)
def test_a_cycle_whose_ends_may_be_one_point_asks(values):
    data = {"x": values, "y": np.cos(values)}
    with pytest.raises(gb.FormulaError, match=r"may be the same point.*boundary_knots"):
        gb.gam("y ~ bbs(x, cyclic=True)", data)


@pytest.fixture
def groups():
    rng, g = np.random.default_rng(0), np.arange(600) % 5
    data = pd.DataFrame({"x": rng.random(600), "g": np.array(list("abcde"))[g], "k": g})
    data["truth"] = rng.normal(size=5)[g] + np.sin(6 * data["x"] + g)
    return data.assign(y=rng.normal(data["truth"], 0.3))


@pytest.mark.parametrize(
    ("call", "terms"),
    [
        (gb.gam, "g + bbs(x, by=g)"),
        (gb.gam, "x + bbs(x, by=g, knots=8)"),
        (gb.gam, "ordered(k) + s(x, by=ordered(k))"),
        (gb.gamboost, "g + bbs(x, by=g)"),
        (lambda *given: gb.ctm(*given, method="joint"), "bbs(x, by=g, knots=6)"),
    ],
)
def test_a_factor_by_on_its_own_has_a_curve_for_every_level(groups, call, terms):
    first = groups["g"] == "a"
    assert (
        error(call(f"y ~ {terms}", groups).predict()[first], groups["truth"][first])
        < 0.13
    )


def test_a_line_by_a_factor_has_a_slope_for_every_level(groups):
    theirs = smf.ols("y ~ g * x", groups).fit().params
    assert_allclose(
        gb.gam("y ~ bols(x, by=g)", groups).params[
            theirs.index.str.replace(r"(.*):x", r"x:\1", regex=True)
        ],
        theirs,
    )


def test_mboosts_estimator_keeps_the_first_level_flat_and_its_refit_does_not(groups):
    res, first = (
        gb.gamboost("y ~ bbs(x, by=g, df=12)", groups, mstop=50),
        groups["g"] == "a",
    )
    assert np.ptp(res.predict()[first]) == 0
    assert error(res.refit().predict()[first], groups["truth"][first]) < 0.13
    assert res.plot(bands=res.confint(B=20)).axes


@pytest.mark.parametrize(
    "terms",
    [
        "s(x, by=g) + (1 | g)",
        "bbs(x, by=g) + brandom(g)",
        "s(x, by=g) + (1 | k)",
        "bbs(x) %X% bols(g) + (1 | g)",
        "s(x) + bbs(x, by=g) + s(g, bs='re')",
    ],
)
def test_curves_beside_a_random_level_leave_the_levels_to_it(groups, terms):
    fit = gb.gam(f"y ~ {terms}", groups)
    means = groups.groupby("g")["truth"].mean()
    assert error(fit.predict(), groups["truth"]) < 0.1
    assert fit.random_sd.item() == pytest.approx(means.std(), rel=0.2)
    band = fit.confint().effect(len(fit.terms) - 2)
    assert (band["upper"] - band["lower"]).median() < 1
    assert fit.term_tests()["pvalue"].iloc[-2] < 1e-6


@pytest.mark.parametrize("random", ["(1 + x | g)", "(0 + x | k)", "s(x, g, bs='fs')"])
def test_free_and_random_slopes_of_the_same_levels_are_refused(groups, random):
    with pytest.raises(gb.FormulaError, match="free slope in 'x'"):
        gb.gam(f"y ~ s(x, by=g) + {random}", groups)


def test_a_surface_keeps_a_gradient_from_a_nil_covariate():
    rng = np.random.default_rng(0)
    a, b = rng.random((2, 400))
    truth = 10 * a + 5 * b
    data = {"a": a, "b": b, "nil": rng.normal(truth, 0.5), "y": rng.normal(truth, 0.5)}
    fit = gb.gam("y ~ nil + s(a, b)", data)
    assert abs(fit.params["nil"]) < 2.5 * fit.bse["nil"]
    assert error(fit.predict(), truth) < 0.1
    slopes = fit.effect(1, {"a": [0.5], "b": [0.5]}, derivative={"a": 1})["estimate"]
    assert slopes.item() == pytest.approx(10 * (1 - fit.params["nil"]), rel=0.05)


@pytest.mark.parametrize(
    ("term", "df"),
    [
        ("te(x1, x2, fx=TRUE)", 24),
        ("ti(x1, x2, fx=TRUE)", 16),
        ("s(x1, x2, fx=TRUE)", 29),
    ],
)
def test_unpenalised_surfaces_have_mgcvs_size(train, term, df):
    assert gb.gam(f"y ~ {term}", train).df_model == pytest.approx(df)


@pytest.fixture
def plots():
    rng, unit = np.random.default_rng(0), np.arange(12).repeat(20)
    y = lfilter([0.6], [1, -0.8], rng.normal(size=(12, 120)))[:, 100:].ravel()
    data = pd.DataFrame({"y": y, "t": np.tile(np.arange(20), 12), "unit": unit})
    return data.assign(
        site=unit // 4 + 1, plot=unit % 4 + 1, n=rng.poisson(np.exp(y + 1))
    )


@pytest.mark.parametrize("term", ["y ~ ar1(t, within={})", "n ~ t + strata({})"])
@pytest.mark.parametrize("nested", ["site/plot", "site * plot"])
def test_nested_ids_are_no_arithmetic(plots, term, nested):
    family = "poisson" if term[0] == "n" else None
    found, right = (gb.gam(term.format(g), plots, family) for g in (nested, "unit"))
    assert found.llf == pytest.approx(right.llf)


@pytest.mark.parametrize("term", ["brandom(site/plot)", "s(site/plot, bs='re')"])
def test_nested_ids_in_one_random_effect_are_refused(plots, term):
    with pytest.raises(gb.FormulaError, match=r"\(1 \| site / plot\)"):
        gb.gam(f"y ~ {term}", plots)


@pytest.mark.parametrize("inner", ["plot", "unit"])
def test_effects_of_nested_groups_list_real_groups(plots, inner):
    fit = gb.gam(f"y ~ (1 | site/{inner})", plots)
    assert [len(fit.effect(which)) for which in ("site", inner, [0, 1])] == [3, 12, 12]


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("boosted", [False, True])
def test_a_shape_holds_whatever_the_unit_of_its_by(unit, boosted):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(400), "w": rng.lognormal(size=400)})
    data["y"] = rng.normal(data["w"] * np.sin(4 * data["x"]))
    options = {"mstop": 30} if boosted else {}
    plain, scaled = (
        (gb.gamboost if boosted else gb.gam)("y ~ bmono(x, by=w)", rows, **options)
        for rows in (data, data.assign(w=data["w"] * unit))
    )
    assert_allclose(scaled.predict(), plain.predict(), atol=1e-3)


@pytest.mark.parametrize(
    "filled",
    [
        "ifelse(gone, 0.5, x)",
        "ifelse(is.na(x), 0.5, x)",
        "np.where(np.isnan(x), 0.5, x)",
        "ifelse(x.notna() & (x > -1), x, 0.5)",
        "x.fillna(0.5)",
        "I(x.fillna(0.5 + 0 * median(x)))",
    ],
)
def test_an_expression_that_fills_gaps_drops_no_row(train, filled):
    train["gone"] = train.index % 5 == 0
    train["x"] = train["x1"].mask(train["gone"])
    theirs = smf.ols("y ~ x", train.fillna({"x": 0.5})).fit()
    fit = gb.gam(f"y ~ {filled}", train)
    assert_allclose(fit.predict(train), theirs.fittedvalues)
    assert gb.gam(f"y ~ s({filled}) + gone", train).plot().axes


@pytest.mark.parametrize(
    "term", ["ifelse(x > 0.5, 1, 0)", "I(x > 0.5)", "ifelse(z > -99, x, 0)"]
)
def test_a_test_of_a_missing_value_is_missing(train, term):
    train["x"] = train["x1"].mask(train.index < 7)
    with pytest.warns(gb.GamboostWarning, match=r"Dropped 7 .*'x': 7"):
        fit = gb.gam(f"y ~ {term}", train)
    assert fit.predict(train).isna().sum() == 7


def test_the_scale_of_counts_does_not_depend_on_the_kind_of_terms(train):
    theirs = smf.glm("spread ~ x1", train, family=sm.families.Poisson()).fit(scale="X2")
    assert theirs.scale > 1.5
    assert_allclose(gb.gam("spread ~ x1", train, "poisson").bse, theirs.bse, rtol=1e-5)


@pytest.mark.parametrize("terms", ["arm", "arm + s(x)"])
def test_single_events_are_not_overdispersed(terms):
    rng = np.random.default_rng(0)
    arm, x = rng.integers(2, size=500), rng.random(500)
    time = rng.exponential(np.exp(0.5 * arm))
    data = {"arm": arm, "x": x, "event": 1 * (time < 3), "years": time.clip(max=3)}
    fit = gb.gam(f"event ~ {terms}", data, "poisson", exposure="years")
    events = np.bincount(arm, data["event"])
    assert fit.dispersion > 2
    assert fit.bse["arm"] == pytest.approx(np.sqrt((1 / events).sum()), rel=0.03)


@pytest.mark.parametrize("digits", [0, 1, 9])
def test_rounding_a_rate_leaves_its_standard_error(digits):
    rng = np.random.default_rng(0)
    t, people = rng.integers(2, size=300), rng.integers(20_000, 200_000, 300)
    cases = rng.poisson(people * 0.005)
    data = {"t": t, "rate": (cases / people * 1e5).round(digits)}
    fit = gb.gam("rate ~ t", data, "poisson", var_weights=people)
    assert fit.bse["t"] == pytest.approx(
        np.sqrt((1 / np.bincount(t, cases)).sum()), rel=0.12
    )


def test_one_normal_model_has_one_aic(train):
    plain, both = gb.gam("y ~ x1", train), gb.gam({"mu": "y ~ x1"}, train)
    assert (plain.aic, plain.bic) == pytest.approx((both.aic, both.bic))


@pytest.mark.parametrize(
    "product", ["bols(g, by=sex)", "bols(sex, by=g)", "bols(g) %X% bols(sex)"]
)
def test_a_factors_test_does_not_depend_on_the_spelling_of_its_interaction(
    train, product
):
    theirs = smf.ols("y ~ g * sex", train).fit().wald_test_terms(scalar=True).table
    ours = gb.gam(f"y ~ bols(g) + bols(sex) + {product}", train).term_tests()
    assert_allclose(ours["pvalue"], theirs["pvalue"][1:].astype(float), rtol=1e-6)


@pytest.mark.parametrize("unit", ["z / 1000", "32 + 1.8 * z"])
def test_a_product_does_not_depend_on_a_unit(train, unit):
    plain, other = (gb.gam(f"y ~ bols(I({z})) %X% bbs(x1)", train) for z in ("z", unit))
    assert_allclose(other.fittedvalues, plain.fittedvalues, atol=1e-5)

"""Curves that choose their knots and their local smoothness, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import gamboost as gb

GRID = np.linspace(0.02, 0.98, 200)


def error(formula, truth, rows=800, sd=0.4, seed=0, **options):
    rng = np.random.default_rng(seed)
    x = rng.random(rows)
    fit = gb.gam(formula, {"x": x, "y": rng.normal(truth(x), sd)}, **options)
    return np.sqrt(np.mean((fit.predict({"x": GRID}) - truth(GRID)) ** 2)), fit


def knots(fit):
    return len(fit.coef(0)) - 4


def spike(x):
    return 2 * np.exp(-((((x - 0.01 + 0.5) % 1 - 0.5) / 0.02) ** 2))


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ("constraint='none'", lambda x: x + spike(x - 0.4)),
        ("constraint='none', cyclic=True, boundary_knots=(0, 1)", spike),
        ("constraint='increasing'", lambda x: np.tanh(100 * (x - 0.62))),
        ("constraint='none', boundary_constraints=True", lambda x: spike(x - 0.4)),
    ],
)
def test_a_sharp_feature_is_followed(options, truth):
    (chosen, fit), (fixed, _) = (
        error(f"y ~ bmono(x, {options}{k})", truth) for k in ("", ", knots=20")
    )
    assert chosen < 0.65 * fixed
    assert knots(fit) > 30


def test_a_gentle_curve_keeps_its_few_knots():
    (chosen, fit), (fixed, _) = (
        error(f"y ~ {name}(x)", lambda x: np.sin(5 * x)) for name in ("s", "bbs")
    )
    assert chosen < 1.1 * fixed
    assert knots(fit) == 20
    assert "knots of" not in str(fit.summary())


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_differences_as_coordinates_give_the_same_curve(cyclic):
    """Even values keep the knots even, so only the coordinates differ."""
    x = np.linspace(0, 1, 200)
    data = {"x": x, "y": np.random.default_rng(0).normal(np.sin(2 * np.pi * x))}
    auto, plain = (
        gb.gam(f"y ~ bbs(x, cyclic={cyclic}, knots={k}, adaptive=False)", data)
        for k in ("'auto'", 20)
    )
    assert_allclose(auto.predict(), plain.predict(), atol=1e-3)
    assert_allclose(auto.term_tests(), plain.term_tests(), rtol=1e-2)


@pytest.fixture(scope="module")
def seasons():
    """Forty of them, which a harmless dose shares."""
    rng = np.random.default_rng(0)
    wave = np.sin(80 * np.pi * (time := np.arange(2000) / 2000))
    dose = wave + rng.normal(size=2000)
    return pd.DataFrame({"time": time, "dose": dose, "y": rng.normal(wave)})


def test_knots_leap_to_a_pattern_that_no_doubling_would_see(seasons):
    fit = gb.gam("y ~ s(time) + dose", seasons)
    assert abs(fit.params["dose"]) < 2 * fit.bse["dose"] < 0.15
    assert "too few" not in str(fit.summary())


def test_an_interval_allows_for_what_smoothing_leaves_to_a_covariate(seasons):
    """Against the known seasons, the dose's estimate shows the bias itself."""
    fit = gb.gam("y ~ s(time) + dose", seasons)
    known = gb.gam("y ~ bols(sin(80 * 3.14159265 * time)) + bols(dose)", seasons)
    bias = fit.params["dose"] - known.params["dose"]
    assert bias > 1.5 * known.bse["dose"]
    assert_allclose(fit.bse["dose"], np.hypot(bias, known.bse["dose"]), rtol=0.2)
    limits = fit.confint().params().loc["dose"]
    assert_allclose(
        limits["upper"] - limits["lower"], 3.92 * fit.bse["dose"], rtol=0.15
    )


def test_an_interval_allows_for_a_season_that_the_trend_left_to_a_covariate():
    rng, day = np.random.default_rng(0), np.arange(1500)
    season = np.cos(2 * np.pi * day / 365)
    data = {"day": day, "x": rng.normal(season, 0.15), "y": rng.normal(0.3 * season)}
    chosen, fixed = (
        gb.gam(f"y ~ bols(x) + {s}", data) for s in ("s(day)", "bbs(day, knots=20)")
    )
    assert chosen.edf["s(day)"] < 4
    assert chosen.pvalues["x"] > 0.05 > 1e-6 > fixed.pvalues["x"]


@pytest.mark.parametrize(
    ("term", "remedy"),
    [("bbs(time, knots=20)", "Leave out knots="), ("s(time, k=30)", "larger k")],
)
def test_too_few_knots_get_a_note(term, remedy, seasons):
    fit = gb.gam(f"y ~ {term} + bols(dose)", seasons)
    text = " ".join(str(fit.summary()).split())
    assert f"knots of '{term}' are too few" in text
    assert remedy in text
    assert len(fit.coef(0)) <= 30


@pytest.mark.slow
def test_a_tuned_boosted_fit_has_the_note_too(seasons):
    assert "too few" in str(gb.gamboost("y ~ bbs(time, knots=20)", seasons).summary())


def test_clustered_rows_are_no_sign_of_too_few_knots():
    rng = np.random.default_rng(0)
    x, own = rng.random(150).repeat(10), rng.normal(size=150).repeat(10)
    fit = gb.gam("y ~ bbs(x, knots=20)", {"x": x, "y": rng.normal(x + own)})
    assert "too few" not in str(fit.summary())


def test_growth_says_when_it_has_reached_its_limit():
    _, fit = error("y ~ s(x)", lambda x: np.sin(150 * np.pi / (x + 0.5)), 3000, 0.1)
    assert knots(fit) == 320
    assert "limit of 320 knots" in str(fit.summary())


def test_chicagos_slope_has_the_right_sign(beside):
    data = beside("chicago.csv")
    for terms in ("s(time) + tmpd", "bbs(time) + bols(tmpd)"):
        assert 0 < gb.gam(f"death ~ {terms}", data, "poisson").params["tmpd"] < 0.002
    assert "too few" in str(
        gb.gam("death ~ bbs(time, knots=20) + tmpd", data).summary()
    )


def test_selection_is_reml_with_a_variance_for_the_line():
    """With no bend in the data, the slope shrinks by James and Stein's 1 - 1 / t²."""
    rng = np.random.default_rng(3)
    x = rng.random(200)
    data = {"x": x, "y": rng.normal(0.6 * x)}
    line, fit = gb.gam("y ~ bols(x)", data), gb.gam("y ~ bbs(x)", data, select=True)
    assert_allclose(fit.edf, 1 - line.tvalues["x"] ** -2, atol=0.01)


def test_selection_removes_useless_curves_and_leaves_their_tests():
    formula = "y ~ s(a) + s(b) + s(c, bs='cc') + te(d, e, k=4) + z"
    tests = []
    for rng in map(np.random.default_rng, range(8)):
        data = pd.DataFrame(rng.random((300, 6)), columns=list("abcdez"))
        data["y"] = rng.normal(2 * np.sin(4 * data.a))
        tests.append(
            [gb.gam(formula, data, select=s).term_tests() for s in (False, True)]
        )
    (plain, plain_p), (edf, p) = np.transpose(tests, (1, 3, 0, 2))
    assert edf[:, 0].min() > 3
    assert plain[:, [1, 3]].min() > 0.99
    assert (edf[:, 1:4] < 0.01).mean() > 0.3
    assert_allclose(edf[:, 4], 1)
    assert np.median(np.abs(p - plain_p)) < 0.03


@pytest.mark.slow
def test_a_pure_interaction_does_not_find_what_smoothing_took_from_its_curves():
    p_values = []
    for rng in map(np.random.default_rng, range(30)):
        a, b = ndtr(0.9 * rng.normal(size=400) + 0.45 * rng.normal(size=(2, 400)))
        y = rng.binomial(1, expit(np.sin(7 * a) + 4 * (b - 0.5) ** 2))
        fit = gb.gam(
            "y ~ s(a) + s(b) + ti(a, b, k=5)", {"a": a, "b": b, "y": y}, "binomial"
        )
        p_values.append(fit.term_tests()["pvalue"]["ti(a, b, k=5)"])
    assert np.mean(np.less(p_values, 0.05)) < 0.15


@pytest.mark.parametrize("right", ["s(q)", "bbs(q)", "g + s(x, by=g)", "s(x, k=3)"])
def test_a_curve_with_no_room_to_bend_is_straight(right):
    rng = np.random.default_rng(0)
    x, g = rng.random(200), np.where(np.arange(200) < 2, "rare", "common")
    data = pd.DataFrame({"x": x, "q": x.round(), "g": g, "y": rng.normal(x)})
    lines = {"q": "bols(q)", "g": "g * x", "x": "bols(x)"}
    line = lines["g" if "by" in right else "q" if "q" in right else "x"]
    fitted = [gb.gam(f"y ~ {terms}", data).predict()[:2] for terms in (right, line)]
    assert_allclose(*fitted, atol=0.05)


def test_a_trend_that_could_follow_the_seasons_does_not_widen_their_band():
    data, widths = gb.datasets.sao_paulo_simulated(), []
    for trend in ("bbs(time)", "s(time)"):
        fit = gb.gam(f"deaths ~ bbs(doy, cyclic=True) + {trend}", data, "poisson")
        band = fit.confint(B=300).effect("doy")
        widths.append((band["upper"] - band["lower"]).mean())
    assert widths[1] == pytest.approx(widths[0], rel=0.2)

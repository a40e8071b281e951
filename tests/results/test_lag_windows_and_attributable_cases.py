"""Windows of lags, lagged expressions and attributable cases, on simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.special import expit

import gamboost as gb

SLOPES = np.array([0.03, 0.02, 0.01, 0.005])  # of heat, by lag


@pytest.fixture(scope="module")
def days():
    rng = np.random.default_rng(0)
    temp = 18 + lfilter([4], [1, -0.5], rng.normal(size=2000))
    data = gb.lags({"temp": temp}, "temp", 6).dropna()
    lagged = data.filter(like="_lag").to_numpy()
    link = 4 + (lagged[:, :4] - 20).clip(0) @ SLOPES - 0.004 * lagged[:, 3:].sum(axis=1)
    return data.assign(deaths=rng.poisson(np.exp(link)))


@pytest.fixture(scope="module")
def bands(days):
    heat = "blag(pmax(temp - 20, 0), 3, linear=True)"
    return gb.gam(f"deaths ~ {heat} + blag(temp, 6, first=3)", days, "poisson").confint(
        B=200
    )


def test_unpenalised_lags_of_an_expression_are_a_glm_of_those_columns(days):
    formula = "deaths ~ blag(pmax(temp - 20, 0), 5, first=2, linear=True, lam=0)"
    fit = gb.gam(formula, days, "poisson")
    columns = (days[[f"temp_lag{k}" for k in range(2, 6)]] - 20).clip(0)
    glm = sm.GLM(days["deaths"], sm.add_constant(columns), sm.families.Poisson()).fit()
    assert_allclose(fit.coef(0), glm.params[1:], atol=1e-7)
    question = {"newdata": {"temp": [30]}, "reference": {"temp": 10}}
    each = fit.effect("temp", lag="each", **question)
    assert each["lag"].tolist() == [2, 3, 4, 5]
    assert_allclose(each["estimate"], 10 * glm.params[1:], atol=1e-6)
    window = fit.effect("temp", window=(3, 4), **question)["estimate"].item()
    assert window == pytest.approx(10 * glm.params[2:4].sum(), abs=1e-6)
    assert "lags 2 to 5" in str(fit.summary())


@pytest.mark.parametrize(("window", "truth"), [((0, 1), 0.4), ((3, 6), 0.04 - 0.128)])
def test_a_window_sums_all_terms_of_the_column_over_its_lags(
    bands, window, truth, tmp_path
):
    bands.save(tmp_path / "bands")
    for each in (bands, gb.load(tmp_path / "bands")):
        table = each.effect("temp", {"temp": [28]}, reference=20, window=window)
        assert table["lower"].item() < truth < table["upper"].item() < truth + 0.1


def test_a_plot_names_its_window(bands):
    assert "lags 1 to 5" in bands.plot(1, window=(1, 5)).axes[0].get_title()


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"window": (4, 2)}, "last lag"),
        ({"window": (0, 7)}, "last lag"),
        ({"window": 3}, "a first and a last"),
        ({"window": (0, 1), "lag": 1}, "lag="),
    ],
)
def test_a_wrong_window_is_refused(bands, question, words):
    with pytest.raises(gb.FitError, match=words):
        bands.effect("temp", **question)


@pytest.mark.parametrize(
    ("term", "words"),
    [("blag(temp, 3, first=3)", "smaller"), ("blag(scale(temp), 3)", "learns from")],
)
def test_a_lag_without_a_meaning_is_refused(days, term, words):
    with pytest.raises(gb.FormulaError, match=words):
        gb.gam(f"deaths ~ {term}", days)


@pytest.mark.parametrize("between", [None, (None, 20), (20, None), (22, 25)])
def test_attributable_cases_are_those_of_columns_changed_by_hand(days, bands, between):
    low, high = between or (None, None)
    lagged = days.filter(like="temp")
    changed = lagged.mask(lagged.ge(low or -99) & lagged.le(high or 99), 20)
    ratio = bands.results.predict(changed) / bands.results.predict(days)
    number = days["deaths"] @ (1 - ratio)
    table = bands.attributable("temp", reference=20, between=between)
    assert_allclose(table["estimate"], [number, number / days["deaths"].sum()])
    assert (table["lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["upper"]).all()


def test_the_interval_of_a_fraction_is_that_of_the_slope():
    rng = np.random.default_rng(1)
    x = rng.lognormal(0, 0.4, 800)
    data = pd.DataFrame({"x": x, "y": rng.poisson(5 * x**0.4)})
    fit = gb.gam("y ~ log(x)", data, "poisson")
    table = fit.confint().attributable("x", reference=1, between=(1, None))
    slopes = fit.conf_int().loc["log(x)"]
    fractions = [np.average(1 - x.clip(1) ** -b, weights=data["y"]) for b in slopes]
    assert_allclose(table.loc["fraction", ["lower", "upper"]], fractions, rtol=0.03)


def test_a_binary_exposure_gives_levins_fraction():
    rng = np.random.default_rng(2)
    smokes = rng.random(3000) < 0.3
    ill = rng.random(3000) < expit(smokes - 1)
    data = {"habit": np.where(smokes, "smokes", "none"), "ill": ill}
    table = gb.gam("ill ~ habit", data, "binomial").attributable("habit", "none")
    assert table.loc["fraction"].item() == pytest.approx(
        1 - ill[~smokes].mean() / ill.mean()
    )


def test_a_rising_effect_has_no_negative_limit(days):
    noise = days.assign(z=np.random.default_rng(3).random(len(days)))
    bands = gb.gam("deaths ~ bmono(z)", noise, "poisson").confint(B=100)
    assert bands.attributable("z", noise["z"].min())["lower"].min() >= 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"which": "tmp"}, "Did you mean 'temp'"),
        ({"reference": [1, 2]}, "one value"),
        ({"between": (25, 20)}, "lower and a higher"),
    ],
)
def test_a_wrong_question_about_cases_is_refused(bands, arguments, words):
    with pytest.raises(gb.FitError, match=words):
        bands.attributable(**{"which": "temp", "reference": 20} | arguments)

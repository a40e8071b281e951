"""The families of growth charts. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gamboost as gb
from gamboost.families.builtin.box_cox import BoxCox


def children(df=np.inf, rows=500):
    """Made by arithmetic alone, so that R had the same rows."""
    i = np.arange(1, rows + 1)
    x, chance = i * 37 % 101 / 100, (i * 211 % rows + 0.5) / rows
    z = stats.norm.ppf(chance) if np.isinf(df) else stats.t.ppf(chance, df)
    mu, sigma, nu = np.exp(2.7 + 0.4 * x), np.exp(-2.4 + 0.5 * x), -0.8 + 0.6 * x
    return pd.DataFrame({"x": x, "y": mu * (1 + nu * sigma * z) ** (1 / nu)})


# From gamlss 5.5-0, with BCCGo and BCTo: coefficients, log-likelihood, first residuals.
GAMLSS = {
    gb.BoxCoxLSS(): (
        np.inf,
        [2.6997157, 0.4016939, -2.4550971, 0.5945956, 0.3748214, -1.3637284],
        -1084.05243,
        [-0.2004425, 0.9749100, -0.6314390],
    ),
    gb.BoxCoxTLSS(): (
        6,
        [2.6998057, 0.4013944, -2.4235021, 0.6042237, 0.5099165, -1.6320029, 2.0368765],
        -1171.36625,
        [-0.1949010, 0.9558088, -0.6168816],
    ),
}
LINEAR = {"mu": "y ~ bols(x)", "sigma": "~ bols(x)", "nu": "~ bols(x)"}


@pytest.mark.parametrize("family", GAMLSS, ids=repr)
def test_the_joint_fit_equals_gamlss(family):
    df, params, llf, residuals = GAMLSS[family]
    fit = gb.gam(LINEAR, children(df), family)
    assert_allclose(fit.params.sort_index(key=order), params, atol=2e-4)
    assert fit.llf == pytest.approx(llf, abs=1e-4)
    assert fit.aic == pytest.approx(2 * len(params) - 2 * llf, abs=1e-3)
    assert_allclose(fit.zscore().iloc[:3, 0], residuals, atol=1e-4)
    assert_allclose(fit.resid_quantile[:3], residuals, atol=1e-4)


def order(names):
    parameters = ["mu", "sigma", "nu", "tau"]
    return names.map(lambda n: 2 * parameters.index(n.split(":")[0]) + n.endswith("x"))


@pytest.mark.parametrize("family", GAMLSS, ids=repr)
def test_boosting_comes_near_gamlss(family):
    df, params, llf, _ = GAMLSS[family]
    fit = gb.gamboostlss(LINEAR, children(df), family, mstop=1500)
    assert llf - 0.05 < fit.llf <= llf + 1e-4
    assert_allclose(fit.params.sort_index(key=order)[:4], params[:4], atol=0.02)


# From gamlss, by sigma and nu: the density and the cdf at 13, and the 97th centile.
NORMAL = {
    (0.1, -1): (0.01646713, 0.98949187, 12.316475),
    (0.6, 1.5): (0.07577060, 0.65843807, 19.622792),
    (0.5, -1.2): (0.04251378, 0.70751248, 50.868190),
    (0.3, 0): (0.06978531, 0.80908993, 17.581077),
}
FOUR_DF = {
    (0.1, -1): (0.02674501, 0.95914925, 13.499234),
    (0.6, 1.5): (0.07171297, 0.62871086, 23.036435),
    (0.5, -1.2): (0.04069354, 0.72390130, 50.974376),
    (0.3, 0): (0.06208652, 0.78440613, 21.819710),
}


@pytest.mark.parametrize("parameters", NORMAL)
def test_the_distributions_are_cut_off_as_in_gamlss(parameters):
    normal, heavy = NORMAL[parameters], FOUR_DF[parameters]
    for tau, expected in (((), normal), ((4.0,), heavy)):
        law = BoxCox(*np.array([10, *parameters, *tau])[:, None])
        at = np.array([13.0])
        found = law.pdf(at), law.cdf(at), law.ppf(np.array([0.97]))
        assert_allclose(np.ravel(found), expected, rtol=1e-6)
        area = integrate.quad(lambda y, law=law: law.pdf(np.array([y]))[0], 0, 13)[0]
        assert area == pytest.approx(expected[1], abs=1e-6)


def test_a_centile_chart_is_drawn_against_age():
    data = children().assign(age=lambda d: 0.1 + 18 * d["x"] ** 3)
    for expression in ("log(age)", "I(age ** (1 / 3))"):
        fit = gb.gam({"mu": f"y ~ s({expression})"}, data, gb.BoxCoxLSS())
        (ax,) = fit.plot(q=[0.5, 0.97]).axes
        points, _, high = ax.lines
        assert ax.get_xlabel() == "age"
        assert_allclose(points.get_xdata(), data["age"], atol=0.01)
        expected = fit.quantile({"age": high.get_xdata()}, 0.97)
        assert_allclose(high.get_ydata(), expected.iloc[:, 0])


def test_z_scores_keep_their_digits_in_both_tails():
    fit = gb.gam({"mu": "y ~ bols(x)"}, children(), gb.BoxCoxLSS())
    mu, sigma, nu = fit.predict({"x": [0.5]}).iloc[0]
    z = np.array([-12, 0.5, 9])
    y = mu * (1 + nu * sigma * z) ** (1 / nu)
    assert_allclose(fit.zscore({"x": [0.5]}, y).iloc[0], z, atol=1e-3)


def test_what_a_box_cox_family_refuses():
    with pytest.raises(gb.DataError, match="'y' must be positive"):
        gb.gam(LINEAR, children().assign(y=lambda d: d["y"] - 15), gb.BoxCoxLSS())
    with pytest.raises(gb.FitError, match="need not be finite"):
        gb.gam(LINEAR, children(), gb.BoxCoxLSS()).predict(type="mean")

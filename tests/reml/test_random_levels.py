"""Random effects with few rows a level, against quadrature. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, logsumexp
from statsmodels.tools.numdiff import approx_hess

import gamboost as gb
from gamboost.sklearn import GAMBoostClassifier

FORMULA = "y ~ bols(x) + brandom(g)"
FAMILIES = {
    "logit": (gb.Binomial(), lambda f: stats.bernoulli(expit(f))),
    "probit": (gb.Binomial("probit"), lambda f: stats.bernoulli(stats.norm.cdf(f))),
    "poisson": (gb.Poisson(), lambda f: stats.poisson(np.exp(f - 1))),
}


def grouped(name, levels=300, size=4):
    rng = np.random.default_rng(0)
    g, x = np.arange(levels).repeat(size), rng.normal(size=levels * size)
    link = 0.7 * x - 1 + rng.normal(0, 1.2, levels)[g]
    return pd.DataFrame(
        {"g": g, "x": x, "y": FAMILIES[name][1](link).rvs(random_state=rng)}
    )


def mixed_model(data, distribution):
    """The intercept, slope and standard deviation, and their standard errors."""
    nodes, shares = np.polynomial.hermite_e.hermegauss(60)
    x, y = (data[name].to_numpy().reshape(-1, 4, 1) for name in "xy")

    def risk(theta):
        rows = distribution(theta[0] + theta[1] * x + theta[2] * nodes).logpmf(y)
        return -logsumexp(rows.sum(axis=1), axis=1, b=shares).sum()

    best = optimize.minimize(risk, [-1, 0.7, 1.2]).x
    return best, np.sqrt(np.linalg.inv(approx_hess(best, risk)).diagonal())


@pytest.mark.parametrize("name", FAMILIES)
def test_the_fit_is_that_of_a_mixed_model(name):
    (family, distribution), data = FAMILIES[name], grouped(name)
    best, errors = mixed_model(data, distribution)
    best[0] -= name == "poisson"
    fit = gb.gam(FORMULA, data, family)
    found = np.array([*fit.params, *fit.random_sd])
    assert (np.abs(found - best) < [0.25, 0.25, 0.5] * errors).all()
    assert_allclose(fit.bse, errors[:2], rtol=0.04)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_predictions_give_the_events_seen_on_each_side(name, tmp_path):
    data = grouped(name).assign(x=lambda d: d["x"] > 0)
    gb.gam(FORMULA, data, FAMILIES[name][0]).confint(B=50).save(tmp_path / "bands")
    bands = gb.load(tmp_path / "bands")
    for found in (bands.predict(data)["estimate"], bands.results.predict(data)):
        assert_allclose(*(v.groupby(data["x"]).sum() for v in (found, data["y"])), 1e-2)
    total = bands.compare(data, data.assign(x=False), total=True)["estimate"].item()
    share = data.groupby("x")["y"].mean().diff().iloc[1]
    assert total == pytest.approx(share * data["x"].sum(), rel=0.15)


def test_a_level_with_many_events_lies_inside_its_band():
    bands = gb.gam(FORMULA, grouped("poisson"), "poisson").confint()
    top = bands.effect("g").nlargest(5, "estimate")
    assert_allclose(top["estimate"], (top["lower"] + top["upper"]) / 2, atol=0.15)


def test_levels_without_an_effect_are_seldom_significant():
    rejected, g = 0, np.arange(100).repeat(2)
    for seed in range(100):
        x, noise = np.random.default_rng(seed).logistic(size=(2, 200))
        fit = gb.gam(FORMULA, {"g": g, "x": x, "y": x / 2 > noise}, "binomial")
        rejected += fit.term_tests()["pvalue"].iloc[1] < 0.01
    assert rejected <= 2


@pytest.mark.parametrize("term", ["brandom(row, lam=100)", "brandom(row, by=few)"])
def test_overdispersion_that_a_random_effect_cannot_carry_is_kept(term):
    rng = np.random.default_rng(0)
    data = {"y": rng.negative_binomial(2, 0.1, 400), "row": np.arange(400)}
    fit = gb.gam(f"y ~ {term}", data | {"few": 1.0 * (data["row"] < 20)}, "poisson")
    assert fit.scale > 5  # the variance is ten times the mean


def test_a_shape_holds_beside_averaged_levels():
    formula = "y ~ bmono(x, constraint='concave') + brandom(g)"
    fit = gb.gam(formula, grouped("logit"), "binomial")
    curve = fit.effect("x", newdata={"x": np.linspace(-2, 2, 50)})["estimate"]
    assert np.diff(curve, 2).max() < 1e-8
    assert np.ptp(curve) == pytest.approx(4 * 0.7, rel=0.2)


def test_a_level_of_weight_0_is_predicted_as_a_new_one():
    data = grouped("poisson")
    fit = gb.gam(FORMULA, data, "poisson", weights=data["g"] > 0)
    found = fit.get_prediction({"x": [0, 0], "g": [0, 1]})
    assert found.predicted_mean[0] == pytest.approx(np.exp(fit.params["Intercept"]))
    width = np.diff(np.log(found.conf_int()))[1] / (2 * 1.96)
    assert found.se_mean[1] == pytest.approx(found.predicted_mean[1] * width, rel=0.05)


def test_the_classifier_decides_by_its_probabilities():
    data = grouped("logit")
    model = GAMBoostClassifier(FORMULA, method="joint").fit(data[["x", "g"]], data["y"])
    scores = model.decision_function(data[["x", "g"]])
    assert_allclose(expit(scores), model.predict_proba(data[["x", "g"]])[:, 1])

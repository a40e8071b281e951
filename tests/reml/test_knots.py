"""Knots that the joint fit moves, and those that it leaves. Simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamboost as gb

DOSES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000])


@pytest.mark.parametrize(
    "term",
    [
        "bmono(x)",
        "bbs(x)",
        "s(x, k=12)",
        "bbs(x, boundary_constraints=True)",
        "bbs(x, by=one)",
    ],
)
def test_doses_on_a_log_scale(term):
    rng = np.random.default_rng(0)
    x, truth = DOSES.repeat(30), DOSES / (DOSES + 0.3)
    data = {"x": x, "y": rng.normal(truth.repeat(30), 0.1), "one": np.ones(len(x))}
    assert_allclose(gb.gam(f"y ~ {term}", data).fittedvalues[::30], truth, atol=0.06)


@pytest.mark.parametrize("far", [35, 100, 9999, -500])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_one_far_value(far, family):
    rng = np.random.default_rng(0)
    x = 10 * rng.random(500)
    f, x[0] = 2 + np.sin(2 * x), far
    y = rng.normal(f, 0.3) if family == "gaussian" else rng.poisson(np.exp(f))
    fit = gb.gam("y ~ bbs(x)", {"x": x, "y": y}, family)
    assert np.sqrt(np.mean((fit.predict(type="link") - f)[1:] ** 2)) < 0.15


def test_a_radial_surface_beside_a_far_point():
    rng = np.random.default_rng(0)
    x, w = rng.random((2, 200))
    f, x[0] = np.sin(6 * x), 100
    fit = gb.gam("y ~ brad(x, w)", {"x": x, "w": w, "y": rng.normal(f, 0.3)})
    assert np.sqrt(np.mean((fit.fittedvalues - f)[1:] ** 2)) < 0.12


@pytest.mark.parametrize(("option", "count"), [("knots=8", 10), ("lam=3", 22)])
def test_given_knots_stay_even(option, count):
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=500)
    fit = gb.gam(f"y ~ bbs(x, {option})", {"x": x, "y": rng.normal(np.log(x), 0.3)})
    assert_allclose(fit.knots("x"), np.linspace(x.min(), x.max(), count))


@pytest.mark.parametrize("term", ["bbs(time)", "bmono(time, constraint='none')"])
def test_a_harmless_exposure_takes_nothing_of_many_seasons(term):
    rng, time = np.random.default_rng(0), np.arange(15 * 100)
    winter = np.cos(2 * np.pi * time / 100)
    data = {
        "time": time,
        "x": rng.normal(winter, 0.7),
        "y": rng.poisson(np.exp(3 + 0.3 * winter)),
    }
    formula = f"y ~ bols(x) + {term}"
    for fit in (
        gb.gam(formula, data, "poisson"),
        gb.gamboost(formula, data, "poisson", mstop=1).refit(),
    ):
        assert abs(fit.params["x"]) < 0.03  # with 20 knots it is 0.15

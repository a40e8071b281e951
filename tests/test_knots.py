"""Knots that the joint fit moves, and those that it leaves. Simulated data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamboost as gb

DOSES = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000])


@pytest.mark.parametrize(
    "term", ["bmono(x)", "bbs(x)", "bbs(x, knots=8)", "bbs(x, by=one)"]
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


@pytest.mark.parametrize("seed", range(5))
def test_adequate_knots_stay_even(seed):
    rng = np.random.default_rng(seed)
    x = rng.gamma(4, size=500)
    fit = gb.gam("y ~ bbs(x)", {"x": x, "y": rng.normal(np.sin(x), 0.3)})
    assert_allclose(fit.knots("x"), np.linspace(x.min(), x.max(), 22))


def test_knots_move_by_degrees():
    rng = np.random.default_rng(0)
    x = 10 * rng.random(300)
    y, middles = rng.normal(np.sin(2 * x), 0.3), []
    for far in np.linspace(25, 31, 80):
        x[0] = far
        middles.append(gb.gam("y ~ bbs(x)", {"x": x, "y": y}).knots("x")[11] / far)
    assert middles[0] == pytest.approx(11 / 21, abs=0.01)
    assert middles[-1] < 0.25
    assert np.abs(np.diff(middles)).max() < 0.1


def test_a_radial_surface_beside_a_far_point():
    rng = np.random.default_rng(0)
    x, w = rng.random((2, 200))
    f, x[0] = np.sin(6 * x), 100
    fit = gb.gam("y ~ brad(x, w)", {"x": x, "w": w, "y": rng.normal(f, 0.3)})
    assert np.sqrt(np.mean((fit.fittedvalues - f)[1:] ** 2)) < 0.12

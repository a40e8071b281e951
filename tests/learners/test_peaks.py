"""Peaks, valleys and curves through given points, on simulated data."""

import numpy as np
import pandas as pd
import pytest
import quadprog
from numpy.testing import assert_allclose

import gamboost as gb

FINE = {"x": np.linspace(0, 1, 2001)}


@pytest.fixture(scope="module")
def data():
    """Two humps, so that every shape binds."""
    rng = np.random.default_rng(0)
    x = np.r_[0, 1, rng.random(298)]
    y = np.exp(-(((x - 0.3) / 0.1) ** 2)) + 0.6 * np.exp(-(((x - 0.75) / 0.08) ** 2))
    return pd.DataFrame({"x": x, "y": rng.normal(y, 0.2), "z": rng.random(300)})


def is_peak(values):
    steps, top = np.diff(values), np.argmax(values)
    return steps[:top].min(initial=0) > -1e-8 and steps[top:].max(initial=0) < 1e-8


def test_the_place_is_the_best_of_all_quadratic_programmes(data):
    fit = gb.gam("y ~ bmono(x, constraint='peak', lam=0.5)", data)
    B, D = fit.design("x").to_numpy(), np.diff(np.eye(24), axis=0)
    G = B.T @ B + 0.5 * np.diff(D, axis=0).T @ np.diff(D, axis=0)
    tries = [
        quadprog.solve_qp(
            G, B.T @ data.y, D.T * np.where(np.arange(23) < m, 1, -1), np.zeros(23)
        )
        for m in range(24)
    ]
    best = min(tries, key=lambda found: found[1])[0]
    assert_allclose(fit.predict(), B @ best, atol=1e-7)


@pytest.mark.parametrize(
    ("fitter", "term"),
    [
        ("gam", "s(x, constraint='{}')"),
        ("gam", "s(x, constraint='{}', at=0.41)"),
        ("gam", "bmono(x, constraint='{}', at=0.41, knots=[0.1, 0.41, 0.5], degree=2)"),
        ("gamboost", "bmono(x, constraint='{}', at=0.41)"),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_shape_holds_between_and_beyond_the_data(fitter, term, sign, data):
    formula = f"I({sign} * y) ~ " + term.format("peak" if sign > 0 else "valley")
    options = {"mstop": 100} if fitter == "gamboost" else {}
    fit = getattr(gb, fitter)(formula, data, **options)
    x = np.linspace(-0.5, 1.5, 4001)
    with pytest.warns(gb.GamboostWarning, match="extrapolated"):
        curve = sign * fit.predict({"x": x}).to_numpy()
    assert is_peak(curve)
    assert np.ptp(curve) > 0.3
    if "at=" in term:
        assert curve[1820] > curve.max() - 1e-8


def test_a_cyclic_curve_has_one_peak_and_one_valley(data):
    shifted = data.assign(x=(data.x + 0.72) % 1)
    fit = gb.gam("y ~ s(x, bs='cc', boundary_knots=(0, 1), constraint='peak')", shifted)
    curve = fit.predict(FINE).to_numpy()[:-1]
    assert is_peak(np.roll(curve, -curve.argmin()))
    assert abs(FINE["x"][curve.argmax()] - 0.02) < 0.02


def test_each_level_has_its_own_place(data):
    both = pd.concat([data.assign(g="a"), data.assign(g="b", x=1 - data.x)])
    fit = gb.gam("y ~ g + s(x, by=g, constraint='peak')", both)
    for level, place in (("a", 0.3), ("b", 0.7)):
        curve = fit.predict(FINE | {"g": [level] * 2001}).to_numpy()
        assert is_peak(curve)
        assert abs(FINE["x"][curve.argmax()] - place) < 0.02


def test_a_margin_and_an_ordered_factor_can_peak(data):
    fit = gb.gam("y ~ te(x, z, constraint=('peak', 'none'), k=(12, 4))", data)
    for z in (0.1, 0.53, 0.9):
        assert is_peak(fit.predict(FINE | {"z": np.full(2001, z)}).to_numpy())
    steps = data.assign(x=(8 * data.x).round())
    for at, top in (("", 2), (", at=6", 6)):
        fit = gb.gam(f"y ~ bmono(ordered(x), constraint='peak'{at})", steps)
        values = fit.effect(0)["estimate"].to_numpy()
        assert is_peak(values)
        assert values[top] > values.max() - 1e-8


def test_the_band_does_not_flare_where_a_species_is_absent():
    rng = np.random.default_rng(0)
    x = rng.random(300)
    counts = rng.poisson(20 * np.exp(-(((x - 0.3) / 0.07) ** 2)))
    fit = gb.gam("n ~ s(x, constraint='peak')", {"x": x, "n": counts}, "poisson")
    band = fit.confint(B=200).effect("x").query("x > 0.4")
    assert band["upper"].diff().max() < 1e-9
    assert (band["lower"] <= band["estimate"]).all()


@pytest.mark.parametrize("term", ["s(x, {})", "g + bmono(z) + s(x, by=g, {})"])
def test_nor_do_the_limits_of_predictions(term):
    def mean(x):
        return 20 * np.exp(-(((x - 0.5) / 0.08) ** 2))

    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((600, 2)), columns=["x", "z"])
    data = data.assign(g=rng.choice(list("ab"), 600), n=rng.poisson(mean(data["x"])))
    fit = gb.gam("n ~ " + term.format("constraint='peak'"), data, "poisson")
    new = pd.DataFrame({"x": np.linspace(0.02, 0.98, 49), "z": 0.5, "g": "b"})
    bands, far, truth = fit.confint(), abs(new["x"] - 0.5) > 0.25, mean(new["x"])
    for limits in (bands.predict(new).iloc[:, 1:], fit.get_prediction(new).conf_int()):
        lower, upper = np.transpose(np.asarray(limits))
        assert upper[far].max() < truth.max() / 2
        assert np.mean((lower <= truth) & (truth <= upper)) > 0.85
    assert bands.compare(new, new.assign(x=0.5), how="ratio")["upper"][far].max() < 0.5
    at = {"z": [0.5], "g": ["b"]}
    place = bands.crossing("x", 10, type="response", at=at)
    assert_allclose(place, 0.5 - 0.08 * np.sqrt(np.log(2)), atol=0.02)


@pytest.mark.parametrize("fitter", ["gam", "gamboost"])
@pytest.mark.parametrize(
    ("options", "points"),
    [
        ("constraint='increasing'", [(-0.2, 0)]),
        ("constraint='increasing+concave'", [(0, 0.1), (1, 0.6)]),
        ("constraint='increasing'", [(0.2, 0.4), (0.6, 0.4), (1.1, 2)]),
        ("constraint='peak', at=0.3", [(0, 0), (1, 0)]),
        ("bs='cc'", [(0.25, 1)]),
    ],
)
def test_a_curve_passes_through_its_points(fitter, options, points, data):
    more = {"mstop": 50} if fitter == "gamboost" else {}
    formula = f"y ~ 0 + s(x, {options}, through={points})"
    fit, (x, y) = getattr(gb, fitter)(formula, data, **more), np.transpose(points)
    assert_allclose(fit.predict({"x": x}), y, atol=1e-8)
    band = fit.confint(B=20).effect("x", {"x": x})
    assert_allclose(band[["estimate", "lower", "upper"]].T, [y] * 3, atol=1e-8)
    if "bs" not in options:
        assert is_peak(fit.predict(FINE).to_numpy())


def test_through_one_point_is_least_squares_under_an_equation(data):
    fit = gb.gam("y ~ 0 + bbs(x, through=(0.5, 1), lam=3)", data)
    B, row = (fit.design("x", rows).to_numpy() for rows in (None, {"x": [0.5]}))
    D = np.diff(np.eye(24), 2, axis=0)
    G = B.T @ B + 3 * D.T @ D
    best = quadprog.solve_qp(G, B.T @ data.y, row.T.copy(), np.ones(1), meq=1)[0]
    assert_allclose(fit.coef("x"), best, atol=1e-7)


@pytest.mark.parametrize("fitter", ["gam", "gamboost"])
def test_with_an_intercept_a_point_only_sets_the_level(fitter, data):
    more = {"mstop": 3000, "nu": 1} if fitter == "gamboost" else {}
    line = data.assign(y=5 + 2 * data.x)
    fit = getattr(gb, fitter)("y ~ bbs(x, through=(0.5, 3))", line, **more)
    assert_allclose(fit.params["Intercept"], 3, atol=1e-3)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, constraint='peak')", "Give at="),
        ("s(x, constraint='peak', at=2)", "inside the boundary"),
        ("s(x, at=0.5)", "peak"),
        ("s(x, constraint='peak+increasing')", "Keep one"),
        ("s(x, bs='mpi', through=[(0, 1), (1, 0)])", "no curve with this shape"),
        ("s(x, constraint='valley', through=[(0, 0), (0.5, 1), (1, 0)])", "no curve"),
        ("s(x, through=[(0, 1), (0, 2)])", "different places"),
        ("te(x, z, through=(0, 0))", "one variable"),
    ],
)
def test_impossible_wishes_are_refused(term, message, data):
    with pytest.raises(gb.FormulaError, match=message):
        gb.gamboost(f"y ~ {term}", data, mstop=1)

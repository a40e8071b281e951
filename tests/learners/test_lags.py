"""Distributed lags, against explicit sums over the lag columns. Simulated data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import gamboost as gb

NAN = np.nan
COLUMNS = [f"x_lag{lag}" for lag in range(8)]
SHARES = 0.6 ** np.arange(8)


@pytest.fixture
def days():
    rng = np.random.default_rng(0)
    data = gb.lags(
        {"x": rng.random(1200), "g": rng.choice(list("ab"), 1200)}, "x", 7
    ).dropna()
    return data.assign(y=rng.normal(data[COLUMNS] ** 2 @ SHARES, 0.2))


def boosted(formula, data):
    return gb.gamboost(formula, data, mstop=300)


def test_lags_respect_gaps_groups_and_the_order_of_rows():
    dates = pd.to_datetime(
        ["2020-03-30", "2020-03-28", "2020-03-29", "2020-04-01", "2020-03-29"]
    )
    data = pd.DataFrame(
        {
            "t": dates.tz_localize("Europe/Rome"),
            "city": list("aaaab"),
            "x": [3, 1, 2, 5, 9],
        },
        index=list("vvwxy"),
    )
    lagged = gb.lags(data, "x", 2, time="t", within="city")
    assert_allclose(
        lagged[["x_lag1", "x_lag2"]].T, [[2, NAN, 1, NAN, NAN], [1, NAN, NAN, 3, NAN]]
    )
    assert lagged[list(data)].equals(data)
    assert_allclose(gb.lags(data, "x", 1, within="city")["x_lag1"], [NAN, 3, 1, 2, NAN])
    with pytest.raises(gb.DataError, match="within="):
        gb.lags(data, "x", 1, time="t")


@pytest.mark.parametrize("step", ["MS", "YS", "7D", "3h"])
def test_the_step_is_found(step):
    times = pd.date_range("2020-01-01", periods=5, freq=step).delete(3)
    lagged = gb.lags({"t": times, "x": [0, 1, 2, 4]}, "x", 1, time="t")
    assert_allclose(lagged["x_lag1"], [NAN, 0, 1, NAN])


def test_a_given_step_and_uneven_times():
    data = {"t": [0, 2, 5], "x": [1, 2, 3]}
    assert_allclose(gb.lags(data, "x", 2, time="t", step=1)["x_lag2"], [NAN, 1, NAN])
    with pytest.raises(gb.DataError, match="not whole steps"):
        gb.lags(data, "x", 1, time="t")


def test_without_a_penalty_a_linear_lag_is_least_squares(days):
    ols = sm.OLS(days["y"], sm.add_constant(days[COLUMNS])).fit()
    fit = gb.gam("y ~ blag(x, 7, linear=True, lam=0)", days)
    unit = {"newdata": {"x": [3]}, "reference": {"x": 2}}
    assert_allclose(fit.fittedvalues, ols.fittedvalues)
    assert_allclose(fit.coef("x"), ols.params[COLUMNS])
    assert_allclose(
        fit.effect("x", lag="each", **unit)["estimate"], ols.params[COLUMNS]
    )
    total = ols.t_test([0] + [1] * 8).conf_int()[0]
    assert_allclose(fit.confint().effect("x", **unit).iloc[0, 2:], total, atol=0.015)


@pytest.mark.parametrize("fitter", [gb.gam, boosted])
def test_a_prediction_is_the_sum_over_its_lags(days, fitter):
    res, row = fitter("y ~ blag(x, 7, knots=4)", days), days[:1]
    each = res.effect(
        "x", {"x": row[COLUMNS].iloc[0]}, reference={"x": 0.5}, lag="each"
    )
    assert each["lag"].tolist() == list(range(8)) * 8
    table = each["estimate"].to_numpy().reshape(8, 8)
    change = res.compare(row, row.assign(**dict.fromkeys(COLUMNS, 0.5)))
    assert np.trace(table) == pytest.approx(change["estimate"].item())
    summed = res.effect("x", {"x": row[COLUMNS].iloc[0]}, reference={"x": 0.5})
    assert_allclose(summed["estimate"], table.sum(axis=1))
    assert_allclose(
        summed["estimate"], SHARES.sum() * (summed["x"] ** 2 - 0.25), atol=0.2
    )
    ends = res.effect("x", {"x": [0.6 - 1e-6, 0.6 + 1e-6]})["estimate"]
    slope = res.effect("x", {"x": [0.6]}, derivative=1)["estimate"].item()
    assert slope == pytest.approx(ends.diff()[1] / 2e-6)


@pytest.mark.filterwarnings("ignore:.*outside the boundary")
@pytest.mark.parametrize("fitter", [gb.gam, boosted])
@pytest.mark.parametrize(
    "options",
    [
        "linear=True, constraint='positive'",
        "knots=3, constraint='increasing'",
        "knots=3, constraint='positive'",
    ],
)
def test_shapes_hold_against_the_data(days, fitter, options):
    days["y"] += days["x_lag3"] - 2 * days["x_lag6"] - np.sin(9 * days["x_lag0"])
    res = fitter(f"y ~ blag(x, 7, {options}, lag_constraint='decreasing')", days)
    low = days[COLUMNS].min().min()
    each = res.effect(
        "x", {"x": np.linspace(low, 1.5, 50)}, reference={"x": low}, lag="each"
    )
    table = each["estimate"].to_numpy().reshape(50, 8)
    assert table.max() > 0.2
    assert table.min() > -1e-8
    assert np.diff(table).max() < 1e-8
    if options != "knots=3, constraint='positive'":
        assert np.diff(table, axis=0).min() > -1e-8
        assert np.diff(np.diff(table, axis=0)).max() < 1e-8


def test_a_lag_by_group_saves_and_plots(days, tmp_path):
    fit = gb.gam("y ~ blag(x, 7, knots=2) + blag(x, 7, knots=2, by=g)", days)
    fit.confint(B=30).save(tmp_path / "file")
    bands = gb.load(tmp_path / "file")
    assert bands.results.predict(days).equals(fit.predict(days))
    cumulative = bands.plot("x").axes[0]
    assert_allclose(cumulative.lines[-1].get_xydata(), fit.effect(0))
    curve = bands.plot(0, lag="each", newdata={"x": [0.9]}, reference={"x": 0.1}).axes[
        0
    ]
    expected = fit.effect(0, {"x": [0.9]}, reference={"x": 0.1}, lag="each")
    assert_allclose(curve.lines[-1].get_xydata(), expected[["lag", "estimate"]])
    assert fit.plot(0, lag="each").axes[0].get_ylabel() == "lag"


def test_mistakes(days):
    with pytest.raises(gb.FormulaError, match=r"x_lag8.*gb\.lags"):
        gb.gam("y ~ blag(x, 9)", days)
    with pytest.raises(gb.FormulaError, match="the longest lag"):
        gb.gam("y ~ blag(x)", days)
    with pytest.raises(gb.DataError, match=r"gb\.lags after changing"):
        gb.gam("y ~ blag(x, 2, linear=True)", days).compare(days, days.assign(x=0))


@pytest.mark.parametrize("seed", range(4))
def test_a_sign_against_a_reference_keeps_an_effect_that_is_nearly_a_line(seed):
    rng = np.random.default_rng(seed)
    data = gb.lags({"x": rng.gamma(4, 2, 1500)}, "x", 7).dropna()
    data["y"] = rng.normal((data[COLUMNS] - 3).clip(lower=0) @ SHARES, 10)
    fit = gb.gam("y ~ blag(x, 7, constraint='positive', reference=3)", data)
    found = fit.effect("x", {"x": [15]}, reference={"x": 3})["estimate"].item()
    assert found == pytest.approx(12 * SHARES.sum(), rel=0.2)
    grid = {"x": np.linspace(data["x"].min(), data["x"].max(), 2001)}
    each = fit.effect("x", grid, reference={"x": 3}, lag="each")
    assert each["estimate"].min() > -1e-8


def test_a_sign_against_the_lowest_value_allows_a_line(days):
    days["y"] = days[COLUMNS].sum(axis=1)
    fit = gb.gam("y ~ blag(x, 7, constraint='positive', lam=1)", days)
    assert_allclose(fit.fittedvalues, days["y"], atol=1e-6)


WEEKS = {
    "t": pd.to_datetime(["2020-01-01", "2020-01-08", "2020-01-22"]),
    "x": [1, 2, 4],
}


@pytest.mark.parametrize(
    "step", [7, np.int64(7), "7D", "W", np.timedelta64(7, "D"), pd.Timedelta(weeks=1)]
)
def test_ways_to_write_a_step(step):
    lagged = gb.lags(WEEKS, pd.Index(["x"]), 2, time="t", step=step)
    assert_allclose(lagged[["x_lag1", "x_lag2"]].T, [[NAN, 1, NAN], [NAN, NAN, 2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 7}, "Name its column in time="),
        ({"time": "t", "step": pd.DateOffset(months=1)}, "For months or years"),
        ({"time": "t", "step": "1s"}, "every lag would be missing"),
    ],
)
def test_steps_that_make_no_sense(options, message):
    with pytest.raises(gb.DataError, match=message):
        gb.lags(WEEKS, "x", 2, **options)

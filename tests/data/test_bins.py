"""Binned covariates: the same fit as of the rounded table, with a bounded error."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gamboost as gb
from gamboost.data.bins import Binned

FITTERS = pytest.mark.parametrize(
    "fit", [partial(gb.gamboost, mstop=60), gb.gam], ids=["boosted", "joint"]
)


@pytest.fixture
def many():
    """Simulated rows, with a skewed covariate and a gap in another."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.lognormal(size=30_000), "b": rng.random(30_000)})
    data["b"] += data["b"] > 0.5
    data["count"] = rng.poisson(np.exp(np.tanh(data["a"]) + np.sin(3 * data["b"])))
    return data


@pytest.mark.parametrize("bins", [16, 256, 257, 5000])
def test_a_value_goes_to_its_nearest_bin(many, bins):
    for x in many[["a", "b"]].to_numpy().T.copy():
        binned = Binned.of(x, bins)
        assert len(binned.values) <= bins
        nearest = np.abs(x[:500, None] - binned.values).min(axis=1)
        assert_allclose(np.abs(binned - x)[:500], nearest)
        assert np.abs(binned - x).max() <= np.ptp(x) / (bins - 2)


@FITTERS
@pytest.mark.parametrize(
    "terms",
    [
        "bmono(x1) + bbs(doy, cyclic=True) + bols(x3) + bols(g)",
        "bbs(x1, x2, knots=4, df=6) + bbs(hour, by=x3) + brandom(id)",
        "bbs(x1, by=g, df=8) + bols(g) %X% bbs(x2, knots=4, df=10) + bmono(grade)",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no curve for the first level")
def test_enough_bins_change_nothing(train, inside, fit, terms):
    exact = fit(f"count ~ {terms}", train, "poisson")
    binned = fit(f"count ~ {terms}", train, "poisson", bins=600)
    assert_allclose(binned.predict(), exact.predict(), rtol=1e-6)
    assert_allclose(binned.predict(inside), exact.predict(inside), rtol=1e-6)


@FITTERS
def test_a_binned_fit_is_close_keeps_its_shape_and_is_saved(many, fit, tmp_path):
    formula = "count ~ bmono(a) + bbs(b)"
    exact = fit(formula, many, "poisson")
    binned = fit(formula, many, "poisson", bins=256)
    gap = binned.predict(many, type="link") - exact.predict(many, type="link")
    assert 0 < gap.std() < 0.003
    grid = {"a": np.linspace(many["a"].min(), many["a"].max(), 5000)}
    assert np.diff(binned.effect("a", newdata=grid)["estimate"]).min() > -1e-9

    binned.save(tmp_path / "model", data=True)
    opened = gb.load(tmp_path / "model")
    assert_allclose(opened.predict(), binned.predict())
    bands = [own.confint(B=50).effect("b") for own in (opened, binned)]
    assert_allclose(bands[0]["upper"], bands[1]["upper"], atol=1e-6)


def test_the_response_offset_and_weights_are_never_binned(train):
    res = gb.gam("y ~ bols(g) + offset(x2)", train, var_weights="x1", bins=16)
    left, weights = train["y"] - train["x2"], train["x1"]
    means = (left * weights).groupby(train["g"]).sum() / weights.groupby(
        train["g"]
    ).sum()
    assert_allclose(res.predict(), train["g"].map(means) + train["x2"])


@pytest.mark.parametrize("bins", [0, 3, 2.5, 10**6])
def test_an_unusable_number_of_bins_is_refused(train, bins):
    with pytest.raises(gb.FitError, match="bins"):
        gb.gam("y ~ bbs(x1)", train, bins=bins)


def test_a_cycle_is_not_blurred():
    t = np.arange(5000.0)
    data, ends = {"t": t, "y": np.sin(t * np.pi / 12)}, "boundary_knots=(0, 24)"
    with pytest.raises(gb.DataError, match="'t' runs through many periods"):
        gb.gam(f"y ~ bbs(t, cyclic=True, {ends})", data, bins=256)
    fit = gb.gam(f"y ~ bbs(I(t %% 24), cyclic=True, {ends})", data, bins=256)
    assert fit.predict({"t": [6]}).item() == pytest.approx(1, abs=0.01)

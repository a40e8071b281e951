"""The meta-analysis of an effect. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gamboost as gb

GRID = np.linspace(1, 5, 9)


def studies(term, truth, count=8, spread=0.2, fitter=gb.gam):
    rng, fits = np.random.default_rng(0), {}
    for k, size in enumerate(rng.normal(1, spread, count)):
        x = rng.uniform(k / 8, 5.2 + k / 8, 150 + 40 * k)
        data = {"x": x, "y": rng.normal(size * truth(x), 0.7)}
        fits[f"study {k}"] = fitter(f"y ~ {term}", data)
    return fits


@pytest.fixture(scope="module")
def waves():
    return studies("s(x)", np.sin)


def test_lines_give_the_classical_reml_meta_analysis():
    fits = studies("x", lambda x: x / 2)
    y, v = np.transpose([[f.params["x"], f.bse["x"] ** 2] for f in fits.values()])

    def criterion(tau):
        w = 1 / (v + tau**2)
        return (
            w @ (y - np.average(y, weights=w)) ** 2 + np.log(w.sum()) - np.log(w).sum()
        )

    tau = optimize.minimize_scalar(criterion, bounds=(0, 1)).x
    w = 1 / (v + tau**2)
    mean, q = (
        np.average(y, weights=w),
        (y - np.average(y, weights=1 / v)) ** 2 @ (1 / v),
    )
    pooled = gb.pool(fits, "x", {"x": [3]}, reference=2)
    assert pooled.effect()["estimate"].item() == pytest.approx(mean, abs=1e-4)
    expected = [q, 7, stats.chi2.sf(q, 7), 1 - 7 / q, tau]
    assert_allclose(pooled.heterogeneity, expected, rtol=2e-3)
    shrunken = mean + tau**2 * w[0] * (y[0] - mean)
    assert pooled.effect(study="study 0")["estimate"].item() == pytest.approx(
        shrunken, abs=1e-4
    )
    reach = (pooled.effect()["upper"].item() - mean) * np.sqrt(w.sum())
    assert 1.96 < reach < stats.t.ppf(0.975, 7) + 1e-3


def test_curves_on_other_knots_and_ranges_give_the_common_one(waves):
    pooled = gb.pool(waves, "x", {"x": GRID}, reference=3)
    table, truth = pooled.effect(), np.sin(GRID) - np.sin(3)
    assert (table["lower"] <= truth).all()
    assert (truth <= table["upper"]).all()
    assert (table["upper"] - table["lower"]).max() < 0.6
    lower, upper = pooled.extremum("min").iloc[0, 1:]
    assert 4.4 < lower < 1.5 * np.pi < upper


@pytest.mark.parametrize("saved", ["fit", "bands"])
def test_files_without_their_rows_give_the_same(waves, saved, tmp_path):
    for name, fit in waves.items():
        (fit if saved == "fit" else fit.confint(B=20)).save(tmp_path / name)
    loaded = {name: gb.load(tmp_path / name) for name in waves}
    pd.testing.assert_frame_equal(
        *(gb.pool(fits, "x").effect() for fits in (waves, loaded))
    )


@pytest.mark.parametrize(
    ("term", "order", "sign"),
    [
        ("bmono(x)", 1, 1),
        ("bmono(I(-x))", 1, -1),
        ("bmono(x, constraint='convex')", 2, 1),
    ],
)
def test_a_shape_that_all_have_holds(term, order, sign):
    pooled = gb.pool(studies(term, lambda x: 0.3 * np.sin(2 * x), 4), "x")
    for study in (None, "study 1"):
        table = pooled.effect(study=study)
        assert (sign * np.diff(table["estimate"], order)).min() > -1e-8
        assert (table["lower"] <= table["estimate"]).all()


def test_a_peak_that_all_have_holds():
    fits = studies(
        "s(x, constraint='peak')", lambda x: np.cos(3 * x) - (x - 3) ** 2 / 4, 4
    )
    slopes = np.diff(gb.pool(fits, "x").effect()["estimate"])
    assert np.count_nonzero(np.diff(np.sign(slopes[np.abs(slopes) > 1e-7]))) == 1


def test_levels_of_a_factor_are_pooled():
    rng, arm = np.random.default_rng(0), np.tile(["a", "b", "c"], 200)
    fits = [
        gb.gam("y ~ arm", {"arm": arm, "y": rng.normal(arm == "c")}) for _ in range(5)
    ]
    pooled = gb.pool(fits, "arm")
    means = np.mean([fit.params[1:] for fit in fits], axis=0)
    assert_allclose(pooled.effect()["estimate"], [0, *means], atol=0.01)
    assert pooled.plot().axes[0].get_xlabel() == "arm"


def test_the_summary_and_the_plot_show_the_studies(waves):
    pooled = gb.pool(waves, "x", reference={"x": 3})
    assert all(
        words in str(pooled.summary()) for words in ("I-squared", "study 7", "x = 3")
    )
    assert len(pooled.plot().axes[0].lines) == len(waves) + 2


def test_what_cannot_be_pooled_is_refused(waves):
    first, data = waves["study 0"], {"x": GRID, "z": GRID**2, "y": np.arange(9)}
    with pytest.raises(gb.FitError, match="two or more"):
        gb.pool([first], "x")
    with pytest.raises(gb.FitError, match="differ in their scale"):
        gb.pool([first, gb.gam("y ~ x", data, "poisson")], "x")
    with pytest.raises(gb.FitError, match=r"study 1.*no term or variable 'x'"):
        gb.pool([first, gb.gam("y ~ z", data)], "x")
    with pytest.raises(gb.FitError, match="no study 'Rome'"):
        gb.pool(waves, "x").effect(study="Rome")

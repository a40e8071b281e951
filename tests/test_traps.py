"""Formulas whose spelling must not matter, or that deserve a word. Simulated data."""

import csv
import io
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from obvious import cox

import gamboost as gb


@pytest.mark.parametrize(
    "product", ["bols(g, by=sex)", "bols(sex, by=g)", "bols(g) %X% bols(sex)"]
)
def test_a_factors_test_does_not_depend_on_the_spelling_of_its_interaction(
    train, product
):
    theirs = smf.ols("y ~ g * sex", train).fit().wald_test_terms(scalar=True).table
    ours = gb.gam(f"y ~ bols(g) + bols(sex) + {product}", train).term_tests()
    assert_allclose(ours["pvalue"], theirs["pvalue"][1:].astype(float), rtol=1e-6)


@pytest.mark.parametrize("unit", ["z / 1000", "32 + 1.8 * z"])
def test_a_product_does_not_depend_on_a_unit(train, unit):
    plain, other = (gb.gam(f"y ~ bols(I({z})) %X% bbs(x1)", train) for z in ("z", unit))
    assert_allclose(other.fittedvalues, plain.fittedvalues, atol=1e-5)


def test_a_term_with_two_penalties_of_one_name(train):
    fit = gb.gam("y ~ bols(x1, intercept=False, df=1) %X% brandom(id)", train)
    assert len(fit.lam) == 2
    assert "brandom" in str(fit.summary())


def test_one_vast_hazard_does_not_wipe_out_earlier_risk_sets():
    rng = np.random.default_rng(0)
    start, x = np.repeat(np.arange(5.0), 30), rng.normal(size=150)
    stop, event, x[-1] = start + rng.random(150), rng.random(150) < 0.5, 80
    data = {"start": start, "stop": stop, "event": event | (x == 80), "x": x}
    fit = gb.gamboost(
        "Surv(start, stop, event) ~ bols(x)", data, "cox", offset="x", mstop=0
    )
    parts = (
        cox(stop[rows], 1.0 * data["event"][rows], np.ones(30), x[rows])[0]
        for rows in np.arange(150).reshape(5, 30)
    )
    assert_allclose([-fit.llf, fit.risk[0]], sum(parts))


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        (
            "Surv(time, event) ~ bbs(time, by=z)",
            "cox",
            "'time' is part of the response",
        ),
        ("Surv(time, event) ~ bols(log(time))", "weibull", "part of the response"),
        ("events ~ bbs(x1) + offset(years)", "poisson", "pass it as exposure="),
        ("y ~ bbs(x1) + brandom(row)", None, "a level for nearly every row"),
    ],
)
def test_a_trap_warns(train, formula, family, message):
    train = train.assign(row=train.index)
    train["years"] = 4 * train["exposure"]
    train["events"] = np.random.default_rng(0).poisson(train["years"])
    with pytest.warns(gb.GamboostWarning, match=message):
        gb.gam(formula, train, family)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("Surv(start, start + time, event) ~ bols(start)", "cox"),
        ("y ~ bbs(x1) + bbs(x1, by=g)", None),
        ("y ~ bbs(doy, cyclic=True)", None),
        ("events ~ bbs(x1) + offset(log(100 * exposure))", "poisson"),
        ("spread ~ bbs(x1) + brandom(row)", "poisson"),
    ],
)
def test_its_innocent_twin_is_quiet(train, formula, family, recwarn):
    train = train.assign(start=train["x2"], row=train.index)
    train["events"] = np.random.default_rng(0).poisson(20 * train["exposure"])
    gb.gam(formula, train, family)
    assert not [w for w in recwarn if w.category is gb.GamboostWarning]


def test_boosting_notes_a_flat_first_level(train):
    res = gb.gamboost("y ~ bbs(x1, by=sex)", train, mstop=5)
    assert "first level" in res.summary().extra_txt


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("1", "1"),
        ("0 + bols(x1)", "0 + x1"),
        ("0 + bols(g) + bols(z) + bols(z, by=g)", "0 + g + z + z:g"),
        ("bols(x1, x2) - 1", "0 + x1 + x2"),
        ("0 + bols(x1) + bols(g) + bols(sex)", "0 + g + sex + x1"),
    ],
)
def test_with_only_an_intercept_or_none(train, tmp_path, ours, theirs):
    fit, ols = gb.gam(f"y ~ {ours}", train), smf.ols(f"y ~ {theirs}", train).fit()
    fit.save(tmp_path / "fit")
    for found in (fit, gb.load(tmp_path / "fit")):
        pd.testing.assert_series_equal(found.params, ols.params, check_like=True)
        assert_allclose(found.bse[ols.bse.index], ols.bse)
        assert_allclose(found.predict(train), ols.fittedvalues)
        assert found.aic == pytest.approx(ols.aic + 2)  # for the variance
    assert "std err" in str(fit.summary(fit.confint(B=20)))


def test_no_intercept_under_a_link_that_cannot_start_at_0(train):
    fit = gb.gam("cost ~ 0 + bols(g)", train, sm.families.Gamma())
    assert_allclose(fit.params, 1 / train.groupby("g")["cost"].mean())


def test_a_right_offset_that_covariates_hide_is_quiet():
    age = np.arange(40.0, 95)
    years = 1e4 * np.exp(2 - 0.05 * age)
    deaths = np.random.default_rng(0).poisson(years * np.exp(0.09 * age - 10))
    fit = gb.gam(
        "y ~ bols(age)", {"age": age, "y": deaths}, "poisson", offset=np.log(years)
    )
    assert fit.params["age"] == pytest.approx(0.09, abs=0.005)


@pytest.mark.parametrize("strata", ["strata(g, sex)", "strata(g) + strata(sex)"])
def test_strata_of_two_columns(train, strata):
    pairs = train["g"] + train["sex"]
    theirs = smf.phreg(
        "time ~ x1", train, status="event", strata=pairs.to_numpy()
    ).fit()
    ours = gb.gam(f"Surv(time, event) ~ bols(x1) + {strata}", train, "cox")
    assert_allclose(ours.params, theirs.params, rtol=1e-6)


def test_bs_places_its_knots_inside_its_boundary(train):
    with pytest.warns(gb.GamboostWarning, match="outside the boundary"):
        fit = gb.gam("y ~ bols(bs(x1, df=6, Boundary.knots=c(0.2, 0.7)))", train)
    assert fit.llf == pytest.approx(-901.97219)  # R's lm
    with pytest.warns(gb.GamboostWarning, match="outside the boundary"):
        assert_allclose(fit.predict(train[:9]), fit.fittedvalues[:9])


def test_a_zero_exposure_in_new_data_is_named(train):
    fit = gb.gam("count ~ bols(x1)", train, "poisson", exposure="exposure")
    with pytest.raises(gb.DataError, match="exposure 'exposure' is 0 or less in 1 new"):
        fit.predict({"x1": [0.5, 0.5], "exposure": [0, 1]})


def test_pythons_range_works_and_errors_name_the_function(train):
    fit = gb.gam("y ~ bbs(doy, knots=list(range(50, 350, 50)))", train)
    assert fit.knots("doy")[1:-1].tolist() == [50, 100, 150, 200, 250, 300]
    with pytest.raises(gb.FormulaError, match=r"sd\(\) takes 1") as caught:
        gb.gam("y ~ bols(I(x1 / sd(x1, 2)))", train)
    assert "lambda" not in str(caught.value)


def test_summaries_for_spreadsheets_and_latex(train):
    summary = gb.gam("y ~ bols(`=A1`)", train.assign(**{"=A1": -train["x1"]})).summary()
    (row,) = (r for r in csv.reader(io.StringIO(summary.as_csv())) if r[0] == "'=A1")
    assert float(row[1]) < 0
    tables = re.findall(
        r"begin\{tabular\}.*?end\{tabular\}", summary.as_latex(), re.DOTALL
    )
    assert len(tables) == 3
    assert re.search(r"std err.*Intercept", tables[2], re.DOTALL)


def test_residuals_beyond_the_axis_are_marked_among_many_rows():
    rng = np.random.default_rng(0)
    data = {"x": rng.random(40_000), "y": rng.normal(size=40_000)}
    data["y"][:3] = 90, 80, -70
    (ax,) = gb.gam("y ~ bbs(x)", data).plot(residuals=True).axes
    marks = {line.get_marker(): len(line.get_xdata()) for line in ax.lines}
    assert (marks["^"], marks["v"]) == (2, 1)
    assert "3 residuals beyond the axis" in ax.get_xlabel()


def test_a_saved_subclass_of_a_family_keeps_its_link(train, tmp_path):
    class Mine(gb.Poisson):
        pass

    gb.gam("count ~ bols(x1)", train, Mine()).save(tmp_path / "fit")
    with pytest.raises(gb.FitError, match="holds no code"):
        gb.load(tmp_path / "fit").predict(train)


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform == "win32", reason="needs a limit on the size of files"
)
@pytest.mark.parametrize("trouble", ["full", "damaged"])
def test_a_fit_goes_on_without_its_cache(tmp_path, trouble):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
    code = (
        "import gamboost as gb\n"
        "data = {'x': [0, 1, 2, 3], 'y': [1, 3, 5, 7]}\n"
        "print(round(gb.gamboost('y ~ bols(x)', data, mstop=1, nu=1).params['x'], 6))"
    )
    env = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
    }

    def run(code):
        done = subprocess.run(
            [sys.executable, "-c", code], env=env, capture_output=True
        )
        assert done.stdout.strip() == b"2.0", done.stderr

    run(limit + code if trouble == "full" else code)
    if trouble == "damaged":
        for k, file in enumerate(sorted(tmp_path.rglob("*.nb?"))):
            file.write_bytes(file.read_bytes()[: 40 if k % 3 else None])
        run(code)

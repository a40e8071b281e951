"""Survival models, against statsmodels. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from obvious import cox
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import gamboost as gb


@pytest.fixture
def sites():
    rng = np.random.default_rng(0)
    site = rng.integers(3, size=300)
    data = pd.DataFrame({"x": rng.normal(size=300) + site, "site": site})
    data["t"] = rng.exponential(100 * np.exp(-0.5 * data["x"] - site)).round(1) + 0.1
    return data.assign(event=rng.random(300) < 0.8, z=rng.normal(size=300))


def test_a_stratified_baseline_is_statsmodels(sites):
    theirs = PHReg(
        sites["t"], sites[["x", "z"]], sites["event"], strata=sites["site"]
    ).fit()
    fit = gb.gam("Surv(t, event) ~ bols(x, z) + strata(site)", sites, "coxph")
    assert_allclose(fit.params, theirs.params, rtol=1e-6)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-6)
    assert fit.llf == pytest.approx(theirs.llf)
    res = gb.glmboost(
        "Surv(t, event) ~ x + z + strata(site)", sites, "coxph", mstop=400
    )
    assert_allclose(res.params, theirs.params, atol=1e-4)
    for site, (times, _, survival) in enumerate(theirs.baseline_cumulative_hazard):
        # Their curve has the value just before each time.
        ours = fit.survival({"x": [0], "z": [0], "site": [site]}, times - 0.01)
        assert_allclose(ours.iloc[0], survival, rtol=1e-6)


def test_the_argument_strata_points_to_the_formula(sites):
    with pytest.warns(gb.GamboostWarning, match=r"add strata\(site\) to the formula"):
        gb.gamboost("Surv(t, event) ~ bols(x)", sites, "coxph", strata="site", mstop=1)
    with pytest.raises(gb.FormulaError, match="baseline hazard of a Cox model"):
        gb.gamboost("t ~ bols(x) + strata(site)", sites, mstop=1)


def test_leaving_one_out_keeps_a_strong_effect(sites):
    few = sites[:40]
    res = gb.glmboost(
        "Surv(t, event) ~ x", few, "coxph", folds=gb.cv(40, "kfold", B=40)
    )
    best = PHReg(few["t"], few[["x"]], few["event"]).fit().params[0]
    assert res.params["x"] == pytest.approx(best, rel=0.2)


def test_times_of_a_survival_curve(sites):
    res = gb.gamboost("Surv(t, event) ~ bols(x)", sites, "coxph", mstop=20)
    spans = [pd.Timedelta(days=10), pd.Timedelta(days=50)]
    assert_allclose(res.survival({"x": [0]}, spans), res.survival({"x": [0]}, [10, 50]))
    with pytest.warns(gb.GamboostWarning, match="Follow-up ends"):
        res.survival({"x": [0]}, [1e5])


def test_concordance_counts_the_pairs(sites):
    old, new = (
        sites[:150],
        sites[150:].assign(t=lambda d: d["t"].round(-1), x=lambda d: d["x"].round()),
    )
    fit = gb.gam("Surv(t, event) ~ bols(x) + strata(site)", old, "coxph")
    t, dead, site = (new[name].to_numpy() for name in ("t", "event", "site"))
    risk = fit.predict(new).to_numpy()
    outlived = (t[:, None] < t) | ((t[:, None] == t) & ~dead)
    pairs = outlived & dead[:, None] & (site[:, None] == site)
    agreement = (1 + np.sign(risk[:, None] - risk)) / 2
    assert fit.concordance(new) == pytest.approx(agreement[pairs].mean())
    theirs = PHReg(t, new[["x"]], dead, strata=site).loglike(fit.params.to_numpy())
    assert fit.score(new) == pytest.approx(-theirs / 150)


@pytest.mark.parametrize("settings", [{}, {"B_mstop": 0}], ids=["joint", "nested"])
def test_the_band_of_a_survival_curve_is_as_wide_as_refits_show(
    sites, settings, tmp_path
):
    formula, new, times = "Surv(t, event) ~ bols(x)", {"x": [0, 2]}, [3, 15, 40]
    refits = [
        gb.gam(formula, sites, "coxph", freq_weights=weights).survival(new, times)
        for weights in gb.cv(300, B=200).T
    ]
    bands = gb.gamboost(formula, sites, "coxph", mstop=100).confint(
        0.8, 400, **settings
    )
    found = bands.survival(new, times)
    limits = [found.xs(side, axis=1, level=1) for side in ("lower", "upper")]
    expected = np.quantile(refits, [0.1, 0.9], axis=0)
    assert (np.abs(limits - expected) < 0.2 * np.diff(expected, axis=0)).all()
    bands.save(tmp_path / "file", data=True)
    assert gb.load(tmp_path / "file").survival(new, times).equals(found)
    bands.save(tmp_path / "file")
    assert_allclose(gb.load(tmp_path / "file").survival(new, times), found, atol=0.03)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("late", [False, True], ids=["from 0", "delayed"])
def test_ties_and_delayed_entry_are_statsmodels(sites, ties, late):
    sites["t"] = np.ceil(sites["t"] / 5)
    sites["entry"] = (
        np.floor(sites["t"] * np.linspace(0, 0.9, 300)) + 0.5 if late else 0
    )
    theirs = PHReg(
        sites["t"],
        sites[["x", "z"]],
        sites["event"],
        sites["entry"],
        sites["site"],
        ties=ties,
    ).fit()
    formula = f"Surv({'entry, ' * late}t, event) ~ bols(x, z) + strata(site)"
    fit = gb.gam(formula, sites, gb.CoxPH(ties=ties))
    assert_allclose(fit.params, theirs.params, rtol=1e-6)
    assert_allclose(fit.bse, theirs.bse, rtol=1e-6)
    assert fit.llf == pytest.approx(theirs.llf)
    assert fit.score(sites) == pytest.approx(-theirs.llf / 300)
    limits = fit.confint().params()
    assert_allclose(limits["upper"] - limits["lower"], 3.92 * theirs.bse, rtol=0.25)
    res = gb.gamboost(formula, sites, gb.CoxPH(ties=ties), mstop=300)
    assert_allclose(res.params, theirs.params, atol=1e-5)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_splitting_or_merging_rows_changes_nothing(sites, ties):
    sites["t"], sites["copies"] = np.ceil(sites["t"] / 5), 1 + sites.index % 3
    whole = gb.gam(
        "Surv(t, event) ~ bols(x)", sites, gb.CoxPH(ties=ties), freq_weights="copies"
    )
    long = sites.loc[sites.index.repeat(sites["copies"])]
    middle = np.where(long["t"] > 1, long["t"] // 2, 0.5)
    pieces = pd.concat(
        [long.assign(t0=0, t=middle, event=False), long.assign(t0=middle)]
    )
    split = gb.gam("Surv(t0, t, event) ~ bols(x)", pieces, gb.CoxPH(ties=ties))
    assert_allclose(split.params, whole.params)
    assert_allclose(split.survival({"x": [1]}), whole.survival({"x": [1]}))
    assert split.concordance() == pytest.approx(whole.concordance())


def test_a_status_of_1_and_2(sites):
    sites["status"] = sites["event"] + 1
    plain, coded = (
        gb.gam(f"Surv(t, {e}) ~ bols(x)", sites, "weibull") for e in ("event", "status")
    )
    censored = sites[~sites["event"]]
    assert coded.score(censored) == plain.score(censored)
    with pytest.raises(gb.DataError, match="reads 1 as censoring and 2 as an event"):
        coded.score(sites.assign(status=sites["event"] * 1))
    assert_allclose(
        *(gb.ipc_weights(sites["t"], sites[e]) for e in ("status", "event"))
    )


def test_censoring_weights_are_the_jumps_of_kaplan_and_meier(sites):
    time = np.ceil(sites["t"] / 10)
    curve = SurvfuncRight(time, sites["event"])
    weights = pd.Series(gb.ipc_weights(time, sites["event"], max_weight=1e9))
    jumps = weights.groupby(time).sum()[curve.surv_times] / 300
    assert_allclose(1 - jumps.cumsum(), curve.surv_prob, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_curve_ranks_nobody(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=300)
    data = {"x": x, "t": rng.exponential(np.exp(-x)), "dead": np.ones(300)}
    formula = "Surv(t, dead) ~ bmono(x, constraint='decreasing')"
    assert gb.gamboost(formula, data, "cox", mstop=9).refit().concordance() == 0.5


def test_strata_have_no_hazard_ratio(sites):
    fit = gb.gam("Surv(t, event) ~ bols(x) + strata(site)", sites, gb.CoxPH())
    ratio = fit.compare({"x": [1], "site": [0]}, {"x": [0], "site": [0]}, how="ratio")
    assert ratio["estimate"].item() == pytest.approx(np.exp(fit.params["x"]))
    with pytest.raises(gb.DataError, match="differ in 'site'"):
        fit.compare({"x": [1], "site": [0]}, {"x": [1], "site": [1]}, how="ratio")


def test_folds_that_part_matched_pairs_keep_a_strong_effect():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"x": rng.normal(size=300), "pair": np.arange(300) // 2})
    pairs["t"] = rng.exponential(np.exp(-pairs["x"]))
    folds = 1.0 * (np.arange(300)[:, None] % 10 != np.arange(10))
    res = gb.glmboost("Surv(t, t > 0) ~ x + strata(pair)", pairs, "coxph", folds=folds)
    best = PHReg(pairs["t"], pairs[["x"]], strata=pairs["pair"]).fit().params[0]
    assert res.params["x"] == pytest.approx(best, rel=0.15)


@pytest.mark.parametrize("right", ["x * strata(site)", "x + z:offset(x)"])
def test_strata_and_offsets_stand_alone(sites, right):
    with pytest.raises(gb.FormulaError, match="is a term of its own"):
        gb.glmboost(f"Surv(t, event) ~ {right}", sites, "coxph", mstop=1)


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


@pytest.mark.parametrize("strata", ["strata(g, sex)", "strata(g) + strata(sex)"])
def test_strata_of_two_columns(train, strata):
    pairs = train["g"] + train["sex"]
    theirs = smf.phreg(
        "time ~ x1", train, status="event", strata=pairs.to_numpy()
    ).fit()
    ours = gb.gam(f"Surv(time, event) ~ bols(x1) + {strata}", train, "cox")
    assert_allclose(ours.params, theirs.params, rtol=1e-6)

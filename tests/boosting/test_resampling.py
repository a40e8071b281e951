import _thread
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import dask
import distributed
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import gamboost as gb
from gamboost import _limits, _progress
from gamboost._native import steady_arithmetic
from gamboost.boosting.runner import Runner

FORMULA = "count ~ bols(x3) + bmono(x1) + bbs(doy, cyclic=True)"


@pytest.fixture
def res(train):
    return gb.gamboost(FORMULA, train, "poisson", mstop=40)


def test_bootstrap_folds_draw_the_cases(train):
    folds = gb.cv(train["w"], B=400, strata=train["g"])
    assert not folds[train["w"] == 0].any()
    assert (
        (
            train.groupby("g")["w"].sum()
            == pd.DataFrame(folds).groupby(train["g"]).sum().T
        )
        .all()
        .all()
    )
    assert_allclose(
        pd.Series(folds.mean(axis=1)).groupby(train["w"]).mean(),
        np.unique(train["w"]),
        rtol=0.05,
    )


def test_kfold_leaves_each_row_out_once_and_subsamples_take_half(train):
    folds = gb.cv(600, "kfold", B=7, strata=train["case"])
    assert ((folds == 0).sum(axis=1) == 1).all()
    assert np.ptp((folds[train["case"] == 1] == 0).sum(axis=0)) <= 1
    assert (gb.cv(600, "subsampling", strata=train["id"]).sum(axis=0) == 300).all()


@pytest.mark.parametrize("kind", ["bootstrap", "kfold", "subsampling"])
def test_groups_and_blocks_are_drawn_whole(train, kind):
    for labels, option in (
        (train["id"], {"groups": train["id"]}),
        (train.index // 7, {"block": 7}),
    ):
        folds = pd.DataFrame(gb.cv(600, kind, **option))
        assert (folds.groupby(labels).nunique() == 1).all().all()
        assert (folds == 0).any().all()


def assert_nearly_best(exact, mstop):
    """The search approximates, so what counts is the exact risk at its choice."""
    assert exact.mean[mstop] - exact.mean.min() < 0.1 * exact.risk[:, mstop].std()


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ bbs(x1) + bbs(x2) + bols(g) + brandom(id)", "gaussian"),
        ("y ~ bmono(x1, enforce='total') + bbs(x2)", "gaussian"),
        ("y ~ bmono(x1) + bbs(x2, hour, knots=6, df=6)", "laplace"),
        ("case ~ bmono(x1) + bbs(x2) + bols(x3)", "binomial"),
        (FORMULA, "negativebinomial"),
    ],
)
def test_the_search_follows_the_exact_risk(train, formula, family):
    res = gb.gamboost(formula, train, family)
    exact = res.cvrisk(mstop=max(2 * res.mstop, 100))
    assert_nearly_best(exact, res.mstop)


def test_given_folds_are_searched_exactly(train):
    folds = gb.cv(600, B=5)
    res = gb.gamboost(FORMULA, train, "poisson", folds=folds)
    assert res.mstop == res.cvrisk(folds, mstop="cv").mstop


def test_a_fits_groups_serve_all_its_resampling(train):
    res = gb.gamboost(FORMULA, train, "poisson", groups="id")
    given = res.cvrisk(gb.cv(600, groups=train["id"]))
    assert_nearly_best(given, res.mstop)
    assert np.array_equal(res.cvrisk().risk, given.risk)
    assert (
        res.confint(B=4, B_mstop=0)
        .params()
        .equals(
            res.confint(B_mstop=0, folds=gb.cv(600, B=4, groups=train["id"])).params()
        )
    )
    assert "whole groups" in str(res.summary())


def test_the_search_goes_on_until_the_gain_is_lost_in_the_scatter(train):
    res = gb.gamboost("y ~ bbs(x1) + bbs(x2)", train, nu=0.03)
    far = res.cvrisk(mstop=8000)
    assert res.mstop > 300
    assert far.mean[res.mstop] - far.mean.min() < 0.1 * far.risk[:, -1].std()
    assert_allclose(res.cvrisk(mstop="cv").risk[:, :300], far.risk[:, :300])


def test_the_search_warns_at_its_cap(train, monkeypatch):
    monkeypatch.setattr(_limits, "SEARCH_ITERATIONS", 200)
    with pytest.warns(gb.GamboostWarning, match="still falling at 200"):
        res = gb.gamboost("y ~ bbs(x1)", train, nu=1e-3, refit=False)
    gb.gamboost("y ~ bbs(x1)", train, nu=1e-3)  # quiet, as the joint fit goes on
    assert res[10].confint(B=3, B_mstop=2).capped == 3


@pytest.mark.filterwarnings("ignore:Whole-number weights")
def test_heavy_weights_still_leave_rows_out(train):
    assert gb.gamboost("y ~ bbs(x1)", train, weights=np.full(600, 1000)).mstop > 10


@pytest.mark.parametrize("groups", [None, "id"])
def test_nested_bootstrap_equals_a_plain_loop(res, train, groups):
    labels, grid = (
        groups and train[groups],
        pd.DataFrame({"x1": np.linspace(0.1, 0.9, 9)}),
    )
    curves, slopes, means = [], [], []
    bands = res.confint(0.8, B=8, B_mstop=3, groups=groups, random_state=5)
    for b, weights in enumerate(gb.cv(600, B=8, groups=labels, random_state=5).T):
        refit = gb.gamboost(
            FORMULA, train, "poisson", weights=weights, mstop=40, nu=res.nu
        )
        inner = gb.cv(
            weights,
            B=3,
            groups=labels,
            random_state=np.random.SeedSequence(5, spawn_key=(b,)),
        )
        assert not inner[weights == 0].any()
        assert_nearly_best(refit.cvrisk(inner, mstop=300), bands.mstops[b])
        refit = refit[bands.mstops[b]]
        level = refit.predict(train, "terms", "x1").to_numpy().mean()
        curves.append(refit.predict(grid, "terms", "x1").iloc[:, 0] - level)
        slopes.append(refit.params["x3"])
        means.append(refit.predict(train[:5]))

    limits = ["lower", "upper"]
    assert bands.mstops.max() > res.mstop
    assert_allclose(
        bands.effect("x1", newdata=grid)[limits].T,
        np.quantile(curves, [0.1, 0.9], axis=0),
        atol=1e-10,
    )
    assert_allclose(
        bands.params(0.5).loc["x3", limits],
        np.quantile(slopes, [0.25, 0.75]),
        atol=1e-10,
    )
    assert_allclose(
        bands.predict(train[:5])[limits].T, np.quantile(means, [0.1, 0.9], axis=0)
    )


def test_undersmoothing_lengthens_every_replicate(res):
    longer = res.confint(B=5, B_mstop=0, undersmooth=3).params()
    assert_allclose(
        longer[["lower", "upper"]],
        res[120].confint(B=5, B_mstop=0).params()[["lower", "upper"]],
    )


def test_a_simultaneous_band_holds_the_stated_share_of_curves(res, train):
    bands, folds = res.confint(B=50, B_mstop=0), gb.cv(600, B=50)
    band, pointwise = (
        bands.effect("doy", level=0.8, simultaneous=True),
        bands.effect("doy", level=0.8),
    )
    inside = 0
    for weights in folds.T:
        refit = gb.gamboost(
            FORMULA, train, "poisson", weights=weights, mstop=40, nu=res.nu
        )
        curve = (
            refit.effect("doy", center=False)["estimate"]
            - refit.predict(train, "terms", "doy").to_numpy().mean()
        )
        inside += curve.between(band["lower"], band["upper"]).all()
    assert inside == 40
    assert (band["lower"] <= pointwise["lower"]).all()
    assert (band["upper"] >= pointwise["upper"]).all()


def test_one_seed_gives_the_same_bands_on_any_workers(res):
    def bands(**options):
        return res.confint(B=6, B_mstop=2, **options).effect("x1")

    alone = bands(n_jobs=1)
    assert bands(n_jobs=2).equals(alone)
    assert bands(n_jobs=-1).equals(alone)
    assert not bands(n_jobs=1, random_state=1).equals(alone)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        # Dask would otherwise drop spare copies whenever a worker is idle.
        dask.config.set({"distributed.scheduler.active-memory-manager.start": False}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert bands().equals(alone)
        with Runner(Parcel(), -1, "") as runner:
            receipts = runner.map(Parcel.receipt, range(20)) + runner.map(
                Parcel.receipt, range(20)
            )
    assert os.getpid() not in dict(receipts)
    assert len(set(receipts)) == len(dict(receipts))  # one copy for each process


class Parcel:
    def __setstate__(self, state):
        self.copy = os.urandom(8)

    def __getstate__(self):
        return True

    def receipt(self, item):
        return os.getpid(), self.copy


def test_resamples_that_lack_a_level_a_class_or_a_range_still_fit(train):
    res = gb.gamboost(
        "case ~ bols(g) + bmono(x1) + bbs(x2, by=sex)", train, "binomial", mstop=20
    )
    folds = np.column_stack(
        [
            train["g"] != "a",
            train["case"] == 0,
            train["x1"] < 0.1,
            train["sex"] == "female",
        ]
    )
    assert np.isfinite(res.cvrisk(folds).risk).all()
    assert res.confint(B_mstop=0, folds=folds).failed == 0


class Fussy(gb.Family):
    def loss(self, y, f):
        return (y - f) ** 2

    def negative_gradient(self, y, f):
        return y - f

    def start(self, y, weights, offset=None):
        if y.max() < 99:
            raise RuntimeError("the outlier is gone")
        return 0.0


def test_failures_are_counted_and_left_out(train):
    train.loc[0, "y"] = 100
    res, folds = gb.gamboost("y ~ bols(x1)", train, Fussy(), mstop=10), gb.cv(600, B=12)
    lost = folds[0] == 0
    with pytest.warns(
        gb.GamboostWarning, match=f"{lost.sum()} of 12 resamples failed.*outlier"
    ):
        risk, bands = res.cvrisk(folds), res.confint(B=12, B_mstop=0)
    assert (risk.failed, bands.failed, bands.B) == (
        lost.sum(),
        lost.sum(),
        12 - lost.sum(),
    )
    assert_allclose(risk.mean, res.cvrisk(folds[:, ~lost]).mean)
    assert bands.params().equals(res.confint(B_mstop=0, folds=folds[:, ~lost]).params())
    with pytest.raises(gb.FitError, match="outlier"):
        res.cvrisk(folds[:, lost])


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_a_family_that_cannot_be_sent_to_workers_runs_here(train):
    family = Fussy()
    family.lock, family.start = threading.Lock(), lambda *_: 0.0
    res = gb.gamboost("y ~ bols(x1)", train, family, mstop=5)
    with pytest.warns(gb.GamboostWarning, match="one core"):
        assert np.array_equal(res.cvrisk(n_jobs=2).risk, res.cvrisk(n_jobs=1).risk)


@pytest.fixture
def ctrl_c_after(monkeypatch):
    def press(seconds):
        threading.Timer(seconds, _thread.interrupt_main).start()

    def dropped(report, others=sys.unraisablehook):
        """Python itself drops a Ctrl-C that meets a finaliser, so press it again."""
        press(0.01) if report.exc_type is KeyboardInterrupt else others(report)

    monkeypatch.setattr(sys, "unraisablehook", dropped)
    # A process started in the background ignores Ctrl-C unless told otherwise.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield press
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("n_jobs", [1, -1, 2])
@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_ctrl_c_leaves_everything_working(res, n_jobs, ctrl_c_after):
    before = res.cvrisk(n_jobs=1).risk
    ctrl_c_after(0.5)
    with pytest.raises(KeyboardInterrupt):
        res.confint(B=2000, n_jobs=n_jobs, method="nested")
    assert np.array_equal(res.cvrisk(n_jobs=n_jobs).risk, before)


def test_ctrl_c_inside_a_kernel_is_not_taken_for_a_failure(res, ctrl_c_after):
    for delay in np.linspace(0.01, 0.03, 20):
        ctrl_c_after(delay)
        with pytest.raises(KeyboardInterrupt):
            res.cvrisk(mstop=10_000, n_jobs=1)


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_only_long_work_shows_a_bar(res, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 1e9)
    res.cvrisk(n_jobs=1)
    assert "Out-of-bag" not in capsys.readouterr().err
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    res.cvrisk(n_jobs=1)
    assert "Out-of-bag risk" in capsys.readouterr().err


@pytest.mark.parametrize("sampling", ["SS", "MB"])
def test_stability_selection_equals_a_plain_loop(train, sampling):
    formula = "y ~ bbs(x2) + bbs(x3) + bbs(z) + bols(sex) + bbs(exposure)"
    halves = gb.cv(600, "subsampling", B=6)
    halves = np.hstack([halves, 1 - halves]) if sampling == "SS" else halves
    first = [
        pd.unique(gb.gamboost(formula, train, weights=w, mstop=500).selected)[:3]
        for w in halves.T
    ]
    found = gb.gamboost(formula, train, mstop=1).stabsel(
        3, 0.9, assumption="none", sampling=sampling, B=6
    )
    assert_allclose(
        found.frequencies, np.bincount(np.ravel(first), minlength=5) / len(first)
    )
    assert found.selected == list(found.frequencies.index[found.frequencies >= 0.9])
    assert found.pfer == pytest.approx(9 / (5 * 0.8))


@pytest.mark.parametrize("assumption", ["none", "unimodal", "r-concave"])
def test_any_two_settings_give_the_third(assumption):
    def solve(**given):
        return gb.stabsel_parameters(57, assumption=assumption, **given)

    pfer = solve(q=8, cutoff=0.8).pfer
    assert solve(cutoff=0.8, pfer=pfer * 1.01).q == 8
    assert solve(q=8, pfer=pfer).cutoff == pytest.approx(0.8)
    with pytest.raises(gb.FitError, match="exactly two"):
        solve(q=8)
    with pytest.raises(gb.FitError, match="no error bound"):
        solve(q=30, pfer=1e-3)


@pytest.mark.filterwarnings("ignore:.*lowest at the last iteration")
def test_resamples_that_would_mislead_are_flagged(train):
    res = gb.gamboost("y ~ x1 + x2", train, weights="w", mstop=5)
    with pytest.warns(gb.GamboostWarning, match="weights leave out"):
        res.cvrisk(gb.cv(600, B=2))
    with pytest.warns(gb.GamboostWarning, match="only for halves"):
        res.stabsel(1, 0.9, folds=gb.cv(res.weights, "kfold"))
    with pytest.raises(gb.DataError, match="coarser strata"):
        res.confint(strata=train.index)


def test_the_search_goes_on_while_every_fold_still_gains():
    """The folds differ far more in their level than a confounded term's share does."""
    rng, t = np.random.default_rng(3), np.arange(1825)
    winter, trend = np.cos(2 * np.pi * t / 365), 1 - 2 * t / 1825
    so2 = np.exp(4.3 + 0.8 * winter + 0.6 * trend + rng.normal(0, 0.3, 1825))
    y = rng.poisson(32 * np.exp(0.12 * winter + 0.12 * trend))
    formula = "y ~ bbs(doy, cyclic=True, boundary_knots=(0, 365)) + bbs(t) + bbs(so2)"
    res = gb.gamboost(formula, {"doy": t % 365, "t": t, "so2": so2, "y": y}, "poisson")
    far = res.cvrisk(mstop=1000)
    assert res[0].cvrisk(mstop="cv").mstop == pytest.approx(far.mstop, rel=0.2)
    lost = far.risk[:, res.mstop] - far.risk[:, far.mstop]
    assert res.mstop > 200
    assert lost.mean() < lost.std() / 5  # the standard error of 25 paired differences


def test_a_minimum_at_the_edge_warns(res):
    with pytest.warns(gb.GamboostWarning, match="lowest at the last iteration, 5"):
        res.cvrisk(mstop=5)


@pytest.mark.parametrize("call", [gb.gamboost, gb.glmboost])
@pytest.mark.parametrize("rare", ["a", "z"], ids=["reference", "other"])
def test_a_sample_without_a_level_says_nothing_of_it(call, rare):
    g = np.array(["m"] * 100 + ["n"] * 100 + [rare] * 3)
    y = 10.0 * (g == rare) + np.random.default_rng(2).normal(0, 0.3, 203)
    res = call("y ~ g", {"g": g, "y": y}, mstop=3000, nu=0.5)
    row = res.confint(B=150, B_mstop=0).params().iloc[-1]
    assert 9 < min(abs(row["lower"]), abs(row["upper"])) < 10.2


def test_a_sample_without_a_group_says_nothing_of_its_effect():
    g = np.arange(200) % 10
    y = 3.0 * g + np.random.default_rng(0).normal(0, 0.1, 200)
    res = gb.gamboost("y ~ brandom(g, df=8)", {"g": g, "y": y}, groups="g", mstop=100)
    band = res.confint(B=100, B_mstop=0).effect("g")
    assert band["upper"].iloc[0] < -5 < 5 < band["lower"].iloc[-1]


@pytest.mark.parametrize("backend", ["threading", "sequential", "multiprocessing"])
def test_every_joblib_backend_gives_the_same(res, backend):
    with joblib.parallel_config(backend=backend):
        found = res.confint(B=4, B_mstop=0, n_jobs=2).params()
    assert found.equals(res.confint(B=4, B_mstop=0, n_jobs=1).params())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_resamples_after_its_parent_has():
    code = """
import multiprocessing, gamboost as gb
res = gb.gamboost("deaths ~ bols(temp)", gb.datasets.sao_paulo_simulated(), mstop=9)
def limit(_):
    return float(res.confint(B=4, B_mstop=0, n_jobs=2).params()["lower"].iloc[1])
here = limit(0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(limit, [0]).get(60) == [here]
"""
    root = Path(gb.__file__).parents[1]
    subprocess.run([sys.executable, "-c", code], cwd=root, check=True, timeout=120)


def test_overlapping_fits_give_blas_its_threads_back():
    def blas():
        return [i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"]

    first, second = steady_arithmetic(), steady_arithmetic()
    with threadpool_limits(2, "blas"), np.errstate():
        before = blas()
        for step in (first.__enter__, second.__enter__):
            step()
        first.__exit__(None, None, None)
        assert min(blas()) == 1
        second.__exit__(None, None, None)
        assert blas() == before


@pytest.mark.parametrize("contrast", ["sum", "helmert"])
def test_a_rare_level_keeps_its_interval_under_any_contrasts(contrast):
    g = np.array(["m"] * 60 + ["n"] * 60 + ["r"] * 2)
    y = 10.0 * (g == "r") + np.random.default_rng(2).normal(0, 0.3, 122)
    res = gb.glmboost(f"y ~ C(g, contr.{contrast})", {"g": g, "y": y}, mstop=1500, nu=1)
    assert res.confint(B=100, B_mstop=0).predict({"g": ["r"]})["lower"].item() > 9


@pytest.mark.parametrize(
    "terms",
    ["bols(site)", "bols(relevel(site, 'b'))", "brandom(site, df=2.9)", "site"],
)
def test_a_level_that_is_filled_in_ignores_the_start_of_the_sample(terms):
    animal = np.arange(12).repeat(20)
    site = np.array(list("aabbbbbccccc"))[animal]
    y = 10.0 * (site == "a") + np.random.default_rng(0).normal(0, 0.3, 240)
    call = gb.glmboost if terms == "site" else gb.gamboost
    data = {"y": y, "site": site}
    res = call(f"y ~ {terms}", data, groups=animal, mstop=400, nu=0.5)
    found = res.confint(B=200, B_mstop=0).predict({"site": list("abc")})
    assert_allclose(found[["lower", "upper"]].T, [[10, 0, 0]] * 2, atol=0.2)


@pytest.mark.parametrize(
    "term", ["bmono(o)", "bols(o, df=3)", "bmrf(o, bnd=map_, df=3)"]
)
def test_a_rare_level_does_not_take_its_neighbours_effect(term):
    rng = np.random.default_rng(0)
    o = np.r_[4, 4, rng.integers(1, 4, 198)]
    data = {"o": pd.Categorical(o, ordered=True), "y": rng.normal(5.0 * (o == 4), 0.3)}
    map_ = {1: [2], 2: [1, 3], 3: [2, 4], 4: [3]}
    res = gb.gamboost(f"y ~ {term}", data, mstop=2000, context={"map_": map_})
    assert res.confint(B=100, B_mstop=0).predict({"o": [4]})["lower"].item() > 4

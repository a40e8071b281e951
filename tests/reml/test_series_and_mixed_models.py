"""Autocorrelated series, mixed models and strata, on simulated data.

The pinned values are those of lme4 and nlme, in the calls that stand beside them.
"""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.signal import lfilter
from scipy.special import expit

import gamboost as gb
from gamboost.inference.uncertainty import account
from gamboost.linalg.sparse_cholesky import Pattern
from gamboost.reml.algebra import sparsity


@pytest.fixture(scope="module")
def panel():
    """Simulated: 150 subjects in 15 sites, who each rate 8 of 120 items."""
    rng = np.random.default_rng(0)
    who, t, x = np.arange(150).repeat(8), 4 * rng.random(1200), rng.normal(size=1200)
    item, own = rng.integers(120, size=1200), rng.normal(size=(3, 150))[:, who]
    f = 0.3 * x + (own[0] + (0.2 + 0.3 * own[1] - 0.2 * own[0]) * t)
    more = 0.4 * own[2] * x + rng.normal(0, 0.6, 120)[item] + np.sin(who // 10)
    return pd.DataFrame(
        {"id": who, "site": who // 10, "item": item, "t": t, "x": x}
    ).assign(
        y=rng.normal(f + more),
        n=rng.poisson(np.exp(f - 0.5)),
        b=rng.binomial(1, expit(1.5 * f)),
    )


@pytest.fixture(scope="module")
def series():
    """Simulated: three series with gaps. Only y has noise beside the series."""
    rng = np.random.default_rng(1)
    u = lfilter([0.6], [1, -0.8], rng.normal(size=(3, 300))).ravel()
    data = pd.DataFrame(
        {"g": np.repeat(list("abc"), 300), "t": np.tile(np.arange(300), 3)}
    )
    data["x"] = rng.normal(size=900) + np.sin(data.t / 20)
    data["z"] = 0.5 * data.x + u + 0.3 * np.roll(u, 1)
    return data.assign(y=rng.normal(0.5 * data.x + u, 0.7)).iloc[
        rng.permutation(900)[:700]
    ]


def noise(rng, count, rho):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=count + 200))[200:]


def notes(fit):
    return " ".join(str(fit.summary()).split())


def test_the_sparse_factor_gives_what_the_dense_inverse_does():
    root = sparse.random(80, 60, 0.04, random_state=0)
    matrix = sparse.csr_array(root.T @ root + sparse.identity(60))
    pattern, inverse = Pattern(matrix), np.linalg.inv(matrix.toarray())
    factor = pattern.factor(pattern.values(matrix))
    a, b = (
        sparse.csr_array(sparse.random(30, 60, 0.05, random_state=k)) for k in (1, 2)
    )
    assert_allclose(factor.log_det, -np.linalg.slogdet(inverse)[1])
    assert_allclose(factor.solve(np.eye(60)), inverse, atol=1e-12)
    assert_allclose(factor.products(a, b), np.diag(a @ inverse @ b.T), atol=1e-8)
    assert_allclose(factor.products(matrix, matrix), matrix.diagonal())


@pytest.mark.parametrize(
    ("formula", "params", "bse", "sds", "correlations", "sigma"),
    [
        (
            "y ~ t + x + (1 + t | id)",
            [0.148502, 0.244716, 0.312853],
            [0.133094, 0.051436, 0.036771],
            [1.340432, 0.487163],
            [-0.510823],
            1.179649,
        ),
        (
            "y ~ t + x + (1 + t + x | id) + (1 | item)",
            [0.123006, 0.251724, 0.292670],
            [0.133573, 0.046273, 0.047596],
            [1.262758, 0.431494, 0.400932, 0.530146],
            [-0.456271, 0.051916, -0.079079],
            0.993936,
        ),
        (
            "y ~ t + (1 | site/id) + (1 | item)",
            [0.073046, 0.275481],
            [0.232340, 0.033215],
            [0.770941, 0.907165, 0.591967],
            [],
            1.211126,
        ),
    ],
)
def test_mixed_models_equal_lmer(formula, params, bse, sds, correlations, sigma, panel):
    fit = gb.gam(formula, panel)
    ours = [*fit.params, *fit.bse, *fit.random_sd, np.sqrt(fit.scale)]
    assert_allclose(ours, [*params, *bse, *sds, sigma], rtol=2e-4)
    assert_allclose(fit.correlations, correlations, atol=5e-4)


@pytest.mark.parametrize(
    ("response", "family", "params", "bse", "sds", "tolerance"),
    [
        (
            "n",
            "poisson",
            [-0.4001, 0.2208, 0.3385],
            [0.1050, 0.0422, 0.0242],
            [0.921, 0.369],
            0.02,
        ),
        # Laplace's method, which glmer uses, makes the variances of binary data small.
        (
            "b",
            "binomial",
            [0.0277, 0.4108, 0.3488],
            [0.1677, 0.0793, 0.0729],
            [1.041, 0.415],
            0.2,
        ),
    ],
)
def test_counts_come_close_to_glmer(
    response, family, params, bse, sds, tolerance, panel
):
    fit = gb.gam(f"{response} ~ t + x + (1 + t | id)", panel, family)
    assert np.abs((fit.params - params) / bse).max() < 0.1
    assert_allclose(fit.bse, bse, rtol=0.07)
    assert_allclose(fit.random_sd, sds, rtol=tolerance)
    assert_allclose(fit.predict().sum(), panel[response].sum(), rtol=1e-2)


def test_a_series_with_noise_equals_gls(series):
    """gls(y ~ x, correlation = corExp(form = ~ t | g, nugget = TRUE))."""
    fit = gb.gam("y ~ bols(x) + ar1(t, within=g)", series)
    total = fit.scale + fit.random_sd.item() ** 2
    ours = [*fit.params, *fit.bse, np.sqrt(total), fit.scale / total, *fit.correlations]
    theirs = [-0.123666, 0.511761, 0.108453, 0.033240, 1.241083, 0.318272]
    assert_allclose(ours, [*theirs, np.exp(-1 / 4.773916)], rtol=2e-4)
    assert_allclose(fit.llf, -1014.9318, atol=0.05)
    t, g = series.t.to_numpy(), series.g.to_numpy(str)
    alike = (g[:, None] == g) * fit.correlations.item() ** np.abs(t[:, None] - t)
    inverse = np.linalg.inv(fit.random_sd.item() ** 2 * alike + fit.scale * np.eye(700))
    errors = inverse @ (series.y - fit.predict(series, exclude=1)) / inverse.diagonal()
    left_out = stats.norm.logpdf(errors, 0, inverse.diagonal() ** -0.5).sum()
    assert_allclose(fit.aic, 2 * (5 - left_out), atol=0.3)


def test_a_series_can_take_all_of_the_noise(series):
    """gls(z ~ x, correlation = corCAR1(form = ~ t | g))."""
    fit = gb.gam("z ~ bols(x) + ar1(t, within=g)", series)
    ours = [*fit.params, *fit.bse, *fit.random_sd, *fit.correlations]
    theirs = [-0.201528, 0.482469, 0.154328, 0.017954, 1.254690, 0.867801]
    assert_allclose(ours, theirs, rtol=2e-4)
    assert_allclose(fit.llf, -711.798, atol=0.05)
    widths = fit.confint().params().eval("upper - lower")
    assert_allclose(widths / fit.bse, 4, rtol=0.15)


def test_uneven_repeated_and_new_times_are_kriged():
    rng = np.random.default_rng(0)
    days = rng.choice(np.sort(100 * rng.random(120)), 200)
    u = rng.multivariate_normal(0 * days, 0.9 ** np.abs(days[:, None] - days))
    start = pd.Timestamp("2020-01-01")
    data = {"date": start + pd.to_timedelta(days, "D"), "y": rng.normal(u, 0.4)}
    fit, new = gb.gam("y ~ ar1(date)", data), np.array([-3, 50.5, 102, 400])
    variance, rho = fit.random_sd.item() ** 2, fit.correlations.item()
    inverse = np.linalg.inv(
        variance * rho ** np.abs(days[:, None] - days) + fit.scale * np.eye(200)
    )
    across = variance * rho ** np.abs(new[:, None] - days)
    weights, information = across @ inverse, inverse.sum()
    mean = inverse.sum(axis=0) @ data["y"] / information
    error = (
        variance
        - (weights * across).sum(axis=1)
        + (1 - weights.sum(axis=1)) ** 2 / information
    )
    rows = {"date": start + pd.to_timedelta(new, "D")}
    frame = fit.get_prediction(rows).summary_frame()
    assert_allclose(frame["mean"], mean + weights @ (data["y"] - mean), atol=1e-6)
    assert_allclose(frame["mean_se"], np.sqrt(error), rtol=1e-5)
    limits = fit.confint().predict(rows, observation=True).eval("upper - lower")
    assert_allclose(limits, 2 * 1.96 * np.sqrt(error + fit.scale), rtol=0.2)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_strata_of_counts_equal_a_dummy_for_each(family):
    rng = np.random.default_rng(0)
    k, x = np.arange(150).repeat(4), rng.normal(size=600)
    n = rng.poisson(np.exp(0.3 * x + rng.normal(0, 1.3, 150)[k]))
    data = pd.DataFrame({"k": k, "x": x, "n": n, "same": k % 2})
    eventful = data[data.groupby("k").n.transform("sum") > 0]
    assert len(eventful) < 600
    rows, scale = (data, 1.0) if family == "poisson" else (eventful, "X2")
    theirs = smf.glm("n ~ x + C(k)", eventful, family=sm.families.Poisson()).fit(
        scale=scale
    )
    ours = gb.gam("n ~ bols(x) + strata(k)", rows, family)
    assert list(ours.params.index) == ["x"]
    tolerance = 1e-6 if family == "poisson" else 0.02  # our scale is the stable one
    assert_allclose(ours.params["x"], theirs.params["x"], rtol=1e-6)
    assert_allclose(ours.bse["x"], theirs.bse["x"], rtol=tolerance)
    assert_allclose(ours.predict(eventful), theirs.fittedvalues, rtol=1e-6)
    assert_allclose(
        ours.confint().params().eval("upper - lower"), 4 * ours.bse, rtol=0.2
    )
    with pytest.warns(gb.GamboostWarning, match="cannot determine.*'same'"):
        gb.gam("n ~ bols(x) + bols(same) + strata(k)", rows, family)


@pytest.mark.parametrize(
    "term",
    [
        "s(t, id, bs='fs', k=4)",
        "bols(t) %X% brandom(id)",
        "(1 | id) + (1 | item)",
    ],
)
def test_the_sparse_block_gives_what_the_dense_one_does(term, panel, monkeypatch):
    def fit():
        found = gb.gam(f"y ~ s(t, k=5) + x + {term}", panel[:800])
        found.summary()
        return found, np.r_[
            found.predict(panel[795:805]), np.sqrt(np.diag(found.cov_params(0)))
        ]

    monkeypatch.setattr(account, "_ENTRIES", 1e9)
    monkeypatch.setattr(sparsity, "_SPARSE_LEVELS", 50)
    ours, frame = fit()
    monkeypatch.setattr(sparsity, "_SPARSE_LEVELS", 5000)
    monkeypatch.setattr(sparsity, "_SPARSE_COLUMNS", 5000)
    dense, expected = fit()
    assert_allclose(frame, expected, atol=2e-3)
    assert_allclose(ours.edf, dense.edf, atol=0.05)


def test_a_between_subject_effect_has_the_degrees_of_freedom_of_its_subjects():
    """In a balanced design its test is the t test of the subjects' means."""
    rng = np.random.default_rng(0)
    who, t = np.arange(12).repeat(6), np.tile(np.arange(6) - 2.5, 12)
    level, slope = rng.normal(size=(2, 12))[:, who]
    data = pd.DataFrame({"id": who, "t": t, "arm": who % 2})
    data["y"] = rng.normal(level + slope * t + data.arm, 0.5)
    fit = gb.gam("y ~ arm * t + (1 + t | id)", data)
    means = data.groupby("id").y.mean()
    assert_allclose(
        fit.pvalues["arm"], stats.ttest_ind(means[::2], means[1::2]).pvalue, rtol=0.1
    )


@pytest.mark.parametrize(
    "terms",
    [
        "s(x, id, bs='fs')",
        "brandom(id) + brandom(id) %X% bbs(x, knots=4)",
        "(1 + sin(6 * x) | id)",
    ],
)
@pytest.mark.slow
def test_a_new_subjects_interval_allows_for_its_curve(terms):
    rng = np.random.default_rng(0)
    who, x = np.r_[np.arange(60).repeat(12), 100 + np.arange(300)], rng.random(1020)
    x[:2], own = (0, 1), rng.normal(0, (0.5, 1.5), (400, 2))[who]
    y = rng.normal(np.sin(3 * x) + own[:, 0] + own[:, 1] * np.sin(6 * x), 0.3)
    data = pd.DataFrame({"id": who, "x": x, "y": y})
    fit, new = gb.gam(f"y ~ s(x) + {terms}", data[:720]), data[720:]
    limits = fit.confint(B=200).predict(new, observation=True)
    frame = fit.get_prediction(new).summary_frame()
    assert 0.9 < new.y.between(limits.lower, limits.upper).mean() < 0.99
    assert 0.9 < new.y.between(frame.obs_ci_lower, frame.obs_ci_upper).mean() < 0.99


def test_an_empty_cell_of_a_random_product_is_as_uncertain_as_cells_vary():
    rng = np.random.default_rng(0)
    cell = np.arange(31).repeat(15)
    data = {
        "a": cell // 8,
        "b": cell % 8,
        "y": rng.normal(rng.normal(size=31)[cell], 0.5),
    }
    fit = gb.gam("y ~ brandom(a) %X% brandom(b)", data)
    assert (
        3 < fit.confint().predict({"a": [3], "b": [7]}).eval("upper - lower").item() < 6
    )


def test_fixed_curves_by_subject_leave_a_treatment_undetermined(panel):
    data = panel[:160].assign(treated=panel.id % 2)
    with pytest.warns(gb.GamboostWarning, match="cannot determine.*'treated'"):
        fit = gb.gam("y ~ bbs(t) + bols(treated) + bbs(t, by=C(id), knots=1)", data)
    assert np.isnan(fit.bse["treated"])


@pytest.fixture(scope="module")
def days():
    rng, t = np.random.default_rng(0), np.arange(1000)
    f = np.sin(t / 250) + 0.7 * noise(rng, 1000, 0.8)
    data = pd.DataFrame({"t": t, "x": rng.random(1000), "y": rng.normal(f, 0.3)})
    return data.assign(
        n=rng.poisson(np.exp(1 + f)),
        b=rng.binomial(1, expit(2 * f)),
        cost=rng.gamma(8, np.exp(f)),
        time=rng.exponential(np.exp(-f)),
        event=1,
        grade=pd.cut(data.y, 4),
        plain=rng.normal(np.sin(t / 250)),
    )


def test_the_summary_names_ar1_and_a_trend_then_leaves_the_noise(days):
    shuffled = days.sample(frac=1, random_state=0)
    plain, fit = (gb.gam(f"y ~ s(t) + x{more}", shuffled) for more in ("", " + ar1(t)"))
    assert "Add ar1(t)" in notes(plain)
    assert fit.aic < plain.aic
    assert "ar1" not in notes(gb.gam("plain ~ s(t) + x", days))
    assert fit.edf["s(t)"] < 6 < 40 < plain.edf["s(t)"]
    assert_allclose(fit.effect("t"), fit.effect("s(t)"))
    assert (
        fit.term_tests()["pvalue"]["ar1(t)"]
        < 1e-10
        < 0.05
        < gb.gam("plain ~ s(t) + ar1(t)", days).term_tests()["pvalue"]["ar1(t)"]
    )
    left = fit.plot_diagnostics().axes[2].collections[-1].get_segments()
    assert max(abs(line[1, 1]) for line in left) < 0.1


def test_a_panel_is_told_to_add_ar1_within_its_subjects(series):
    assert "ar1(t, within=g)" in notes(gb.gam("z ~ t + x + (1 | g)", series))


def test_a_trend_still_finds_its_seasons_beside_a_series():
    rng, t = np.random.default_rng(0), np.arange(3000)
    y = 2 * np.sin(t * 2 * np.pi / 200) + noise(rng, 3000, 0.5)
    fit = gb.gam("y ~ s(t) + ar1(t)", {"t": t, "y": y})
    assert_allclose(fit.correlations, 0.5, atol=0.1)


def test_a_series_as_slow_as_the_trend_is_pointed_out():
    walk = np.random.default_rng(0).normal(size=300).cumsum()
    with pytest.warns(gb.GamboostWarning, match="cannot tell the series"):
        gb.gam("y ~ s(t) + ar1(t)", {"t": np.arange(300), "y": walk})


def test_what_a_series_without_other_noise_cannot_do_is_said(series):
    formula = "z ~ bols(x) + ar1(t, within=g)"
    with pytest.warns(gb.GamboostWarning, match="agree exactly"):
        gb.gam(formula, pd.concat([series, series]))
    with pytest.warns(gb.GamboostWarning, match="sampling weights act only"):
        gb.gam(formula, series, weights=np.linspace(0.5, 2, 700))
    with pytest.raises(gb.FormulaError, match="same times"):
        gb.gam("z ~ ar1(t) + ar1(I(2 * t))", series)
    assert "typical gap of 0.5" in notes(gb.gam("z ~ ar1(I(t / 2), within=g)", series))


@pytest.mark.slow
def test_a_spread_can_vanish_beside_a_series(series):
    formula = "z ~ bols(x) + ar1(t, within=g)"
    with warnings.catch_warnings(action="ignore"):
        both = gb.gam({"mu": formula}, series)
    assert_allclose(both.bse["mu: x"], gb.gam(formula, series).bse["x"], rtol=0.05)


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("n ~ {}", "poisson", {"bins": 64}),
        ("n ~ {}", gb.NegativeBinomial(), {}),
        ("b ~ {}", "binomial", {}),
        ("cost ~ {}", "gamma", {"block": 20}),
        ("grade ~ {}", "propodds", {}),
        ("Surv(time, event) ~ {}", gb.CoxPH(), {}),
        ("y ~ {}", "huber", {}),
        ("y ~ {}", gb.GaussianLSS(), {}),
    ],
)
@pytest.mark.slow
def test_every_family_takes_a_series(formula, family, options, days, tmp_path):
    formula = formula.format("s(t, k=8) + s(x, k=5, bs='mpi') + ar1(t)")
    if isinstance(family, gb.GaussianLSS):
        formula = {"mu": formula}
    fit = gb.gam(formula, days, family, **options)
    assert 0.65 < fit.correlations.item() < 0.92
    fit.confint(B=40).save(tmp_path / "bands", data=True)
    loaded = gb.load(tmp_path / "bands")
    assert_allclose(loaded.results.predict(days[:5]), fit.predict(days[:5]))
    assert str(loaded.results.summary()) == str(fit.summary())
    assert_allclose(loaded.results.confint(B=40).effect(0), loaded.effect(0), atol=0.1)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("ar1(t)", "block="),
        ("(1 + t | id)", r"write \|\|"),
        ("t + strata(id)", "Use gb.gam"),
    ],
)
def test_boosting_says_what_to_use(term, message, panel):
    with pytest.raises(gb.FormulaError, match=message):
        gb.gamboost(f"n ~ {term}", panel, "poisson", mstop=1)


def test_large_terms_are_beyond_the_columns_limit_but_have_their_own():
    rng = np.random.default_rng(0)
    a, b = rng.integers(12_000, size=(2, 60_000))
    data = {"a": a, "b": b, "inner": 2 * a + b % 2, "y": rng.normal(np.sin(a))}
    fit = gb.gam("y ~ (1 | a) + (1 | inner)", data)
    assert_allclose(fit.random_sd, [np.sqrt(0.5), 0], atol=0.15)
    with pytest.raises(gb.FitError, match=r"crossed so widely.*25,000,000"):
        gb.gam("y ~ (1 | a) + (1 | b)", data)


def test_cairos_trend_is_nearly_straight(beside):
    fit = gb.gam(
        "temp ~ s(day.of.year, bs='cc') + s(time) + ar1(time)", beside("cairo.csv")
    )
    assert fit.edf["s(time)"] < 3

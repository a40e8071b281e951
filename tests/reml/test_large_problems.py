"""The quick ways for large problems give what the plain ones do. Simulated data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gamboost as gb
from gamboost import _progress
from gamboost.inference.uncertainty import group_leverage, score_noise
from gamboost.linalg import dense, projection
from gamboost.linalg.sparse_cholesky import Pattern
from gamboost.reml.solver import constrained_optimum


def draw(rows, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "z"])
    data["g"] = np.where(np.arange(rows) < 3, "rare", "usual")
    data["id"], data["site"] = np.arange(rows) // 2, np.arange(rows) // 2 % 8
    data["half"], data["w"] = data["site"] % 2, rng.integers(1, 4, rows)
    own = rng.normal(size=rows)[data["id"]] + rng.normal(size=8)[data["site"]] / 3
    data["y"] = rng.normal(np.sin(4 * data["x"]) + own, 0.3 + data["z"])
    return data.assign(n=rng.poisson(np.exp(data["x"] + own / 3)))


def both_ways(monkeypatch, module, name, limit, compute):
    plain = compute()
    monkeypatch.setattr(module, name, limit)
    return compute(), plain


SPREAD = {"mu": "y ~ bbs(x, knots=4) + g", "sigma": "~ bols(z)"}


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ bbs(x) + g", None, {}),
        ("y ~ bbs(x) + g", None, {"freq_weights": "w"}),
        ("n ~ bbs(x) + g", "poisson", {"weights": "z"}),
        (SPREAD, gb.StudentTLSS(), {}),
        ("y ~ bbs(x) + brandom(id)", None, {}),
        ("Surv(z, half) ~ bbs(x)", "coxph", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The data hardly determine")
def test_normal_scores_vary_as_resampled_ones_do(formula, family, options, monkeypatch):
    data = draw(1500)
    fit = gb.gam(formula, data, family, **options)
    monkeypatch.setattr(score_noise, "_MANY_ROWS", 0)
    # A single stratum takes real resamples.
    quick, plain = (
        fit.confint(B=3000, strata=strata)
        .draws(data[:6], "link")
        .to_numpy()
        .reshape(-1, 3000)
        .std(axis=1)
        for strata in (None, np.zeros(1500))
    )
    assert (quick != plain).all()
    assert_allclose(quick, plain, rtol=0.1)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ bbs(x) + brandom(id)", {"groups": "site", "strata": "half"}),
        (SPREAD, {"block": 25, "freq_weights": "w"}),
    ],
)
def test_the_sums_of_groups_give_the_same_replicates(formula, options, monkeypatch):
    fit = gb.gam(formula, draw(400), **options)
    found = both_ways(
        monkeypatch, score_noise, "_MANY_ROWS", 0, lambda: fit.confint(B=20).draws()
    )
    assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize("term", ["brandom(id)", "ar1(id)"])
def test_a_large_group_gets_about_the_noise_of_its_whole_hat_matrix(term, monkeypatch):
    data = draw(1200)
    fit = gb.gam(f"y ~ bols(x) + bols(half) + {term}", data, groups="site")

    def widths():
        bands = fit.confint(B=1500)
        table = pd.concat(
            [bands.params(), bands.predict(data[:200]).mean().to_frame().T]
        )
        return table["upper"] - table["lower"]

    found = both_ways(monkeypatch, group_leverage, "_LARGE", 10, widths)
    assert_allclose(*found, rtol=0.15)


def test_a_dense_tail_gives_the_solves_and_the_inverse():
    rng = np.random.default_rng(0)
    levels = rng.integers((0, 300), (300, 420), (4000, 2))
    design = sparse.csr_array(
        (rng.random(8000), levels.ravel(), np.arange(0, 8001, 2)), (4000, 420)
    )
    matrix, penalty = design.T @ design, rng.random(420)
    pattern, inverse = Pattern(matrix), np.linalg.inv(matrix + np.diag(penalty))
    factor, rows = pattern.factor(pattern.values(matrix), penalty), design[:30]
    assert 100 <= pattern.tail < 200
    assert factor.log_det == pytest.approx(-np.linalg.slogdet(inverse)[1])
    assert_allclose(factor.solve(np.eye(420)), inverse, atol=1e-12)
    assert_allclose(factor.diagonal(), inverse.diagonal())
    expected, white = rows @ inverse @ rows.T, factor.whiten(rows).toarray()
    assert_allclose(white @ white.T, expected, atol=1e-9)
    for other in (rows, rows[::-1]):
        assert_allclose(factor.products(rows, other), np.diag(rows @ inverse @ other.T))


@pytest.mark.parametrize(
    ("module", "name"), [(dense, "_MOST_PRODUCTS"), (projection, "_SMALL")]
)
def test_small_fits_equal_those_of_the_kernels(module, name, monkeypatch):
    formula = (
        "n ~ bmono(x, constraint='increasing+concave') + bmono(z) + bols(x, by=half)"
    )

    def fitted():
        fit = gb.gam(formula, draw(300), "poisson")
        return np.r_[fit.predict(), fit.edf]

    assert_allclose(*both_ways(monkeypatch, module, name, 0, fitted), atol=1e-7)


def test_skipping_terms_that_cannot_gain_loosens_the_same_ones(monkeypatch):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.random((400, 5))).add_prefix("x")
    data["y"] = rng.normal(-data["x0"] - data["x1"] / 2 + data["x2"], 0.2)
    terms = ["bmono(x0, constraint='convex', through=(0, 0))", "bmono(x1)"]
    formula = " + ".join([*terms, "bmono(x2)", "bmono(x3)", "bmono(x4)"])
    pruned = gb.gam(f"y ~ {formula}", data).lam
    monkeypatch.setattr(constrained_optimum.Burden, "least_without", lambda *_: 0.0)
    assert_allclose(pruned, gb.gam(f"y ~ {formula}", data).lam)


def test_a_long_joint_fit_shows_progress_and_hears_an_interrupt(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    gb.gam("n ~ s(x)", draw(200), "poisson")
    assert "Joint fit" in capsys.readouterr().err

    def interrupt(self, count=1):
        raise KeyboardInterrupt

    monkeypatch.setattr(_progress.ProgressBar, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gb.gam("n ~ s(x)", draw(200), "poisson")

"""Each family's compiled loss and iterations, against NumPy. Simulated data."""

import itertools

import numpy as np
import obvious
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from simulated_responses import draw, fit

import gamboost as gb
from gamboost.boosting.loop import state
from gamboost.boosting.loop.booster import Booster
from gamboost.families.family import loss_of
from gamboost.families.objective import objective_of

pytestmark = pytest.mark.filterwarnings("ignore:The out-of-bag risk is lowest at the")
SHARES, COUNTS, POSITIVE = [0, 0.4, 1], [0, 1, 7, 300], [1e-4, 0.4, 30]
TIMES = list(itertools.product(POSITIVE, [0, 1]))
RESPONSES = {
    **dict.fromkeys(map(gb.Binomial, ["logit", "probit", "cloglog"]), SHARES),
    **dict.fromkeys([gb.Poisson(), gb.Tweedie(1.4), gb.NegativeBinomial(1.4)], SHARES),
    **dict.fromkeys([gb.Quantile(0.3), gb.Expectile(0.3), gb.Huber(0.3)], SHARES),
    **dict.fromkeys([gb.Laplace(), gb.Gamma()], POSITIVE),
}
DISTRIBUTIONS = {
    **dict.fromkeys([gb.Weibull(), gb.LogLogistic(), gb.LogNormal()], TIMES),
    **dict.fromkeys([gb.GaussianLSS(), gb.GammaLSS(), gb.StudentTLSS()], POSITIVE),
    gb.BetaLSS(): [1e-4, 0.4, 0.999],
    gb.NegativeBinomialLSS(): COUNTS,
    gb.ZeroInflatedPoissonLSS(): COUNTS,
    gb.ZeroInflatedNegativeBinomialLSS(): COUNTS,
    gb.Hurdle(): COUNTS[1:],
    gb.PropOdds((0, 1, 2)): [0, 1, 2],
    gb.Multinomial((0, 1, 2)): [0, 1, 2],
}


@pytest.mark.parametrize("family", RESPONSES, ids=repr)
def test_a_compiled_row_equals_numpy_far_into_the_tails(family):
    for y in np.array(RESPONSES[family], float)[:, None]:
        objective = objective_of(loss_of(family), y, np.ones(1), 1)
        assert objective.compiles
        for f in np.r_[-80, -35, np.linspace(-9, 9, 73), 1e-9, 35, 80][:, None]:
            point = objective.evaluate([f])
            expected = np.r_[family.loss(y, f), family.negative_gradient(y, f)]
            assert_allclose([point.risk, *point.memo], expected, 1e-12, 1e-14)


@pytest.mark.parametrize("family", DISTRIBUTIONS, ids=repr)
def test_a_compiled_distribution_equals_numpy_far_into_the_tails(family):
    y, loss = np.array(DISTRIBUTIONS[family], float), loss_of(family)
    objective, size = (
        objective_of(loss, y, np.ones(len(y)), len(y)),
        len(loss.parameters),
    )
    assert objective.compiles
    others = itertools.product([-2, 0.3, 1.5], repeat=size + len(loss.constants) - 1)
    for first, rest in itertools.product([-25, -4, -0.1, 0, 2, 9, 25], others):
        f = [np.full(len(y), value, float) for value in (first, *rest)[:size]]
        f += np.cumsum(np.abs(rest[size - 1 :])).tolist()
        point = objective.evaluate(f)
        assert point.risk == pytest.approx(family.loss(y, f).sum(), rel=1e-11)
        for k in range(size):
            ours = point.memo[k * len(y) :][: len(y)]
            assert_allclose(ours, family.negative_gradient(y, f, k), 1e-10, 1e-11)


@pytest.fixture(params=["compiled", "interpreted"])
def loop(request, monkeypatch):
    """A check that a fit took the loop that is meant."""
    compiled = request.param == "compiled"
    monkeypatch.setattr(state, "_INTERPRETER_PAYS", 1e9 * compiled)

    def check(res, w):
        assert bool(Booster(res._fit.problem, w)._compiled) == compiled

    return check


def bag(count):
    return np.random.default_rng(1).poisson(1, count).astype(float)


def learners(data, w):
    rising = obvious.p_spline(data["x"], w, obvious.differences(24, 1))
    return [rising, obvious.linear(data["z"])]


@pytest.mark.parametrize(
    "family",
    [gb.BetaLSS(), gb.ZeroInflatedNegativeBinomialLSS(), gb.Multinomial()],
    ids=repr,
)
def test_several_predictors_equal_the_obvious_loop(family, loop):
    data, w = draw(family, 400), bag(400)
    formula = "y ~ bmono(x) + bols(z)"
    call = gb.gamboost if family == gb.Multinomial() else gb.gamboostlss
    res = call(formula, data, family, mstop=60, nu=0.1, freq_weights=w)
    loop(res, w)
    y, family, start = res._fit.problem.y, res.family, res._fit.path.start
    path, selected = obvious.boost_several(
        learners(data, w),
        lambda f: family.loss(y, f),
        lambda f, k: family.negative_gradient(y, f, k),
        start,
        w,
        60,
        0.1,
    )
    assert len({j // 2 for j in selected}) == len(start)
    assert res._fit.path.selected.tolist() == selected
    losses = np.array([family.loss(y, list(f)) for f in path])
    assert_allclose(res.risk, losses @ w, rtol=1e-9)
    held_out = call(formula, data, family, mstop=60, nu=0.1).cvrisk(w[:, None]).risk
    assert_allclose(held_out[0], losses[:, w == 0].mean(axis=1), rtol=1e-8)


@pytest.mark.parametrize("held_out", [150, 12], ids=["many", "few"])
def test_cox_equals_the_obvious_loop(loop, held_out):
    data = draw(gb.Weibull(), 400)
    data["y"] = data["y"].round(1) + 0.1
    w = (1 + bag(400)) * (np.arange(400) >= held_out)
    time, event = data["y"].to_numpy(), data["event"].to_numpy(float)
    path, selected = obvious.boost(
        learners(data.assign(x=-data["x"]), w),
        lambda f: obvious.cox(time, event, w, f)[1],
        0.0,
        w,
        40,
        0.1,
    )
    formula, options = "Surv(y, event) ~ bmono(-x) + bols(z)", {"mstop": 40, "nu": 0.1}
    res = gb.gamboost(formula, data, "cox", freq_weights=w, **options)
    loop(res, w)
    assert res.selected.tolist() == selected

    def risks(weights):
        return np.array([obvious.cox(time, event, weights, f)[0] for f in path])

    assert_allclose(res.risk, risks(w), rtol=1e-9)
    out = 1.0 * (w == 0)
    expected = risks(out) if held_out > 100 else risks(w + out) - risks(w)
    ours = gb.gamboost(formula, data, "cox", **options).cvrisk(w[:, None]).risk[0]
    assert_allclose(ours, expected / held_out, rtol=1e-8)


@pytest.mark.parametrize("family", [gb.Weibull(), gb.PropOdds(), gb.Hurdle()], ids=repr)
def test_the_constants_keep_up_with_the_obvious_loop(family, loop):
    data, w = draw(family, 400), bag(400)
    terms, options = "bmono(x) + bols(z)", {"mstop": 30, "nu": 0.1}
    res = fit(family, data, terms, True, freq_weights=w, **options)
    loop(res, w)
    y, family, record = res._fit.problem.y, res.family, res._fit.path
    constants = [record.start[1:], *record.constants]
    before = iter(constants)
    path, selected = obvious.boost(
        learners(data, w),
        lambda f: family.negative_gradient(y, [f, *next(before)], 0),
        record.start[0],
        w,
        30,
        0.1,
    )
    assert res.selected.tolist() == selected
    losses = np.array(
        [family.loss(y, [f, *own]) for f, own in zip(path, constants, strict=True)]
    )
    assert_allclose(res.risk, losses @ w, rtol=1e-9)
    held_out = fit(family, data, terms, True, **options).cvrisk(w[:, None]).risk
    assert_allclose(held_out[0], losses[:, w == 0].mean(axis=1), rtol=1e-8)
    for m in (1, 5, 30):
        best = optimize.minimize(
            lambda own, f=path[m]: w @ family.loss(y, [f, *own]), constants[m - 1]
        )
        gap = np.abs(best.x - constants[m - 1]).max()
        # The hurdle's step has the squared score in place of the curvature.
        left = 0.5 if family == gb.Hurdle() else 0.1
        assert_allclose(constants[m], best.x, atol=left * gap)

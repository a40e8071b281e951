"""What a new family or penalty can rely on. Simulated data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gamboost as gb
from gamboost._native import row
from gamboost.families.catalogue import FAMILIES
from gamboost.families.compiled.elementary import LOG_ROOT_2_PI, exp
from gamboost.families.likelihood import Likelihood, LocationScale
from gamboost.families.links import IDENTITY, LOG
from gamboost.families.parameters import Parameter
from gamboost.inference.joint_fit import fit_jointly
from gamboost.learners.bases.spline import Spline
from gamboost.learners.penalties import Penalty


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_is_a_family(name):
    assert issubclass(FAMILIES[name][0], gb.Family)


@row
def _two_normals(y, upper, mu, log_sigma, nu, log_tau):
    z, t = (y - mu) * exp(-log_sigma), (y - nu) * exp(-log_tau)
    lower = 1 - upper
    loss = lower * (z * z / 2 + log_sigma) + upper * (t * t / 2 + log_tau)
    return (
        loss + LOG_ROOT_2_PI,
        lower * z * exp(-log_sigma),
        lower * (z * z - 1),
        upper * t * exp(-log_tau),
        upper * (t * t - 1),
    )


class TwoNormalsLoss(Likelihood):
    """Responses above 50 have a mean and a spread of their own."""

    parameters = (
        Parameter("mu", IDENTITY),
        Parameter("sigma", LOG),
        Parameter("nu", IDENTITY),
        Parameter("tau", LOG),
    )
    row = staticmethod(_two_normals)

    def columns(self, y):
        return y, 1.0 * (y > 50)

    def information(self, y, f):
        upper = y > 50
        return {
            (0, 0): ~upper * np.exp(-2 * f[1]),
            (1, 1): ~upper * 2.0,
            (2, 2): upper * np.exp(-2 * f[3]),
            (3, 3): upper * 2.0,
        }

    def first_guess(self, y, weights, offset):
        return [0.0, 0.0, 100.0, 0.0]

    def pearson_residuals(self, y, weights, f):
        return None


@dataclass(frozen=True)
class TwoNormalsLSS(LocationScale):
    _loss_type = TwoNormalsLoss


@pytest.mark.parametrize("boosted", [False, True])
def test_a_family_with_four_parameters(boosted):
    rng = np.random.default_rng(0)
    x, upper = rng.normal(size=400), np.arange(400) % 2 == 1
    y = rng.normal(np.where(upper, 100 - x, 2 * x), 1 + upper)
    formulas = {"mu": "y ~ bols(x)", "nu": "~ bols(x)"}
    options = {"mstop": 400, "nu": 0.5} if boosted else {}
    call = gb.gamboostlss if boosted else gb.gam
    fit = call(formulas, {"x": x, "y": y}, TwoNormalsLSS(), **options)
    for rows, mean, spread in ((~upper, "mu", "sigma"), (upper, "nu", "tau")):
        line = stats.linregress(x[rows], y[rows])
        sd = np.std(y[rows] - line.slope * x[rows])
        found = fit.params[[f"{mean}: x", f"{mean}: Intercept", f"{spread}: Intercept"]]
        assert_allclose(found, [line.slope, line.intercept, np.log(sd)], atol=1e-4)


@dataclass(frozen=True, eq=False)
class VaryingRidge(Spline):
    """Each coefficient is shrunken, by a strength that changes along the curve."""

    def diagonalised(self):
        along = np.linspace(-1, 1, self.size)
        penalty = Penalty(
            "x", np.ones(self.size), variation=np.array([along, along**2])
        )
        return (
            super()
            .diagonalised()
            ._replace(directions=np.eye(self.size), penalties=(penalty,))
        )


def test_a_penalty_with_several_parameters_maximises_the_restricted_likelihood():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(150)})
    data["y"] = rng.normal(3 * data["x"] ** 3 * np.sin(25 * data["x"]), 0.3)
    plain = gb.gam("y ~ bbs(x, knots=20)", data)
    (term,) = (model := plain._fit.model).terms
    basis = VaryingRidge(term.basis.variable, term.basis.breaks)
    ours = fit_jointly(model.with_terms({0: replace(term, basis=basis)}))
    B, along = plain.design("x").to_numpy(), np.linspace(-1, 1, 24)
    contrasts = np.linalg.svd(np.ones((1, 150)))[2][1:]

    def cost(at):
        strengths = np.exp(at[1] + at[2] * along + at[3] * along**2)
        covariance = np.exp(at[0]) * (np.eye(150) + B / strengths @ B.T)
        law = stats.multivariate_normal(cov=contrasts @ covariance @ contrasts.T)
        prior = (1 + 250 / 150) * (np.sqrt(1 + at[2:] @ at[2:]) - 1)
        return prior - law.logpdf(contrasts @ data["y"])

    best = optimize.minimize(cost, [-2, 0, 0, 0]).x
    assert abs(best[2]) > 1
    assert_allclose(np.log(ours.lam), best[1:], atol=2e-3)

"""Constrained additive regression by component-wise boosting.

The method is that of Hofner, Kneib and Hothorn, "A Unified Framework of Constrained
Regression", doi 10.1007/s11222-014-9520-y.
"""

from gamboost import datasets
from gamboost._errors import DataError, FitError, FormulaError, GamboostWarning
from gamboost._foreign import __getattr__ as __getattr__
from gamboost.boosting.stability import stabsel_parameters
from gamboost.data.lags import lags
from gamboost.families.builtin.binomial import Binomial
from gamboost.families.builtin.box_cox import BoxCoxLSS, BoxCoxTLSS
from gamboost.families.builtin.categorical import Multinomial, PropOdds
from gamboost.families.builtin.counts import NegativeBinomial, Poisson
from gamboost.families.builtin.cox import CoxPH, ipc_weights
from gamboost.families.builtin.failure_times import LogLogistic, LogNormal, Weibull
from gamboost.families.builtin.glm import Gamma, Gaussian
from gamboost.families.builtin.location_scale import (
    BetaLSS,
    GammaLSS,
    GaussianLSS,
    NegativeBinomialLSS,
    StudentTLSS,
)
from gamboost.families.builtin.robust import Expectile, Huber, Laplace, Quantile
from gamboost.families.builtin.tweedie import Tweedie
from gamboost.families.builtin.zeros import (
    Hurdle,
    ZeroInflatedNegativeBinomialLSS,
    ZeroInflatedPoissonLSS,
)
from gamboost.families.family import Family
from gamboost.fitting import GAMBoost, ctm, gam, gamboost, gamboostlss, glmboost

# A star import leaves these out, as a program may have such names of its own.
from gamboost.formula.signatures import ar1 as ar1
from gamboost.formula.signatures import (
    bbs,
    blag,
    bmono,
    bmrf,
    bols,
    brad,
    brandom,
    bspatial,
    buser,
)
from gamboost.formula.signatures import s as s
from gamboost.formula.signatures import te as te
from gamboost.formula.signatures import ti as ti
from gamboost.model.weights.folds import cv
from gamboost.results.anova import anova
from gamboost.results.bands import Bands
from gamboost.results.cvrisk import CVRisk
from gamboost.results.load import load
from gamboost.results.pooling.pool import Pooled, pool
from gamboost.results.results import Results
from gamboost.results.stabsel import StabilitySelection

__version__ = "0.4.0"
__all__ = [
    "Bands",
    "BetaLSS",
    "Binomial",
    "BoxCoxLSS",
    "BoxCoxTLSS",
    "CVRisk",
    "CoxPH",
    "DataError",
    "Expectile",
    "Family",
    "FitError",
    "FormulaError",
    "GAMBoost",
    "GamboostWarning",
    "Gamma",
    "GammaLSS",
    "Gaussian",
    "GaussianLSS",
    "Huber",
    "Hurdle",
    "Laplace",
    "LogLogistic",
    "LogNormal",
    "Multinomial",
    "NegativeBinomial",
    "NegativeBinomialLSS",
    "Poisson",
    "Pooled",
    "PropOdds",
    "Quantile",
    "Results",
    "StabilitySelection",
    "StudentTLSS",
    "Tweedie",
    "Weibull",
    "ZeroInflatedNegativeBinomialLSS",
    "ZeroInflatedPoissonLSS",
    "anova",
    "bbs",
    "blag",
    "bmono",
    "bmrf",
    "bols",
    "brad",
    "brandom",
    "bspatial",
    "buser",
    "ctm",
    "cv",
    "datasets",
    "gam",
    "gamboost",
    "gamboostlss",
    "glmboost",
    "ipc_weights",
    "lags",
    "load",
    "pool",
    "stabsel_parameters",
]

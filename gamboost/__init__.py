"""Constrained additive regression by component-wise boosting.

The method is that of Hofner, Kneib and Hothorn, "A Unified Framework of Constrained
Regression", doi 10.1007/s11222-014-9520-y.
"""

from gamboost import datasets
from gamboost._errors import DataError, FitError, FormulaError, GamboostWarning
from gamboost.families.binomial import Binomial
from gamboost.families.box_cox import BoxCoxLSS, BoxCoxTLSS
from gamboost.families.categorical import Multinomial, PropOdds
from gamboost.families.counts import NegativeBinomial, Poisson
from gamboost.families.cox import CoxPH, ipc_weights
from gamboost.families.failure_times import LogLogistic, LogNormal, Weibull
from gamboost.families.family import Family
from gamboost.families.glm import Gamma, Gaussian
from gamboost.families.location_scale import (
    BetaLSS,
    GammaLSS,
    GaussianLSS,
    NegativeBinomialLSS,
    StudentTLSS,
)
from gamboost.families.robust import Expectile, Huber, Laplace, Quantile
from gamboost.families.tweedie import Tweedie
from gamboost.families.zeros import (
    Hurdle,
    ZeroInflatedNegativeBinomialLSS,
    ZeroInflatedPoissonLSS,
)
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
from gamboost.inputs.lags import lags
from gamboost.models.anova import anova
from gamboost.models.foreign import __getattr__ as __getattr__
from gamboost.models.load import load
from gamboost.resampling.folds import cv
from gamboost.resampling.stability import stabsel_parameters
from gamboost.results.bands import Bands
from gamboost.results.cvrisk import CVRisk
from gamboost.results.results import Results
from gamboost.results.stabsel import StabilitySelection

__version__ = "0.3.0"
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
    "stabsel_parameters",
]

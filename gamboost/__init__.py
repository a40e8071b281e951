"""Constrained additive regression by component-wise boosting.

The method is that of Hofner, Kneib and Hothorn, "A Unified Framework of Constrained
Regression", doi 10.1007/s11222-014-9520-y.
"""

from gamboost import datasets
from gamboost._errors import DataError, FitError, FormulaError, GamboostWarning
from gamboost.families.base import Family
from gamboost.families.distributions import GammaLSS, GaussianLSS, NegativeBinomialLSS
from gamboost.families.exponential import (
    Binomial,
    Gamma,
    Gaussian,
    NegativeBinomial,
    Poisson,
)
from gamboost.families.robust import Expectile, Huber, Laplace, Quantile
from gamboost.families.survival import CoxPH
from gamboost.formula.signatures import bbs, blag, bmono, bmrf, bols, brandom, bspatial
from gamboost.inputs.lags import lags
from gamboost.models.ctm import ctm
from gamboost.models.gam import GAMBoost, gamboost
from gamboost.models.glm import glmboost
from gamboost.models.joint import gam
from gamboost.models.lss import gamboostlss
from gamboost.models.storage import load
from gamboost.resampling.folds import cv
from gamboost.resampling.stability import stabsel_parameters
from gamboost.results.additive import GAMBoostResults, GLMBoostResults
from gamboost.results.bands import Bands
from gamboost.results.boosted import Results
from gamboost.results.ctm import CTMResults
from gamboost.results.cvrisk import CVRisk
from gamboost.results.joint import GAMLSSResults, GAMResults, JointResults
from gamboost.results.lss import DistributionResults, LSSResults
from gamboost.results.stabsel import StabilitySelection

__version__ = "0.1.0"
__all__ = [
    "Bands",
    "Binomial",
    "CTMResults",
    "CVRisk",
    "CoxPH",
    "DataError",
    "DistributionResults",
    "Expectile",
    "Family",
    "FitError",
    "FormulaError",
    "GAMBoost",
    "GAMBoostResults",
    "GAMLSSResults",
    "GAMResults",
    "GLMBoostResults",
    "GamboostWarning",
    "Gamma",
    "GammaLSS",
    "Gaussian",
    "GaussianLSS",
    "Huber",
    "JointResults",
    "LSSResults",
    "Laplace",
    "NegativeBinomial",
    "NegativeBinomialLSS",
    "Poisson",
    "Quantile",
    "Results",
    "StabilitySelection",
    "bbs",
    "blag",
    "bmono",
    "bmrf",
    "bols",
    "brandom",
    "bspatial",
    "ctm",
    "cv",
    "datasets",
    "gam",
    "gamboost",
    "gamboostlss",
    "glmboost",
    "lags",
    "load",
    "stabsel_parameters",
]

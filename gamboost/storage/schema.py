"""The file format: every kind of record, with its fields.

The quoted names are what a file says, and they never follow the code. After renaming a
class, change only the reference to it here; after renaming an attribute, write
``name_in_the_file="new_attribute"``. Any other change needs a new `VERSION`, with a
migration.

A file can name nothing else. Each holder is a data class whose construction only
stores and checks its fields, so reading a file runs none of the file's code.
"""

from typing import Any

from gamboost.boosting.loop.path import Path
from gamboost.boosting.tuning import Validation
from gamboost.data.bins import Binned
from gamboost.data.expressions import Memory
from gamboost.data.variables import Variable
from gamboost.families.builtin import risk_sets, scores
from gamboost.families.catalogue import FAMILIES
from gamboost.inference.bands.joint_bootstrap import JointReplicates
from gamboost.inference.bands.nested_bootstrap import NestedReplicates
from gamboost.inference.boosted_fit import BoostedFit
from gamboost.inference.checks import Checks
from gamboost.inference.joint_fit import JointFit
from gamboost.inference.joint_inference import Inference
from gamboost.inference.pooling.evidence import Evidence
from gamboost.inference.selection.selected_fit import SelectedFit
from gamboost.learners.bases import factor, grouped, products, restricted
from gamboost.learners.bases.custom import Custom
from gamboost.learners.bases.lagged import Lagged
from gamboost.learners.bases.linear import Linear
from gamboost.learners.bases.radial import Radial
from gamboost.learners.bases.series import Series
from gamboost.learners.bases.spline import Spline
from gamboost.learners.bases.term import Term
from gamboost.learners.builders.by_factor import CentredCurves
from gamboost.learners.builders.conditional import Conditional
from gamboost.learners.builders.interactions import Crossing
from gamboost.learners.constraints import Shape
from gamboost.model.bound_model import BoundModel, Predictor
from gamboost.model.kinds.column_model import MatrixModel
from gamboost.model.kinds.distribution_model import LocationScaleModel
from gamboost.model.kinds.linear_model import LinearModel
from gamboost.model.kinds.transformation_model import TransformationModel
from gamboost.model.overview import Overview
from gamboost.model.response import Response
from gamboost.model.statistics import Statistics
from gamboost.model.training import Training
from gamboost.model.weights.folds import Scheme
from gamboost.reml.solver.smooth_quantile import Calibration

VERSION = 4
_PAIR = "left right weights"
_REPLICATES = "fit level starts coefs description"


class Record:
    """The class that holds a record, and its attribute for each field in the file."""

    def __init__(self, holder: Any, fields: str = "", **renamed: str) -> None:
        self.holder = holder
        self.fields = {name: name for name in fields.split()} | renamed


def _model(holder: Any, more: str = "") -> Record:
    shared = "formula family predictors response drivers memory training"
    rows = "weight_columns log_exposure"
    return Record(holder, f"{shared} {rows} {more}", overview="saved_overview")


def _fit(holder: Any, more: str, **renamed: str) -> Record:
    return Record(holder, f"model {more}", statistics="saved_statistics", **renamed)


def _spline(holder: Any, more: str = "") -> Record:
    shared = "variable breaks degree order cyclic center shape ends ends_order hold"
    knots = "most_knots adaptive on_ranks"
    return Record(
        holder,
        f"{shared} {knots} {more}",
        followed="uneven",
        default_knots="open_knots",
    )


RECORDS = {
    # What a file holds: a fit, or replicates with their fit
    "BoostedFit": _fit(BoostedFit, "nu path fixed_start tuning no_refit"),
    "SelectedFit": Record(
        SelectedFit,
        "model boosted final keep most_pairs",
        importance="saved_importance",
    ),
    "JointFit": _fit(
        JointFit,
        "start coef level_sds fixed_start lam unconstrained_lam edf total_edf "
        "aic_df dispersion scale scale_source design_effect marginal cautions "
        "calibration",
        inference="saved_inference",
        evidence="saved_evidence",
    ),
    "Evidence": Record(Evidence, "coef root"),
    "JointReplicates": Record(
        JointReplicates, f"{_REPLICATES} boosted", hazards="saved_hazards"
    ),
    "Calibration": Record(
        Calibration,
        "guess spreads multipliers level bandwidth window density near "
        "level_error trust",
    ),
    "Checks": Record(Checks, "p_basis p_shape concurvity p_proportional outgrown"),
    "Inference": Record(
        Inference, "covariance df coefficient_df p_values method checks autocorrelated"
    ),
    "NestedReplicates": Record(
        NestedReplicates,
        f"{_REPLICATES} mstops capped failed reason",
        hazards="saved_hazards",
    ),
    "Path": Record(
        Path, "start initial sizes selected steps risk lam df halved constants"
    ),
    "Validation": Record(Validation, "risk failed folds"),
    "Statistics": Record(
        Statistics,
        "llf family baselines deviance null_deviance pearson stable_pearson scale "
        "events quasi_llf",
    ),
    "Baseline": Record(risk_sets.Baseline, "times log_hazard follow_up"),
    # Models
    "AdditiveModel": _model(BoundModel),
    "LinearModel": _model(LinearModel, "products"),
    "MatrixModel": _model(MatrixModel, "products"),
    "LocationScaleModel": _model(LocationScaleModel),
    "TransformationModel": _model(TransformationModel, "spline thresholds atoms"),
    "Predictor": Record(Predictor, "terms offsets intercept"),
    "Response": Record(Response, "name labels variable strata event_code longest"),
    "Overview": Record(Overview, "nobs dropped cases means rugs footprints reading"),
    "Training": Record(
        Training,
        "columns y weights precision counted offsets index labelled complete scheme "
        "given_weights reading scale cov_type",
    ),
    "Binned": Record(Binned, "values codes"),
    "Scheme": Record(Scheme, "units strata description"),
    "Memory": Record(Memory, "values states zones fills own_functions"),
    "Variable": Record(
        Variable,
        "expression name sources kind low high mean zone levels ordered contrast width "
        "role part",
    ),
    # Terms
    "Term": Record(Term, "label basis df lam shrinkable implied left_out"),
    "Shape": Record(Shape, "names lower upper total strength niter at"),
    "Linear": Record(Linear, "covariates intercept centred ridge hold penalised"),
    "Spline": _spline(Spline),
    "Anchored": _spline(restricted.Anchored, "through"),
    "ZeroMean": _spline(restricted.ZeroMean, "means"),
    "Levels": Record(factor.Levels, "variable"),
    "Contrasts": Record(
        factor.Contrasts, "variable intercept smoothing shape penalised"
    ),
    "Exchangeable": Record(
        factor.Exchangeable, "variable intercept smoothing shape penalised"
    ),
    "Regions": Record(factor.Regions, "variable edges"),
    "Product": Record(products.Product, _PAIR),
    "CentredProduct": Record(products.CentredProduct, _PAIR),
    "Varying": Record(products.Varying, f"{_PAIR} separate"),
    "CentredCurves": Record(CentredCurves, f"{_PAIR} separate means"),
    "Conditional": Record(Conditional, f"{_PAIR} means"),
    "Crossing": Record(Crossing, _PAIR),
    "SubjectCurves": Record(grouped.SubjectCurves, _PAIR),
    "Correlated": Record(grouped.Correlated, f"{_PAIR} axes"),
    "Series": Record(Series, "time within codes times reach whole"),
    "Strata": Record(factor.Strata, "variable eventless"),
    "Custom": Record(Custom, "covariates matrix rows"),
    "Coded": Record(factor.Coded, "variable coding labels penalised"),
    "Radial": Record(Radial, "covariates centres reach plane"),
    "Lagged": Record(Lagged, f"{_PAIR} lags sign lag_shape reference"),
    "Sum": Record(products.Sum, _PAIR),
    # Families
    "ThresholdScore": Record(scores.ThresholdScore, "link score"),
    **{name: Record(*entry) for name, entry in FAMILIES.items()},
}

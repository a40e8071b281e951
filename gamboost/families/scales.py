"""What a predictor measures, in the words of an axis."""

from typing import NamedTuple


class Scale(NamedTuple):
    """No `name` means the units of the response. exp(a difference) is a `ratio`."""

    name: str = ""
    ratio: str = ""


RESPONSE = Scale()
UNKNOWN = Scale("linear predictor")
LOG_RATE = Scale("log rate", "rate ratio")
LOG_MEAN = Scale("log mean", "ratio of means")
LOG_ODDS = Scale("log odds", "odds ratio")
LOG_HAZARD = Scale("log hazard", "hazard ratio")
OF_LINKS = {
    "logit": LOG_ODDS,
    "probit": Scale("probit"),
    "cloglog": Scale("complementary log-log", "hazard ratio"),
}
LOG_DISPERSION = Scale("log dispersion", "ratio of dispersions")
LOG_TIME = Scale("log time", "time ratio")
LOG_RISK = Scale("log risk", "risk ratio")

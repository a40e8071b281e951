"""The parameters of a family: each has a name, a link, and words for its axis."""

from typing import NamedTuple

from gamboost.families.links import IDENTITY, LINKS, LOG, Link


class Parameter(NamedTuple):
    """A parameter of the response's distribution, which is `link.inverse(predictor)`.

    `label` says what the predictor measures; none means the units of the response.
    `ratio` says what the exponential of a difference is, if that has a meaning.
    """

    name: str = ""  # a family with one formula leaves it empty
    link: Link = IDENTITY
    label: str = ""
    ratio: str = ""

    def named(self, name: str) -> "Parameter":
        return self._replace(name=name)


LOCATION = Parameter()
RATE = Parameter("", LOG, "log rate", "rate ratio")
POSITIVE_MEAN = Parameter("", LOG, "log mean", "ratio of means")
DISPERSION = Parameter("sigma", LOG, "log dispersion", "ratio of dispersions")
PROBABILITIES = {
    "logit": Parameter("", LINKS["logit"], "log odds", "odds ratio"),
    "probit": Parameter("", LINKS["probit"], "probit"),
    "cloglog": Parameter("", LINKS["cloglog"], "complementary log-log", "hazard ratio"),
}

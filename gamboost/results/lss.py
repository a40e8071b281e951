"""Boosted models of a whole distribution."""

from typing import ClassVar

from gamboost.results.boosted import Results
from gamboost.results.distribution import DistributionMethods


class DistributionResults(DistributionMethods, Results):
    """A boosted model of a whole distribution, from `ctm` or `gamboostlss`."""


class LSSResults(DistributionResults):
    """The result of `gamboostlss`.

    A term's label begins with its parameter, as in ``"sigma: bbs(x)"``. `which` also
    takes ``"sigma"`` for all of that parameter's terms, and ``"sigma: x"``.
    """

    _title: ClassVar[str] = "Boosted model for location and scale"

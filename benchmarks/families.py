"""The cost of one iteration of each family: `python benchmarks/families.py`.

All have the terms of the Milan model, and a response made from its deaths to suit them.
"""

import timeit
import warnings
from functools import partial

from speed import MILAN

import gamboost as gb

TERMS = MILAN.split("~")[1]
CASES = [
    ("resp_deaths", "poisson"),
    ("resp_deaths", "gaussian"),
    *(("high", gb.Binomial(link)) for link in ("logit", "probit", "cloglog")),
    ("positive", "gamma"),
    ("resp_deaths", gb.NegativeBinomial(5)),
    ("resp_deaths", gb.Tweedie(1.5)),
    *(("positive", name) for name in ("quantile", "laplace", "expectile")),
    ("positive", gb.Huber(1)),
    ("positive", gb.Huber()),
    ("resp_deaths", "negativebinomial"),
    ("some", "hurdle"),
    ("grade", "propodds"),
    ("grade", "multinomial"),
    *(("Surv(positive, high)", name) for name in ("cox", "weibull", "lognormal")),
    ("positive", "gaussianlss"),
    ("resp_deaths", "negativebinomiallss"),
    ("share", "betalss"),
]


def microseconds(formula, data, family):
    """The difference between a long and a short fit leaves out the set-up."""
    fit = gb.gamboostlss if str(family).endswith("lss") else gb.gamboost

    def seconds(mstop):
        work = partial(fit, formula, data, family, mstop=mstop)
        return min(timeit.repeat(work, number=1, repeat=3))

    return (seconds(600) - seconds(100)) / 500 * 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data = gb.datasets.fetch_milan()
    deaths = data["resp_deaths"]
    data = data.assign(
        high=1 * (deaths > 2),
        some=deaths + 1,
        positive=deaths + 1 + data["humidity"] / 100,
        share=(deaths + 1) / (deaths.max() + 2),
        grade=deaths.clip(upper=3),
    )
    poisson = None
    for response, family in CASES:
        cost = microseconds(f"{response} ~ {TERMS}", data, family)
        poisson = poisson or cost
        print(f"{family!s:32} {cost:7.1f} µs {cost / poisson:5.1f}×", flush=True)

"""The cost of one iteration of each family: `python benchmarks/families.py`.

All have the terms of the Milan model, and a response made from its deaths to suit them.
"""

import timeit
import warnings
from functools import partial

import numpy as np
from mboost_speed import MILAN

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
    ("Surv(positive, high)", "cox"),
    *(
        ("Surv(positive, high)", name)
        for name in ("weibull", "loglogistic", "lognormal")
    ),
    *(("positive", name) for name in ("gaussianlss", "gammalss", "studenttlss")),
    ("share", "betalss"),
    ("resp_deaths", "negativebinomiallss"),
    ("resp_deaths", "zeroinflatedpoissonlss"),
    ("resp_deaths", "zeroinflatednegativebinomiallss"),
]


def timer(response, family, data):
    """A function that times one iteration, and the number of predictors."""
    fit = gb.gamboostlss if str(family).endswith("lss") else gb.gamboost
    work = partial(fit, f"{response} ~ {TERMS}", data, family)

    def microseconds():
        """The difference between a long and a short fit leaves out the set-up."""
        long, short = (
            timeit.timeit(partial(work, mstop=m), number=1) for m in (900, 100)
        )
        return (long - short) / 800 * 1e6

    return microseconds, len(work(mstop=9).terms) // len(TERMS.split("+"))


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
    poisson, _ = timer(*CASES[0], data)
    for response, family in CASES:
        own, predictors = timer(response, family, data)
        # In turns, since the machine's speed drifts.
        costs = np.array([(own(), poisson()) for _ in range(7)])
        cost, ratio = np.median(costs[:, 0]), np.median(costs[:, 0] / costs[:, 1])
        each = f", {ratio / predictors:.1f}× for each of {predictors} predictors"
        line = f"{family!s:32} {cost:6.1f} µs {ratio:4.1f}×"
        print(line + each * (predictors > 1), flush=True)

"""Fit a constrained model to simulated data, print its summary and write its plot."""

import gamboost as gb

data = gb.datasets.sao_paulo_simulated()
res = gb.gamboost(
    'deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2, constraint="increasing")',
    data,
    family=gb.Poisson(),
)
fit = res.refit()
bands = fit.confint()
print(fit.summary(bands))

figure = res.plot(bands=bands)
figure.suptitle("Simulated respiratory deaths: effects on the log rate")
figure.savefig("quickstart.png", dpi=120)
print("\nThe plot is in quickstart.png.")

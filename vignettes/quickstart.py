"""Fit a constrained model to simulated data, print a rate ratio and write a plot."""

import gamboost as gb

data = gb.datasets.sao_paulo_simulated()
formula = (
    'deaths ~ bols(temp) + bbs(doy, cyclic=True) + bmono(SO2, constraint="increasing")'
)
fit = gb.gamboost(formula, data, family="poisson")
print(fit.summary())
print(fit.predict(data.head()))
bands = fit.confint()
print(bands.effect("SO2", {"SO2": [60]}, reference={"SO2": 20}, exp=True))

figure = bands.plot()
figure.suptitle("Simulated respiratory deaths")
figure.savefig("quickstart.png", dpi=120)
print("\nThe plot is in quickstart.png.")

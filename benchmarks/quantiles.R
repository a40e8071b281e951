# The R side of quantiles.py: qgam at five levels, with 95% limits.
suppressMessages(library(qgam))
place <- commandArgs(trailingOnly = TRUE)[1]
data <- read.csv(file.path(place, "data.csv"))
grid <- read.csv(file.path(place, "grid.csv"))
at_level <- function(level) {
  model <- qgam(y ~ s(x, k = 20), data, qu = level, control = list(progress = FALSE))
  found <- predict(model, grid, se.fit = TRUE)
  reach <- qnorm(0.975) * found$se.fit
  data.frame(estimate = found$fit, lower = found$fit - reach, upper = found$fit + reach)
}
seconds <- system.time(table <- lapply(c(0.05, 0.25, 0.5, 0.75, 0.95), at_level))[[3]]
write.csv(do.call(rbind, table), file.path(place, "qgam.csv"), row.names = FALSE)
cat("\n", seconds, "\n")

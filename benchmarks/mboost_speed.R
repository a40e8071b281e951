# mboost's side of mboost_speed.py. Writes the seconds, the peak memory and the fit.
suppressMessages(library(mboost))
args <- commandArgs(trailingOnly = TRUE)
folder <- args[1]
task <- args[5]
cores <- as.integer(args[6])
data <- read.csv(file.path(folder, "data.csv"), stringsAsFactors = TRUE)
folds <- as.matrix(read.csv(file.path(folder, "folds.csv")))

if (grepl("C(year)", args[2], fixed = TRUE)) data$year <- factor(data$year)
formula <- as.formula(sub("C(year)", "year", args[2], fixed = TRUE))

start <- NULL
family <- switch(args[3], gaussian = Gaussian(), poisson = Poisson(),
                 binomial = Binomial(type = "glm"))
if (args[3] == "binomial") {
  start <- qlogis(mean(data$y))
  data$y <- factor(data$y)
}
fit <- function(mstop = as.integer(args[4])) {
  gamboost(formula, data = data, family = family, offset = start,
           control = boost_control(mstop = mstop, nu = 0.1))
}
elapsed <- function(work) system.time(work)[["elapsed"]]

model <- fit(5)  # warms up
rm(model)
seconds <- elapsed(model <- fit())
if (seconds < 5) seconds <- median(replicate(5, elapsed(fit())))
check <- fitted(model)
if (task == "cvrisk") {
  seconds <- elapsed(risk <- cvrisk(model, folds = folds, mc.cores = cores))
  check <- colMeans(risk)
}
if (task == "confint") {
  # Like ours, the outer samples share the cores and the inner folds run in turn.
  outer <- function(work, ...) parallel::mclapply(work, ..., mc.cores = cores)
  seconds <- elapsed(confint(model, B = as.integer(args[7]), B.mstop = as.integer(args[8]),
                             papply = outer, cvrisk_options = list(papply = lapply)))
}
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM 0"
megabytes <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
writeLines(format(c(seconds, megabytes, check), digits = 15), file.path(folder, "mboost.txt"))

# The other side of speed.py. Writes the seconds of a warm fit, then its predictor.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages({library(mgcv); library(scam); library(lme4)})
data <- read.csv(file.path(args[1], "data.csv"), stringsAsFactors = TRUE)
cores <- as.integer(args[3])
call <- parse(text = args[2])
fit <- function() system.time(model <<- suppressWarnings(eval(call)))[["elapsed"]]
seconds <- fit()
if (seconds < 8) seconds <- min(seconds, fit())
link <- if (isS4(model)) fitted(model) else model$linear.predictors
writeLines(format(c(seconds, link)), file.path(args[1], "peer.txt"))

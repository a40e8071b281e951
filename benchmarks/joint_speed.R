# The other side of joint_speed.py. Writes the seconds of a warm fit, then its predictor.
args <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(args[2], character.only = TRUE))
data <- read.csv(file.path(args[1], "data.csv"), stringsAsFactors = TRUE)
cores <- as.integer(args[4])
fit <- function() system.time(model <<- eval(parse(text = args[3])))[["elapsed"]]
seconds <- min(fit(), fit())
writeLines(format(c(seconds, model$linear.predictors)), file.path(args[1], "peer.txt"))

# The R side of peers.py: each peer's centred effects on the grid, with 95% limits.
suppressMessages({library(mgcv); library(scam); library(mboost)})
args <- commandArgs(trailingOnly = TRUE)
family <- args[2]
sets <- read.csv(file.path(args[1], "data.csv"))
grids <- read.csv(file.path(args[1], "grid.csv"))
variables <- c("season", "time", "dose")
ends <- list(season = c(0, 1))

# Both packages give a design matrix and a covariance; they differ in the latter's name.
from_design <- function(model, data, grid, beta, covariance) {
  at <- predict(model, grid, type = "lpmatrix")
  at <- sweep(at, 2, colMeans(predict(model, data, type = "lpmatrix")))
  do.call(rbind, lapply(variables, function(name) {
    X <- at * rep(grepl(name, names(coef(model))), each = nrow(at))
    estimate <- drop(X %*% beta)
    reach <- qnorm(0.975) * sqrt(rowSums(X %*% covariance * X))
    data.frame(term = name, estimate, lower = estimate - reach, upper = estimate + reach)
  }))
}
peers <- list(
  mgcv = function(data, grid) {
    model <- gam(y ~ s(season, bs = "cc", k = 20) + s(time, k = 20) + s(dose, k = 20),
                 family, data, method = "REML", knots = ends)
    from_design(model, data, grid, coef(model), vcov(model, unconditional = TRUE))
  },
  scasm = function(data, grid) {
    model <- scasm(y ~ s(season, bs = "cc", k = 20) + s(time, k = 20) +
                     s(dose, bs = "sc", xt = "m+", k = 20), get(family)(), data, knots = ends)
    from_design(model, data, grid, coef(model), vcov(model))
  },
  scam = function(data, grid) {
    model <- scam(y ~ s(season, bs = "cc", k = 20) + s(time, k = 20) +
                    s(dose, bs = "mpi", k = 20), get(family)(), data, knots = ends)
    from_design(model, data, grid, model$coefficients.t, model$Vp.t)
  },
  mboost = function(data, grid) {
    loss <- switch(family, gaussian = Gaussian(), poisson = Poisson(),
                   binomial = Binomial(type = "glm"))
    if (family == "binomial") data$y <- factor(data$y)
    model <- gamboost(y ~ bbs(season, cyclic = TRUE, boundary.knots = c(0, 1)) +
                        bbs(time) + bmono(dose), data = data, family = loss,
                      control = boost_control(mstop = 500))
    folds <- cv(model.weights(model), B = 10)
    model[max(mstop(cvrisk(model, folds, papply = lapply)), 1)]
    do.call(rbind, lapply(seq_along(variables), function(k) {
      estimate <- predict(model, grid, which = k) - mean(predict(model, data, which = k))
      estimate <- rep_len(estimate, nrow(grid))  # an unselected term gives one 0
      data.frame(term = variables[k], estimate, lower = NA, upper = NA)
    }))
  }
)
judge <- function(draw, peer) {
  set.seed(draw)
  data <- sets[sets$draw == draw, ]
  grid <- grids[grids$draw == draw, ]
  own <- suppressWarnings(peers[[peer]](data, grid))
  cbind(own, fit = peer, draw)
}
cases <- expand.grid(draw = unique(sets$draw), peer = names(peers), stringsAsFactors = FALSE)
found <- parallel::mcmapply(judge, cases$draw, cases$peer, SIMPLIFY = FALSE,
                            mc.cores = as.integer(args[3]))
write.csv(do.call(rbind, found), file.path(args[1], "peers.csv"), row.names = FALSE)

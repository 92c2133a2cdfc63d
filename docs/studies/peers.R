# Rscript peers.R package [variant] file n1 n2 T: prints a peer's seconds and log-likelihood.
# For mmrm, lme and glmmTMB the file is a long table in CSV, and no sizes follow.
arguments <- commandArgs(TRUE)
package <- arguments[1]
variant <- arguments[2]
if (!requireNamespace(sub("^lme$", "nlme", package), quietly = TRUE)) quit()
if (package %in% c("mmrm", "lme", "glmmTMB")) {
  long <- read.csv(arguments[3], stringsAsFactors = TRUE)
  long$id <- factor(long$id)
} else {
  size <- as.integer(tail(arguments, 3))
  n <- size[1] * size[2]
  y <- matrix(readBin(tail(arguments, 4)[1], "double", prod(size)), n) # A column for each row.
}

open_mx <- function() {
  suppressMessages(library(OpenMx))
  rows <- as.data.frame(t(y))
  second <- if (variant == "ar1") list(
    mxMatrix("Full", 1, 1, TRUE, 0.1, name = "rho"),
    mxMatrix("Full", size[2], size[2], FALSE, abs(outer(1:size[2], 1:size[2], "-")), name = "lags"),
    mxAlgebra(rho %^% lags, name = "B")
  ) else mxMatrix("Stand", size[2], size[2], TRUE, 0.1, name = "B")
  model <- mxModel(
    "kronecker", second, mxData(rows, "raw"), mxFitFunctionML(),
    mxMatrix("Stand", size[1], size[1], TRUE, 0.1, name = "A"),
    mxMatrix("Diag", n, n, TRUE, apply(y, 1, sd, na.rm = TRUE), name = "S"),
    mxMatrix("Full", 1, n, TRUE, rowMeans(y, na.rm = TRUE), name = "M"),
    mxAlgebra(S %*% (A %x% B) %*% S, name = "Sigma"),
    mxExpectationNormal("Sigma", "M", dimnames = names(rows))
  )
  if (variant != "ar1") {
    model <- mxOption(mxOption(model, "Calculate Hessian", "No"), "Standard Errors", "No")
  }
  -mxRun(model, silent = TRUE, suppressWarnings = TRUE)$output$minimum / 2
}

gls <- function() {
  cells <- seq_len(size[1])
  long <- data.frame(
    y = c(y[cells, ]), x = c(y[-cells, ]), time = cells, id = rep(1:size[3], each = size[1])
  )
  pattern <- if (variant == "ar1") nlme::corAR1 else nlme::corSymm
  logLik(nlme::gls(
    y ~ x, long, correlation = pattern(form = ~ time | id), method = "ML",
    weights = nlme::varIdent(form = ~ 1 | time)
  ))
}

report <- function() {
  suppressMessages({ library(mmrm); library(emmeans); library(car) })
  found <- mmrm(
    y ~ base + site + arm * visit + us(visit | id), long,
    method = "Kenward-Roger", vcov = "Kenward-Roger-Linear"
  )
  means <- emmeans(found, ~ arm | visit)
  summary(means, infer = TRUE)
  summary(contrast(means, "trt.vs.ctrl"), infer = TRUE, adjust = "mvt")
  Anova(found, type = "III")
  logLik(found)
}

repeated <- function() {
  found <- if (variant == "us") {
    mmrm::mmrm(y ~ base + site + arm * visit + us(visit | id), long, reml = TRUE)
  } else {
    mmrm::mmrm(y ~ x + sp_exp(time | id), long, reml = FALSE)
  }
  if (variant == "us") summary(found)$coefficients else sqrt(diag(vcov(found)))
  logLik(found)
}

lme <- function() {
  logLik(switch(variant,
    outcomes = nlme::lme(
      y ~ outcome + x, long, ~ 0 + outcome | id, method = "ML",
      correlation = nlme::corSymm(form = ~ as.integer(outcome) | id / time),
      weights = nlme::varIdent(form = ~ 1 | outcome)
    ),
    slope = nlme::lme(y ~ x + time, long, ~ time | id, method = "ML"),
    slope_ar1 = nlme::lme(
      y ~ x + time, long, ~ time | id, nlme::corAR1(form = ~ time | id), method = "ML"
    )
  ))
}

glmm_tmb <- function() {
  long$step <- factor(long$time)
  logLik(suppressWarnings(switch(variant,
    outcomes = glmmTMB::glmmTMB(
      y ~ outcome + x + us(0 + outcome | id) + us(0 + outcome | id:step), long, dispformula = ~ 0
    ),
    slope = glmmTMB::glmmTMB(y ~ x + time + (time | id), long),
    slope_ar1 = glmmTMB::glmmTMB(
      y ~ x + time + (time | id) + ar1(0 + step | id), long, dispformula = ~ 0
    )
  )))
}

fit <- switch(package,
  sepcor = function() sepcor::sepcor(y - rowMeans(y), n_rows = size[2])$ll,
  MixMatrix = function() {
    cube <- array(y, size[c(2, 1, 3)])
    found <- if (variant == "rows") {
      MixMatrix::MLmatrixnorm(cube, row.variance = "AR(1)")
    } else {
      MixMatrix::MLmatrixnorm(aperm(cube, c(2, 1, 3)), col.variance = "AR(1)")
    }
    tail(found$logLik, 1)
  },
  OpenMx = open_mx,
  nlme = gls,
  lme = lme,
  glmmTMB = glmm_tmb,
  mmrm = if (variant == "report") report else repeated
)
times <- c()
while (sum(times) < 2 && length(times) < 5) {
  times <- c(times, system.time(llf <- fit())[["elapsed"]])
}
cat(sprintf("%.6f", c(min(times), llf)))

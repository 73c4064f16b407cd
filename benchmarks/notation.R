# Fits the models that benchmarks/notation.py drew. Its arguments are their folder and their names.
suppressMessages({library(lavaan); library(semTools)})
arguments <- commandArgs(TRUE)

fit_model <- function(draw, data, model = draw$text, ...) {
  weights <- if (draw$weighted) "w"
  if (draw$ordinal)
    cfa(model, data, ordered = draw$items, parameterization = "theta", missing = if (anyNA(data)) "pairwise" else "listwise",
        sampling.weights = weights, ...)
  else
    cfa(model, data, estimator = "MLR", missing = if (anyNA(data)) "ml" else "listwise",
        meanstructure = TRUE, sampling.weights = weights, ...)
}

steps_of <- function(draw, data) {
  ties <- list("", "loadings", c("loadings", "intercepts"), c("loadings", "intercepts", "residuals"))
  if (!draw$ordinal)
    return(t(sapply(ties, function(equal)
      fitMeasures(fit_model(draw, data, group = "g", group.equal = equal), c("df", "chisq")))))
  ties <- c(list("configural"), lapply(ties[-1], c, "thresholds"))
  t(sapply(ties, function(equal) {
    text <- measEq.syntax(draw$text, data = data, ordered = draw$items, group = "g", group.equal = equal,
                          parameterization = "theta", ID.fac = "std.lv", ID.cat = "Wu")
    c(fitMeasures(fit_model(draw, data, as.character(text), group = "g", se = "none"), "df"), NA)
  }))
}

results_of <- function(draw, data) {
  fit <- fit_model(draw, data)
  if (!lavInspect(fit, "converged") || !lavInspect(fit, "post.check")) stop("improper")
  by_pairs <- if (draw$by_pairs) fit_model(draw, data, estimator = "PML", test = "none", start = fit)
  standardised <- subset(standardizedSolution(if (draw$by_pairs) by_pairs else fit), op == "=~")
  if (anyNA(standardised$se)) stop("no errors")
  wanted <- c("df", "chisq", "chisq.scaled", "cfi", "rmsea", "cfi.robust", "rmsea.robust")
  found <- list(measures = as.list(unclass(fitMeasures(fit, wanted))),
                loadings = data.frame(as.list(standardised[c("lhs", "rhs", "est.std", "se")])))
  if (draw$plain) {
    if (!draw$ordinal) found$htmt2 <- htmt(draw$text, data)[2, 1]
    if (draw$ordinal) found$ave <- unname(unclass(AVE(cfa(draw$text, data, ordered = draw$items), obs.var = FALSE)))
    found$steps <- tryCatch(unname(steps_of(draw, data)), error = function(error) NULL)
  }
  found
}

for (name in arguments[-1]) {
  path <- file.path(arguments[1], name)
  draw <- jsonlite::read_json(paste0(path, ".json"), simplifyVector = TRUE)
  found <- tryCatch(suppressWarnings(results_of(draw, read.csv(paste0(path, ".csv")))),
                    error = function(error) list(failure = conditionMessage(error)))
  jsonlite::write_json(found, paste0(path, ".out"), digits = 5, auto_unbox = TRUE, dataframe = "values", na = "null")
}

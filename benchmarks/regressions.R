# Fits the models that benchmarks/regressions.py drew. Its arguments are their folder and their names.
suppressMessages(library(lavaan))
arguments <- commandArgs(TRUE)

results_of <- function(draw, data) {
  started <- Sys.time()
  wlsmv <- function(...) sem(draw$text, data, ordered = draw$ordinal, parameterization = "theta", ...)
  fit <- if (length(draw$ordinal))
    # Conditioning fails in lavaan 0.6.14 if a continuous column only covaries.
    tryCatch(wlsmv(), error = function(error) wlsmv(conditional.x = FALSE))
  else
    sem(draw$text, data, estimator = "MLR", missing = "ml", sampling.weights = if (draw$weighted) "w")
  seconds <- as.numeric(Sys.time() - started, units = "secs")
  if (!lavInspect(fit, "converged") || !lavInspect(fit, "post.check")) stop("improper")
  rows <- parameterEstimates(fit, standardized = TRUE)
  rows$std.se <- standardizedSolution(fit)$se
  is_path <- rows$op %in% c("~", ":=") | (rows$op == "=~" & rows$lhs == "g")
  if (anyNA(rows$se[is_path])) stop("no errors")
  wanted <- c("df", "npar", "logl", "chisq", "chisq.scaled", "cfi", "rmsea")
  list(measures = as.list(unclass(fitMeasures(fit, wanted))), seconds = seconds,
       paths = data.frame(as.list(rows[is_path, c("lhs", "op", "rhs", "est", "se", "std.all", "std.se")])))
}

for (name in arguments[-1]) {
  path <- file.path(arguments[1], name)
  draw <- jsonlite::read_json(paste0(path, ".json"), simplifyVector = TRUE)
  found <- tryCatch(suppressWarnings(results_of(draw, read.csv(paste0(path, ".csv")))),
                    error = function(error) list(failure = conditionMessage(error)))
  jsonlite::write_json(found, paste0(path, ".out"), digits = 6, auto_unbox = TRUE, dataframe = "values", na = "null")
}

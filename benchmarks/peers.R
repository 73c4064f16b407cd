# Fits one R peer to a CSV of codes and writes the fit as JSON.
# Rscript peers.R mclust|lavaan|poLCA CSV N_CLUSTERS JSON [no-errors]
arguments <- commandArgs(trailingOnly = TRUE)
answers <- read.csv(arguments[2])
suppressMessages(library(arguments[1], character.only = TRUE))
start <- Sys.time()
if (arguments[1] == "mclust") {
  fit <- Mclust(answers, G = as.integer(arguments[3]), verbose = FALSE)
  found <- list(predicted = fit$classification, shares = fit$parameters$pro,
                means = t(fit$parameters$mean), covariances = aperm(fit$parameters$variance$sigma))
} else if (arguments[1] == "poLCA") {
  set.seed(1)
  items <- as.formula(paste0("cbind(", paste(names(answers), collapse = ","), ") ~ 1"))
  fit <- poLCA(items, answers, as.integer(arguments[3]), nrep = 10, verbose = FALSE, na.rm = FALSE,
               calc.se = length(arguments) < 5)
  found <- list(predicted = fit$predclass, llf = fit$llik, n_params = fit$npar)
} else {
  fit <- lavCor(answers, ordered = names(answers), estimator = "PML", se = "none", output = "fit")
  fit <- lavInspect(fit, "implied")
  found <- list(correlations = unclass(fit$cov), thresholds = as.vector(fit$th))
}
found$seconds <- as.numeric(Sys.time() - start, units = "secs")
found$status <- readLines("/proc/self/status")
jsonlite::write_json(found, arguments[4], digits = NA)

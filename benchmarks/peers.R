# Fits one R peer to a CSV of codes and writes the fit as JSON.
# Rscript peers.R mclust|lavaan CSV N_CLUSTERS JSON
arguments <- commandArgs(trailingOnly = TRUE)
answers <- read.csv(arguments[2])
suppressMessages(library(arguments[1], character.only = TRUE))
start <- Sys.time()
if (arguments[1] == "mclust") {
  fit <- Mclust(answers, G = as.integer(arguments[3]), verbose = FALSE)
  found <- list(predicted = fit$classification, shares = fit$parameters$pro,
                means = t(fit$parameters$mean), covariances = aperm(fit$parameters$variance$sigma))
} else {
  fit <- lavCor(answers, ordered = names(answers), estimator = "PML", se = "none", output = "fit")
  fit <- lavInspect(fit, "implied")
  found <- list(correlations = unclass(fit$cov), thresholds = as.vector(fit$th))
}
found$seconds <- as.numeric(Sys.time() - start, units = "secs")
found$status <- readLines("/proc/self/status")
jsonlite::write_json(found, arguments[4], digits = NA)

# Fits one R peer to a CSV of codes and writes the fit as JSON.
# Rscript peers.R mclust|lavaan|poLCA|poLCAParallel|LMest CSV N_CLUSTERS JSON [no-errors|SEED]
arguments <- commandArgs(trailingOnly = TRUE)
answers <- read.csv(arguments[2])
suppressMessages(library(arguments[1], character.only = TRUE))
seed <- if (grepl("^[0-9]+$", arguments[5])) as.integer(arguments[5]) else 1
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
} else if (arguments[1] == "poLCAParallel") {
  set.seed(seed)
  items <- as.formula(paste0("cbind(", paste(names(answers), collapse = ","), ") ~ 1"))
  fit <- poLCAParallel::poLCA(items, answers, as.integer(arguments[3]), nrep = 10, verbose = FALSE)
  found <- list(llf = fit$llik)
} else if (arguments[1] == "LMest") {  # the first two columns are the person and the wave
  set.seed(1)
  answers[-(1:2)] <- answers[-(1:2)] - 1
  answers <- answers[order(answers[[1]], answers[[2]]), ]
  fits <- lapply(1:10, function(start) lmest(index = names(answers)[1:2], data = answers,
    k = as.integer(arguments[3]), modBasic = 1, start = 1 * (start > 1), ntry = 0))
  found <- list(llf = max(sapply(fits, function(fit) fit$lk)))
} else {
  fit <- lavCor(answers, ordered = names(answers), estimator = "PML", se = "none", output = "fit")
  fit <- lavInspect(fit, "implied")
  found <- list(correlations = unclass(fit$cov), thresholds = as.vector(fit$th))
}
found$seconds <- as.numeric(Sys.time() - start, units = "secs")
found$status <- readLines("/proc/self/status")
jsonlite::write_json(found, arguments[4], digits = NA)

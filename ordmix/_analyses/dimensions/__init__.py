"""The dimensions of a questionnaire: loadings, scores and reliability."""

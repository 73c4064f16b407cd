"""The summary, the figures and the report, which draw on all the analyses."""

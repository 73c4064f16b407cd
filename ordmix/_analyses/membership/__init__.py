"""Covariates of cluster membership."""

"""Errors, posteriors and tests, on arrays."""

"""Summaries, plots, reports and saved models."""

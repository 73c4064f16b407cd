"""Choosing among models: the grid, and tests between neighbours."""

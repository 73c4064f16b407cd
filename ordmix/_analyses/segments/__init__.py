"""Segments of a continuum, and the typing tool for any clusters."""

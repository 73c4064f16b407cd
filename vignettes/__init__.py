"""Worked examples, and the command that rebuilds their output."""

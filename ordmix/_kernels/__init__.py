"""Compiled numeric kernels. They know arrays only."""

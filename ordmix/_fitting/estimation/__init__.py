"""Maximising the pairwise and the full likelihood."""

"""Outside variables by cluster."""

"""Types or a continuum: the greedy search among models, and its verdict."""

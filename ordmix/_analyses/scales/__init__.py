"""How well one population's scales fit: the test of fit, its indices, and what would mend it."""

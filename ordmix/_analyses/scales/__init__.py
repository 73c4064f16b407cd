"""How well a factor model of one population fits: its test, indices and modification indices."""

"""Groups compared and people followed over waves, with tests of invariance."""

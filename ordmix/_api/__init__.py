"""The model, its results, and the functions that make them."""

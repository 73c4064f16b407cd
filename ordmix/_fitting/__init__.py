"""Finding an optimum, and its errors."""

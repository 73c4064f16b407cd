"""What follows from an optimum: errors, criteria, posteriors and tests, on arrays.

Start with `fit`, which joins a `point_estimate`, its `information` and its `inference`. The paper's
Godambe matrix and C-BIC are in the last two, its loadings in `loadings`, and IPF in `posterior`.
"""

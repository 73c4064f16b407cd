"""The likelihoods of a `Mixture`, assembled from the kernels.

`pairs` has the pairwise likelihood, and `full` the likelihood of whole answer patterns. For their
probabilities, `full` chooses among `tables` (independent items), `quadrature` (one or two factors),
`cells` (a few items) and `boxes` (expectation propagation, whose error `importance` estimates,
and whose second derivatives are in `box_curvature`).
"""

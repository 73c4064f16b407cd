"""A structure that the user states: named scales, with entries that are zero, fixed, tied or free.

    mean[g] = intercepts + A eta[g]        covariance[g] = A Omega[g] A' + Theta

Theta is diagonal apart from named pairs. An ordinal item has a residual variance of 1, which is
lavaan's "theta" parameterisation.
"""

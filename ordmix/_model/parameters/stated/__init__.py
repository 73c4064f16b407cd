"""The stated structure: confirmatory factor analysis and growth curves, in each of G clusters.

The user states the factors, called *scales*, and which entries are 0, fixed, tied or free.

    mu_g = intercepts + A eta_g,        Sigma_g = A Omega_g A' + Theta

A has the loadings, and eta_g and Omega_g are the scales' means and covariances. The residuals'
covariance Theta is diagonal apart from named pairs. An ordinal item has a residual variance of 1,
which is lavaan's "theta" parameterisation.
"""

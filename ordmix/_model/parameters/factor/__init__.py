"""The factor structure: the covariance that the clusters share has K exploratory factors.

    mu_g = A eta_g,        Sigma_g = A R_g R_g' A' + B B' + Psi

A has the loadings of the Q discriminative dimensions, B those of the K shared factors, and Psi is a
diagonal of unique variances. Equal covariances have no R_g. With K = 0 as well, the model is
diagonal, and each cluster may then have its own Psi, but for binary items, which cannot show one.
"""

"""The factor structure: the clusters share B B' + Psi, with K columns in B and Psi diagonal.

    mean[g] = A eta[g]        covariance[g] = A R[g] R[g]' A' + B B' + Psi

Equal covariances have no R. With K = 0 as well, the model is diagonal, and each cluster may
then have its own Psi, but for binary items, which cannot show one.
"""

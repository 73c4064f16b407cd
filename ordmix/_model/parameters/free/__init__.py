"""The covariance structure of Ranalli and Rocci's paper, in which the noise is unrestricted.

Section 3 writes the P latent variables as y = A f, for a non-singular A = [A_1, A_2]. The first Q
factors of f have the mean eta_g and the covariance Omega_g in cluster g. The other P - Q are noise,
with the same mean eta_0 and covariance Omega_0 in every cluster. So

    mu_g = A_1 eta_g + A_2 eta_0,        Sigma_g = A_1 Omega_g A_1' + A_2 Omega_0 A_2'

``coordinates.py`` has the optimiser's form of this, and ``parameterisation.py`` has the identified
parameters of section 5. ``penalty.py`` and ``divergence.py`` have a penalty that the paper lacks.
"""

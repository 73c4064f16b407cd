"""The latent Gaussian mixture, and the maps that lead to it from vectors of numbers.

The model of Ranalli and Rocci ("the paper") is in these files:

    section 2, the mixture and its thresholds           mixture.py
    section 3, discriminative and noise dimensions      free/coordinates.py
    section 5, the units of the latent variables        mixture.py, `Mixture.identified`
    section 5, the parameters and their number          free/parameterisation.py
    section 5, equation (5), the bound on that number   shape.py, and `pairs_identify` in whole.py
    section 6, the matrix A of a fitted mixture         factors.py

The rest goes beyond the paper. ``factor/`` and ``stated/`` are other covariance structures, the
response style and the nominal items are further parts, and ``penalty.py`` keeps estimates finite.
``interface.py`` says what each of these must provide, and ``whole.py`` puts them together.
"""

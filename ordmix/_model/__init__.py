"""What a model is: its parameters, its likelihood, and what its clusters can depend on.

``parameters/mixture.py`` defines the model of Ranalli and Rocci ("the paper"), and is the place to
start. ``spec.py`` turns a user's options into the `Shape` of a model, with ``stating.py`` and
``conventions.py`` for confirmatory factor models and ``growth.py`` for growth curves.
"""

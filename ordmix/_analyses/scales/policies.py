"""The tuned numbers of the test of fit."""

from typing import NamedTuple


class FitTestPolicy(NamedTuple):
    """How much work a test of fit may take, and when a fit is at a boundary. These are judgements.

    `benchmarks.stated level` checks the level of the test, and tests/analyses/test_scales.py
    compares the indices with lavaan's.
    """

    most_items: int = 60  # by the full likelihood, which needs the information of all correlations
    most_exact_moments: int = 1300  # with more in one group, a trace is estimated,
    n_probes: int = 400  # from so many fixed pseudo-random directions
    most_crossed_columns: int = 5000  # with more, groups that share units are taken as independent
    most_patterns: int = 4000  # of a group in a simple sample, for the variance of its score
    fewest_draws: int = 20_000  # in a Monte Carlo integral of the expected information,
    draws_per_moment: int = 20  # and at least so many for each moment
    saturated_tolerance: float = 1e-9  # of the fit with free correlations
    least_inverse_spread: float = 0.05  # a sample's latent spread is at most the model's over this
    heywood_share: float = 0.005  # a residual with less of its item's variance is a Heywood case


FIT_TEST = FitTestPolicy()

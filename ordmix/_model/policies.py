"""The tuned numbers by which a user's options become a model."""

from typing import NamedTuple


class SpecificationPolicy(NamedTuple):
    """What is filled in where a user says nothing, and when a model counts as not identified.

    Each is a judgement. tests/analyses/test_scales.py checks that faulty models are refused, and
    tests/analyses/test_notation.py that an item without a residual gives its scale its variance.
    """

    # A wave of a growth model needs so many answers to have a residual variance of its own.
    fewest_wave_answers: int = 20
    # The likelihood needs a residual, so one that is stated as 0 keeps this share of the variance.
    least_residual_share: float = 2e-4
    # An observed variable is held as a factor with one item, whose residual has this share.
    # At 1e-6, rounding spoils the errors; benchmarks/regressions.py checks that this does not.
    stand_in_share: float = 3e-5
    # An eigenvalue of the information, scaled to a unit diagonal, counts as 0 below this.
    flat_eigenvalue: float = 1e-10
    # A parameter is named as not identified if it has more than this part in the flat directions.
    flat_involvement: float = 1e-4
    # If the same people answer several times, at most so many waves count towards identification.
    most_counted_waves: int = 4


SPECIFICATION = SpecificationPolicy()

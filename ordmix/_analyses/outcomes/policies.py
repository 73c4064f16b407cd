"""The tuned numbers of outcomes by cluster."""

from typing import NamedTuple


class OutcomePolicy(NamedTuple):
    """When an outcome's clusters can be compared, and by which test."""

    # A cluster gives its own variance if it has so many respondents for each unit of the outcome's
    # kurtosis, and for each root of a degree of freedom. Set by benchmarks/splits.py.
    fewest_respondents: int = 25
    small_base: int = 30  # a banner tests no figure of fewer respondents; a convention
    most_covariate_terms: int = 60  # the most that means are adjusted for; a judgement


OUTCOMES = OutcomePolicy()

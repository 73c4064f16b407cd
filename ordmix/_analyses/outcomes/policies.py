"""The tuned numbers of outcomes by cluster."""

from typing import NamedTuple


class OutcomePolicy(NamedTuple):
    """When an outcome's clusters can be compared, and by which test."""

    # A cluster gives its own variance if it has so many respondents for each unit of the outcome's
    # kurtosis, and for each root of a degree of freedom. Set by benchmarks/splits.py.
    fewest_respondents: int = 25
    small_base: int = 30  # a banner tests no figure of fewer respondents; a convention
    most_covariate_terms: int = 60  # the most that means are adjusted for; a judgement
    # A regression within a cluster has no solution after so many steps, or if some direction of its
    # whitened terms has less information than this for each member. These are judgements.
    most_newton_steps: int = 50
    least_information: float = 1e-7


OUTCOMES = OutcomePolicy()

"""The tuned numbers of the warnings about growth classes."""

from typing import NamedTuple


class GrowthWarningPolicy(NamedTuple):
    """When a growth class should not be reported as it stands. These are judgements.

    `benchmarks.growth levels` checks the warning about levels.
    """

    fewest_people: float = 5  # a class is seen at a wave if so many of its people answered,
    least_share: float = 0.1  # or this share of those at its best-attended wave
    # One curve lies above another if their least distance is this share of their greatest. Skew
    # makes curves fan out, so levels need not be parallel.
    stacked_ratio: float = 0.2


GROWTH_WARNINGS = GrowthWarningPolicy()

"""The tuned numbers that choose how many segments to take, and the questions of a short form."""

from typing import NamedTuple


class SegmentPolicy(NamedTuple):
    """How a number of segments is judged. These are judgements.

    benchmarks/segments.py compares the segments with those of k-means on real data, and
    tests/analyses/test_segments.py checks that a small sample is not cut into handfuls.
    """

    sizes: range = range(2, 7)  # the numbers that are tried, unless the user names some
    most_patterns: int = 10_000  # the answer patterns on which they are judged
    n_answer_splits: int = 8  # random splits into halves, to judge segments by answers
    n_priority_splits: int = 4  # and by priorities, which take longer to cut

    # A number is recommended if it meets these four bounds.
    least_stability: float = 0.7  # the adjusted Rand index between the halves' segments
    least_overlap: float = 0.6  # Jaccard's index between them, in every segment
    least_share: float = 0.05  # of the smallest segment
    least_gain: float = 0.02  # in the share of variance explained, over every lower number
    unstable_below: float = 0.6  # an adjusted Rand index that earns a caution

    # The first axis is only how high people answer if it correlates so with their mean answers,
    level_correlation: float = 0.95
    least_positive_share: float = 0.8  # and this share of the items points its way
    # Segments by priorities are said to differ in mean answer from this share of its variance.
    notable_level_share: float = 0.15


SEGMENTS = SegmentPolicy()


class ShortFormPolicy(NamedTuple):
    """How a short form's questions are chosen and weighted. These are judgements.

    benchmarks/segments.py compares the forms with stepwise discriminant analysis on real data.
    """

    # Unless a length is given, questions are added until so many people keep their cluster,
    enough_agreement: float = 0.85
    enough_in_each: float = 0.7  # and so many in every cluster,
    most_items: int = 20  # or until there are so many
    n_lengths_shown: int = 10  # the table of agreement goes on to at least this length
    most_cases: int = 5000  # the distinct rows that are used
    n_folds: int = 10  # of the cross-validation
    large_sample: int = 2500  # from so many respondents,
    n_folds_if_large: int = 5  # there are only so many folds

    # The standard deviations of the normal priors on the log odds, for each kind of term.
    linear_prior: float = 2.0
    quadratic_prior: float = 0.15
    nominal_prior: float = 1.0
    intercept_precision: float = 1e-2  # the intercepts' prior is nearly flat
    largest_z: float = 3.0  # a measurement is held within so many standard deviations

    most_newton_steps: int = 30
    steps_per_hessian: int = 3  # an old Hessian serves for a few steps
    most_halvings: int = 12  # the lengths that are tried for one step
    settled_decrement: float = 0.02  # the fit ends when the gradient times the step is below this
    least_hessian_weight: float = 1e-4  # a case with less is left out of a block of the Hessian


SHORT_FORM = ShortFormPolicy()

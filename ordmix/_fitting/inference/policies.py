"""The tuned numbers of inference, in one record for each decision.

Time is reckoned by a model of the cost and never by a clock, so that all machines decide alike.
"""

from typing import NamedTuple


class DerivativePolicy(NamedTuple):
    """How the information is computed, and when it is singular. These are judgements.

    tests/fitting/test_inference.py and test_robustness.py check the results against differences.
    """

    # On the scale where each parameter's information is 1, a direction is lost below this. Rounding
    # leaves about 1e-15.
    least_eigenvalue: float = 1e-11
    least_curvature: float = 1e-3  # the same for a Hessian, which has the error of its optimum
    # An estimate that moves this much along a lost direction, relatively, has no standard error.
    negligible_share: float = 1e-4
    sigma_at_zero: float = 0.01  # a response style with a smaller spread lies on its bound
    stiffness: float = 1e7  # the information, for each respondent, that holds a probability at 0
    step: float = 1e-4  # the longest of a central difference,
    step_in_errors: float = 1e-2  # which is also at most this share of a standard error,
    step_in_probability: float = 0.05  # and changes no probability by more than this share
    whitened_step: float = 5e-5  # of a one-sided difference, in one respondent's standard errors
    least_information: float = 1e-4  # for one respondent, which bounds such a step
    least_posterior: float = 1e-7  # a component with less adds nothing to a pattern's Hessian
    fine_settling: float = 1e-18  # EP's tolerance for the differences that join a closed form
    least_task_seconds: float = 0.05  # a shorter share of that work is not worth a thread
    hessian_patterns: int = 100_000  # these fix it to a few percent, even where it is nearly flat
    # With less information than these, in all and for each respondent, a logit is running away.
    flat_logit: float = 1e-3
    flat_logit_each: float = 1e-7
    units_a_parameter: int = 10  # with fewer, the scores' outer product cannot replace the Hessian
    most_condition: float = 1e12  # a joint fit's equations are singular beyond this


DERIVATIVES = DerivativePolicy()


class DegeneracyPolicy(NamedTuple):
    """When an optimum lies on the edge of the model. These are judgements."""

    runaway_ratio: float = 1000  # of the total variance along a dimension to a cluster's own
    singular: float = 1e-4  # the least eigenvalue of a cluster's correlations


DEGENERACY = DegeneracyPolicy()


class RivalPolicy(NamedTuple):
    """When another optimum is worth a note. benchmarks/optima.py counts those notes."""

    # A likelihood-ratio interval for one parameter reaches 1.92 below the maximum.
    nearly_as_good: float = 3.0
    same_clusters: float = 0.8  # an adjusted Rand index from which two partitions tell one story
    compared_patterns: int = 1000  # the sample on which two partitions are compared


RIVALS = RivalPolicy()


class ErrorCheckPolicy(NamedTuple):
    """How the sandwich errors are checked. Set on the tuned batteries of benchmarks/errors.py."""

    n_resamples: int = 24
    tolerated_ratio: float = 1.25  # between an estimate's real and its linear moves
    tolerated_share: float = 0.1  # of the estimates that may be beyond that ratio
    close_call: tuple[float, float] = (0.05, 0.4)  # between these shares, more resamples decide
    steps_a_refit: int = 40  # for the model of the cost
    most_seconds: float = 10.0


ERROR_CHECK = ErrorCheckPolicy()


class PenaltyCheckPolicy(NamedTuple):
    """When the penalty's pull is worth a note. benchmarks/biases.py calibrates the first three."""

    least_hold: float = 1.1  # the errors of pairs without the penalty, over those with it
    least_pairs_loss: float = 1.6  # and over those of whole patterns
    notable_shift: float = 1.1  # in standard errors
    fewest_patterns: int = 5000  # in a sample that gives the full likelihood's information,
    patterns_a_parameter: int = 10  # and at least this many for each parameter
    notable_move: float = 0.5  # of an estimate when the penalty is dropped, in standard errors
    possible_move: float = 0.15  # by one Newton step, which is worth a refit to see
    most_steps: int = 300  # of that refit,
    most_seconds: float = 3.0  # and its time
    most_error_seconds: float = 1.0  # for its errors, which only add a sentence to the note
    heywood_share: float = 0.1  # a unique variance is small below this, and vanishes at this share
    heywood_at_once: float = 1e-4  # one that is this small has vanished even with the penalty


PENALTY_CHECK = PenaltyCheckPolicy()


class IPFPolicy(NamedTuple):
    """When iterative proportional fitting stops. Misfits are those of margins, and relative."""

    most_sweeps: int = 300
    tolerance: float = 1e-5
    usable: float = 1e-2  # it creeps when a cluster is nearly singular; past this, EP is preferred


IPF = IPFPolicy()


class TestSizePolicy(NamedTuple):
    """Limits on the work of tests of fit and of group differences. These are judgements."""

    least_expected: float = 0.05  # the whole table is tested if an average cell expects this many
    draws_a_respondent: int = 50  # in the sample that gives the fitted tables under skip patterns,
    draws: tuple[int, int] = (100_000, 1_000_000)  # which is kept between these sizes
    most_design_work: int = 5_000_000  # patterns times pairs, for design effects: a few seconds
    fewest_design_pairs: int = 30  # past that, these worst pairs stand for the rest
    # A test has a column for each group and direction, so many groups get the leading directions.
    most_item_columns: int = 64
    most_spread_columns: int = 300
    # With more groups, removing their common mean hardly changes a test's spread, and is costly.
    most_centred_groups: int = 60


TEST_SIZES = TestSizePolicy()

"""The tuned numbers of comparisons between groups or waves, in one record for each decision."""

from typing import NamedTuple


class ComparisonPolicy(NamedTuple):
    """How large a comparison may be, and when its reader is cautioned. These are judgements.

    tests/analyses/test_awkward_groups.py checks the cautions, and benchmarks/splits.py the level
    of the tests between groups.
    """

    most_groups: int = 300  # with more, the groups' estimates get no joint covariance matrix
    most_tested: int = 100  # the most groups or waves for which invariance is tested
    most_contrasted: int = 60  # the most that are compared pair by pair
    most_types: int = 30  # the most latent types of groups
    most_continuum_waves: int = 12  # the most waves over which one cluster's factors are followed,
    most_wave_factors: int = 60  # and the most waves times factors
    most_listed: int = 200  # a printed table stops after so many groups
    most_plotted: int = 60  # a figure of more groups is a histogram
    most_named_items: int = 4  # a warning names no more of the items that differ

    few_units: int = 50  # a group with fewer independent units cannot give its own variance
    small_group: int = 20  # a group with fewer respondents gets a warning
    groups_for_each_type: int = 10  # with fewer groups for each latent type, the types are rough
    negligible_count: float = 0.01  # a share that stands for fewer respondents is at 0
    # Waves are scattered if a smaller share of people's successive rows are in neighbouring waves.
    least_neighbouring: float = 0.2
    # Groups had different forms if their shares who answer an item differ by more than this.
    form_gap: float = 0.3
    repetition_level: float = 0.01  # repeated answers get a note if their test rejects at this,
    notable_staying: float = 0.01  # and they add this much to the share who stay in their cluster


COMPARISON = ComparisonPolicy()


class InvariancePolicy(NamedTuple):
    """When items count as working differently between groups.

    A size is in an item's standard deviations. The cut-offs of the steps are Chen's (2007), the
    level is a convention, and the rest are judgements. benchmarks/comparisons.py and
    benchmarks/splits.py check the tests' power and level.
    """

    level: float = 0.05  # that of all the tests
    notable_size: float = 0.2  # a significant difference of this size is reported as a bias
    distorting_size: float = 0.1  # an item with a smaller one may stay among the anchors
    # An effect is tested only with this much information in the average group. With less, its
    # standard error is over one standard deviation of the item.
    least_information: float = 1.0
    least_within_share: float = 0.25  # of a score's variance is taken to lie within the groups
    # A group with fewer answers can show no bias, and would only blunt the test of the others.
    fewest_answers: int = 10
    slope_prior: float = 20  # respondents' worth of the pooled slope, in each group's own
    notable_rmsea: float = 0.05  # a rejected overall test is mentioned from this RMSEA on
    cfi_fall: float = 0.01  # a step fits worse if its CFI falls by more than this,
    rmsea_rise: float = 0.015  # or its RMSEA rises by more than this


INVARIANCE = InvariancePolicy()


class GroupFittingPolicy(NamedTuple):
    """How the models of groups and waves are started and optimised. These are judgements.

    tests/analyses/test_scales.py checks the steps' optima against lavaan's, and test_groups.py
    beside it checks the others against known truths.
    """

    # The curvatures set the optimiser's step sizes. They change its path, but not the optimum.
    mean_information: float = 0.7  # one respondent's, about a factor's mean or an item's shift
    angle_information: float = 0.4  # one person's, about how far an error repeats
    first_angle: float = 0.4  # at the start, the squared sine of this is the share that repeats
    most_repeated: float = 0.98  # no more of an item's unique variance can repeat
    far_mean: float = 2.5  # in standard deviations; a nearer mean has not run away
    starts_for_each_type: int = 4  # the random starts of a model with latent types of groups,
    type_concentration: float = 4.0  # whose first sizes are Dirichlet with this parameter
    by_wave_iterations: int = 100  # one round's, when items have their own parameters in each wave

    step_iterations: int = 40  # one round's, in a step of measurement invariance
    most_step_rounds: int = 12  # a step that needs more rounds has not converged
    step_tolerance: float = 1e-6  # a round stops at a smaller gain in log-likelihood
    small_gain: float = 1e-2  # a step has converged if its score promises less gain than this


FITTING = GroupFittingPolicy()

"""The tuned numbers of ``analyze``, in one record for each decision.

The *continuum* is the best model with one cluster, and *types* are several distinct clusters. A
cluster's *clarity* says how surely its members are recognised, from 0 for chance to 1. A *valley*
is a dip in the latent density between two clusters.
"""

from typing import NamedTuple


class VerdictPolicy(NamedTuple):
    """When clusters count as distinct types.

    The rule was set on the populations of `benchmarks.verdicts continuum`. The parts `untuned`,
    `types` and `scales` of that benchmark check it on others.
    """

    least_margin: float = 6.0  # by which their BIC must beat the continuum's
    least_gain: float = 0.01  # in log-likelihood over the continuum, for each respondent
    least_clarity: float = 0.6  # of every cluster
    least_share: float = 0.03  # of every cluster
    least_valley: float = 8.0  # the likelihood ratio statistic against a density with one hump
    strict_valley: float = 24.0  # the same, where a valley arises more easily without types
    tail_share: float = 0.2  # on yes/no items, a smaller cluster could be a long tail
    deep: float = 0.3  # the depth that a valley needs if its statistic is small,
    shallow: float = 0.1  # and if that is large
    close_ratio: float = 2.0  # a call is close if bounds so many times off would change it,
    close_clarity: float = 0.1  # or a bound on the clarity that is off by this much


VERDICT = VerdictPolicy()


class BimodalityPolicy(NamedTuple):
    """How the density of a trait is fitted, to look for a valley. These are judgements.

    benchmarks/verdicts.py checks the verdicts that they lead to. Lengths are in steps of the grid.
    """

    n_nodes: int = 16  # the points of the grid
    deviation: float = 2.4  # the trait's standard deviation is held near this,
    stiffness: float = 1.0  # by a penalty with this weight for each respondent
    least_membership: float = 0.02  # a pattern with less posterior in the two clusters is left out
    most_factors: int = 4  # beside the trait, unless the clusters' own model has more
    stretch_nodes: int = 3  # the most quadrature nodes of the response style
    penalty: float = 0.3  # the weight of the usual penalty, which keeps the fit off the boundary

    start_ends: tuple[float, float] = (0.005, 0.995)  # quantiles that are centred on the grid
    start_blur: float = 1e-3  # this much of every respondent joins every node at the start
    n_runs: int = 4  # the most runs of L-BFGS, between which the curvatures are updated
    run_length: int = 20  # the most iterations in each
    least_run_gain: float = 1.0  # a run that gains less log-likelihood is the last
    # So is a run that leaves the log-concave fit `far_short` below the free one, and further below
    # than `runs_in_reach` more such runs would make up.
    far_short: float = 100.0
    runs_in_reach: float = 8.0
    tolerance: float = 0.05  # of a run, in log-likelihood
    ep_settling: float = 1e-3  # the tolerance of expectation propagation
    curvature_per_share: float = 0.4  # a node's logit has roughly this curvature times its share,
    least_curvature: float = 0.002  # plus this

    least_bandwidth: float = 0.7  # of the kernel that smooths the fitted density
    n_points: int = 120  # at which that density is evaluated
    least_hump: float = 0.02  # a valley needs this share of the mass on each side
    certain_depth: float = 0.9  # no bent continuum makes a deeper valley


BIMODALITY = BimodalityPolicy()


class StepwisePolicy(NamedTuple):
    """Which models the search tries, and how precisely it fits them. These are judgements.

    benchmarks/verdicts.py checks the verdicts that they lead to, and benchmarks/race.py the time.
    """

    most_factors: int = 12  # of any model
    most_free_items: int = 15  # with more, factors nearly always beat a free covariance
    few_items: int = 8  # with more, fits are costly enough to be skipped when they look hopeless
    hopeless_clarity: float = 0.5  # clusters with less are not expected to become types
    faint_stretch: float = 0.15  # a response style with a smaller sigma may be needless
    always_tried: int = 3  # the clusters that are tried even if fewer showed no promise
    least_profile_share: float = 0.08  # of the association, for a further profile to be worthwhile
    most_searches: int = 3  # the first included; the search starts again after each artefact
    n_finished: int = 4  # the most models that are finished in turn, to find a sound one
    most_checked_params: int = 300  # beyond this, the rank of the information is not checked

    n_patterns: int = 2500  # the most answer patterns on which models are compared
    stretch_nodes: int = 5  # the most quadrature nodes of the response style
    tolerance: float = 0.05  # in log-likelihood, which is enough to compare BICs
    iterations: int = 100  # the most for one start,
    classic_iterations: int = 300  # and for one of the paper's model
    final_tolerance: float = 1e-7  # for each respondent, in finishing a fit to a large sample
    n_split: int = 3  # so many of a smaller model's largest clusters are each split for a start
    blur_ratio: float = 0.1  # starts from a neighbour get this share of the usual blur
    least_start_sigma: float = 0.1  # of the stretch at a start, since 0 is a stationary point
    least_start_straight: float = 1e-4  # the same, for the share of a straight line

    most_screened_clusters: int = 3  # up to so many clusters are first screened by short runs
    short_patterns: int = 1000  # the most answer patterns in a short run
    short_iterations: int = 6  # its length
    short_tolerance: float = 0.1  # in log-likelihood
    short_ep_settling: float = 1e-2  # the tolerance of expectation propagation for its posteriors
    short_gain_ratio: float = 0.5  # it must show this share of the gain that types need


STEPWISE = StepwisePolicy()


class ArtefactPolicy(NamedTuple):
    """When rows, items or clusters are put down to something other than opinions.

    These are judgements. tests/analyses/test_verdicts.py and `benchmarks.verdicts lookalikes` check
    the verdicts that they lead to.
    """

    most_repeated_share: float = 0.6  # repeated rows are kept if they are more of the sample
    related_level: float = 0.01  # of the test that an item is associated with some other

    long_battery: int = 5  # straight-lining counts on so many items or more,
    notable_liners: float = 0.05  # by at least this share of the respondents
    crowd_of_liners: float = 0.2  # this share is a crowd
    few_other_items: int = 2  # liners are set aside if no more items than this would classify them

    vanished_clarity: float = 0.15  # a cluster with less, without one item, rests on that item
    copy_agreement: float = 0.85  # an item that agrees more with it, beyond chance, is its copy

    fewest_items: int = 6  # on which a habit of answering can be told from an opinion
    habit_share: float = 0.3  # of a cluster's contrast with the rest, that a habit must explain
    keyed_loading: float = 0.35  # an item with a larger loading, of either sign, has a direction
    keyed_share: float = 0.8  # this share of the items must have one
    uniform_share: float = 0.8  # of a cluster's squared shifts, that the two mean shifts explain

    long_scale: int = 7  # rounding is looked for on numbered scales with so many categories,
    fewest_long_scales: int = 4  # if so many items have one
    fives_range: float = 9  # on a scale with at least this range, multiples of 5 are round
    round_share: float = 0.85  # of a rounder's answers, at least so many are round,
    least_jumps: float = 0.1  # and so many are round but not the cluster's commonest
    exact_ratio: float = 3  # the others give answers that are not round so many times as often


ARTEFACTS = ArtefactPolicy()

"""The tuned numbers of the search, in one record for each decision.

A *start* is one run of the optimiser from its own first guess, and a *hit* is a start that reaches
the best value so far. Values and their differences are in log-likelihood. Time is reckoned by a
model of the cost and never by a clock, so that all machines make the same starts.
"""

import math
from typing import NamedTuple

from ordmix._fitting.estimation.settings import SAME_OPTIMUM


class AscentPolicy(NamedTuple):
    """How one start is optimised by L-BFGS. These are judgements.

    tests/fitting/test_references.py and test_peers.py check the optima that they lead to.
    """

    # After a run of so many iterations, the curvatures are worked out afresh.
    run_length: int = 100
    named_run_length: int = 40  # the same, for a model that is optimised in its named parameters
    measured_run_length: int = 20  # and with continuous items, whose spreads can shrink fast
    n_retries: int = 2  # the fresh runs that are allowed after one has stalled
    large_gain: float = 0.01  # a point is no optimum if a step along the score promises this,
    large_gain_in_tolerances: float = 100  # and this many times the tolerance
    most_lost: float = 1e-4  # fresh coordinates are refused if they lose more of the objective
    # EP's gradient is not exact enough to resolve smaller gains than this, for each parameter.
    ep_resolution: float = 2e-6
    # EP's own tolerance. It can be loose, since the next step goes on from where EP stopped.
    ep_settling: float = 3e-6
    rough_ep_settling: float = 3e-3  # the same, where no value is reported


ASCENT = AscentPolicy()


class EMPolicy(NamedTuple):
    """How the paper's EM is run. These are judgements.

    tests/fitting/test_fitting.py checks that EM never falls, and that it agrees with L-BFGS.
    """

    m_step_iterations: int = 30  # the most L-BFGS iterations in one M-step
    m_step_tolerance_ratio: float = 1e-3  # an M-step's tolerance, as a multiple of EM's
    least_responsibility: float = 1e-10  # a cluster with less of a cell leaves it to the others
    first_length_limit: float = 4.0  # the longest extrapolation at first, where 1 is none
    least_length_limit: float = 2.0  # failed extrapolations lower that limit no further than this
    n_small_gains: int = 3  # so many negligible gains in a row are convergence


EM = EMPolicy()


class StartPolicy(NamedTuple):
    """How starts are made. They change which optimum is found, but not where the optima lie.

    The kinds of subgroup were set on the batteries of benchmarks/optima.py. The rest are
    judgements, whose outcome that benchmark and benchmarks/published.py check.
    """

    n_patterns: int = 2000  # the most answer patterns that are partitioned
    blur: float = 0.02  # this much of every pattern joins every part, so that none is empty
    extra_variance: float = 0.1  # is added within parts, since a hard partition leaves too little
    extra_probability: float = 1e-3  # is added to each nominal answer, to keep it off 0
    nominal_weight: float = 1.4  # the scale of a nominal answer's indicator, beside normal scores

    # The first starts take these kinds of partition in turn.
    kinds: tuple[str, ...] = ("k-means", "item split", "random", "item split", "random")
    # The same where a common factor may hide the clusters, and for growth classes.
    correlated_kinds: tuple[str, ...] = ("k-means", "gap", "item split", "gap", "random")
    growth_kinds: tuple[str, ...] = ("k-means", "course", "course", "random", "course")
    k_means_steps: int = 8  # Lloyd's steps after the seeding
    size_concentration: float = 3.0  # of the Dirichlet distribution of the sizes of slices
    tie_noise: float = 0.1  # the standard deviation of the noise that breaks an item's ties
    curve_ridge: float = 0.1  # shrinks the curve of a person who has few waves
    gap_tries: int = 8  # the small Gaussian mixtures of which a "gap" partition takes the best
    gap_steps: int = 25  # the EM steps of each
    gap_most_axes: int = 15  # the most principal components that they use
    gap_seed_shrinkage: float = 0.6  # their centres begin at this multiple of random patterns
    gap_share_prior: float = 2e-3  # the weight of their log shares, against tiny clusters
    gap_extremity_floor: float = 0.3  # is added to a person's mean square before dividing by it

    most_factor_variance: float = 0.85  # clusters split off a factor take at most this much of it

    most_seeded_share: float = 0.15  # the reach of a cluster around a random pattern, at most,
    seeded_share_range: float = 7.5  # and the ratio of that to the least
    all_seeded_every: int = 4  # one in so many such starts keeps no cluster of the best so far

    # The kinds of subgroup, about as often as each led to the best optimum.
    subgroup_kinds: tuple[str, ...] = (
        "residual",
        "answer",
        "residual",
        "outlying",
        "residual",
        "answer",
        "direction",
    )
    tail_shares: tuple[float, float] = (0.04, 0.4)  # the range of the size of a score's tail
    outlying_shares: tuple[float, float] = (0.05, 0.8)  # and that of an outlying subgroup
    both_ends_chance: float = 0.4  # how often a subgroup at one end of a scale takes the other too


STARTS = StartPolicy()


class ScreeningStage(NamedTuple):
    """One short run of all the starts that are left, and which of them go on after it."""

    iterations: int
    tolerance: float  # for each respondent
    n_kept: int  # so many of the best go on,
    within: float = 0.0  # or all that are this close to the best, if those are more
    n_unlike: int = 0  # so many more go on that are unlike all the better ones
    rough: bool = False  # whether it is run on a cheaper version of the full likelihood
    thinned: bool = True  # and whether that has only a sample of the answer patterns
    merges: bool = False  # whether those that go on become one, if they have all met
    keeps_first: bool = False  # whether the first start always goes on


Stages = tuple[ScreeningStage, ...]


class ScreeningPolicy(NamedTuple):
    """How the starts of each kind of model are thinned out, and when two optima are the same.

    These are judgements. benchmarks/published.py and tests/fitting/test_references.py check the
    optima that they lead to, and benchmarks/race.py the time.
    """

    pairwise: Stages = (ScreeningStage(100, 1e-6, n_kept=3, within=0.5),)
    # A step of the full likelihood passes over the rows, so its starts are thinned out sooner.
    full: Stages = (
        ScreeningStage(12, 1e-5, n_kept=5, rough=True),
        ScreeningStage(25, 2e-6, n_kept=2, rough=True, merges=True),
        ScreeningStage(20, 1e-6, n_kept=1, within=0.5),
    )
    # Items that are independent within clusters need no integral.
    diagonal: Stages = (ScreeningStage(20, 1e-5, n_kept=3, rough=True),)
    # Latent classes' steps are so cheap that each start can be followed until it is nearly there.
    latent_classes: Stages = (ScreeningStage(100, 1e-6, n_kept=2, rough=True),)
    # Where clusters can collapse, the starts that rise fastest are those that will. Growth classes
    # part slowly, since random effects can stand in for them.
    patient: Stages = (ScreeningStage(80, 1e-6, n_kept=2, rough=True),)
    # Starts of the full likelihood that go on from pairwise optima are nearly there already.
    refining: Stages = (ScreeningStage(15, 1e-6, n_kept=1, within=0.5),)
    n_refined: int = 3  # so many pairwise optima go on to the full likelihood

    rough_patterns: int = 1500  # the most answer patterns in a rough stage
    # A sample can lack one of two close optima, so cheap likelihoods keep more patterns.
    cheap_rough_patterns: int = 10_000
    rough_nodes: int = 3  # the most quadrature nodes of the response style in a rough stage

    unlike: float = 0.1  # short runs head for different optima if some probability differs so much
    alike: float = 0.02  # two optima are the same if no share or probability differs so much
    scatter: float = 10 * SAME_OPTIMUM  # of the values of starts that stop at a loose tolerance
    converged_bonus: float = 0.1 * SAME_OPTIMUM  # gives a near tie to the start that converged

    typical_iterations: int = 100  # of one start, for deciding whether to use threads
    long_step_seconds: float = 0.1  # beyond this, threads share a step's rows and not the starts
    few_starts: int = 3  # with no more starts than this,
    long_step_seconds_of_few: float = 0.003  # they do so sooner


SCREENING = ScreeningPolicy()


class TimeBudget(NamedTuple):
    """The time for all the starts after the first round, and what one of them costs."""

    seconds: float
    steps_a_start: int  # on average
    python_seconds: float  # what Python adds to each step of the kernel

    def n_starts(self, kernel_seconds: float) -> float:
        """Return how many starts there is time for, if the kernel takes this long for a step."""
        return self.seconds / (self.steps_a_start * (kernel_seconds + self.python_seconds))


class RestartPolicy(NamedTuple):
    """When a search goes on after its first round of starts, with which, and for how long.

    Each instance below says what set it.
    """

    first_hits: int  # if so many of the first starts are hits, no more are made
    round_size: int  # the further starts that are screened together
    stages: Stages  # their screening
    enough_hits: int  # the best value is established once it has so many hits,
    patience: int  # and so many more starts have not beaten it;
    overwhelming_share: float = 0.75  # or once more than this share of a round are hits
    scatter: float = SAME_OPTIMUM  # starts whose values are this close have reached the same one
    discounts_hits: bool = False  # whether hits that are weak evidence are left uncounted
    first_round_by_model: bool = False  # whether `SCREENING` gives that round's stages
    seeded_share: float = 0.0  # this share of a further round puts clusters at random patterns,
    moved_share: float = 0.0  # and this moves a cluster of the best so far to a subgroup
    most_starts: float = math.inf  # in all
    most_rounds: float = math.inf  # the first included
    time: TimeBudget | None = None  # the most starts, by their expected cost; None for no limit
    # No round begins that would end after so many seconds, by the steps that were really taken in
    # the others. That stops a search whose starts creep along a ridge, as an unidentified or
    # unpenalised model's do. A sample of over ``ample_nobs`` gets more, in proportion.
    most_seconds: float = math.inf
    ample_nobs: float = 2000


# Set on latent classes, by benchmarks/published.py. Further starts are those that short runs
# misjudge, so each is followed nearly to its end.
OF_CLASSES = RestartPolicy(
    first_hits=4,
    round_size=20,
    stages=(ScreeningStage(400, 1e-7, n_kept=1, within=0.005),),
    enough_hits=4,
    patience=60,
    first_round_by_model=True,
    seeded_share=1.0,
    most_starts=220,
    time=TimeBudget(seconds=10.0, steps_a_start=100, python_seconds=6e-4),
    most_seconds=7.0,
)
# Where items are ordinal or continuous, the rough likelihood does for that. And where a step takes
# longer than COSTLY_STEP_SECONDS, the starts are thinned out on their way. Both were checked
# against the stages above, on parts of real surveys and on the factor mixture of
# benchmarks/tasks.py.
USUAL = OF_CLASSES._replace(
    stages=(ScreeningStage(300, 3e-7, n_kept=1, within=0.1, rough=True, thinned=False),)
)
COSTLY_STEP_SECONDS = 1e-3
COSTLY = OF_CLASSES._replace(
    stages=(
        ScreeningStage(25, 1e-6, n_kept=10, within=1.0, rough=True),
        ScreeningStage(40, 1e-6, n_kept=5, within=0.5, rough=True, thinned=False),
        ScreeningStage(150, 1e-6, n_kept=1, within=0.1, rough=True, thinned=False),
    )
)


class WidePolicy(NamedTuple):
    """The search of the paper's model, whose rounds stop short until the best few are finished.

    Both instances were set on the tuned batteries of benchmarks/optima.py.
    """

    restarts: RestartPolicy
    n_first: int  # the starts of the first round
    tolerance: float  # at which the starts that a round keeps stop, for each respondent,
    most_iterations: int  # or after so many iterations
    finished_within: float  # an optimum is run to the end if it is this close to the best,
    n_finished: int = 3  # and among so many of the best
    least_affordable: int = 6  # with time for fewer starts, the first round is not filled up
    n_patterns: int = 2500  # the most answer patterns in the rounds of the full likelihood
    n_revalued: int = 10  # so many of their optima are evaluated on all the patterns


ON_PAIRS = WidePolicy(
    RestartPolicy(
        first_hits=6,
        round_size=40,
        stages=(
            ScreeningStage(15, 1e-7, n_kept=11, n_unlike=5),
            ScreeningStage(25, 1e-7, n_kept=5, n_unlike=2),
        ),
        enough_hits=3,
        patience=40,
        scatter=0.05,
        discounts_hits=True,
        seeded_share=0.2,
        moved_share=0.4,
        most_starts=380,
        time=TimeBudget(seconds=3.0, steps_a_start=40, python_seconds=1.5e-4),
    ),
    n_first=60,
    tolerance=1e-7,
    most_iterations=300,
    finished_within=1.0,
)
ON_PATTERNS = WidePolicy(
    RestartPolicy(
        first_hits=4,
        round_size=28,
        stages=(ScreeningStage(9, 1e-6, n_kept=10), ScreeningStage(16, 1e-6, n_kept=4)),
        enough_hits=3,
        patience=0,
        scatter=0.2,
        discounts_hits=True,
        seeded_share=0.075,
        moved_share=0.15,
        most_starts=148,
        time=TimeBudget(seconds=2.0, steps_a_start=22, python_seconds=7e-4),
    ),
    n_first=36,
    tolerance=2e-6,
    most_iterations=120,
    finished_within=3.0,
)


class ExtensionPolicy(NamedTuple):
    """How a mixture with further parameters is fitted, in two steps or jointly.

    These are judgements. benchmarks/published.py checks the joint optima against other programs.
    """

    restarts: RestartPolicy  # of a joint fit; a user who asks for fewer starts gets smaller rounds,
    least_round_size: int = 6  # but none smaller than this
    alone_iterations: int = 60  # a round's mixtures first run so long without the extension,
    alone_tolerance: float = 1e-6  # or to this tolerance for each respondent
    alone_scatter: float = 0.3  # those that then are this close have met
    n_alone_optima: int = 5  # so many of their distinct optima start the joint fit,
    n_raw_starts: int = 2  # and so many of the mixtures as they were made
    joint_run_length: int = 60  # the iterations between updates of the curvatures and the shares
    most_fruitless_runs: int = 3  # in a row, that end below an earlier one
    second_step_run_length: int = 30  # as joint_run_length, with the mixture held fixed
    second_step_iterations: int = 3000  # the most in all
    second_step_tolerance: float = 1e-9  # where its gradient is exact


EXTENSION = ExtensionPolicy(
    RestartPolicy(
        first_hits=2,
        round_size=20,
        stages=(
            ScreeningStage(12, 1e-5, n_kept=4, rough=True, keeps_first=True),
            ScreeningStage(25, 1e-6, n_kept=2, rough=True, keeps_first=True),
        ),
        enough_hits=2,
        patience=0,
        most_rounds=3,
        most_seconds=4.0,
    )
)


class ConstraintPolicy(NamedTuple):
    """How a constrained fit keeps nominal probabilities off 0 on its way. These are judgements.

    tests/analyses/test_scales.py checks such a fit without a penalty.
    """

    blur: float = 1e-3  # the weight of equal probabilities in the start
    penalties: tuple[float, ...] = (1.0, 0.03, 1e-3, 3e-5)  # lead down to the one that is asked for


CONSTRAINTS = ConstraintPolicy()

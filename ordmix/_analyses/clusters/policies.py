"""The tuned numbers behind a fit's checks, and behind what is said and shown of its clusters."""

from typing import NamedTuple


class CheckPolicy(NamedTuple):
    """When a check of a fit is made, and when its outcome deserves a note. These are judgements.

    benchmarks/evidence.py checks the comparison with one cluster.
    """

    # A check is made during `fit` up to these sizes, and otherwise when errors are first needed.
    # Its *work* is the number of parameters times the number of answer patterns.
    most_rank_params: int = 1000  # for the rank of the information
    most_rank_work: int = 10_000_000  # for that rank, in a fit by the full likelihood
    most_bias_work: int = 1_000_000  # for the penalty's bias,
    least_bias_patterns: int = 5000  # whose work is reckoned with at least so many patterns

    # A rival model with one cluster is fitted if so many steps would take less than this long.
    rival_steps: int = 50
    most_rival_seconds: float = 60.0
    rival_maxiter: int = 2000
    rival_tolerance: float = 1e-3  # a margin in BIC is read to one decimal at most

    most_failed_share: float = 0.05  # a bootstrap warns if more of its refits fail
    jump_in_errors: float = 4.0  # a refit that moves a share further has found another optimum
    most_jumped_share: float = 0.02  # there is a note if more of the refits do

    # Pairs within latent classes are tested at this level in all, among up to so many items. They
    # are named if there are at most so many.
    dependence_level: float = 0.01
    most_dependent_items: int = 60
    most_dependent_pairs: int = 3

    tiny_share: float = 0.05  # a cluster of very few people is called tiny only below this share
    singular_eigenvalue: float = 1e-4  # below this, the factors' scaled covariance is singular
    notable_narrowing: float = 1.25  # a standard error without the penalty, over that with it
    least_clear_entropy: float = 0.8  # below this convention, a factor mixture's errors get a note
    most_errors_off: float = 0.5  # if a larger share of the errors is off, the note is a warning


CHECKS = CheckPolicy()


class DescriptionPolicy(NamedTuple):
    """Which differences between clusters are put in words, and how much is shown.

    These are judgements. tests/report/test_words.py checks the sentences and tables they lead to.
    """

    fewest_items: int = 5  # for a sentence on a cluster's answers as a whole
    majority_share: float = 0.7  # a cluster this large is the average, so it gets no such sentence
    # In standard deviations of an item's answers: a cluster is near the average if no mean differs
    # by the first, and it leans one way on an item whose mean differs by more than the second.
    average_within: float = 0.35
    least_lean: float = 0.15
    least_leaning_share: float = 0.8  # of the items, for it to lean one way throughout
    # It answers as the others do if less of it would have to change an answer to match them.
    alike_within: float = 0.15
    latent_spread_ratio: float = 1.25  # of standard deviations, for a spread to differ,
    answer_spread_ratio: float = 1.1  # and of those of the answers themselves
    most_named: int = 3  # items in one sentence

    # If no item is relevant by the paper's limit, noise is below this share of the most relevant.
    faint_relevance: float = 0.2

    most_tabled_items: int = 12  # with more, a summary's latent tables are shortened:
    n_items_shown: int = 8  # to so many items,
    n_items_paired: int = 5  # or for correlations, to the pairs of so many
    n_modifications_shown: int = 10  # the modification indices that are shown unasked, and saved


DESCRIPTIONS = DescriptionPolicy()

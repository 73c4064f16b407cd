"""The tuned numbers of the dimensions: those that decide results, and those that choose words."""

from dataclasses import dataclass
from typing import NamedTuple


class FactorPolicy(NamedTuple):
    """How the major dimensions are found, scored and assessed. These are judgements.

    benchmarks/dimensions.py checks the number of dimensions and the scores that they lead to, and
    `benchmarks.robustness reliability` checks omega.
    """

    most_dims: int = 12  # of a model whose covariance is free
    least_loading: float = 0.3  # an item with no larger loading belongs to no dimension
    fewest_items: int = 3  # that belong to a major dimension
    least_eigenvalue: float = 0.45  # of the common part, for the weakest major dimension
    least_component: float = 0.9  # of the correlations, which is nearly what one item holds alone
    most_correlation: float = 0.78  # between two major dimensions
    least_noise_uniqueness: float = 0.2  # is assumed in judging what chance would give

    doublet_correlation: float = 0.6  # two items nearly repeat each other if they correlate more,
    doublet_partial: float = 0.4  # their partial correlation is above this,
    doublet_ratio: float = 1.6  # and above this multiple of either's second largest,
    doublet_residual: float = 0.1  # and the factors leave more than this of their correlation
    fewest_doublet_items: int = 4  # among fewer items, such pairs are not looked for

    most_communality: float = 0.995  # this keeps factoring away from a Heywood case
    most_iterations: int = 3000  # of principal axis factoring,
    tolerance: float = 1e-9  # which stops once no fitted correlation changes so much

    least_uniqueness: float = 0.005  # of an item, in the model that gives the scores
    tilt: float = 0.1  # the step of the finite differences that give a score's posterior moments
    ep_settling: float = 1e-6  # the tolerance of expectation propagation for a person's score,
    rough_ep_settling: float = 1e-3  # and for averages over people
    n_simulated: int = 4000  # respondents, from whom the scores' reliability is estimated

    # Acquiescence is fitted if this share of a vector of ones lies outside the loadings' span.
    distinct_acquiescence: float = 0.2
    most_acquiescence: float = 0.9  # of each correlation

    n_parallel_samples: int = 100  # of parallel analysis,
    most_parallel_rows: int = 1000  # each with at most so many rows,
    parallel_quantile: float = 0.95  # and the quantile of their eigenvalues that is shown

    n_person_fit_rows: int = 1000  # simulated respondents, against whom person fit is standardised,
    n_person_fit_lengths: int = 5  # for each of so many numbers of answered items


FACTORS = FactorPolicy()


@dataclass(frozen=True)
class FitBounds:
    """The bounds within which a confirmatory model earns one grade of fit."""

    least_cfi: float
    most_rmsea: float
    most_srmr: float


class WordingPolicy(NamedTuple):
    """When the dimensions get a remark, and in which words. These are conventions and judgements.

    They change no estimate. Positions on a dimension are in standard deviations.
    """

    good_fit: FitBounds = FitBounds(0.95, 0.06, 0.08)  # Hu and Bentler's (1999)
    acceptable_fit: FitBounds = FitBounds(0.90, 0.08, 0.08)  # the usual looser ones
    unreliable: float = 0.7  # scores with a lower reliability get a caution
    weak_loading: float = 0.3  # an item with a smaller one hardly follows its scale
    alike_correlation: float = 0.85  # two scales with a larger one may be one
    repeating_correlation: float = 0.65  # a doublet's answers nearly repeat each other from here
    general_share: float = 0.75  # of the common variance, from which one dimension would do
    unrelated_correlation: float = 0.12  # dimensions with no larger one are unrelated,
    unrelated_errors: float = 3  # and so are those within so many standard errors of 0,
    always_related: float = 0.2  # but never those with a larger one, however small the sample

    modification_level: float = 0.05  # of all the modification indices together
    notable_change: float = 0.25  # a smaller standardised change is not mentioned
    most_modifications: int = 3  # that a sentence names
    most_modified_items: int = 80  # with more, modification indices are too slow to show unasked
    most_doublets: int = 8  # that a sentence names
    most_headline_scales: int = 6  # with more, the headline gives only their number
    most_drawn_items: int = 100  # with more, the loadings are not drawn

    stem_share: float = 0.75  # a stem names a dimension if so many of their items coincide
    n_markers: int = 3  # the strongest items, by which a dimension is shown
    end: float = 1.5  # the position at which the answers typical of its ends are taken
    far: float = 1.0  # a cluster whose mean is beyond this lies far towards an end,
    clear: float = 0.5  # beyond this it lies towards it,
    slight: float = 0.25  # and beyond this slightly so
    axis_end: float = 2.0  # the position at which the figure of the clusters' means ends
    longest_drawn_caption: int = 70  # a path diagram names an item with a longer question
    most_drawn_correlations: int = 10  # of its factors; more are left to their table
    described_share: float = 0.1  # clusters describe a score if they carry so much of its variance
    collinear_share: float = 0.9  # they lie on a line that carries so much of their means' variance


WORDING = WordingPolicy()

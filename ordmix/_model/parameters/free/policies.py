"""The tuned numbers of the free structure."""

from typing import NamedTuple


class FreeCurvaturePolicy(NamedTuple):
    """Rough second derivatives of one respondent's log-likelihood by the optimiser's coordinates.

    They change the optimiser's path, not the optimum. Those of the pairwise likelihood were chosen
    by counting iterations, and the others are judgements. benchmarks/race.py times the fits.
    """

    # For the pairwise likelihood, a cluster's information is its share, counted as at least this,
    pairwise_least_share: float = 0.05
    # times this for each pair that an item is in,
    pairwise_per_pair: float = 0.1
    # or times this if that is more.
    pairwise_least_information: float = 0.4
    # A share's logit has this part of the cluster's information,
    pairwise_logit: float = 0.25
    # and a factor's mean has this part.
    pairwise_mean: float = 0.5
    # The logit of an answer has the answer's probability, counted as at least this.
    least_answer_probability: float = 1e-4

    # For the full likelihood, a smaller share counts as this one.
    least_share: float = 0.005
    # With ordinal items alone, a share's logit has this times the share.
    ordinal_logit: float = 0.25
    # The categories add about this much noise to the variance of a factor.
    ordinal_factor_noise: float = 0.2
    # A factor's mean has this times the share over that variance.
    ordinal_mean: float = 0.6
    # A discriminative loading has this curvature.
    ordinal_loading: float = 0.3
    # With continuous items, a share's logit has this times the share,
    continuous_logit: float = 0.5
    # and a factor has at least this precision.
    continuous_least_precision: float = 0.01


FREE_CURVATURE = FreeCurvaturePolicy()

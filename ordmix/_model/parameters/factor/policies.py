"""The tuned numbers of the factor structure."""

from typing import NamedTuple


class FactorStartPolicy(NamedTuple):
    """How any standardised mixture is brought to the factor structure, to start a fit there.

    Each is a judgement. tests/model/test_structures.py checks that such fits find known clusters.
    """

    # A discriminative axis has at least this length.
    least_axis_length: float = 0.05
    # If the means span too few axes, the paper's loadings stand in, times this.
    fallback_axis_scale: float = 0.5
    # Each cluster's root R_g starts as this times the identity.
    root: float = 0.3
    # The factor analysis takes so many steps,
    n_steps: int = 4
    # from unique variances that are this share of the items' variances.
    first_unique_share: float = 0.6
    # It keeps them above this share,
    least_unique_share: float = 0.1
    # and each factor's variance, in units of the unique variances, above this.
    least_factor_variance: float = 0.05


class FactorCurvaturePolicy(NamedTuple):
    """Rough second derivatives of one respondent's log-likelihood by the optimiser's coordinates.

    They change the optimiser's path, not the optimum. Each is a judgement, and benchmarks/race.py
    times the fits.
    """

    # A smaller share counts as this one.
    least_share: float = 0.05
    # A continuous item counts as observed with noise of this share of its variance.
    continuous_noise: float = 0.05
    # This is added to the precision of each discriminative factor.
    least_precision: float = 0.05
    # A share's logit has this times the share.
    share_logit: float = 0.3
    # A factor's mean has this times the share and the factor's precision,
    mean: float = 0.5
    # and its root has this times those.
    root: float = 0.3
    # For a root, ordinal items limit that precision to the inverse of this.
    ordinal_factor_noise: float = 0.1
    # An item's coordinates have this times its precision.
    item: float = 0.6
    # This is added if each cluster has its own unique variances, some of which are never used.
    least_own_variance: float = 0.01
    # The logit of an answer has the answer's probability, counted as at least this.
    least_answer_probability: float = 1e-3


FACTOR_START = FactorStartPolicy()
FACTOR_CURVATURE = FactorCurvaturePolicy()

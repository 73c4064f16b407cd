"""The tuned numbers that all covariance structures share. The penalty's are in ``penalty.py``."""

from typing import NamedTuple


class CurvaturePolicy(NamedTuple):
    """Rough second derivatives of one respondent's log-likelihood, to scale the optimiser's steps.

    They change the optimiser's path, not the optimum. Each is a judgement, and benchmarks/race.py
    times fits that use most of them.
    """

    # Cutting a variable of variance 1 into categories loses about as much as noise of this size.
    ordinal_blur: float = 0.15
    # The log distance between a continuous item's marks has at least this curvature.
    log_mark_gap: float = 2.0
    # Without latent items, a share's logit has this times the share,
    share_logit: float = 0.3
    # where a smaller share counts as this one.
    least_share: float = 0.05
    # The root of a nominal probability has this times its cluster's share,
    nominal_root: float = 3.0
    # where a smaller share counts as this one.
    least_nominal_share: float = 0.02
    # The standard deviation of the log stretch has this curvature,
    stretch: float = 5.0
    # and the root of the odds of straight-lining has this one.
    straight_root: float = 3.0

    # The rest are for models that are optimised in their named parameters.
    # Up to so many items, the correlations count as one matrix; beyond that, pair by pair.
    most_whitened_items: int = 40
    # An ordinal item adds this noise variance to the diagonal of the correlations,
    ordinal_noise: float = 0.3
    # and a continuous item adds this one.
    continuous_noise: float = 0.01
    # A single pair counts this part of its two items' noise.
    pair_noise_weight: float = 0.2
    # The stretch's standard deviation has the square of this as its information.
    root_stretch_information: float = 2.0
    # A Cholesky root has a further curvature of this times the root of its variance's information.
    cholesky_root: float = 0.05
    # A Jacobian with more than this share of non-zero entries is multiplied as a dense matrix.
    dense_above: float = 0.1


class BoundaryPolicy(NamedTuple):
    """What happens near the edge of the parameter space, where a covariance is singular.

    Each is a judgement. tests/fitting/test_biases.py checks that a collapsed cluster cannot win,
    and tests/analyses/test_scales.py checks fits under constraints.
    """

    # A cluster has collapsed if, in some direction, it has under this share of the mean variance.
    collapsed_variance: float = 1e-6
    # A start is moved onto the user's constraints in at most so many steps,
    most_projection_steps: int = 200
    # until each constraint holds to this relative error.
    projection_tolerance: float = 1e-7
    # A step that leaves the parameter space is tried at so many lengths, each half the last,
    most_halvings: int = 30
    # and then only this part of it is taken, to stay clear of the edge.
    shortened_step: float = 0.7


CURVATURE = CurvaturePolicy()
BOUNDARY = BoundaryPolicy()

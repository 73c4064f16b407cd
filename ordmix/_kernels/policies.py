"""The tuned numbers of the kernels. They are named tuples, which compiled code can read."""

from typing import NamedTuple


class IntegrationPolicy(NamedTuple):
    """How finely normal probabilities are integrated.

    The values are judgements. tests/kernels/test_kernels.py checks the bivariate probabilities
    against mpmath, and tests/model/test_exact_cells.py checks those of more variables.
    """

    # Bivariate distribution functions, in `bivariate`.
    series_limit: float  # from this |rho| on, a correlation is split into two weak ones
    # Very small bivariate rectangles, in `tails`.
    tail_nodes: int  # the Gauss-Legendre nodes in each panel
    tail_reach: float  # the integral stops so many standard deviations from the peak
    tail_growth: float  # each panel is so many times as wide as the one before it,
    tail_widest: float  # up to this many standard deviations
    # Distribution functions of up to five variables, in `plackett`.
    panel_width: float  # a longer range of Fisher's z is cut into several panels
    fewest_nodes: int  # each panel has so many Gauss-Legendre nodes,
    nodes_per_unit: int  # and so many more for each unit of its width


class IterationPolicy(NamedTuple):
    """How the updates of expectation propagation are damped, and when they are given up.

    The values are judgements. tests/kernels/test_kernels.py checks that they serve items which
    are correlated at 0.9 and above, and patterns that are all but impossible.
    """

    most_passes: int  # over all the sites of one box
    most_growth: float  # the step grows by at most this factor from one pass to the next
    least_step: float  # the smallest share of a proposed update that is taken
    diverged: float  # sites that end with a squared misfit over this are not trusted


INTEGRATION = IntegrationPolicy(
    series_limit=0.85,
    tail_nodes=10,
    tail_reach=8.0,
    tail_growth=1.6,
    tail_widest=2.5,
    panel_width=2.0,
    fewest_nodes=4,
    nodes_per_unit=6,
)
ITERATION = IterationPolicy(most_passes=100, most_growth=2.0, least_step=0.02, diverged=1.0)

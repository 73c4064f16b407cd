"""The tuned numbers of the full likelihood. EP is expectation propagation."""

from typing import NamedTuple


class ExactPolicy(NamedTuple):
    """When pattern probabilities are computed exactly and not by EP, and on how fine a grid.

    The limits are judgements of cost. tests/model/test_exact_cells.py checks the accuracy of the
    cells, and tests/fitting/test_robustness.py that of the grid.
    """

    # Exact cells, in `cells`.
    most_items: int  # so many items always get them;
    most_cells: int  # one more item, at ten times the cost a cell, only in a table of this size

    # Quadrature over the factors, in `quadrature`.
    most_table_rows: int  # components times items times answers, each with a value at every node
    most_binary_items: int  # two factors get a grid only for so many yes/no items
    # The trapezoid rule's relative error is about 2 exp(-2 pi^2 / step^2), for a step in standard
    # deviations of the integrand: 5e-9 at 1, and 9e-4 at 1.6.
    step: float
    rough_step: float  # for the rough steps of a search
    most_nodes: tuple[int, int]  # on an axis, for one and two factors; a Heywood case wants more
    least_reach: float  # the grid's radius starts at so many standard deviations of the factors,
    furthest_reach: float  # and stops growing once it is past this
    rim_width: float  # the nodes this close to the radius are the rim
    on_rim: float  # the grid grows if some pattern has more posterior probability there,
    rough_on_rim: float  # or this much in the rough steps,
    growth: float  # by this factor
    shrink_below: float  # it shrinks if the rim holds less than this share of what it may,
    reach_unit: float  # by this much; every radius is a multiple of it, so that grids recur
    chunk_rows: int  # for threads, n patterns are cut into about sqrt(n / this) chunks,
    most_chunks: int  # and at most so many


class EPPolicy(NamedTuple):
    """How closely EP is converged, what it may skip, and how its error is estimated.

    The values are judgements, but for ``error_share``. tests/kernels/test_kernels.py checks EP's
    accuracy, tests/model/test_exact_cells.py the sampling, and benchmarks/race.py times the kernel.
    """

    # EP itself, in `boxes`.
    tolerance: float  # on the sites' summed squared misfit, which moves a log probability as much
    most_site_values: int  # sites are kept between calls only if they are no more numbers than this
    small_move: float  # while no entry of the model has moved by this much,
    skipped_log_posterior: float  # a component is skipped if it is so far below the likeliest
    chunk_seconds: float  # for threads, t seconds of work are cut into 2 sqrt(t / this) chunks,
    most_chunks: int  # and at most so many

    # Its error, in `importance`.
    error_share: float  # against exact integrals, it was seldom over this share of EP's correction
    checked_patterns: int  # that correction is summed over a sample of at most so many
    draws_per_batch: int  # of importance sampling; a batch gives one estimate for one pattern
    variates_per_round: int  # a round of so many takes about a quarter of a second
    fewest_batches: int  # in a round
    most_batches: int
    most_rounds: int
    least_sampled_posterior: float  # in a less likely component, EP's value is kept
    # EP's Gaussian has thinner tails than an open box, so its sites are raised to this power. Below
    # 1/2 the weights always have a finite variance.
    tempering: float


EXACT = ExactPolicy(
    most_items=4,
    most_cells=3**5,
    most_table_rows=30_000,
    most_binary_items=12,
    step=1.0,
    rough_step=1.6,
    most_nodes=(768, 96),
    least_reach=6.5,
    furthest_reach=25.0,
    rim_width=0.3,
    on_rim=1e-7,
    rough_on_rim=1e-3,
    growth=1.25,
    shrink_below=1e-3,
    reach_unit=0.25,
    chunk_rows=600,
    most_chunks=8,
)
EP = EPPolicy(
    tolerance=1e-7,
    most_site_values=250_000_000,
    small_move=0.1,
    skipped_log_posterior=-10.0,
    chunk_seconds=2e-3,
    most_chunks=16,
    error_share=0.25,
    checked_patterns=5000,
    draws_per_batch=16,
    variates_per_round=2_500_000,
    fewest_batches=600,
    most_batches=10_000,
    most_rounds=8,
    least_sampled_posterior=0.01,
    tempering=0.4,
)

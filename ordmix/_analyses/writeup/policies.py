"""The tuned numbers that decide what a summary or a report says, and how much it shows."""

from typing import NamedTuple


class WordingPolicy(NamedTuple):
    """Which findings are put in words, and in which words. These are conventions and judgements.

    tests/report/test_words.py and tests/analyses/test_real_tables.py check some of the sentences.
    """

    tie_in_bic: float = 2.0  # "not worth more than a bare mention" (Kass and Raftery 1995)
    # The least shares of people in their own cluster, to be classified "clearly" or "fairly well".
    clearly_classified: float = 0.9
    fairly_classified: float = 0.8
    least_recognised: float = 0.5  # if any cluster keeps fewer of its members, it is "poorly"

    # A difference in mean answers, in standard deviations: between Cohen's small and medium.
    visible_difference: float = 0.3
    most_named: int = 3  # the items in one sentence
    notable_change: float = 0.2  # of a growth curve, in standard deviations of the outcome
    clear_change: float = 2.0  # and in standard errors

    # A *trait* is an answer that a cluster gives in excess. Its *gap* is that excess, as a share.
    n_traits: int = 4  # on one card
    n_marks: int = 8  # on a cluster's own page
    least_excess: float = 0.03  # of a background answer's share, for that page to name it
    profile_level: float = 0.05  # at which that page says that a background column differs
    least_trait_gap: float = 0.08
    least_headline_gap: float = 0.2  # for a trait to describe a segment that nothing else does
    deviations_for_full_gap: float = 2.5  # so far apart, a measurement's means count as a gap of 1
    # Two clusters share a trait if its gap between them is below this part of their largest.
    shared_trait_ratio: float = 0.7
    few_answers: int = 30  # a trait that rests on fewer says so

    small_sample: int = 200  # with fewer effective respondents, types could easily be missed
    sparse_table: int = 2  # with fewer respondents to a cell, a table's p-values are rough


WORDING = WordingPolicy()


class DisplayPolicy(NamedTuple):
    """How much goes into a table or a figure. These are judgements of what is legible."""

    top_box: int = 2  # the answers at each end of a scale that a banner also shows together
    n_bands: int = 3  # of a background number, in a banner
    long_battery: int = 5  # one answer to fewer questions is not called straight-lining
    n_worst_pairs: int = 10  # the pairs of items whose misfit a report lists,
    most_paired_items: int = 150  # if there are no more items than this
    most_diagram_items: int = 45  # for a report's path diagram
    most_drawn_items: int = 30  # for a report's heat table of loadings

    most_posterior_rows: int = 40  # of a heat map of posteriors whose items are chosen for the user
    most_posterior_cells: int = 3000

    n_paths: int = 100  # people's own answers, drawn behind a report's growth curves
    path_jitter: float = 0.15  # as a share of the least step between two categories
    most_wave_ticks: int = 12

    n_map_bins: int = 40  # of the histogram of respondents on one dimension
    n_map_points: int = 1500  # a scatter of respondents is thinned to between this and twice this
    # A point's radius in pixels is the first times the root of its share, within the other two.
    radius_scale: float = 110
    least_radius: float = 2.2
    most_radius: float = 18
    # If the points' shares range over less than this multiple of the least, they are kept small.
    even_range: float = 3
    most_even_radius: float = 4.5

    # The density along the direction that separates two clusters.
    n_density_bins: int = 160
    density_ridge: float = 0.1  # the share by which the variances within the clusters are raised
    density_bandwidth: float = 0.55  # times n^(-1/5), in standard deviations
    density_quantiles: tuple[float, float] = (0.002, 0.998)  # that it is drawn between,
    density_margin: float = 0.5  # with so many standard deviations on either side


DISPLAY = DisplayPolicy()

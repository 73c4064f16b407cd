"""The tuned numbers by which a survey's data are checked."""

from typing import NamedTuple


class ScreeningPolicy(NamedTuple):
    """When rows count as straight-lining, or as repeats of each other.

    The numbers are judgements. `benchmarks/respondents.py` (styles) measures the fits with straight
    lines. tests/analyses/test_verdicts.py checks stray items and crowds, and
    tests/data/columns/test_evidence.py checks copies.
    """

    # Straight lines, in lines.py.
    fewest_line_items: int  # A straight line needs answers to this many items.
    fewest_line_patterns: int  # With fewer possible patterns, a line may be honest agreement.
    most_batteries: int  # Each battery can double the work for a respondent, so few are used.
    rare_share: float  # An item may lack, by chance, answers with a lower share in its battery.
    fewest_items_to_trim: int  # Only a battery of this many items is searched for stray items.
    most_strays: int  # At most this many items are taken out of a battery.
    stray_ratio: float  # A stray breaks this many times as many lines as any other item.
    stray_share: float  # It also breaks the lines of this share of the respondents.

    # Repeated rows, in repeats.py.
    fewest_in_crowd: int  # A crowd has at least this many identical rows.
    least_crowd_share: float  # It also holds at least this share of the respondents.
    most_neighbour_ratio: float  # Its neighbours, one answer away, are fewer than this share of it.
    crowd_excess: int  # It is this many times as large as independent items would make it.
    most_other_columns: int  # Copies are compared in at most this many columns besides the items.
    copy_exponent: int  # Of n rows, a copy's chance is under exp(-copy_margin) / n**copy_exponent.
    copy_margin: float  # This margin, on the log scale, keeps small samples from false alarms.
    fewest_copy_codes: int  # A copy has this many different answers, unlike a straight line.


class TablePolicy(NamedTuple):
    """How the counts and the totals of a frequency table are recognised.

    The numbers are judgements, which tests/data/survey/test_totals.py checks.
    """

    most_items: int  # A table with more items is not searched for totals.
    least_total_share: float  # A total holds at least this share of all the counts.
    by_chance: float  # An unnamed total matches its sums more closely than this chance allows.
    least_sum_ratio: float  # A faulty total is nowhere below this share of the sum that it covers.
    most_ratio_on_scale: float  # On a scale, an "all" over this many times the rest is an answer.
    fewest_numbered_rows: int  # A rising column of a shorter table is not taken for row numbers.
    most_items_beside_counts: int  # With more other items, none is suspected of holding counts.
    most_listed_cells: int  # In a longer frame, an item is suspected of that only by its name.


class InputPolicy(NamedTuple):
    """When a design, an item or a covariate gets a note, or is refused.

    The level of the test for skip logic is checked by `benchmarks/biases.py` (skips) and
    tests/fitting/test_biases.py, and the replicates' totals by tests/fitting/test_statistics.py.
    The 30 degrees of freedom are a convention, and the other numbers are judgements.
    """

    fewest_design_df: int  # A design with fewer degrees of freedom gets a note.
    df_per_fold: int  # Folds keep sampling units whole if each gets this many degrees of freedom.
    mean_replicate_ratio: tuple[float, float]  # This bounds the replicates' mean relative total.
    replicate_ratio: tuple[float, float]  # This bounds each one's total, relative to the sample's.
    skip_level: float  # This is the level of the tests for skip logic, over all pairs of items.
    spike_share: float  # A value with this share of a continuous item gets a warning.
    most_covariate_levels: int  # A categorical covariate with more levels is refused.
    most_predictor_terms: int  # Each is one more factor of the likelihood, so more are refused.
    least_predictor_eigenvalue: float  # With less, the predictors' correlations count as singular.
    most_waves: int  # A panel with more waves is refused.
    longest_group_title: int  # A longer question gives way to the column's name, as a title.


SCREENING = ScreeningPolicy(
    fewest_line_items=3,
    fewest_line_patterns=27,
    most_batteries=6,
    rare_share=0.05,
    fewest_items_to_trim=7,
    most_strays=2,
    stray_ratio=5,
    stray_share=0.02,
    fewest_in_crowd=8,
    least_crowd_share=0.02,
    most_neighbour_ratio=0.2,
    crowd_excess=30,
    most_other_columns=20,
    copy_exponent=3,
    copy_margin=5,
    fewest_copy_codes=3,
)
TABLES = TablePolicy(
    most_items=20,
    least_total_share=0.25,
    by_chance=1e-3,
    least_sum_ratio=0.9,
    most_ratio_on_scale=1.5,
    fewest_numbered_rows=4,
    most_items_beside_counts=10,
    most_listed_cells=5000,
)
INPUT = InputPolicy(
    fewest_design_df=30,
    df_per_fold=4,
    mean_replicate_ratio=(0.5, 2),
    replicate_ratio=(0.05, 20),
    skip_level=1e-3,
    spike_share=0.25,
    most_covariate_levels=500,
    most_predictor_terms=60,
    least_predictor_eigenvalue=1e-4,
    most_waves=200,
    longest_group_title=60,
)

"""The tuned numbers by which a file's layout and its other columns are read."""

from typing import NamedTuple


class PanelPolicy(NamedTuple):
    """How waves are recognised and read. These are judgements."""

    most_waves: int = 50  # with more distinct times, the user is asked to group them
    most_categories: int = 20  # an outcome with more distinct numbers is taken as continuous
    # Numbered columns are waves if, beside columns that share neither a stem nor a number,
    same_wave_excess: float = 0.06  # those with one number correlate more by this,
    same_stem_excess: float = 0.02  # and those with one stem by this.
    most_rows: int = 3000  # that are looked at for those correlations
    most_columns: int = 300  # likewise
    least_columns: int = 4  # two questions in two waves
    least_pairs: int = 30  # a correlation from fewer complete pairs is not used


PANEL = PanelPolicy()


class BackgroundPolicy(NamedTuple):
    """Which columns outside the fit a report shows by cluster. These are judgements."""

    most_candidates: int = 60  # that are prepared, since some will prove unfit to be shown
    most_groups: int = 15  # the most categories of a column that is shown
    least_series: int = 6  # so many numbered measurements are a series, such as timings
    largest_typical: float = 1e8  # larger numbers are timestamps or random seeds, as a rule
    least_answered: float = 0.3  # a column must have a value in more than this share of the rows


BACKGROUND = BackgroundPolicy()

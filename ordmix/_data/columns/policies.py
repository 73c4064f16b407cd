"""The tuned numbers by which columns are judged.

They are judgements. tests/data/columns checks them, and docs/validation.md tries them on real
files.
"""

from typing import NamedTuple


class AnswerPolicy(NamedTuple):
    """When a column's values are the answers to a question, and which of them are strays."""

    longest_scale: int = 12  # a column with more answers must show that it is no measurement
    longest_answer: int = 360  # characters; a longer one is free text
    most_distinct_share: float = 0.6  # of the answers; beyond it, nearly each is unlike the rest
    sample_rows: int = 400  # that suffice to tell a measurement
    rare_fractions: float = 0.03  # so few fractions among whole numbers are imputations or slips
    rare_answer: float = 0.01  # an answer with a smaller share may be a stray,
    most_strays: float = 0.05  # if all of a column's together have no more than this
    wild_ranges: float = 100  # a measurement this many ranges away is a typing error
    most_coded_answers: int = 25  # a column with more distinct numbers is not searched for codes


ANSWERS = AnswerPolicy()


class LinkPolicy(NamedTuple):
    """When columns go together. A link is the size of a rank correlation."""

    most_rows: int = 3000  # in the sample on which links are measured
    fewest_pairs: int = 8
    clear: float = 0.2
    close: float = 0.3
    sure: float = 3.0  # standard errors, beyond which a link is no chance
    likely: float = 2.0  # standard errors that suffice where the layout speaks for a link


LINKS = LinkPolicy()


class LayoutPolicy(NamedTuple):
    """Which columns make one run of questions."""

    sibling_reach: int = 8  # columns that share a scale lie within so many questions of each other
    long_scale: int = 6  # on a longer scale, a neighbour may well lack an end
    most_siblings: int = 1000
    least_battery: int = 3
    widest_gap: int = 2  # other questions between two members of a run
    least_on_scale: float = 0.95  # the share of a member's answers that are points of the scale
    least_passing: float = 0.75  # an attention check gets one answer from at least this share


LAYOUT = LayoutPolicy()


class BatteryPolicy(NamedTuple):
    """Which runs are ratings."""

    few_answers: float = 0.3  # a run with a smaller share of another's respondents is seldom asked
    least_graded: float = 1 / 3  # the share of a graded run's columns with more than two answers
    most_unknown_words: int = 7  # a scale has no more, unless it is a known one
    fewest_unknown_words: int = 4  # with fewer, a grid is more often of facts than of ratings
    widest_step: float = 5  # usual steps between two numbers of a scale; codes jump further
    thin_end: float = 0.005  # counts thin out, so that their largest value has a smaller share
    dwindling: float = 0.8  # the share of a roster's columns that fewer answer than the one before
    ranked: float = 0.95  # the share of a ranking's rows in which no answer is repeated
    slips: float = 0.05  # the share of rows that may tick two boxes of one choice
    repeating: float = 0.2  # a kappa from which people repeat their answers
    strong_link: float = 0.45  # typical of ratings, and beyond that of background facts
    same_variable: float = 0.95  # columns whose usual link is closer are versions of one
    most_unasked: int = 100  # with more columns in several batteries, the user is asked to choose


BATTERIES = BatteryPolicy()


class SliderPolicy(NamedTuple):
    """Which numbers are sliders."""

    # The ends that survey tools use. The narrower come first.
    ends: tuple[tuple[int, int], ...] = ((0, 100), (1, 101), (-50, 50), (-100, 100))
    fewest_values: int = 5
    most_outside: float = 0.3  # the share of the answers that may be codes beyond the ends
    rows_for_total: int = 200  # in which a fixed total is looked for
    fixed_total: float = 0.9  # if this share of rows has one sum, points were shared out


SLIDERS = SliderPolicy()


class CopyPolicy(NamedTuple):
    """When a column only repeats others."""

    exact_link: float = 0.98
    near_link: float = 0.8  # of a recode, before its cross-table is looked at
    near_lambda: float = 0.9  # Goodman and Kruskal's, of a recode given its original
    fewest_differing: int = 15  # rows outside the commonest cell; with fewer, agreement is chance
    total_fit: float = 0.998  # the R-squared of a total on its terms
    most_totals: int = 200  # that are tried
    most_banded: int = 20  # totals whose bands are looked for


COPIES = CopyPolicy()


class EndPolicy(NamedTuple):
    """When the lowest or highest code of a scale means no answer."""

    # Of real scales, true ends had 0.3 or more, since the firmest respondents give them throughout.
    no_end: float = 0.2
    most_columns: int = 60  # that are looked at
    fewest_answers: int = 20  # of each column
    fewest_at_end: int = 10
    least_leaning: float = 0.2  # of those who give the next point, in standard deviations
    true_end: float = 0.8  # an end whose people lean this share as far is a true one
    least_gap: float = 4  # standard errors between the two leanings
    rare_code: float = 0.6  # a bare code is given less often than this share of an average answer,
    widespread: float = 0.7  # and on at least this share of the items
    cliff: float = 0.06  # a 0 is out of place below this share of the count that 1 and 2 predict,
    clumped: float = 0.15  # or if this share of the zeros come in whole rows


ENDS = EndPolicy()

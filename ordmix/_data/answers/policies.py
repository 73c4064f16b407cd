"""The tuned numbers by which answers and questions are read."""

from typing import NamedTuple


class MissingCodePolicy(NamedTuple):
    """How far a number must stand from a column's other values to be suspected as a missing code.

    The numbers are judgements. tests/data/survey/test_input.py checks them on rating scales, and
    tests/fitting/test_biases.py on measurements.
    """

    least_gap_in_steps: int  # Beside a scale, a code is this many of its widest steps away.
    most_codes: int  # Among measurements, this many distinct values at each end are examined.
    far_in_sds: float  # A code this many standard deviations beyond them is suspect on its own.
    fewest_repeats: int  # A nearer one must occur this often.
    least_gap: float  # It must also be over one standard deviation, and over this much, away.


class WordingPolicy(NamedTuple):
    """The limits within which the text of answers and questions is interpreted.

    The numbers are judgements. tests/data/survey/test_input.py checks the orders of answers, and
    tests/data/columns/test_columns.py the stems of questions.
    """

    most_grade_words: int  # A grade, such as "not at all", has at most this many words.
    word_letters: int  # Other words beside amounts are compared by this many first letters.
    years: tuple[int, int]  # A number strictly between these may be the year of a date.
    late_two_digit_year: int  # From this to 99, a number beside 00 to 09 may be an earlier year.
    highest_scale_point: int  # Numbers between two words are a scale if they go no higher.
    shortest_stem: int  # A shared opening of fewer characters is not split off.
    shared_opening: int  # Long questions that open with this many equal characters are compared.


MISSING_CODES = MissingCodePolicy(
    least_gap_in_steps=2,
    most_codes=6,
    far_in_sds=5.0,
    fewest_repeats=3,
    least_gap=2.0,
)
WORDING = WordingPolicy(
    most_grade_words=3,
    word_letters=5,
    years=(1800, 2200),
    late_two_digit_year=80,
    highest_scale_point=10,
    shortest_stem=12,
    shared_opening=30,
)

"""The tuned numbers by which the form of a file is guessed."""

from typing import NamedTuple


class ReadingPolicy(NamedTuple):
    """How much of a file is examined, and how much evidence each guess needs.

    The numbers are judgements. tests/data/files checks them, and tests/data/columns checks them on
    the exports in tests/fixtures/cases.
    """

    # The encoding, in delimited.py.
    sample_characters: int  # An encoding or a separator is guessed from this much of the file.
    sample_cells: int  # A code page is guessed from this many cells that are not ASCII.

    # The separator, in delimited.py.
    sample_rows: int  # A separator is scored, from 0 to 1, on this many rows.
    least_consistency: float  # A usual separator needs this score.
    least_space_consistency: float  # A space, which is common in text, needs more than this one.

    # The header and the table's width, in headers.py and layout.py.
    head_rows: int  # The header is looked for in this many rows.
    ample_rows: int  # With more rows than this below a row, the next one is not needed to judge it.
    head_columns: int  # A row is told from a header by this many of its cells.
    qualtrics_rows: int  # Qualtrics' row of import ids is among this many first rows.
    unnamed_column_share: float  # A column without a name counts if over this share of rows use it.

    # Value labels, in variables.py.
    most_unlabelled: int  # With more unlabelled values, a variable is a measure with a few codes.
    many_labels: int  # A variable with this many labels is not searched for missing codes.


READING = ReadingPolicy(
    sample_characters=4_000_000,
    sample_cells=500,
    sample_rows=200,
    least_consistency=0.5,
    least_space_consistency=0.95,
    head_rows=300,
    ample_rows=20,
    head_columns=200,
    qualtrics_rows=8,
    unnamed_column_share=0.1,
    most_unlabelled=12,
    many_labels=30,
)


class SheetPolicy(NamedTuple):
    """How a written workbook looks. The numbers are judgements, which no test checks."""

    sample_rows: int  # A column's width is set from this many of its cells.
    narrowest: int  # No column has fewer characters than this.
    widest: int  # None has more than this; in a table of results, longer text is wrapped.
    padding: int  # This many characters are added to the longest cell.


SHEETS = SheetPolicy(sample_rows=200, narrowest=10, widest=80, padding=2)

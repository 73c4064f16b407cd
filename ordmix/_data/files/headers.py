"""Finding a sheet's names and questions, which may take several rows.

``head`` is the first rows of a sheet, each a list of stripped cells, with "" for an empty one.
Titles may stand above the names. A second header row may hold each column's question, or the
options of a question that the first row names only once. A row's *reach* is its length up to its
last filled cell. Every guess that could lose a respondent is said in a warning.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.vocabulary import is_non_answer, is_scale_word
from ordmix._data.files.policies import READING
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataWarning

Row = list[str]

# What SurveyMonkey writes in the second row, under a question that has no options.
_PLACEHOLDERS = ("response", "open-ended response")


class Header(NamedTuple):
    names: Row | None  # None if the sheet has none
    questions: Row  # empty if it has none
    first: int  # the index of the first row of data


def _n_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def reach_of(row: Row) -> int:
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def padded(row: Row, width: int) -> Row:
    """Return the row cut, or filled with empty cells, to ``width``."""
    return (row + [""] * width)[:width]


def is_number(cell: str) -> bool:
    return isinstance(answer_key(cell.replace(",", ".")), float)


def _is_placeholder(cell: str) -> bool:
    return cell.casefold() in _PLACEHOLDERS


def _filled_in_column(rows: list[Row], k: int) -> list[str]:
    return [row[k] for row in rows if k < len(row) and row[k]]


def _is_data(row: Row, later: list[Row]) -> bool:
    """Return whether most of a row's cells recur below them, as answers do and names do not.

    A row of nothing but numbers is also data if half of them recur, or if two of them are equal.
    """
    # A repeated header is no evidence. Nor is a second one, which may repeat many of the names.
    has_rows_to_spare = len(later) > READING.ample_rows
    later = [other for other in later[int(has_rows_to_spare) :] if other != row]
    cells = [(k, cell) for k, cell in enumerate(row[: READING.head_columns]) if cell]
    n_recurring = sum(cell in _filled_in_column(later, k) for k, cell in cells)
    if all(is_number(cell) for _, cell in cells):
        numbers = [float(cell.replace(",", ".")) for _, cell in cells]
        return 2 * n_recurring >= len(cells) or len(set(numbers)) < len(numbers)
    return 2 * n_recurring > len(cells)


def _is_numbering(row: Row) -> bool:
    """Return whether a row counts its columns, from 0 or from 1."""
    return len(row) > 2 and row in ([str(k + start) for k in range(len(row))] for start in (0, 1))


def _first_full_row(head: list[Row], used: list[int], typical_filled: float) -> int:
    """Return the index of the first row that spans the table, as a title or a comment does not.

    It reaches as far as rows most often do, and has over half as many filled cells as is typical.
    ``used`` are the indices of the rows that are not empty.
    """
    reaches = Counter(reach_of(head[k]) for k in used)
    usual_reach = max(reaches, key=lambda reach: (reaches[reach], reach))
    for k in used:
        row = head[k]
        is_comment = row[0].startswith("# ") and reach_of(row) != usual_reach
        is_full = 2 * _n_filled(row) > typical_filled and _n_filled(row) >= min(2, typical_filled)
        if reach_of(row) >= usual_reach and is_full and not is_comment:
            return k
    return used[0]


def _with_row_names(names: Row, data: list[Row]) -> Row:
    """Return the names with a blank in front, if R left its column of row names without one."""
    first_column = _filled_in_column(data, 0)
    if len(names) == len(data[0]) - 1 and len(set(first_column)) == len(first_column):
        return ["", *names]
    return names


def _find_names(head: list[Row]) -> tuple[Row | None, int]:
    """Return the row of names, or None if there is none, and the index of the row after it.

    The names are the first row that spans the table, unless that looks like data. Then they may be
    a shorter row above it, or the numbers of the columns.
    """
    used = [k for k, row in enumerate(head) if any(row)]
    typical_filled = float(np.median([_n_filled(head[k]) for k in used]))
    first = _first_full_row(head, used, typical_filled)
    if not _is_data(head[first], head[first + 1 :]):
        return head[first], first + 1

    above = [k for k in used if k < first and _n_filled(head[k]) > 1]
    if not above and _is_numbering(head[first]):
        message = Message(
            "numbered_header",
            "The row {row} was read as the column names.",
            Advice("If it is a respondent, pass {header}.", header=False),
            row=listing(head[first], 5),
        )
        warn(message, DataWarning)
        return head[first], first + 1

    # The first respondents may have left many gaps.
    while above and _is_data(head[above[-1]], head[first:]):
        first = above.pop()
    if above and 2 * _n_filled(head[above[-1]]) >= typical_filled:
        names_row = above[-1]
        return _with_row_names(head[names_row], head[first:]), names_row + 1
    text = "The file has no header row, so its columns are called x1, x2 and so on."
    warn(Message("no_header", text), DataWarning)
    return None, first


def _is_second_header(row: Row, later: list[Row]) -> bool:
    """Return whether a row below the names holds questions, and is not the first respondent.

    None of its cells may be a possible answer: a number, a word of a rating scale, or text that a
    later row has. And at least two must stand above columns of numbers or of recurring answers.
    """
    later_cells = {cell.casefold() for other in later for cell in other}
    n_unlike_their_columns = 0
    for k, cell in enumerate(row[: READING.head_columns]):
        key = answer_key(cell)
        answers = _filled_in_column(later, k)
        if key is None or not answers:
            continue
        if (
            not isinstance(key, str)
            or is_number(cell)
            or cell.casefold() in later_cells
            or is_non_answer(key)
            or is_scale_word(key)
        ):
            return False
        if all(map(is_number, answers)) or 2 * len(set(answers)) <= len(answers):
            n_unlike_their_columns += 1
    return n_unlike_their_columns >= 2


def _is_row_of_units(row: Row, later: list[Row]) -> bool:
    """Return whether a row below the names gives the columns' units, such as "-" or "years".

    It has no number, and no cell that recurs in its column. And in at least two columns it is the
    only text above numbers. A respondent who gave nothing but "N/A" is no such row.
    """
    n_above_numbers = 0
    for k, cell in enumerate(row[: READING.head_columns]):
        answers = _filled_in_column(later, k)
        if not cell or not answers:
            continue
        key = answer_key(cell)
        is_worded_answer = any(map(str.isalpha, cell)) and (
            is_non_answer(key) or is_scale_word(str(key))
        )
        if is_number(cell) or cell in answers or is_worded_answer:
            return False
        if all(map(is_number, answers)):
            n_above_numbers += 1
    return n_above_numbers >= 2


def _is_import_ids(row: Row) -> bool:
    """Return whether it is the last header row of a Qualtrics export."""
    return any(cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in row)


def _spans_columns(upper: Row, lower: Row) -> bool:
    """Return whether the upper row has headings that stand over several columns of the lower.

    Merged cells leave such a heading followed by blanks, or repeated. A title or a remark, such as
    "Exported:, today", is no heading, and neither is a number.
    """
    headings = padded(upper, len(lower))
    first_heading = next((k for k, cell in enumerate(upper) if cell), len(lower))
    continues_a_heading = any(
        lower[k] and headings[k] in ("", headings[k - 1])
        for k in range(first_heading + 1, len(lower))
    )
    is_remark = not any(upper[2:]) and (upper[0] or len(lower) < 3)
    return continues_a_heading and not is_remark and not any(map(is_number, filter(None, upper)))


def _holds_options(names: Row, row: Row, later: list[Row]) -> bool:
    """Return whether the row below the names lists the options of questions that span columns.

    It must have text, and no number, under the blank names. And it must differ from a respondent:
    by one of SurveyMonkey's placeholders, or by repeating the first name. Failing that, it must
    fill every blank name, and lack the first cell that all later rows have.
    """
    reach = reach_of(row)
    if not later or not _spans_columns(names, row):
        return False
    under_blanks = [cell for name, cell in zip(names[1:], row[1:reach], strict=False) if not name]
    if not any(under_blanks) or any(map(is_number, under_blanks)):
        return False
    if any(map(_is_placeholder, row)) or (row[0] and row[0] == names[0]):
        return True
    return all(under_blanks) and not row[0] and all(other[0] for other in later if any(other))


def _joined(upper: Row, lower: Row) -> Row:
    """Return "heading - option" for each column. A heading carries on over blanks to its right."""
    width = max(len(upper), len(lower))
    names = []
    heading = ""
    for above, below in zip(padded(upper, width), padded(lower, width), strict=True):
        if above or not below:
            heading = above
        option = "" if _is_placeholder(below) or below == heading else below
        names.append(" - ".join(filter(None, [heading, option])))
    return names


def _names_every_column(row: Row, width: int) -> bool:
    """Return whether a row's cells are all different, and all but the first are filled."""
    cells = padded(row, width)
    return all(cells[1:]) and len(set(cells)) == len(cells)


def _two_row_header(upper: Row, lower: Row, first: int) -> Header:
    """Return the names and questions of two header rows, above data that begin at ``first``.

    If the upper row names every column, the lower holds the questions. Otherwise the two are
    joined: into the questions if the lower row names every column, and else into the names.
    """
    width = max(reach_of(upper), reach_of(lower))
    if _names_every_column(upper, width):
        message = Message(
            "question_row",
            "The second header row ({row}) was read as question texts, not as a respondent.",
            row=listing(filter(None, lower), 2),
        )
        warn(message, DataWarning)
        return Header(upper, ["" if _is_placeholder(cell) else cell for cell in lower], first)

    joined = _joined(upper, lower)
    lower_has_names = (
        _names_every_column(lower, width) and lower[0] and not any(map(_is_placeholder, lower))
    )
    example = next((name for name in joined if " - " in name), joined[0])
    message = Message(
        "joined_headers",
        "The two header rows were joined into {use}, such as {example!r}.",
        use="question texts" if lower_has_names else "names",
        example=example[:120],
    )
    warn(message, DataWarning)
    return Header(lower, joined, first) if lower_has_names else Header(joined, [], first)


def _qualtrics_header(head: list[Row]) -> Header | None:
    """Return the header of a Qualtrics export: names, questions and import ids. Otherwise None."""
    opening = head[: READING.qualtrics_rows]
    ids_row = next((k for k in range(1, len(opening)) if _is_import_ids(opening[k])), None)
    if ids_row is None:
        return None
    rows = [row for row in head[:ids_row] if any(row)][-2:]
    if not rows:
        return None
    text = (
        "Qualtrics' rows of question texts and import ids were read as headers, not as respondents."
    )
    warn(Message("qualtrics_headers", text), DataWarning)
    return Header(names=rows[0], questions=rows[1] if len(rows) > 1 else [], first=ids_row + 1)


def _with_second_row(names: Row, above: Row, head: list[Row], first: int) -> Header:
    """Return the header of these names, with the row ``above`` or below if that is part of it.

    ``first`` is the index of the row below the names.
    """
    below = head[first] if first < len(head) else []
    later = head[first + 1 :]
    if any(above) and _spans_columns(above, names):
        return _two_row_header(above, names, first)
    texts = [cell for cell in below if cell]
    tells_columns_apart = 2 * len(set(texts)) > len(texts) or any(map(_is_placeholder, texts))
    holds_questions = tells_columns_apart and _is_second_header(below, later)
    if holds_questions or _holds_options(names, below, later):
        return _two_row_header(names, below, first + 1)
    if _n_filled(above) > 2:  # more than a title
        message = Message(
            "row_above_header",
            "The row above the header ({row}) was left out.",
            row=listing(filter(None, above), 3),
        )
        warn(message, DataWarning)
    return Header(names, [], first)


def _past_further_rows(header: Header, head: list[Row]) -> Header:
    """Return the header, with the start of its data moved past any further header rows."""
    first = header.first
    while first < len(head):
        row = head[first]
        later = head[first + 1 :]
        is_third_header = header.questions and _is_second_header(row, later)
        if not (is_third_header or _is_import_ids(row) or _is_row_of_units(row, later)):
            break
        message = Message(
            "further_header",
            "A further header row ({row}) was left out.",
            row=listing(filter(None, row), 2),
        )
        warn(message, DataWarning)
        first += 1
    return header._replace(first=first)


def find_header(head: list[Row], header: bool | int) -> Header:
    """Return a sheet's names and questions, and where its data begin.

    ``header`` is True to look for the names, False if there are none, or their row from 1.
    """
    if header is False:
        return Header(None, [], 0)
    above: Row = []
    if header is True:
        if qualtrics := _qualtrics_header(head):
            return qualtrics
        names, first = _find_names(head)
        if names is None:
            return Header(None, [], first)
        if first > 1:
            above = head[first - 2]
    else:
        names = head[header - 1]
        first = header
    return _past_further_rows(_with_second_row(names, above, head, first), head)

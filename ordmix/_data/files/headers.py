"""Finding a sheet's names and questions, which may take several rows."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.vocabulary import is_non_answer, is_scale_word
from ordmix._messages import Advice, Message, warn
from ordmix._options import listing
from ordmix.exceptions import DataWarning

Row = list[str]

_NO_SUBQUESTION = ("response", "open-ended response")  # SurveyMonkey's


class Header(NamedTuple):
    names: Row | None
    questions: Row
    first: int  # the place of the first row of data


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def reach_of(row: Row) -> int:
    return next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)


def is_number(cell: str) -> bool:
    return isinstance(answer_key(cell.replace(",", ".")), float)


def _below(rows: list[Row], k: int) -> list[str]:
    return [row[k] for row in rows if k < len(row) and row[k]]


def _is_data(row: Row, later: list[Row]) -> bool:
    """Whether most of its cells recur in their columns, as answers do and names do not."""
    later = [other for other in later if other != row]
    cells = [(k, cell) for k, cell in enumerate(row[:200]) if cell]
    recurring = sum(cell in _below(later, k) for k, cell in cells)
    if all(is_number(cell) for _, cell in cells):
        numbers = [float(cell.replace(",", ".")) for _, cell in cells]
        return 2 * recurring >= len(cells) or len(set(numbers)) < len(numbers)
    return 2 * recurring > len(cells)


def _is_numbering(row: Row) -> bool:
    return len(row) > 2 and row in ([str(k + start) for k in range(len(row))] for start in (0, 1))


def _find_header(head: list[Row]) -> tuple[Row | None, int]:
    """The names, if there are any, and the place of the first row after them."""
    used = [k for k, row in enumerate(head) if any(row)]
    reaches = Counter(reach_of(head[k]) for k in used)
    reach = max(reaches, key=lambda value: (reaches[value], value))
    typical = float(np.median([_filled(head[k]) for k in used]))

    def spans(row: Row) -> bool:
        comment = row[0].startswith("# ") and reach_of(row) != reach
        return (
            reach_of(row) >= reach
            and 2 * _filled(row) > typical
            and _filled(row) >= min(2, typical)
            and not comment
        )

    first = next((k for k in used if spans(head[k])), used[0])
    if not _is_data(head[first], head[first + 1 :]):
        return head[first], first + 1
    above = [k for k in used if k < first and _filled(head[k]) > 1]
    if not above and _is_numbering(head[first]):
        warn(
            Message(
                "numbered_header",
                "The row {row} was read as the column names.",
                Advice("If it is a respondent, pass {header}.", header=False),
                row=listing(head[first], 5),
            ),
            DataWarning,
        )
        return head[first], first + 1
    while above and _is_data(head[above[-1]], head[first:]):
        first = above.pop()
    if above and 2 * _filled(head[above[-1]]) >= typical:
        names = head[above[-1]]
        row_names = len(names) == len(head[first]) - 1 and len(
            set(firsts := _below(head[first:], 0))
        ) == len(firsts)
        return ([""] if row_names else []) + names, above[
            -1
        ] + 1  # R leaves its row names without a heading
    warn(
        Message(
            "no_header", "The file has no header row, so its columns are called x1, x2 and so on."
        ),
        DataWarning,
    )
    return None, first


def _is_second_header(row: Row, later: list[Row]) -> bool:
    """Text that is an answer nowhere, above columns of numbers or of repeated answers."""
    elsewhere = {cell.casefold() for other in later for cell in other}
    evidence = 0
    for k, cell in enumerate(row[:200]):
        key, answers = answer_key(cell), _below(later, k)
        if key is None or not answers:
            continue
        if (
            not isinstance(key, str)
            or is_number(cell)
            or cell.casefold() in elsewhere
            or is_non_answer(key)
            or is_scale_word(key)
        ):
            return False
        evidence += all(map(is_number, answers)) or 2 * len(set(answers)) <= len(answers)
    return evidence >= 2


def _is_import_ids(row: Row) -> bool:
    return any(cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in row)


def _fills_gaps(upper: Row, lower: Row) -> bool:
    """Whether the upper row has headings that each stand over several columns of the lower."""
    pairs = list(zip(upper + [""] * len(lower), lower, strict=False))
    opened = next((k for k, cell in enumerate(upper) if cell), len(pairs))
    spanned = [
        k
        for k, (above, below) in enumerate(pairs)
        if k > opened and below and (not above or above == pairs[k - 1][0])
    ]
    remark = not any(upper[2:]) and (upper[0] or len(pairs) < 3)  # a title, or "Exported:, today"
    return bool(spanned) and not remark and not any(is_number(cell) for cell in upper if cell)


def _joined(upper: Row, lower: Row) -> Row:
    """Each heading is carried on over the blanks to its right."""
    names, heading = [], ""
    for k in range(max(len(upper), len(lower))):
        above, below = (row[k] if k < len(row) else "" for row in (upper, lower))
        heading = above or (heading if below else "")
        below = "" if below.casefold() in _NO_SUBQUESTION or below == heading else below
        names.append(" - ".join(filter(None, [heading, below])))
    return names


def _two_rows(upper: Row, lower: Row, first: int) -> Header:
    """One of the rows names the columns if it can; otherwise the two are joined."""

    def names_all(row: Row) -> bool:
        used = [
            row[k] if k < len(row) else "" for k in range(max(reach_of(upper), reach_of(lower)))
        ]
        return all(used[1:]) and len(set(used)) == len(used)

    if names_all(upper):
        warn(
            (
                Message(
                    "question_row",
                    "The second header row ({row}) was read as question texts, not as a "
                    "respondent.",
                    row=listing(filter(None, lower), 2),
                )
            ),
            DataWarning,
        )
        return Header(
            upper, [cell * (cell.casefold() not in _NO_SUBQUESTION) for cell in lower], first
        )
    joined = _joined(upper, lower)
    plain = (
        names_all(lower) and lower[0] and not set(map(str.casefold, lower)) & set(_NO_SUBQUESTION)
    )
    example = next((name for name in joined if " - " in name), joined[0])
    warn(
        (
            Message(
                "joined_headers",
                "The two header rows were joined into {use}, such as {example!r}.",
                use="question texts" if plain else "names",
                example=example[:120],
            )
        ),
        DataWarning,
    )
    return Header(lower, joined, first) if plain else Header(joined, [], first)


def find_header(head: list[Row], header: bool | int) -> Header:
    """``header`` is True to look for the names, False if there are none, or their row from 1."""
    if header is False:
        return Header(None, [], 0)
    marked = next((k for k, row in enumerate(head[:8]) if k and _is_import_ids(row)), None)
    if marked is not None and header is True:
        rows = [row for row in head[:marked] if any(row)][-2:]
        warn(
            (
                Message(
                    "qualtrics_headers",
                    "Qualtrics' rows of question texts and import ids were read as headers, not "
                    "as respondents.",
                )
            ),
            DataWarning,
        )
        return Header(rows[0], rows[1] if len(rows) > 1 else [], marked + 1)
    names, first = _find_header(head) if header is True else (head[header - 1], header)
    if names is None:
        return Header(None, [], first)
    heading, later = Header(names, [], first), head[first + 1 :]
    above = head[first - 2] if header is True and first > 1 else []
    below = head[first] if first < len(head) else []
    if any(above) and _fills_gaps(above, names):
        heading = _two_rows(above, names, first)
    elif _is_second_header(below, later) or (
        later
        and "" in names[1 : reach_of(below)]
        and _fills_gaps(names, below)
        and _names_options(names, below, later)
    ):
        heading = _two_rows(names, below, first + 1)
    elif _filled(above) > 2:
        warn(
            Message(
                "row_above_header",
                "The row above the header ({row}) was left out.",
                row=listing(filter(None, above), 3),
            ),
            DataWarning,
        )
    while heading.first < len(head) and (
        _is_import_ids(row := head[heading.first])
        or (heading.questions and _is_second_header(row, head[heading.first + 1 :]))
    ):
        warn(
            Message(
                "further_header",
                "A further header row ({row}) was left out.",
                row=listing(filter(None, row), 2),
            ),
            DataWarning,
        )
        heading = heading._replace(first=heading.first + 1)
    return heading


def _names_options(names: Row, row: Row, later: list[Row]) -> bool:
    """Whether the row has text under every blank name, and lacks what all respondents have."""
    under = [
        cell for name, cell in zip(names[1:], row[1 : reach_of(row)], strict=False) if not name
    ]
    marked = any(cell.casefold() in _NO_SUBQUESTION for cell in row)
    return all(cell and not is_number(cell) for cell in under) and (
        marked or (not row[0] and all(other[0] for other in later if any(other)))
    )

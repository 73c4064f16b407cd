"""A scorecard as a workbook with live formulas. Users' text is only ever a cell's value.

A *scorecard* gives each answer some points for each cluster, and the highest total wins. The sheet
"Points" holds it. The sheets "One person" and "Many people" classify by formulas in three steps:
each answer becomes its *number* in the item's list, the numbers become totals, and the totals give
the results. Rows and columns count from 0.
"""

import io
from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple

import pandas as pd

from ordmix._analyses.segments.scorecard import POINTS, Scorecard
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.sliders import step_of
from ordmix._data.files.writing import draft_of
from ordmix._data.survey.codebook import Item

_N_PEOPLE = 2000  # the rows with formulas on the sheet for many
_UNKNOWN = "check the answers"
# The columns of the sheet of points, after the question. Each cluster has one of its own.
_ANSWER_COLUMN = 1
_NUMBER_COLUMN = 2
_FIRST_CLUSTER_COLUMN = 3
_LONGEST_FORMULA = 8192  # that Excel opens
# Excel's TRIM knows only the plain space. These are a no-break space, a narrow one, and a wide one.
_OTHER_SPACES = "\u00a0\u202f\u3000"
_START_ROW = 1  # with the points that everybody starts with
# A measurement's points are a quadratic in its standard score z.
_POWERS = ("once", "times z", "times z squared")
_FOR_ONE = (
    "Choose each answer from its list. A question may be left empty, but each gap makes the result "
    "less sure."
)
_FOR_MANY = (
    "Paste answers under their questions, as values. An empty cell is no answer. For more rows, "
    "copy the last one down."
)


def _cell(row: int, column: int, fixed: bool = False) -> str:
    """Return a cell's name, such as B3, or if ``fixed``, $B$3."""
    from xlsxwriter.utility import xl_rowcol_to_cell

    return str(xl_rowcol_to_cell(row, column, fixed, fixed))


def _points_cell(row: int, column: int) -> str:
    return f"Points!{_cell(row, column, fixed=True)}"


def _points_range(first: tuple[int, int], last: tuple[int, int]) -> str:
    return f"{_points_cell(*first)}:{_cell(*last, fixed=True)}"


def _tidied(cells: str) -> str:
    """Return a formula for the cells' text, with plain and single spaces."""
    text = f'{cells}&""'
    for space in _OTHER_SPACES:
        text = f'SUBSTITUTE({text},"{space}"," ")'
    return f"TRIM({text})"


class _Span(NamedTuple):
    """The first and the last row of one item on the sheet of points."""

    first: int
    last: int

    def cells(self, column: int) -> str:
        return _points_range((self.first, column), (self.last, column))


def _write_value(sheet: Any, row: int, column: int, value: Any, look: Any = None) -> None:
    """Write a number or a string, and never a formula, whatever the text begins with."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        sheet.write_number(row, column, value, look)
    else:
        sheet.write_string(row, column, str(value), look)


def _write_row(sheet: Any, row: int, values: Sequence[Any], look: Any = None) -> None:
    for column, value in enumerate(values):
        _write_value(sheet, row, column, value, look)


def _labels_with_points(item: Item) -> Sequence[Any]:
    return _POWERS if item.kind == "continuous" else item.labels


def _missing_labels(item: Item) -> list[Any]:
    """Return the distinct values that mean no answer, and could not be taken for an answer."""
    taken = set(map(answer_key, _labels_with_points(item)))
    by_key = {answer_key(label): label for label in item.missing}
    return [label for key, label in by_key.items() if key not in taken]


def _coded_answers(item: Item) -> list[tuple[Any, int]]:
    """Return the file's code for each label, with that label's number, unless it is a label too."""
    taken = set(map(answer_key, [*item.labels, *item.missing]))
    codes = [(code, label) for label, code in item.file_codes if label in item.labels]
    return [(code, item.labels.index(x) + 1) for code, x in codes if answer_key(code) not in taken]


def _rounded(cell: str, item: Item) -> str:
    """Return a formula for a slider's nearest point; for any other item, the cell itself."""
    if not item.ends:
        return cell
    low, high = item.ends
    step = step_of(item.ends)
    is_position = f"AND(ISNUMBER({cell}),{cell}>={low},{cell}<={high})"
    return f"IF({is_position},({low})+{step}*INT(({cell}-({low}))/{step}+0.5),{cell})"


class _SheetWriter:
    """Writes the four sheets. That of the points must come first, since the formulas cite it."""

    def __init__(self, book: Any, card: Scorecard, clusters: Sequence[Any], noun: str) -> None:
        self._book = book
        self._card = card
        self._clusters = clusters
        self._result_titles = [noun, "its probability", "questions answered"]
        self._bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        self._faint = book.add_format({"font_color": "#777777", "text_wrap": True})
        self._percent = book.add_format({"num_format": "0%", "align": "left"})
        self._spans: list[_Span] = []

    def points(self, sheet: Any) -> None:
        """Write each answer's number and points.

        An item's missing codes follow, with no points. Then come the file's codes for its answers,
        each with its answer's number and points, so that codes can be pasted as well as labels.
        """
        _write_row(sheet, 0, ["question", "answer", "number", *self._clusters], self._bold)
        _write_row(sheet, _START_ROW, ["(everybody starts with)", "", "", *self._card.start])
        row = _START_ROW
        for item, terms in zip(self._card.items, self._card.terms, strict=True):
            labels = _labels_with_points(item)
            entries = [(label, k + 1, terms.table[k]) for k, label in enumerate(labels)]
            for label in _missing_labels(item):
                entries.append((label, len(entries) + 1, 0 * terms.table[0]))
            entries += [(code, k, terms.table[k - 1]) for code, k in _coded_answers(item)]
            self._spans.append(_Span(row + 1, row + len(entries)))
            for label, number, points in entries:
                row += 1
                _write_row(sheet, row, [str(item.name), label, number, *points])
        sheet.set_column(0, 1, 32)
        sheet.freeze_panes(1, 0)

    def _number_formula(self, j: int, cell: str) -> str:
        """Return the formula for the number of the answer to item j in this cell.

        It gives 0 for no answer or a missing code, -1 for an unknown answer, and for a measurement
        that is a number, 1.
        """
        item = self._card.items[j]
        text = _tidied(_rounded(cell, item))
        labels = self._spans[j].cells(_ANSWER_COLUMN)
        numbers = self._spans[j].cells(_NUMBER_COLUMN)
        # Whole texts are compared, since a look-up would take * and ? for wildcards.
        found = f"SUMPRODUCT(({_tidied(labels)}={text})*{numbers})"
        is_missing = f'OR({text}="",{found}>{len(_labels_with_points(item))})'
        if item.kind == "continuous":
            return f"=IF({is_missing},0,IF(ISNUMBER({cell}),1,-1))"
        return f"=IF({is_missing},0,IF({found}=0,-1,{found}))"

    def _total_formula(self, g: int, answers: Sequence[str], numbers: Sequence[str]) -> str:
        """Return the formula for cluster g's points, given the cells of the answers and numbers."""
        column = _FIRST_CLUSTER_COLUMN + g
        parts = [_points_cell(_START_ROW, column)]
        for j, span in enumerate(self._spans):
            if self._card.items[j].kind == "continuous":
                constant, linear, square = (_points_cell(span.first + k, column) for k in range(3))
                z = self._card.terms[j].z_formula(answers[j])
                points = f"{constant}+{linear}*{z}+{square}*{z}^2"
            else:
                points = f"INDEX({span.cells(column)},{numbers[j]})"
            parts.append(f"IF({numbers[j]}>0,{points},0)")
        formula = "=" + "+".join(parts)
        if len(formula) > _LONGEST_FORMULA:
            raise ValueError(
                f"{len(answers)} questions need a longer formula than Excel allows. Choose a "
                "shorter form."
            )
        return formula

    def _write_person(
        self, sheet: Any, answers: Sequence[str], working: Sequence[str], results: Sequence[str]
    ) -> None:
        """Write the formulas that classify one person. The three lists hold names of cells.

        ``working`` is one run of cells, for the numbers and then the totals. The ``results`` are
        the winner, its probability by the softmax of the totals, and the count of answers.
        """
        numbers = working[: len(answers)]
        totals = working[len(answers) :]
        for j, (answer, cell) in enumerate(zip(answers, numbers, strict=True)):
            sheet.write_formula(cell, self._number_formula(j, answer), self._faint, 0)
        for g, cell in enumerate(totals):
            formula = self._total_formula(g, answers, numbers)
            sheet.write_formula(cell, formula, self._faint, self._card.start[g])

        all_numbers = f"{numbers[0]}:{numbers[-1]}"
        all_totals = f"{totals[0]}:{totals[-1]}"
        last_column = _FIRST_CLUSTER_COLUMN + len(totals) - 1
        names = _points_range((0, _FIRST_CLUSTER_COLUMN), (0, last_column))
        has_unknown = f"MIN({all_numbers})<0"
        is_blank = f"MAX({all_numbers})=0"
        winner = f"INDEX({names},1,MATCH(MAX({all_totals}),{all_totals},0))"
        probability = f"1/SUMPRODUCT(EXP(({all_totals}-MAX({all_totals}))/{POINTS}))"
        formulas = (
            (f'=IF({has_unknown},"{_UNKNOWN}",IF({is_blank},"",{winner}))', self._bold),
            (f'=IF(OR({has_unknown},{is_blank}),"",{probability})', self._percent),
            (f'=IF({is_blank},"",COUNTIF({all_numbers},">0"))', None),
        )
        for cell, (formula, look) in zip(results, formulas, strict=True):
            sheet.write_formula(cell, formula, look, "")

    def one_person(self, sheet: Any) -> None:
        """Write a form with the results on top, and a drop-down list for each question below."""
        items = self._card.items
        result_rows = range(2, 2 + len(self._result_titles))
        first_row = 7  # of the questions
        sheet.write_string(0, 0, _FOR_ONE)
        for row, title in zip(result_rows, self._result_titles, strict=True):
            sheet.write_string(row, 0, title.capitalize(), self._bold)
        _write_row(sheet, first_row - 1, ["Question", "Answer", "", "Working"], self._bold)

        wrapped = self._book.add_format({"text_wrap": True})
        typed = self._book.add_format({"border": 1})
        # As text, so that a chosen answer that begins with = stays text.
        chosen = self._book.add_format({"border": 1, "num_format": "@", "bg_color": "#FFF8DC"})
        for row, (item, span) in enumerate(zip(items, self._spans, strict=True), first_row):
            sheet.write_string(row, 0, item.question or str(item.name), wrapped)
            if item.kind == "continuous":
                sheet.write_blank(row, 1, None, typed)
            else:
                sheet.write_blank(row, 1, None, chosen)
                choices = {"validate": "list", "source": f"={span.cells(_ANSWER_COLUMN)}"}
                sheet.data_validation(row, 1, row, 1, choices)

        answers = [_cell(first_row + j, 1) for j in range(len(items))]
        working = [_cell(first_row + k, 3) for k in range(len(items) + len(self._clusters))]
        self._write_person(sheet, answers, working, [_cell(row, 1) for row in result_rows])
        sheet.set_column(0, 0, 70)
        sheet.set_column(1, 1, 30)

    def many_people(self, sheet: Any) -> None:
        """Write a row for each person: an id, the answers, the results, a gap, and the working."""
        items = self._card.items
        names = [str(item.name) for item in items]
        answers = range(1, 1 + len(items))
        results = range(answers.stop, answers.stop + len(self._result_titles))
        working = range(results.stop + 1, results.stop + 1 + len(items) + len(self._clusters))
        first_row = 3  # of the people

        sheet.write_string(0, 0, _FOR_MANY)
        _write_row(sheet, 1, ["", *(item.question for item in items)], self._faint)
        _write_row(sheet, 2, ["id (optional)", *names, *self._result_titles], self._bold)
        sheet.write_string(2, working.start, "working", self._faint)
        for row in range(first_row, first_row + _N_PEOPLE):
            self._write_person(
                sheet,
                answers=[_cell(row, column) for column in answers],
                working=[_cell(row, column) for column in working],
                results=[_cell(row, column) for column in results],
            )
        sheet.set_column(0, results[-1], 16)
        sheet.freeze_panes(first_row, 0)

    def accuracy(self, sheet: Any, lead: str, table: pd.DataFrame) -> None:
        """Write how often forms of each length agree with the whole questionnaire."""
        sheet.write_string(0, 0, lead)
        _write_row(sheet, 2, [table.index.name, *table.columns], self._bold)
        for row, (length, item, *shares) in enumerate(table.itertuples(name=None), 3):
            _write_row(sheet, row, [length, str(item)])
            for column, share in enumerate(shares, 2):
                _write_value(sheet, row, column, "" if pd.isna(share) else share, self._percent)
        sheet.set_column(1, 1, 32)


def write_typing_tool(
    card: Scorecard,
    clusters: Sequence[Any],
    noun: str,
    lead: str,
    agreement: pd.DataFrame,
    path: str | PathLike[str],
) -> None:
    """Write the workbook, whole or not at all.

    ``noun`` is what the clusters are called. ``lead`` is a sentence on the form's accuracy, and
    ``agreement`` has those figures for each length.
    """
    import xlsxwriter  # imported late: only a workbook needs it

    contents = io.BytesIO()
    book = xlsxwriter.Workbook(contents, {"in_memory": True})
    for_one = book.add_worksheet("One person")
    for_many = book.add_worksheet("Many people")
    points = book.add_worksheet("Points")
    accuracy = book.add_worksheet("Accuracy")
    writer = _SheetWriter(book, card, clusters, noun)
    writer.points(points)
    writer.one_person(for_one)
    writer.many_people(for_many)
    writer.accuracy(accuracy, lead, agreement)
    book.close()
    with draft_of(path) as draft:
        draft.write_bytes(contents.getvalue())

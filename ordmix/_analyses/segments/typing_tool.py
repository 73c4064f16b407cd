"""A scorecard as a workbook with live formulas. Users' text is only ever a cell's value."""

import io
from collections.abc import Sequence
from os import PathLike
from typing import Any

import pandas as pd

from ordmix._analyses.segments.points import POINTS, Scorecard
from ordmix._data.answers.keys import answer_key
from ordmix._data.files.writing import draft_of

N_ROWS = 2000
UNKNOWN = "check the answers"
_ONE = (
    "Choose each answer from its list. A question may be left empty, but each gap makes the result "
    "less sure."
)
_MANY = (
    "Paste answers under their questions, as values. An empty cell is no answer. For more rows, "
    "copy the last one down."
)


def _cell(row: int, column: int, fixed: bool = False) -> str:
    from xlsxwriter.utility import xl_rowcol_to_cell

    return str(xl_rowcol_to_cell(row, column, fixed, fixed))


def _points(first: tuple[int, int], last: tuple[int, int]) -> str:
    return f"Points!{_cell(*first, True)}:{_cell(*last, True)}"


def _write_value(sheet: Any, row: int, column: int, value: Any, look: Any = None) -> None:
    if isinstance(value, int | float) and not isinstance(value, bool):
        sheet.write_number(row, column, value, look)
    else:
        sheet.write_string(row, column, str(value), look)


class _Tool:
    """The sheet of points has the question, the answer, its number, and then the clusters."""

    def __init__(self, book: Any, card: Scorecard, clusters: Sequence[Any], noun: str) -> None:
        self._book, self._card, self._clusters, self._noun = book, card, clusters, noun
        self._bold = book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
        self._faint = book.add_format({"font_color": "#777777", "text_wrap": True})
        self._percent = book.add_format({"num_format": "0%", "align": "left"})
        self._spans: list[tuple[int, int]] = []  # each item's first and last row of points

    def _write_row(self, sheet: Any, row: int, values: Sequence[Any], look: Any = None) -> None:
        for column, value in enumerate(values):
            _write_value(sheet, row, column, value, look)

    def points(self, sheet: Any) -> None:
        self._write_row(sheet, 0, ["question", "answer", "number", *self._clusters], self._bold)
        rows: list[list[Any]] = [["(everybody starts with)", "", "", *self._card.start]]
        for item, terms in zip(*self._card[:2], strict=True):
            labels: list[Any] = ["once", "times z", "times z squared"]
            labels = labels if item.kind == "continuous" else list(item.labels)
            taken = set(map(answer_key, labels))
            gaps = [
                x for key, x in {answer_key(x): x for x in item.missing}.items() if key not in taken
            ]
            table = [*terms.table[: len(labels)], *[0 * terms.table[0]] * len(gaps)]
            self._spans.append((len(rows) + 1, len(rows) + len(table)))
            for k, (label, points) in enumerate(zip([*labels, *gaps], table, strict=True), 1):
                rows.append([str(item.name), label, k, *points])
        for row, values in enumerate(rows, 1):
            self._write_row(sheet, row, values)
        sheet.set_column(0, 1, 32)
        sheet.freeze_panes(1, 0)

    def _number(self, j: int, cell: str) -> str:
        """Of an answer: its row of points; 0 for no answer, and -1 for an unknown one."""
        (first, last), text = self._spans[j], f'TRIM({cell}&"")'
        labels, numbers = (_points((first, k), (last, k)) for k in (1, 2))
        # Comparing whole texts, since a look-up would take * and ? for wildcards.
        found = f'SUMPRODUCT((TRIM({labels}&"")={text})*{numbers})'
        if self._card.items[j].kind == "continuous":
            return f'=IF(OR({text}="",{found}>3),0,IF(ISNUMBER({cell}),1,-1))'
        n_answers = len(self._card.items[j].labels)
        return f'=IF(OR({text}="",{found}>{n_answers}),0,IF({found}=0,-1,{found}))'

    def _total(self, g: int, answers: Sequence[str], numbers: Sequence[str]) -> str:
        parts = [f"Points!{_cell(1, 3 + g, True)}"]
        for j, (first, last) in enumerate(self._spans):
            points = f"INDEX({_points((first, 3 + g), (last, 3 + g))},{numbers[j]})"
            if self._card.items[j].kind == "continuous":
                once, line, bend = (f"Points!{_cell(first + k, 3 + g, True)}" for k in range(3))
                z = self._card.terms[j].formula(answers[j])
                points = f"{once}+{line}*{z}+{bend}*{z}^2"
            parts.append(f"IF({numbers[j]}>0,{points},0)")
        return "=" + "+".join(parts)

    def _classify(
        self, sheet: Any, answers: Sequence[str], working: Sequence[str], results: Sequence[str]
    ) -> None:
        """``working`` is a run of cells for the numbers and totals; ``results`` are three cells."""
        numbers, totals = working[: len(answers)], working[len(answers) :]
        for j, (answer, cell) in enumerate(zip(answers, numbers, strict=True)):
            sheet.write_formula(cell, self._number(j, answer), self._faint, 0)
        for g, cell in enumerate(totals):
            sheet.write_formula(
                cell, self._total(g, answers, numbers), self._faint, self._card.start[g]
            )
        given, sums = f"{numbers[0]}:{numbers[-1]}", f"{totals[0]}:{totals[-1]}"
        names = _points((0, 3), (0, 2 + len(totals)))
        winner = f"INDEX({names},1,MATCH(MAX({sums}),{sums},0))"
        chance = f"1/SUMPRODUCT(EXP(({sums}-MAX({sums}))/{POINTS}))"
        formulas = (
            (f'=IF(MIN({given})<0,"{UNKNOWN}",IF(MAX({given})=0,"",{winner}))', self._bold),
            (f'=IF(OR(MIN({given})<0,MAX({given})=0),"",{chance})', self._percent),
            (f'=IF(MAX({given})=0,"",COUNTIF({given},">0"))', None),
        )
        for cell, (formula, look) in zip(results, formulas, strict=True):
            sheet.write_formula(cell, formula, look, "")

    @property
    def _results(self) -> list[str]:
        return [self._noun, "its probability", "questions answered"]

    def one_person(self, sheet: Any) -> None:
        items, first = self._card.items, 7
        sheet.write_string(0, 0, _ONE)
        for k, title in enumerate(self._results):
            sheet.write_string(2 + k, 0, title.capitalize(), self._bold)
        self._write_row(sheet, first - 1, ["Question", "Answer", "", "Working"], self._bold)
        # As text, so that a chosen answer that begins with = stays text.
        wrapped, entry = (self._book.add_format(x) for x in ({"text_wrap": True}, {"border": 1}))
        chosen = self._book.add_format({"border": 1, "num_format": "@", "bg_color": "#FFF8DC"})
        for row, (item, (top, bottom)) in enumerate(zip(items, self._spans, strict=True), first):
            sheet.write_string(row, 0, item.question or str(item.name), wrapped)
            sheet.write_blank(row, 1, None, entry if item.kind == "continuous" else chosen)
            if item.kind != "continuous":
                choices = {"validate": "list", "source": f"={_points((top, 1), (bottom, 1))}"}
                sheet.data_validation(row, 1, row, 1, choices)
        working = [_cell(first + k, 3) for k in range(len(items) + len(self._clusters))]
        answers = [_cell(first + j, 1) for j in range(len(items))]
        self._classify(sheet, answers, working, [_cell(2 + k, 1) for k in range(3)])
        sheet.set_column(0, 0, 70)
        sheet.set_column(1, 1, 30)

    def many_people(self, sheet: Any) -> None:
        names = [str(item.name) for item in self._card.items]
        sheet.write_string(0, 0, _MANY)
        self._write_row(sheet, 1, ["", *(x.question for x in self._card.items)], self._faint)
        self._write_row(sheet, 2, ["id (optional)", *names, *self._results], self._bold)
        size, width = len(names), len(names) + len(self._clusters)
        sheet.write_string(2, size + 5, "working", self._faint)
        for row in range(3, 3 + N_ROWS):
            cells = [_cell(row, column) for column in range(1, size + 5 + width)]
            self._classify(sheet, cells[:size], cells[size + 4 :], cells[size : size + 3])
        sheet.set_column(0, size + 3, 16)
        sheet.freeze_panes(3, 0)

    def accuracy(self, sheet: Any, lead: str, table: pd.DataFrame) -> None:
        sheet.write_string(0, 0, lead)
        self._write_row(sheet, 2, [table.index.name, *table.columns], self._bold)
        for row, (length, item, *shares) in enumerate(table.itertuples(name=None), 3):
            self._write_row(sheet, row, [length, str(item)])
            for column, share in enumerate(shares, 2):
                _write_value(sheet, row, column, "" if pd.isna(share) else share, self._percent)
        sheet.set_column(1, 1, 32)


def write_typing_tool(
    card: Scorecard,
    clusters: Sequence[Any],
    noun: str,
    accuracy: tuple[str, pd.DataFrame],
    path: str | PathLike[str],
) -> None:
    import xlsxwriter  # imported late: only a workbook needs it

    book = xlsxwriter.Workbook(packed := io.BytesIO(), {"in_memory": True})
    one, many, points, about = map(
        book.add_worksheet, ("One person", "Many people", "Points", "Accuracy")
    )
    tool = _Tool(book, card, clusters, noun)
    tool.points(points)
    tool.one_person(one)
    tool.many_people(many)
    tool.accuracy(about, *accuracy)
    book.close()
    with draft_of(path) as draft:
        draft.write_bytes(packed.getvalue())

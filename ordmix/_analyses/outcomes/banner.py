"""The banner table of market research: clusters across, answers down, and letters for tests.

Each cluster has a letter. Beside a figure stand the letters of the clusters whose figure is
significantly lower. A question's *base* is the number of respondents who answered it, and in a
cluster it is the sum of their posterior probabilities. An *index* is a cluster's percentage as a
percentage of the total's.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.outcomes.banner_rows import MEAN, Questions, Rows
from ordmix._analyses.outcomes.bch import row_posteriors
from ordmix._analyses.outcomes.policies import OUTCOMES
from ordmix._analyses.outcomes.tables import OutcomeColumn
from ordmix._arrays import Floats
from ordmix._data.files.workbook_reader import Cell
from ordmix._data.survey.design import Design
from ordmix._fitting.inference.fit import Fit
from ordmix._options import check_number
from ordmix._report.render import TextTable, measurement

_BASE = "base"
_WEIGHTED_BASE = "weighted base"


def guide(fit: Fit) -> str:
    """Return how to read the banner."""
    if fit.members_are_known:
        of_items = (
            "The segments were made from the questions, so letters beside those only describe."
        )
    else:
        of_items = (
            "The clusters were made from the questions, so those have no letters. Other columns "
            "are corrected for misclassification. That can give a share below 0%, which is shown "
            "as 0%, and the cluster's shares then add up to more than 100%."
        )
    return (
        "Figures are percentages of those who answered, or means. A letter names a column whose "
        f"figure is significantly lower (5%, not adjusted; no base under {OUTCOMES.small_base}). "
        f"{of_items}"
    )


def _letters_of_lower(
    column: OutcomeColumn, bases: Floats, letters: Sequence[str], adjust: str | None, alpha: float
) -> Any:
    """Return, for each statistic and cluster, the letters of those that are significantly lower.

    Each two clusters are tested at the level ``alpha``, unless one's base is small. The p-values of
    one statistic are adjusted together, by the method ``adjust``.
    """
    n_clusters = len(letters)
    pairs = column.pairs()
    families = np.arange(len(pairs)).reshape(len(column.statistics), -1)
    least_variances = column.pooled.least_variances(pairs)
    labels = pd.RangeIndex(len(pairs))
    tests = column.means.contrasts(pairs, labels, families, adjust, alpha, least_variances)
    shown = np.full(len(column.means.values), "", object)
    for pair, difference, pvalue in zip(pairs, tests["estimate"], tests["adjusted"], strict=True):
        if pvalue < alpha and bases[pair % n_clusters].min() >= OUTCOMES.small_base:
            higher, lower = pair if difference > 0 else pair[::-1]
            shown[higher] += letters[lower % n_clusters]
    return shown.reshape(-1, n_clusters)


class _Line(NamedTuple):
    """One row of the banner."""

    label: Any
    total: float
    figures: Floats
    letters: Sequence[str]
    is_percentage: bool = False

    def cells(self, with_indices: bool) -> list[Any]:
        """Return the total, each cluster's figure and letters, and then any indices."""
        pairs = zip(self.figures, self.letters, strict=True)
        cells = [self.total, *(cell for pair in pairs for cell in pair)]
        if with_indices:
            has_index = self.is_percentage and self.total > 0
            cells += list(100 * self.figures / self.total if has_index else np.nan * self.figures)
        return cells


def _question_lines(
    question: list[Rows],
    design: Design,
    posteriors: Floats,
    letters: Sequence[str],
    adjust: str | None,
    alpha: float,
) -> Iterator[_Line]:
    """Yield the rows of one question: its bases, then its statistics.

    Proportions are shown as percentages. The total is the plain weighted mean of all who answered.
    """
    answered = np.isfinite(question[0].values[:, 0])
    weights = design.row_weights()
    no_letters = [""] * len(letters)
    counts = {_BASE: design.frequencies * answered}
    if design.weights is not None:
        counts[_WEIGHTED_BASE] = weights * answered
    for label, by_row in counts.items():
        is_an_answer = label in question[0].statistics
        yield _Line(
            f"({label})" if is_an_answer else label, by_row.sum(), by_row @ posteriors, no_letters
        )

    for rows in question:
        lower = [no_letters] * len(rows.statistics)
        if rows.tested:
            bases = counts[_BASE] @ posteriors
            lower = _letters_of_lower(rows.tested, bases, letters, adjust, alpha)
        totals = np.average(rows.values[answered], axis=0, weights=weights[answered])
        for k, label in enumerate(rows.statistics):
            is_mean = label == MEAN and k == len(rows.statistics) - 1
            unit = 1 if is_mean else 100
            yield _Line(label, unit * totals[k], unit * rows.figures[k], lower[k], not is_mean)


def banner(
    fit: Fit,
    questions: Questions,
    adjust: str | None = None,
    alpha: float = 0.05,
    with_indices: bool = False,
) -> pd.DataFrame:
    """Return the banner of these questions, indexed by question and answer.

    After the total, each cluster has a column of figures and a column of letters. Any indices come
    last. The letters' tests have the level ``alpha``, after any adjustment by ``adjust``.
    """
    design = fit.survey.rows("The banner").design
    alpha = check_number("alpha", alpha, below=1)
    posteriors = row_posteriors(fit, "The banner")
    # After Z come AA, BB and so on.
    letters = [ascii_uppercase[g % 26] * (1 + g // 26) for g in range(fit.shape.n_clusters)]
    labels = []
    rows = []
    for name, question in questions.items():
        for line in _question_lines(question, design, posteriors, letters, adjust, alpha):
            labels.append((name, line.label))
            rows.append(line.cells(with_indices))
    headings = ["total"]
    for cluster, letter in zip(cluster_index(fit), letters, strict=True):
        headings += [f"{cluster} ({letter})", f"{letter} is above"]
    if with_indices:
        headings += [f"{letter} index" for letter in letters]
    return pd.DataFrame(rows, nested_index(labels, ["question", "answer"]), headings)


def _shown_figure(figure: float, answer: Any) -> str:
    if np.isnan(figure):
        return ""
    if answer == "mean":
        return measurement(figure, decimals=2)
    if answer in (_BASE, _WEIGHTED_BASE):
        return f"{figure:,.0f}"
    return f"{figure:.0f}%"


def _for_workbook(table: pd.DataFrame, n_clusters: int) -> pd.DataFrame:
    """Return the banner with a display format for each figure. The numbers stay as they are."""
    of_answers = {MEAN: "0.00", _BASE: "#,##0", _WEIGHTED_BASE: "#,##0"}
    formats = [of_answers.get(answer, '0"%"') for answer in table.index.get_level_values(1)]
    cells = table.astype(object)
    for k in (0, *range(1, 2 * n_clusters, 2)):
        cells.isetitem(k, list(map(Cell, table.iloc[:, k], formats)))
    for k in range(1 + 2 * n_clusters, table.shape[1]):
        cells.isetitem(k, [Cell(index, "0") for index in table.iloc[:, k]])
    return cells


def banner_table(fit: Fit, questions: Questions, wording: Mapping[Hashable, str]) -> TextTable:
    """Return the `banner` as a report shows it, with each figure and its letters in one cell.

    A question's ``wording`` is shown in its first row. The table's ``source`` keeps the numbers and
    has the indices too, for a workbook.
    """
    table = banner(fit, questions, with_indices=True)
    n_clusters = fit.shape.n_clusters
    without_indices = table.iloc[:, :-n_clusters]
    rows = []
    previous_name = object()
    for (name, answer), total, *cells in without_indices.itertuples(name=None):
        figures = [total, *cells[::2]]
        letters = ["", *cells[1::2]]
        texts = [
            f"{_shown_figure(figure, answer)} {lower}"
            for figure, lower in zip(figures, letters, strict=True)
        ]
        question = "" if name == previous_name else wording.get(name) or str(name)
        rows.append([question, answer, *texts])
        previous_name = name
    headings = ["question", "answer", "total", *without_indices.columns[1::2]]
    shown = TextTable("Banner", headings, rows, 2)
    wordings = [wording.get(name) or name for name in table.index.get_level_values(0)]
    answers = table.index.get_level_values(1)
    index = pd.MultiIndex.from_arrays([wordings, answers], names=table.index.names)
    shown.source = _for_workbook(table, n_clusters).set_axis(index)
    return shown

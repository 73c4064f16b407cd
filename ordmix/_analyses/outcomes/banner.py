"""The banner table of market research: clusters across, answers down, and letters for tests.

Each cluster has a letter. Beside a figure stand the letters of the clusters whose figure is
significantly lower. A question's *base* is the number of respondents who answered it, and in a
cluster it is the sum of their posterior probabilities. A `OutcomeColumn` is one question, whose k
*statistics* are its answers' proportions, or a mean, or both. Its means in the G clusters are
(k, G), and are held flattened.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.outcomes.bch import cluster_means, row_posteriors
from ordmix._analyses.outcomes.policies import OUTCOMES
from ordmix._analyses.outcomes.sparse_cells import PooledOutcome
from ordmix._analyses.outcomes.tables import OutcomeColumn
from ordmix._arrays import Floats
from ordmix._data.survey.design import Design
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._options import check_number
from ordmix._report.render import TextTable, measurement

_BASE = "base"
_WEIGHTED_BASE = "weighted base"
GUIDE = (
    "Figures are percentages of those who answered, or means. A letter names a column whose figure "
    f"is significantly lower (5%, not adjusted; no base under {OUTCOMES.small_base}). The segments "
    "were made from the questions, so letters beside those only describe them."
)


def _item_values(fit: Fit, place: int) -> tuple[list[Any], Floats]:
    """Return an item's statistics, and the values (rows, k) whose means they are; NaN for a gap.

    Each answer has an indicator. A rating of more than two points also has its mean, and a
    continuous item has only that.
    """
    rows = fit.survey.rows("The banner")
    item = fit.survey.codebook.items[place]
    if item.kind == "continuous":
        return ["mean"], rows.patterns.values[:, [place - fit.shape.n_ordinal]][rows.places]
    statistics: list[Any] = list(item.labels)
    by_answer = np.eye(len(statistics))
    if item.kind == "ordinal" and len(statistics) > 2:
        statistics.append("mean")
        by_answer = np.column_stack([by_answer, item.scale_points])
    # A gap has the code -1, which picks the last row.
    by_answer = np.vstack([by_answer, np.full(len(statistics), np.nan)])
    return statistics, by_answer[rows.patterns.codes[rows.places, place]]


def item_columns(fit: Fit, names: Sequence[Hashable]) -> Iterator[tuple[Hashable, OutcomeColumn]]:
    """Yield these items of the fit as columns for the banner, each with its name."""
    for name in names:
        statistics, values = _item_values(fit, fit.survey.codebook.names.index(name))
        no_covariates = values[:, :0]
        means, covariance = next(cluster_means(fit, [values], no_covariates))
        estimates = Estimates.of(pd.Index([]), means.ravel(), covariance, fit.survey.facts.df)
        yield (
            name,
            OutcomeColumn(statistics, values, estimates, PooledOutcome(fit, values, no_covariates)),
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


def _row(total: float, figures: Floats, letters: Sequence[str]) -> list[Any]:
    """Return a row's cells: the total, and then each cluster's figure and letters."""
    return [total, *(cell for pair in zip(figures, letters, strict=True) for cell in pair)]


def _question_rows(
    column: OutcomeColumn,
    design: Design,
    posteriors: Floats,
    letters: Sequence[str],
    adjust: str | None,
    alpha: float,
) -> Iterator[tuple[Any, list[Any]]]:
    """Yield the label and the cells of each row of one question: its bases, then its statistics.

    Proportions are shown as percentages. The total is the plain weighted mean of all who answered.
    """
    statistics = column.statistics
    answered = np.isfinite(column.values[:, 0])
    weights = design.row_weights()
    counts = {_BASE: design.frequencies * answered}
    if design.weights is not None:
        counts[_WEIGHTED_BASE] = weights * answered
    for label, by_row in counts.items():
        distinct_label = f"({label})" if label in statistics else label  # an answer may have it
        yield distinct_label, _row(by_row.sum(), by_row @ posteriors, [""] * len(letters))

    lower = _letters_of_lower(column, counts[_BASE] @ posteriors, letters, adjust, alpha)
    totals = weights[answered] @ column.values[answered] / weights[answered].sum()
    figures = column.means.values.reshape(len(statistics), -1).clip(*column.bounds())
    for k, label in enumerate(statistics):
        is_mean = label == "mean" and k == len(statistics) - 1
        unit = 1 if is_mean else 100
        yield label, _row(unit * totals[k], unit * figures[k], lower[k])


def banner(
    fit: Fit,
    columns: Mapping[Hashable, OutcomeColumn],
    adjust: str | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Return the banner of these questions, indexed by question and answer.

    After the total, each cluster has a column of figures and a column of letters. The letters'
    tests have the level ``alpha``, after any adjustment by the method ``adjust``.
    """
    design = fit.survey.rows("The banner").design
    alpha = check_number("alpha", alpha, below=1)
    posteriors = row_posteriors(fit, "The banner")
    # After Z come AA, BB and so on.
    letters = [ascii_uppercase[g % 26] * (1 + g // 26) for g in range(fit.shape.n_clusters)]
    labels = []
    rows = []
    for name, column in columns.items():
        for answer, cells in _question_rows(column, design, posteriors, letters, adjust, alpha):
            labels.append((name, answer))
            rows.append(cells)
    headings = ["total"]
    for cluster, letter in zip(cluster_index(fit), letters, strict=True):
        headings += [f"{cluster} ({letter})", f"{letter} is above"]
    return pd.DataFrame(rows, nested_index(labels, ["question", "answer"]), headings)


def _shown_figure(figure: float, answer: Any) -> str:
    if np.isnan(figure):
        return ""
    if answer == "mean":
        return measurement(figure, decimals=2)
    if answer in (_BASE, _WEIGHTED_BASE):
        return f"{figure:,.0f}"
    return f"{figure:.0f}%"


def banner_table(table: pd.DataFrame, questions: Mapping[Hashable, str]) -> TextTable:
    """Return the `banner` as a report shows it, with each figure and its letters in one cell.

    ``questions`` has the wording of any question, which is shown in its first row. The table's
    ``source`` keeps the numbers, for a workbook.
    """
    rows = []
    previous_name = object()
    for (name, answer), total, *cells in table.itertuples(name=None):
        figures = [total, *cells[::2]]
        letters = ["", *cells[1::2]]
        texts = [
            f"{_shown_figure(figure, answer)} {lower}"
            for figure, lower in zip(figures, letters, strict=True)
        ]
        question = "" if name == previous_name else questions.get(name) or str(name)
        rows.append([question, answer, *texts])
        previous_name = name
    shown = TextTable("Banner", ["question", "answer", "total", *table.columns[1::2]], rows, 2)
    wordings = [questions.get(name) or name for name in table.index.get_level_values(0)]
    answers = table.index.get_level_values(1)
    index = pd.MultiIndex.from_arrays([wordings, answers], names=table.index.names)
    shown.source = table.set_axis(index)
    return shown

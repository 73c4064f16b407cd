"""The banner table of market research: clusters across, answers down, and letters for tests."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import combinations
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from ordmix._analyses.common.labels import cluster_index, nested_index
from ordmix._analyses.outcomes.bch import cluster_means
from ordmix._analyses.outcomes.sparse_cells import PooledOutcome
from ordmix._analyses.outcomes.tables import Column
from ordmix._arrays import Floats
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._model.likelihood.full import mix
from ordmix._options import check_number, shortened
from ordmix._report.render import Table

_SMALL_BASE = 30
_BASES = ("base", "weighted base")
GUIDE = (
    "Figures are percentages of those who answered, or means. A letter names a column whose figure "
    f"is significantly lower (5%, not adjusted; no base under {_SMALL_BASE}). The segments were "
    "made from the questions, so letters beside those only describe them."
)


def item_columns(fit: Fit, names: Sequence[Hashable]) -> Iterator[tuple[Hashable, Column]]:
    """Each answer to these items, and the mean of those that have one."""
    rows, book = fit.survey.rows("The banner"), fit.survey.codebook
    for name in names:
        item = book.items[i := book.names.index(name)]
        codes, labels = rows.patterns.codes[rows.places, i], list[Any](item.labels)
        if item.kind == "continuous":
            labels, values = ["mean"], rows.patterns.values[:, [i - fit.shape.n_ordinal]]
            values = values[rows.places]
        else:
            table = np.eye(len(labels))
            if item.kind == "ordinal" and len(labels) > 2:
                labels, table = [*labels, "mean"], np.column_stack([table, item.scale_points])
            values = np.vstack([table, np.full(len(labels), np.nan)])[codes]
        means, covariance = next(cluster_means(fit, [values], values[:, :0]))
        estimates = Estimates.of(pd.Index([]), means.ravel(), covariance, fit.survey.facts.df)
        yield name, Column(labels, values, estimates, PooledOutcome(fit, values, values[:, :0]))


def _letters(
    column: Column, bases: Floats, letters: Sequence[str], adjust: str | None, alpha: float
) -> Any:
    """For each answer and cluster, the clusters that are significantly lower."""
    means = column.means
    places, size = np.arange(len(means.values)).reshape(-1, len(bases)), len(bases)
    pairs = np.array([pair for row in places for pair in combinations(row, 2)])
    families = np.arange(len(pairs)).reshape(len(places), -1)
    least = column.pooled.least_variances(pairs)
    tests = means.contrasts(pairs, pd.RangeIndex(len(pairs)), families, adjust, alpha, least)
    shown = np.full(len(means.values), "", object)
    for (first, second), gap, pvalue in zip(
        pairs, tests["estimate"], tests["adjusted"], strict=True
    ):
        if pvalue < alpha and min(bases[first % size], bases[second % size]) >= _SMALL_BASE:
            higher, lower = (first, second) if gap > 0 else (second, first)
            shown[higher] += letters[lower % size]
    return shown.reshape(places.shape)


def banner(
    fit: Fit, columns: Mapping[Hashable, Column], adjust: str | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    rows, alpha = fit.survey.rows("The banner"), check_number("alpha", alpha, below=1)
    members = mix(fit.mixture.shares, fit.loglikes("ep", "The banner"))[1][rows.places]
    counts, weights = rows.design.frequencies, rows.design.row_weights()
    letters = [ascii_uppercase[g % 26] * (1 + g // 26) for g in range(fit.shape.n_clusters)]
    index, cells = [], []
    for name, column in columns.items():
        labels, values, means, _ = column
        known = np.isfinite(values[:, 0])
        sizes = [counts * known, weights * known][: 1 + (rows.design.weights is not None)]
        for label, each in zip(_BASES, sizes, strict=False):
            index.append((name, f"({label})" if label in labels else label))
            cells.append([each.sum(), *(x for base in each @ members for x in (base, ""))])
        marks = _letters(column, sizes[0] @ members, letters, adjust, alpha)
        totals = weights[known] @ values[known] / weights[known].sum()
        figures = means.values.reshape(len(labels), -1).clip(np.nanmin(values), np.nanmax(values))
        for k, label in enumerate(labels):
            unit = 1 if label == "mean" and k == len(labels) - 1 else 100
            index.append((name, label))
            pairs = zip(unit * figures[k], marks[k], strict=True)
            cells.append([unit * totals[k], *(x for pair in pairs for x in pair)])
    headings = [
        heading
        for cluster, letter in zip(cluster_index(fit), letters, strict=True)
        for heading in (f"{cluster} ({letter})", f"{letter} is above")
    ]
    return pd.DataFrame(cells, nested_index(index, ["question", "answer"]), ["total", *headings])


def banner_table(table: pd.DataFrame, questions: Mapping[Hashable, str]) -> Table:
    rows, before = [], object()
    for (name, answer), total, *cells in table.itertuples(name=None):
        form = "{:,.2f}" if answer == "mean" else "{:,.0f}" if answer in _BASES else "{:.0f}%"
        figures = ["" if np.isnan(x) else form.format(x) for x in (total, *cells[::2])]
        marked = [f"{x} {letters}" for x, letters in zip(figures, ["", *cells[1::2]], strict=True)]
        question = "" if name == before else shortened(questions.get(name) or str(name), 80)
        rows.append([question, answer, *marked])
        before = name
    shown = Table("Banner", ["question", "answer", "total", *table.columns[1::2]], rows, 2)
    texts = [questions.get(name) or name for name in table.index.get_level_values(0)]
    shown.source = table.set_axis(
        pd.MultiIndex.from_arrays([texts, table.index.get_level_values(1)], names=table.index.names)
    )
    return shown

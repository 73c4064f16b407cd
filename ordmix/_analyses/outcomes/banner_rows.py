"""What a banner shows of each question: its answers, its mean, top boxes, and bands of a number.

A question has one or more `Rows`. Each holds k *statistics*, which are proportions or a mean, with
their figures in the G clusters. A *top box* is the highest few answers of a scale together, and a
*bottom box* the lowest few.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ordmix._analyses.outcomes.bch import cluster_means, row_posteriors
from ordmix._analyses.outcomes.sparse_cells import PooledOutcome
from ordmix._analyses.outcomes.tables import ClusterMeans, OutcomeColumn
from ordmix._arrays import Floats
from ordmix._data.answers.keys import answer_key
from ordmix._data.answers.ordering import word_order
from ordmix._fitting.inference.estimates import Estimates
from ordmix._fitting.inference.fit import Fit
from ordmix._options import check_whole, suggestion
from ordmix._report.render import measurement
from ordmix.exceptions import DataError

MEAN = "mean"


class Rows(NamedTuple):
    statistics: list[Any]
    values: Floats  # (respondents, k), whose means the statistics are; NaN for a gap
    figures: Floats  # (k, G)
    tested: OutcomeColumn | None = None  # without it, the clusters are not compared

    @classmethod
    def of(cls, column: OutcomeColumn) -> "Rows":
        figures = column.means.values.reshape(len(column.statistics), -1).clip(*column.bounds())
        return cls(column.statistics, column.values, figures, column)


Questions = dict[Hashable, list[Rows]]


def _boxes(answers: Sequence[Any], top: int | None) -> tuple[list[str], Floats]:
    """Return the labels of a scale's top and bottom box, and which answers each has, (answers, 2).

    The top is the highest number, or the end of a known scale of words that means the most,
    whichever way the codes run. Other words have no top, so theirs are the "last" and the "first".
    A scale on which the two would overlap has neither.
    """
    if not top or len(answers) < 2 * top or len(answers) == 2:
        return [], np.zeros((len(answers), 0))
    keys: list[Any] = list(map(answer_key, answers))
    rising = sorted(keys) if all(isinstance(key, float) for key in keys) else word_order(keys)
    places = list(range(len(answers)))
    if rising == keys[::-1]:
        places.reverse()
    words = ("top", "bottom") if rising in (keys, keys[::-1]) else ("last", "first")
    boxes = [sorted(places[-top:]), sorted(places[:top])]
    labels = [
        f"{word} {top} ({', '.join(str(answers[k]) for k in box)})"
        for word, box in zip(words, boxes, strict=True)
    ]
    return labels, np.column_stack([np.eye(len(answers))[:, box].sum(axis=1) for box in boxes])


def _item_values(fit: Fit, place: int, top: int | None) -> tuple[list[Any], Floats]:
    """Return an item's statistics, and the values whose means they are.

    Each answer has an indicator. A rating of more than two points also has its boxes and its mean,
    and a continuous item has only a mean.
    """
    rows = fit.survey.rows("The banner")
    item = fit.survey.codebook.items[place]
    if item.kind == "continuous":
        return [MEAN], rows.patterns.values[:, [place - fit.shape.n_ordinal]][rows.places]
    statistics: list[Any] = list(item.labels)
    by_answer = np.eye(len(statistics))
    if item.kind == "ordinal" and len(statistics) > 2:
        boxes, in_box = _boxes(item.labels, top)
        statistics += [*boxes, MEAN]
        by_answer = np.column_stack([by_answer, in_box, item.scale_points])
    # A gap has the code -1, which picks the last row.
    by_answer = np.vstack([by_answer, np.full(len(statistics), np.nan)])
    return statistics, by_answer[rows.patterns.codes[rows.places, place]]


def _of_members(fit: Fit, statistics: list[Any], values: Floats) -> Rows:
    """Return the plain means of segments, whose members are known."""
    no_covariates = values[:, :0]
    means, covariance = next(cluster_means(fit, [values], no_covariates))
    estimates = Estimates.of(pd.Index([]), means.ravel(), covariance, fit.survey.facts.df)
    pooled = PooledOutcome(fit, values, no_covariates)
    return Rows.of(OutcomeColumn(statistics, values, estimates, pooled))


def _of_posteriors(memberships: Floats, statistics: list[Any], values: Floats) -> Rows:
    """Return means weighted by the posteriors, which is right for the items that made those."""
    answered = np.isfinite(values[:, 0])
    with np.errstate(invalid="ignore"):
        figures = values[answered].T @ memberships[answered] / memberships[answered].sum(axis=0)
    return Rows(statistics, values, figures)


def item_questions(fit: Fit, names: Sequence[Hashable], top: int | None) -> Questions:
    """Return the rows of these items of the fit."""
    rows_of = partial(_of_members, fit)
    if not fit.members_are_known:
        weights = fit.survey.rows("The banner").design.row_weights()
        rows_of = partial(_of_posteriors, row_posteriors(fit, "The banner") * weights[:, None])
    places = map(fit.survey.codebook.names.index, names)
    return {
        name: [rows_of(*_item_values(fit, place, top))]
        for name, place in zip(names, places, strict=True)
    }


def _cut_points(name: Hashable, asked: Any, values: Floats) -> Floats:
    """Return the least value of each band but the first. A count asks for bands of equal sizes."""
    known = values[np.isfinite(values)]
    if np.ndim(asked) == 0:
        n_bands = check_whole("bands", asked, 2)
        asked = np.quantile(known, np.arange(1, n_bands) / n_bands, method="higher")
    cuts = np.unique(pd.to_numeric(pd.Series(asked), errors="coerce").to_numpy(float))
    if not np.isfinite(cuts).all():
        raise ValueError(f"The bands of {name!r} must be a count, or a list of cut points.")
    return cuts[(cuts > known.min()) & (cuts <= known.max())]


def _band_labels(cuts: Floats) -> list[str]:
    points = [measurement(cut, 6) for cut in cuts]
    inner = [f"{low} to under {high}" for low, high in pairwise(points)]
    return [f"under {points[0]}", *inner, f"{points[-1]} or more"]


def _in_bands(cuts: Floats, values: Floats) -> Floats:
    indicators = np.eye(len(cuts) + 1)[np.searchsorted(cuts, values[:, 0], side="right")]
    return np.where(np.isnan(values), np.nan, indicators)


def _in_boxes(in_box: Floats, indicators: Floats) -> Floats:
    """Return each row's indicators of the two boxes, from those of its answer."""
    return indicators @ in_box


def _asked_bands(means: ClusterMeans, bands: Any) -> Mapping[Hashable, Any]:
    """Return what was asked for each number. A single count is for all of them."""
    numbers = [name for name, column in means.columns.items() if column.statistics == [MEAN]]
    if not isinstance(bands, Mapping):
        return {} if bands is None else dict.fromkeys(numbers, bands)
    for name in bands.keys() - numbers:
        raise DataError(f"{name!r} is no number among these columns. {suggestion(name, numbers)}")
    return bands


def other_questions(means: ClusterMeans, top: int | None, bands: Any = None) -> Questions:
    """Return the rows of the columns outside the fit, with the boxes of those that are ordered."""
    asked = _asked_bands(means, bands)
    questions: Questions = {}
    for name, column in means.columns.items():
        if name in means.items:
            continue
        columns = [column]
        if name in asked:
            cuts = _cut_points(name, asked[name], column.values)
            if cuts.size:
                columns.insert(0, means.recoded(name, _band_labels(cuts), partial(_in_bands, cuts)))
            elif np.ndim(asked[name]):
                raise DataError(f"No cut point lies among the values of {name!r}.")
        boxes, in_box = _boxes(column.statistics, top if name in means.ordered else None)
        if boxes:
            columns.append(means.recoded(name, boxes, partial(_in_boxes, in_box)))
        questions[name] = list(map(Rows.of, columns))
    return questions

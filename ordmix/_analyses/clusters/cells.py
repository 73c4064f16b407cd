"""The whole table of answers, cell by cell."""

import math

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import beside_clusters, cluster_index
from ordmix._arrays import group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.pairwise import SMALLEST
from ordmix.exceptions import DataError

_MOST_CELLS = 1_000_000


def cell_table(fitted: Fitted, method: str) -> pd.DataFrame:
    """Return the counts of the complete rows in every cell, the expected ones, and posteriors."""
    fit, codebook = fitted.fit, fitted.codebook
    sizes = codebook.sizes.tolist()
    if len(fit.shape.marks):
        raise DataError("A continuous item has no cells. Use residuals(cells=True) for its pairs.")
    if math.prod(sizes) > _MOST_CELLS:
        raise DataError(
            f"The table of these {len(sizes)} items has over {_MOST_CELLS:,} cells. Use "
            "residuals(cells=True) for the cells of each pair, or posterior() for each row."
        )
    given_order = list(codebook.given_order) or list(range(len(sizes)))
    given_sizes = [sizes[i] for i in given_order]
    given_codes = np.indices(given_sizes, np.int8).reshape(len(sizes), -1)
    cells = Answers.of(np.ascontiguousarray(given_codes[np.argsort(given_order)].T))

    patterns = fit.survey.rows("cells()").patterns
    complete = (patterns.codes != NO_ANSWER).all(axis=1)
    places = np.ravel_multi_index(tuple(patterns.codes[complete][:, given_order].T), given_sizes)
    observed = group_sums(np.asarray(places), patterns.weights[complete], len(cells.codes))
    expected = observed.sum() * np.exp(fit.answer_loglikes(cells))
    residuals = (observed - expected) / np.sqrt(np.maximum(expected, SMALLEST))

    levels = [pd.Index(codebook.items[i].labels, tupleize_cols=False) for i in given_order]
    index = pd.MultiIndex(levels, list(given_codes), names=codebook.given_names)
    figures = {"observed": observed, "expected": expected, "residual": residuals}
    table = pd.DataFrame({beside_clusters(fit, name): x for name, x in figures.items()}, index)
    table[cluster_index(fit).tolist()] = fit.classifier.posteriors(cells, method)
    return table

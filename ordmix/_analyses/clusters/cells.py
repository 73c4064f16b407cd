"""The whole table of answers, cell by cell.

A *cell* is one combination of answers to all the items. A model keeps its items grouped by kind,
and the table has them in the *given* order, that of the user's columns.
"""

import math

import numpy as np
import pandas as pd

from ordmix._analyses.clusters.fitted import Fitted
from ordmix._analyses.common.labels import beside_clusters, cluster_index
from ordmix._arrays import group_sums
from ordmix._data.survey.patterns import NO_ANSWER, Answers
from ordmix._kernels.pairwise import SMALLEST_PROBABILITY
from ordmix.exceptions import DataError

_MOST_CELLS = 1_000_000


def _check_size(fitted: Fitted) -> None:
    """Refuse a model whose table does not exist, or would not fit in memory."""
    sizes = fitted.codebook.sizes.tolist()
    if fitted.codebook.of_kind("continuous"):
        raise DataError("A continuous item has no cells. Use residuals(cells=True) for its pairs.")
    if math.prod(sizes) > _MOST_CELLS:
        raise DataError(
            f"The table of these {len(sizes)} items has over {_MOST_CELLS:,} cells. Use "
            "residuals(cells=True) for the cells of each pair, or posterior() for each row."
        )


def cell_table(fitted: Fitted, method: str) -> pd.DataFrame:
    """Return each cell's observed and expected count, residual, and posterior of each cluster.

    Only the n rows with no missing answer are counted. The expected count is E = n P(cell), and the
    residual is Pearson's, (O - E) / sqrt(E). ``method`` says how the posteriors are computed.
    """
    _check_size(fitted)
    fit = fitted.fit
    codebook = fitted.codebook
    n_items = len(codebook.items)
    given_order = list(codebook.given_order) or list(range(n_items))
    given_sizes = codebook.sizes[given_order].tolist()
    given_codes = np.indices(given_sizes, np.int8).reshape(n_items, -1)  # (items, cells)
    cells = Answers.of(np.ascontiguousarray(given_codes[np.argsort(given_order)].T))

    patterns = fit.survey.rows("cells()").patterns
    is_complete = (patterns.codes != NO_ANSWER).all(axis=1)
    complete_codes = patterns.codes[is_complete][:, given_order]
    cell_of_pattern = np.asarray(np.ravel_multi_index(tuple(complete_codes.T), given_sizes))
    observed = group_sums(cell_of_pattern, patterns.weights[is_complete], len(cells.codes))
    expected = observed.sum() * np.exp(fit.answer_loglikes(cells))
    residuals = (observed - expected) / np.sqrt(np.maximum(expected, SMALLEST_PROBABILITY))

    levels = [pd.Index(codebook.items[i].labels, tupleize_cols=False) for i in given_order]
    index = pd.MultiIndex(levels, list(given_codes), names=codebook.given_names)
    figures = {"observed": observed, "expected": expected, "residual": residuals}
    columns = {beside_clusters(fit, name): values for name, values in figures.items()}
    table = pd.DataFrame(columns, index)
    table[cluster_index(fit).tolist()] = fit.classifier.posteriors(cells, method)
    return table
